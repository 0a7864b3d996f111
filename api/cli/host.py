"""Judges this host by the whole loop: libiio, the conversions and the channel, against a virtual board."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from api.setup.config import Config
from emulator.base.errors import FadelineError
from hw.ad936x.facts import MOST_BOARD_CHANNELS, SAMPLE_RATES_HZ

if TYPE_CHECKING:
    from api.daemon.trial import Result

_COMFORTABLE = 0.7
"""Of real time, for the busiest thread. The rest is what catches up after a stall."""


def verdict(result: "Result") -> str:
    """Whether the host sustains the stream."""
    return "no" if result.problem or result.busiest > 1 else "barely" if result.busiest > _COMFORTABLE else "yes"


def why_no_board(config: Config) -> str:
    """Empty if a virtual board can stand in for the radio."""
    from hw.ad936x.connection import load_libiio

    if config.layout.widest > MOST_BOARD_CHANNELS:
        return f"no board has {config.layout.widest} channels"
    if not SAMPLE_RATES_HZ[0] <= config.sample_rate_hz <= SAMPLE_RATES_HZ[1]:
        return "no board has this sample rate"
    try:
        load_libiio()
    except FadelineError:
        return "libiio cannot be loaded"
    return ""


@contextmanager
def virtual_board(channels: int) -> Iterator[str]:
    """Its URI. It has a process of its own, on loopback, and shares the host's cores with the loop."""
    program = f"from api.cli.host import serve_board; serve_board({channels}, {os.getpid()})"
    arguments = [sys.executable, "-P", "-c", program]
    with subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as board:
        try:
            assert board.stdout
            if not (words := board.stdout.readline().split()):
                raise FadelineError("the virtual board did not start")
            yield words[-1]
        finally:
            board.kill()


def serve_board(channels: int, parent_pid: int) -> None:
    """`fadeline virtual-pluto`, for as long as that process lives."""
    from api.cli.main import main

    def end_with_the_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    sys.argv[1:] = "virtual-pluto", "--port", "0", "--channels", str(channels)
    main()
