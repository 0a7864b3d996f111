"""Checks in delay and frequency. Each is a quadratic form tr(Q·C) of the measured covariance C."""

import numpy as np

from emulator.verify.check import DB_PER_RELATIVE, ENGINE_ERROR, SIGMAS, Check, Values, decibels
from emulator.verify.sounder import RATE_HZ, Sounding
from emulator.verify.theory import Theory

_PROFILE_DEPTH = 1e-3


def delay_checks(sounding: Sounding, theory: Theory) -> list[Check]:
    measured, frequencies_hz = sounding.covariance, sounding.frequencies_hz
    expected, steady = theory.covariance(frequencies_hz)
    count, error = len(measured), SIGMAS * theory.power_error(sounding.cycles)
    power = expected.trace().real / count

    def tolerance(form: Values) -> float:
        """For Gaussian fading, one estimate of tr(Q·C) has the variance tr(Q C Qᴴ C), minus the LOS and static part."""
        whole, fixed = (np.sum((form @ c) * (form.conj().T @ c).T).real for c in (expected, steady))
        return error * float(np.sqrt(max(whole - fixed, 0)))

    gain_db = decibels(measured.trace().real / count)
    tolerance_db = DB_PER_RELATIVE * (tolerance(np.eye(count) / count) / power + ENGINE_ERROR)
    gain = Check.of_number("mean gain", "dB", gain_db, decibels(power), tolerance_db)

    steps = np.unique(np.linspace(0, count - 1, 53).round().astype(int))
    steps_mhz = steps * RATE_HZ / sounding.length / 1e6
    seen, wanted = (np.array([c.diagonal(-step).mean() for step in steps]) / power for c in (measured, expected))
    errors = np.array([tolerance(np.eye(count, k=step) / (count - step)) for step in steps]) / power + 2 * ENGINE_ERROR
    correlation = Check("frequency correlation", "", "frequency difference (MHz)", steps_mhz, seen, wanted, errors)

    # A sounder of this bandwidth sees each tap convolved with the response of the Hann window.
    middle_s = (theory.delays_s.min() + theory.delays_s.max()) / 2
    offsets_s = np.arange(-2 * sounding.length, 2 * sounding.length) / (4 * RATE_HZ)
    window = np.hanning(count + 2)[1:-1]
    beams = np.exp(2j * np.pi * np.outer(middle_s + offsets_s, frequencies_hz)) * window / window.sum()
    seen, wanted = (np.sum((beams @ c) * beams.conj(), axis=1).real for c in (measured, expected))
    shown = wanted > _PROFILE_DEPTH * wanted.max()
    delays_ns, seen_db, wanted_db = (middle_s + offsets_s[shown]) * 1e9, decibels(seen[shown]), decibels(wanted[shown])
    errors = (error if theory.scatter.any() else 0) + ENGINE_ERROR * np.sqrt(wanted.max() / wanted[shown])
    profile = Check("power delay profile", "dB", "delay (ns)", delays_ns, seen_db, wanted_db, DB_PER_RELATIVE * errors)

    # Variances add in a convolution, so the variance of the window is subtracted.
    offsets_ns = offsets_s * 1e9
    smear = np.abs(np.exp(2j * np.pi * np.outer(offsets_s, frequencies_hz)) @ window) ** 2

    def squares(profile: Values) -> Values:
        return (offsets_ns - np.average(offsets_ns, weights=profile)) ** 2

    of_seen, of_wanted, of_smear = (np.average(squares(p), weights=p) for p in (seen, wanted, smear))
    variance_error = tolerance((beams.conj().T * (squares(wanted) - of_wanted) / wanted.sum()) @ beams)
    seen_ns, wanted_ns = np.sqrt(max(of_seen - of_smear, 0)), np.sqrt(max(of_wanted - of_smear, 0))
    tolerance_ns = np.sqrt(wanted_ns**2 + variance_error + ENGINE_ERROR * of_wanted) - wanted_ns
    spread = Check.of_number("rms delay spread", "ns", seen_ns, wanted_ns, tolerance_ns, gross=1e9 / RATE_HZ)
    return [gain, profile, spread, correlation]
