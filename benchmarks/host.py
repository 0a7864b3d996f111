"""The load on the host in the main use case: model E with noise and a measured level, through the virtual Pluto.

cost     CPU time at 20 MS/s, divided by that of a bare libiio relay with the same blocks; the two alternate
losses   a minute with ten model switches per second, while a bare relay streams from a second board
slow     the same on AVX2 and one core, at 40 MS/s, with a Doppler that keeps the load near 0.7
memory   resident memory, compared with an earlier release
"""

import argparse
import itertools
import os
import statistics
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from benchmarks.common import RELEASE, VECTORS, Targets, checkout, relay, repeating, resident_mb
from tests.harness import ROOT, SHARED, Daemon, PlutoProcess
from tests.reference import in_band

RATE_HZ, BLOCKS = 20e6, (65536, 15)
ROUNDS, ROUND_S = 5, 3.0
MOST_COST, SLOW_LOAD = 3.0, 0.7
SLOW_RATE_HZ = 40e6
SLOW_DOPPLERS_HZ = (52, 300, 1000, 2200, 3500, 5000)


@contextmanager
def fading(signal: Path, *flags: object, **variables: str) -> Iterator[tuple[PlutoProcess, Daemon]]:
    channel = ("--model", "E", "--snr", 20, "--engine", "numba")
    with (
        PlutoProcess("--source", signal) as pluto,
        Daemon("--radio", pluto.uri, *channel, *flags, env=os.environ | variables) as daemon,
    ):
        daemon.flow(1)
        yield pluto, daemon


@contextmanager
def relaying(signal: Path) -> Iterator[tuple[PlutoProcess, int]]:
    with PlutoProcess("--source", signal) as pluto, relay(pluto.uri, RATE_HZ, *BLOCKS) as pid:
        yield pluto, pid


def cores_used(*pids: int) -> float:
    def used_s() -> float:
        return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)

    before_s = used_s()
    time.sleep(ROUND_S)
    return (used_s() - before_s) / ROUND_S


def gaps(pluto: PlutoProcess) -> int:
    stats = pluto.stats()
    return stats["overflows"] + stats["underflows"]


def pin(pid: int, cores: set[int]) -> None:
    for thread in psutil.Process(pid).threads():
        os.sched_setaffinity(thread.id, cores)


def judge_cost(targets: Targets, signal: Path) -> None:
    for vectors, variables in VECTORS.items():
        rounds = []
        for _ in range(ROUNDS):
            with relaying(signal) as (_, pid):
                bare = cores_used(pid)
            with fading(signal, **variables) as (_, daemon):
                rounds.append((cores_used(daemon.process.pid, daemon.loop.pid), bare))
        ours, bare = map(statistics.median, zip(*rounds, strict=True))
        ratio = statistics.median(ours / bare for ours, bare in rounds)
        figure = f"{ratio:.2f}× ({ours:.2f} cores, and {bare:.2f})"
        targets.judge(f"{signal.name}, {vectors}: at most {MOST_COST:g}× the bare relay", figure, ratio <= MOST_COST)


@contextmanager
def switching(daemon: Daemon) -> Iterator[None]:
    models = itertools.cycle("AEBECEDE")
    with repeating(lambda: daemon.client.set(model=next(models)), 0.1):
        yield


def mean_load(daemon: Daemon, seconds: float, dopplers_hz: deque[int]) -> float:
    """The speed of a shared host varies, so the Doppler is stepped through `dopplers_hz` to stay near SLOW_LOAD."""
    loads = []
    for _ in range(round(seconds / 2)):
        time.sleep(2)  # the status averages the load over this time
        loads.append(load := daemon.client.status().load)
        if load < SLOW_LOAD - 0.03 and dopplers_hz[0] != max(dopplers_hz):
            dopplers_hz.rotate(-1)
        elif load > SLOW_LOAD + 0.03 and dopplers_hz[0] != min(dopplers_hz):
            dopplers_hz.rotate(1)
        daemon.client.set(doppler_hz=dopplers_hz[0])
    return statistics.mean(loads)


def judge_losses(targets: Targets, signal: Path, seconds: float, is_slow: bool) -> None:
    flags, variables = (("--sample-rate", SLOW_RATE_HZ), VECTORS.get("AVX2", {})) if is_slow else ((), {})
    with fading(signal, *flags, **variables) as (pluto, daemon), relaying(signal) as (control, relay_pid):
        if is_slow:
            ours, *others = sorted(os.sched_getaffinity(0), reverse=True)
            for pid in (daemon.process.pid, daemon.loop.pid):
                pin(pid, {ours})
            for pid in (pluto.process.pid, control.process.pid, relay_pid):
                pin(pid, set(others))
        with switching(daemon):
            dopplers_hz = deque(SLOW_DOPPLERS_HZ if is_slow else [52])
            mean_load(daemon, 2 * len(dopplers_hz), dopplers_hz)
            before = daemon.client.status(), gaps(pluto), gaps(control)
            load = mean_load(daemon, seconds, dopplers_hz)
            status, ours, bare = daemon.client.status(), gaps(pluto) - before[1], gaps(control) - before[2]
    lost = status.lost_samples - before[0].lost_samples
    case = f"{status.sample_rate_hz / 1e6:g} MS/s, {dopplers_hz[0]} Hz{', AVX2 on one core' if is_slow else ''}"
    figure = f"{ours} gaps and {lost} lost samples at a load of {load:.2f}; bare relay {bare} gaps"
    targets.judge(f"{signal.name}, {case}: no loss unless the relay has one", figure, bool(bare) or not (ours or lost))
    if lost:
        print(*status.notes, sep="\n")


def judge_memory(targets: Targets, signal: Path) -> None:
    totals = []
    with checkout(RELEASE) as released:
        for tree in (ROOT, released):
            for _ in range(2):  # the first start may compile the kernels
                with fading(signal, PYTHONPATH=str(tree)) as (pluto, daemon), switching(daemon):
                    time.sleep(ROUND_S)
                    memory = resident_mb(daemon, pluto)
            totals.append((memory["daemon"], memory["loop"]))
    figure = "{} + {} MB; it was {} + {}".format(*totals[0], *totals[1])
    targets.judge(f"{signal.name}: no more memory than {RELEASE}", figure, sum(totals[0]) <= sum(totals[1]))


def main() -> None:
    parts = ["cost", "losses", "slow", "memory"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    args, targets = parser.parse_args(), Targets()
    with tempfile.TemporaryDirectory() as folder:
        in_band(2**20).tofile(gapless := Path(folder, "gapless.cf32"))
        for part, signal in itertools.product(args.only, (SHARED / "captures/dot11a_24mbps.ci16", gapless)):
            if part == "cost":
                judge_cost(targets, signal)
            elif part == "memory":
                judge_memory(targets, signal)
            else:
                judge_losses(targets, signal, args.seconds, is_slow=part == "slow")
    targets.finish()


if __name__ == "__main__":
    main()
