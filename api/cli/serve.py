"""`fadeline serve`: its flags, and what it prints."""

import math
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from api.cli import options as o
from api.cli.output import printable, status_line, warn
from api.setup.config import Config

if TYPE_CHECKING:
    from api.daemon.daemon import Daemon

_REDRAW_EVERY_S = 0.5
_LOG_EVERY_S = 60.0


class _Display:
    """On a terminal, one line that is rewritten; in a log, a line a minute and at each change of state."""

    def __init__(self, out: TextIO) -> None:
        self._out, self._live = out, out.isatty()
        self._looked_s, self._logged_s = time.monotonic(), -math.inf
        self._condition = ("running", "")
        self._write("Starting; the first run compiles the engine, which takes a few seconds" if self._live else "")

    def ready(self, daemon: "Daemon", url: str) -> None:
        status, config = daemon.status(), daemon.config
        taps = f"tcp://{config.zmq_host}:{status.zmq_port}"
        self.line(f"Dashboard  {url}/")
        self.line(f"REST       {url}/docs")
        self.line(f"ZMQ taps   {taps} (bare input :{status.zmq_port + 1}, bare output :{status.zmq_port + 2})")
        self.line(
            f"Radio      {daemon.report.radio_uri}, {status.mode}, {status.sample_rate_hz / 1e6:g} MS/s, "
            f"{status.engine} engine, {status.buffers} blocks of {status.block_size}"
        )
        for note in status.notes:
            warn(note) if note in daemon.input_notes else self.line(f"Note       {note}")

    def tick(self, daemon: "Daemon") -> None:
        if (now_s := time.monotonic()) - self._looked_s < _REDRAW_EVERY_S:
            return
        self._looked_s, status = now_s, daemon.status()
        if (status.state, status.detail) != self._condition:
            self._condition = (status.state, status.detail)
            self.line(f"{status.state}: {status.detail or 'all is well'}")
        if self._live:
            self._write(f"\r\x1b[K{status_line(status)[: shutil.get_terminal_size().columns - 1]}")
        elif now_s - self._logged_s >= _LOG_EVERY_S:
            self._logged_s = now_s
            self.line(status_line(status))

    def line(self, text: str) -> None:
        self._write(("\r\x1b[K" if self._live else "") + printable(text) + "\n")

    def finish(self) -> None:
        self._write("\n" if self._live else "")

    def _write(self, text: str) -> None:
        with suppress(OSError, UnicodeError):  # a closed terminal or pipe is no reason to stop the stream
            self._out.write(text)
            self._out.flush()


@o.settings("radio", "mode", "source", "sink", *o.CHANNEL, *o.OPTIONS)
def serve(
    config: Annotated[Path | None, o.flag("--config", "FILE", "TOML; flags and FADELINE_* override it.")] = None,
    *,
    flags: o.Flags,
) -> None:
    """Run the fader, with REST control, a dashboard and ZMQ taps."""
    from api.serve import serve as run

    settings = Config.load(config, flags)
    display = _Display(sys.stderr if settings.sink == "-" else sys.stdout)
    try:
        run(settings, display.ready, display.tick, display.line)
    finally:
        display.finish()
