"""Finds models by name: the built-in ones, and those saved in a folder. Names ignore case.

Several daemons may share the folder, so it is scanned for each use, and locked for each change.
"""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from emulator.base.atomic import write_whole, writing_to
from emulator.base.errors import ConflictError, FadelineError, InvalidValueError, NotFoundError
from emulator.base.limits import MOTION
from emulator.base.schema import shown
from emulator.models.builtin import FAMILIES, RESERVED, behind_alias, builtin, is_stock
from emulator.models.files import is_table, names_a_file, read_model, render_model
from emulator.models.model import Model, ModelName, check_name

MAX_SAVED_MODELS = 256
_NAMES_IN_A_MESSAGE = 30


@dataclass(frozen=True)
class _File:
    stamp: tuple[int, ...]
    content: Model | str
    """The model, or the reason why the file cannot be read."""


class Library:
    def __init__(self, folder: Path | None = None) -> None:
        self.notes: list[str] = []
        """Notes on how the loaded tables were interpreted."""
        self._folder = folder
        self._problems: dict[Path, str] = {}
        self._files: dict[Path, _File] = {}
        self._loaded: dict[str, Model] = {}
        self._lock = threading.Lock()
        self._saved()

    @property
    def damaged(self) -> list[str]:
        """One message for each saved file that cannot be read. Such files are left unchanged."""
        return list(self._problems.values())

    def all(self) -> list[Model]:
        own = self._own()
        return [model for key in FAMILIES if key not in own and (model := builtin(key))] + list(own.values())

    def is_builtin(self, name: str) -> bool:
        return name.lower() in RESERVED or (name.lower() in FAMILIES and name.lower() not in self._own())

    def family(self, model: Model) -> str:
        return FAMILIES[model.name.lower()] if is_stock(model) else "Yours"

    def get(self, name: str) -> Model:
        """Look up a name. It is never used as a path, so it may come from the network."""
        key = name.lower()
        own = {} if key in RESERVED else self._own()
        if model := own.get(key):
            return model
        if model := builtin(name):
            for path, problem in self._problems.items():
                if path.stem.lower() == key and key not in RESERVED:
                    raise InvalidValueError(f"model: {problem}. Correct or remove that file")
            return model
        if alias := behind_alias(name):
            return alias[0]
        names = [model.name for model in self.all() if model.name.lower() in RESERVED or model.name.lower() in own]
        raise NotFoundError(
            f"model: must be one of {', '.join(names[:_NAMES_IN_A_MESSAGE])}, or another that `fadeline models` lists; "
            f"not {shown(name)}"
        )

    def load(self, model: str | PathLike[str] | Model) -> Model:
        """Load a model by name or from a file. A file's model is then available by name too, but is not saved."""
        if isinstance(model, Model | ModelName):
            return model if isinstance(model, Model) else model.model
        text = os.fspath(model) if isinstance(model, PathLike) else str(model)
        looks_like_a_file = names_a_file(text) or isinstance(model, PathLike)
        if looks_like_a_file and (os.path.exists(text) or text.lower() not in self._own()):
            found = read_model(Path(text))
            if found.name.lower() in RESERVED:
                found = found.model_copy(update={"name": f"{found.name}.file"})
            self._loaded[found.name.lower()] = found
            if found.description and is_table(Path(text)):
                self.notes.append(f"{text}: {found.description}")
            return found
        return self.get(text)

    def spell_out(self, settings: Mapping[str, Any]) -> Mapping[str, Any]:
        """Expand a name such as ETU300 to a model and a Doppler, unless the user has a model of that name."""
        name = settings.get("model")
        alias = behind_alias(name) if isinstance(name, str) and not isinstance(name, ModelName) else None
        if not alias or alias[1] is None or str(name).lower() in self._own():
            return settings
        moved = [key for key in MOTION if settings.get(key) is not None or key in settings.get("ramp", ())]
        if moved and (moved != ["doppler_hz"] or settings.get("doppler_hz") != alias[1]):
            raise InvalidValueError(
                f"model: {name} has a Doppler of {alias[1]:g} Hz in its name; with {moved[0]}, use {alias[0].name}"
            )
        return {**settings, "model": alias[0].name, "doppler_hz": alias[1]}

    def check_save(self, name: str) -> None:
        if check_name(name).lower() in RESERVED:
            raise ConflictError(f"{self.get(name).name} is built in, and cannot be replaced; use another name")
        if name.lower() not in (saved := self._saved()) and len(saved) >= MAX_SAVED_MODELS:
            raise ConflictError(f"the limit of {MAX_SAVED_MODELS} saved models is reached; delete one first")

    def save(self, model: Model) -> Model:
        """Add or replace a model. A replaced one keeps the spelling of its name."""
        self.check_save(model.name)
        with self._locked_folder() as folder:
            self.check_save(model.name)
            old = self._saved().get(model.name.lower())
            model = model.model_copy(update={"name": (old or model).name})
            if (path := folder / f"{model.name}.json").exists() and not old:
                path.replace(path.with_suffix(".damaged"))  # keep it: it may be repairable, or from a later release
            write_whole(path, render_model(model))
        self._loaded.pop(model.name.lower(), None)
        return model

    def delete(self, name: str) -> None:
        model = self.get(name)
        if self.is_builtin(model.name):
            raise ConflictError(f"{model.name} is built in, and cannot be deleted")
        if saved := self._saved().get(name.lower()):
            with self._locked_folder() as folder:
                (folder / f"{saved.name}.json").unlink(missing_ok=True)
        self._loaded.pop(name.lower(), None)

    def _own(self) -> dict[str, Model]:
        return {**self._saved(), **self._loaded}

    def _saved(self) -> dict[str, Model]:
        with self._lock:
            files, models, damaged = {}, dict[str, Model](), {}
            for path in sorted(self._folder.glob("[!.]*.json")) if self._folder else ():
                with suppress(FileNotFoundError):
                    files[path] = file = self._file(path)
                    is_taken = path.stem.lower() in models or path.stem.lower() in RESERVED
                    if isinstance(content := "another model has that name" if is_taken else file.content, str):
                        damaged[path] = f"saved model {shown(path.name)} is not loaded: {content}"
                    else:
                        models[path.stem.lower()] = content
            self._files, self._problems = files, damaged
            return models

    def _file(self, path: Path) -> _File:
        facts = path.stat() if path.exists() else path.lstat()
        stamp = (facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns)
        if (known := self._files.get(path)) and known.stamp == stamp:
            return known
        try:
            return _File(stamp, read_model(path).model_copy(update={"name": check_name(path.stem)}))
        except FadelineError as error:
            return _File(stamp, str(error))

    @contextmanager
    def _locked_folder(self) -> Iterator[Path]:
        import fcntl  # imported here because `Channel` must also run on systems without it

        assert self._folder
        with writing_to(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(self._folder, os.O_RDONLY)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX)
                yield self._folder
            finally:
                os.close(handle)
