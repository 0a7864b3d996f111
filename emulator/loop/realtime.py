"""Asks the operating system to keep this process on time, and says what it refused."""

import ctypes
import gc
import os
import resource
import sys

LOOP_PRIORITY = 20
_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_M_ARENA_MAX = -8


def use_fifo_scheduling(priority: int = LOOP_PRIORITY) -> bool:
    """For the calling thread, and those it starts from now on."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except (OSError, AttributeError):
        return False
    return True


def lock_memory() -> bool:
    """Pages are locked as they are first used, so the parts of libraries that never run take no memory."""
    # Under a finite limit, locking future pages would turn a later allocation into a failure.
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY or os.geteuid() == 0
    flags = _MCL_CURRENT | _MCL_ONFAULT | (_MCL_FUTURE if unlimited else 0)
    return bool(sys.platform == "linux" and ctypes.CDLL(None).mlockall(flags) == 0)


def settle_interpreter() -> None:
    """Put what start-up made beyond the garbage collector's reach, and make threads hand over the GIL promptly."""
    gc.collect()
    gc.freeze()
    sys.setswitchinterval(2e-4)
    # Each run has new threads; with an arena for each, glibc would keep their freed buffers many times over.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


def go_realtime() -> list[str]:
    """Do all that is permitted; return a note on each thing that is not."""
    notes = []
    if not use_fifo_scheduling():
        notes.append(f"no real-time scheduling: allow it with an rtprio limit of {LOOP_PRIORITY} or more")
    if not lock_memory():
        notes.append("memory is not locked: allow it with an unlimited memlock limit")
    return notes
