"""The 802.11a reference receiver: its speed on one core, and its SNR for 10% loss compared with ns-3's ideal one."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import csv
import itertools
import time

import numpy as np

from benchmarks.common import Targets
from benchmarks.speed import baseline
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.traffic import Traffic
from fadeline import Channel, sweep
from fadeline.sweeps.points import Point, snr_for
from tests.harness import SHARED

USED_DB = 10 * np.log10(64 / 52)


def speed(length: int, engine: str, samples: int) -> tuple[float, float]:
    """Return the samples per second, and the ratio to the baseline."""
    traffic, receiver, rates = Traffic(packet_bytes=length), Receiver(engine), []
    x = Channel("A", snr_db=30).process(traffic.samples(0, samples // traffic.period))
    for _ in range(5):
        began_s = time.perf_counter()
        list(receiver.packets([x]))
        rates.append((rate := len(x) / (time.perf_counter() - began_s), rate / baseline()))
    return tuple(np.median(rates, axis=0))


def main() -> None:
    targets = Targets()
    for length in (54, 1500):
        rate, ratio = speed(length, "numba", 4_000_000)
        targets.judge(
            f"24 Mbit/s, {length} bytes, 10 MS/s", f"{rate / 1e6:.1f} MS/s, {ratio:.2f}× the baseline", rate >= 10e6
        )
        print(f"        without numba: {speed(length, 'numpy', 500_000)[0] / 1e6:.1f} MS/s")
    with (SHARED / "ns3-awgn-per.csv").open() as file:
        for (mbps, length), rows in itertools.groupby(
            csv.DictReader(file), lambda r: (int(r["rate_11a_mbps"]), int(r["bytes"]))
        ):
            ideal_db = snr_for(
                [Point("", float(r["snr_db"]), mbps, 40000, 0, float(r["per"]), 0, 1) for r in rows], 0.1
            )
            ours = sweep(
                "bypass", ideal_db + np.arange(-1.5, 0.6, 0.5), rate_mbps=mbps, packet_bytes=length, packets=500, jobs=1
            )
            behind_db = snr_for(ours, 0.1) + USED_DB - ideal_db
            targets.judge(f"{mbps} Mbit/s, {length} bytes, within 1.5 dB", f"{behind_db:.2f} dB", behind_db <= 1.5)
    targets.finish()


if __name__ == "__main__":
    main()
