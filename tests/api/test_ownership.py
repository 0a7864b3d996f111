"""The daemon owns its board: whatever other programs did before, try meanwhile, or need afterwards."""

import numpy as np
import pytest

from hw.ad936x.facts import PHY, RX_DEVICE, TX_DEVICE
from hw.virtual_pluto.attributes import CALIBRATION, RX_GAIN, RX_LO, SAMPLE_RATE, TX_GAIN, TX_LO, TX_POWERDOWN
from tests.harness import iio_buffer, lag_of, next_event, outside, run, shared, until
from tests.reference import error_db, in_band

X = in_band(8192)


def relays(pluto):
    """Whether the last that the board played is a stretch of X, without a break."""
    y = pluto.air.samples(-4)[-30_000:] * 10 ** (12 / 20)
    return y.any() and error_db(y, np.resize(np.roll(X, -lag_of(y, X)), len(y))) < -40


def test_it_streams_on_a_board_that_other_programs_have_left_in_every_state(plug, serve):
    pluto = plug(X, leftovers=["all"])
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 500)
    assert daemon.flow(0.7).lost_samples == 0 and relays(pluto)
    assert pluto.board.attributes.values[CALIBRATION] == "manual_tx_quad" and len(pluto.board.attributes.tones_hz) == 1


@pytest.mark.parametrize("context", [None, outside("fmcomms2-3.xml")])
def test_no_tone_goes_out_and_the_next_program_gets_its_buffers(plug, serve, context):
    pluto = plug(context=context and shared(f"iio-contexts/{context}"))
    daemon = serve("--radio", pluto.uri, "--mode", "burst")
    before = pluto.stats()["tone_samples"]
    daemon.client.stop()
    daemon.client.start()
    daemon.flow(0.02)
    assert daemon.stop() == (0, "")
    assert [pluto.board.kernel.count(device) for device in (RX_DEVICE, TX_DEVICE)] == [4, 4]
    pluto.board.write_attribute(TX_POWERDOWN, "0")
    assert pluto.stats()["tone_samples"] == before


@pytest.mark.slow
def test_the_doctor_and_a_second_daemon_leave_a_streaming_board_alone(plug, serve):
    pluto = plug(X)
    daemon = serve("--radio", pluto.uri, "--model", "bypass")
    writes, started_at = pluto.board.attributes.writes, dict(pluto.board.started_at)
    for command in (["doctor"], ["serve", "--port", 0, "--zmq-port", 0, "--engine", "numpy"]):
        result = run(*command, "--radio", pluto.uri, text=True)
        assert result.returncode == 1 and "is busy" in result.stderr
    assert (pluto.board.attributes.writes, pluto.board.started_at) == (writes, started_at)
    assert daemon.flow(0.1).lost_samples == 0 and not pluto.board.front_end.muted


@pytest.mark.slow
def test_a_stopped_daemon_shares_the_board_and_sets_it_up_again(plug, serve, libiio):
    pluto = plug(X)
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 500)
    daemon.client.stop()
    other, attributes = iio_buffer(libiio.Context(pluto.uri), TX_DEVICE, 256), pluto.board.attributes
    for key, value in ((SAMPLE_RATE, "3000000"), (TX_POWERDOWN, "0"), ((PHY, "DEBUG", "", "loopback"), "1")):
        pluto.board.write_attribute(key, value)
    writes = attributes.writes
    refusal = daemon.http.patch("/v1/radio", json={"tx_gain_db": -3})
    assert refusal.status_code == 409 and "busy" in refusal.text
    assert "busy" in daemon.client.start().detail and attributes.writes == writes
    del other
    daemon.wait(lambda status: status.state == "running")
    assert daemon.flow(0.7).detail == "" and relays(pluto)
    assert (attributes.number(SAMPLE_RATE), attributes.number(TX_GAIN)) == (1e6, -30)


def test_what_something_else_changes_is_named(plug, serve):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    changes = {
        "tx_gain_db": (TX_GAIN, "-5"),
        "rx_gain_db": (RX_GAIN, "40"),
        "rx_carrier_hz": (RX_LO, "5000000000"),
        "tx_carrier_hz": (TX_LO, "5100000000"),
        "mute": (TX_POWERDOWN, "1"),
        "sample_rate_hz": (SAMPLE_RATE, "1001000"),
    }
    with daemon.events() as events:
        pluto.board.write_attribute(*changes["tx_gain_db"])
        status = daemon.wait(lambda status: status.state == "degraded")
        assert "tx_gain_db is -5, not -30" in status.detail and "carrier" not in status.detail
        assert next_event(events, "board_changed")["changed"] == ["tx_gain_db"]
        assert daemon.client.set_radio(tx_gain_db=-30).tx_gain_db == pluto.board.attributes.number(TX_GAIN)
        daemon.wait(lambda status: status.state == "running")
        for change in changes.values():
            pluto.board.write_attribute(*change)
        until(lambda: set(next_event(events, "board_changed")["changed"]) == set(changes))
    assert all(name in daemon.client.status().detail for name in changes)
    daemon.client.stop()
    assert (daemon.client.start().state, pluto.board.front_end.muted) == ("running", False)
