"""Packet error rate against model and SNR, around your own receiver. With `fadeline serve` running:

    pytest examples/test_sweep.py

It writes sweep.csv and sweep.png into SWEEP_DIR (default: here). FADELINE_URL and FADELINE_TOKEN find the daemon.
Replace the `read_packet_counters` fixture with one that asks your radios.
"""

import csv
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import pytest
from demo_receiver import DemoReceiver
from matplotlib.figure import Figure

from fadeline import Client, Status

MODELS = ("A", "E")
SNRS_DB = (10, 20, 30)
DWELL_S = 0.5
TRIES = 3

ReadCounters = Callable[[], tuple[int, int]]
"""Packets sent so far, and packets received without error so far."""


@dataclass
class Point:
    model: str
    snr_db: float
    packets: int
    error_rate: float


@pytest.fixture
def fader() -> Iterator[Client]:
    with Client() as client:
        yield client


@pytest.fixture
def read_packet_counters(fader: Client) -> Iterator[ReadCounters]:
    with DemoReceiver(fader) as receiver:
        yield receiver.counters


def losses(status: Status) -> tuple[int, ...]:
    return status.overruns, status.underruns, status.lost_samples, status.restarts


def measure(fader: Client, read: ReadCounters, model: str, snr_db: float) -> Point | None:
    """None if the fader lost samples meanwhile: those errors would not be the receiver's."""
    fader.set(model=model, snr_db=snr_db)
    before = fader.settle()
    sent_before, good_before = read()
    time.sleep(DWELL_S)
    sent, good = read()
    after = fader.settle()
    packets = sent - sent_before
    if losses(after) != losses(before) or after.state != "running" or not packets:
        return None
    return Point(model, snr_db, packets, 1 - (good - good_before) / packets)


def sweep(fader: Client, read: ReadCounters) -> list[Point]:
    points = []
    for model in MODELS:
        for snr_db in SNRS_DB:
            if point := next(filter(None, (measure(fader, read, model, snr_db) for _ in range(TRIES))), None):
                points.append(point)
            else:
                print(f"model {model} at {snr_db} dB is left out: no try was free of loss")
    return points


def save(points: list[Point], folder: Path) -> None:
    with (folder / "sweep.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, ["model", "snr_db", "packets", "error_rate"])
        table.writeheader()
        table.writerows(map(asdict, points))
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for model in MODELS:
        curve = [point for point in points if point.model == model]
        axes.plot(
            [point.snr_db for point in curve], [point.error_rate for point in curve], "o-", label=f"model {model}"
        )
    axes.set_yscale("symlog", linthresh=1e-3)  # so that a rate of 0 has a place
    axes.set(xlabel="SNR (dB)", ylabel="packet error rate", ylim=(0, 1.5))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(folder / "sweep.png")


def test_errors_fall_as_the_snr_rises(fader: Client, read_packet_counters: ReadCounters) -> None:
    points = sweep(fader, read_packet_counters)
    save(points, Path(os.environ.get("SWEEP_DIR", ".")))
    for model in MODELS:
        rates = [point.error_rate for point in points if point.model == model]
        assert len(rates) >= 2, f"too few clean points for model {model}: {fader.status().detail}"
        assert rates[0] > rates[-1]
