"""Checks of cyclic mode: autocorrelation in a buffer, continuity at its wrap-around, and independence of buffers."""

import numpy as np
import scipy.fft

from emulator.verify.check import ENGINE_ERROR, SIGMAS, Check
from emulator.verify.doppler import LONGEST_LAG, autocorrelation_check
from emulator.verify.sounder import Sounding
from emulator.verify.theory import Theory

_OF_A_LOOP = 1 / 8
"""The longest checked lag, as a fraction of the buffer. At longer lags a periodic autocorrelation returns to 1."""


def loop_checks(sounding: Sounding, theory: Theory, pulses: int) -> list[Check]:
    loops = sounding.series.reshape(-1, pulses, len(sounding.tracked_hz))
    cycles, error = pulses / sounding.per_cycle, SIGMAS * theory.power_error(sounding.cycles)
    power, steady = theory.mean_powers(sounding.tracked_hz)

    lags = np.arange(round(min(LONGEST_LAG, _OF_A_LOOP * cycles) * sounding.per_cycle) + 1) / sounding.per_cycle
    sums = scipy.fft.ifft(np.mean(np.abs(scipy.fft.fft(loops, axis=1)) ** 2, axis=(0, 2), dtype=float))
    # Splitting a frequency between two lines is linear interpolation, whose error is step² / 8.
    split_error = (2 * np.pi * lags / cycles) ** 2 / 8
    autocorrelation = autocorrelation_check(sounding, theory, sums[: len(lags)] / pulses, error + split_error)

    second_differences = np.roll(loops, 1, axis=1) - 2 * loops + np.roll(loops, -1, axis=1)
    bends = np.mean(np.abs(second_differences) ** 2, axis=(0, 2)) / power
    usual = float(np.median(bends))
    tolerance = SIGMAS * usual / len(loops) ** 0.5 + (usual**0.5 + ENGINE_ERROR) ** 2 - usual
    seam = Check.of_number("bend at the seam", "of the power", bends[0], usual, tolerance, 0.1)
    rho = abs(np.mean(loops[1:] * loops[:-1].conj(), dtype=complex)) / power
    independence = Check.of_number("loop independence", "correlation", rho, steady / power, error + ENGINE_ERROR, 0.5)
    return [autocorrelation, seam, independence]
