"""Several links: against the float64 reference, and against the correlations that were asked for."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import j0

from emulator.base.topology import Topology
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.channel.watch import ReferenceWatch
from emulator.fading.antennas import Antennas
from emulator.models.angles import recorded_fields, recorded_model, sigma_deg
from emulator.verify import suite
from emulator.verify.antennas import antenna_checks, expected_correlation
from fadeline import Channel, InvalidValueError, Model
from tests import reference

PERIODS = np.array([reference.in_band(4096, seed) for seed in range(4)])


def kronecker(outputs, at_outputs, inputs, at_inputs):
    def side(count, a):
        return [[a ** ((i - j) / max(count - 1, 1)) ** 2 for j in range(count)] for i in range(count)]

    return np.kron(side(outputs, at_outputs), side(inputs, at_inputs))


@pytest.mark.parametrize(
    ("inputs", "outputs", "model", "pair", "doppler_hz", "limit_db"),
    [
        (2, 2, "E", (0.3, 0.9), 52, -55),
        (2, 2, "D", (0, 0), 5000, -50),
        (1, 3, "A", (0, 0.5), 700, -50),
        (2, 1, "ITU-PedB", (0.9, 0), 52, -55),
        (4, 4, "V2V-rural-LOS", (0.2, 0.2), 492, -50),
    ],
)
def test_engines_match_the_reference(engine, inputs, outputs, model, pair, doppler_hz, limit_db):
    options = {"doppler_hz": doppler_hz, "seed": 7}
    channel = Channel(model, engine=engine, topology=f"{inputs}x{outputs}", correlation=pair, **options)
    channel.skip(start := 4096 * 10**6)
    y = channel.process(PERIODS[:inputs, :1500].squeeze()).reshape(outputs, -1)[:, 500:]
    root, samples = np.linalg.cholesky(kronecker(outputs, pair[1], inputs, pair[0])), start + np.arange(500, 1500)

    def link(r, t):
        steady = np.exp(1j * np.pi * np.sin(np.pi / 4) * (r + t))
        return reference.output(PERIODS[t], samples, channel.model, mix=root[r * inputs + t], steady=steady, **options)

    assert reference.error_db(y, np.array([sum(link(r, t) for t in range(inputs)) for r in range(outputs)])) < limit_db


def test_duplex_is_the_single_channel_twice_with_noise_of_its_own(engine):
    options = {"engine": engine, "doppler_hz": 900, "seed": 5, "signal_dbfs": -15}
    clean, noisy = (Channel("D", topology="duplex", snr_db=snr, **options).process(PERIODS[:2]) for snr in (None, 10))
    np.testing.assert_allclose(clean, [Channel("D", **options).process(x) for x in PERIODS[:2]], atol=2e-6)
    assert [reference.power_db(row) for row in noisy - clean] == pytest.approx([-25, -25], abs=0.25)
    assert abs(np.corrcoef(noisy - clean)[0, 1]) < 0.06


@pytest.mark.parametrize(
    ("correlation", "model", "expected"),
    [
        ("low", "E", np.eye(4)),
        ("medium", "E", kronecker(2, 0.9, 2, 0.3)),
        ("high", "E", kronecker(2, 0.9, 2, 0.9)),
        ("model", "TGn-D", None),
    ],
)
def test_links_have_unit_power_and_the_correlation_that_was_asked(correlation, model, expected):
    channel = Channel(model, 1e6, topology="2x2", correlation=correlation, doppler_hz=5000, delay_spread_ns=3000)
    if expected is None:
        expected = expected_correlation(channel.model, Topology(2, 2), "model", 0.5)
    links = []
    for source, twin in enumerate([copy.copy(channel), channel]):
        pulses = np.zeros((2, 6000, 64), np.complex64)
        pulses[source, :, 0] = 1
        heard = twin.process(pulses.reshape(2, -1)).reshape(pulses.shape)
        links.append(np.fft.fft(heard)[..., abs(np.fft.fftfreq(64)) < 0.41].reshape(2, -1))
    links = np.stack(links, axis=1).reshape(4, -1)
    assert abs(links @ links.conj().T / links.shape[1] - expected).max() < 0.03


def test_a_narrow_cluster_gives_the_closed_form_of_a_laplacian():
    """For a small spread σ about φ, |R| = 1 / (1 + (2πd σ cos φ)² / 2) and its phase is 2πd sin φ."""
    model = Model.parse({"taps": [{"delay_ns": 0, "power_db": 0, "arrival": [30, 3], "departure": [0, 3]}]})
    options = {"correlation": "model", "antenna_spacing_wavelengths": 2.25, "doppler_hz": 5000}
    y = Channel(model, 1e5, topology="1x2", **options).process(np.ones(200_000)).T
    turns = 2 * np.pi * 2.25
    expected = np.exp(0.5j * turns) / (1 + (turns * np.radians(3) * np.cos(np.pi / 6)) ** 2 / 2)
    assert np.mean(y[:, 1] * y[:, 0].conj()) / np.mean(abs(y) ** 2) == pytest.approx(expected, abs=0.03)


@given(cuts=st.lists(st.integers(0, 12_000), max_size=6), topology=st.sampled_from(["2x2", "2x1", "duplex"]))
@settings(max_examples=8)
def test_output_does_not_depend_on_the_blocks(engine, cuts, topology):
    def run(edges):
        channel = Channel("C", engine=engine, topology=topology, doppler_hz=900, snr_db=15, correlation="high")
        return np.concatenate([channel.process(x) for x in np.split(np.tile(PERIODS[:2], 3), edges, axis=1)], axis=-1)

    np.testing.assert_allclose(run(sorted(cuts)), run([]), atol=3e-6)


def test_what_does_not_fit_is_refused():
    for attempt, words in (
        (lambda: Channel(topology="5x1"), "1x1 to 4x4"),
        (lambda: Channel(topology="2x2").process(PERIODS[0]), r"\(2, samples\)"),
        (lambda: Channel(topology="2x2").process(PERIODS[:2].T), r"\(2, samples\)"),
        (lambda: Channel("A", topology="2x2", correlation="model"), "angles"),
        (lambda: Channel(topology="2x2", correlation=(0.5, 1.5)), "two numbers from 0 to 1"),
    ):
        with pytest.raises(InvalidValueError, match=words):
            attempt()


@pytest.mark.parametrize(
    ("topology", "broken", "caught_by"),
    [
        ("2x2", {}, set()),
        ("duplex", {}, set()),
        ("2x2", {"correlation": (0.9, 0.3)}, {"link correlation"}),
        ("2x2", {"gain_db": -3}, {"link powers", "each output's noise"}),
        ("duplex", {"topology": "2x2"}, {"each output's noise", "directions' difference", "crosstalk"}),
    ],
)
def test_verify_fails_only_what_is_broken(topology, broken, caught_by):
    def make(model, **options):
        return suite.maker("auto", 3)(model, **options | broken)

    checks = antenna_checks(make, Channel("A").model, 500, Topology.of(topology), "medium", 0.5)
    assert {check.name for check in checks if not check.passed} == caught_by


@pytest.mark.parametrize("second", [1, 0.01])
def test_duplex_measures_the_level_whether_or_not_both_talk(second):
    x = np.random.default_rng(0).normal(size=(2, 200_000)).view(complex) * [[1], [second]] * 0.005**0.5
    (channel := Channel(topology="duplex", snr_db=20)).process(x)
    assert channel.reference_dbfs == pytest.approx(-20, abs=0.06)


def test_unequal_directions_are_told_to_be_levelled():
    core = Core(ChannelSettings(snr_db=20), Channel().model, 2e4, "numpy", topology=Topology.of("duplex"))
    watch, x = ReferenceWatch(core), np.array([reference.in_band(1000, 1), reference.in_band(1000, 2, dbfs=-33)])
    for _ in range(150):
        core.process(x, np.empty_like(x))
        watch.feed(x)
    (finding,) = [each.text for each in watch.conditions()]
    assert finding.startswith("Input 2") and "attenuators" in finding


def laplacian_correlation(mean_deg, rms_deg):
    """At half a wavelength, by numerical integration. The decay is searched until the rms spread is right."""

    def mean(function, decay):
        def integral(function):
            return quad(lambda x: function(x) * np.exp(-decay * abs(x)), -np.pi, np.pi, points=[0], complex_func=True)

        return integral(function)[0] / integral(lambda _: 1)[0]

    decay = brentq(lambda decay: mean(np.square, decay).real - np.radians(rms_deg) ** 2, 0, 50)
    return mean(lambda x: np.exp(1j * np.pi * np.sin(np.radians(mean_deg) + x)), decay)


def one_cluster(mean_deg, rms_deg):
    angles = {"departure": [mean_deg, rms_deg], "arrival": [mean_deg, rms_deg]}
    return Model.parse({"taps": [{"delay_ns": 0, "power_db": 0} | angles]})


def correlation_of(model):
    (root,) = Antennas((2, 1), "model").mixers(model)
    return (root @ root.conj().T)[1, 0]


@pytest.mark.parametrize("angles", [(30, 3), (45, 40), (180, 55), (-70, 80), (0, 103)])
def test_the_angular_spread_is_the_rms_of_the_truncated_laplacian(angles):
    expected, model = laplacian_correlation(*angles), one_cluster(*angles)
    assert correlation_of(model) == pytest.approx(expected, abs=1e-5)
    assert expected_correlation(model, Topology(1, 2), "model", 0.5)[1, 0] == pytest.approx(expected, abs=1e-5)


def test_wide_spreads():
    wide = Channel(Path(__file__).parents[1] / "data/cases/tables/wide-spread.toml").model
    assert abs(correlation_of(wide)) == pytest.approx(0.018, abs=5e-4)
    assert correlation_of(one_cluster(20, 180)) == pytest.approx(j0(np.pi), abs=1e-5)  # uniform


@given(rms_deg=st.floats(0.5, 180).map(lambda value: round(value, 4)))
def test_a_recording_gives_back_the_spread(rms_deg):
    stored = json.loads(json.dumps(recorded_fields(one_cluster(10, rms_deg))))
    model = recorded_model(stored)
    assert model == one_cluster(10, rms_deg) or rms_deg > 103.9
    assert correlation_of(model) == pytest.approx(correlation_of(one_cluster(10, rms_deg)), abs=1e-8)


def test_sigma_agrees_with_the_table_of_matlabs_wlan_toolbox():
    assert [sigma_deg(rms) for rms in (29.86187, 47.12439, 71.24874)] == pytest.approx([30, 50, 100], abs=0.01)


def test_a_recording_holds_the_laplacians_sigma():
    stored = one_cluster(180, 55).model_dump(mode="json")
    assert recorded_model(stored).taps[0].arrival[1] == pytest.approx(50.7, abs=0.05)
    assert abs(correlation_of(recorded_model(stored))) == pytest.approx(0.075, abs=5e-4)
