"""The standard tables, one data file each."""

import tomllib
from functools import cache
from importlib.resources import files

from emulator.models.model import Model


@cache
def builtin_models() -> dict[str, Model]:
    """By lower-case name: A to E, the 3GPP profiles, then `bypass` and `flat`."""
    folder = files("emulator.models") / "data"
    models = [Model.parse(tomllib.loads(file.read_text("utf-8"))) for file in folder.iterdir()]
    models.sort(key=lambda model: (len(model.name) > 1, model.name))
    return {model.name.lower(): model for model in models}


def is_stock(model: Model) -> bool:
    """Whether its name alone gives these very taps."""
    return builtin_models().get(model.name.lower()) == model
