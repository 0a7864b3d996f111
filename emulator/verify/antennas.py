"""Checks of several links: the power of each link, their correlation, and the noise of each output."""

import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate

from emulator.base.limits import MAX_DOPPLER_HZ
from emulator.base.topology import Topology
from emulator.models.angles import sigma_deg
from emulator.models.model import Angles, Model
from emulator.signals.ofdm import LEVEL_DBFS
from emulator.verify.check import DB_PER_RELATIVE, ENGINE_ERROR, SIGMAS, Check, Values, decibels
from emulator.verify.sounder import BAND, RATE_HZ, Box, Maker, response_length
from emulator.verify.theory import Theory

_PAIRS = {"low": (0, 0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}
_PULSES_PER_CYCLE = 4
_NOISE_SAMPLES, _SNR_DB = 2**18, 20.0
_FREQUENCIES_HZ = np.linspace(-BAND, BAND, 101) * RATE_HZ


def _by_angles(angles: Angles | None, turns: float) -> complex:
    if not angles:
        return 0
    mean, sigma = np.radians([angles[0], sigma_deg(angles[1])])

    def integral(turns: float) -> complex:
        def wave(offset: float) -> Any:
            return np.exp(-np.sqrt(2) * abs(offset) / sigma) * np.exp(2j * np.pi * turns * np.sin(mean + offset))

        return complex(integrate.quad(wave, -np.pi, np.pi, points=[0], limit=500, complex_func=True)[0])

    return integral(turns) / integral(0)


def expected_correlation(model: Model, topology: Topology, correlation: Any, spacing: float) -> Values:
    """Correlation of the scattered components over all taps. Link r · inputs + t leads from input t to output r."""

    def side(count: int, coefficient: float, angles: Angles | None) -> Values:
        steps = np.subtract.outer(np.arange(count), np.arange(count))
        if correlation != "model":
            return np.asarray(coefficient ** (steps / max(count - 1, 1)) ** 2, complex)
        return np.array([_by_angles(angles, spacing * step) for step in range(1 - count, count)])[steps + count - 1]

    at_inputs, at_outputs = _PAIRS.get(correlation, (0, 0)) if isinstance(correlation, str) else correlation
    each = {
        pair: np.kron(side(topology.outputs, at_outputs, pair[0]), side(topology.inputs, at_inputs, pair[1]))
        for pair in {(tap.arrival, tap.departure) for tap in model.taps}
    }
    scatter = Theory(model, 1).scatter
    return np.average([each[tap.arrival, tap.departure] for tap in model.taps], axis=0, weights=scatter)


def _covariance(box: Box, topology: Topology, model: Model, cycles: float) -> Values:
    """The covariance matrix of the links' frequency responses, averaged over the band."""
    length = response_length(model)
    inputs, bins = topology.inputs, np.abs(np.fft.fftfreq(length)) <= BAND
    period = max(length, round(RATE_HZ / MAX_DOPPLER_HZ / _PULSES_PER_CYCLE))
    total, count = np.zeros((inputs * topology.outputs,) * 2, complex), 0
    for _ in range(max(round(cycles * RATE_HZ / MAX_DOPPLER_HZ / period / 256), 1)):
        responses = []
        # Copies of the channel are used, so that all links are measured at the same times.
        for source, channel in enumerate([*(copy.copy(box) for _ in range(inputs - 1)), box]):
            pulses = np.zeros((inputs, 256, period), np.complex64)
            pulses[source, :, 0] = 1
            y = channel.process(pulses.reshape(inputs, -1)).reshape(-1, 256, period)
            responses.append(np.fft.fft(y[..., :length])[..., bins])
        links = np.stack(responses, axis=1).reshape(len(total), -1)
        total, count = total + links @ links.conj().T, count + links.shape[1]
    return total / count


def antenna_checks(
    make: Maker, model: Model, cycles: float, topology: Topology, correlation: Any, spacing: float
) -> list[Check]:
    settings = {"topology": str(topology), "correlation": correlation, "antenna_spacing_wavelengths": spacing}
    make = partial(make, doppler_hz=MAX_DOPPLER_HZ, **settings)
    checks = _noise_checks(make(model, snr_db=_SNR_DB, signal_dbfs=LEVEL_DBFS), topology, model)
    if topology.is_duplex:
        return checks + _duplex_checks(_covariance(make(model), topology, model, cycles / 10))

    theory = Theory(model, MAX_DOPPLER_HZ)
    error = SIGMAS * theory.power_error(cycles)
    links = np.arange(topology.inputs * topology.outputs) + 1
    powers_db = decibels(_covariance(make(model), topology, model, cycles).diagonal().real)
    expected_db = decibels(theory.covariance(_FREQUENCIES_HZ)[0].diagonal().real.mean())
    tolerance_db = DB_PER_RELATIVE * (error + ENGINE_ERROR)
    checks.append(Check("link powers", "dB", "link", links, powers_db, expected_db, tolerance_db))
    if theory.scatter.any():
        # The correlation applies to the scattered components, so LOS components and static taps are removed.
        taps = [
            tap.model_copy(update={"k_factor": 0.0, "power_db": float(decibels(part))})
            for tap, part in zip(model.taps, theory.scatter, strict=True)
            if part
        ]
        scatter = model.model_copy(update={"taps": tuple(taps)})
        seen, pairs = _covariance(make(scatter), topology, model, cycles), np.triu_indices(len(links), 1)
        seen /= np.sqrt(np.outer(seen.diagonal(), seen.diagonal()).real)
        wanted = expected_correlation(model, topology, correlation, spacing)[pairs]
        # Each tap that the bandwidth resolves gives an independent estimate, which reduces the error.
        spread = np.abs(Theory(scatter, MAX_DOPPLER_HZ).covariance(_FREQUENCIES_HZ)[0])
        tolerance = error * np.sqrt(np.mean(spread**2)) / spread[0, 0] + ENGINE_ERROR
        numbers = np.arange(len(wanted)) + 1
        checks.append(Check("link correlation", "", "pair of links", numbers, seen[pairs], wanted, tolerance, 0.3))
    return checks


def _noise_checks(box: Box, topology: Topology, model: Model) -> list[Check]:
    noise = box.process(np.zeros((topology.inputs, _NOISE_SAMPLES), np.complex64))
    covariance, outputs = noise.astype(complex) @ noise.conj().T / _NOISE_SAMPLES, np.arange(topology.outputs) + 1
    seen_dbfs, error = decibels(covariance.diagonal().real), SIGMAS / _NOISE_SAMPLES**0.5
    wanted_dbfs = LEVEL_DBFS + decibels(model.powers.sum() * topology.links[1]) - _SNR_DB
    checks = [Check("each output's noise", "dBFS", "output", outputs, seen_dbfs, wanted_dbfs, DB_PER_RELATIVE * error)]
    if len(outputs) > 1:
        largest = abs(covariance[np.triu_indices(len(outputs), 1)]).max() / covariance[0, 0].real
        checks.append(Check.of_number("noise independence", "correlation", largest, 0, error, gross=0.5))
    return checks


def _duplex_checks(covariance: Values) -> list[Check]:
    """The links are 1 → 1, 2 → 1, 1 → 2 and 2 → 2."""
    power, (there, back) = covariance[0, 0].real, np.eye(4)[[0, 3]]
    differences = {
        "directions' difference": (there - back) @ covariance @ (there - back),
        "crosstalk": covariance[1, 1] + covariance[2, 2],
    }
    return [
        Check.of_number(name, "of the power", abs(value) / power, 0, ENGINE_ERROR**2, gross=0.01)
        for name, value in differences.items()
    ]
