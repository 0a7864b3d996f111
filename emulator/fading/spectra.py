"""Doppler spectra, with frequency in units of the maximum Doppler shift."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.models.model import Model, Spectrum

Values = NDArray[np.float64]

_BELL_EDGE = 5
_FINE_EDGES = np.linspace(-_BELL_EDGE, _BELL_EDGE, 256 * _BELL_EDGE + 1)


class Shape(NamedTuple):
    """A tap's spectrum, with its frequency axis multiplied by `scale`. A negative scale mirrors it."""

    spectrum: Spectrum
    scale: float = 1.0


def _gaussians(*peaks: tuple[float, float, float]) -> Callable[[Values], Values]:
    """The integral of a COST 207 Gaussian spectrum, limited to ±1. Each peak is (centre, σ, height in dB)."""

    def integral(f: Values) -> Any:
        return sum(10 ** (db / 10) * sigma * scipy.special.ndtr((f - mean) / sigma) for mean, sigma, db in peaks)

    return lambda f: integral(f.clip(-1, 1)) / np.diff(integral(np.array([-1.0, 1.0])))


_INTEGRALS: dict[Spectrum, Callable[[Values], Values]] = {
    "classical": lambda f: np.arcsin(f.clip(-1, 1)) / np.pi,  # 1 / (π √(1 − f²))
    "flat": lambda f: f.clip(-1, 1) / 2,
    "static": np.zeros_like,
    "bell": lambda f: np.arctan(3 * f.clip(-_BELL_EDGE, _BELL_EDGE)) / (2 * np.arctan(3 * _BELL_EDGE)),  # 1 / (1 + 9f²)
    "gauss1": _gaussians((-0.8, 0.05, 0), (0.4, 0.1, -10)),
    "gauss2": _gaussians((0.7, 0.1, 0), (-0.4, 0.15, -15)),
    "half_bathtub": lambda f: np.arcsin(f.clip(0, 1)) * 2 / np.pi,
}


def reach_of(model: Model) -> int:
    """The highest frequency of the model's widest spectrum."""
    return _BELL_EDGE if any(tap.fading == "bell" for tap in model.taps) else 1


def shares(shape: Shape, edges: Values) -> Values:
    """The fraction of the scattered power between each two adjacent edges."""
    return np.abs(np.diff(_INTEGRALS[shape.spectrum](edges / shape.scale)))


def pace_of(model: Model) -> float:
    """The fade rate of the slowest tap, relative to a classical tap. It is at most 1, and 0 for a static model.

    A spectrum S has independent fades at the rate 1 / ∫ S² df.
    """

    def rate(spectrum: Spectrum) -> float:
        return float(1 / np.sum(shares(Shape(spectrum), _FINE_EDGES) ** 2))

    scatter = [tap for tap in model.taps if tap.fading != "static"]
    paces = (min(rate(tap.fading) / rate("classical"), 1) * abs(tap.doppler_scale) for tap in scatter)
    return min(paces, default=0.0)
