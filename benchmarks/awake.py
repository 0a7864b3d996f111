"""Runs a command while no processor can go idle, like the kernel option idle=poll.

    python -m benchmarks.awake python -m benchmarks.latency

On a shared host, an idle virtual processor can take milliseconds to wake up. The busy loops run at idle priority, so
they take no time from the command.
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
