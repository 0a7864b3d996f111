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

    gain = Check.of_number(
        "mean gain",
        "dB",
        float(decibels(measured.trace().real / count)),
        float(decibels(power)),
        DB_PER_RELATIVE * (tolerance(np.eye(count) / count) / power + ENGINE_ERROR),
    )

    steps = np.unique(np.linspace(0, count - 1, 53).round().astype(int))
    correlation = Check(
        "frequency correlation",
        "",
        "frequency difference (MHz)",
        steps * RATE_HZ / sounding.length / 1e6,
        np.array([measured.diagonal(-step).mean() for step in steps]) / power,
        np.array([expected.diagonal(-step).mean() for step in steps]) / power,
        np.array([tolerance(np.eye(count, k=step) / (count - step)) for step in steps]) / power + 2 * ENGINE_ERROR,
    )

    # A sounder of this bandwidth sees each tap convolved with the response of the Hann window.
    middle_s = (theory.delays_s.min() + theory.delays_s.max()) / 2
    offsets_s = np.arange(-2 * sounding.length, 2 * sounding.length) / (4 * RATE_HZ)
    window = np.hanning(count + 2)[1:-1]
    beams = np.exp(2j * np.pi * np.outer(middle_s + offsets_s, frequencies_hz)) * window / window.sum()
    seen, wanted = (np.sum((beams @ c) * beams.conj(), axis=1).real for c in (measured, expected))
    shown = wanted > _PROFILE_DEPTH * wanted.max()
    profile = Check(
        "power delay profile",
        "dB",
        "delay (ns)",
        (middle_s + offsets_s[shown]) * 1e9,
        decibels(seen[shown]),
        decibels(wanted[shown]),
        DB_PER_RELATIVE * (error * bool(theory.scatter.any()) + ENGINE_ERROR * np.sqrt(wanted.max() / wanted[shown])),
    )

    # Variances add in a convolution, so the variance of the window is subtracted.
    offsets_ns = offsets_s * 1e9
    smear = np.abs(np.exp(2j * np.pi * np.outer(offsets_s, frequencies_hz)) @ window) ** 2
    squares = [(offsets_ns - np.average(offsets_ns, weights=p)) ** 2 for p in (seen, wanted, smear)]
    of_seen, of_wanted, of_smear = (
        np.average(s, weights=p) for s, p in zip(squares, (seen, wanted, smear), strict=True)
    )
    variance_error = tolerance((beams.conj().T * (squares[1] - of_wanted) / wanted.sum()) @ beams)
    spread_ns = float(np.sqrt(max(of_wanted - of_smear, 0)))
    spread = Check.of_number(
        "rms delay spread",
        "ns",
        float(np.sqrt(max(of_seen - of_smear, 0))),
        spread_ns,
        float(np.sqrt(spread_ns**2 + variance_error + ENGINE_ERROR * of_wanted)) - spread_ns,
        gross=1e9 / RATE_HZ,
    )
    return [gain, profile, spread, correlation]
