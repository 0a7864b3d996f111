"""The standard tables, one data file each."""

import re
import tomllib
from functools import cache
from importlib.resources import files

from emulator.models.model import Model

_FOLDER = files("emulator.models")
FAMILIES = {
    name.lower(): family
    for family, names in tomllib.loads((_FOLDER / "families.toml").read_text("utf-8")).items()
    for name in names
}
"""Maps each model's lower-case name to its family, in the order of the listing."""
RESERVED = frozenset("a b c d e epa eva etu tdla30 tdlb100 tdlc300 bypass flat".split())  # noqa: SIM905
"""A user's model cannot have these names. With any other built-in name, the user's model takes priority."""


@cache
def _read(key: str) -> Model:
    return Model.parse(tomllib.loads((_FOLDER / "data" / f"{key}.toml").read_text("utf-8")))


def builtin(name: str) -> Model | None:
    return _read(name.lower()) if name.lower() in FAMILIES else None


def is_stock(model: Model) -> bool:
    """Whether this is an unchanged built-in model."""
    return builtin(model.name) == model


def behind_alias(name: str) -> tuple[Model, float | None] | None:
    """Resolve an alias to (model, Doppler in Hz): `awgn` is `bypass`, and 3GPP's EPA5 is EPA at 5 Hz."""
    if name.lower() == "awgn":
        return _read("bypass"), None
    match = re.fullmatch(r"(epa|eva|etu)-?([0-9]{1,4})(?:hz)?|(tdl[a-e][0-9]{1,4})-([0-9]{1,4})(?:hz)?", name.lower())
    if not match or (model := builtin(match[1] or match[3])) is None:
        return None
    return model, float(match[2] or match[4])
