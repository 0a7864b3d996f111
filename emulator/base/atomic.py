"""Atomic writing: a file appears complete or not at all."""

import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.inputs import check_not_an_input, is_same_file


@contextmanager
def writing_to(path: object) -> Iterator[None]:
    """Convert an OSError into a message that names the file."""
    try:
        yield
    except OSError as error:
        raise FadelineError(f"cannot write {path}: {error.strerror or error}") from None


def write_all(file: IO[bytes], data: bytes | memoryview) -> None:
    """Repeat the write, because an unbuffered file may accept only a part of the data."""
    rest = memoryview(data)
    while len(rest):
        rest = rest[file.write(rest) :]


class PendingFile:
    """A file that is written under a hidden name beside `path`. `commit` renames it to `path`.

    A pipe, a device or an open `stream` is written directly.
    """

    def __init__(self, path: Path, stream: IO[bytes] | None = None) -> None:
        self._hidden: Path | None = None
        if not stream:
            check_not_an_input(path)
        with writing_to(path):
            if stream or (path.exists() and not path.is_file()):
                self.file: IO[bytes] = stream or path.open("wb", 0)
            else:
                self._target = path.resolve()
                self._hidden = self._target.with_name(f".{self._target.name[:100]}.{secrets.token_hex(4)}.part")
                self.file = self._hidden.open("x+b", 0)

    def write(self, data: bytes | memoryview) -> None:
        """The file is unbuffered, so an error is raised at once."""
        write_all(self.file, data)

    def cut(self, size: int) -> None:
        if self._hidden:
            self.file.seek(self.file.truncate(size))

    def sync(self) -> None:
        """A full disk raises its error here, before the old file is replaced."""
        if self._hidden:
            os.fsync(self.file.fileno())

    def commit(self) -> None:
        self.sync()
        self.file.close()
        if self._hidden:
            with suppress(FileNotFoundError):
                shutil.copymode(self._target, self._hidden)
            self._hidden.replace(self._target)

    def discard(self) -> None:
        """Does nothing after `commit`."""
        with suppress(OSError):
            self.file.close()
        if self._hidden:
            self._hidden.unlink(missing_ok=True)


def check_writable(*outputs: Path | None) -> None:
    """Call this before long work, to find a bad path early. A pipe is not opened: closing it would end its reader."""
    paths = [path for path in outputs if path]
    for first, second in itertools.combinations(paths, 2):
        if is_same_file(first, second):
            raise InvalidValueError(f"{second} is named for two outputs; give each output its own name")
    for path in paths:
        with writing_to(path):
            if not path.is_fifo():
                PendingFile(path).discard()


def write_whole(path: Path, data: bytes) -> None:
    pending = PendingFile(path)
    try:
        with writing_to(path):
            pending.write(data)
            pending.commit()
    finally:
        pending.discard()
