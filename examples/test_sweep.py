"""Measures your receiver's packet error rate against model and SNR. Start a daemon, then run the test:

    fadeline serve --source dot11a --sample-rate 2e6 --delay-scale 10 --doppler 520
    pytest examples/test_sweep.py

It writes sweep.csv and sweep.html into SWEEP_DIR (default: here). FADELINE_URL and FADELINE_TOKEN select the daemon.
Replace `receiver.good_packets` with a function that reads your radio's count of good packets.
"""

import os
from pathlib import Path

from demo_receiver import DemoReceiver

import fadeline


def test_few_packets_are_lost_at_25_db() -> None:
    folder = Path(os.environ.get("SWEEP_DIR", "."))
    with fadeline.Client() as fader, DemoReceiver(fader) as receiver:
        files = {"csv": folder / "sweep.csv", "html": folder / "sweep.html"}
        points = fadeline.sweep(["A", "E"], [5, 25], counters=receiver.good_packets, fader=fader, packets=500, **files)
    assert all(point.per < 0.05 if point.snr_db == 25 else point.per > 0.5 for point in points)
