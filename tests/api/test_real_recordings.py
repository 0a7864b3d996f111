"""Recordings as other programs leave them. Each holds a tone, made here from its format's own description."""

import hashlib
import json
import re
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from emulator import FadelineError
from hw.files import formats
from hw.files.endpoints import read_all
from hw.files.names import rate_and_carrier

CASES = Path(__file__).parents[1] / "data/cases/recordings"
TONE = (0.25 * np.exp(2j * np.pi * 0.05 * np.arange(1000))).astype(np.complex64)
PARTS = TONE.view(np.float32)
PCM = np.rint(PARTS * 32768).astype("<i2").tobytes()
BYPASS = ("--model", "bypass", "--engine", "numpy")


def read(name, *args):
    with formats.open_reader(str(name), *args) as reader:
        return read_all(reader), reader.description, " ".join(reader.notes)


def through(cli, name, *args):
    """The samples, the metadata as it was written, and the notes."""
    result = cli("apply", name, "out.sigmf-meta", *BYPASS, *args)
    assert result.status == 0, result.err
    sigmf.fromfile("out.sigmf-meta").validate()
    meta, data = json.loads(Path("out.sigmf-meta").read_text()), Path("out.sigmf-data").read_bytes()
    assert meta["global"]["core:sha512"] == hashlib.sha512(data).hexdigest()
    return np.frombuffer(data, np.complex64), meta, result.err


def facts(meta):
    return meta["global"].get("core:sample_rate"), meta["captures"][0].get("core:frequency")


@pytest.mark.parametrize(
    ("name", "rate_hz", "carrier_hz", "words"),
    [
        ("size_short.wav", 2e6, None, "gives 250 samples, but it holds 1000"),
        ("size_zero.wav", 2e6, None, "holds 1000"),
        ("pcm24.wav", 2e6, None, "assuming a carrier of 5.2 GHz"),
        ("auxi_433920kHz.wav", 2e6, 433.92e6, "^$"),
        ("g001_433.92M_1024k.cu8", 1.024e6, 433.92e6, "1.024 MS/s and a carrier of 433.92 MHz from its name"),
        ("gqrx_20260101_120000_433920000_2000000_fc.raw", 2e6, 433.92e6, "from its name"),
        ("no_rate.sigmf-meta", None, 433.92e6, "assuming 20 MS/s"),
        ("rate_192k.wav", 192e3, None, ""),
        ("rate_122M.sigmf-meta", 122.88e6, 433.92e6, "^$"),
        *[
            (f"{stem}.sigmf-meta", 2e6, 433.92e6, "^$")
            for stem in ("ci32_24bit", "geo_lower_case", "extensions_object", "rate_string", "wrapped", "ncd_two")
        ],
        ("tone.cs8", None, None, "assuming 20 MS/s and a carrier of 5.2 GHz"),
        ("tone.complex", None, None, ""),
        ("tone.sdriq", 2e6, 433.92e6, "^$"),
        ("iq_columns.npy", None, None, "columns are read as I and Q"),
    ],
)
def test_a_recording_is_read_whole_and_nothing_is_invented(cli, name, rate_hz, carrier_hz, words):
    y, meta, said = through(cli, CASES / name)
    np.testing.assert_allclose(y, TONE, atol=0.01 if name.endswith("8") else 3e-5)
    assert facts(meta) == (rate_hz, carrier_hz) and re.search(words, said), said
    assert "sdrangel:rx_bits" not in meta["global"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dir_868M_250k/g002_915M_250k.cs16", (250e3, 915e6)),
        ("GQRX_20260101_120000_145500000_1800000_FC.RAW", (1.8e6, 145.5e6)),
        ("SDRSharp_20260101_120000Z_433920000Hz_IQ.wav", (None, 433.92e6)),
        ("HDSDR_20260101_120000Z_774kHz_RF.wav", (None, 774e3)),
        ("baseband_1090000000Hz_12-00-00_01-01-2026.wav", (None, 1.09e9)),
        ("HackRF-20260101_120000-433_920MHz-2MSps-1_75MHz.complex16s", (2e6, 433.92e6)),
        ("lora_868.1MHz_1Msps.cf32", (1e6, 868.1e6)),
        ("wifi_20MHz_40Msps.cf32", (40e6, None)),
        *[(name, (None, None)) for name in ("burst_20M.cf32", "x_100k.cu8", "qpsk_4sps.cf32", "tone_1000Hz.wav")],
        *[(name, (None, None)) for name in ("wifi_20MHz.wav", "dot11a_24mbps.ci16", "a_868M_250k/x.cu8")],
        *[(name, (None, None)) for name in ("lte_10M_15k.cf32", "nr_100M_30k.cf32", "a_61_44Msps.cf32")],
    ],
)
def test_only_conventional_names_give_a_rate_or_a_carrier(name, expected):
    assert rate_and_carrier(name) == expected


def test_flags_overrule_a_name_and_metadata_does_too(cli):
    TONE.tofile("g_433.92M_250k.cf32")
    _, meta, said = through(cli, "g_433.92M_250k.cf32", "--sample-rate", 1e6, "--carrier", 868e6)
    assert (facts(meta), said) == ((1e6, 868e6), "")
    wavfile.write("g_433.92M_250k.wav", 10**6, PARTS.reshape(-1, 2))
    _, meta, said = through(cli, "g_433.92M_250k.wav")
    assert facts(meta) == (1e6, 433.92e6) and "against its name" in said
    TONE.tofile("x.cf32")
    assert "must state a sample rate" in cli("apply", "x.cf32", "y.wav", *BYPASS).err


def chunk(kind, body, size=None):
    return kind + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(*chunks, bits=16, magic=b"RIFF", extensible=False):
    fmt = struct.pack("<HHIIHH", 0xFFFE if extensible else 1, 2, 2_000_000, 500_000 * bits, bits // 4, bits)
    fmt += struct.pack("<HHII12x", 22, bits, 3, 1) * extensible
    return magic + bytes(4) + b"WAVE" + chunk(b"fmt ", fmt) + b"".join(chunks)


PCM24 = np.rint(PARTS * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
XML = '<?xml version="1.0"?><Definition RadioCenterFreq="7100000"/>'.encode("utf-16-le")
WAVS = {
    "tags after": (wav(chunk(b"data", PCM), chunk(b"LIST", b"INFOx"), chunk(b"zzzz", bytes(40))), "^$", None),
    "id3v1": (wav(chunk(b"data", PCM)) + b"TAG" + bytes(125), "^$", None),
    "odd chunk": (wav(chunk(b"JUNK", b"abc"), chunk(b"data", PCM)), "^$", None),
    "zero, and tags": (wav(chunk(b"data", PCM, 0), chunk(b"LIST", b"INFO")), "holds 1000", None),
    "piped, and cut": (wav(chunk(b"data", PCM + b"ab", 2**32 - 1)), "last 2 bytes", None),
    "too long": (wav(chunk(b"data", PCM, 8000)), "gives 2000 samples", None),
    "rf64": (
        wav(chunk(b"ds64", struct.pack("<3QI", 0, 4000, 1000, 0)), chunk(b"data", PCM, 2**32 - 1), magic=b"RF64"),
        "^$",
        None,
    ),
    "extensible": (wav(chunk(b"data", PCM24), bits=24, extensible=True), "^$", None),
    "xml": (wav(chunk(b"data", PCM), chunk(b"auxi", XML)), "^$", 7.1e6),
}


@pytest.mark.parametrize("kind", WAVS)
def test_wav_with_other_chunks_and_wrong_sizes(tmp_path, kind):
    data, words, carrier_hz = WAVS[kind]
    (tmp_path / "x.wav").write_bytes(data)
    x, description, said = read(tmp_path / "x.wav")
    np.testing.assert_allclose(x, TONE, atol=3e-5)
    assert (description.sample_rate_hz, description.carrier_hz) == (2e6, carrier_hz) and re.search(words, said), said


def test_a_wav_past_4_gb_is_not_cut_to_its_wrapped_size(tmp_path):
    with open(tmp_path / "x.wav", "wb") as file:
        file.write(wav(chunk(b"data", PCM)))
        file.seek(2**32, 1)
        file.write(chunk(b"abcd", bytes(8)))
    with formats.open_reader(str(tmp_path / "x.wav")) as reader:
        assert reader.total == 2**30 + 1000


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("x", [TONE, TONE.astype(complex)[:999, None], TONE[:1]], ids=["row", "column", "one"])
def test_mat_as_scipy_writes_it(tmp_path, x, compressed):
    variables = {"note": "text", "Fs": 2_000_000, "center_freq": 433.92e6, "rx": x, "c": {"a": 1}}
    scipy.io.savemat(tmp_path / "x.mat", variables, do_compression=compressed)
    got, description, _ = read(tmp_path / "x.mat")
    np.testing.assert_array_equal(got, x.ravel())
    assert (description.sample_rate_hz, description.carrier_hz) == (2e6, 433.92e6)


def test_mat_whose_doubles_are_stored_as_small_integers_in_either_byte_order(tmp_path):
    for order, mark in (("<", b"\0\1IM"), (">", b"\1\0MI")):
        body = struct.pack(f"{order}4I 2I2i I4s", 6, 8, 0x806, 0, 5, 8, 1, 3, 1 << 16 | 1, b"x")
        body += struct.pack(f"{order}I3Bx 2I3h2x", 3 << 16 | 2, 1, 2, 200, 3, 6, -300, 0, 5)
        (tmp_path / "x.mat").write_bytes(
            b"MATLAB 5.0".ljust(124) + mark + struct.pack(f"{order}II", 14, len(body)) + body
        )
        assert read(tmp_path / "x.mat")[0].tolist() == [1 - 300j, 2, 200 + 5j]


@pytest.mark.parametrize("count", [1, 999, 1000])
def test_mat_is_written_for_scipy_and_keeps_its_rate(cli, count):
    TONE[:count].tofile("x.cf32")
    assert cli("apply", "x.cf32", "y.mat", *BYPASS, "--sample-rate", 48e3).status == 0
    np.testing.assert_allclose(scipy.io.loadmat("y.mat")["iq"], TONE[:count, None], atol=1e-6)
    assert facts(through(cli, "y.mat")[1]) == (48e3, None)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("turned", [False, True])
def test_npy_with_i_and_q_apart(tmp_path, order, turned):
    pairs = np.frombuffer(PCM, "<i2").reshape(-1, 2)
    np.save(tmp_path / "x.npy", np.array(pairs.T if turned else pairs, order=order))
    np.testing.assert_allclose(read(tmp_path / "x.npy")[0], TONE, atol=3e-5)


def test_npy_of_records_and_a_rate_in_a_name_that_cannot_be(cli):
    np.save("x_500Msps.npy", np.frombuffer(PCM, [("i", "<i2"), ("q", "<i2")]))
    y, _, said = through(cli, "x_500Msps.npy")
    np.testing.assert_allclose(y, TONE, atol=3e-5)
    assert "500 MS/s is outside" in said


def test_a_second_array_in_an_npy_is_not_left_out_in_silence(tmp_path):
    with open(tmp_path / "x.npy", "wb") as file:
        np.save(file, TONE)
        np.save(file, TONE)
    assert "8128 bytes after its array are not read" in read(tmp_path / "x.npy")[2]


def test_sdriq_of_24_bits(tmp_path):
    header = struct.pack("<IQQI8x", 48_000, 5_800_000_000, 0, 24)
    (tmp_path / "x.sdriq").write_bytes(header + np.rint(PARTS * 2**23).astype("<i4").tobytes())
    x, description, _ = read(tmp_path / "x.sdriq")
    np.testing.assert_allclose(x, TONE, atol=2e-7)
    assert (description.sample_rate_hz, description.carrier_hz) == (48e3, 5.8e9)


def pair(info=(), captures=({"core:sample_start": 0},), annotations=(), data=TONE, **rest):
    info = {"core:datatype": "cf32_le", "core:sample_rate": 2e6} | dict(info)
    Path("x.sigmf-meta").write_text(
        json.dumps({"global": info, "captures": captures, "annotations": annotations} | rest)
    )
    Path("x.sigmf-data").write_bytes(bytes(data))
    return "x.sigmf-meta"


@pytest.mark.filterwarnings("error:Found undeclared", "ignore:Data source ends")
@pytest.mark.parametrize(
    ("flaws", "words"),
    [
        ({"info": {"core:author": ["a"], "core:sha512": "", "core:hw": None}}, "core:author.*core:sha512"),
        ({"info": {"core:version": 1, "lab:gain": 3, "lab:nan": float("nan")}}, "lab:nan"),
        ({"info": {"core:datatype": "CF32", "core:num_channels": "1", "core:extensions": ["antenna"]}}, ""),
        ({"info": {"core:dataset": "renamed.dat"}}, "renamed.dat, is missing"),
        ({"captures": {"core:datetime": 5}, "annotations": None, "extra": 1}, "extra.*core:datetime"),
        ({"annotations": [{"core:sample_start": 9.0, "core:label": 7}, {"core:label": "a"}, 3]}, "core:label.*without"),
        ({"annotations": [{"core:sample_start": 5000}, {"core:sample_start": 1}]}, "may be truncated"),
        ({"captures": [{"core:sample_start": at, "core:frequency": 1e9 + at} for at in (0, 9)]}, "2 carriers"),
        ({"info": {"core:frequency": 5e3}}, "outside the channel's range"),
    ],
)
def test_sigmf_with_flaws_in_fields_that_are_not_used(cli, flaws, words):
    y, meta, said = through(cli, pair(**flaws))
    np.testing.assert_allclose(y, TONE, atol=1e-6)
    assert meta["global"]["core:sample_rate"] == 2e6 and re.search(words, said), said


@settings(max_examples=30)
@given(starts=st.sets(st.integers(1, 999), max_size=4), header=st.integers(0, 9), offset=st.sampled_from([0, 7000]))
def test_headers_between_captures_are_never_samples(tmp_path_factory, starts, header, offset):
    starts = [0, *sorted(starts)]
    captures = [{"core:sample_start": offset + start, "core:header_bytes": header + start % 2} for start in starts]
    runs = zip(starts, np.split(TONE, starts[1:]), strict=True)
    data = b"".join(b"\xff" * (header + start % 2) + run.tobytes() for start, run in runs) + b"end"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("ncd"))
        x = read(pair({"core:offset": offset, "core:trailing_bytes": 3}, captures, data=data))[0]
    np.testing.assert_array_equal(x, TONE)


def test_the_samples_that_a_dataset_names_are_not_overwritten(cli):
    TONE.tofile("y.cf32")
    assert "same file" in cli("apply", pair({"core:dataset": "y.cf32"}), "y.cf32").err


def test_full_scale_saturates_a_12_bit_file_there(cli):
    np.rint(PARTS * 7200).astype("<i2").tofile("x.sc16")
    assert "its peak is only 1800" in cli("apply", "x.sc16", "y.sc16", *BYPASS).err
    said = cli("apply", "x.sc16", "y.sc16", *BYPASS, "--gain", 2, "--full-scale", 2048).err
    wanted = np.rint(np.fromfile("x.sc16", "<i2") * 10**0.1)
    np.testing.assert_allclose(np.fromfile("y.sc16", "<i2"), wanted.clip(-2048, 2047), atol=1)
    assert f"{np.count_nonzero((abs(wanted) > 2048).reshape(-1, 2).any(1))} of 1000 samples were clipped" in said


def test_full_scale_of_floats_and_in_sigmf(cli):
    np.save("x.npy", TONE * 2048)
    np.testing.assert_allclose(through(cli, "x.npy", "--full-scale", 2048)[0], TONE, atol=1e-6)
    TONE.tofile("x.cf32")
    assert cli("apply", "x.cf32", "y.sigmf", *BYPASS, "--out-format", "ci16", "--full-scale", 2048).status == 0
    np.testing.assert_allclose(read("y.sigmf")[0], TONE, atol=1 / 2048)
    assert cli("apply", "x.cf32", "y.sc16q11", *BYPASS, "--out-format", "ci16").status == 0
    assert np.fromfile("y.sc16q11", "<i2").max() == 512
    Path("x.cu8").write_bytes(PCM)
    assert cli("apply", "x.cu8", "y.cf32", "--full-scale", 2048).status == 2


def test_the_daemon_reads_and_writes_as_apply_does(serve, cli):
    np.rint(np.tile(PARTS, 50) * 2048).astype("<i2").tofile("x.sc16")
    ends = ("--source", Path("x.sc16").absolute(), "--sink", Path("y.sigmf-meta").absolute())
    daemon = serve(*ends, "--model", "awgn", "--full-scale", 2048)
    assert "assuming a carrier" in " ".join(daemon.client.status().notes)
    recording = daemon.client.record(0.01, "r")
    assert "assuming a carrier" in daemon.stop()[1]
    for name in ("y.sigmf-meta", recording.input, recording.output):
        written = sigmf.fromfile(name)
        assert abs(written.read_samples()[50:]) == pytest.approx(0.25, abs=1e-3)
        assert "core:sha512" in Path(name).read_text() and "core:frequency" not in written.get_captures()[0]


def test_a_loud_file_gets_its_snr(cli):
    np.tile(TONE * 800, 50).tofile("x.cf32")
    noise = through(cli, "x.cf32", "--snr", 20)[0] - np.tile(TONE * 800, 50)
    assert np.mean(abs(noise) ** 2) == pytest.approx(400, rel=0.02)


def test_the_reference_of_a_file_that_begins_idle(cli):
    said = through(cli, CASES / "idle_then_packet.sigmf.xz", "--snr", 20)[2]
    assert float(re.search(r"signal of (\S+) dBFS", said)[1]) == pytest.approx(-10, abs=0.1)


def mat(**variables):
    return lambda name: scipy.io.savemat(name, variables)


def raw(data):
    return lambda name: Path(name).write_bytes(data)


@pytest.mark.parametrize(
    ("name", "make", "words"),
    [
        ("x.cfile", raw((np.frombuffer(PCM, "<i2") // 8 + 2048).tobytes()), "probably not cf32_le.*--format ci16"),
        ("x.cf32", raw((np.frombuffer(PCM, "<i2") // 8).tobytes()), "--format ci16"),
        ("x.cf32", raw(wav(chunk(b"data", PCM + bytes(4)))), "has a .wav header"),
        ("x.wav", raw(PCM), "not a WAV file"),
        ("x.wav", raw(wav()), "no data chunk"),
        ("x.wav", raw(wav(chunk(b"data", PCM), bits=4 * 12)), "format 1 of 48 bits"),
        ("x.sdriq", raw(PCM), "not SDRangel's"),
        ("x.npy", raw(b"\x93NUMPY\1\0\4\0{'''"), "header cannot be read$"),
        ("x.sigmf.gz", raw(b"\x1f\x8b\x08" + PCM), "not a SigMF archive$|truncated or damaged$"),
        ("x.sigmf.zip", raw(PCM), "truncated or damaged$"),
        ("x.sigmf-meta", lambda _: pair({"core:sample_rate": "2 MHz"}), "core:sample_rate must be a number"),
        ("x.mat", raw(b"MATLAB 7.3 MAT-file" + PCM), "-v7"),
        ("x.mat", mat(a=TONE, b=TONE), "one complex vector, not .a.*b"),
        ("x.mat", mat(a=TONE.reshape(2, -1)), "2×500"),
        ("x.mat", mat(t=TONE.real, x=TONE.imag), "real-valued.*name two vectors I and Q"),
        ("x.mat", mat(s={"x": TONE}), "outside any struct"),
    ],
)
def test_what_cannot_be_read_is_refused_in_our_own_words(cli, name, make, words):
    make(name)
    result = cli("apply", name, "out.cf32", *BYPASS)
    assert result.status and re.search(words, result.err.strip()) and not Path("out.cf32").exists(), result.err


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    np.save(folder / "x.npy", PARTS[:32].reshape(2, -1))
    scipy.io.savemat(folder / "x.mat", {"fs": 1e6, "x": TONE[:16]})
    scipy.io.savemat(folder / "z.mat", {"x": TONE[:16]}, do_compression=True)
    (folder / "x.wav").write_bytes(wav(chunk(b"auxi", bytes(40)), chunk(b"data", PCM24[:96]), bits=24, extensible=True))
    return {path: path.read_bytes() for path in sorted(folder.iterdir())}


@settings(max_examples=200)
@given(
    which=st.integers(0, 3),
    changes=st.lists(st.tuples(st.integers(0, 299), st.integers(0, 255))),
    end=st.integers(1, 999),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(whole_files, which, changes, end):
    path, data = list(whole_files.items())[which]
    data = bytearray(data)
    for at, byte in changes:
        data[at % len(data)] = byte
    path.write_bytes(data[:end])
    try:
        with formats.open_reader(str(path)) as reader:
            assert reader.read(np.empty(1000, np.complex64)) == min(reader.total, 1000)
    except FadelineError as error:
        assert path.name in str(error)


@pytest.mark.parametrize("name", ["x.mat", "x.wav", "x.npy"])
def test_memory_does_not_grow_with_the_file(cli, name):
    peaks = []
    for repeats in (1, 150, 1500):
        x = np.tile(TONE, repeats)
        if name == "x.mat":
            scipy.io.savemat(name, {"x": x}, do_compression=True)
        elif name == "x.npy":
            np.save(name, [x.real, x.imag])
        else:
            Path(name).write_bytes(wav(chunk(b"data", PCM24 * repeats), bits=24))
        tracemalloc.start()
        assert cli("apply", name, "y.mat", *BYPASS).status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_allclose(scipy.io.loadmat("y.mat")["iq"].ravel(), x, atol=1e-6)
    assert peaks[2] < 1.2 * peaks[1]
