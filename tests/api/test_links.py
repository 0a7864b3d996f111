"""Streaming over links that take time, onto boards with little memory; and what a fault costs there."""

import subprocess

import numpy as np
import pytest

from hw.ad936x.facts import RX_DEVICE
from tests.harness import PATIENCE_S, forget_the_start, iio_buffer, lag_of, latency_at, next_event, run, slow, until
from tests.reference import error_db, in_band

FEED = in_band(2**21)
USB = {"link": 25e6, "round_trip_s": 5e-4}


def is_unbroken(pluto, count):
    y = pluto.air.samples()[-count:] * 10 ** (12 / 20)
    return error_db(y, np.roll(FEED, -lag_of(y, FEED))[:count]) < -40


@pytest.mark.parametrize(("link", "registers"), [({}, "working"), slow(USB, "dead"), slow(USB, "nonsense")])
def test_a_stall_is_counted_and_named_and_the_latency_comes_back(plug, serve, request, link, registers):
    """A busy host can split one gap into several, so the numbers of losses are in tests/hw/test_dma_timing.py.

    The longer the latency and the stall, the longer the host itself must stop to be named as the cause.
    """
    latency_ms = 500 if request.config.getoption("--iiod") else 800  # iiod hangs up after a stall of 1 s
    pluto = plug(FEED, registers=registers, **link)
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", latency_ms, "--block-size", 50_000)
    forget_the_start(pluto)
    daemon.flow(0.9)
    opened_at = dict(pluto.board.started_at)

    def recovered(cause):
        daemon.flow(1)
        until(lambda: abs(latency_at(pluto, FEED) - latency_ms * 1e3) < 50_000)
        status = daemon.flow(0.6)
        assert status.lost_samples == pytest.approx(pluto.stats()["tx_gap_samples"], abs=50_000)
        assert status.latency_ms * 1e3 == pytest.approx(latency_at(pluto, FEED), abs=50_000)
        assert f"last lost because {cause}" in "".join(status.notes)
        assert pluto.board.started_at == opened_at  # the buffers stayed open
        return status

    with daemon, daemon.events() as events:
        pluto.link.stall(stall_s := 1.4e-3 * latency_ms)
        assert next_event(events, "underrun")["detail"]
        first = recovered("the link")
        assert first.underruns and not first.overruns and 150_000 < first.lost_samples < stall_s * 1e6
        daemon.loop.suspend()
        until(lambda: pluto.stats()["rx_lost_samples"] > 100_000)
        daemon.loop.resume()
        assert next_event(events, "overrun")["detail"]
        second = recovered("this host stalled")
        assert second.underruns > first.underruns and second.overruns


def test_a_stall_that_the_buffers_outlast_costs_nothing(plug, serve):
    pluto = plug(FEED, **USB)
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 1000)
    forget_the_start(pluto)
    for _ in range(2):
        daemon.flow(0.7)
        pluto.link.stall(0.3)
    status = daemon.flow(1.2)
    assert (status.lost_samples, status.underruns, pluto.stats()["underflows"]) == (0, 0, 0)
    assert is_unbroken(pluto, 1_200_000)


@pytest.mark.slow
def test_blocks_follow_the_round_trip_and_a_latency_too_short_for_it_is_raised_with_a_note(plug, serve):
    pluto = plug(FEED, round_trip_s=0.02)
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 20)
    status = daemon.flow(1)
    assert status.block_size > 2 * 20_000  # a push takes two round trips
    assert any("round trip" in note and "20 ms" in note for note in status.notes)
    assert status.underruns or not status.lost_samples
    # A busy host can only add to the planned latency, and then the board must show what is reported.
    assert status.latency_ms * 1e3 > (status.buffers - 1) * status.block_size
    daemon.wait(lambda status: abs((status.latency_ms or 0) * 1e3 - latency_at(pluto, FEED)) < status.block_size / 2)


def test_a_link_that_is_too_slow_carries_what_it_can_and_is_named(plug, serve):
    """The link loses 70% of the samples and the host has almost no work, so other load does not change the cause."""
    pluto = plug(link=2.5e6, round_trip_s=5e-4, registers="dead")
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 200)
    daemon.flow(0.1)
    opened_at, details = dict(pluto.board.started_at), set()
    status = daemon.wait(lambda status: details.add(status.detail) or status.samples_out > 1e6)
    assert status.state == "degraded" and "--mode burst" in status.detail and status.underruns and status.overruns
    assert not any("waiting" in detail for detail in details) and pluto.board.started_at == opened_at
    board = pluto.stats()
    assert daemon.client.status().lost_samples == pytest.approx(board["tx_gap_samples"], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["continuous", "burst"])
def test_a_link_that_is_far_too_slow_is_not_taken_for_a_lost_one(plug, serve, mode):
    daemon = serve(
        "--radio", plug(link=1e6, round_trip_s=2e-3).uri, "--sample-rate", 20e6, "--latency", 50, "--mode", mode
    )
    status = daemon.wait(lambda status: status.samples_out > 300_000 or status.state == "reconnecting")
    assert status.state != "reconnecting" and not status.reconnects


@pytest.mark.slow
def test_a_client_that_joins_and_leaves_is_a_loss_that_ends(plug, serve, libiio):
    pluto = plug(FEED)
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 400, "--block-size", 16_000)
    daemon.flow(0.5)
    other = iio_buffer(libiio.Context(pluto.uri), RX_DEVICE, 40_000)
    daemon.flow(0.2)
    del other
    daemon.wait(lambda status: status.overruns)
    until(lambda: daemon.client.status().overruns == (status := daemon.flow(1.6)).overruns and status)
    daemon.wait(
        lambda now: abs((now.latency_ms or 0) - 400) < 10 and abs(now.latency_ms * 1e3 - latency_at(pluto, FEED)) < 8192
    )


def test_a_source_that_pauses_is_named_and_all_its_samples_go_out(plug, serve):
    pluto = plug()
    daemon = serve("--source", "-", "--sink", pluto.uri, "--model", "bypass", "--latency", 300)
    for count, part in enumerate(np.split(FEED[:300_000], 2), 1):
        daemon.process.stdin.buffer.write(part.tobytes())
        daemon.process.stdin.flush()
        daemon.wait(lambda status, count=count: status.underruns >= count)
        daemon.wait(lambda status: "waiting for the source" in status.detail)
    daemon.process.stdin.close()
    assert daemon.process.wait(PATIENCE_S) == 0
    y = np.trim_zeros(pluto.air.samples()) * 10 ** (12 / 20)
    assert len(y) == pytest.approx(300_000, abs=9)  # the delay of the channel's filter
    assert error_db(y, np.roll(FEED, -lag_of(y, FEED))[: len(y)]) < -40


@pytest.mark.slow
def test_a_latency_beyond_the_boards_memory_is_held_on_the_host(plug, serve):
    pluto = plug(FEED, memory_bytes=5 * 2**20)
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 1000)
    forget_the_start(pluto)
    status = daemon.flow(1.3)
    assert (status.lost_samples, pluto.stats()["overflows"], pluto.stats()["underflows"]) == (0, 0, 0)
    assert latency_at(pluto, FEED) == pytest.approx(status.buffers * status.block_size, abs=status.block_size)
    assert any("memory" in note for note in status.notes)
    zeros = pluto.stats()["tx_zero_samples"]
    pluto.link.stall(0.9)
    daemon.wait(lambda status: status.underruns)
    status, board = daemon.flow(2), pluto.stats()
    assert status.lost_samples == pytest.approx(board["tx_gap_samples"], abs=status.block_size)
    assert board["tx_zero_samples"] - zeros < status.block_size  # recovery added no silence of its own
    daemon.client.stop()
    assert pluto.stats()["overflows"] == board["overflows"]


@pytest.mark.slow
def test_a_board_with_no_room_for_the_blocks_is_refused(plug):
    flags = ("--radio", plug(memory_bytes=2**20).uri, "--block-size", 2**17, "--engine", "numpy")
    result = run("serve", *flags, "--port", 0, "--zmq-port", 0, text=True)
    assert result.returncode == 1 and "no memory for" in result.stderr and "--block-size" in result.stderr


def test_an_odd_block_size_breaks_nothing(plug, serve):
    pluto = plug(FEED)
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--block-size", 20_001, "--latency", 500)
    assert daemon.flow(0.8).lost_samples == 0 and is_unbroken(pluto, 200_000)


@pytest.mark.slow
def test_the_largest_window_fits(plug, serve):
    pluto = plug()
    daemon = serve("--radio", pluto.uri, "--mode", "burst", "--sample-rate", 20e6, "--window", 2**22 / 20e3)
    status = daemon.wait(lambda status: status.bursts_forwarded or status.reconnects)
    assert (status.reconnects, status.state) == (0, "running")


def test_the_simulated_radio_waits_for_a_busy_host(serve):
    daemon = serve("--latency", 50)
    daemon.loop.suspend()
    with pytest.raises(subprocess.TimeoutExpired):
        daemon.process.wait(0.5)
    daemon.loop.resume()
    status = daemon.flow(0.3)
    assert (status.state, status.lost_samples, status.overruns) == ("running", 0, 0)
    assert status.sample < status.samples_in + 3 * status.block_size
