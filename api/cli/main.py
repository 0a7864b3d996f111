"""The entry point. Exit status: 0, 1 for a failure, 2 for wrong usage."""

import atexit
import gc
import io
import os
import signal
import sys
from contextlib import suppress
from functools import partial
from importlib import metadata
from typing import Annotated

import typer

from api.cli import bench, control, doctor, files, models, serve, sweep, verify, virtual_pluto
from api.cli.checked import CheckedCommand
from api.cli.output import log
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.inputs import guarding_inputs

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
_command = partial(app.command, cls=CheckedCommand)
_command()(serve.serve)
_command()(control.status)
_command("set")(control.set_settings)
_command()(control.scenario)
_command()(control.record)
_command()(files.apply)
_command()(files.replay)
_command()(sweep.sweep)
_command()(files.generate)
_command()(files.decode)
_command()(models.models)
_command()(verify.verify)
_command()(doctor.doctor)
_command()(bench.bench)
_command()(virtual_pluto.virtual_pluto)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fadeline {metadata.version('fadeline')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """A hardware-in-the-loop fading emulator."""


def main() -> None:
    atexit.register(gc.freeze)  # a last collection of all that was imported takes a fifth of a short command
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every locale has µ and −
    for each in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(each) != signal.SIG_IGN:  # as under nohup
            signal.signal(each, lambda number, _: sys.exit(128 + number))  # so that clean-up code runs
    try:
        try:
            with guarding_inputs():
                app(prog_name="fadeline")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except FadelineError as error:
        log.error(str(error))
        sys.exit(2 if isinstance(error, InvalidValueError) else 1)
    except OSError as error:  # files have messages of their own, so this is nearly always stdout
        if not isinstance(error, BrokenPipeError):
            log.error(f"{error.filename or 'cannot go on'}: {error.strerror or error}")
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try to flush it again
        sys.exit(1)
