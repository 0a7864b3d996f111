"""What the AD936x's driver and its libraries do unasked."""

import subprocess
import sys

import pytest

from fadeline import ConflictError
from hw.virtual_pluto.analogue import Analogue
from hw.virtual_pluto.attributes import CALIBRATION
from tests.harness import run, until
from tests.reference import in_band, power_db


def test_a_calibration_tone_goes_out_only_before_transmitting_and_at_that_carrier(plug, serve):
    chip = (pluto := plug()).board.attributes
    fader = serve("--radio", pluto.uri, "--carrier", 5.2e9, "--rx-carrier", 5.5e9).client
    assert (chip.tones_hz, chip.dc_calibrations_hz) == ([5.2e9], [5.5e9])
    fader.set_radio(tx_carrier_hz=5.25e9, rx_carrier_hz=5.45e9)
    fader.set_radio(tx_carrier_hz=2.4e9, rx_carrier_hz=2.5e9)
    assert (chip.tones_hz, chip.dc_calibrations_hz) == ([5.2e9, 2.4e9], [5.5e9, 2.5e9])
    assert fader.status().state == "running" and not pluto.board.front_end.muted
    fader.stop()
    fader.set_radio(tx_carrier_hz=1e9)
    assert (chip.tones_hz[2:], chip.values[CALIBRATION]) == ([], "auto")
    fader.start()
    assert chip.tones_hz[2:] == [1e9]


@pytest.mark.slow
def test_the_doctor_sends_no_tone_and_names_firmware_that_is_too_old(plug):
    (pluto := plug()).board.takes_whole_buffers_only = True
    result = run("doctor", "--radio", pluto.uri, "--sample-rate", 1e6, text=True)
    assert result.returncode == 0 and "firmware v0.32" in result.stdout and "--mode burst" in result.stdout
    assert pluto.board.attributes.tones_hz == []


def test_a_stopped_daemon_holds_no_context(plug, serve):
    fader = serve("--radio", (pluto := plug()).uri).client
    for request in (fader.stop, lambda: fader.set_radio(rx_gain_db=5), fader.autoset):
        request()
        until(lambda: not pluto._connections)


def test_a_calibration_holds_at_another_sample_rate(plug, serve):
    pluto, errors_db, levels_dbm = plug(analogue=Analogue()), [], []
    for rate_hz in (20e6, 25e6):
        flags = ("--source", "ofdm", "--mode", "cyclic", "--window", 20, "--model", "bypass", "--signal-dbfs", -15)
        with serve("--sink", pluto.uri, "--sample-rate", rate_hz, "--tx-full-scale", -4, *flags) as daemon:
            daemon.wait(lambda status: status.swaps)
            levels_dbm.append(power_db(pluto.board.front_end.tx_scale) + 2 - 15 - 12)
            errors_db.append(daemon.client.radio().output_dbm - levels_dbm[-1])
    assert levels_dbm[1] - levels_dbm[0] == pytest.approx(6.02, abs=0.01)
    assert errors_db == pytest.approx([0, 0], abs=0.05)


@pytest.mark.parametrize("flags", [(), ("--rx-gain", 62, "--no-dc-tracking")])
@pytest.mark.slow
def test_a_meters_reading_is_refused_on_a_silent_input(plug, serve, flags):
    daemon = serve("--radio", plug(analogue=Analogue(200)).uri, "--model", "bypass", "--latency", 300, *flags)
    with pytest.raises(ConflictError, match="only the receiver's noise"):
        daemon.client.set_radio(meter_dbm=-60)


def test_a_meters_reading_is_refused_through_a_fade_that_stands_still(plug, serve):
    fader = serve("--radio", plug(in_band(2**16)).uri, "--latency", 300).client
    for changes in ({"frozen": True}, {"frozen": False, "doppler_hz": 0.001}):
        fader.set(**changes)
        with pytest.raises(ConflictError, match="stands still"):
            fader.set_radio(meter_dbm=-60)
    fader.set(model="bypass")
    assert fader.set_radio(meter_dbm=-60).output_dbm == pytest.approx(-60, abs=0.01)


def test_libiio_0_is_loaded_where_version_1_is_listed_first(libiio):
    script = (
        "import ctypes.util; ctypes.util.find_library = lambda name: 'libiio.so.1'\n"
        "from hw.ad936x.connection import load_libiio; print(load_libiio().version[0])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "0\n"
