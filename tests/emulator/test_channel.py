"""The Channel class and its settings, as a Python caller meets them."""

import copy
import csv
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from fadeline import Channel, InvalidValueError, Model
from tests.harness import ROOT, needs_numba
from tests.reference import error_db, in_band


@pytest.mark.parametrize(
    ("name", "spread_ns", "within_ns"),
    [
        *[(name, ns, 0.005) for name, ns in zip("ABCDE", (49.95, 99.00, 148.92, 138.52, 248.11), strict=True)],
        *[(name, ns, 0.5) for name, ns in (("EPA", 43), ("EVA", 357), ("ETU", 991))],
        *[(name, ns, 0.5) for name, ns in (("TDLA30", 30), ("TDLB100", 100), ("TDLC300", 300))],
    ],
)
def test_built_in_models_have_their_published_delay_spread(name, spread_ns, within_ns):
    model = Channel(name.lower()).model
    assert model.rms_delay_spread_ns == pytest.approx(spread_ns, abs=within_ns)
    assert model.powers.sum() == pytest.approx(1)
    assert model.source


def test_the_bran_tables_are_the_reference_ones():
    """J. Medbo and P. Schramm, "Channel Models for HIPERLAN/2 in Different Indoor Scenarios", ETSI EP BRAN."""
    with (ROOT / "tests/data/bran-models.csv").open() as file:
        rows = [
            (r["model"], float(r["delay_ns"]), float(r["power_db"]), float(r["k_factor"])) for r in csv.DictReader(file)
        ]
    assert [(name, t.delay_ns, t.power_db, t.k_factor) for name in "ABCDE" for t in Channel(name).model.taps] == rows


def test_speed_and_doppler_are_one_setting():
    channel = Channel()
    assert channel.settings["doppler_hz"] == pytest.approx(52.04, abs=0.005)
    channel.update(carrier_hz=2.6e9)
    assert channel.settings["doppler_hz"] == pytest.approx(26.02, abs=0.005)
    channel.update(doppler_hz=100)
    assert channel.settings["speed_mps"] == pytest.approx(11.53, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "F"}, "model: must be one of A, B, C"),
        ({"doppler_hz": 5001}, "doppler_hz: must be a number from 0 to 5000 Hz"),
        ({"doppler_hz": float("nan")}, "doppler_hz: must be"),
        ({"doppler_hz": 1, "speed_mps": 1}, "not both"),
        ({"speed_mps": 300}, "speed_mps: must be from 0 to 288.3 m/s"),
        ({"gain_db": True}, "gain_db: must be a number"),
        ({"seed": 1.5}, "seed: must be a whole number"),
        ({"dopler": 1}, "unknown field 'dopler'"),
        ({"model": "ETU", "delay_scale": 100}, "delay_scale: must be from 1 to 12.29"),
    ],
)
def test_a_bad_setting_is_named_and_changes_nothing(changes, message):
    channel, x = Channel("C"), in_band(500)
    with pytest.raises(InvalidValueError, match=message):
        channel.update(snr_db=0, **changes)
    np.testing.assert_array_equal(channel.process(x), Channel("C").process(x))


@pytest.mark.parametrize("arguments", [{"sample_rate_hz": 7999}, {"sample_rate_hz": 251e6}, {"engine": "gpu"}])
def test_bad_arguments(arguments):
    with pytest.raises(InvalidValueError, match=next(iter(arguments))):
        Channel(**arguments)


@pytest.mark.parametrize("x", [np.ones((2, 2)), [1, float("nan")], ["a"], 3.0])
def test_bad_samples_are_refused_before_time_moves(x):
    channel = Channel()
    with pytest.raises(InvalidValueError):
        channel.process(x)
    assert channel.sample == 0


def test_any_vector_of_numbers_is_taken(engine):
    x = in_band(400)
    expected = Channel(engine=engine).process(x)
    read_only = np.frombuffer(x.tobytes(), np.complex64)
    for same in (x.tolist(), x.astype(complex), np.repeat(x, 2)[::2], read_only, x.astype(">c8")):
        np.testing.assert_array_equal(Channel(engine=engine).process(same), expected)
    assert Channel(engine=engine).process([]).shape == (0,)


def test_seeds_differ_and_a_frozen_channel_stands_still(engine):
    x = in_band(2000)
    assert error_db(Channel(seed=1, engine=engine).process(x), Channel(seed=2, engine=engine).process(x)) > -3
    channel = Channel(doppler_hz=5000, frozen=True, engine=engine)
    first = channel.process(x)
    channel.skip(10**6)
    assert error_db(channel.process(x), first) < -120


def test_it_runs_without_numba():
    script = """
import sys
sys.modules["numba"] = None
from fadeline import Channel, FadelineError
channel = Channel("bypass")
print(channel.engine, round(abs(channel.process([1] + [0] * 9)[9]), 3))
try:
    Channel(engine="numba")
except FadelineError as error:
    print(error)
"""
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert out.startswith("numpy 1.0\nthe numba engine cannot load")


@pytest.mark.parametrize(
    "motion", [{}, {"doppler_hz": 77.7}, {"doppler_hz": 5000, "carrier_hz": 1e6}, {"speed_mps": 1.1}]
)
def test_reported_settings_make_the_same_channel(motion):
    model = Model.parse({"taps": [{"delay_ns": 0, "power_db": 0}, {"delay_ns": 70, "power_db": -2}]})
    channel, x = Channel(model, snr_db=9, frozen=np.False_, **motion), in_band(5000)
    assert type(Channel("B").settings["model"]) is str
    twin = Channel(**channel.settings)
    twin.update(**channel.settings)
    np.testing.assert_array_equal(twin.process(x), channel.process(x))
    assert json.loads(json.dumps(twin.settings)) == pytest.approx(channel.settings)


def test_a_copy_continues_independently(engine):
    channel, x = Channel("E", snr_db=9, doppler_hz=900, engine=engine), in_band(5000)
    channel.process(x)
    channel.update(model="A")
    twin = copy.copy(channel)
    expected = channel.process(x)
    channel.update(model="bypass")
    assert (twin.sample, twin.model.name) == (5000, "A")
    np.testing.assert_array_equal(twin.process(x), expected)


@pytest.mark.slow
def test_a_damaged_cache_of_kernels_is_made_anew(tmp_path):
    needs_numba()
    (tmp_path / "k.py").write_text(
        "from emulator.base.compiled import kernel\n@kernel('int64(int64)')\ndef f(n):\n    return n + 1\n"
        "print(f(1), bool(f.stats.cache_hits))"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(
            [sys.executable, tmp_path / "k.py"], env=environment, capture_output=True, text=True
        ).stdout

    assert run() == "2 False\n"
    for pattern in ("*.nbi", "*.nbc"):
        for file in tmp_path.rglob(pattern):
            file.write_bytes(file.read_bytes()[:20])
        assert run() == "2 False\n"
    assert run() == "2 True\n"


def test_the_vector_loads_and_stores_can_check_their_bounds(tmp_path):
    """.ci/run puts the accuracy tests through kernels that are compiled like this."""
    needs_numba()
    (tmp_path / "k.py").write_text(
        "import numpy\nfrom emulator.base.compiled import helper\nfrom emulator.engines.simd import ROW, unrolled\n"
        "step = unrolled(lambda data, source, target: data.put(target, data.row(source)))\n"
        "copy = helper(lambda data, source, target: step(data, source, target))\n"
        "for rows in ((0, 1), (0, 2), (2, 0), (-1, 0)):\n"
        "    try:\n        print(copy(numpy.zeros(3 * ROW - 1, 'f4'), *rows))\n"
        "    except IndexError:\n        print('refused')"
    )
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    result = subprocess.run([sys.executable, tmp_path / "k.py"], env=environment, capture_output=True, text=True)
    assert result.stdout.split() == ["None", "refused", "refused", "refused"], result.stderr


def test_a_state_pickles_alike_before_and_after_it_is_used():
    """Reports are pickled on one thread while another fades."""
    channel = Channel(snr_db=10, signal_dbfs=-15)
    before = pickle.dumps(channel._core.state)
    channel.process(np.ones(100))
    assert pickle.dumps(channel._core.state) == before
