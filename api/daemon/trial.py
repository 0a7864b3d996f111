"""Runs a real worker process for a few seconds, with no ports and with the transmitter muted."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from api.daemon.supervisor import Supervisor
from api.ipc.messages import Launch, Report, Setup
from api.ipc.ring import Ring
from api.setup.config import Config

_POLL_S = 0.05
_FIRST_SAMPLES_WITHIN_S = 10.0
_CAUSE_KNOWN_IN_S = 0.3
_COMFORTABLE_LOAD = 0.7
"""The busiest thread needs the rest of its time to catch up after a stall."""


@dataclass(frozen=True)
class Result:
    report: Report
    """The last one."""
    problem: str
    """Empty if samples flowed, and none was lost."""
    busiest: float
    """The time that the busiest thread took, divided by the duration of the samples."""
    cores: float
    """The same for the processor time of the whole worker process."""

    @property
    def verdict(self) -> str:
        """Whether the host sustains the stream."""
        return "no" if self.problem or self.busiest > 1 else "barely" if self.busiest > _COMFORTABLE_LOAD else "yes"

    @property
    def usage(self) -> str:
        return f"{self.cores:.2f} cores, at a load of {self.busiest:.0%}"


@contextmanager
def trial_worker(config: Config) -> Iterator[Supervisor]:
    setup = Setup(config.channel(model := config.library().load(config.model)), model, config.radio_settings())
    ring = Ring.create()
    worker = Supervisor(Launch(config, setup, silent=True), ring, lambda event: None)
    try:
        _wait(worker, 0)
        yield worker
    finally:
        worker.stop()
        os.close(ring.fd)


def watch(worker: Supervisor, seconds: float) -> Result:
    """Watch until samples have flowed for that long, or until the first fault."""
    first = report = _wait(worker, 0)
    before, end_s, flowing = first.counters, time.monotonic() + _FIRST_SAMPLES_WITHIN_S, False
    while time.monotonic() < end_s and not (flowing and report.health.state == "reconnecting"):
        report = _wait(worker, _POLL_S)
        if report.counters.lost_samples > before.lost_samples:
            report = _wait(worker, _CAUSE_KNOWN_IN_S)
            break
        if report.counters.samples_out > before.samples_out and not flowing:
            first, end_s, flowing = report, time.monotonic() + seconds, True

    if report.health.state == "reconnecting":
        problem = report.health.detail
    elif report.counters.lost_samples > before.lost_samples:
        problem = f"samples were lost: {report.loss_cause or 'the worker process was restarted.'}"
    else:
        problem = "" if flowing else "no samples flowed"
    signal_s = max(report.meters.samples - first.meters.samples, 1) / report.buffering.sample_rate_hz
    busiest_s, processor_s = report.meters.busiest_s - first.meters.busiest_s, report.processor_s - first.processor_s
    return Result(report, problem, busiest_s / signal_s, processor_s / signal_s)


def _wait(worker: Supervisor, seconds: float) -> Report:
    """Wait for that long, and until there is a report."""
    while not worker.finishes_within(seconds if worker.report else _POLL_S):
        if worker.report:
            return worker.report
    assert worker.error
    raise worker.error
