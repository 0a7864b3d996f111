"""The expected results for a model, from textbook formulas. Time is in Doppler cycles, frequency in units of f_d."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from emulator.models.model import Model
from emulator.verify.check import Values
from emulator.verify.spectra import DopplerSpectrum

LOS_ANGLE_DEG = 45.0
_ANGLES = (np.arange(400) + 0.5) * np.pi / 800
"""Midpoints over (0, π/2)."""


class Theory:
    """Each tap is Gaussian scattering plus a spectral line (LOS or static). Lines of the same frequency add coherently.

    With `loop_cycles`, shifts and lines are rounded to a whole number of periods per cyclic buffer.
    """

    def __init__(self, model: Model, doppler_hz: float, loop_cycles: float | None = None) -> None:
        def fitted(frequency: Any) -> Any:
            return np.round(frequency * loop_cycles) / loop_cycles if loop_cycles else frequency

        taps = model.taps
        self.model, self.doppler_hz, self.delays_s = model, doppler_hz, model.delays_ns * 1e-9
        self.shifts = fitted(np.array([tap.doppler_shift_hz for tap in taps]) / doppler_hz)
        self.spectra = [DopplerSpectrum(tap.fading, tap.doppler_scale) for tap in taps]
        share = np.array([1.0 if tap.fading == "static" else tap.k_factor / (tap.k_factor + 1) for tap in taps])
        self.scatter = model.powers * (1 - share)
        self.lines: dict[float, Values] = {}
        """Maps the frequency of each line to its amplitude in each tap."""
        for index in np.flatnonzero(share):
            tap = taps[index]
            frequency = self.shifts[index] + (tap.fading != "static") * fitted(math.cos(math.radians(LOS_ANGLE_DEG)))
            amplitudes = self.lines.setdefault(round(frequency, 9), np.zeros(len(taps), complex))
            amplitudes[index] = np.sqrt(model.powers[index] * share[index]) * np.exp(1j * math.radians(tap.phase_deg))

    def power_error(self, cycles: float) -> float:
        """The relative standard error of the power of the slowest tap. For a classical tap it is √(∫ J₀²(2πτ) dτ / T).

        J₀ decays so slowly that the integral grows logarithmically, as (ln T + 4.5) / π².
        """
        classical = math.sqrt((math.log(cycles) + 4.5) / math.pi**2 / cycles)
        return classical * math.sqrt(max(spectrum.slowness for spectrum in self.spectra))

    def responses(self, frequencies_hz: Values) -> dict[float, Values]:
        """Each line's frequency response."""
        return {
            line: np.exp(-2j * np.pi * np.outer(frequencies_hz + line * self.doppler_hz, self.delays_s)) @ amplitudes
            for line, amplitudes in self.lines.items()
        }

    def covariance(self, frequencies_hz: Values) -> tuple[Values, Values]:
        """Return E[H(f₁) H*(f₂)], and the part of it that comes from the lines."""
        turns = np.exp(-2j * np.pi * np.outer(frequencies_hz, self.delays_s))
        steady = np.zeros((len(frequencies_hz),) * 2, complex)
        for response in self.responses(frequencies_hz).values():
            steady += np.outer(response, response.conj())
        return (turns * self.scatter) @ turns.conj().T + steady, steady

    def mean_powers(self, frequencies_hz: Values) -> list[float]:
        """E|H|² averaged over the frequencies, and the part of it that comes from the lines."""
        return [each.trace().real / len(each) for each in self.covariance(frequencies_hz)]

    def autocorrelation(self, lags: Values, frequencies_hz: Values) -> Values:
        """E[H(t + lag) H*(t)], averaged over the frequencies: J₀(2π·lag) for classical taps."""
        each = {spectrum: spectrum.autocorrelation(lags) for spectrum in set(self.spectra)}
        shapes = np.transpose([each[spectrum] for spectrum in self.spectra])
        total = (shapes * np.exp(2j * np.pi * np.outer(lags, self.shifts))) @ self.scatter
        for line, response in self.responses(frequencies_hz).items():
            total += np.mean(np.abs(response) ** 2) * np.exp(2j * np.pi * line * lags)
        return total

    @property
    def is_ricean(self) -> bool:
        """Whether the envelope has a closed form. That needs scattering, and at most one line."""
        return bool(self.scatter.any()) and len(self.lines) <= 1

    def steady_power(self, frequencies_hz: Values) -> Values:
        return self.covariance(frequencies_hz)[1].diagonal().real

    def below(self, powers: Values) -> Values:
        """P(|H(0)|² < power): the Rice distribution, or the Rayleigh distribution if there is no line."""
        variance = self.scatter.sum() / 2
        return stats.rice.cdf(np.sqrt(powers / variance), np.sqrt(self.steady_power(np.zeros(1))[0] / variance))

    def crossings_per_cycle(self, powers: Values) -> Values:
        """Rice's level crossing rate with a Doppler-shifted line. For Rayleigh fading it is √(2π) ρ exp(−ρ²)."""
        variance, steady = self.scatter.sum() / 2, math.sqrt(self.steady_power(np.zeros(1))[0])
        means, squares = (np.array([spectrum.moment(order) for spectrum in self.spectra]) for order in (1, 2))
        centre = np.average(self.shifts + means, weights=self.scatter)
        spread2 = np.average(squares - means**2 + (self.shifts + means - centre) ** 2, weights=self.scatter)
        beta = 4 * np.pi**2 * variance * spread2
        a = 2 * np.pi * abs(next(iter(self.lines), centre) - centre) / math.sqrt(2 * beta) * steady * np.sin(_ANGLES)
        r = np.sqrt(powers)[:, None]
        base, swing = -(r**2 + steady**2) / (2 * variance), r * steady * np.cos(_ANGLES) / variance
        drift = np.exp(-(a**2)) + np.sqrt(np.pi) * a * special.erf(a)
        integrand = (np.exp(base + swing) + np.exp(base - swing)) / 2 * drift
        return np.sqrt(2 * beta / np.pi**3) * r[:, 0] / variance * integrand.mean(axis=1) * np.pi / 2

    def bit_error_rate(self, bits_per_axis: int, snr: float, frequencies_hz: Values) -> float:
        """The BER of Gray-coded QPSK or 16-QAM with ideal channel knowledge, at a mean Eₛ/N₀ of `snr`."""
        total = self.model.powers.sum()
        scatter, steady = self.scatter.sum() / total, self.steady_power(frequencies_hz) / total

        def mean_q(k: float) -> float:
            """E[Q(√(k |H|²))]"""
            if not scatter:
                return float(stats.norm.sf(np.sqrt(k * steady)).mean())
            if not steady.any():
                return (1 - math.sqrt(k / (2 + k))) / 2
            s = k / (2 * np.sin(_ANGLES)[:, None] ** 2)  # Craig's form of Q, under Rice's moment generating function
            return float(np.mean(np.exp(-s * steady / (1 + s * scatter)) / (1 + s * scatter)) / 2)

        if bits_per_axis == 1:
            return mean_q(snr)
        return (3 * mean_q(snr / 5) + 2 * mean_q(9 * snr / 5) - mean_q(5 * snr)) / 4
