"""Checks in time: autocorrelation and Doppler spectrum."""

import numpy as np
import scipy.fft
import scipy.signal

from emulator.verify.check import ENGINE_ERROR, SIGMAS, Check, Values
from emulator.verify.sounder import Sounding
from emulator.verify.theory import Theory

LONGEST_LAG = 5
_SEGMENT_CYCLES = 45
_BIN = 0.2
"""Bin width, in units of f_d. ±f_d are at bin centres, so the peaks of the classical spectrum are not split."""


def autocorrelation_check(sounding: Sounding, theory: Theory, measured: Values, error: float | Values) -> Check:
    """`measured` has one value for each pulse of lag, from 0. `error` is relative to the power."""
    lags, power = np.arange(len(measured)) / sounding.per_cycle, theory.mean_powers(sounding.tracked_hz)[0]
    expected = theory.autocorrelation(lags, sounding.tracked_hz) / power
    return Check("autocorrelation", "", "lag (Doppler cycles)", lags, measured / power, expected, error + ENGINE_ERROR)


def doppler_checks(sounding: Sounding, theory: Theory) -> list[Check]:
    series, per_cycle = sounding.series, sounding.per_cycle
    covariance, steady = theory.covariance(sounding.tracked_hz)
    power = covariance.trace().real / len(covariance)
    # The factor by which averaging over the tracked frequencies reduces the error.
    share = np.sqrt(max(np.sum(np.abs(covariance) ** 2 - np.abs(steady) ** 2), 0)) / covariance.trace().real

    lags = np.arange(round(LONGEST_LAG * per_cycle) + 1)
    spectra = scipy.fft.fft(series, scipy.fft.next_fast_len(len(series) + len(lags)), axis=0)
    sums = scipy.fft.ifft(np.mean(np.abs(spectra) ** 2, axis=1, dtype=float))[: len(lags)]
    error = SIGMAS * theory.power_error(sounding.cycles) * share
    autocorrelation = autocorrelation_check(sounding, theory, sums / (len(series) - lags), error)

    size = round(_SEGMENT_CYCLES * per_cycle)
    window = scipy.signal.get_window("hann", size)
    frequencies, density = scipy.signal.welch(series, per_cycle, window, return_onesided=False, detrend=False, axis=0)
    # The mean of a periodogram is the transform of (autocorrelation of the signal × autocorrelation of the window).
    tapered = theory.autocorrelation(np.arange(size) / per_cycle, sounding.tracked_hz)
    tapered *= np.correlate(window, window, "full")[size - 1 :] / np.sum(window**2)
    expected = (2 * scipy.fft.fft(tapered).real - tapered[0].real) / size / power
    measured = density.mean(axis=1) * per_cycle / size / power

    reach = np.ceil((0.3 + max(1, *(each.edge for each in theory.spectra)) + np.abs(theory.shifts).max()) / _BIN)
    centres = np.arange(-reach, reach + 1) * _BIN
    edges = np.append(centres - _BIN / 2, centres[-1] + _BIN / 2)
    seen, wanted, squared = (np.histogram(frequencies, edges, weights=w)[0] for w in (measured, expected, expected**2))
    # With a Hann window, adjacent bins and overlapping segments are correlated. This multiplies the variance by 2.2.
    error = np.sqrt(2.2 * np.maximum(squared, 0) * _SEGMENT_CYCLES / sounding.cycles) if theory.scatter.any() else 0
    tolerance = (SIGMAS * error + ENGINE_ERROR * np.sqrt(np.maximum(wanted, 0.01))) / _BIN
    widths = np.histogram(frequencies, edges)[0] * per_cycle / size
    seen, wanted = seen / widths, wanted / widths
    return [Check("Doppler spectrum", "per f_d", "frequency (f_d)", centres, seen, wanted, tolerance), autocorrelation]
