"""The verifier passes the real channel, and fails broken ones on the right check."""

import json
import re

import numpy as np
import pytest

from emulator.verify import suite
from emulator.verify.doppler import doppler_checks
from emulator.verify.link import has_closed_error_rate
from emulator.verify.sounder import Device, sound
from emulator.verify.theory import Theory
from fadeline import Channel, Model

CYCLES = 1500
RIGHT = suite.production("auto", seed=3)


def failures(device, model, cycles=CYCLES):
    model = model if isinstance(model, Model) else Channel(model).model
    return {check.name for check in suite.verify_model(device, model, cycles).checks if not check.passed}


def with_taps(change, **fields):
    """A channel that quietly alters each tap."""

    def make(model, doppler_hz, snr_db):
        taps = [
            tap.model_dump() | {"power_db": 10 * np.log10(power)}
            for tap, power in zip(model.taps, model.powers, strict=True)
        ]
        broken = Model.parse({"taps": [tap | change(index, tap) for index, tap in enumerate(taps)], **fields})
        return RIGHT.make(broken, doppler_hz, snr_db)

    return Device(make, RIGHT.delay_samples)


def correlated(model, doppler_hz, snr_db):
    """The last tap fades like the first, since one seed drives both."""
    taps = [
        tap.model_dump() | {"power_db": 10 * np.log10(power)}
        for tap, power in zip(model.taps, model.powers, strict=True)
    ]
    most, last = (Model.parse({"taps": part, "normalize": False}) for part in (taps[:-1], taps[-1:]))
    first, second = RIGHT.make(most, doppler_hz, snr_db), RIGHT.make(last, doppler_hz, None)
    return lambda x: first(x) + second(x)


MIXED = [
    {"delay_ns": 0, "power_db": -2, "fading": "flat", "doppler_shift_hz": 900},
    {"delay_ns": 130, "power_db": -4, "fading": "static", "phase_deg": 70},
    {"delay_ns": 900, "power_db": -6},
]


@pytest.mark.parametrize(
    "model", ["D", "flat", Model.parse({"taps": MIXED, "normalize": False})], ids=["D", "flat", "mixed"]
)
def test_the_real_channel_passes(model):
    assert failures(RIGHT, model) == set()


@pytest.mark.parametrize(
    ("model", "device", "caught_by"),
    [
        ("A", with_taps(lambda i, tap: {"delay_ns": round(tap["delay_ns"] / 50) * 50}), {"frequency correlation"}),
        (
            "A",
            with_taps(lambda i, tap: {"fading": "flat"}),
            {"Doppler spectrum", "autocorrelation", "level crossing rate"},
        ),
        ("A", Device(correlated, RIGHT.delay_samples), {"tap independence"}),
        ("D", with_taps(lambda i, tap: {"k_factor": 0}), {"K factor", "Doppler spectrum"}),
        ("A", with_taps(lambda i, tap: {"power_db": tap["power_db"] + (i == 4)}), {"tap powers"}),
        ("A", with_taps(lambda i, tap: {"power_db": tap["power_db"] + 1}, normalize=False), {"mean gain"}),
        (
            "bypass",
            Device(lambda m, d, snr: RIGHT.make(m, d, snr and snr - 1), 9),
            {"noise level", "bit error rate, QPSK"},
        ),
    ],
    ids=["rounded delays", "flat spectrum", "correlated taps", "no spike", "one tap 1 dB", "all 1 dB", "noise 1 dB"],
)
def test_a_broken_channel_fails(model, device, caught_by):
    assert failures(device, model) >= caught_by


@pytest.mark.parametrize(
    ("spectrum", "broken"),
    [
        ("bell", {"doppler_scale": 0.7}),
        ("gauss1", {"fading": "gauss2", "doppler_scale": -1}),
        ("gauss2", {"doppler_scale": -1}),
        ("half_bathtub", {"fading": "classical"}),
    ],
)
@pytest.mark.slow
def test_each_spectrum_is_distinguished_from_a_similar_one(spectrum, broken):
    model = Model.parse({"taps": [{"delay_ns": 0, "power_db": 0, "fading": spectrum}]})

    def verdicts(device):
        sounding = sound(device, model, 5000, 1000)
        return {check.passed for check in doppler_checks(sounding, Theory(model, 5000))}

    assert verdicts(RIGHT) == {True} and False in verdicts(with_taps(lambda i, tap: broken))


@pytest.mark.parametrize(("name", "applies"), [("E", True), ("ETU", False)])
def test_error_rates_are_left_out_where_delays_exceed_the_guard(name, applies):
    assert has_closed_error_rate(Theory(Channel(name).model, 5000)) == applies


def test_the_general_formulas_give_the_textbook_ones():
    theory, rho = Theory(Channel("A").model, 100), np.array([0.1, 0.7, 1.5])
    np.testing.assert_allclose(theory.below(rho**2), 1 - np.exp(-(rho**2)))
    np.testing.assert_allclose(theory.crossings_per_cycle(rho**2), np.sqrt(2 * np.pi) * rho * np.exp(-(rho**2)))
    # QPSK at an Eb/N0 of 9.6 dB in AWGN, and of 10 dB in Rayleigh fading.
    assert Theory(Channel("bypass").model, 1).bit_error_rate(1, 2 * 10**0.96, np.zeros(1)) == pytest.approx(
        1e-5, rel=0.03
    )
    assert theory.bit_error_rate(1, 20, np.zeros(1)) == pytest.approx(0.02327, rel=1e-3)


def test_the_command_writes_both_reports(cli, tmp_path):
    result = cli("verify", "--model", "e", "--cycles", 300)
    report, page = (
        json.loads((tmp_path / "fadeline-verify.json").read_text()),
        (tmp_path / "fadeline-verify.html").read_text(),
    )
    assert (result.status, report["passed"], len(report["models"][0]["checks"])) == (0, True, 14)
    assert "14 of 14 checks passed" in result.out
    assert [link[:10] for link in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image"]


def test_the_command_exits_1_on_a_failure(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(suite, "production", lambda *_: with_taps(lambda i, tap: {"power_db": 1}, normalize=False))
    result = cli("verify", "--model", "bypass", "--cycles", 200)
    assert result.status == 1 and re.search(r"mean gain .*FAIL", result.out)
    assert not json.loads((tmp_path / "fadeline-verify.json").read_text())["passed"]


def test_a_check_that_could_not_have_failed_does_not_pass(cli, tmp_path):
    (tmp_path / "m.csv").write_text("delay_ns,power_db,k_factor\n0,0,0.3\n")
    result = cli("verify", "--model", "m.csv", "--cycles", 400)
    checks = json.loads((tmp_path / "fadeline-verify.json").read_text())["models"][0]["checks"]
    assert [(check["name"], check["passed"]) for check in checks if not check["passed"]] == [("K factor", None)]
    assert result.status == 0 and re.search(r"K factor .*inconclusive", result.out)
    assert f"{len(checks) - 1} of {len(checks)} checks passed" in result.out


LOOPS = suite.looping("auto", seed=3, loop_cycles=10)


def test_cyclic_buffers_pass():
    assert failures(LOOPS, "D") == set()


@pytest.mark.parametrize(
    ("make", "check"),
    [
        (RIGHT.make, "bend at the seam"),
        (lambda *args: lambda x: LOOPS.make(*args)(x), "loop independence"),
        (lambda model, doppler_hz, snr_db: LOOPS.make(model, 0.8 * doppler_hz, snr_db), "autocorrelation"),
    ],
    ids=["not periodic", "always the same", "slow"],
)
def test_broken_cyclic_buffers_fail(make, check):
    assert check in failures(Device(make, LOOPS.delay_samples, LOOPS.loop_cycles), "flat", 400)
