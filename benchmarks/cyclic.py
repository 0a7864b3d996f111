"""Cyclic mode at 20 MS/s over simulated USB, with the default dwell: the fraction of time that TX is on."""

import time

from benchmarks.common import Targets
from tests.harness import Daemon, PlutoProcess, next_event

SWAPS = 8


def main() -> None:
    targets = Targets()
    with (
        PlutoProcess("--link", 25, "--round-trip", 0.5) as pluto,
        Daemon("--radio", pluto.uri, "--mode", "cyclic", "--model", "E", "--snr", 20) as daemon,
        daemon.events() as events,
    ):
        looks = []
        for _ in range(SWAPS + 1):
            next_event(events, "swap_finished")
            time.sleep(1)
            looks.append((pluto.stats(), daemon.client.status()))
        began_s = time.monotonic()
        daemon.client.set(model="A")
        next_event(events, "swap_finished")
        change_s = time.monotonic() - began_s
    (board_before, before), (board, status) = looks[0], looks[-1]
    played = board["tx_cyclic_samples"] - board_before["tx_cyclic_samples"]
    share = played / (board["sample"] - board_before["sample"])
    print(f"Buffers of {status.loop_ms:.0f} ms; duty_cycle {status.duty_cycle:.1%}; a PATCH takes {change_s:.2f} s")
    targets.judge("on the air at least 85% of the time, by the board's count", f"{share:.1%}", share >= 0.85)
    error = (status.samples_out - before.samples_out) / played - 1
    targets.judge("samples_out within 0.5% of the board's count", f"{error:+.2%}", abs(error) < 0.005)
    targets.finish()


if __name__ == "__main__":
    main()
