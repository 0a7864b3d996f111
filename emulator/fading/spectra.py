"""Doppler spectra, with frequency in units of the maximum Doppler shift."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from emulator.models.model import Spectrum

Values = NDArray[np.float64]

_INTEGRALS: dict[Spectrum, Callable[[Values], Values]] = {
    "classical": lambda f: np.arcsin(f.clip(-1, 1)) / np.pi,  # 1 / (π √(1 − f²))
    "flat": lambda f: f.clip(-1, 1) / 2,
    "static": np.zeros_like,
}


def shares(spectrum: Spectrum, edges: Values) -> Values:
    """Of the scatter's power, what lies between each two edges."""
    return np.diff(_INTEGRALS[spectrum](edges))
