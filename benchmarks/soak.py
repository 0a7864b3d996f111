"""Ten minutes at 20 MS/s with frequent random faults. Memory must not grow, and counters must match the board's."""

import argparse
import random
import time
from collections import Counter

import numpy as np

from benchmarks.common import Targets, repeating, resident_mb
from tests.harness import Daemon, PlutoProcess, until

FAULTS = {"short stall": 4, "long stall": 4, "host stall": 3, "unplug": 3, "crash": 1}
"""The faults and their weights. The buffers hold 49 ms for TX and 105 ms for RX, so a short stall affects only TX."""


def inject(fault: str, daemon: Daemon, pluto: PlutoProcess, rng: random.Random) -> float:
    """Cause a fault, and return the time from its end until samples flow again."""
    length_s = rng.uniform(0.06, 0.07) if fault == "short stall" else rng.uniform(0.2, 1.0)
    if fault == "crash":
        daemon.loop.kill()
    elif fault == "host stall":
        daemon.loop.suspend()
        time.sleep(length_s)
        daemon.loop.resume()
    elif fault == "unplug":
        pluto.tell("unplug")
        time.sleep(3 * length_s)
        pluto.tell("plug")
    else:
        pluto.tell(f"stall {length_s}")
        time.sleep(length_s)
    passed_s, before = time.monotonic(), daemon.client.status()
    until(lambda: daemon.client.status().samples_out > before.samples_out + 2e6)
    return time.monotonic() - passed_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=1)
    args, targets = parser.parse_args(), Targets()
    rng, done, memory, latencies_ms, recoveries_s = random.Random(args.seed), Counter(), [], [], {}
    unseen, errors = Counter(), []
    with PlutoProcess() as pluto, Daemon("--radio", pluto.uri, "--model", "E", "--snr", 20) as daemon:
        start_s, first = time.monotonic(), daemon.client.status()
        with daemon.client.tap("tx") as tap, repeating(lambda: next(tap)):
            while time.monotonic() < start_s + args.seconds:
                fault, board = rng.choices(*zip(*FAULTS.items(), strict=True))[0], pluto.stats()
                lost = daemon.client.status().lost_samples
                recoveries_s[fault] = max(recoveries_s.get(fault, 0), inject(fault, daemon, pluto, rng))
                if fault == "crash":  # no worker process was running to count these
                    unseen.update({name: pluto.stats()[name] - board[name] for name in ("overflows", "underflows")})
                done[fault] += 1
                daemon.client.set(model=rng.choice("ABCDE"))
                time.sleep(rng.uniform(2, 4))
                if "stall" in fault:
                    gaps = pluto.stats()["tx_gap_samples"] - board["tx_gap_samples"]
                    errors.append(abs(daemon.client.status().lost_samples - lost - gaps))
                memory.append(resident_mb(daemon, pluto))
                latencies_ms.append(daemon.wait(lambda status: status.latency_ms).latency_ms)
        status, board, elapsed_s = daemon.client.status(), pluto.stats(), time.monotonic() - start_s

    print(f"{dict(done)}; slowest recovery, in s: { {name: round(s, 2) for name, s in recoveries_s.items()} }")
    for what, ours, theirs in (
        ("overruns, and the board's overflows", status.overruns, board["overflows"] - unseen["overflows"]),
        ("underruns, and the board's underflows", status.underruns, board["underflows"] - unseen["underflows"]),
        ("reconnects, and unplugs", status.reconnects, done["unplug"]),
        ("restarts, and crashes", status.restarts, done["crash"]),
    ):
        targets.judge(what, (ours, theirs), ours == theirs)
    blocks = max(errors) / status.block_size
    targets.judge("each stall's lost_samples matches the board to a block", f"within {blocks:.2f}", blocks <= 1)
    accounted = (status.samples_out + status.lost_samples - first.samples_out) / (elapsed_s * 20e6)
    targets.judge(
        "samples sent or counted lost, over those of the clock", f"{accounted:.4f}", abs(accounted - 1) < 1e-3
    )
    targets.judge(
        "streaming within 5 s of each fault's end",
        f"{max(recoveries_s.values()):.1f} s",
        max(recoveries_s.values()) < 5,
    )
    block_ms = status.block_size / 20e3
    set_ms = status.buffers * block_ms
    spread = (round(min(latencies_ms), 1), round(max(latencies_ms), 1))
    targets.judge(
        "latency within a block of its set value after every fault",
        spread,
        all(abs(ms - set_ms) < block_ms for ms in spread),
    )
    for name in memory[0]:
        fifths = [float(np.median(part)) for part in np.array_split([each[name] for each in memory], 5)]
        targets.judge(f"{name}: MB in each fifth of the run, flat within 5%", fifths, fifths[-1] < 1.05 * fifths[1])
    targets.finish()


if __name__ == "__main__":
    main()
