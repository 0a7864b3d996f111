"""Air time over slow links and the loss from a stall, compared with a bare libiio relay. Also tests `doctor`.

The input is an 802.11a capture, the channel is model E with noise, and the buffering is the default.
"""

import argparse
import re
import shlex
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from benchmarks.common import Targets, relay
from tests.harness import SHARED, Daemon, PlutoProcess, run

FEED = ("--source", SHARED / "captures/dot11a_24mbps.ci16")
CHANNEL = ("--model", "E", "--snr", 20)
USB = ("--link", 25, "--round-trip", 0.5)
STALLS, STALL_S = 8, 0.06


@dataclass(frozen=True)
class Case:
    name: str
    link: tuple[object, ...]
    rate_hz: float
    relay: tuple[int, int]
    """The size and number of the bare relay's blocks: about 50 ms, in blocks that suit the link."""


CARRIED = [
    Case("USB at 2 MS/s", USB, 2e6, (16384, 6)),
    Case("a 2 ms round trip at 20 MS/s", ("--round-trip", 2), 20e6, (262144, 4)),
]
INSTANT = Case("no delay at 20 MS/s", (), 20e6, (65536, 15))
TOO_SLOW = Case("a link 5% too slow for 2 MS/s", ("--link", 0.95 * 16, "--round-trip", 0.5), 2e6, (16384, 6))


@contextmanager
def relaying(case: Case) -> Iterator[PlutoProcess]:
    with PlutoProcess(*FEED, *case.link) as pluto, relay(pluto.uri, case.rate_hz, *case.relay):
        yield pluto


@contextmanager
def fading(case: Case) -> Iterator[tuple[PlutoProcess, Daemon]]:
    with (
        PlutoProcess(*FEED, *case.link) as pluto,
        Daemon("--radio", pluto.uri, "--sample-rate", case.rate_hz, *CHANNEL) as daemon,
    ):
        time.sleep(1)
        yield pluto, daemon


def silence(pluto: PlutoProcess, seconds: float, command: str = "") -> tuple[int, int]:
    """Return the number of samples without a signal at the board, and the total number."""
    before = pluto.stats()
    pluto.tell(command)
    time.sleep(seconds)
    after = pluto.stats()
    quiet = sum(after[name] - before[name] for name in ("tx_gap_samples", "tx_zero_samples"))
    return quiet, after["sample"] - before["sample"]


def air_time(case: Case, seconds: float) -> tuple[float, float, str]:
    """Return the air time of fadeline and of the bare relay in percent, and a text with both."""
    with relaying(case) as pluto:
        bare_quiet, bare_total = silence(pluto, seconds)
    with fading(case) as (pluto, daemon):
        quiet, total = silence(pluto, seconds)
        status = daemon.client.status()
    ours, bare = 100 - 100 * quiet / total, 100 - 100 * bare_quiet / bare_total
    buffering = f"{status.buffers} blocks of {status.block_size}, {status.latency_ms:.1f} ms, {status.state}"
    return ours, bare, f"{ours:.2f}% ({buffering}); bare relay {bare:.2f}%"


def judge_stalls(targets: Targets, case: Case) -> None:
    with relaying(case) as pluto:
        bare_ms = silence(pluto, 1, f"stall {STALL_S}")[0] / case.rate_hz * 1e3
    with fading(case) as (pluto, daemon):
        costs_ms, errors = [], []
        for _ in range(STALLS):
            before = daemon.client.status()
            quiet = silence(pluto, 1.013, f"stall {STALL_S}")[0]
            after = daemon.client.status()
            costs_ms.append(quiet / case.rate_hz * 1e3)
            errors.append(abs(after.lost_samples - before.lost_samples - quiet) / after.block_size)
    figure = f"{min(costs_ms):.1f} to {max(costs_ms):.1f} ms, then {after.latency_ms:.1f} ms late"
    targets.judge(
        f"{case.name}: a 60 ms stall costs under 30 ms", f"{figure}; bare relay {bare_ms:.1f} ms", max(costs_ms) < 30
    )
    targets.judge("  lost_samples matches the board to a block", f"within {max(errors):.2f} blocks", max(errors) <= 1)


def judge_doctor(targets: Targets, seconds: float) -> None:
    with PlutoProcess(*FEED, *USB, "--variant", "stock", "--leftovers", "all") as pluto:
        result = run("doctor", "--radio", pluto.uri, text=True)
        commands = re.findall(r"fadeline serve (.*)", result.stdout)
        targets.judge("doctor passes on a stock Pluto on USB", result.stderr or "yes", not result.returncode)
        targets.judge("  and prints commands", len(commands), bool(commands))
        for command in commands:
            with relaying(CARRIED[0]) as control, Daemon(*shlex.split(command), *CHANNEL) as daemon:
                before = pluto.stats()["tx_gap_samples"]
                bare = silence(control, seconds)[0]
                status, gaps = daemon.client.status(), pluto.stats()["tx_gap_samples"] - before
            lost = max(status.lost_samples, gaps * (status.mode != "burst"))
            figure = f"{lost}; a bare relay at 2 MS/s, at the same time, {bare}"
            targets.judge(f"  no loss in {seconds:g} s of {command}", figure, status.samples_out > 0 and not lost)


def main() -> None:
    parts = ["air", "stalls", "doctor"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="duration of a run; 3 times this for `doctor`")
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    args, targets = parser.parse_args(), Targets()
    if "air" in args.only:
        for case in CARRIED:
            ours, _, words = air_time(case, args.seconds)
            targets.judge(f"{case.name}: over 99% of the air time", words, ours > 99)
        ours, bare, words = air_time(TOO_SLOW, args.seconds)
        targets.judge(f"{TOO_SLOW.name}: within 5 points of the bare relay", words, ours > bare - 5)
    for case in [INSTANT, *CARRIED] if "stalls" in args.only else []:
        judge_stalls(targets, case)
    if "doctor" in args.only:
        judge_doctor(targets, 3 * args.seconds)
    targets.finish()


if __name__ == "__main__":
    main()
