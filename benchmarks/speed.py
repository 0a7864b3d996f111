"""The speed of Channel.process on one core, compared with a baseline, GNU Radio and IT++.

The baseline is scipy.signal.oaconvolve with a static 56-tap filter and 16384-sample blocks. Each case alternates with
it, and the ratio is the median over the rounds, so the comparison is fair even if the machine's speed varies.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import statistics
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.signal

from api.cli.output import print_table
from benchmarks.common import Targets
from benchmarks.peers import filter_length, peer_rates
from emulator.base.topology import Topology
from emulator.verify.speed import noise_block, samples_per_second
from fadeline import Channel, Model

ROUNDS, ROUND_S, BLOCK = 21, 0.025, 16384


@dataclass(frozen=True)
class Case:
    engine: str = "numba"
    model: str | Model = "E"
    doppler_hz: float = 52
    rate_hz: float = 20e6
    block: int = BLOCK
    snr_db: float | None = 20
    topology: str = "1x1"

    def channel(self) -> Channel:
        return Channel(
            self.model,
            self.rate_hz,
            engine=self.engine,
            topology=self.topology,
            doppler_hz=self.doppler_hz,
            snr_db=self.snr_db,
            signal_dbfs=-15,
        )


def baseline() -> float:
    return samples_per_second(partial(scipy.signal.oaconvolve, in2=noise_block(56)), BLOCK, ROUND_S)


@cache
def measure(case: Case) -> tuple[float, float]:
    """Return the samples per second, and the ratio to the baseline."""
    process, inputs = case.channel().process, Topology.of(case.topology).inputs
    rounds = [(samples_per_second(process, case.block, ROUND_S, inputs), baseline()) for _ in range(ROUNDS)]
    return statistics.median(ours for ours, _ in rounds), statistics.median(ours / base for ours, base in rounds)


def dense(longest_ns: float) -> Model:
    taps = [{"delay_ns": delay_ns, "power_db": 0} for delay_ns in np.linspace(3, longest_ns, 64)]
    return Model.parse({"name": f"64 taps, {longest_ns / 1000:g} µs", "taps": taps})


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    np.ones(2**21)  # after this, glibc stops unmapping small blocks, which mainly speeds up the baseline
    e = Case()
    lengths = [replace(e, model=dense(ns), rate_hz=61.44e6) for ns in (1250, 5000, 20_000)]
    cases = [replace(e, model=name) for name in "ABCDE"] + [replace(e, snr_db=None)]
    cases += [replace(e, doppler_hz=hz) for hz in (500, 5000)] + [replace(e, rate_hz=hz) for hz in (3e6, 61.44e6)]
    cases += [replace(e, block=size) for size in (1024, 4096, 65536)] + lengths
    cases += [replace(e, topology=name) for name in ("duplex", "2x2", "4x4")]
    cases += [replace(e, model=name) for name in ("TGn-F", "moving-1", "birth-death", "HST-1")]
    rows = [("model", "Doppler (Hz)", "MS/s set", "block", "noise", "numba MS/s", "×", "numpy MS/s", "×")]
    for case in cases:
        figures = [measure(replace(case, engine=engine)) for engine in ("numba", "numpy")]
        cells = [text for rate, ratio in figures for text in (f"{rate / 1e6:.0f}", f"{ratio:.2f}")]
        noise = "on" if case.snr_db else "off"
        rows.append(
            (
                f"{case.channel().model.name} {case.topology}".removesuffix(" 1x1"),
                f"{case.doppler_hz:g}",
                f"{case.rate_hz / 1e6:g}",
                str(case.block),
                noise,
                *cells,
            )
        )
    print_table(rows)

    base = statistics.median(baseline() for _ in range(ROUNDS))
    peers = {"scipy.signal.oaconvolve, static (the baseline)": base} | peer_rates(
        e.channel().model, e.rate_hz, e.doppler_hz
    )
    print("\nOn model E at 52 Hz and 20 MS/s, without noise:")
    print_table(
        [("", "MS/s", "×"), *((name, f"{rate / 1e6:.3g}", f"{rate / base:.2g}") for name, rate in peers.items())]
    )

    print()
    targets = Targets()
    for what, case, least in (
        ("numba, E", e, 4),
        ("numba, A", replace(e, model="A"), 5),
        ("numba, E at 5 kHz", replace(e, doppler_hz=5000), 1.5),
        ("numpy, E", replace(e, engine="numpy"), 0.9),
        ("numpy, E without noise", replace(e, engine="numpy", snr_db=None), 1.6),
    ):
        targets.judge(f"{what}, at least {least}× the baseline", f"{measure(case)[1]:.2f}×", measure(case)[1] >= least)
    times = measure(replace(e, rate_hz=61.44e6))[0] / 61.44e6
    targets.judge("E at 61.44 MS/s, faster than real time", f"{times:.1f}×", times > 1)
    cost = measure(e)[1] / measure(replace(e, topology="2x2"))[1]
    targets.judge("2x2 E costs at most 3× one link", f"{cost:.2f}×", cost <= 3)
    shortest, longest = (filter_length(case.channel().model, case.rate_hz) for case in lengths[::2])
    growth = measure(lengths[0])[1] / measure(lengths[-1])[1]
    targets.judge(f"cost of a filter {longest / shortest:.1f}× as long", f"{growth:.1f}×", growth <= longest / shortest)
    targets.finish()


if __name__ == "__main__":
    main()
