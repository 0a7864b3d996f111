"""Our driver, through the real pyadi-iio and libiio, against the virtual Pluto."""

import subprocess
import sys
import time

import numpy as np
import pytest

from emulator import FadelineError, InvalidValueError
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block
from hw.ad936x import connection
from hw.ad936x.board import Board
from hw.ad936x.buffers import has_room
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.facts import PHY, TX_DEVICE
from hw.ad936x.transmit import ContinuousSink
from hw.ad936x.windows import WindowSink
from hw.protocols import RadioSpec
from hw.settings import RadioSettings
from hw.virtual_pluto.attributes import RX_GAIN, RX_LO, SAMPLE_RATE, TX_GAIN, TX_LO
from tests.harness import free_port, lag_of, outside, shared, until
from tests.reference import error_db, in_band

IN_BAND = RadioSettings(rx_carrier_hz=2.4e9, tx_carrier_hz=2.5e9, rx_gain_db=20)


def connected(pluto, settings=IN_BAND, rate_hz=1e6):
    board = Board(RadioSpec(pluto.uri, settings, rate_hz))
    board.connect()
    return board


@pytest.mark.parametrize("context", [None, outside("pluto.xml"), outside("fmcomms2-3.xml")])
@pytest.mark.parametrize("rate_hz", [0.53e6, 61.44e6])
def test_a_board_is_set_up_muted(plug, context, rate_hz):
    pluto = plug(context=context and shared(f"iio-contexts/{context}"))
    board, attributes = connected(pluto, rate_hz=rate_hz), pluto.board.attributes
    assert [attributes.number(key) for key in (RX_LO, TX_LO, RX_GAIN, SAMPLE_RATE)] == [2.4e9, 2.5e9, 20, rate_hz]
    assert attributes.values[PHY, "INPUT", "voltage0", "gain_control_mode"] == "manual"
    assert {value for key, value in attributes.values.items() if key[0] == TX_DEVICE and key[3] == "raw"} == {"0"}
    assert pluto.board.front_end.muted
    board.start_transmitting()
    assert (pluto.board.front_end.muted, attributes.number(TX_GAIN)) == (False, -30)
    board.disconnect()
    assert (pluto.board.front_end.muted, attributes.number(TX_GAIN)) == (True, -89.75)


@pytest.mark.parametrize("context", [None, outside("pluto.xml")])
def test_a_stock_pluto_at_5_ghz_is_refused_with_the_ways_out(plug, context):
    pluto = plug(stock=not context, context=context and shared(f"iio-contexts/{context}"))
    ways = r"325 MHz to 3\.8 GHz, not 5\.2 GHz.*ad9364.*AD9361.*external mixer.*--rx-carrier"
    with pytest.raises(InvalidValueError, match=ways):
        connected(pluto, RadioSettings())
    assert pluto.board.attributes.writes == 0


def test_each_failure_to_connect_has_its_own_message(plug, tmp_path):
    with pytest.raises(FadelineError, match=r"no radio answers at .*Connection refused"):
        Board(RadioSpec(f"ip:127.0.0.1:{free_port()}", IN_BAND, 1e6)).connect()
    (tmp_path / "adc.xml").write_text('<context name="x"><device id="iio:device0" name="ad7291"/></context>')
    with pytest.raises(FadelineError, match=r"not an AD936x radio.*has ad7291"):
        connected(plug(context=tmp_path / "adc.xml"))
    pluto = plug()
    pluto.board.busy = True
    with pytest.raises(FadelineError, match="is busy"):
        connected(pluto)
    assert pluto.board.attributes.writes == 0


def test_a_missing_libiio_gives_the_install_command():
    script = (
        "import ctypes.util, sys; ctypes.util.find_library = lambda name: None; from api.cli.main import main; main()"
    )
    result = subprocess.run([sys.executable, "-c", script, "doctor"], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1 and "sudo apt install libiio0" in result.stderr


def test_a_change_is_checked_against_the_new_band_before_anything_is_written(plug):
    pluto = plug()
    board = connected(pluto)
    writes = pluto.board.attributes.writes
    with pytest.raises(InvalidValueError, match="rx_gain_db: this board takes -10 to 62 dB at 5200 MHz"):
        board.apply(IN_BAND.model_copy(update={"rx_carrier_hz": 5.2e9, "rx_gain_db": 70}))
    assert (pluto.board.attributes.writes, board.settings) == (writes, IN_BAND)


def test_a_setting_that_does_not_read_back_undoes_the_whole_change(plug):
    pluto = plug()
    board, attributes = connected(pluto), pluto.board.attributes
    attributes.values[(*TX_LO[:3], "frequency_available")] = "[0 100000000 6000000000]"
    with pytest.raises(
        InvalidValueError, match="tx_carrier_hz: the board was set to 2540000000 but reads back 2500000000"
    ):
        board.apply(IN_BAND.model_copy(update={"rx_carrier_hz": 1e9, "tx_carrier_hz": 2.54e9}))
    assert (attributes.number(RX_LO), board.settings, pluto.board.front_end.muted) == (2.4e9, IN_BAND, True)


def test_rx_full_scale_is_one_and_overload_is_counted(plug):
    signal, counters = in_band(4096), Counters()
    signal[[5, 900]] = 3, -3j
    source = ContinuousSource(connected(plug(signal)), Buffering(1e6, 4096, 60), Losses(counters))
    source.start()
    source.read(block := Block(np.zeros(4096, np.complex64)))
    source.stop()
    signal[[5, 900]] = 2047 / 2048, -1j
    assert error_db(block.samples, np.roll(signal, -lag_of(block.samples, signal))) < -55
    assert counters.adc_clipped_samples == 2


def test_tx_backs_off_then_saturates_and_never_wraps(plug):
    pluto, counters = plug(), Counters()
    sink = WindowSink(connected(pluto), counters, 4)
    sink.prepare()
    sink.write(Block(np.array([1, -0.5j, 9 - 9j, -1e9], np.complex64), 4))
    sink.drain()
    sink.stop()
    pairs = pluto.air[0][1]
    assert pairs[:4].tolist() == [[514 * 16, 0], [0, -257 * 16], [32752, -32768], [-32768, 0]]  # 2048 · 10^(−12/20)
    assert not pairs[4:].any() and len(pairs) > 4
    assert counters.clipped_samples == 2


def test_silence_is_sent_as_zeros_though_libiios_buffer_held_a_signal(plug, engine):
    (board := Board(RadioSpec((pluto := plug()).uri, IN_BAND, 1e6, receives=False, engine=engine))).connect()
    sink = ContinuousSink(board, Buffering(1e6, 50_000, 10), Losses(Counters()), None)
    sink.prepare()
    sink.start(None)
    for count in (50_000, 20_000):
        sink.write(block := Block(np.full(50_000, 0.5j, np.complex64), count, captured_s=time.monotonic()))
    sink.drain()
    sink.stop()
    assert np.count_nonzero(until(lambda: not pluto.board._queues and pluto.air).samples()) == 70_000
    assert block.energy == 20_000 / 4


def prepared(board, buffering):
    """A source not yet started, a prepared sink behind it, and their counters."""
    parts = board, buffering, Losses(counters := Counters())
    sink = ContinuousSink(*parts, source := ContinuousSource(*parts))
    sink.prepare()
    return source, sink, counters


def open_both(pluto, buffering):
    source, sink, counters = prepared(connected(pluto), buffering)
    source.start()
    sink.start(source.next_sample_s())
    return source, sink, counters


@pytest.mark.parametrize("registers", ["working", "dead", "nonsense"])
def test_a_loss_that_goes_on_is_found_whatever_the_flag_register_does(plug, registers):
    source, sink, counters = open_both(plug(registers=registers), Buffering(1e6, 65536, 3))
    source.read(block := Block(np.zeros(65536, np.complex64)))
    sink.write(block)
    until(lambda: source.check() or sink.check() or (counters.overruns and counters.lost_samples > 4 * 65536))
    assert (counters.overruns, counters.underruns) == (1, 1)
    source.stop()
    sink.stop()


@pytest.mark.parametrize(("registers", "believed"), [("working", True), ("nonsense", False)])
def test_the_flag_is_believed_only_from_a_sane_register(plug, registers, believed):
    pluto = plug(registers=registers)
    with connected(pluto).talking() as chip:
        pluto.board.losses[TX_DEVICE].flagged = True
        assert [chip.take_underflow() for _ in range(2)] == [believed, False]


def test_the_probe_finds_how_much_memory_there_is(plug):
    with connected(plug(memory_bytes=100 * 4096)).talking() as chip:
        assert [has_room(chip.context, 1024, count) for count in (8, 64, 98, 100, 124)] == [True] * 3 + [False] * 2


def test_a_replugged_usb_board_is_found_by_its_serial_number(plug, libiio, monkeypatch, tmp_path):
    """There is no USB here: the addresses lead to virtual boards, and the kernel's list of devices is a folder."""
    ours, other, bus, context = plug(), plug(), {}, libiio.Context

    def attach(port, address, serial, pluto):
        (tmp_path / port).mkdir(exist_ok=True)
        for name, text in (("serial", serial), ("busnum", 3), ("devnum", address)):
            (tmp_path / port / name).write_text(f"{text}\n")
        bus[f"usb:3.{address}.5"] = pluto.uri

    monkeypatch.setattr(connection, "USB_DEVICES", tmp_path)
    monkeypatch.setattr(context, "__init__", lambda self, uri, init=context.__init__: init(self, bus[uri]))
    (tmp_path / "3-0:1.0").mkdir()
    attach("3-1", 7, "virtual", ours)
    board = Board(RadioSpec("usb:3.7.5", IN_BAND, 1e6))
    board.connect()
    ours.unplug()
    board.disconnect()
    attach("3-1", 7, "another", other)
    with pytest.raises(FadelineError, match="serial number virtual is not on USB"):
        board.connect()
    ours.plug_in()
    attach("3-2", 12, "virtual", ours)
    board.connect()
    assert connection.locate("usb:", "virtual") == "usb:"
    assert (ours.board.attributes.number(TX_LO), other.board.attributes.writes) == (2.5e9, 0)
