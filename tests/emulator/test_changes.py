"""What changes over time: against the formulas, and under `verify`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from emulator.verify import changes, suite
from fadeline import Channel, InvalidValueError, Model, sweep
from tests import reference

PERIOD = reference.in_band(2048)
DAY = 24 * 3600 * 20_000_000
RIGHT = suite.maker("auto", 3)


def heard(channel, start, count=600):
    """The samples' numbers and the output, once the filter is full."""
    channel.skip(start - channel.sample)
    samples = start + np.arange(400 + count)
    return samples[400:], channel.process(PERIOD[samples % len(PERIOD)])[400:]


@pytest.mark.parametrize("offset_hz", [-500e3, 1234.5])
def test_an_offset_rotates_the_faded_signal(engine, offset_hz):
    channel = Channel("D", engine=engine, doppler_hz=52, seed=7, frequency_offset_hz=offset_hz)
    for start in (0, DAY + 777):
        samples, y = heard(channel, start)
        turn = np.exp(2j * np.pi * offset_hz * (samples % 40_000_000) / 20e6)
        assert (
            reference.error_db(y, reference.output(PERIOD, samples, channel.model, doppler_hz=52, seed=7) * turn) < -55
        )


@pytest.mark.parametrize(
    "model",
    ["moving-1", Model.parse({"taps": [{"delay_ns": 70, "power_db": 0, "swing_ns": 2000, "swing_rad_per_s": 100}]})],
)
def test_moving_delays_match_the_reference(engine, model):
    channel = Channel(model, engine=engine, doppler_hz=52, seed=7)
    spectrum, f = np.fft.fft(PERIOD.astype(complex)) / len(PERIOD), np.fft.fftfreq(len(PERIOD))
    actual, expected = [], []
    for start in (0, 12_345_678, DAY):
        samples, y = heard(channel, start, 150)
        tap, seconds = channel.model.taps[0], samples / 20e6
        late = 9 + tap.swing_ns / 2 * (1 + np.sin(tap.swing_rad_per_s * seconds)) / 50
        tones = np.exp(2j * np.pi * np.outer(samples % len(PERIOD) - late, f)) * spectrum
        paths = tones @ np.exp(-2j * np.pi * np.outer(f, channel.model.delays_ns / 50))
        expected.append(np.sum(paths * reference.gains(channel.model, 7, 52 * seconds), axis=1))
        actual.append(y)
    assert reference.error_db(np.array(actual), np.array(expected)) < -55


@pytest.mark.parametrize("seconds", [0, 1.8, 4.5, 7.2])
def test_a_trains_phase_is_the_integral_of_its_doppler(engine, seconds):
    def doppler_hz(t):
        metres = 300 / 3.6 * t % 600
        along = 150 - metres if metres <= 300 else metres - 450
        return 1150 * along / np.hypot(2, along)

    samples, y = heard(Channel("HST-3", engine=engine), round(seconds * 20e6))
    bends = [each for each in (1.8, 3.6, 5.4, 7.2) if each < samples[0] / 20e6]
    turns = integrate.quad(doppler_hz, 0, samples[0] / 20e6, points=bends, limit=200)[0]
    turns += integrate.cumulative_trapezoid([doppler_hz(n / 20e6) for n in samples], dx=1 / 20e6, initial=0)
    assert reference.error_db(y, PERIOD[(samples - 9) % len(PERIOD)] * np.exp(2j * np.pi * turns)) < -55


def test_birth_and_death_move_one_of_two_equal_paths_every_191_ms(engine):
    channel, places = Channel("birth-death", engine=engine), []
    for sample in (np.arange(1, 40)[:, None] * 3_820_000 + [-300, 0]).ravel().tolist():
        channel.skip(sample - channel.sample)
        response = abs(channel.process(np.eye(1, 250)[0])[9:])
        places.append(set(np.flatnonzero(response > 1e-3)))
        assert response[list(places[-1])] == pytest.approx([0.5**0.5] * 2, abs=1e-3)
    assert places[1:-1:2] == places[2::2] and set.union(*places) == set(range(0, 201, 20))
    assert all(before & after for before, after in zip(places[::2], places[1::2], strict=True))


@given(cuts=st.lists(st.integers(0, 30_000), max_size=6), skipped=st.integers(0, 20_000))
@settings(max_examples=8)
def test_all_of_it_depends_on_the_sample_count_alone(engine, cuts, skipped):
    taps = [
        {"delay_ns": 0, "power_db": 0, "hops": True},
        {"delay_ns": 9, "power_db": 0, "swing_ns": 2000, "swing_rad_per_s": 100},
    ]
    grid, train = {"interval_ms": 1, "step_ns": 130, "points": 5}, Channel("HST-3").model.train
    model, x = Model.parse({"taps": taps, "birth_death": grid, "train": train}), np.resize(PERIOD, 30_000)
    options = {"doppler_hz": 3000, "frequency_offset_hz": 1e5 / 3, "shadowing_db": 4, "shadowing_distance_m": 0.01}
    whole, cut = (Channel(model, engine=engine, **options) for _ in range(2))
    cut.skip(skipped)
    parts = np.concatenate([cut.process(part) for part in np.split(x[skipped:], sorted(cuts))])
    np.testing.assert_allclose(parts[100:], whole.process(x)[skipped + 100 :], atol=1e-5)


def altered(**fields):
    """A maker that quietly changes those settings, or fields of the model or of its taps."""

    def make(model, **options):
        if isinstance(model, Model):
            document = model.model_dump()
            for part in (document.get("train", {}), document.get("birth_death", {}), *document["taps"]):
                part |= {name: factor * part[name] for name, factor in fields.items() if name in part}
            model = Model.parse(document)
        return RIGHT(model, **options | {name: fields[name] * options[name] for name in fields.keys() & options.keys()})

    return make


def paths_of(name):
    return lambda make: changes.path_checks(make, Channel(name).model)


@pytest.mark.parametrize(
    ("checks", "broken", "caught_by"),
    [
        (lambda make: changes.offset_checks(make, 123e3), {"frequency_offset_hz": 1.0001}, "frequency offset"),
        (lambda make: changes.shadowing_checks(make, 6, 20), {"shadowing_db": 1.1}, "shadowing's deviation"),
        (None, {"shadowing_distance_m": 1.5}, "shadowing's correlation"),
        (paths_of("moving-2"), {"swing_rad_per_s": 1.001}, "moving delay"),
        (paths_of("birth-death"), {"interval_ms": 1.001}, "hops out of time or turn"),
        (paths_of("HST-1"), {"distance_m": 1.02}, "train's Doppler"),
    ],
)
@pytest.mark.slow
def test_verify_passes_the_real_one_and_fails_a_broken_one(monkeypatch, checks, broken, caught_by):
    monkeypatch.setattr(changes, "_SHADOW_PROBES", 15_000)
    monkeypatch.setattr(changes, "_HOPS", 300)
    if checks:
        assert all(check.passed for check in checks(RIGHT))
    found = checks(altered(**broken)) if checks else changes.shadowing_checks(altered(**broken), 6, 20)
    assert caught_by in {check.name for check in found if check.passed is False}


def test_a_new_seeds_shadowing_is_faded_in():
    channel = Channel("bypass", 1e6, shadowing_db=8)
    before = channel.process(np.ones(100))[-1]
    channel.update(seed=1)
    gains = abs(np.r_[before, channel.process(np.ones(200))])
    assert max(gains) > 3 * min(gains) and abs(np.diff(gains)).max() < 1.01 * np.ptp(gains) * np.pi / 2 / 128


def test_shadowing_follows_a_train():
    """At 350 km/h, 10 m take 1029 samples."""
    gains_db = 20 * np.log10(abs(Channel("HST-1", 1e4, shadowing_db=8).process(np.ones(2**21))[9:]))
    assert np.corrcoef(gains_db[1029:], gains_db[:-1029])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)


def test_a_sweep_meets_the_whole_of_a_paths_swing():
    """Each burst gets the swing's 200 samples of silence before it, and 1280 after."""
    delays = []

    def receiver(y):
        delays.extend(abs(y[: 250 * 2480].reshape(250, -1)).argmax(axis=1))
        return 0

    burst = np.r_[np.zeros(300), 5, np.ones(199), np.zeros(500)] * 0.1
    sweep("moving-2", 90, signal=burst, signal_packets=1, signal_dbfs=-20, receiver=receiver, packets=250)
    assert np.mean(np.array(delays) - 509 < 100) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("taps", "words"),
    [
        ([{"hops": True}, {"hops": True, "delay_ns": 50}], "same delay_ns"),
        ([{"hops": True, "swing_ns": 9, "swing_rad_per_s": 1e-320}], "or both 0"),
    ],
)
def test_paths_that_cannot_be_followed_are_refused(taps, words):
    grid = {"interval_ms": 1, "step_ns": 50, "points": 5}
    with pytest.raises(InvalidValueError, match=words):
        Model.parse({"taps": [{"delay_ns": 0, "power_db": 0} | tap for tap in taps], "birth_death": grid})
