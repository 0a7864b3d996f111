"""Whether the host or the link lost samples, on a simulated clock."""

import threading
from types import SimpleNamespace

import pytest

from emulator.loop import host_times
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters, Meters
from emulator.loop.health import Advice, Monitor

BUFFERING = Buffering(1e6, 4000, 12)
"""A delay of 40 ms costs nothing."""


class Simulation:
    """A worker with two threads. Each tick is a tenth of a second, plus any stall."""

    def __init__(self, monkeypatch):
        self.now_s, self._stall_s, self._busy_s = 0.0, 0.0, {"transmit": 0.0}
        self._meters, self._counters = Meters(), Counters()
        self.cores, clock = 2, SimpleNamespace(monotonic=lambda: self.now_s, sleep=self._sleep)
        clock.process_time = lambda: self._meters.channel_s + self._busy_s["transmit"]
        monkeypatch.setattr(host_times, "time", clock)
        monkeypatch.setattr(host_times, "usable_cores", lambda: self.cores)
        monkeypatch.setattr(host_times, "thread_busy_s", self._busy_s.get)
        self._host = host_times.HostTimes(self._meters, BUFFERING, self._busy_s)
        self.monitor = Monitor(1e6, Advice("the link is slow."), BUFFERING.slack_s)

    def _sleep(self, seconds):
        self.now_s, self._stall_s = self.now_s + seconds + self._stall_s, 0.0

    def run(self, ticks=1, *, passed=1.0, channel=0.2, transmit=0.1, stall_s=0.0, lost_s=0.0):
        """`passed` is the share of the samples that get through; the threads' times are shares of real time."""
        for _ in range(ticks):
            self._stall_s = stall_s
            self._host.wait(threading.Event(), 0.1)
            self._meters.samples += round(1e5 * passed)
            self._meters.channel_s += 0.1 * channel
            self._busy_s["transmit"] += 0.1 * transmit
            self._counters.lost_samples += round(1e6 * lost_s)
            self._counters.underruns += lost_s > 0
            self._host.update_meters()
            self.health = self.monitor.assess(self.now_s, "running", "", self._counters, self._meters)
        return self.monitor.loss_cause.text


@pytest.fixture
def loop(monkeypatch):
    simulation = Simulation(monkeypatch)
    assert simulation.run(30) == ""
    return simulation


def test_a_slow_link_is_named_even_where_the_channel_takes_most_of_a_core(loop):
    cause = loop.run(30, passed=0.95, channel=0.82, lost_s=0.005)
    assert cause == "the link is slow. This host needed only 86% of real time."
    assert loop.health.state == "degraded" and cause in loop.health.detail


def test_a_transfer_that_waits_for_a_core_is_the_hosts_fault_though_the_channel_has_time_to_spare(loop):
    assert "this host is too slow" in loop.run(30, passed=0.92, channel=0.6, transmit=0.99, lost_s=0.008)
    assert "link" not in loop.health.detail and loop.health.load == pytest.approx(0.99)


def test_a_host_that_is_idle_half_the_time_does_not_excuse_a_slow_link(loop):
    assert loop.run(30, passed=0.3, transmit=0.55, lost_s=0.07) == "the link is slow."


def test_threads_that_fill_their_one_core_between_them_are_an_overload(loop):
    loop.cores = 1
    assert "this host is too slow" in loop.run(30, passed=0.95, channel=0.6, transmit=0.4, lost_s=0.005)
    assert loop.health.load == pytest.approx(1)


def test_a_short_overload_is_the_hosts_fault(loop):
    loop.run(2, passed=0.6, channel=1)
    loop.run(lost_s=0.04)
    assert "this host is too slow" in loop.run(50)


def test_a_stall_of_the_host_is_named_whichever_is_measured_first_and_stays_known(loop):
    loop.run(lost_s=0.02)
    loop.run(stall_s=0.06)
    assert "this host stalled for 60 ms" in loop.run(50)
    assert loop.health.state == "running"


def test_catching_up_after_a_stall_of_the_link_is_no_overload(loop):
    loop.run(passed=0, channel=0, lost_s=0.06)
    loop.run(passed=2, channel=1)
    assert loop.run(50).startswith("the link is slow.")


def test_a_stall_of_the_host_that_cost_nothing_is_not_blamed_a_second_later(loop):
    loop.run(stall_s=0.04)
    loop.run(9)
    assert loop.run(passed=0.4, lost_s=0.02).startswith("the link is slow.")


def test_a_loss_that_is_measured_later_keeps_its_cause(loop):
    loop.run(stall_s=0.06, lost_s=0.02)
    loop.run(15)
    loop._counters.lost_samples += 500
    assert "this host stalled" in loop.run(5)


def test_a_radio_that_was_away_replaces_an_earlier_cause(loop):
    loop.run(stall_s=0.06, lost_s=0.02)
    loop.monitor.assess(loop.now_s, "reconnecting", "gone", Counters(), Meters())
    assert loop.run(10) == "the radio was away."


def test_one_loss_that_does_not_end_is_sustained_until_four_clean_seconds_have_passed(loop):
    loop.run(lost_s=0.02)
    for _ in range(25):
        loop._counters.lost_samples += 500
        loop.run()
    assert (loop.health.state, loop.health.conditions[0].code) == ("degraded", "samples_lost")
    loop.run(41)
    assert loop.health.state == "running"


def test_a_small_stall_of_the_host_does_not_excuse_a_slow_link(loop):
    loop.run(20, passed=0.5, lost_s=0.05)
    assert loop.run(passed=0.5, stall_s=0.03, lost_s=0.05).startswith("the link is slow.")
