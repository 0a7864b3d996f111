"""What the daemon does when the radio, the link or its worker process fails."""

import signal
import socket

import psutil
import pytest

from hw.ad936x.facts import RX_DEVICE
from hw.virtual_pluto.attributes import RX_GAIN, RX_LO, SAMPLE_RATE, TX_GAIN, TX_LO
from tests.harness import iio_buffer, next_event, slow, until


def board_settings(pluto):
    return [pluto.board.attributes.number(key) for key in (RX_LO, TX_LO, RX_GAIN, TX_GAIN, SAMPLE_RATE)]


def test_an_unplugged_board_comes_back_with_every_setting(plug, serve):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    daemon.client.set_radio(rx_gain_db=33, tx_gain_db=-12, tx_carrier_hz=5.3e9)
    with daemon.events() as events:
        pluto.unplug()
        assert pluto.uri in daemon.wait(lambda status: status.state == "reconnecting").detail
        assert daemon.client.set(model="C").model == "C"
        assert daemon.http.patch("/v1/radio", json={"rx_gain_db": 1}).status_code == 409
        pluto.board.busy = True
        pluto.plug_in()
        daemon.wait(lambda status: "busy" in status.detail)
        pluto.board.busy = False
        gone, back = next_event(events, "disconnected"), next_event(events, "reconnected")
    status = daemon.flow(0.1)
    assert (status.state, status.reconnects, status.model) == ("running", 1, "C")
    assert status.lost_samples >= back["sample"] - gone["sample"] > 0.5e6
    assert board_settings(pluto) == [5.2e9, 5.3e9, 33, -12, 1e6] and not pluto.board.front_end.muted


def test_a_slow_link_degrades_even_with_a_dead_flag_register(plug, serve):
    daemon = serve("--radio", plug(link=2.5e6, registers="dead").uri, "--model", "bypass", "--latency", 200)
    status = daemon.wait(lambda status: status.state == "degraded")
    assert "--mode burst" in status.detail and status.underruns and status.lost_samples


@pytest.mark.parametrize("blow", [signal.SIGKILL, slow(signal.SIGSTOP)], ids=["crashed", "hung"])
def test_the_worker_is_restarted_as_it_was(plug, serve, blow):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    daemon.client.set_radio(tx_gain_db=-7)
    daemon.client.set(model="D", doppler_hz=9, snr_db=3, signal_dbfs=-15)
    before, old = daemon.flow(0.1), daemon.loop
    with daemon.events() as events:
        old.send_signal(blow)
        assert "signal 9" in next_event(events, "loop_crashed")["detail"]
        next_event(events, "stream_started")
    after, channel = daemon.flow(0.1), daemon.client.channel()
    assert (after.restarts, channel.model, channel.doppler_hz, channel.snr_db, channel.revision) == (1, "D", 9, 3, 1)
    assert after.samples_in > before.samples_in and after.lost_samples > 0.2e6
    assert not old.is_running() and board_settings(pluto)[3] == -7


def test_if_the_parent_is_killed_the_worker_mutes_and_exits(plug, serve):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    loop = daemon.loop
    assert daemon.stop(signal.SIGKILL) == (-signal.SIGKILL, "")  # its pipes close when the worker has gone too
    assert pluto.board.front_end.muted
    assert until(lambda: not loop.is_running() or loop.status() == psutil.STATUS_ZOMBIE)


def test_a_worker_that_dies_as_the_daemon_stops_still_leaves_tx_muted(plug, serve):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    daemon.loop.kill()
    assert daemon.stop()[0] == 0
    assert pluto.board.front_end.muted


def test_systemd_is_told_of_readiness_and_life(serve, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
        serve()
        assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1\nSTATUS=running"]


def test_a_crash_that_cannot_be_resumed_fails_with_tx_muted(plug, serve):
    pluto = plug(stock=True)
    daemon = serve("--source", "-", "--sink", pluto.uri, "--tx-carrier", 2.4e9)
    daemon.loop.kill()
    assert daemon.process.wait(60) == 1
    assert "cannot be resumed" in daemon.stop()[1] and pluto.board.front_end.muted


@pytest.mark.slow
def test_a_board_that_falls_silent_without_hanging_up_is_given_up_and_found_again(plug, serve):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    pluto.link.stall(60)
    daemon.wait(lambda status: status.state == "reconnecting")
    pluto.link.stall(0)
    assert daemon.wait(lambda status: status.state == "running").reconnects == 1


@pytest.mark.slow
def test_a_crash_mutes_even_a_board_that_another_program_listens_to(plug, serve, libiio):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    listener = iio_buffer(libiio.Context(pluto.uri), RX_DEVICE, 256)
    daemon.loop.kill()
    daemon.wait(lambda status: "busy" in status.detail)
    assert pluto.board.front_end.muted and not daemon.client.radio().transmitting
    del listener


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_stop_that_cannot_reach_the_board_says_so_and_mutes_it_later(plug, serve, comes_back):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    pluto.board.power_off = lambda: None  # only the cable
    pluto.unplug()
    daemon.client.stop()
    daemon.wait(lambda status: status.state == "stopped" and "may still be on" in status.detail)
    assert daemon.client.radio().transmitting and not pluto.board.front_end.muted
    if comes_back:
        pluto.plug_in()
        daemon.wait(lambda status: "may still be on" not in status.detail)
        assert pluto.board.front_end.muted
    daemon.process.terminate()
    assert ("could not be muted" in daemon.process.stdout.read()) != comes_back
