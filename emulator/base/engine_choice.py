"""The choice between compiled code, where numba loads, and plain numpy."""

from importlib import import_module
from types import ModuleType
from typing import Literal, get_args

from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.schema import shown

EngineName = Literal["auto", "numpy", "numba"]


def compiled_module(engine: str, name: str) -> ModuleType | None:
    """Import the compiled module `name`. Return None if the numpy code must be used instead."""
    if engine not in get_args(EngineName):
        raise InvalidValueError(f"engine: must be auto, numpy or numba, not {shown(engine)}")
    try:
        return None if engine == "numpy" else import_module(name)
    except ImportError as error:
        if engine == "numba":
            raise FadelineError(f"the numba engine cannot load ({error}); use the numpy engine") from None
        return None
