"""The main use case: a real capture through the virtual Pluto at 20 MS/s, with model switches and a ZMQ tap.

The board's TX is recorded to a temporary file of about 5 GB, and compared with the reference channel.
"""

import argparse
import itertools
import tempfile
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path

import numpy as np

from benchmarks.common import Targets, repeating, resident_mb
from hw.virtual_pluto.front_end import digitise
from tests import end_to_end
from tests.harness import SHARED, Daemon, PlutoProcess, chromium, complex_of

SIGNAL_DBFS, SNR_DB, SEED, DOPPLER_HZ = -13, 20, 1, 52


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--capture", type=Path, default=SHARED / "captures/dot11a_24mbps.ci16")
    parser.add_argument("--dashboard", action="store_true", help="also open the dashboard in Chromium")
    args, targets = parser.parse_args(), Targets()
    channel = ("--model", "E", "--doppler", DOPPLER_HZ, "--snr", SNR_DB, "--signal-dbfs", SIGNAL_DBFS, "--seed", SEED)
    switches, models, seen = [(0, "E")], itertools.cycle("AEBECEDE"), []
    feed = complex_of(digitise(complex_of(np.fromfile(args.capture, "<i2"), 32768).astype(np.complex64)), 2048)

    with tempfile.TemporaryDirectory() as folder:
        tape = Path(folder) / "tx.ci16"
        with (
            chromium() if args.dashboard else nullcontext() as browser,
            PlutoProcess("--source", args.capture, "--record", tape) as pluto,
            Daemon("--radio", pluto.uri, "--engine", "numba", *channel) as daemon,
        ):

            def switch() -> None:
                reply = daemon.client.set(model=next(models))
                switches.append((reply.applied_at_sample, reply.model))

            with ExitStack() as stack:
                tap = stack.enter_context(daemon.client.tap("tx"))
                stack.enter_context(repeating(switch, 0.1))
                stack.enter_context(repeating(lambda: seen.append(next(tap).gap)))
                if browser:
                    browser.new_page().goto(daemon.url)
                time.sleep(args.seconds)
                memory, running = resident_mb(daemon, pluto), daemon.client.status()
            status, board = daemon.client.stop(), pluto.stats()

        losses = (status.overruns, status.underruns, board["overflows"], board["underflows"])
        sent, mismatch_db = np.memmap(tape, "<i2", "r").reshape(-1, 2), np.nan
        if not any(losses):  # the TX recording does not show gaps, so it is misaligned after one
            mismatch_db = end_to_end.mismatch_db(
                lambda start, stop: complex_of(sent[start:stop], 32768),
                feed,
                board["rx_started_at"],
                switches,
                sample_rate_hz=20e6,
                doppler_hz=DOPPLER_HZ,
                seed=SEED,
                noise_rms=10 ** ((SIGNAL_DBFS - SNR_DB) / 20),
            )

    print(
        f"{status.samples_out:,} samples, {len(switches) - 1} switches, {len(seen)} tap messages with "
        f"{np.count_nonzero(seen)} gaps; "
        f"load {running.load:.0%}, latency {running.latency_ms:.1f} ms, real time: {status.realtime}"
    )
    targets.judge("no overrun or underrun, by the daemon and by the board", losses, not any(losses))
    targets.judge("each process under 400 MB", memory, max(memory.values()) < 400)
    limit_db = end_to_end.limit_db(SIGNAL_DBFS)
    targets.judge(
        f"error against the reference under {limit_db:.1f} dB (−55 dB and the DAC's own noise)",
        f"{mismatch_db:.1f} dB",
        mismatch_db < limit_db,
    )
    targets.finish()


if __name__ == "__main__":
    main()
