"""Model files as people write them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.models.files import read_model, render_model
from emulator.models.table import parse_table
from fadeline import Channel, FadelineError, InvalidValueError

TAPS = [(0, 0, 10, "classical"), (70, -3.5, 0, "classical"), (1250, -12.25, 0, "flat")]
HEADER = ["Tap Number", "Delay (ns)", "Average Relative Power (dB)", "Ricean K", "Doppler Spectrum"]
ROWS = [
    ["1", "0", "0.0", "10", "Class + spike"],
    ["2", "70", "-3.5", "0", "Class"],
    ["3", "1250", "-12.25", "0", "Flat"],
]


def figures(taps):
    return [(tap.delay_ns, tap.power_db, pytest.approx(tap.k_factor), tap.fading) for tap in taps]


@given(
    separator=st.sampled_from([",", ";", "\t", " | ", "   ", ", "]),
    order=st.permutations(range(5)),
    case=st.sampled_from([str, str.upper, str.lower]),
    minus=st.sampled_from("-−–"),
    decimal_comma=st.booleans(),
    title=st.sampled_from(["", "Table 3: Model X; delay, power and K\n", "sep=;\n\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]),
)
def test_every_way_of_saving_a_table(tmp_path, separator, order, case, minus, decimal_comma, title, newline, encoding):
    text = newline.join(separator.join(row[column] for column in order) for row in [HEADER, *ROWS])
    text = case(text).replace("-", minus).replace(".", "," if decimal_comma and "," not in separator else ".")
    (tmp_path / "m.csv").write_bytes((title + text + newline).encode(encoding))
    assert figures(read_model(tmp_path / "m.csv").taps) == TAPS


@pytest.mark.parametrize(
    "text",
    [
        "Delay [us];Gain [dB];K [dB];Fading\n0;0;10;Jakes\n0,07;-3,5;;\n1,250;-12,25;-inf;flat\n;;;",
        "delay (µs),power_db,k_factor,fading,\n0,0,10,,\n7e-2,-3.5,-,classical,\n1.25,-12.25,,flat,",
        'delay_ns,power_db,K,fading,Notes\n0,0,10,,LOS\n70,"-3.5",0,,"a, b"\n"1,250",-12.25,0,flat,',
        "Delay\tPower\tK\tSpectrum\n(ns)\t(dB)\t\t\n0\t0\t10\t\n70\t-3.5\t\t\n1 250\t-12.25\t\tflat\nNote: made up",
        "Delay,Power,K,Spectrum\n0,0 dB,10,\n70 ns,-3.5 dB,,\n1.25 us,-12.25dB,,flat",
        "| Delay (s) | Power (dB) | K | Spectrum |\n|--|--|--|--|\n|0|0|10||\n|7e-8|-3.5|0||\n|1.25e-6|-12.25|0|flat|",
        "\n".join(" ".join(row) for row in [HEADER, *ROWS]),
        "Tap Delay (ns) Power (dB) K Spectrum\n1 0 0 10 Class\n2 70 -3.5 0 Class\n3 1250 -12.25 0 Flat",
        "```csv\nDelay\xa0(ns),Power (d B),K,fading\n0,0,10,\n70,-3.5,,\n1250,-12.25,, flat \n```",
        ",model,delay_ns,power_db,k_factor,fading\n0,X,0,0,10,\n1,X,70,-3.5,0,\n2,X,1250,-12.25,0,flat",
    ],
)
def test_other_ways_of_writing_one(tmp_path, text):
    (tmp_path / "m.txt").write_text(text, "utf-8")
    assert figures(read_model(tmp_path / "m.txt").taps) == TAPS


def test_phase_shift_and_linear_power():
    (tap,) = parse_table(
        "Delay (ns),Power (linear),Phase (rad),Doppler shift (kHz),Type\n5,0.1,3.14159,-0.2,Static", "t"
    )
    assert (tap.power_db, tap.phase_deg, tap.doppler_shift_hz, tap.fading) == (
        -10,
        pytest.approx(180, abs=0.01),
        -200,
        "static",
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Delay,Power (dB)\n0,0\n10,-3", r"row 3, column 1 \('Delay'\): the unit is ambiguous"),
        ("Delay (ns),Power\n0,1", r"row 2, column 2 \('Power'\): the unit is ambiguous"),
        ("title\n\nDelay (ns),Power (dB)\n0,0\n10,x3", r"row 5, column 2 .*'x3' is not a number"),
        ("Delay (ns),Power (dB)\n0,0\n10,", r"row 3, column 2 .*empty"),
        ("Delay (ns),Power (dB)\n0,0\n10,nan", r"row 3, column 2"),
        ("Delay (ns),Power (dB)\n0,0\n10,-3,5", r"row 3, column 3: '5' has no header"),
        ("Delay (ns);Power (dB)\n0;0\n1,250;-3", r"row 3, column 1 .*ambiguous: write 1250"),
        ("Delay (us),Power (dB)\n31,0", r"row 2, column 1 .*from 0 to 30000 ns"),
        ("Delay (samples),Power (dB)\n2,0", r"row 2, column 1 .*ambiguous"),
        ("Delay (ns),Power (dB),Spectrum\n0,0,Class + spike", r"row 2, column 3 .*needs a K factor"),
        ("Delay (ns),Power (dB),Spectrum\n0,0,Gauss", r"row 2, column 3 .*must be classical"),
        ("Delay (ns),Power (dB),AoA\n0,0,3", r"row 1, column 3 .*not a known column"),
        ("Delay (ns),Power (dB),Delay (us)\n0,0,3", r"row 1, column 3 .*same as an earlier"),
        ("model,delay_ns,power_db\nA,0,0\nB,0,0", "names 2 models"),
        ("delay_ns,power_db\n" + "1,0\n" * 257, "1 to 256 taps, not 257"),
        ("delay_ns,power_db\n", "1 to 256 taps, not 0"),
        ("Delay (ns)  Power (dB)  K  Phase (deg)\n0  0  1  0\n9  -3     45", "row 3: 3 cells for 4 columns"),
        ("delay_ns,power_db\n" + "1,0\n" * 50_000, "not 50001 rows"),
        ("0,0\n10,-3", "no header row"),
        ("", "empty"),
    ],
    ids=lambda text: text[:50],
)
def test_a_fault_is_given_its_row_and_column(text, words):
    with pytest.raises(InvalidValueError, match=words):
        parse_table(text, "t")


@given(
    st.lists(
        st.sampled_from([*HEADER, *ROWS[0], *',;\t\n\n"|', " ", "1e999", "-", "1,000", ".", "1e", "K (dB)"]),
        max_size=40,
    )
)
def test_no_table_raises_anything_else(pieces):
    try:
        assert parse_table("Delay (ns),Power (dB)" + "".join(pieces), "t")
    except InvalidValueError as error:
        assert str(error).startswith("t: ")


def test_json_and_toml(tmp_path):
    taps = [dict(zip(("delay_ns", "power_db", "k_factor", "fading"), tap, strict=True)) for tap in TAPS]
    (tmp_path / "a.json").write_text(json.dumps(taps), "utf-16")
    (tmp_path / "b.JSON").write_bytes(render_model(read_model(tmp_path / "a.json")))
    (tmp_path / "c.toml").write_text(
        "".join("[[taps]]\n" + "".join(f"{k} = {v!r}\n" for k, v in t.items()) for t in taps)
    )
    for name in ("a.json", "b.JSON", "c.toml"):
        assert figures(Channel(str(tmp_path / name)).model.taps) == TAPS


def test_files_that_are_no_model(tmp_path):
    (tmp_path / "big.csv").write_bytes(b"0" * 300_000)
    (tmp_path / "sheet.csv").write_bytes(b"PK\x03\x04\x14\x00" + bytes(range(256)))
    (tmp_path / "tap.json").write_text('{"taps": [{"delay_ns": 0, "power_db": 0}, {"delay_ns": -1, "power_db": 0}]}')
    for name, words in (
        ("big.csv", "256 KiB"),
        ("sheet.csv", "not a text"),
        ("tap.json", r"taps\[1\].delay_ns"),
        ("no.csv", "No such"),
    ):
        with pytest.raises(FadelineError, match=words):
            Channel(tmp_path / name)
