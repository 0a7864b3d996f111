"""The standard tables, one data file each."""

import re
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


def behind_alias(name: str) -> tuple[Model, float | None] | None:
    """`awgn` is `bypass`; and as 3GPP writes them, EPA5 and TDLA30-10 are a model and its Doppler in Hz."""
    if name.lower() == "awgn":
        return builtin_models()["bypass"], None
    match = re.fullmatch(r"(epa|eva|etu)-?([0-9]{1,4})(?:hz)?|(tdl[a-e][0-9]{1,4})-([0-9]{1,4})(?:hz)?", name.lower())
    if not match or (model := builtin_models().get(match[1] or match[3])) is None:
        return None
    return model, float(match[2] or match[4])
