"""Latency against loss with model E and noise; how soon a PATCH is live; and how soon a warm start streams."""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

from api.cli.output import print_table
from benchmarks.common import Targets, repeating
from tests.harness import Daemon, PlutoProcess, complex_of, lag_of
from tests.reference import in_band

CHANNEL = ("--model", "E", "--snr", 20)
FEED = in_band(2**21)


def by_correlation(folder: Path, rate_hz: float, latency_ms: float) -> tuple[float, float, int]:
    """Latency at the board and as reported, in samples; and the block size."""
    with (
        PlutoProcess("--source", folder / "feed.cf32", "--record", folder / "tx.ci16") as pluto,
        Daemon("--radio", pluto.uri, "--sample-rate", rate_hz, "--latency", latency_ms, "--model", "bypass") as daemon,
    ):
        time.sleep(1.5)
        status, board = daemon.client.status(), pluto.stats()
    if status.underruns:  # the tape does not show gaps
        return np.nan, np.nan, status.block_size
    at = round(rate_hz / 2)
    sent = complex_of(np.fromfile(folder / "tx.ci16", "<i2", 2 * 65536, offset=4 * at), 32768)
    return (
        (board["tx_started_at"] + at - lag_of(sent, FEED)) % len(FEED),
        status.latency_ms * rate_hz / 1e3,
        status.block_size,
    )


def stream(rate_hz: float, latency_ms: float, seconds: float, *flags: str) -> tuple[int, list[float], float]:
    """Losses; the round trip of each PATCH; and the time from the command to the first samples."""
    trips_s, models = [], itertools.cycle("AE")

    def patch() -> None:
        start_s = time.perf_counter()
        daemon.client.set(model=next(models))
        trips_s.append(time.perf_counter() - start_s)

    with PlutoProcess() as pluto:
        start_s = time.monotonic()
        with Daemon(
            "--radio", pluto.uri, "--sample-rate", rate_hz, "--latency", latency_ms, *CHANNEL, *flags
        ) as daemon:
            daemon.wait(lambda status: status.samples_out)
            started_s = time.monotonic() - start_s
            with repeating(patch, 0.1):
                time.sleep(seconds)
            status = daemon.client.status()
    return max(status.overruns, status.underruns), trips_s, started_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of each run")
    parser.add_argument("--latencies", type=float, nargs="+", default=[3, 5, 10, 20], metavar="MS")
    parser.add_argument("--rates", type=float, nargs="+", default=[3e6, 20e6], metavar="HZ")
    parser.add_argument("--no-realtime", dest="flags", action="append_const", const="--no-realtime", default=[])
    args, targets = parser.parse_args(), Targets()
    rows = [
        (
            "MS/s",
            "--latency",
            "block",
            "measured (ms)",
            "reported (ms)",
            f"losses in {args.seconds:g} s",
            "PATCH p99 (ms)",
        )
    ]
    with tempfile.TemporaryDirectory() as name:
        FEED.tofile(Path(name) / "feed.cf32")
        for rate_hz, latency_ms in itertools.product(args.rates, args.latencies):
            measured, reported, block = by_correlation(Path(name), rate_hz, latency_ms)
            losses, trips_s, started_s = stream(rate_hz, latency_ms, args.seconds, *args.flags)
            p99_ms = np.percentile(trips_s, 99) * 1e3
            both = (f"{samples / rate_hz * 1e3:.2f}" for samples in (measured, reported))
            rows.append((f"{rate_hz / 1e6:g}", f"{latency_ms:g}", str(block), *both, str(losses), f"{p99_ms:.1f}"))
            if (rate_hz, latency_ms) == (20e6, 10):
                targets.judge("latency of 10 ms or less", f"{measured / 20e3:.2f} ms", measured <= 200_000)
                targets.judge(
                    "reported to within a block",
                    f"{abs(measured - reported) / block:.2f} blocks",
                    abs(measured - reported) <= block,
                )
                targets.judge("no loss at that latency", losses, not losses)
                targets.judge("a PATCH live within 10 ms at p99", f"{p99_ms:.1f} ms", p99_ms <= 10)
                targets.judge("first samples within 3 s", f"{started_s:.1f} s", started_s <= 3)
    print_table(rows)
    targets.finish()


if __name__ == "__main__":
    main()
