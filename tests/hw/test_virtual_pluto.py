"""The virtual Pluto as the real libiio and pyadi-iio see it."""

import subprocess
import time

import numpy as np
import pytest

from hw.ad936x.facts import RX_DEVICE, TX_DEVICE
from hw.virtual_pluto.dma import Losses, RxQueue, TxQueue
from tests.harness import PlutoProcess, lag_of, outside, program, shared, until
from tests.reference import error_db, in_band

SIGNAL = in_band(8192)


@pytest.fixture
def adi(libiio):
    import adi

    return adi


@pytest.mark.parametrize("context", [None, outside("pluto.xml"), outside("fmcomms2-3.xml")])
def test_iio_info_sees_a_board(plug, context):
    pluto = plug(context=context and shared(f"iio-contexts/{context}"))
    info = subprocess.run([program("iio_info"), "-u", pluto.uri], capture_output=True, text=True, check=True)
    assert "cf-ad9361-lpc (buffer capable)" in info.stdout
    assert "sampling_frequency value: 30720000" in info.stdout
    assert "valid" not in info.stderr.replace("Invalid argument", "")


def test_unmodified_pyadi_receives_and_transmits(plug, adi):
    pluto = plug(SIGNAL)
    sdr = adi.Pluto(pluto.uri)
    sdr.sample_rate, sdr.rx_buffer_size = 1_000_000, len(SIGNAL)
    x = sdr.rx() / 2048
    assert error_db(x, np.roll(SIGNAL, -lag_of(x, SIGNAL))) < -55
    sdr.tx(np.full(1024, 1000 - 33j))
    until(lambda: pluto.board.now() > pluto.stats()["tx_started_at"] + 1024)
    sdr.tx_destroy_buffer()
    np.testing.assert_array_equal(pluto.air[0][1], [[992, -48]] * 1024)  # the top 12 bits
    sdr.rx_destroy_buffer()


@pytest.mark.outside_data
def test_a_two_channel_board_serves_both(plug, adi):
    sdr = adi.ad9361(plug(SIGNAL, context=shared("iio-contexts/fmcomms2-3.xml")).uri)
    first, second = sdr.rx()
    assert first.any() and not second.any()
    sdr.rx_destroy_buffer()


def test_attributes_have_the_chips_ranges(plug, adi):
    sdr = adi.Pluto(plug(stock=True).uri)
    for name, value in (("rx_lo", 5_200_000_000), ("tx_hardwaregain_chan0", 1), ("sample_rate", 70_000_000)):
        with pytest.raises(OSError, match="Invalid argument"):
            setattr(sdr, name, value)
    sdr.tx_hardwaregain_chan0 = -20.2
    assert (sdr.rx_lo, sdr.tx_hardwaregain_chan0) == (2_400_000_000, -20.25)


def test_the_overflow_flag_can_be_written_back(plug, libiio):
    context = libiio.Context(plug().uri)
    device = context.find_device(RX_DEVICE)
    device.find_channel("voltage0").enabled = True
    buffer = libiio.Buffer(device, 256)
    until(lambda: device.reg_read(0x80000088) == 0b100)
    buffer.refill()
    del buffer
    assert device.reg_read(0x80000088) == 0b100
    device.reg_write(0x80000088, 0b100)
    assert device.reg_read(0x80000088) == context.find_device(TX_DEVICE).reg_read(0x80000088) == 0


def test_samples_come_no_faster_than_the_clock_or_the_link(plug, adi):
    for link, least_s in ((None, 0.1), (2e6, 0.19)):
        sdr = adi.Pluto(plug(link=link).uri)
        sdr.sample_rate, sdr.rx_buffer_size = 1_000_000, 100_000
        start_s = time.monotonic()
        sdr.rx()
        assert time.monotonic() - start_s >= least_s
        sdr.rx_destroy_buffer()


def test_rx_buffers_are_finite():
    queue = RxQueue(100, 3, Losses())
    queue.fill(0)
    assert [queue.take(now) for now in (0, 150, 1000, 1001, 1002)] == [0, 100, 200, 300, 1000]
    assert queue.losses == Losses(flagged=False, count=1, samples=600)


def test_tx_buffers_are_finite_and_starve():
    queue, block = TxQueue(100, 2, Losses()), np.zeros((100, 2), np.int16)
    assert [queue.put(now, block) for now in (10, 20)] == [10, 110]
    assert queue.room_at() == 110
    assert (len(queue.played(250)), queue.put(250, block)) == (2, 250)
    assert queue.losses == Losses(flagged=True, count=1, samples=40)


def test_the_command_records_and_obeys(adi, tmp_path):
    with PlutoProcess("--record", tmp_path / "tx.ci16", "--source", "cable") as pluto:
        sdr = adi.Pluto(pluto.uri)
        sdr.tx_cyclic_buffer = True
        sdr.tx(np.full(512, 1600 + 320j))
        np.testing.assert_array_equal(sdr.rx(), 100 + 20j)
        sdr.tx_destroy_buffer()
        sdr.rx_destroy_buffer()
        pluto.tell("busy")
        pluto.tell("explode")
        assert pluto.stats()["underflows"] == 0
        with pytest.raises(OSError, match="busy"):
            sdr.rx()
        assert pluto.stop() == (0, "fadeline: the commands are stall SECONDS, unplug, plug, busy, free, stats\n")
    np.testing.assert_array_equal(np.fromfile(tmp_path / "tx.ci16", "<i2"), [1600, 320] * 512)
