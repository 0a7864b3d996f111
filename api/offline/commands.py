"""A user's shell commands as a sweep's receiver or counters. They come from the command line, and from nowhere else."""

import json
import os
import re
import shlex
import signal
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from emulator.base.arrays import Samples
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.schema import shown
from hw.files import formats
from hw.files.streams import Description

_SLOT = re.compile(r"""'\{}'|"\{}"|\{}""")
_UNCLEAR = re.compile(r"(?i)\b\d{1,3},\d{3}\b|\d good \d{1,19} .{0,99}[a-z]\W{0,9}$")
"""1,100 may be one number or two; and in `12 good 238 bad` each number stands before its word."""
_MOST_CLIPPED = 1e-4
"""Of the samples. More would add errors of their own."""


@dataclass(frozen=True)
class CountersCommand:
    command: str
    timeout_s: float

    def __call__(self) -> int | tuple[int, int]:
        found = _counts_from(self.command, self.timeout_s)
        return (found["sent"], found["good"]) if "sent" in found else found["good"]

    def __str__(self) -> str:
        return self.command


@dataclass(frozen=True)
class ReceiverCommand:
    """`{}` stands for a file of faded samples, whose name ends in `extension`."""

    command: str
    timeout_s: float
    extension: str
    sample_format: str | None
    full_scale: float | None
    sample_rate_hz: float

    def __post_init__(self) -> None:
        if not _SLOT.search(self.command):
            raise InvalidValueError("--receiver: must have {} where the file of faded samples goes")

    def __call__(self, y: Samples) -> int:
        with tempfile.TemporaryDirectory(prefix="fadeline-") as folder:
            path = str(Path(folder) / f"faded{self.extension}")
            with formats.open_writer(
                path, Description(self.sample_rate_hz), self.sample_format, self.full_scale
            ) as writer:
                writer.write(y)
                writer.finish()
            if writer.clipped > _MOST_CLIPPED * len(y):
                raise FadelineError(f"{writer.clipped} of {len(y)} faded samples were clipped; give --gain -12")
            return _counts_from(_SLOT.sub(lambda _: shlex.quote(path), self.command), self.timeout_s)["good"]

    def __str__(self) -> str:
        return self.command


def _counts_from(command: str, timeout_s: float) -> dict[str, int]:
    with subprocess.Popen(
        command, shell=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, process_group=0
    ) as process:
        try:
            out, errors = (data.decode(errors="replace").strip() for data in process.communicate(timeout=timeout_s))
        except BaseException as error:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            if isinstance(error, subprocess.TimeoutExpired):
                raise FadelineError(f"{shown(command)} did not end within {timeout_s:g} s; see --timeout") from None
            raise
    if process.returncode and (process.returncode, out, errors) != (1, "0", ""):  # which is how grep -c counts nothing
        raise FadelineError(f"{shown(command)} exited with status {process.returncode}: {errors[-300:]}")
    if missing := re.search(r"(?m)^(/bin/)?sh: .{0,200}not found$", errors):  # a pipe hides its status
        raise FadelineError(f"{shown(command)} did not run: {missing[0]}")
    if "good" not in (found := parse_counts(out)):
        raise FadelineError(
            f"{shown(command)} must end by printing GOOD, or SENT GOOD, or JSON with `good`; not {shown(out[-200:])}"
        )
    return found


def parse_counts(text: str) -> dict[str, int]:
    """From all of it as JSON, or else from its last line."""
    last = text.rpartition("\n")[2].strip()
    for candidate in (text, last):
        with suppress(ValueError, RecursionError):
            if isinstance(document := json.loads(candidate), dict):
                return {name: document[name] for name in ("sent", "good") if type(document.get(name)) is int}
    if _UNCLEAR.search(last):
        return {}
    if match := re.fullmatch(r"(?:(?P<sent>\d{1,19})[\s,;]++)?(?P<good>\d{1,19})", last):
        return {name: int(value) for name, value in match.groupdict().items() if value}
    named = re.findall(r"(?i)\b(sent|good)\b[ :=]{1,3}(\d{1,19})(?![.\d%])", last)
    return {name.lower(): int(value) for name, value in named}
