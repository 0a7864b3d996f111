"""The models that go by a name: the built-in ones, and those saved in a folder. Names ignore case."""

import os
from os import PathLike
from pathlib import Path

from emulator.atomic import write_whole, writing_to
from emulator.errors import ConflictError, FadelineError, NotFoundError
from emulator.models.builtin import builtin_models
from emulator.models.files import SUFFIXES, read_model, render_model
from emulator.models.model import Model, check_name
from emulator.schema import shown

MAX_SAVED_MODELS = 256
_NAMES_IN_A_MESSAGE = 30


class Library:
    def __init__(self, folder: Path | None = None) -> None:
        self.damaged: list[str] = []
        """Why each file that could not be read was passed over. The files are left as they are."""
        self._folder = folder
        self._models = dict(builtin_models())
        self._paths: dict[str, Path] = {}
        for path in sorted(folder.glob("[!.]*.json")) if folder else ():
            try:
                if (key := check_name(path.stem).lower()) in self._models:
                    raise FadelineError("another model has that name")
                self._models[key] = read_model(path).model_copy(update={"name": path.stem})
                self._paths[key] = path
            except FadelineError as error:
                self.damaged.append(f"saved model {shown(path.name)} is not loaded: {error}")

    def all(self) -> list[Model]:
        return list(self._models.values())

    def is_builtin(self, name: str) -> bool:
        return name.lower() in builtin_models()

    def get(self, name: str) -> Model:
        """By name only, so it is safe for a name that came over the network."""
        if name.lower() not in self._models:
            names = [model.name for model in self.all()]
            listed = ", ".join(names[:_NAMES_IN_A_MESSAGE]) + (", …" if len(names) > _NAMES_IN_A_MESSAGE else "")
            raise NotFoundError(f"model: must be one of {listed}; not {shown(name)}")
        return self._models[name.lower()]

    def load(self, model: str | PathLike[str] | Model) -> Model:
        """By name or from a file. A file's model then goes by its name too, without being saved."""
        if isinstance(model, Model):
            return model
        text = os.fspath(model) if isinstance(model, PathLike) else str(model)
        looks_like_a_file = text.lower().endswith(SUFFIXES) or os.sep in text or isinstance(model, PathLike)
        if looks_like_a_file and (os.path.exists(text) or text.lower() not in self._models):
            found = read_model(Path(text))
            if self.is_builtin(found.name):
                found = found.model_copy(update={"name": f"{found.name}.file"})
            self._models[found.name.lower()] = found
            return found
        return self.get(text)

    def check_save(self, name: str) -> None:
        if self.is_builtin(check_name(name)):
            raise ConflictError(f"{self.get(name).name} is built in, and cannot be replaced; use another name")
        if name.lower() not in self._paths and len(self._paths) >= MAX_SAVED_MODELS:
            raise ConflictError(f"the limit of {MAX_SAVED_MODELS} saved models is reached; delete one first")

    def save(self, model: Model) -> Model:
        """Add or replace a model. A replaced one keeps the spelling of its name."""
        assert self._folder
        self.check_save(model.name)
        path = self._paths.get(model.name.lower(), self._folder / f"{model.name}.json")
        model = model.model_copy(update={"name": path.stem})
        with writing_to(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            if model.name.lower() not in self._paths and path.exists():
                path.replace(path.with_suffix(".damaged"))  # it may be mendable, or from a later release
        write_whole(path, render_model(model))
        self._models[model.name.lower()], self._paths[model.name.lower()] = model, path
        return model

    def delete(self, name: str) -> None:
        model = self.get(name)
        if self.is_builtin(name):
            raise ConflictError(f"{model.name} is built in, and cannot be deleted")
        if path := self._paths.get(name.lower()):
            with writing_to(path):
                path.unlink(missing_ok=True)
            del self._paths[name.lower()]
        del self._models[name.lower()]
