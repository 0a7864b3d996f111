"""The virtual Pluto is as awkward as Analog Devices' drivers and iiod, as the real libiio sees them."""

import errno
import socket
import time

import numpy as np
import pytest

from hw.ad936x.facts import PHY, RX_DEVICE, TX_DEVICE
from hw.virtual_pluto.dma import Losses, TxQueue
from tests.harness import PlutoProcess, iio_buffer, outside, run, shared, until

COUNTING = ((np.arange(2000) + 0j) / 2048).astype(np.complex64)


def attributes(context, channel, output):
    return context.find_device(PHY).find_channel(channel, output).attrs


def read(buffer):
    buffer.refill()
    return np.frombuffer(buffer.read(), "<i2")[::2]


@pytest.mark.parametrize(
    ("board", "kept_hz"), [({"stock": True}, 20e6), outside({"context": "pluto.xml"}, 20e6), ({}, 25e6)], ids=str
)
def test_an_ad9363a_clamps_its_bandwidth_in_silence(plug, libiio, board, kept_hz):
    pluto = plug(**{name: shared(f"iio-contexts/{v}") if name == "context" else v for name, v in board.items()})
    rx = attributes(context := libiio.Context(pluto.uri), "voltage0", False)
    rx["rf_bandwidth"].value = "25000000"
    assert (float(rx["rf_bandwidth"].value), rx["rf_bandwidth_available"].value) == (kept_hz, "[200000 1 56000000]")
    assert attributes(context, "voltage0", True)["hardwaregain_available"].value.startswith(
        "[-89.75" if "context" in board else "[0 250 89750]"
    )


@pytest.mark.parametrize("left", ["rx-off", "loopback", "bist-tone", "bist-prbs", "sleep"])
def test_what_another_program_left_keeps_the_signal_out(plug, libiio, left):
    heard = read(iio_buffer(libiio.Context(plug(COUNTING, leftovers=[left]).uri), RX_DEVICE, 1024))
    assert np.count_nonzero(np.diff(heard) == 1) < 10


def test_a_sleeping_chip_refuses_gains_and_carriers(plug, libiio):
    context = libiio.Context(plug(leftovers=["sleep"]).uri)
    for channel, name, value in (("voltage0", "hardwaregain", "-20"), ("altvoltage1", "frequency", "2400000000")):
        with pytest.raises(OSError, match="Invalid argument"):
            attributes(context, channel, True)[name].value = value


def test_closing_the_tx_buffer_brings_the_tones_back_whatever_raw_says(plug, libiio):
    pluto = plug()
    context = libiio.Context(pluto.uri)
    generators = [channel for channel in context.find_device(TX_DEVICE).channels if "raw" in channel.attrs]

    def tones_are_on():
        before = pluto.stats()["tone_samples"]
        time.sleep(0.002)
        return pluto.stats()["tone_samples"] > before

    for name, after_closing in (("raw", True), ("scale", False)):
        for channel in generators:
            channel.attrs[name].value = "0"
        assert not tones_are_on()
        iio_buffer(context, TX_DEVICE, 256)
        assert tones_are_on() == after_closing


def test_clients_share_a_buffer_unless_one_is_cyclic(plug, libiio):
    pluto = plug()
    first, second = (libiio.Context(pluto.uri) for _ in range(2))
    buffer, started_at = iio_buffer(first, RX_DEVICE, 256), pluto.stats()["rx_started_at"]
    with pytest.raises(OSError, match="busy"):
        iio_buffer(second, RX_DEVICE, 256, cyclic=True)
    second.find_device(RX_DEVICE).set_kernel_buffers_count(9)
    assert (pluto.stats()["rx_started_at"], pluto.board.kernel.count(RX_DEVICE)) == (started_at, 4)
    assert len(read(iio_buffer(second, RX_DEVICE, 512))) == 512
    assert pluto.stats()["rx_started_at"] > started_at and len(read(buffer)) == 256


def test_the_driver_clears_the_overflow_flag_with_every_buffer(plug, libiio):
    context = libiio.Context(plug().uri)
    attributes(context, "voltage0", False)["sampling_frequency"].value = "2500000"
    device, buffer = context.find_device(RX_DEVICE), iio_buffer(context, RX_DEVICE, 2**20, 2)
    buffer.refill()
    until(lambda: device.reg_read(0x80000088) == 0b100)
    buffer.refill()
    assert device.reg_read(0x80000088) == 0


def test_the_kernel_grants_what_it_has_and_keeps_the_count(plug, libiio):
    pluto = plug(COUNTING, memory_bytes=3 * 4 * 1000)
    context = libiio.Context(pluto.uri)
    buffer = iio_buffer(context, RX_DEVICE, 1000, 40)
    with pytest.raises(OSError) as refusal:
        iio_buffer(context, TX_DEVICE, 1000)
    assert refusal.value.errno == errno.ENOMEM
    until(lambda: pluto.stats()["overflows"])
    assert np.all(np.diff(np.concatenate([read(buffer) for _ in range(3)])) % 2000 == 1)
    assert pluto.stats()["rx_lost_samples"] > 0
    del buffer
    assert pluto.board.kernel.count(RX_DEVICE) == 40


def test_lengths_are_rounded_down_to_8_bytes_and_capped_at_16_mib(plug, libiio):
    context = libiio.Context(plug(COUNTING).uri)
    buffer = iio_buffer(context, RX_DEVICE, 501, 8)
    heard = np.concatenate([read(buffer), read(buffer)])
    assert (heard[501] - heard[500]) % 2000 == 500  # the rest of the second kernel buffer went nowhere
    with pytest.raises(OSError, match="Invalid argument"):
        iio_buffer(context, TX_DEVICE, 2**22 + 2, 1).push()


def test_closing_drops_what_is_queued_and_a_cyclic_buffer_cannot_be_replaced(plug, libiio):
    pluto = plug()
    context = libiio.Context(pluto.uri)
    attributes(context, "voltage0", False)["sampling_frequency"].value = "2500000"
    buffer = iio_buffer(context, TX_DEVICE, 2**21, 7)
    for _ in range(6):
        buffer.push()
    del buffer
    assert 0 < sum(len(pairs) for _, pairs in pluto.air) < 6 * 2**21
    buffer = iio_buffer(context, TX_DEVICE, 256, cyclic=True)
    buffer.push()
    with pytest.raises(OSError, match="busy"):
        buffer.push()


def test_gaps_close_together_are_one_loss():
    queue, block = TxQueue(100, 2, Losses(), apart=300), np.zeros((100, 2), np.int16)
    assert [queue.put(now, block) for now in (0, 150, 260, 300, 500)] == [0, 150, 260, 360, 500]
    assert (queue.losses.count, queue.losses.samples) == (2, 100)


def test_requests_sent_together_pay_for_one_round_trip_and_may_be_of_many_buffers(plug):
    pluto = plug(COUNTING, round_trip_s=0.3)
    with socket.create_connection(("127.0.0.1", pluto.port)) as client, client.makefile("rb") as replies:
        requests = b"SET %s BUFFERS_COUNT 8\r\nOPEN %s 256 00000003\r\nREADBUF %s 2048\r\n" % (
            (RX_DEVICE.encode(),) * 3
        )
        began_s = time.monotonic()
        client.sendall(b"TIMEOUT 1\r\n" * 300 + requests)
        assert [replies.readline() for _ in range(304)] == [b"0\n"] * 302 + [b"1024\n", b"00000003\n"]
        assert 0.3 <= time.monotonic() - began_s < 303 * 0.3
        first, size, second = replies.read(1024), replies.readline(), replies.read(1024)
        assert size == b"1024\n" and np.all(np.diff(np.frombuffer(first + second, "<i2")[::2]) % 2000 == 1)
        client.sendall(b"OPEN %s 256 00000003\r\nWRITEBUF %s 8192\r\n" % ((TX_DEVICE.encode(),) * 2) + bytes(8192))
        assert [replies.readline() for _ in range(3)] == [b"0\n", b"0\n", b"8192\n"]
    until(lambda: len(pluto.air) >= 5)
    assert {len(pairs) for _, pairs in pluto.air[:5]} == {256}


def test_the_command_starts_as_another_program_left_it(libiio):
    with PlutoProcess("--leftovers", "Sleep,rx-off", "--round-trip", 0.5) as pluto:
        context = libiio.Context(pluto.uri)
        assert context.find_device(PHY).attrs["ensm_mode"].value == "sleep"
    for flags, words in ((("--leftovers", "mud"), "some of rx-off"), (("--round-trip", "nan"), "--round-trip")):
        result = run("virtual-pluto", "--port", 0, *flags, text=True)
        assert result.returncode == 2 and words in result.stderr
