"""Checks of the envelope at the centre of the band: distribution, level crossing rate and fade duration."""

import numpy as np
import scipy.signal

from emulator.verify.check import SIGMAS, Check, Values
from emulator.verify.sounder import Sounding
from emulator.verify.theory import Theory

_LEVELS_DB = np.arange(-30, 6, 2.5)
_POINTS_PER_CYCLE = 256
_SHALLOWEST_TIMED_DB = -20
"""Deeper fades last only a few points, so some would be missed."""
_MISSED = 0.015
_FEWEST_FADES = 30
"""A level with fewer expected fades is not checked."""


def envelope_checks(sounding: Sounding, theory: Theory) -> list[Check]:
    centre = sounding.series[:, sounding.series.shape[1] // 2]
    times = round(_POINTS_PER_CYCLE / sounding.per_cycle)
    if pulses := sounding.loop_pulses:  # each row is one cyclic buffer, which is periodic
        finer = scipy.signal.resample(centre.reshape(-1, pulses), times * pulses, axis=1)
    else:
        finer = scipy.signal.resample_poly(centre, times, 1, window=("kaiser", 9))[None]
    power, cycles = finer.real**2 + finer.imag**2, sounding.cycles

    levels = theory.covariance(np.zeros(1))[0].real.item() * 10 ** (_LEVELS_DB / 10)
    usable = theory.crossings_per_cycle(levels) * cycles >= _FEWEST_FADES
    if not usable.any():
        return []
    levels, levels_db = levels[usable], _LEVELS_DB[usable]
    share, rate = theory.below(levels), theory.crossings_per_cycle(levels)
    fades = [power < level for level in levels.astype(np.float32)]
    seen_share = np.array([np.count_nonzero(fade) / fade.size for fade in fades])
    seen_rate = np.array([np.count_nonzero(fade > np.roll(fade, -1, axis=1)) for fade in fades]) / cycles

    # There are two errors: the count of fades is random, and the mean power of the run shifts all levels.
    counting, drift = np.sqrt(2 / (rate * cycles)), theory.power_error(cycles)
    share_slope, rate_slope = (
        np.log(formula(levels * 1.01) / formula(levels)) / 0.01
        for formula in (theory.below, theory.crossings_per_cycle)
    )
    share_error = np.hypot(counting * np.minimum(1, (1 - share) / share), drift * share_slope)
    rate_error = np.hypot(counting, drift * rate_slope)
    duration_error = np.hypot(counting, drift * (share_slope - rate_slope))

    axis, tolerance = "level over the mean (dB)", share * (SIGMAS * share_error + 0.003)
    checks = [Check("envelope distribution", "share below", axis, levels_db, seen_share, share, tolerance)]
    timed = levels_db >= _SHALLOWEST_TIMED_DB

    def timing_check(name: str, unit: str, seen: Values, wanted: Values, error: Values) -> Check:
        tolerance = wanted * (SIGMAS * error + _MISSED)
        return Check(name, unit, axis, levels_db[timed], seen[timed], wanted[timed], tolerance[timed])

    if timed.any():
        seen_duration = seen_share / np.maximum(seen_rate, 1e-9)
        checks.append(timing_check("level crossing rate", "per cycle", seen_rate, rate, rate_error))
        checks.append(timing_check("average fade duration", "cycles", seen_duration, share / rate, duration_error))
    return checks
