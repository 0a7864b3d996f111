"""Runs the checks of `fadeline verify` on GNU Radio's selective_fading_model and on fadeline, for equal lengths.

GNU Radio's block makes no noise, so numpy adds it. It runs at about 0.1 MS/s, so 1000 cycles take some minutes.
"""

import argparse
import subprocess
import threading
from contextlib import ExitStack

import numpy as np

from api.cli.output import print_table
from api.report.calibration import row
from benchmarks.peers import start_gnuradio
from emulator.base.arrays import Samples
from emulator.signals import ofdm
from emulator.verify import suite
from emulator.verify.sounder import RATE_HZ, Device, Process
from fadeline import Channel, Model


def gnuradio_device(stack: ExitStack) -> Device:
    def make(model: Model, doppler_hz: float, snr_db: float | None) -> Process:
        peer = stack.enter_context(start_gnuradio("pipe", model, RATE_HZ, doppler_hz, stdin=subprocess.PIPE))
        stack.callback(peer.kill)
        rng, sigma = np.random.default_rng(1), 0 if snr_db is None else 10 ** ((ofdm.LEVEL_DBFS - snr_db) / 20) / 2**0.5

        def process(x: Samples) -> Samples:
            threading.Thread(target=lambda: (peer.stdin.write(x.tobytes()), peer.stdin.flush())).start()
            y = np.frombuffer(peer.stdout.read(x.nbytes), np.float32)
            return (y + sigma * rng.standard_normal(len(y), np.float32)).view(np.complex64)

        return process

    return Device(make, Channel.delay_samples)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="D")
    parser.add_argument("--cycles", type=int, default=1000)
    args = parser.parse_args()
    model = Channel(args.model).model
    with ExitStack() as stack:
        ours, theirs = (
            suite.verify_model(device, model, args.cycles)
            for device in (suite.production("auto", 0), gnuradio_device(stack))
        )
    rows = [("check", "unit", "fadeline: error / tolerance", "", "GNU Radio: error / tolerance", "")]
    for pair in zip(ours.checks, theirs.checks, strict=True):
        cells = [
            cell for *_, error, tolerance, _, result in map(row, pair) for cell in (f"{error} / {tolerance}", result)
        ]
        rows.append((pair[0].name, pair[0].unit, *cells))
    print_table(rows)


if __name__ == "__main__":
    main()
