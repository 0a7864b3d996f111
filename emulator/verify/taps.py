"""Checks of single taps: power, independence and K factor."""

import numpy as np

from emulator.verify.check import DB_PER_RELATIVE, ENGINE_ERROR, SIGMAS, Check, Values, decibels
from emulator.verify.theory import Theory

_WEAKEST = 1e-8
"""The weakest tap that is checked, relative to the total power. A weaker one is lost in float32 rounding."""
_LARGEST_K = 1000


def tap_checks(gains: Values, theory: Theory, cycles: float) -> list[Check]:
    wanted = theory.model.powers
    kept = np.flatnonzero(wanted > _WEAKEST * wanted.sum())
    error = SIGMAS * theory.power_error(cycles)
    covariance = sum(part.T.astype(complex) @ part.conj() for part in np.array_split(gains[:, kept], 64)) / len(gains)
    power, steady_share = np.diagonal(covariance).real, 1 - theory.scatter[kept] / wanted[kept]
    tolerance_db = DB_PER_RELATIVE * (error * np.sqrt(1 - steady_share**2) + ENGINE_ERROR)
    checks = [Check("tap powers", "dB", "tap", kept + 1, decibels(power), decibels(wanted[kept]), tolerance_db)]

    if len(kept) > 1:
        correlation, scales = np.zeros((len(kept), len(kept))), np.sqrt(np.outer(wanted[kept], wanted[kept]))
        for amplitudes in theory.lines.values():  # LOS components of the same frequency are correlated
            correlation += np.abs(np.outer(amplitudes[kept], amplitudes[kept])) / scales
        pairs = np.triu_indices(len(kept), 1)
        seen = (np.abs(covariance) / np.sqrt(np.outer(power, power) + 1e-60))[pairs]
        numbers, expected = np.arange(len(seen)) + 1, correlation[pairs]
        checks.append(Check("tap independence", "correlation", "pair of taps", numbers, seen, expected, error, 0.5))

    ricean = [index for index in kept if theory.scatter[index] and 0 < theory.model.taps[index].k_factor <= _LARGEST_K]
    if ricean:
        k = np.array([theory.model.taps[index].k_factor for index in ricean])
        # The moment estimator does not depend on the LOS Doppler shift: Var|g|² / E²|g|² = 1 − (K / (K + 1))².
        powers = np.abs(gains[:, ricean].astype(complex)) ** 2
        share = np.sqrt(np.clip(1 - powers.var(axis=0) / (powers.mean(axis=0) ** 2 + 1e-60), 0, 1 - 1e-12))
        tolerance = error * (k + 1) * (1.5 + 2 / k)
        checks.append(Check("K factor", "linear", "tap", np.array(ricean) + 1, share / (1 - share), k, tolerance))
    return checks
