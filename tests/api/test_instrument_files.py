"""Files from a lab's instruments and from SDR tools. A header or text is never read as samples."""

import gzip
import io
import os
import re
import threading
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator import FadelineError
from hw.files import formats
from hw.files.encoding import Encoding
from hw.files.endpoints import read_all
from tests.harness import FADELINE
from tests.instrument_files import iq_tar_xml, write_iq_tar, wv

CASES = Path(__file__).parents[1] / "data/cases/recordings"
PAIRS = np.rint(np.random.default_rng(1).normal(0, 3000, (600, 2))).astype("<i2")
PAIRS[:3] = 0
X = (PAIRS[:, 0] + 1j * PAIRS[:, 1]) / 32768
BYPASS = ("--model", "bypass", "--engine", "numpy")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, *args, **options):
    with formats.open_reader(str(name), *args, **options) as reader:
        x, facts = read_all(reader), (reader.description.sample_rate_hz, reader.description.carrier_hz)
        return x, facts, " ".join(reader.notes)


def read_piped(data, sample_format):
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[data[:60_000]], daemon=True).start()
    with formats.open_reader("pipe", sample_format) as reader:
        while not reader.ready(1) or reader.read(np.empty(4096, np.complex64)):
            pass
        return reader.position, " ".join(reader.notes)


def lines(form, values=PAIRS):
    return "".join(form.format(*row, n=n) for n, row in enumerate(values.tolist()))


def test_the_cases_as_independent_readers_see_them():
    pairs = np.loadtxt(CASES / "text-samples.txt", skiprows=1)
    for sample_format in (None, "ci16"):
        x = read(CASES / "text-samples.txt", sample_format)[0]
        assert len(x) == 4797 and (x == pairs @ [1, 1j] / 32768).all()
    x, facts, _ = read(CASES / "analyser.mat")
    assert facts == (25.6e6, 2.412e9) and (x == scipy.io.loadmat(CASES / "analyser.mat")["Y"].ravel()).all()
    saved = scipy.io.loadmat(CASES / "two-vectors.mat")
    np.testing.assert_allclose(read(CASES / "two-vectors.mat")[0], (saved["Ichannel"] + 1j * saved["Qchannel"])[:, 0])
    x, facts, _ = read(CASES / "capture.iq.tar")
    assert facts == (20e6, None) and (x == np.fromfile(CASES / "capture.iq.tar", "<c8", 3600, offset=1536)).all()
    assert "give --format cf32" in read(CASES / "floats.dat", "ci16")[2]
    with pytest.raises(FadelineError, match="GNU Radio's File Meta Sink"):
        read(CASES / "meta-sink.sc16")


FLOATS = PAIRS / 32768
VSA = "InputZoom\tTRUE\nInputCenter\t{}\nXStart\t0\nXDelta\t0.00000003255208333\nXDomain\t2\nFreqValidMax\t1e7\nY\n"
TEXTS = {
    "bladeRF": lines("{}, {}\n"),
    "IIO CSV": lines("{}, {}, \n") + "\n\n",
    "IIO TEXT": "TEXTU\r\n" + lines("{}\t{}\r\n"),
    "old Mac": lines("{} {}\r").rstrip(),
    "titles": "Capture 3, 20 °C\n\nI,Q\n" + lines('"{}","{}"\n\n'),
    "Q first": "imag;real\n" + lines("{1};{0}\n"),
    "index": ",I,Q\n" + lines("{n},{},{}\n"),
    "time": "Time (s),I (V),Q (V)\n" + lines("{n}e-6,{},{}\n", FLOATS),
    "comments": "# made by hand\n" + lines("  {:.17e}   {:.17e} # x\n% y\n", FLOATS),
    "decimal comma": lines("{:.17g};{:.17g}\n", FLOATS).replace(".", ","),
    "decimal comma, tabs": lines("{:.17g}\t{:.17g}\n", FLOATS).replace(".", ",").replace("-", "−"),
    "numpy": lines(" ({:.17e}{:+.17e}j)\n", FLOATS),
    "MATLAB": lines("{} + {}i\n", FLOATS).replace("+ -", "- "),
    "C++": lines("({},{})\n", FLOATS),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("kind", TEXTS)
def test_text_is_read_as_text_whatever_its_name_and_format(kind, encoding):
    for name, sample_format in (("x.csv", None), ("x.dat", "ci16"), ("x.cf32", None), ("x.cu8", "ci8")):
        Path(name).write_bytes(TEXTS[kind].encode(encoding))
        x, facts, _ = read(name, sample_format)
        assert (x == X).all() and facts == (None, None)


@pytest.mark.parametrize(
    ("header", "facts"),
    [
        (VSA.format(0), (30.72e6, None)),
        (VSA.format(2412000000), (30.72e6, 2.412e9)),
        ("# Sample rate: 2.5 MS/s, fc = 868 MHz\n", (2.5e6, 868e6)),
        ("Ch1_Clock[Hz];3,2E+007\nCh1_CenterFrequency[Hz];1000000000\nA_I;A_Q\n", (32e6, 1e9)),
        ("fs = 20\n", (None, None)),
    ],
)
def test_a_text_header_gives_the_rate_and_the_carrier(header, facts):
    Path("x.txt").write_text(header + lines("{}\t{}\t\n"))
    x, found, _ = read("x.txt")
    assert found == facts and (x == X).all()


def test_the_full_scale_and_the_channels_of_text():
    Path("x.csv").write_text("2047,-1024\n0,5\n")
    assert read("x.csv", None, 2048)[0][0] == 2047 / 2048 - 0.5j
    Path("x.csv").write_text("32768,-16384\n0,5\n")
    assert read("x.csv")[0][0] == 1 - 0.5j
    Path("x.csv").write_text("192,64\n128,128\n")
    assert read("x.csv", "cu8")[0].tolist() == [0.5 - 0.5j, 0]
    Path("x.csv").write_text("1,0,0,-1\n0,1,1,0\n")
    assert read("x.csv", channels=2)[0].tolist() == [[1, 1j], [-1j, 1]]
    Path("x.csv").write_text("0,0\n" * 100_000 + "0.5,2\n")
    assert read("x.csv")[0][-1] == 0.5 + 2j


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("I,Q\n" + "1,2\n" * 50_000 + "3,\n4,5\n", "line 50002: must be 2 finite numbers.*'3,'"),
        ("1,2\nnan,4\n", "line 2"),
        ("I,Q\nn/a,2\n3,4\n", "line 2"),
        ("1,2\n(3),4\n", "line 2"),
        ("850;-1.250\n3;4\n", "1.250 is ambiguous"),
        ("1,2\n3,4\nthe end\n", "line 3"),
        (lines("{}\n{}\n"), "1 column;"),
        ("0\n" * 20_000, "1 column;"),
        (lines("{},{},"), "1200 columns"),
        (lines("{},{},7\n"), "3 columns"),
        (lines("{0},{1},{0},{1}\n"), "one channel, not 2"),
        ("time,volts\n" + lines("{n},{}\n"), "must be I and Q"),
        ("Magnitude,Phase\n" + lines("{},{}\n"), "must be I and Q"),
        ("TEXT REPEAT 4\n" + lines("{},{}\n"), "REPEAT"),
        ("XDomain\t1\nY\n" + lines("{},{}\n"), "spectrum"),
        (lines("{:#x} {:#x}\n"), "holds no samples"),
        ("These are my notes on the capture.\n", "holds no samples"),
    ],
    ids=lambda value: value[:20],
)
def test_other_text_is_refused(text, words):
    Path("x.dat").write_text(text)
    with pytest.raises(FadelineError, match=words):
        read("x.dat", "ci8")


def saved_mat():
    scipy.io.savemat(file := io.BytesIO(), {"x": X})
    return file.getvalue()


HEADED = {
    "File Meta Sink": (CASES / "meta-sink.sc16").read_bytes(),
    "tar header": (CASES / "capture.iq.tar").read_bytes(),
    "R&S .wv": wv(PAIRS.tobytes()),
    ".mat header": saved_mat(),
    ".sdriq header": bytes.fromhex("00" * 20 + "10" + "00" * 7),
    "compressed": gzip.compress(PAIRS.tobytes(), mtime=0),
    "XML": iq_tar_xml() + PAIRS.tobytes(),
    "text and binary": b"Recorder v2\nrate=2000000\n" + PAIRS.tobytes(),
}
HEADED[".sdriq header"] += zlib.crc32(HEADED[".sdriq header"]).to_bytes(4, "little") + PAIRS.tobytes()


@pytest.mark.parametrize("words", HEADED)
def test_a_header_is_refused_by_name_in_a_file_and_in_a_pipe(words):
    Path("x.ci16").write_bytes(HEADED[words])
    with pytest.raises(FadelineError, match=words):
        read("x.ci16", "ci8")
    with pytest.raises(FadelineError, match=words):
        read_piped(HEADED[words], "ci16")


@pytest.mark.parametrize("sample_format", ["ci16", "cf32"])
def test_text_in_a_pipe_is_refused(sample_format):
    with pytest.raises(FadelineError, match="is text"):
        read_piped(TEXTS["IIO TEXT"].encode(), sample_format)


@settings(max_examples=300)
@given(
    name=st.sampled_from(["ci8", "cu8", "ci16", "ci16_be", "ci32", "cu16", "cf32", "cf32_be", "cf64"]),
    shape=st.sampled_from(["noise", "tone", "qpsk"]),
    level_db=st.integers(-50, 0),
    dc=st.tuples(*[st.sampled_from([0, 0, 10, 13, 32, 44, 50, 100])] * 2),
    count=st.sampled_from([16, 300, 5000]),
    seed=st.integers(0, 99),
)
def test_true_raw_samples_are_never_refused_or_given_a_warning(
    tmp_path_factory, name, shape, level_db, dc, count, seed
):
    random = np.random.default_rng(seed)
    noise = random.normal(0, 1, (count, 2)) @ [1, 1j]
    tone, qpsk = np.exp(2j * np.pi * seed / 200 * np.arange(count)), np.sign(noise.real) + 1j * np.sign(noise.imag)
    x = {"noise": noise, "tone": tone, "qpsk": qpsk}[shape] * 10 ** (level_db / 20) + complex(*dc) / 128
    x += random.normal(0, 0.004, (count, 2)) @ [1, 1j]
    path = tmp_path_factory.mktemp("raw") / "x.dat"
    path.write_bytes(Encoding.named(name).encode(x.astype(np.complex64))[0])
    got, _, said = read(path, name)
    assert len(got) == count and "text" not in said
    # 32-bit integers at plus and minus half of full scale have the same bytes as floats of plus and minus 2.
    assert "looks like" not in said or (name, shape) == ("ci32", "qpsk")


@pytest.mark.parametrize(
    "data", [b"AB" * 999, b"2\n" * 999, b"\n\n" * 999, bytes(range(32, 127)) * 20, b"1234" * 99, b",\r1\r" * 99]
)
def test_raw_samples_may_be_printable(data):
    Path("x.cs8").write_bytes(data)
    assert len(read("x.cs8")[0]) == read_piped(data, "ci8")[0] == len(data) // 2


@pytest.mark.parametrize(
    ("true", "stated"),
    [
        *[("cf32", stated) for stated in ("ci16", "ci8", "cu8", "ci32", "cf64")],
        *[("cf32_be", "ci16"), ("cf64", "ci16"), ("cf64", "cf32"), ("ci16_be", "ci16"), ("ci16", "ci16_be")],
        ("ci32_be", "ci32"),
    ],
)
@pytest.mark.parametrize(
    "x", [0.93 * X, X / 100, 0.9 * np.exp(0.1j * np.arange(600))], ids=["noise", "weak", "loud tone"]
)
def test_a_wrong_format_gets_the_likely_one_named(true, stated, x):
    data = bytes(32_000) + bytes(Encoding.named(true).encode(x.astype(np.complex64))[0])
    Path("x.dat").write_bytes(data)
    with formats.open_reader("x.dat", stated) as reader:
        assert reader.notes[0].endswith(f"give --format {true}")
    if "f" not in stated:  # wrong floats end in a refusal
        assert f"give --format {true}" in read_piped(data, stated)[1]


def test_floats_in_the_wrong_byte_order_are_refused_with_the_right_one():
    (X * 0.9).astype(">c8").tofile("x.cf32")
    with pytest.raises(FadelineError, match="give --format cf32_be"):
        read("x.cf32")


@pytest.mark.parametrize(
    "variables",
    [
        {"Q": X.imag, "I": X.real, "t": np.arange(600.0)},
        {"rx_re": X.real[:, None], "rx_im": X.imag},
        {"cf_ad9361_lpc_voltage0": PAIRS[:, 0], "cf_ad9361_lpc_voltage1": PAIRS[:, 1]},
        {"iq": FLOATS},
        {"iq": FLOATS.T},
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_mat_with_i_and_q_apart(variables, compressed):
    scipy.io.savemat("x.mat", variables | {"XDelta": 1 / 30.72e6, "InputCenter": 0}, do_compression=compressed)
    x, facts, _ = read("x.mat")
    assert (x == X).all() and facts == (30.72e6, None)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"I": X.real, "Q": X.imag[1:]}, "same length"),
        ({"I1": X.real, "Q1": X.imag, "I2": X.real, "Q2": X.imag}, "one pair"),
        ({"Y": X, "XDelta": 1e3, "XDomain": 1}, "spectrum"),
    ],
)
def test_mat_that_is_not_one_signal_is_refused(variables, words):
    scipy.io.savemat("x.mat", variables)
    with pytest.raises(FadelineError, match=words):
        read("x.mat")


@pytest.mark.parametrize(
    ("data", "fields", "expected"),
    [
        (FLOATS, {"DataType": "float64", "ScalingFactor": 0.5}, X / 2),
        (PAIRS, {"DataType": "int16", "ScalingFactor": 2**-15}, X),
        (PAIRS.astype("<i4"), {"DataType": "int32", "ScalingFactor": 2**-16}, X / 2),
        ((PAIRS >> 8).astype("i1"), {"DataType": "int8", "ScalingFactor": 0.01}, (PAIRS >> 8) @ [0.01, 0.01j]),
        (np.c_[abs(X), np.angle(X)].astype("<f4"), {"Format": "polar", "ScalingFactor": 2}, 2 * X),
        (np.c_[X, -X].astype("<c8"), {"NumberOfChannels": 2}, [X, -X]),
    ],
)
def test_iq_tar_is_read_in_volts(data, fields, expected):
    user = '<RohdeSchwarz><Samples>1</Samples><CenterFrequency unit="Hz">9e8</CenterFrequency></RohdeSchwarz>'
    write_iq_tar("x.iq.tar", data, UserData=user, Samples=600, **fields)
    x, facts, said = read("x.iq.tar", channels=None)
    np.testing.assert_allclose(x, expected, atol=2e-7)
    assert (facts, said, os.listdir()) == ((2e6, 9e8), "", ["x.iq.tar"])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"Format": "real"}, "real-valued"),
        ({"DataType": "float16"}, "float16"),
        ({"Samples": 601}, "truncated"),
        ({"Clock": "fast"}, "Clock must be a positive number"),
        ({"DataFilename": "other.bin"}, "missing"),
        ({"Name": "<"}, "XML cannot be read"),
        ({"prolog": '<!DOCTYPE a [<!ENTITY b "c">]>', "Name": "&b;"}, "DOCTYPE"),
    ],
)
def test_an_iq_tar_that_cannot_be_read_is_refused(fields, words):
    write_iq_tar("x.iq.tar", X.astype("<c8"), **{"Samples": 600} | fields)
    with pytest.raises(FadelineError, match=words):
        read("x.iq.tar")


def test_wv_is_read_without_its_tags():
    Path("x.wv").write_bytes(wv(PAIRS.tobytes(), "{SAMPLES:600}\r\n") + b"{CLOCK:3.072e7}")
    x, facts, said = read("x.wv")
    np.testing.assert_allclose(x, PAIRS @ [1, 1j] / 32767, atol=1e-7)
    assert (facts, said) == ((30.72e6, None), "")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (wv(bytes(40))[:-9], "truncated"),
        (wv(bytes(40), kind="SMU-MWV"), "multi-segment"),
        (wv(bytes(40), tag="WWAVEFORM"), "encrypted"),
        (bytes(40), "not an R&S waveform"),
    ],
)
def test_a_wv_that_cannot_be_read_is_refused(data, words):
    Path("x.wv").write_bytes(data)
    with pytest.raises(FadelineError, match=words):
        read("x.wv")


def write(name, pairs, rate_hz=2e6):
    if name.endswith(".wv"):
        Path(name).write_bytes(wv(pairs.tobytes(), f"{{CLOCK:{rate_hz}}}"))
    elif name.endswith(".iq.tar"):
        write_iq_tar(name, pairs, Samples=len(pairs), DataType="int16", ScalingFactor=2**-15, Clock=rate_hz)
    elif name.endswith(".mat"):
        scipy.io.savemat(name, {"I": pairs[:, 0], "Q": pairs[:, 1], "XDelta": 1 / rate_hz})
    else:
        Path(name).write_text(f"XDelta\t{1 / rate_hz}\nY\n" + lines("{}\t{}\n", pairs))


NAMES = ["x.wv", "x.iq.tar", "x.mat", "x.txt"]


@settings(max_examples=200)
@given(
    name=st.sampled_from(NAMES),
    changes=st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=4),
    end=st.integers(1, 4000),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, name, changes, end):
    write(str(path := tmp_path_factory.mktemp("damaged") / name), PAIRS[:16])
    data = bytearray(path.read_bytes())
    for at, byte in changes:
        data[at % len(data)] = byte
    path.write_bytes(data[:end])
    try:
        assert np.isfinite(read(path)[0]).all()
    except FadelineError as error:
        assert name in str(error)


@pytest.mark.parametrize("name", ["y.wv", "y.iq.tar", "y.txt", "y.CSV"])
def test_these_formats_are_not_written(cli, name):
    result = cli("apply", CASES / "capture.iq.tar", name, *BYPASS)
    assert result.status == 2 and "read, but not written" in result.err and not Path(name).exists()


@pytest.mark.parametrize("flag", ["--format", "--out-format"])
@pytest.mark.parametrize("name", ["y.wv", "y.iq.tar", "y.txt", "y.CSV"])
def test_a_given_format_writes_raw_samples_under_a_misleading_name(cli, name, flag):
    PAIRS.tofile("x.ci16")
    result = cli("apply", "x.ci16", name, *BYPASS, flag, "ci16")
    assert result.status == 0 and f"{name}: its extension stands for another format" in result.err
    assert Path(name).read_bytes() == PAIRS.tobytes() and (read(name, "ci16")[0] == X).all()


def test_a_sweeps_receiver_gets_raw_samples_if_the_input_is_raw():
    PAIRS.tofile("x.txt")
    assert formats.written_like("x.txt", Encoding.named("ci16")) == (".txt", "ci16_le")


@pytest.mark.parametrize(
    "header",
    [
        "Amplitude,Phi",
        "Ampl (dBm),Deg",
        "Magnitude_1,Phase_1",
        "x-axis,1\nsecond,Volt",
        "Mag,Phase\nV,rad",
        "Level (dBm),Arg",
    ],
)
def test_columns_of_other_quantities_are_refused(header):
    Path("x.csv").write_text(f"{header}\n" + lines("{},{}\n"))
    with pytest.raises(FadelineError, match="must be I and Q"):
        read("x.csv")


@pytest.mark.parametrize("header", ["Frequency (Hz),Re,Im", "# Hz S RI R 50"])
def test_a_spectrum_as_text_is_refused(header):
    Path("x.csv").write_text(f"{header}\n" + lines("{n},{},{}\n"))
    with pytest.raises(FadelineError, match="holds a spectrum"):
        read("x.csv")


@pytest.mark.parametrize(
    ("header", "form"),
    [("Q,I\nV,V", "{1},{0}\n"), ("I amplitude,Q amplitude", "{0},{1}\n"), ("Amplitude I,Amplitude Q", "{0},{1}\n")],
)
def test_titles_give_the_order_of_i_and_q(header, form):
    Path("x.csv").write_text(f"{header}\n" + lines(form))
    assert (read("x.csv")[0] == X).all()


def test_pandas_numbered_columns_and_a_setting_called_time_are_a_header():
    for header in (",0,1", "Time,Monday,noon\nY"):
        Path("x.csv").write_text(f"{header}\n" + lines("{n},{},{}\n"))
        assert (read("x.csv")[0] == X).all()


@pytest.mark.parametrize("row", ["#VALUE!,5", "#N/A,#N/A", "#DIV/0!,5", ",5"])
@pytest.mark.parametrize("before", [0, 3])
def test_a_spreadsheets_error_or_empty_cell_is_refused_at_its_line(row, before):
    Path("x.csv").write_text("I,Q\n" + "1,2\n" * before + f"{row}\n" + lines("{},{}\n"))
    with pytest.raises(FadelineError, match=f"line {before + 2}: must be 2 finite"):
        read("x.csv")


def test_titles_pair_the_columns_of_several_channels():
    Path("x.csv").write_text("I1,I2,Q1,Q2\n" + lines("{0},{1},{1},{0}\n"))
    assert (read("x.csv", channels=2)[0] == [X, 1j * X.conj()]).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines("{:.4f}\n", PAIRS / 32768).replace(".", ","), "decimal comma"),
        (lines("{:.4f},{:.4f}\n", PAIRS / 32768).replace(".", ","), "decimal comma"),
        (lines("{:016b} {:016b}\n", PAIRS.view("<u2")), "binary digits"),
    ],
    ids=["one column", "two columns", "bits"],
)
def test_numbers_that_only_look_like_integers_are_refused(text, words):
    Path("x.csv").write_text(text)
    with pytest.raises(FadelineError, match=words):
        read("x.csv", channels=None)


@pytest.mark.parametrize("first", ["0,1", "600,2", "20000000,2412000000"])
def test_a_header_of_numbers_gets_a_warning(first):
    Path("x.csv").write_text(rows := lines("{},{}\n", PAIRS / 32768))
    assert "may be a header" not in read("x.csv")[2]
    Path("x.csv").write_text(f"{first}\n{rows}")
    assert "may be a header" in read("x.csv")[2]


def test_unsigned_numbers_get_a_warning():
    Path("x.csv").write_text(lines("{},{}\n", PAIRS // 256 + 128))
    assert "--format cu8" in read("x.csv")[2] and "--format cu8" not in read("x.csv", "cu8")[2]


@pytest.mark.parametrize(
    "header",
    [
        "Sample Rate (MHz),30.72\nCenter Frequency [kHz],915000",
        "Sample Rate;30720;kHz\nCenter Frequency;915000;kHz",
        "fs = 30720  kS/s\nfc = 915000 [kHz]",
        "fs = 30.72 MSa/s\nCh1_CFrequency_Hz,915e6",
        "XDelta: 32.552083 ns\nfc_MHz = 915",
        "XDelta,3.255208E-08\nInputCenter,915000000",
    ],
)
def test_a_headers_rate_and_carrier_keep_their_units(header):
    Path("x.csv").write_text(f"{header}\nI,Q\n" + lines("{},{}\n"))
    assert read("x.csv")[1] == (30.72e6, 915e6)


@pytest.mark.parametrize(
    "header",
    [
        b"IQ capture; SampleRate=20000000; Center=2412000000".ljust(256, b"\0"),
        bytes.fromhex("d4c3b2a1020004000000000000000000ffff000001000000"),
        bytes.fromhex("0a0d0d0a1c0000004d3c2b1a"),
        bytes.fromhex("377abcaf271c0004"),
        bytes.fromhex("28b52ffd"),
    ],
    ids=["padded text", "pcap", "pcapng", "7z", "zstd"],
)
def test_more_headers_are_not_read_as_samples(header):
    Path("x.ci16").write_bytes(header + PAIRS.tobytes())
    with pytest.raises(FadelineError, match="not raw samples"):
        read("x.ci16")


@pytest.mark.parametrize(("true", "stated"), [("ci8", "cu8"), ("cu8", "ci8"), ("ci16", "ci8"), ("ci16", "cu8")])
def test_a_wrong_format_of_8_bits_gets_a_warning(true, stated):
    Path("x.dat").write_bytes(Encoding.named(true).encode(X.astype(np.complex64))[0])
    assert f"give --format {true}" in read("x.dat", stated)[2] and not read("x.dat", true)[2]


@pytest.mark.parametrize("name", ["ci8", "cu8"])
@pytest.mark.parametrize("gain", [0.05, 1, 10, 100])
def test_weak_and_clipped_samples_of_8_bits_get_no_warning(name, gain):
    for x in (X, X.real, np.exp(0.1j * np.arange(600)) / 10):
        Path("x.dat").write_bytes(Encoding.named(name).encode((gain * x).astype(np.complex64))[0])
        assert not read("x.dat", name)[2]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, "text.cf32"])
def test_decode_and_a_sweeps_receiver_get_the_packets(cli, name):
    assert cli("generate", "clean.ci16", "--packets", 3).status == 0
    write(name, np.fromfile("clean.ci16", "<i2").reshape(-1, 2), 20e6)
    assert cli("decode", name).out == cli("decode", "clean.ci16").out
    receiver = f"{FADELINE} decode {{}} | tail -n 1 | tee decoded"
    flags = ("--model", "awgn", "--snr", 35, "--packets", 3, "--jobs", 1, "--engine", "numpy")
    result = cli("sweep", *flags, "--input", name, "--receiver", receiver)
    assert re.search(r" 0 of 3 ", result.out), result.err


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_daemon_streams_them_at_their_rate(serve, name):
    write(name, PAIRS, 1e6)
    daemon = serve("--source", Path(name).absolute(), "--sink", "null", "--model", "bypass")
    x, facts, _ = read(daemon.client.record(0.01, "r").input)
    assert facts[0] == 1e6 and np.std(x) == pytest.approx(np.std(X), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_memory_does_not_grow_with_the_file(name):
    peaks = []
    for repeats in (60, 600) if name == "x.txt" else (250, 2500):
        write(name, np.tile(PAIRS, (repeats, 1)))
        tracemalloc.start()
        with formats.open_reader(name) as reader:
            while reader.read(np.empty(4096, np.complex64)):
                pass
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert reader.position == 600 * repeats
    assert peaks[1] < 1.2 * peaks[0]
