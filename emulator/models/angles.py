"""A cluster's power over the angle φ is a Laplacian, exp(−√2 · |φ| / σ), which is cut at ±180°.

The cut makes the rms spread smaller than σ. A model gives the rms spread, and a recording holds σ.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import scipy

from emulator.models.model import Model

_UNIFORM_SIGMA_DEG = 1e12


def rms_spread_deg(sigma_deg: float) -> float:
    decay = math.sqrt(2) * 180 / sigma_deg
    return sigma_deg * math.sqrt(scipy.special.gammainc(3, decay) / scipy.special.gammainc(1, decay))


@lru_cache(maxsize=1024)
def sigma_deg(spread_deg: float) -> float:
    """The σ that gives this rms spread. The widest distribution is the uniform one, with a spread of 103.9°."""
    low, high = spread_deg, _UNIFORM_SIGMA_DEG
    for _ in range(64):  # a bisection, because loading scipy.optimize would stall a running stream
        middle = math.sqrt(low * high)
        low, high = (middle, high) if rms_spread_deg(middle) < spread_deg else (low, middle)
    return high


def recorded_fields(model: Model) -> dict[str, Any]:
    return _converted(model.model_dump(mode="json", exclude_defaults=True), sigma_deg)


def recorded_model(fields: dict[str, Any]) -> Model:
    # The rounding restores the model's own figure. A σ of 0 or less is left for the model to refuse.
    return Model.parse(_converted(fields, lambda sigma: round(rms_spread_deg(sigma), 9) if sigma > 0 else sigma))


def _converted(fields: dict[str, Any], convert: Callable[[float], float]) -> dict[str, Any]:
    taps = [
        tap | {side: [tap[side][0], convert(tap[side][1])] for side in ("departure", "arrival") if tap.get(side)}
        for tap in fields["taps"]
    ]
    return fields | {"taps": taps}
