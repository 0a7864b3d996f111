"""The RX gain by autoset, and the output in dBm, on the virtual Pluto's analogue side."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from types import SimpleNamespace

import pytest

from api.worker.levels import output_dbm, settings_for
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.control.stage import Stage
from emulator.loop.counters import Counters
from emulator.loop.cyclic.cycle import Cycle
from emulator.loop.losses import Losses
from emulator.measure.meter import LevelMeter
from fadeline import Channel, ConflictError, InvalidValueError
from hw.settings import RadioSettings
from hw.simulated import NullRepeater, SimRadio
from hw.virtual_pluto.analogue import Analogue
from hw.virtual_pluto.attributes import RX_GAIN
from tests.harness import run, until
from tests.reference import in_band, power_db


def test_the_gain_sets_itself_and_the_output_follows_one_reading(plug, serve, cli):
    pluto = plug(in_band(2**16), analogue=Analogue(40))
    daemon = serve("--radio", pluto.uri, "--rx-gain", "auto", "--model", "bypass", "--latency", 300)
    fader = daemon.client
    assert fader.radio().rx_gain_db == pluto.board.attributes.number(RX_GAIN) == 38  # −15 + 2 − 40 + 38 = −15

    fader.set_radio(rx_gain_db=60)
    daemon.wait(lambda status: status.adc_clipped_samples)
    assert "rx_gain_db           38" in cli("set", "--rx-gain", "auto", "--url", daemon.url).out
    assert daemon.flow(0.5).lost_samples == 0 and fader.channel().reference_dbfs == pytest.approx(-15, abs=0.2)

    def meter_dbm():
        fader.settle()
        daemon.flow(0.1)
        return power_db(pluto.air.samples(-10) * pluto.board.front_end.tx_scale) + 2 - 7.3

    with pytest.raises(ConflictError, match="meter_dbm first"):
        fader.set_radio(output_dbm=-70)
    assert fader.set_radio(meter_dbm=(reading := meter_dbm())).output_dbm == pytest.approx(reading, abs=0.01)
    for wanted_dbm, is_trimmed in ((-130, True), (-70.1, False)):
        radio = fader.set_radio(**asdict(fader.radio()) | {"output_dbm": wanted_dbm})
        assert meter_dbm() == pytest.approx(wanted_dbm, abs=0.2) and (radio.trim_db < 0) == is_trimmed
    fader.set(gain_db=-3)
    assert fader.status().output_dbm == pytest.approx(meter_dbm(), abs=0.1)

    carrier_hz = fader.radio().tx_carrier_hz
    pluto.board.front_end.feed[:] *= 4
    assert "the output in dBm is" in daemon.wait(lambda status: "higher than set" in status.detail).detail
    with pytest.raises(ConflictError, match="higher than set"):
        fader.set_radio(meter_dbm=-60)
    steps = [fader.set_radio(tx_carrier_hz=round(carrier_hz * share)).output_dbm for share in (0.985, 0.97)]
    assert steps[0] and steps[1] is None

    pluto.board.front_end.feed[:] = 0
    with pytest.raises(ConflictError, match="silent"):
        fader.autoset()
    assert fader.radio().rx_gain_db == pluto.board.attributes.number(RX_GAIN) == 38 and daemon.flow(0.1)


@pytest.mark.parametrize("mode", ["continuous", "cyclic"])
@pytest.mark.slow
def test_a_level_that_is_set_after_the_rx_gain_refers_to_the_new_input(plug, serve, mode):
    pluto = plug(analogue=Analogue(40))
    daemon = serve("--radio", pluto.uri, "--mode", mode, "--window", 200, "--rx-gain", 20, "--tx-full-scale", 0)
    fader = daemon.client
    until(lambda: fader.status().output_dbm)
    with pytest.raises(InvalidValueError, match="rx_gain_db first"):
        fader.set_radio(rx_gain_db=38, output_dbm=-75)
    assert fader.set_radio(rx_gain_db=38).output_dbm is None
    # The input is then at −15 dBFS, and the back-off is 12 dB.
    assert fader.set_radio(output_dbm=-75).tx_gain_db == pytest.approx(-75 + 15 + 12, abs=0.25)
    with pytest.raises(InvalidValueError, match="rx_gain_db first"):
        fader.set_radio(**asdict(fader.radio()) | {"rx_gain_db": 30, "output_dbm": -60})
    fader.stop()
    fader.set_radio(rx_gain_db=20)
    daemon.loop.kill()
    daemon.wait(lambda status: status.restarts and status.state == "stopped")
    fader.start()
    assert fader.set_radio(output_dbm=-75).tx_gain_db == pytest.approx(-75 + 33 + 12, abs=0.25)


@pytest.mark.parametrize("mode", ["continuous", "cyclic"])
@pytest.mark.slow
def test_a_reading_is_refused_while_the_input_is_not_at_a_reference_that_was_given(plug, serve, mode):
    pluto = plug(analogue=Analogue(40))
    flags = ("--mode", mode, "--window", 200, "--dwell", 1000, "--signal-dbfs", -15, "--model", "bypass")
    fader = serve("--radio", pluto.uri, "--rx-gain", 10, "--latency", 400, *flags).client
    with pytest.raises(ConflictError, match="28 dB lower"):
        fader.set_radio(meter_dbm=-83)
    assert fader.radio().tx_full_scale_dbm is None
    fader.set_radio(rx_gain_db=38)
    assert fader.set_radio(meter_dbm=-55).tx_full_scale_dbm == 2  # −55 + 30 + 12 + 15
    fader.set_radio(rx_gain_db=18)
    with pytest.raises(ConflictError, match="20 dB lower"):
        fader.set_radio(meter_dbm=-75)


@pytest.mark.slow
def test_autoset_on_a_built_in_signal_does_not_hold_up_a_reading(plug, serve):
    flags = ("--source", "ofdm", "--mode", "cyclic", "--window", 200, "--dwell", 60_000, "--model", "bypass")
    daemon = serve("--radio", plug().uri, *flags)
    daemon.wait(lambda status: status.swaps)
    daemon.client.autoset()
    assert daemon.client.set_radio(meter_dbm=-60).output_dbm == pytest.approx(-60, abs=0.01)


@pytest.mark.slow
def test_the_first_loop_at_another_level_says_so(plug, serve):
    pluto = plug()
    fader = serve("--radio", pluto.uri, "--mode", "cyclic", "--window", 200, "--dwell", 1000, "--snr", 20).client
    assert "the SNR" not in fader.settle().detail
    pluto.board.front_end.feed[:] //= 2
    fader.set_radio(quadrature_tracking=False)  # captures afresh
    assert "the SNR is 6 dB lower" in fader.settle().detail


@pytest.mark.slow
def test_a_calibration_stays_with_its_carrier_through_a_crash_and_a_resume(serve):
    flags = ("--resume", "--tx-full-scale", 0, "--signal-dbfs", -15)
    daemon = serve(*flags)
    assert daemon.client.set_radio(tx_carrier_hz=5.15e9).output_dbm == -57
    daemon.loop.kill()
    daemon.wait(lambda status: status.restarts and status.state == "running")
    assert daemon.client.set_radio(tx_carrier_hz=5.1e9).output_dbm == -57
    daemon.stop()
    assert serve(*flags).client.set_radio(tx_carrier_hz=5.08e9).output_dbm is None  # 2.3% under 5.2 GHz


@pytest.mark.slow
def test_auto_on_a_silent_input_does_not_start(plug):
    pluto, ports = plug(analogue=Analogue(200)), ("--port", 0, "--zmq-port", 0)
    result = run("serve", "--radio", pluto.uri, "--rx-gain", "auto", "--sample-rate", 1e6, "--engine", "numpy", *ports)
    assert result.returncode == 1 and b"silent" in result.stderr and pluto.board.front_end.muted


def test_what_a_calibration_cannot_give_is_refused_or_unknown():
    radio = RadioSettings(tx_full_scale_dbm=0)
    assert output_dbm(radio, -15) == -57
    assert settings_for(radio, {"tx_carrier_hz": 5.24e9}, -15, True, 5.2e9, SimRadio.tx_gains).tx_full_scale_dbm == 0
    assert settings_for(radio, {"tx_carrier_hz": 2.4e9}, -15, True, 5.2e9, SimRadio.tx_gains).tx_full_scale_dbm is None
    for request, signal_dbfs, is_on, words in (
        ({"output_dbm": -20}, -15, True, "to -27.0 dBm"),
        ({"output_dbm": -60, "tx_gain_db": -3}, -15, True, "one of the two"),
        ({"meter_dbm": -60}, None, True, "not known yet"),
        ({"meter_dbm": -60}, -15, False, "muted"),
    ):
        with pytest.raises((ConflictError, InvalidValueError), match=words):
            settings_for(radio, request, signal_dbfs, is_on, 5.2e9, SimRadio.tx_gains)


def test_a_level_is_not_read_between_its_measurement_and_its_use(monkeypatch):
    stage = Stage(Core(ChannelSettings(), Channel().model, 1e6, "numpy"))
    stage.measure(in_band(2**17, dbfs=-15))
    stage.remeasure(0)
    feed = LevelMeter.feed
    monkeypatch.setattr(LevelMeter, "feed", lambda meter, x: (feed(meter, x), time.sleep(0.5))[0])
    with ThreadPoolExecutor() as pool:
        pool.submit(stage.measure, in_band(2**17, dbfs=-33))
        until(lambda: not stage.core.is_measuring)
        assert stage.signal_out_dbfs() == pytest.approx(-33, abs=0.1)


def test_a_loop_from_before_a_change_of_gain_does_not_vouch_for_a_reading():
    stage = Stage(Core(ChannelSettings(snr_db=20, signal_dbfs=-15), Channel().model, 1e6, "numpy"))
    cycle = Cycle(None, stage, NullRepeater(), None, 5, Losses(Counters()))
    cycle.start()
    with cycle.changing_radio(changes_input=True):  # just as the loop's turn has come
        cycle.reference.forget(0)
    assert not cycle._swap(SimpleNamespace(capture=SimpleNamespace(x=in_band(2**17, dbfs=-15))))
    assert cycle.reference.against_a_reading().is_open
