"""Small summaries of samples and taps for display. Bins run from −fs/2 up to +fs/2."""

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import SILENCE_DBFS, Samples

SPECTRUM_BINS = 256
RESPONSE_BINS = 128
_WINDOW = np.hanning(SPECTRUM_BINS).astype(np.float32)


def in_db(power: NDArray[np.floating]) -> list[float]:
    return (10 * np.log10(np.maximum(power, 10 ** (SILENCE_DBFS / 10)), dtype=float)).round(1).tolist()


def spectrum_db(x: Samples) -> list[float]:
    """Power in each bin, in dBFS: the bins sum to the signal's power."""
    padded = np.pad(x, (0, max(0, SPECTRUM_BINS - len(x))))
    frames = padded[: len(padded) // SPECTRUM_BINS * SPECTRUM_BINS].reshape(-1, SPECTRUM_BINS) * _WINDOW
    power = np.mean(np.abs(np.fft.fft(frames)) ** 2, axis=0) / (SPECTRUM_BINS * np.sum(_WINDOW**2))
    return in_db(np.fft.fftshift(power))


def response_db(gains: Samples, delays_ns: list[float], sample_rate_hz: float) -> list[float]:
    """|H(f)|² = |Σ gᵢ exp(−j2πfτᵢ)|²"""
    frequencies_hz = (np.arange(RESPONSE_BINS) / RESPONSE_BINS - 0.5) * sample_rate_hz
    return in_db(np.abs(np.exp(-2e-9j * np.pi * np.outer(frequencies_hz, delays_ns)) @ gains) ** 2)


def tap_powers_db(gains: Samples) -> list[float]:
    return in_db(np.abs(gains) ** 2)
