"""Measures latency and loss with model E and noise, the delay of a PATCH, and the time of a warm start."""

import argparse
import itertools
import json
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import numpy as np

from api.cli.output import print_table
from benchmarks.common import Targets, repeating, stolen_s
from tests.harness import Daemon, PlutoProcess, complex_of, lag_of
from tests.reference import in_band

CHANNEL = ("--model", "E", "--snr", 20)
FEED = in_band(2**21)


def by_correlation(folder: Path, rate_hz: float, latency_ms: float, tries: int = 4) -> tuple[float, float, int]:
    """Return the measured latency, the reported latency and the block size, all in samples."""
    with (
        PlutoProcess("--source", folder / "feed.cf32", "--record", folder / "tx.ci16") as pluto,
        Daemon("--radio", pluto.uri, "--sample-rate", rate_hz, "--latency", latency_ms, "--model", "bypass") as daemon,
    ):
        time.sleep(0.4)
        status, board = daemon.client.status(), pluto.stats()
    if board["underflows"] or status.underruns:  # the TX recording does not show gaps
        return (
            by_correlation(folder, rate_hz, latency_ms, tries - 1) if tries > 1 else (np.nan, np.nan, status.block_size)
        )
    at = round(rate_hz / 5)
    sent = complex_of(np.fromfile(folder / "tx.ci16", "<i2", 2 * 65536, offset=4 * at), 32768)
    return (
        (board["tx_started_at"] + at - lag_of(sent, FEED)) % len(FEED),
        status.latency_ms * rate_hz / 1e3,
        status.block_size,
    )


@dataclass
class Run:
    started_s: float
    """The time from the command to the first samples."""
    losses: int
    live_ms: float
    """The 99th percentile of the time from sending a PATCH until it takes effect."""
    answered_ms: float
    stolen_s: float


def stream(rate_hz: float, latency_ms: float, seconds: float, *flags: str) -> Run:
    times, models = [], itertools.cycle("AE")

    def patch() -> None:
        sent = time.time()
        http.request("PATCH", "/v1/channel", json.dumps({"model": next(models)}))
        reply = http.getresponse().read()
        answered, revision = time.time(), json.loads(reply)["revision"]
        live = next(
            m.header["time"] for m in events if (m.header["event"], m.header["revision"]) == ("channel", revision)
        )
        times.append((live - sent, answered - sent))

    with PlutoProcess() as pluto:
        start_s = time.monotonic()
        with Daemon(
            "--radio", pluto.uri, "--sample-rate", rate_hz, "--latency", latency_ms, *CHANNEL, *flags
        ) as daemon:
            daemon.wait(lambda status: status.samples_out)
            started_s, stolen_before_s = time.monotonic() - start_s, stolen_s()
            with (
                daemon.events() as events,
                closing(HTTPConnection("127.0.0.1", daemon.port)) as http,
                repeating(patch, 0.1),
            ):
                time.sleep(seconds)
            status = daemon.client.status()
    live_ms, answered_ms = np.percentile(times, 99, axis=0) * 1e3
    return Run(started_s, max(status.overruns, status.underruns), live_ms, answered_ms, stolen_s() - stolen_before_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="duration of each run")
    parser.add_argument("--latencies", type=float, nargs="+", default=[5, 10, 20, 50], metavar="MS")
    parser.add_argument("--rates", type=float, nargs="+", default=[3e6, 20e6], metavar="HZ")
    parser.add_argument("--no-realtime", dest="flags", action="append_const", const="--no-realtime", default=[])
    args, targets = parser.parse_args(), Targets()
    rows = [("MS/s", "--latency", "block", "measured", "reported", "losses", "PATCH live", "answered", "stolen (s)")]
    with tempfile.TemporaryDirectory() as name:
        FEED.tofile(Path(name) / "feed.cf32")
        for rate_hz, latency_ms in itertools.product(args.rates, args.latencies):
            measured, reported, block = by_correlation(Path(name), rate_hz, latency_ms)
            run = stream(rate_hz, latency_ms, args.seconds, *args.flags)
            both = (f"{samples / rate_hz * 1e3:.2f}" for samples in (measured, reported))
            rest = (f"{figure:.1f}" for figure in (run.live_ms, run.answered_ms, run.stolen_s))
            rows.append((f"{rate_hz / 1e6:g}", f"{latency_ms:g}", str(block), *both, str(run.losses), *rest))
            if (rate_hz, latency_ms) == (20e6, 10):
                blocks_off = abs(measured - reported) / block
                targets.judge("latency of 10 ms or less", f"{measured / 20e3:.2f} ms", measured <= 200_000)
                targets.judge("reported to within a block", f"{blocks_off:.2f} blocks", blocks_off <= 1)
                targets.judge(f"no loss in {args.seconds:g} s at that latency", run.losses, not run.losses)
                targets.judge("a PATCH live within 10 ms at p99", f"{run.live_ms:.1f} ms", run.live_ms <= 10)
                targets.judge("first samples within 3 s", f"{run.started_s:.1f} s", run.started_s <= 3)
    print("Times are in ms, and those of PATCHes at p99.")
    print_table(rows)
    targets.finish()


if __name__ == "__main__":
    main()
