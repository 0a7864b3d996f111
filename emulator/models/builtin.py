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
"""By each model's name in lower case, in the order in which they are listed."""
RESERVED = frozenset("a b c d e epa eva etu tdla30 tdlb100 tdlc300 bypass flat".split())  # noqa: SIM905
"""No user could ever save a model under these names. Under any other, the user's model goes first."""


@cache
def _read(key: str) -> Model:
    return Model.parse(tomllib.loads((_FOLDER / "data" / f"{key}.toml").read_text("utf-8")))


def builtin(name: str) -> Model | None:
    return _read(name.lower()) if name.lower() in FAMILIES else None


def is_stock(model: Model) -> bool:
    """Whether its name alone gives these very taps."""
    return builtin(model.name) == model


def behind_alias(name: str) -> tuple[Model, float | None] | None:
    """`awgn` is `bypass`; and as 3GPP writes them, EPA5 and TDLA30-10 are a model and its Doppler in Hz."""
    if name.lower() == "awgn":
        return _read("bypass"), None
    match = re.fullmatch(r"(epa|eva|etu)-?([0-9]{1,4})(?:hz)?|(tdl[a-e][0-9]{1,4})-([0-9]{1,4})(?:hz)?", name.lower())
    if not match or (model := builtin(match[1] or match[3])) is None:
        return None
    return model, float(match[2] or match[4])
