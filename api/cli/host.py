"""Starts a virtual board, so that `bench` and `doctor` can test this host with a radio's transfers included."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from api.setup.config import Config
from emulator.base.errors import FadelineError
from hw import radios
from hw.protocols import Radio

NOISY = {"snr_db": 20.0, "signal_dbfs": -15.0}
"""Channel settings for a trial. The level is given, or a silent input would get no noise."""


def virtual_driver() -> type[Radio]:
    return radios.driver("ip:127.0.0.1")


@contextmanager
def trial_radio(config: Config) -> Iterator[tuple[str, str]]:
    """The URI of a virtual board in a process of its own; or `sim`, and the reason why no board can be used."""
    if reason := _why_no_board(config):
        yield "sim", reason
        return
    arguments = [
        sys.executable,
        "-P",
        "-c",
        f"from api.cli.host import serve_board; serve_board({config.layout.widest})",
    ]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as board:
        try:
            assert board.stdout
            if not (words := board.stdout.readline().split()):
                raise FadelineError("the virtual board did not start")
            yield words[-1], ""
        finally:
            board.kill()


def _why_no_board(config: Config) -> str:
    driver = virtual_driver()
    if config.layout.widest > driver.max_channels:
        return f"no board has {config.layout.widest} channels"
    if not driver.sample_rates_hz[0] <= config.sample_rate_hz <= driver.sample_rates_hz[1]:
        return "no board has this sample rate"
    try:
        driver.load_library()
    except FadelineError:
        return "the board's library cannot be loaded"
    return ""


def serve_board(channels: int) -> None:
    """`fadeline virtual-pluto`, until the parent process ends."""
    from api.cli.main import main

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # the parent never writes to this pipe, so the read returns when it is closed
        os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    sys.argv[1:] = "virtual-pluto", "--port", "0", "--channels", str(channels)
    main()
