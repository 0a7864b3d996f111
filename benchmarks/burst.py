"""Burst mode at 20 MS/s over a 25 MB/s link: the fraction of packets that pass, and whether they are intact."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import Targets
from emulator.signals import ofdm
from tests.end_to_end import packets_in
from tests.harness import Daemon, PlutoProcess, complex_of
from tests.reference import error_db

SECONDS = 15


def main() -> None:
    targets, originals = Targets(), packets_in(ofdm.frames())
    offered_per_s = len(ofdm.BURSTS) * 20e6 / ofdm.FRAME_SAMPLES
    for ends in ("--radio", "--sink"):
        with tempfile.TemporaryDirectory() as folder:
            tape = Path(folder) / "tx.ci16"
            with (
                PlutoProcess("--link", 25, "--record", tape) as pluto,
                Daemon(ends, pluto.uri, "--mode", "burst", "--model", "bypass", "--backoff", 0) as daemon,
            ):
                start_s = time.monotonic()
                time.sleep(SECONDS)
                running, status = daemon.client.status(), daemon.client.stop()
                seconds = time.monotonic() - start_s
            packets = packets_in(complex_of(np.fromfile(tape, "<i2"), 32768))
        intact = sum(any(len(p) == len(o) and error_db(p, o) < -50 for o in originals) for p in packets)
        share = intact / (offered_per_s * seconds)
        print(
            f"{'RX to TX' if ends == '--radio' else 'Playback'}: "
            f"duty cycle {running.duty_cycle:.1%}, latency {running.latency_ms:.0f} ms"
        )
        targets.judge("at least 10% of the packets offered", f"{share:.1%}", share >= 0.1)
        counts = (intact, len(packets), status.bursts_forwarded)
        targets.judge("packets intact, at the board, and counted", counts, len(set(counts)) == 1)
    targets.finish()


if __name__ == "__main__":
    main()
