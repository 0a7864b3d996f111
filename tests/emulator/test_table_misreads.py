"""Nothing in a model file is dropped or guessed in silence: it is read, noted or refused."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from api.rest.bodies import parse_body
from emulator.models.files import read_model
from fadeline import InvalidValueError, Model

CASES = Path(__file__).parents[1] / "data/cases/tables"
VECTORS = "tau = [0 1 2.5]*1e-6;\npdb = [0 -7 -13];\n"
SIDEWAYS = "Delay (ns)\t0\t90\t210\nPower (dB)\t0\t-12\t-16\n"


def case(name):
    return (CASES / name).read_text()


def pasted(text):
    return Model.parse(parse_body(text.encode(), True))


def table(delays, powers, unit="ns"):
    return f"Delay ({unit})\tPower (dB)\n" + "".join(f"{d}\t{p}\n" for d, p in zip(delays, powers, strict=True))


def column(model, field):
    return [getattr(tap, field) for tap in model.taps]


@pytest.mark.parametrize("separator", ["\t", ",", ";", "   "])
def test_a_row_of_profiles_gives_the_spectra(separator):
    model = pasted(case("sideways-profile.txt").replace("\t", separator))
    assert column(model, "fading") == ["static", "half_bathtub", "half_bathtub"]
    assert [model.doppler_hz * tap.doppler_scale for tap in model.taps[1:]] == [400, -250]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SIDEWAYS + "Statistics\tRice\tRayleigh\tRayleigh", "Statistics"),
        ("Statistics\tRice\tRayleigh\tRayleigh\n" + SIDEWAYS, "Statistics"),
        (SIDEWAYS + "Statistics\tRice", "Statistics"),
        (SIDEWAYS + "LOS\tyes\tno\tno", "LOS"),
        (SIDEWAYS + "K\tinf\t-\t-", "inf"),
        (SIDEWAYS + "\t-20\t-22\t-25", "no name"),
        (SIDEWAYS + "\tStatic\tFlat\tFlat", "call it 'Fading'"),
        (SIDEWAYS.replace("\t", " ") + "Profile Static HalfBT HalfBT", "Profile"),
        (SIDEWAYS.replace("\t", "  ") + "Phase (deg)      40  90", "2 values for 3 taps"),
        (case("rician-call.m"), "ricianchan"),
        (VECTORS + "ricianchan(1e-6, 80, 6, tau, pdb)", "ricianchan"),
        (VECTORS + "K = 6;\nc = ricianchan(1e-6, 80, 10^(K/10), tau, pdb);", "ricianchan"),
        (VECTORS + "c = rayleighchan(1e-6, 80, 2*tau, pdb);", "rayleighchan"),
        (VECTORS + "c = rayleighchan(1e-6, 80, tau, [0 0 0]);", "rayleighchan"),
        (VECTORS + "c.KFactorFirstTap = 13.3;", "KFactorFirstTap"),
        (VECTORS + "Krice = 6;", "Krice"),
        (VECTORS + "K = 64; % subcarriers", "may not be a K factor"),
        (SIDEWAYS + "Model\tGauss1\tGauss1\tGauss2", "call it 'Fading'"),
        (SIDEWAYS + "Tap\tRice\tRayleigh\tRayleigh", "call it 'Fading'"),
        (VECTORS + "KdB = 6;", "KdB"),
        (VECTORS + "K = 10^(6/10);", "'K'"),
        (VECTORS + "K = 4; % 6 dB", "ambiguous"),
        (VECTORS + "KFactor = 4;\nc = comm.RicianChannel('KFactor', 2*KFactor);", "KFactor"),
        ("c = comm.RicianChannel('PathDelays',[0 4e-7],'AveragePathGains',[0 -6]);", "RicianChannel"),
        ("delays_ns = [0 1; 0 2];\npdb = [0 -3; 0 -6];", "matrix"),
        ("delays_ns = [0, 1]\npdb = [0, -3]\ndelays_ns.append(5)", "changed later"),
        ("delays_ns = [0 1] ...\n + 5;\npdb = [0 -3];", "cannot be evaluated"),
        (case("named-vectors.m"), "walk"),
        (case("variables.m"), "Vector|Gains"),
        (case("other-syntax.txt"), "lab_|no header"),
        ('{"delay": [0, 1], "weight": [1, 2]}', "no header"),
    ],
)
def test_a_refusal_names_the_cause_and_shows_a_form_that_is_read(text, words):
    with pytest.raises(InvalidValueError, match=words) as refusal:
        pasted(text)
    assert column(pasted("\n".join(re.findall("'(.*?)'", str(refusal.value).split("Paste")[1])[:3])), "delay_ns") == [
        0,
        50,
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (case("thousands-point.txt"), "row 4.*'7.600' is ambiguous"),
        (table([0, "1.200", "2.400"], [0, -1.5, -3]), "ambiguous"),
        (table([0, 50, "1,205"], [0, "-1,5", -3]), "ambiguous"),
        (table([0, 12.5, 400, "7.600"], [0, -1, -2, -3]), "ambiguous"),
        ("Delay,Power (dB)\n0 ns,0\n400 ns,-1.5\n7.600 ns,-3", "ambiguous"),
        ("Delay (ns),0,400,7.600\nPower (dB),0,-1.5,-3", "ambiguous"),
        ("Delay (ns),Power (dB),Shift (Hz)\n0,0,0\n12.5,-1.5,1.200", "ambiguous"),
        ("Delay (ns),Power (dB),\n0,0,Static\n50,-3,Flat", "column 3: it holds 'Static'"),
        ("Delay (ns),Power (dB),Model\n0,0,Static\n5,-3,Static", "call it 'Fading'"),
        (table([0, "#REF!"], [0, -3]), "'#REF!' is not a number"),
        ("Normalised delay,Power (dB)\n0,0\n-0.5,-3", "from 0"),
        ('{"tap": [{"delay_ns": 0, "power_db": 0}]}', "unknown field 'tap'"),
        (table([40_000, 80_000], [0, -3]), "0 to 30000 ns"),
        (table(range(300), -0.02 * np.arange(300)), "no noise floor"),
        (table(range(600), [0] * 400 + [-50] * 200), "400 bins are above"),
        ("Delay (ns)" + ",1" * 6000 + "\nPower (dB),0" + ",-50" * 5999, "over 5000"),
        ('{"delays_ns": [0, 1], "powers_db": [0]}', "differ in length"),
        ('{"delays": [0, 1], "powers": [0, -3]}', "unit is ambiguous"),
        (case("lists.json").replace(": 3,", ": 2,"), "num_clusters"),
        (case("lists.json").replace("false", '"no"'), "true or false"),
        (case("lists.json").replace('"los"', '"k"'), "unknown field 'k'"),
        (case("lists.json").replace('"los": 0', '"los": 1'), "LOS component"),
    ],
    ids=lambda text: text[:40],
)
def test_what_is_ambiguous_or_too_large_is_refused(text, words):
    with pytest.raises(InvalidValueError, match=words):
        pasted(text)


@pytest.mark.parametrize(
    ("delays", "unit", "delays_ns"),
    [
        (["0", "1.250", "2.500"], "us", [0, 1250, 2500]),
        (["0.000", "1.250", "2.500"], "ns", [0, 1.25, 2.5]),
        (["0", "12.345", "100"], "ns", [0, 12.345, 100]),
        (["0", "400", "7,600"], "ns", [0, 400, 7600]),
    ],
)
def test_three_decimals_that_are_clear_are_read(delays, unit, delays_ns):
    assert column(pasted(table(delays, [0, -1.5, "-3.100"], unit)), "delay_ns") == delays_ns


@pytest.mark.parametrize(
    ("text", "k_factors"),
    [
        (case("scalar-k.m"), [5, 0]),
        (case("scalar-k.m").strip() + " % gains in dB", [5, 0]),
        (case("scalar-k.m").replace("',5", "', ...\n  5"), [5, 0]),
        ("c = comm.RicianChannel(KFactor=5, PathDelays=[0 4e-7], AveragePathGains=[0 -6]);", [5, 0]),
        ("K\t= 10; % dB\n" + VECTORS, [10, 0, 0]),
        (VECTORS + "c.KFactor = 2.5", [2.5, 0, 0]),
        (VECTORS + 'comm.RicianChannel("KFactor",4); % gains in dB', [4, 0, 0]),
        (VECTORS + "K_dB = 20;", [100, 0, 0]),
        (VECTORS + "K = 6;\nc = ricianchan(1e-6, 80, K, tau, pdb);", [6, 0, 0]),
    ],
)
def test_one_k_factor_belongs_to_the_first_tap(text, k_factors):
    model = pasted(text)
    assert column(model, "k_factor") == k_factors and "first tap" in model.description


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("K factor = 6 dB\n" + table([0, 50], [0, -3]), "row 1 is not applied"),
        (table([0, 50], [0, -3]) + "Note: maximum Doppler: 70 Hz", "row 4 is not applied"),
        ("Tap,Delay (ns),Power (dB)\nLOS,0,0\n1,0,-10", "'LOS' in column 1 is only a label"),
        (SIDEWAYS + "Note: K = 6", "row 3 is not applied"),
        (SIDEWAYS + "The first one is steady", "row 3 is taken as a caption"),
        (VECTORS + "rayleighchan(1e-6, 80, tau, pdb)", "not rayleighchan"),
    ],
)
def test_what_is_left_out_is_noted(text, words):
    assert words in pasted(text).description


def test_titles_and_tap_numbers_need_no_note():
    for top in ("Office, NLOS\n", "Profile\tOffice\n", "Parameter\tTap 1\tTap 2\tTap 3\n", "\t1\t2\t3\n"):
        assert pasted(top + SIDEWAYS) == pasted(SIDEWAYS)


def test_lists_of_delays_and_powers():
    for model in (read_model(CASES / "lists.json"), pasted('{"delays_ns": [0, 25, 140], "powers_db": [-3, 0, -9]}')):
        assert (column(model, "delay_ns"), column(model, "power_db")) == ([0, 25, 140], [-3, 0, -9])
    lists = {"los": 1, "num_clusters": 2, "scale_delays": 1, "delays": [0, 0, 1.804], "powers": [0, -10, -20]}
    model = pasted(json.dumps(lists)).spread_to(100)
    assert column(model, "delay_ns") == pytest.approx([0, 180.4])
    assert (model.taps[0].k_factor, model.taps[0].power_db) == pytest.approx((10, 10 * np.log10(1.1)))


def test_times_of_flight(cli):
    assert column(read_model(CASES / "flight-times.csv"), "delay_ns") == [0, 150, 700]
    assert "first arrival, at 41200 ns" in cli("models", CASES / "flight-times.csv").out


@given(
    first_ns=st.integers(-(10**6), -1) | st.integers(30_001, 10**8),
    delays_ns=st.lists(st.integers(1, 30_000), min_size=1, max_size=5),
)
def test_delays_out_of_range_are_counted_from_the_first_arrival(first_ns, delays_ns):
    delays_ns = [*delays_ns, 0]
    model = pasted(table([first_ns + delay for delay in delays_ns], [0] * len(delays_ns)))
    assert column(model, "delay_ns") == delays_ns and "first arrival" in model.description


def test_a_sounders_note_gives_the_power_left_out():
    delays_ns, powers_db = np.loadtxt(CASES / "sounder.csv", delimiter=",", skiprows=1).T
    model, powers = read_model(CASES / "sounder.csv"), 10 ** (powers_db / 10)
    kept = np.isin(delays_ns, model.delays_ns)
    assert kept[powers_db > -100].all() and not kept[delays_ns > 700].any()
    lost_percent = float(re.search(r"(\S+) % of the power", model.description)[1])
    assert lost_percent == pytest.approx(100 * powers[~kept].sum() / powers.sum(), rel=0.01)


@pytest.mark.parametrize(("bins", "averages", "is_sideways"), [(512, 1, False), (4096, 50, False), (1024, 50, True)])
def test_a_sounders_echoes_are_found_in_its_noise(bins, averages, is_sideways):
    powers = np.random.default_rng(1).gamma(averages, 1e-5 / averages, bins)
    powers[[100, 103, 390]] = 1, 0.1, 0.01
    text = table(10 * np.arange(bins) - 2000, np.round(10 * np.log10(powers), 2))
    if is_sideways:
        text = "\n".join(map(",".join, zip(*(line.split("\t") for line in text.splitlines()), strict=True)))
    model = pasted(text)
    echoes_ns = model.delays_ns[model.powers > 1e-3]
    assert list(echoes_ns - echoes_ns[0]) == [0, 30, 2900] and len(model.taps) <= 6


@pytest.mark.parametrize("padding", [0, 200])
@pytest.mark.parametrize("seed", [0, 1, 4, 220, 229])
def test_a_sounders_noise_peaks_and_padding_are_not_taken_for_taps_or_for_the_floor(seed, padding):
    powers = np.random.default_rng(seed).exponential(1e-5, 1000)
    powers[[720, 730, 750]] += 1, 0.3, 0.05
    powers_db = [*np.round(10 * np.log10(powers), 2), *[-200] * padding]
    assert column(pasted(table(range(0, 50 * len(powers_db), 50), powers_db)), "delay_ns") == [0, 500, 1500]


def test_a_variable_k_is_not_the_k_factor_of_a_rayleigh_channel():
    with pytest.raises(InvalidValueError, match="'rayleighchan' has no K factor"):
        pasted(f"K = 64;\n{VECTORS}link = rayleighchan(1e-6, 80, tau, pdb);")
