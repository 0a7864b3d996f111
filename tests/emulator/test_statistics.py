"""What one long run's output samples show, against theory."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from fadeline import Channel, Model
from tests.reference import in_band, power_db

RATE_HZ, DOPPLER_HZ, SPACING, CYCLES = 20e6, 5000, 200, 8000
PER_CYCLE = round(RATE_HZ / DOPPLER_HZ / SPACING)
SUBCARRIERS = np.arange(-26, 27)


def impulse_responses(channel, spacing, count):
    pulses = np.zeros((1000, spacing), np.complex64)
    pulses[:, 0] = 1
    return np.concatenate([channel.process(pulses.ravel()).reshape(-1, spacing)[:, :64] for _ in range(count // 1000)])


@cache
def responses(model):
    """H(t, f) on HIPERLAN/2's subcarriers, 20 times a Doppler cycle."""
    channel = Channel(model, doppler_hz=DOPPLER_HZ, seed=11)
    h = impulse_responses(channel, SPACING, CYCLES * PER_CYCLE)
    return np.fft.fft(np.roll(h, -channel.delay_samples, axis=1))[:, SUBCARRIERS]


@cache
def tap_gains(name):
    """The model's taps moved to whole samples, where each can be read by itself."""
    taps = [tap.model_dump() | {"delay_ns": 50 * index} for index, tap in enumerate(Channel(name).model.taps)]
    channel = Channel(Model.parse({"taps": taps}), doppler_hz=DOPPLER_HZ, seed=12)
    return impulse_responses(channel, SPACING, CYCLES * PER_CYCLE)[:, 9:27].astype(complex)


@pytest.mark.parametrize("model", "ABCDE")
@pytest.mark.slow
def test_mean_gain_and_frequency_correlation(model):
    h, table = responses(model), Channel(model).model
    assert abs(power_db(h)) < 0.2
    covariance = h.T.astype(complex) @ h.conj() / len(h)
    for step in range(53):
        expected = np.sum(table.powers * np.exp(-2j * np.pi * step * 312.5e3 * table.delays_ns * 1e-9))
        assert abs(np.diagonal(covariance, -step).mean() - expected) < 0.03


@pytest.mark.parametrize("model", ["A", "E", "flat"])
def test_time_correlation_is_j0(model):
    h = responses(model)[:, ::13].astype(complex)
    for lag in range(1, 5 * PER_CYCLE + 1):
        measured = np.vdot(h[:-lag], h[lag:]) / np.vdot(h, h)
        assert abs(measured - special.j0(2 * np.pi * lag / PER_CYCLE)) < 0.03


@pytest.mark.parametrize("model", ["A", "E"])
def test_envelope_is_rayleigh_down_to_minus_30_db(model):
    power = abs(responses(model)) ** 2
    for level_db in (5, 0, -10, -20, -30):
        level = 10 ** (level_db / 10)
        assert np.mean(power < level) == pytest.approx(1 - np.exp(-level), rel=0.1)


def test_taps_are_independent_circular_and_of_the_listed_power():
    g = tap_gains("E")
    power = np.mean(abs(g) ** 2, axis=0)
    np.testing.assert_allclose(10 * np.log10(power / Channel("E").model.powers), 0, atol=0.2)
    g = g / np.sqrt(power)
    assert abs(g.T @ g.conj() / len(g) - np.eye(18)).max() < 0.04
    assert abs(g.T @ g / len(g)).max() < 0.05
    assert abs(np.corrcoef(abs(g.T) ** 2) - np.eye(18)).max() < 0.04


def test_model_d_has_its_los_component():
    g = tap_gains("D")[:, 0]
    spike = np.mean(g * np.exp(-2j * np.pi * np.cos(np.pi / 4) * np.arange(len(g)) / PER_CYCLE))
    assert abs(spike) ** 2 / (np.mean(abs(g) ** 2) - abs(spike) ** 2) == pytest.approx(10, abs=1)


@pytest.mark.parametrize("duty", [1.0, 0.1])
@pytest.mark.parametrize("signal_dbfs", [None, -21.0])
def test_snr_refers_to_the_signal_while_it_is_on(engine, duty, signal_dbfs):
    on = (np.arange(1_500_000) + 2345) % 10_000 < duty * 10_000
    x = np.resize(in_band(65_537, dbfs=-21), len(on)) * on + np.resize(in_band(999, dbfs=-70), len(on))
    common = {"engine": engine, "gain_db": -6, "signal_dbfs": signal_dbfs}
    noisy = Channel("E", snr_db=17, **common)
    noise = (noisy.process(x) - Channel("E", **common).process(x))[700_000:]
    assert noisy.reference_dbfs == pytest.approx(-21, abs=0.1)
    for part in (noise, noise[on[700_000:]]):
        assert -21 - 6 - power_db(part) == pytest.approx(17, abs=0.1)


def test_the_measured_level_latches_and_is_measured_again_on_request():
    channel = Channel(snr_db=20)
    assert not channel.process(np.zeros(1000)).any()
    assert channel.reference_dbfs is None
    for dbfs in (-30, -5, -45):
        channel.process(in_band(100_000, dbfs=dbfs))
        assert channel.reference_dbfs == pytest.approx(-30, abs=0.1)
    channel.update(signal_dbfs=None)
    channel.process(in_band(100_000, dbfs=-12))
    assert channel.reference_dbfs == pytest.approx(-12, abs=0.1)


def test_a_receivers_idle_noise_is_not_taken_for_the_signal():
    channel = Channel(snr_db=20)
    channel.process(in_band(300_000, dbfs=-58))
    channel.process(in_band(100_000, dbfs=-15))
    assert channel.reference_dbfs == pytest.approx(-15, abs=0.1)


def test_noise_is_white_and_gaussian_to_five_sigma():
    channel = Channel("bypass", snr_db=0, signal_dbfs=10 * np.log10(2))
    sigmas, beyond, blocks = np.arange(1, 6), np.zeros(5), 50
    for _ in range(blocks):
        noise = channel.process(np.zeros(1_000_000, np.complex64))
        size = abs(noise.view(np.float32))
        beyond += [np.count_nonzero(size > sigma) for sigma in sigmas]
    expected = 2 * stats.norm.sf(sigmas) * 2e6 * blocks
    assert (abs(beyond - expected) < 4 * np.sqrt(expected)).all()
    correlation = np.fft.ifft(abs(np.fft.fft(noise.astype(complex))) ** 2)
    assert abs(correlation[1:] / correlation[0]).max() < 5 / np.sqrt(len(noise))
