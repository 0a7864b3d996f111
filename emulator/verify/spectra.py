"""The Doppler spectra by their defining formulas, as a fine comb of frequencies in units of f_d."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from emulator.verify.check import Values

_LINES = 4000
_MIDPOINTS = (np.arange(_LINES) + 0.5) / _LINES


def _gaussian(f: Values, mean: float, sigma: float) -> Values:
    return np.exp(-(((f - mean) / sigma) ** 2) / 2)


@cache
def _comb(name: str) -> tuple[Values, Values]:
    f, density = 2 * _MIDPOINTS - 1, np.ones(_LINES)
    match name:
        case "classical" | "static":  # rays from all directions
            f = np.cos(np.pi * _MIDPOINTS)
        case "half_bathtub":  # rays from the front only
            f = np.cos(np.pi / 2 * _MIDPOINTS)
        case "bell":
            f, density = 5 * f, 1 / (1 + 9 * (5 * f) ** 2)
        case "gauss1":
            density = _gaussian(f, -0.8, 0.05) + 10**-1 * _gaussian(f, 0.4, 0.1)
        case "gauss2":
            density = _gaussian(f, 0.7, 0.1) + 10**-1.5 * _gaussian(f, -0.4, 0.15)
    return f, density / density.sum()


@dataclass(frozen=True)
class DopplerSpectrum:
    name: str
    scale: float

    @property
    def edge(self) -> float:
        return float(abs(self.scale * _comb(self.name)[0]).max().round(3))

    def moment(self, order: int) -> float:
        f, powers = _comb(self.name)
        return float(powers @ (self.scale * f) ** order)

    def autocorrelation(self, lags: Values) -> Values:
        if self.name in ("classical", "static"):
            return special.j0(2 * np.pi * self.scale * lags)
        if self.name == "flat":
            return np.sinc(2 * self.scale * lags)
        f, powers = _comb(self.name)
        return np.exp(2j * np.pi * np.outer(self.scale * lags, f)) @ powers

    @property
    def slowness(self) -> float:
        """The time to average out this fading, relative to the classical spectrum: the ratio of their ∫ S² df."""
        f, powers = _comb(self.name)
        shares = {"half_bathtub": 2.0, "classical": 1.0, "static": 1.0, "flat": 1.0}
        return max(shares.get(self.name) or powers @ powers / (f[1] - f[0]), 1) / abs(self.scale)
