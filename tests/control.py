"""A bare control for tests that run the board's buffers to their very end, where any pause of the host shows."""

import functools
import threading
import time
from contextlib import contextmanager

_TRIES = 3
_TICK_S = 0.005


@contextmanager
def pauses():
    """How late each wake-up was, of a thread that does nothing else."""
    late_s, done = [0.0], threading.Event()

    def watch():
        before_s = time.monotonic()
        while not done.wait(_TICK_S):
            now_s = time.monotonic()
            late_s.append(now_s - before_s - _TICK_S)
            before_s = now_s

    (thread := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield late_s
    finally:
        done.set()
        thread.join()


def again_after_a_pause(longest_s):
    """A failure stands unless the control, too, was held up for longer than this. The last one stands anyway."""

    def decorate(test):
        @functools.wraps(test)
        def run(**fixtures):
            for _ in range(_TRIES - 1):
                with pauses() as late_s:
                    try:
                        return test(**fixtures)
                    except AssertionError:
                        if max(late_s) <= longest_s:
                            raise
            return test(**fixtures)

        return run

    return decorate
