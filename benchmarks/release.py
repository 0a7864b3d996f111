"""Compares Channel.process with an earlier release, on one core. The two alternate, and each ratio is a median."""

import argparse
import os
import statistics
import subprocess
import sys
from contextlib import ExitStack

from benchmarks.common import RELEASE, VECTORS, Targets, checkout
from tests.harness import ROOT

ROUNDS = 61
CASES = {"52 Hz": (52, 16384, 1.5), "5 kHz": (5000, 16384, 1.2), "blocks of 1024": (52, 1024, 2.0)}
"""Model E with noise at 20 MS/s. Each case is (Doppler, block size, required speed ratio)."""

_ON_REQUEST = """
import sys
from emulator.verify.speed import samples_per_second
from fadeline import Channel

channel = Channel("E", engine="numba", snr_db=20, signal_dbfs=-15)
for doppler_hz, block in (map(int, line.split()) for line in sys.stdin):
    channel.update(doppler_hz=doppler_hz)
    print(samples_per_second(channel.process, block, 0.025), flush=True)
"""


def rate_of(child: subprocess.Popen, doppler_hz: int, block: int) -> float:
    print(doppler_hz, block, file=child.stdin, flush=True)
    return float(child.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", nargs="?", default=RELEASE, help="a git revision")
    args, targets, pipes = parser.parse_args(), Targets(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with checkout(args.release) as released:
        for vectors, variables in VECTORS.items():
            with ExitStack() as stack:
                command, env = [sys.executable, "-c", _ON_REQUEST], os.environ | variables
                children = [
                    stack.enter_context(subprocess.Popen(command, cwd=tree, env=env, text=True, **pipes))
                    for tree in (ROOT, released)
                ]
                for name, (doppler_hz, block, least) in CASES.items():
                    rounds = [[rate_of(child, doppler_hz, block) for child in children] for _ in range(ROUNDS)]
                    now, then = (statistics.median(rates) / 1e6 for rates in zip(*rounds, strict=True))
                    ratio = statistics.median(ours / theirs for ours, theirs in rounds)
                    figure = f"{ratio:.2f}× ({now:.0f} MS/s, and {then:.0f} at {args.release})"
                    targets.judge(f"{vectors}, {name}, at least {least}× as fast", figure, ratio >= least)
    targets.finish()


if __name__ == "__main__":
    main()
