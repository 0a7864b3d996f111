"""Finds a model by name."""

from os import PathLike

from emulator.errors import NotFoundError
from emulator.models.builtin import builtin_models
from emulator.models.model import Model
from emulator.schema import shown


class Library:
    def load(self, model: str | PathLike[str] | Model) -> Model:
        if isinstance(model, Model):
            return model
        if found := builtin_models().get(str(model).lower()):
            return found
        names = ", ".join(known.name for known in builtin_models().values())
        raise NotFoundError(f"model: must be one of {names}; not {shown(model)}")
