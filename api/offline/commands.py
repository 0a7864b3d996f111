"""Runs a user's shell command as a sweep's receiver or counters. Commands come only from the command line."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from emulator.base.arrays import Samples
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.schema import shown
from fadeline.sweeps.points import MOST_CLIPPED
from hw.files import formats
from hw.files.streams import Description

_SLOT = re.compile(r"""'\{}'|"\{}"|\{}""")
_UNCLEAR = re.compile(
    r"(?i)\b\d{1,3},\d{3}\b|^\d{1,19} good \d|\d good \d{1,19} .{0,99}[a-z]\W{0,9}$"
    r"|(?:\b(?:no|not|non|never|un)|n't)[\s-]{1,9}(?:good|sent)\b"
)
"""Ambiguous output: `1,100` (one number or two), `12 good 238 bad` (number before word), and `not good`."""
_WATCH = "trap 'echo \"${PIPESTATUS[*]}\" >&FD' EXIT; " + "".join(
    f'{name}() {{ command {name} "$@"; local s=$?; [ $s = 1 ] && echo none >&FD; return $s; }}; '
    for name in ("grep", "egrep", "fgrep", "rg")
)
"""Makes bash log each grep that finds nothing, and the exit status of each command in the last pipeline."""
_CUT_OFF = 128 + signal.SIGPIPE


@dataclass(frozen=True)
class CountersCommand:
    command: str
    timeout_s: float

    def __call__(self) -> int | tuple[int, int]:
        found = _counts_from(self.command, self.timeout_s, True)
        return (found["sent"], found["good"]) if "sent" in found else found["good"]

    def __str__(self) -> str:
        return self.command


@dataclass(frozen=True)
class ReceiverCommand:
    """`{}` in the command is replaced by a file of faded samples, whose name ends in `extension`."""

    command: str
    timeout_s: float = field(repr=False)
    extension: str
    sample_format: str | None
    full_scale: float | None
    sample_rate_hz: float

    def __post_init__(self) -> None:
        if not _SLOT.search(self.command):
            raise InvalidValueError("--receiver: must have {} where the file of faded samples goes")

    def __call__(self, y: Samples) -> int:
        with _folder_with_a_plain_name() as folder:
            path = str(Path(folder) / f"faded{self.extension}")
            with formats.open_writer(
                path, Description(self.sample_rate_hz), self.sample_format, self.full_scale
            ) as writer:
                writer.write(y)
                writer.finish()
            if writer.clipped > MOST_CLIPPED * len(y):
                raise FadelineError(f"{writer.clipped} of {len(y)} faded samples were clipped; give --gain -12")
            return _counts_from(_SLOT.sub(lambda _: shlex.quote(path), self.command), self.timeout_s, False)["good"]

    def __str__(self) -> str:
        return self.command


@contextmanager
def _folder_with_a_plain_name() -> Iterator[str]:
    """A temporary folder whose name needs no quoting, because the user may have put `{}` inside quotes."""
    with tempfile.TemporaryDirectory(prefix="fadeline-") as folder:
        if shlex.quote(folder) == folder:
            yield folder
            return
        with tempfile.TemporaryDirectory(prefix="fadeline-", dir="/tmp") as plain:
            os.symlink(folder, link := os.path.join(plain, "link"))
            yield link


def _run(command: str, timeout_s: float) -> tuple[int, str, str]:
    """Return the exit status (0 if nothing failed), the standard output and the standard error."""
    with tempfile.TemporaryFile("a+") as log:
        watch = _WATCH.replace("FD", str(log.fileno()))
        shell = [bash, "-c", watch + command] if (bash := shutil.which("bash")) else ["sh", "-c", command]
        pipe, fds = subprocess.PIPE, [log.fileno()]
        with subprocess.Popen(
            shell, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, pass_fds=fds, process_group=0
        ) as process:
            try:
                out, errors = (data.decode(errors="replace").strip() for data in process.communicate(timeout=timeout_s))
            except BaseException as error:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                if isinstance(error, subprocess.TimeoutExpired):
                    raise FadelineError(f"{shown(command)} did not end within {timeout_s:g} s; see --timeout") from None
                raise
        log.seek(0)
        return _failure(process.returncode, log.read().split(), out, errors), out, errors


def _failure(last: int, log: list[str], out: str, errors: str) -> int:
    """A decoder that fails early in a pipeline must not look like packet loss. A grep with no match is no failure."""
    earlier = [int(word) for word in log if word.isdigit()][:-1] if "broken pipe" not in errors.lower() else []
    failures = [status for status in (*earlier, last) if status not in (0, _CUT_OFF)]
    excused = log.count("none") or (last, out, errors) == (1, "0", "")  # as from grep -c behind ssh
    return 0 if set(failures) <= {1} and len(failures) <= excused else max(failures)


def _counts_from(command: str, timeout_s: float, takes_pair: bool) -> dict[str, int]:
    status, out, errors = _run(command, timeout_s)
    if status:
        raise FadelineError(f"{shown(command)} exited with status {status}: {errors[-300:]}")
    if missing := re.search(r"(?m)^\S{0,99}sh: .{0,200}not found$", errors):  # a later command hides its status
        raise FadelineError(f"{shown(command)} did not run: {missing[0]}")
    if "good" not in (found := parse_counts(out, takes_pair)):
        forms = "GOOD, or SENT GOOD, or JSON with `good`" if takes_pair else "GOOD, or JSON with `good`"
        raise FadelineError(f"{shown(command)} must end by printing {forms}; not {shown(out[-200:])}")
    return found


def parse_counts(text: str, takes_pair: bool = True) -> dict[str, int]:
    """Parse the whole text as JSON. If that fails, parse only its last line."""
    last = text.rpartition("\n")[2].strip()
    for candidate in (text, last):
        with suppress(ValueError, RecursionError):
            if isinstance(document := json.loads(candidate), dict):
                return {name: document[name] for name in ("sent", "good") if type(document.get(name)) is int}
    if _UNCLEAR.search(last):
        return {}
    if match := re.fullmatch(r"(?:(?P<sent>\d{1,19})[\s,;]++)?(?P<good>\d{1,19})", last):
        counts = {name: int(value) for name, value in match.groupdict().items() if value}
        return counts if takes_pair or len(counts) == 1 else {}
    named = re.findall(r"(?i)\b(sent|good)\b[ :=]{1,3}(\d{1,19})(?![.\w%]|,\d| ?%)", last)
    counts = {name.lower(): int(value) for name, value in named}
    return counts if len(counts) == len(named) else {}
