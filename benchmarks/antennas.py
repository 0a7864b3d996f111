"""2x2 model E with noise at 20 MS/s, through the virtual Pluto's two channels. A 1x1 run is the reference."""

import argparse
import time

from benchmarks.common import Targets
from tests.harness import Daemon, PlutoProcess


def losses(topology: str, seconds: float) -> tuple[int, ...]:
    channel = ("--topology", topology, "--model", "E", "--snr", 20, "--correlation", "medium")
    with PlutoProcess("--channels", 2) as pluto, Daemon("--radio", pluto.uri, "--engine", "numba", *channel) as daemon:
        time.sleep(seconds)
        running, status, board = daemon.client.status(), daemon.client.stop(), pluto.stats()
    print(f"{topology}: {status.samples_out:,} samples, load {running.load:.0%}, latency {running.latency_ms:.1f} ms")
    return status.overruns, status.underruns, board["overflows"], board["underflows"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds, targets = parser.parse_args().seconds, Targets()
    for topology in ("1x1", "2x2"):
        counts = losses(topology, seconds)
        targets.judge(f"{topology}: no overrun or underrun, by the daemon and by the board", counts, not any(counts))
    targets.finish()


if __name__ == "__main__":
    main()
