"""Prevents a command from overwriting a file that it reads, even through a link or another name.

Every reader calls `note_input`, and every writer `check_not_an_input`. Both do nothing outside `guarding_inputs`.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from emulator.base.errors import InvalidValueError

_INPUTS: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def guarding_inputs(inherits: bool = True) -> Iterator[None]:
    """Track the inputs of one command, in this thread, until the context ends."""
    token = _INPUTS.set(list(_INPUTS.get() or ()) if inherits else [])
    try:
        yield
    finally:
        _INPUTS.reset(token)


def note_input(path: Path) -> None:
    if (inputs := _INPUTS.get()) is not None and path not in inputs:
        inputs.append(path)


def is_same_file(first: Path, second: Path) -> bool:
    """Also works for files that do not exist yet. For pipes and devices it is False."""
    with suppress(OSError, ValueError):
        return first.samefile(second) and first.is_file()
    return os.path.realpath(first) == os.path.realpath(second)


def check_not_an_input(path: Path) -> None:
    if read := next((each for each in _INPUTS.get() or () if is_same_file(path, each)), None):
        raise InvalidValueError(f"the output, {path}, is the same file as the input {read}; give it another name")
