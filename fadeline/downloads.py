"""Copies the files of a daemon's recording into a folder: all of them, or none."""

import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from emulator.base.atomic import PendingFile, writing_to
from emulator.base.errors import ConflictError, FadelineError
from fadeline.replies import Recording

OnProgress = Callable[[float, float], None]
_ENDINGS = ("input.sigmf-data", "output.sigmf-data", "output.sigmf-meta", "input.sigmf-meta")
"""The input's metadata is last, because that file marks a finished recording."""


def save_recording(
    recording: Recording, folder: Path, chunks_of: Callable[[str], Iterable[bytes]], on_progress: OnProgress | None
) -> Recording:
    """Returns the recording with the paths of its copy."""
    name, paths = recording.name, [folder.absolute() / f"{recording.name}.{ending}" for ending in _ENDINGS]
    if recording.state == "recording":
        raise ConflictError(f"{name} is being recorded; wait for it, or stop it")
    if missing := [path.name for path in paths if path.name not in recording.files]:
        cause = "it was removed, or the daemon's release is too old" if recording.samples else recording.detail
        raise FadelineError(f"the daemon does not offer {missing[0]}: {cause}")
    _check_free(paths)
    done, total = 0, sum(recording.files[path.name] for path in paths)
    with ExitStack() as stack, writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if total > (free := shutil.disk_usage(folder).free):
            raise FadelineError(f"{name} needs {total / 1e6:.0f} MB, and {folder} has {free / 1e6:.0f} MB free")
        copies = []
        for path in paths:
            copies.append(copy := PendingFile(path))
            stack.callback(copy.discard)
            for chunk in chunks_of(path.name):
                copy.write(chunk)
                done += len(chunk)
                if on_progress:
                    on_progress(done, total)
            if copy.file.tell() != recording.files[path.name]:
                raise FadelineError(f"{path.name} changed or was cut off during the download; try again")
            copy.sync()
        _check_free(paths)
        for copy in copies:
            copy.commit()
    return replace(recording, input=str(paths[-1]), output=str(paths[-2]))


def _check_free(paths: list[Path]) -> None:
    if taken := next((path for path in paths if os.path.lexists(path)), None):
        raise ConflictError(f"{taken} exists; delete it, or choose another folder. The daemon still has the recording")
