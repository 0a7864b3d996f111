"""Runs the real loop on a configuration for a few seconds, with no ports and with the transmitter muted."""

import os
import time

from api.daemon.supervisor import Supervisor
from api.ipc.messages import Launch, Report, Setup
from api.ipc.ring import Ring
from api.setup.config import Config

_POLL_S = 0.05
_FIRST_SAMPLES_WITHIN_S = 10.0


def try_out(config: Config, seconds: float) -> Report:
    """The loop's report once samples have flowed for that long, or at its first fault."""
    setup = Setup(config.channel(model := config.library().load(config.model)), model, config.radio_settings())
    ring = Ring.create()
    loop = Supervisor(Launch(config, setup, silent=True), ring, lambda event: None)
    try:
        while not (loop.report or loop.finishes_within(_POLL_S)):
            pass
        end_s, flowing = time.monotonic() + _FIRST_SAMPLES_WITHIN_S, False
        while (report := loop.report) and not loop.finishes_within(_POLL_S):
            if report.counters.samples_out and not flowing:
                end_s, flowing = time.monotonic() + seconds, True
            if time.monotonic() > end_s or report.counters.lost_samples or report.health.state == "reconnecting":
                return report
    finally:
        loop.stop()
        os.close(ring.fd)
    assert loop.error
    raise loop.error
