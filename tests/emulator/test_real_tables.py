"""Tap tables as papers, standards and scripts hold them."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.models.files import read_model
from emulator.models.table import parse_table
from fadeline import Channel, InvalidValueError, Model

CASES = Path(__file__).parents[1] / "data/cases/tables"


@pytest.mark.parametrize(
    ("name", "delays_ns", "powers_db"),
    [
        ("amplitude_gain_linear.csv", [0, 100], [0, -6.0206]),
        ("attenuation.csv", [0, 40], [0, -6]),
        ("caption_tabs.txt", [0, 40], [0, -3]),
        ("itu_dashes.txt", [0, 120], [0, -9.5]),
        ("latex.txt", [0, 40], [0, -1.5]),
        ("matlab.txt", [0, 40, 90], [0, -1, -2.5]),
        ("percent_comment.txt", [0, 40], [0, -1]),
        ("relative_time.txt", [0, 250], [-5.5, -7.5]),
        ("sounder_100_rows.csv", range(0, 1000, 10), [-0.3 * index for index in range(100)]),
        ("sounder_dbm.csv", [310, 350], [-71.5, -80]),
        ("transposed.txt", [0, 500, 1100], [0, -5, -11]),
    ],
)
def test_a_table_is_read_as_it_is_written(name, delays_ns, powers_db):
    taps = read_model(CASES / name).taps
    assert [tap.delay_ns for tap in taps] == list(delays_ns)
    assert [tap.power_db for tap in taps] == pytest.approx(powers_db, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tap_and_path_loss.csv", "loss"),
        ("normalised_doppler.csv", "(?i)normali.ed doppler"),
        ("max_doppler_shift.csv", "spread, which --doppler sets"),
        ("scaled_unit.txt", "ns/10"),
        ("normalized.txt", "rms delay spread"),
    ],
)
def test_what_could_be_misread_is_refused_by_name(name, words):
    with pytest.raises(InvalidValueError, match=words):
        Channel(CASES / name)


@given(
    word=st.sampled_from(["noise", "interference", "tapering", "pathology", "x10", "/10", "%", "squared", "2"]),
    column=st.integers(0, 1),
)
def test_no_word_of_a_header_is_ignored(word, column):
    header = ["Delay (ns)", "Power (dB)"]
    header[column] += f" {word}"
    texts = [",".join(header) + "\n0,0", f"Delay (ns),Power (dB),{word} (dB)\n0,0,3"]
    for text in texts:
        with pytest.raises(InvalidValueError, match="column"):
            parse_table(text, "t")


@pytest.mark.parametrize(("name", "shift_hz"), [("path_doppler.csv", 240), ("doppler_hz.csv", 0.3)])
def test_a_doppler_column_is_a_shift_and_says_so(name, shift_hz):
    model = read_model(CASES / name)
    assert model.taps[1].doppler_shift_hz == shift_hz and "not as a spread" in model.description


def test_a_line_of_sight_row_is_a_los_component_at_its_delay():
    first, second = read_model(CASES / "los_rows.txt").taps
    scatter = 10 ** (first.power_db / 10) / (1 + first.k_factor)
    assert (scatter, scatter * first.k_factor) == pytest.approx((10**-1.2, 10**-0.03))
    assert (first.delay_ns, second.delay_ns, second.power_db) == (0, 25, -19)


def test_normalised_delays_are_multiplied_by_the_spread():
    assert Channel(CASES / "normalized.txt", delay_spread_ns=300).model.delays_ns == pytest.approx([0, 123.6])


@pytest.mark.parametrize(
    "text",
    [
        "import numpy as np\ndelays_ns = np.array([0, 40])\ngains_db = [0, -3]  # relative",
        "tau = [0 40]*1e-9; % s\navgPathGains = [0, ...\n -3]; % dB",
        "# made up\n# Delay (ns), Path loss (dB)\n0, 0\n// the echo\n40, 3",
        "\\begin{tabular}{cc}\\toprule\n\\textbf{Delay} ($\\mu$s) & Power [dB] \\\\ \\midrule\n"
        "0 & 0 \\\\\n0.04 & $-3$ \\\\\n\\end{tabular}",
        "Delay (ns),0,40\nPower (dB),0,-3",
        "Delay (ns): 0, 40\nPower (dB): 0, -3",
        "Delay (ns) = [0 40]\nPower (dB) = [0 -3]",
        r"\begin{tabular}{c|p{2cm}} Delay (ns) & Power (dB) \\ 0 & 0 \\ 40 & -3 \end{tabular}",
        "Path,Delay (ns),Power (dB)\n*1,0,0\nTable,40,-3\nMean,13,1.76",
        "Tap,Path description,Propagation delay (ns),Power (dB rel. to LOS)\n1,wall # one,0,0\n2,60 % of it,40,-3",
        "Model X: delays = [0 40] ns\nDelay (ns),Power (dB)\n0,0 # direct, and strong\n40,-3",
        "%{\ntau = [1 2];\n%}\ntau = [0 4e-8]; pdb = [0 ... the first\n-3];",
        "delays = [0 2]*20; % ns, from TS 36.104\npower = [0 3]; % attenuation in dB",
    ],
)
def test_scripts_comments_latex_and_rows(text):
    assert [(tap.delay_ns, tap.power_db) for tap in parse_table(text, "t")] == [(0, 0), (40, -3)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Delay (ns),Power (dB)\n0,0\n*50,-1", "'.50' is not a number"),
        ("Delay (ns),Power (dB)\n0,0\n50,-3¹", "is not a number"),
        ("Delay (ns),Power (-dB)\n0,0\n50,3", "'-' is not understood"),
        ("Delay (ns),Power (dB),Unit\n0,0,us", "not a known column"),
        ("Delay (ns),Power (dB)\n0,0\n50,-3\nTable 2\nDelay (ns),Power (dB)\n10,0", "second table"),
        ("Model,A,A,B\nDelay (ns),0,10,0\nPower (dB),0,-3,0", "names 2 models"),
        ("delays = [0 2]; % x 10 ns\ngains_db = [0 -3];", "names a scale factor"),
        ("delays_ns = [0 2];\ngains_db = [0 -3];\ngains_db(2) = -20;", "changed later"),
        ("delays_ns = [0 2];\nweights = [0 -3];", "weights"),
    ],
)
def test_what_would_be_lost_or_misread_is_refused(text, words):
    with pytest.raises(InvalidValueError, match=words):
        parse_table(text, "t")


def test_a_sounders_empty_bin_is_no_tap_and_a_faint_one_is():
    assert [tap.power_db for tap in parse_table("Delay (ns),Power (mW)\n0,1e-16\n10,0", "t")] == [-160]


def test_one_bad_tap_is_one_error():
    with pytest.raises(InvalidValueError) as refusal:
        Model.parse({"taps": [{"delay_ns": -1, "power_db": 0}]})
    assert str(refusal.value) == "taps[0].delay_ns: must be a number from 0 to 30000 ns, not -1"


def test_the_models_command_shows_how_each_column_was_read(cli):
    shown = cli("models", CASES / "attenuation.csv").out
    assert "Attenuation (dB)  loss, in dB, as negative gain" in shown and "Delay (ns)        delay, in ns" in shown
