"""Both engines against the float64 reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeline import Channel, Model
from tests import reference
from tests.harness import needs_numba

PERIOD = reference.in_band(8192)


def mismatch_db(channel, doppler_hz, sample_rate_hz=20e6, places=(0,)):
    """Over 2000 settled samples at each place, so that one deep fade does not decide."""
    actual, expected = [], []
    for place in places:
        channel.skip(place - channel.sample)
        samples = place + np.arange(3300)
        actual.append(channel.process(PERIOD[samples % len(PERIOD)])[1300:])
        expected.append(
            reference.output(
                PERIOD, samples[1300:], channel.model, sample_rate_hz=sample_rate_hz, doppler_hz=doppler_hz, seed=7
            )
        )
    return reference.error_db(np.concatenate(actual), np.concatenate(expected))


@pytest.mark.parametrize("model", ["A", "B", "C", "D", "E", "flat", "bypass"])
@pytest.mark.parametrize(("doppler_hz", "limit_db"), [(52, -55), (5000, -50)])
def test_engines_match_the_reference(engine, model, doppler_hz, limit_db):
    channel = Channel(model, engine=engine, doppler_hz=doppler_hz, seed=7)
    assert mismatch_db(channel, doppler_hz, places=(0, 255_000, 24_614_000)) < limit_db


@pytest.mark.parametrize("model", ["TGn-B-LOS", "COST207-BU", "V2V-highway-NLOS"])
@pytest.mark.parametrize(("doppler_hz", "limit_db"), [(52, -55), (5000, -50)])
def test_every_spectrum_matches_the_reference(engine, model, doppler_hz, limit_db):
    channel = Channel(model, engine=engine, doppler_hz=doppler_hz, seed=7)
    assert mismatch_db(channel, doppler_hz, places=(0, 24_614_000)) < limit_db


@pytest.mark.parametrize("sample_rate_hz", [0.53e6, 3e6, 30.72e6, 61.44e6])
@pytest.mark.parametrize(("doppler_hz", "limit_db"), [(0, -55), (52, -55), (700, -50), (5000, -50)])
def test_any_sample_rate(engine, sample_rate_hz, doppler_hz, limit_db):
    channel = Channel("E", sample_rate_hz, engine=engine, doppler_hz=doppler_hz, seed=7)
    assert mismatch_db(channel, doppler_hz, sample_rate_hz, places=(0, 1_000_000, 3_000_000)) < limit_db


@pytest.mark.parametrize(("doppler_hz", "limit_db"), [(52, -55), (5000, -50)])
def test_hour_24_is_as_accurate_as_the_first_second(engine, doppler_hz, limit_db):
    day = 24 * 3600 * 20_000_000
    channel = Channel("D", engine=engine, doppler_hz=doppler_hz, seed=7)
    assert mismatch_db(channel, doppler_hz, places=(day, day + 300_000, day + 900_000)) < limit_db


@pytest.mark.parametrize("sample_rate_hz", [0.53e6, 20e6, 61.44e6])
def test_every_kind_of_tap_at_the_longest_delay(engine, sample_rate_hz):
    taps = [
        {"delay_ns": 0, "power_db": 0, "fading": "static", "phase_deg": 30, "doppler_shift_hz": -5000},
        {"delay_ns": 33, "power_db": -1, "fading": "flat", "doppler_shift_hz": 120},
        {"delay_ns": 20_000, "power_db": -2, "k_factor": 3, "phase_deg": -100},
    ]
    model = Model.parse({"taps": taps, "normalize": False})
    channel = Channel(model, sample_rate_hz, engine=engine, doppler_hz=5000, seed=7)
    assert mismatch_db(channel, 5000, sample_rate_hz, places=(0, 10**9)) < -50


@given(delay_ns=st.floats(0, 2000))
@settings(max_examples=60)
def test_a_delay_is_accurate_in_band_and_bounded_outside(delay_ns):
    channel = Channel(Model.parse({"taps": [{"delay_ns": delay_ns, "power_db": 0, "fading": "static"}]}))
    response = np.fft.fft(channel.process(np.eye(1, 1024)[0]))
    f = np.fft.fftfreq(1024)
    ideal = np.exp(-2j * np.pi * f * (channel.delay_samples + delay_ns / 50))
    assert reference.error_db(response[abs(f) <= 0.415], ideal[abs(f) <= 0.415]) < -60
    assert 20 * np.log10(abs(response).max()) < 1


def test_bypass_only_delays(engine):
    channel = Channel("BYPASS", engine=engine)
    y = channel.process(PERIOD)
    assert y.dtype == np.complex64
    np.testing.assert_array_equal(y[channel.delay_samples :], PERIOD[: -channel.delay_samples])


def test_noise_is_the_documented_sequence(engine):
    channel = Channel(engine=engine, snr_db=10, signal_dbfs=-10, seed=3)
    channel.skip(10**12)
    expected = reference.noise(3, 10**12 + np.arange(100_000), 0.1)
    assert reference.error_db(channel.process(np.zeros(100_000)), expected) < -100


@given(
    cuts=st.lists(st.integers(0, 70_000), max_size=8),
    tiny=st.integers(0, 6000),
    doppler_hz=st.sampled_from([0, 52, 900, 5000]),
    signal_dbfs=st.sampled_from([None, -15]),
)
@settings(max_examples=25)
def test_output_does_not_depend_on_the_blocks(engine, cuts, tiny, doppler_hz, signal_dbfs):
    x = np.resize(PERIOD, 70_000) * (np.arange(70_000) % 9000 > 700)

    def run(edges):
        channel = Channel("E", engine=engine, doppler_hz=doppler_hz, snr_db=15, signal_dbfs=signal_dbfs)
        parts = []
        for block in np.split(x, sorted([*edges, 3001, 3050])):
            if len(block) and channel.sample in (3001, 3050):  # the second switch interrupts the first
                channel.update(model="A" if channel.sample == 3001 else "D")
            parts.append(channel.process(block))
        return np.concatenate(parts)

    np.testing.assert_allclose(run([*cuts, tiny, tiny + 1, tiny + 3]), run([]), atol=2e-6)


@given(
    longest=st.sampled_from([0, 3, 30, 100, 300, 700, 1229]),
    turns_per_sample=st.sampled_from([0, 1e-6, 1e-4, 2e-3, 9e-3]),
    shift_hz=st.sampled_from([0, 30]),
    topology=st.sampled_from(["1x1", "3x2"]),
)
@settings(max_examples=60)
def test_numba_is_numpy_at_every_length_of_filter_and_pace_of_fading(longest, turns_per_sample, shift_hz, topology):
    needs_numba()
    rate_hz = 50e6 if turns_per_sample <= 1e-4 else 5e5
    delays_ns = np.array([0, 0.37, 1]) * min(longest / rate_hz * 1e9, 24_000)
    model = Model.parse({"taps": [{"delay_ns": ns, "power_db": 0, "doppler_shift_hz": shift_hz} for ns in delays_ns]})
    x, outputs = np.resize(PERIOD, (int(topology[0]), 9001)).squeeze(), []
    for engine in ("numba", "numpy"):
        channel = Channel(model, rate_hz, engine=engine, topology=topology, doppler_hz=turns_per_sample * rate_hz)
        outputs.append(np.hstack([channel.process(part) for part in np.split(x, [7, 5000], axis=-1)]))
    assert reference.error_db(*outputs) < -100


def test_a_doppler_change_carries_on_from_the_distance_travelled(engine):
    channel = Channel("C", engine=engine, doppler_hz=3000, seed=7)
    x = np.resize(PERIOD, 15_000)
    parts = [channel.process(x[:5003])]
    channel.update(frozen=True)
    parts.append(channel.process(x[5003:9000]))
    channel.update(frozen=False, doppler_hz=400)
    parts.append(channel.process(x[9000:]))
    n = np.arange(100, 15_000)
    cycles = (3000 * np.minimum(n, 5003) + 400 * np.maximum(n - 9000, 0)) / 20e6
    expected = reference.output(PERIOD, n, channel.model, seed=7, cycles=cycles)
    assert reference.error_db(np.concatenate(parts)[100:], expected) < -50


def test_a_model_switch_keeps_history_and_cross_fades(engine):
    channel = Channel("A", engine=engine, doppler_hz=52, seed=7)
    n = np.arange(4000, 6000)
    before = reference.output(PERIOD, n, channel.model, doppler_hz=52, seed=7)
    channel.process(PERIOD[:4000])
    channel.update(model="E")
    after = reference.output(PERIOD, n, channel.model, doppler_hz=52, seed=7)
    rising = np.sin(np.pi / 2 * np.minimum((n - 4000 + 0.5) / 128, 1)) ** 2
    error = channel.process(PERIOD[4000:6000]) - (before + rising * (after - before))
    assert reference.power_db(error[:128]) - reference.power_db(after) < -55
    assert reference.power_db(error) - reference.power_db(after) < -55


def test_delay_scale_gives_a_slowed_radio_the_same_samples(engine):
    full = Channel("E", 20e6, engine=engine, doppler_hz=520).process(PERIOD)
    tenth = Channel("E", 2e6, engine=engine, doppler_hz=520, delay_scale=10).process(PERIOD)
    assert reference.error_db(tenth, full) < -100
