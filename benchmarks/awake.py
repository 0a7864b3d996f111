"""Runs a command while every processor is kept from going idle, as the kernel's idle=poll would.

    python -m benchmarks.awake python -m benchmarks.latency

A virtual processor that goes idle must queue for its host again at each wake-up, which on a shared host takes
milliseconds. The spinners run at idle priority, so they take no time from the command.
"""

import os
import subprocess
import sys
from multiprocessing import Process


def spin(cpu: int, parent: int) -> None:
    os.sched_setaffinity(0, {cpu})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    while os.getppid() == parent:
        pass


if __name__ == "__main__":
    for cpu in os.sched_getaffinity(0):
        Process(target=spin, args=(cpu, os.getpid()), daemon=True).start()
    sys.exit(subprocess.run(sys.argv[1:]).returncode)
