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
    """Applies to the calling thread, and to those that it starts from now on."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except (OSError, AttributeError):
        return False
    return True


class LowerPriority:
    """Lowers a thread's real-time priority by one inside the context, so that other threads can preempt it.

    Threads of equal priority never preempt each other. A write to a radio wakes up several times, and could wait for a
    whole block of the channel each time. Samples would then be lost while processor time is free. Pass a block to the
    next thread only outside the context, or that thread preempts this one and then waits for the GIL.
    """

    def __init__(self) -> None:
        is_fifo = hasattr(os, "sched_getscheduler") and os.sched_getscheduler(0) == os.SCHED_FIFO
        self._priority = os.sched_getparam(0).sched_priority if is_fifo else 0

    def __enter__(self) -> None:
        if self._priority > 1:
            use_fifo_scheduling(self._priority - 1)

    def __exit__(self, *_: object) -> None:
        if self._priority > 1:
            use_fifo_scheduling(self._priority)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lock_memory() -> bool:
    """Pages are locked as they are first used, so the parts of libraries that never run take no memory."""
    # Under a finite limit, locking future pages would turn a later allocation into a failure.
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY or os.geteuid() == 0
    flags = _MCL_CURRENT | _MCL_ONFAULT | (_MCL_FUTURE if unlimited else 0)
    return bool(sys.platform == "linux" and ctypes.CDLL(None).mlockall(flags) == 0)


def settle_interpreter() -> None:
    """Exclude the objects of the start-up from garbage collection, and make threads pass on the GIL promptly."""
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
