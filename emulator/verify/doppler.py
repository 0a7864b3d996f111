"""Checks in time: autocorrelation and Doppler spectrum."""

import numpy as np
import scipy.fft
import scipy.signal

from emulator.verify.check import ENGINE_ERROR, SIGMAS, Check
from emulator.verify.sounder import Sounding
from emulator.verify.theory import Theory

_LONGEST_LAG = 5
_SEGMENT_CYCLES = 45
_BIN = 0.2
"""Of the spectrum, in f_d. ±f_d lie in the middle of a bin, so that the classical spectrum's horns stay whole."""


def doppler_checks(sounding: Sounding, theory: Theory) -> list[Check]:
    series, per_cycle = sounding.series, sounding.per_cycle
    covariance, steady = theory.covariance(sounding.followed_hz)
    power = covariance.trace().real / len(covariance)
    # How much is left of one frequency's error after averaging over all that were followed.
    share = np.sqrt(max(np.sum(np.abs(covariance) ** 2 - np.abs(steady) ** 2), 0)) / covariance.trace().real

    lags = np.arange(round(_LONGEST_LAG * per_cycle) + 1)
    spectra = scipy.fft.fft(series, scipy.fft.next_fast_len(len(series) + len(lags)), axis=0)
    sums = scipy.fft.ifft(np.mean(np.abs(spectra) ** 2, axis=1, dtype=float))[: len(lags)]
    autocorrelation = Check(
        "autocorrelation",
        "",
        "lag (Doppler cycles)",
        lags / per_cycle,
        sums / (len(series) - lags) / power,
        theory.autocorrelation(lags / per_cycle, sounding.followed_hz) / power,
        np.full(len(lags), SIGMAS * theory.power_error(sounding.cycles) * share + ENGINE_ERROR),
    )

    size = round(_SEGMENT_CYCLES * per_cycle)
    window = scipy.signal.get_window("hann", size)
    frequencies, density = scipy.signal.welch(series, per_cycle, window, return_onesided=False, detrend=False, axis=0)
    # A periodogram's mean is the transform of the autocorrelation times the window's own.
    tapered = theory.autocorrelation(np.arange(size) / per_cycle, sounding.followed_hz)
    tapered *= np.correlate(window, window, "full")[size - 1 :] / np.sum(window**2)
    expected = (2 * scipy.fft.fft(tapered).real - tapered[0].real) / size / power
    measured = density.mean(axis=1) * per_cycle / size / power

    reach = np.ceil((0.3 + max(1, *(each.edge for each in theory.spectra)) + np.abs(theory.shifts).max()) / _BIN)
    centres = np.arange(-reach, reach + 1) * _BIN
    edges = np.append(centres - _BIN / 2, centres[-1] + _BIN / 2)
    seen, wanted, squared = (np.histogram(frequencies, edges, weights=w)[0] for w in (measured, expected, expected**2))
    # Under a Hann window neighbouring lines, and overlapping segments, are alike: 2.2 times the variance in all.
    error = np.sqrt(2.2 * np.maximum(squared, 0) * _SEGMENT_CYCLES / sounding.cycles) * bool(theory.scatter.any())
    tolerance = (SIGMAS * error + ENGINE_ERROR * np.sqrt(np.maximum(wanted, 0.01))) / _BIN
    widths = np.histogram(frequencies, edges)[0] * per_cycle / size
    spectrum = Check(
        "Doppler spectrum", "per f_d", "frequency (f_d)", centres, seen / widths, wanted / widths, tolerance
    )
    return [spectrum, autocorrelation]
