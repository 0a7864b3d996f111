"""Checks that each parser's time is linear in its input, on the worst cases that hypothesis finds."""

import argparse
import time

from hypothesis import HealthCheck, example, given, settings, target

from benchmarks.common import Targets
from tests.parsers import KNOWN, LIMIT, PARSERS, SHAPES, parse, text_of

STEP = 8
NOTICEABLE_S = 0.02
"""Times below this are too short to give a meaningful ratio."""


def seconds(name: str, text: str) -> float:
    began_s = time.process_time()
    parse(name, text)
    return time.process_time() - began_s


def measure(name: str, examples: int) -> list[tuple[float, float, tuple[str, ...]]]:
    """For each shape, return the time ratio of the largest text to one of 1/8 the size, and the longer time."""
    found = []

    @settings(max_examples=examples, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @given(shape=SHAPES)
    def run(shape: tuple[str, ...]) -> None:
        short_s = max(min(seconds(name, text_of(shape, LIMIT // STEP)) for _ in range(2)), NOTICEABLE_S / STEP)
        long_s = min(seconds(name, text_of(shape, LIMIT)) for _ in range(2))
        found.append((long_s / short_s, long_s, shape))
        target(long_s)

    for shape in KNOWN:
        run = example(shape=shape)(run)
    run()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=400, help="for each parser")
    args, targets = parser.parse_args(), Targets()
    for name in PARSERS:
        found = measure(name, args.examples)
        (ratio, _, shape), slowest_s = max(found), max(long_s for _, long_s, _ in found)
        figure = f"{ratio:.1f} times, for {shape}; the slowest took {slowest_s * 1e3:.0f} ms"
        targets.judge(f"{name}: {STEP} times the text takes under {3 * STEP} times as long", figure, ratio < 3 * STEP)
    targets.finish()


if __name__ == "__main__":
    main()
