"""Checks of slow changes. The channel is probed for a short time, and the time between probes is skipped."""

import itertools

import numpy as np
from scipy import special

from emulator.base.arrays import Samples
from emulator.models.model import BirthDeath, Model, ModelTap, Train
from emulator.verify.check import SIGMAS, Check, Values, decibels
from emulator.verify.sounder import RATE_HZ, Box, Maker

_PROBES = 200
_PULSE = 1024
"""A length in samples that covers the longest delay."""
_HOPS = 1500
_SHADOW_PROBES, _PROBES_PER_SHADOW = 40_000, 4
_DELAY_ERROR_NS = 0.5
_TONE, _FREQUENCY_ERROR_HZ = 2000, 0.5
_UNIT_PULSE = np.eye(1, _PULSE, dtype=np.complex64)[0]


def _probe(box: Box, samples: Values, x: Samples) -> Values:
    """Send `x` at each of the ascending sample numbers, and return the outputs."""
    outputs, now = [], 0
    for sample in samples.astype(np.int64).tolist():
        box.skip(sample - now)
        outputs.append(box.process(x)[box.delay_samples :])
        now = sample + len(x)
    return np.array(outputs)


def _frequencies_hz(outputs: Values, lag: int) -> Values:
    products = np.sum(outputs[:, lag:] * outputs[:, :-lag].conj(), axis=1, dtype=complex)
    return np.angle(products) * RATE_HZ / (2 * np.pi * lag)


def path_checks(make: Maker, model: Model) -> list[Check]:
    """Each kind of path change is measured separately, on static taps."""
    moving = {(tap.swing_ns, tap.swing_rad_per_s): tap for tap in model.taps if tap.swing_ns}
    checks = [_moving_delay(make, tap, f", {n}" if len(moving) > 1 else "") for n, tap in enumerate(moving.values(), 1)]
    checks += _birth_death(make, model.birth_death, sum(tap.hops for tap in model.taps)) if model.birth_death else []
    return checks + ([_train(make, model.train)] if model.train else [])


def _moving_delay(make: Maker, tap: ModelTap, suffix: str) -> Check:
    steady = ModelTap(
        delay_ns=tap.delay_ns, power_db=0, fading="static", swing_ns=tap.swing_ns, swing_rad_per_s=tap.swing_rad_per_s
    )
    samples = np.round(np.linspace(0, min(2 * np.pi / abs(tap.swing_rad_per_s), 1e6) * RATE_HZ, _PROBES))
    box = make(Model(taps=(steady,)))
    # The pulse is delayed so that the output includes the leading half of the interpolator's response.
    spectra = np.fft.fft(_probe(box, samples, np.roll(_UNIT_PULSE, box.delay_samples)), _PULSE)
    bins = np.arange(-_PULSE * 2 // 5, _PULSE * 2 // 5)
    slopes = np.polyfit(bins, np.unwrap(np.angle(spectra[:, bins] * np.exp(1j * np.pi * bins))).T, 1)[0]
    measured_ns = ((np.pi - slopes) * _PULSE / (2 * np.pi) - box.delay_samples) / RATE_HZ * 1e9
    # The output shows the delay at the time when the pulse arrives, not when it was sent.
    seconds = (samples + 2 * box.delay_samples) / RATE_HZ + measured_ns * 1e-9
    expected_ns = tap.delay_ns + tap.swing_ns / 2 * (1 + np.sin(tap.swing_rad_per_s * seconds))
    return Check(f"moving delay{suffix}", "ns", "time (s)", seconds, measured_ns, expected_ns, _DELAY_ERROR_NS)


def _birth_death(make: Maker, grid: BirthDeath, count: int) -> list[Check]:
    """The test model has a grid of whole samples. Each path has a different power, which identifies it."""
    points, interval = min(grid.points, 600), grid.interval_ms * 1e-3 * RATE_HZ
    step = min(max(round(grid.step_ns * 1e-9 * RATE_HZ), 1), 600 // points)
    taps = tuple(ModelTap(delay_ns=0, power_db=-0.2 * index, fading="static", hops=True) for index in range(count))
    whole_samples = BirthDeath(interval_ms=grid.interval_ms, step_ns=step / RATE_HZ * 1e9, points=points)
    probe = Model(taps=taps, birth_death=whole_samples)
    samples = (np.arange(_HOPS)[:, None] * interval + [1, interval - _PULSE - 1]).ravel().round()
    powers = np.abs(_probe(make(probe), samples, _UNIT_PULSE)[:, : step * points : step]) ** 2
    places = np.argsort(-powers)[:, :count]
    early, late = places[::2], places[1::2]
    moved = early[1:] != late[:-1]
    in_turn = np.arange(_HOPS - 1)[:, None] % count == np.arange(count)
    shares = np.bincount(early[1:][in_turn], minlength=points) / (_HOPS - 1)
    power_error = np.abs(np.take_along_axis(powers, places, axis=1) / probe.powers - 1).max()
    wrong_hops = np.sum(early != late) + np.sum(moved & ~in_turn)
    # A path may hop to its old position, with a probability of 1 / (number of free points).
    moving_share = 1 - 1 / (points - count + 1)
    share_error = SIGMAS / (points * _HOPS) ** 0.5 + 2 / _HOPS
    return [
        Check.of_number("paths apart and steady", "worst error", float(power_error), 0, 0.01, gross=0.1),
        Check.of_number("hops out of time or turn", "count", wrong_hops, 0, 0.5, gross=1),
        Check.of_number("hops that move", "share", moved[in_turn].mean(), moving_share, SIGMAS * 0.5 / _HOPS**0.5),
        Check("points hopped to", "share", "point", np.arange(points), shares, 1 / points, share_error),
    ]


def _train(make: Maker, train: Train) -> Check:
    speed_mps, spacing_m = train.speed_kmh / 3.6, train.spacing_m
    samples = np.round(np.arange(2 * _PROBES) * max(spacing_m / speed_mps * RATE_HZ / _PROBES, _TONE))
    box = make(Model(taps=(ModelTap(delay_ns=0, power_db=0, fading="static"),), train=train))
    measured_hz = _frequencies_hz(_probe(box, samples, np.ones(_TONE, np.complex64)), _TONE // 2)
    seconds = (samples + (_TONE + box.delay_samples) / 2) / RATE_HZ
    travelled_m = speed_mps * seconds % (2 * spacing_m)
    along_m = np.where(travelled_m <= spacing_m, spacing_m / 2 - travelled_m, travelled_m - 1.5 * spacing_m)
    expected_hz = train.doppler_hz * along_m / np.hypot(train.distance_m, along_m)
    tolerance = _FREQUENCY_ERROR_HZ + 1e-3 * train.doppler_hz
    return Check("train's Doppler", "Hz", "time (s)", seconds, measured_hz, expected_hz, tolerance)


def offset_checks(make: Maker, offset_hz: float) -> list[Check]:
    """Check the offset over 24 hours, and the phase continuity when the offset changes its sign."""
    hours, tone = np.linspace(0, 24, 25), np.ones(_TONE, np.complex64)
    box = make("bypass", frequency_offset_hz=offset_hz)
    measured_hz = _frequencies_hz(_probe(box, hours * 3600 * RATE_HZ + 12_345, tone), 8)
    last = box.process(tone[:77])[-1]
    box.update(frequency_offset_hz=-offset_hz)
    jump = np.angle(box.process(tone)[0] / last * np.exp(-2j * np.pi * offset_hz / RATE_HZ))
    return [
        Check("frequency offset", "Hz", "time (h)", hours, measured_hz, offset_hz, _FREQUENCY_ERROR_HZ),
        Check.of_number("phase step at a change", "rad", float(jump), 0, 1e-3, gross=0.1),
    ]


def shadowing_checks(make: Maker, deviation_db: float, distance_m: float) -> list[Check]:
    speed_mps = min(distance_m * 100, 100.0)
    box = make("bypass", shadowing_db=deviation_db, shadowing_distance_m=distance_m, speed_mps=speed_mps)
    samples = np.round(np.arange(_SHADOW_PROBES) * distance_m / _PROBES_PER_SHADOW / speed_mps * RATE_HZ)
    gains = _probe(box, samples, np.ones(box.delay_samples + 1, np.complex64))[:, 0]
    gains_db = decibels(np.abs(gains.astype(complex)) ** 2)
    # Over L decorrelation distances, the variance of the mean is 2σ²/L, and that of the standard deviation σ²/2L.
    error = SIGMAS * (2 * _PROBES_PER_SHADOW / _SHADOW_PROBES) ** 0.5
    lags, levels, unit = np.arange(4 * _PROBES_PER_SHADOW + 1), np.arange(-2, 2.5, 0.5), gains_db / deviation_db
    correlation = np.array([np.mean(unit[lag:] * unit[: len(unit) - lag]) for lag in lags]) / np.mean(unit**2)
    lags_m, wanted = lags * distance_m / _PROBES_PER_SHADOW, np.exp(-lags / _PROBES_PER_SHADOW)
    seen_below, below = (unit < levels[:, None]).mean(axis=1), special.ndtr(levels)
    below_error, deviation_error_db = error * np.sqrt(below * (1 - below)), (error / 2 + 0.004) * deviation_db
    return [
        Check.of_number("shadowing's mean", "dB", gains_db.mean(), 0, error * deviation_db),
        Check.of_number("shadowing's deviation", "dB", gains_db.std(), deviation_db, deviation_error_db),
        Check("shadowing's correlation", "", "distance (m)", lags_m, correlation, wanted, error),
        Check("shadowing's distribution", "share below", "gain (σ)", levels, seen_below, below, below_error),
    ]


def with_fixed_paths(model: Model) -> Model:
    """Return the model without moving delays, hops and train, for the other checks."""
    step_ns = model.birth_death.step_ns if model.birth_death else 0
    fixed, points, taps = {"swing_ns": 0.0, "swing_rad_per_s": 0.0, "hops": False}, itertools.count(), []
    for tap in model.taps:
        delay_ns = tap.delay_ns + step_ns * next(points) if tap.hops else tap.delay_ns
        taps.append(tap.model_copy(update=fixed | {"delay_ns": delay_ns}))
    return model.model_copy(update={"taps": tuple(taps), "birth_death": None, "train": None})
