"""`fadeline serve`: its flags, and what it prints."""

import logging
import select
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

from api.cli import options as o
from api.cli.effects import Run, without_effect
from api.cli.output import log_daemon_to, printable, status_line, warn
from api.setup.config import Config, is_zmq

if TYPE_CHECKING:
    from api.daemon.daemon import Daemon

_REDRAW_EVERY_S = 0.5
_LOG_EVERY_S = 60.0
_Level = Literal["debug", "info", "warning", "error"]


class _Display:
    """On a terminal, the status is one line under the log, and is redrawn. Elsewhere it is logged once a minute."""

    def __init__(self, out: TextIO) -> None:
        self._out, self._live = out, out.isatty()
        self._due_s, self._dropped = time.monotonic() + _REDRAW_EVERY_S, 0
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
        warn(*daemon.input_notes)

    def tick(self, daemon: "Daemon") -> None:
        if (now_s := time.monotonic()) < self._due_s:
            return
        self._due_s, text = now_s + (_REDRAW_EVERY_S if self._live else _LOG_EVERY_S), status_line(daemon.status())
        if self._live:
            self._write(f"\r\x1b[K{text[: shutil.get_terminal_size().columns - 1]}")
        else:
            logging.getLogger("fadeline.daemon.status").info(text)

    def line(self, text: str) -> None:
        gap = f"({self._dropped} lines were dropped, because the output was not read)\n" if self._dropped else ""
        is_written = self._write(("\r\x1b[K" if self._live else "") + gap + printable(text) + "\n")
        self._dropped = 0 if is_written else self._dropped + 1

    def finish(self) -> None:
        self._write("\n" if self._live else "")

    def _write(self, text: str) -> bool:
        """It never waits for a full pipe, because this thread also handles the signal that mutes the radio."""
        with suppress(OSError, UnicodeError):  # a closed terminal or pipe is no reason to stop the stream
            if select.select([], [self._out], [], 0)[1]:
                self._out.write(text)
                self._out.flush()
                return True
        return False


@o.settings("radio", "mode", "source", "sink", *o.CHANNEL, *o.OPTIONS, repeatable=("source", "sink"))
def serve(
    config: Annotated[Path | None, o.flag("--config", "FILE", "TOML; flags and FADELINE_* override it.")] = None,
    log_level: Annotated[_Level, o.flag("--log-level", "", "What to log. Default: info.")] = "info",
    *,
    flags: o.Flags,
) -> None:
    """Run the fader, with REST control, a dashboard and ZMQ taps."""
    from api.serve import serve as run

    for side in ("source", "sink"):
        if (names := flags.pop(side, ())) and all(map(is_zmq, names)):
            flags[side] = names
        elif names:
            flags[side] = names[-1]
            if len(names) > 1:
                warn(f"--{side} is given {len(names)} times; only the last has an effect, unless all are zmq:…")
    settings = Config.load(config, flags)
    given = {name: o.OPTIONS[name].flag if name in flags else name for name in settings.model_fields_set}
    warn(*without_effect("serve", Run(settings, {}), given))
    display = _Display(sys.stderr if settings.sink == "-" else sys.stdout)
    log_daemon_to(display.line, log_level)
    try:
        run(settings, display.ready, display.tick)
    finally:
        display.finish()
