"""`fadeline apply`, and the sample files that it reads and writes."""

import json
import re
import resource
import signal
import subprocess
import tracemalloc

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import wavfile

from fadeline import Channel, Model
from hw.files.encoding import Encoding
from tests import reference
from tests.harness import FADELINE, run, until

X = reference.in_band(5000)
PARTS = X.view(np.float32)


def write_sigmf(stem, data, datatype="cf32_le", notes=(), **info):
    data.tofile(f"{stem}.sigmf-data")
    recording = sigmf.SigMFFile(data_file=f"{stem}.sigmf-data", global_info={"core:datatype": datatype, **info})
    recording.add_capture(0, {"core:frequency": 2.6e9})
    for note in notes:
        recording.add_annotation(*note)
    recording.tofile(f"{stem}.sigmf-meta")
    return recording


def faded(cli, name, *args):
    result = cli("apply", name, "out.cf32", *args)
    assert result.status == 0, result.err
    return np.fromfile("out.cf32", np.complex64)


@pytest.mark.parametrize("block_size", [256, 70_000])
def test_the_output_is_the_reference_without_the_filters_delay(cli, engine, block_size):
    X.tofile("x.cf32")
    y = faded(
        cli, "x.cf32", "--model", "e", "--doppler", 900, "--seed", 4, "--engine", engine, "--block-size", block_size
    )
    expected = reference.output(X, np.arange(len(X)) + 9, Channel("E").model, doppler_hz=900, seed=4)
    assert len(y) == len(X) and reference.error_db(y[60:-10], expected[60:-10]) < -50


def test_a_file_shorter_than_the_filter(cli):
    X[:3].tofile("x.cf32")
    np.testing.assert_allclose(faded(cli, "x.cf32", "--model", "bypass"), X[:3], atol=1e-6)


def test_noise_is_right_from_the_first_sample_even_after_long_silence(cli):
    np.concatenate([np.zeros(100_000, np.complex64), np.tile(X, 20)]).tofile("x.cf32")
    assert reference.power_db(faded(cli, "x.cf32", "--snr", 12)[:90_000]) == pytest.approx(-27, abs=0.1)


INPUTS = {
    "x.fc32": (lambda name: X.tofile(name), -130),
    "X.CFILE": (lambda name: X.tofile(name), -130),
    **dict.fromkeys(
        ("x.ci16", "x.cs16", "x.sc16"), (lambda name: np.rint(PARTS * 32768).astype("<i2").tofile(name), -80)
    ),
    "x.cu8": (lambda name: np.rint(PARTS * 128 + 128).astype("u1").tofile(name), -33),
    "x.npy": (lambda name: np.save(name, X.astype(">c16")[:, None]), -130),
    "i16.wav": (lambda name: wavfile.write(name, 10**6, np.rint(PARTS * 32768).astype("i2").reshape(-1, 2)), -80),
    "u8.wav": (lambda name: wavfile.write(name, 10**6, np.rint(PARTS * 128 + 128).astype("u1").reshape(-1, 2)), -33),
    "f32.wav": (lambda name: wavfile.write(name, 10**6, PARTS.reshape(-1, 2)), -130),
    "a.sigmf-meta": (lambda name: write_sigmf("a", PARTS.astype(">f8"), "cf64_be"), -130),
    "b.sigmf-data": (lambda name: write_sigmf("b", np.rint(PARTS * 32768).astype(">i2"), "ci16_be"), -80),
    "c.sigmf-meta": (
        lambda name: write_sigmf("c", (PARTS.astype(float) * 2**31 + 2**31).astype("<u4"), "cu32_le"),
        -120,
    ),
    "d.sigmf-meta": (lambda name: write_sigmf("d", np.rint(PARTS * 128).astype("i1"), "ci8"), -33),
    "e.sigmf": (lambda name: write_sigmf("e", X).archive(name), -130),
    "f.sigmf.gz": (lambda name: write_sigmf("f", X).archive(name, compression="gz"), -130),
    "g.sigmf.zip": (lambda name: write_sigmf("g", X).archive(name, compression="zip"), -130),
}


@pytest.mark.parametrize("name", INPUTS)
def test_every_input_format(cli, name):
    write, limit_db = INPUTS[name]
    write(name)
    assert reference.error_db(faded(cli, name, "--model", "bypass"), X) < limit_db


@pytest.mark.parametrize(
    ("name", "read", "limit_db"),
    [
        ("y.ci16", lambda name: np.fromfile(name, "<i2") / 32768, -80),
        ("y.cu8", lambda name: np.fromfile(name, "u1") / 128 - 1, -33),
        ("y.npy", lambda name: np.load(name).view("f4"), -130),
        ("y.wav", lambda name: wavfile.read(name)[1].ravel(), -130),
        ("y.sigmf-meta", lambda name: sigmf.fromfile(name).read_samples().view("f4"), -130),
        ("y.sigmf", lambda name: sigmf.fromfile(name).read_samples().view("f4"), -130),
    ],
)
def test_every_output_format_opens_in_its_own_library(cli, name, read, limit_db):
    X.tofile("x.cf32")
    assert cli("apply", "x.cf32", name, "--model", "bypass").status == 0
    assert reference.error_db(read(name), PARTS) < limit_db


def test_format_names_what_the_extension_does_not(cli):
    PARTS.astype(">f8").tofile("x.bin")
    assert reference.error_db(faded(cli, "x.bin", "--model", "bypass", "--format", "cf64_be"), X) < -130
    assert cli("apply", "out.cf32", "y.bin", "--model", "bypass", "--format", "ci8").status == 0
    assert reference.error_db(np.fromfile("y.bin", "i1") / 128, PARTS) < -33


def test_stdin_to_stdout_is_like_file_to_file(cli):
    np.tile(X, 30).tofile("x.cf32")
    piped = run("apply", "-", "-", "--snr", 9, input=np.tile(X, 30).tobytes())
    assert (piped.returncode, piped.stderr.count(b"\n")) == (0, 2) and b"a signal of -15.00 dBFS" in piped.stderr
    assert b"assuming 20 MS/s" in piped.stderr
    np.testing.assert_allclose(np.frombuffer(piped.stdout, np.complex64), faded(cli, "x.cf32", "--snr", 9), atol=2e-6)


@given(
    parts=arrays(np.float32, 8, elements=st.floats(-4, 4, width=32)),
    name=st.sampled_from(["ci8", "cu8", "ci16_be", "ci32", "cu32"]),
)
def test_integers_round_and_saturate(parts, name):
    encoding, back = Encoding.named(name), np.empty(4, np.complex64)
    encoding.decode(encoding.encode(parts.view(np.complex64))[0], back)
    step = 2.0 ** (1 - 8 * encoding.part.itemsize)
    assert abs(back.view(np.float32) - parts.astype(float).clip(-1, 1 - step)).max() <= step / 2 + 2e-7


def test_clipping_is_reported(cli):
    np.array([2, 0.5, -3j], np.complex64).tofile("x.cf32")
    assert "2 of 3 samples were clipped" in cli("apply", "x.cf32", "y.ci16", "--model", "bypass").err
    assert np.fromfile("y.ci16", "<i2").tolist() == [32767, 0, 16384, 0, 0, -32768]


@pytest.mark.parametrize("name", ["y.sigmf-data", "y.sigmf"])
def test_sigmf_output_validates_keeps_annotations_and_can_be_repeated(cli, name):
    write_sigmf(
        "x", X, notes=[(100, 50, {"core:label": "<b>=1+1"})], **{"core:sample_rate": 5e6, "core:author": "a lab"}
    )
    assert cli("apply", "x.sigmf-meta", name, "--model", "d", "--seed", 8, "--snr", 15).status == 0
    out = sigmf.fromfile(name)
    out.validate()
    info = out.get_global_info()
    assert out.get_annotations() == [{"core:sample_start": 100, "core:sample_count": 50, "core:label": "<b>=1+1"}]
    assert (info["core:sample_rate"], info["core:author"], out.get_captures()[0]["core:frequency"]) == (
        5e6,
        "a lab",
        2.6e9,
    )
    again = Channel(**info["fadeline:settings"] | {"model": Model.parse(info["fadeline:model"])}, sample_rate_hz=5e6)
    assert again.settings["doppler_hz"] == pytest.approx(26.02, abs=0.01)
    np.testing.assert_allclose(again.process(np.append(X, [0] * 9))[9:], out.read_samples(), atol=2e-6)


def cut(name, size):
    with open(name, "r+b") as file:
        file.truncate(size)


def write_text(name, text):
    with open(name, "w") as file:
        file.write(text)


FAULTS = {
    "empty": ("x.cf32", lambda: X[:0].tofile("x.cf32"), "is empty"),
    "empty wav": ("x.wav", lambda: wavfile.write("x.wav", 10**6, np.zeros((0, 2), "i2")), "empty|truncated"),
    "empty archive": ("x.sigmf", lambda: write_text("x.sigmf", ""), "is empty"),
    "truncated": ("x.ci16", lambda: (X.tofile("x.ci16"), cut("x.ci16", 1001)), "truncated"),
    "truncated npy": ("x.npy", lambda: (np.save("x.npy", X), cut("x.npy", 1000)), "truncated"),
    "truncated wav": ("x.wav", lambda: (INPUTS["f32.wav"][0]("x.wav"), cut("x.wav", 1000)), "truncated"),
    "truncated sigmf": ("x.sigmf-meta", lambda: (write_sigmf("x", X), cut("x.sigmf-data", 800)), "truncated"),
    "truncated archive": (
        "x.sigmf",
        lambda: (write_sigmf("x", X).archive("x.sigmf"), cut("x.sigmf", 9000)),
        "truncated",
    ),
    "real npy": ("x.npy", lambda: np.save("x.npy", PARTS), "real-valued"),
    "real wav": ("x.wav", lambda: wavfile.write("x.wav", 10**6, PARTS), "real-valued"),
    "real sigmf": ("x.sigmf-meta", lambda: write_sigmf("x", PARTS, "rf32_le"), "real-valued"),
    "matrix": ("x.npy", lambda: np.save("x.npy", X.reshape(2, -1)), "one channel, not 2"),
    "nan": ("x.cf32", lambda: np.append(np.tile(X, 20), np.complex64("nan")).tofile("x.cf32"), "sample 100000 is NaN"),
    "extension": ("x.iq", lambda: X.tofile("x.iq"), "unknown extension.*--format"),
    "rate": ("x.sigmf-meta", lambda: write_sigmf("x", X, **{"core:sample_rate": 5e6}), "contradicts.*5000000"),
    "audio rate": ("x.wav", lambda: wavfile.write("x.wav", 48000, PARTS.reshape(-1, 2)), "48000"),
    "no data": ("x.sigmf-meta", lambda: write_text("x.sigmf-meta", '{"global": {"core:datatype": "ci8"}}'), "missing"),
    "bad meta": ("x.sigmf-meta", lambda: write_text("x.sigmf-meta", "[1"), "not valid SigMF"),
    "no meta": ("x.sigmf-data", lambda: X.tofile("x.sigmf-data"), "metadata.*missing"),
    "absent": ("x.cf32", lambda: None, "No such file"),
    "same": ("./y.cf32", lambda: None, "same file"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_input_is_named_and_harms_nothing(cli, tmp_path, fault):
    name, make, words = FAULTS[fault]
    make()
    (tmp_path / "y.cf32").write_bytes(b"precious")
    before = sorted(tmp_path.iterdir())
    result = cli("apply", name, "y.cf32", "--sample-rate", 1e6)
    assert result.status in (1, 2) and result.err.count("\n") == 1
    assert re.search(words, result.err), result.err
    assert (sorted(tmp_path.iterdir()), (tmp_path / "y.cf32").read_bytes()) == (before, b"precious")


def test_the_other_half_of_a_pair_and_a_link_are_the_same_file(cli, tmp_path):
    write_sigmf("x", X)
    (tmp_path / "link.cf32").symlink_to("x.sigmf-data")
    assert [cli("apply", "x.sigmf-meta", out).status for out in ("x.sigmf-data", "link.cf32")] == [2, 2]


def test_a_full_disk_leaves_nothing_behind(cli, tmp_path):
    X.tofile("x.cf32")
    assert "No space left on device" in cli("apply", "x.cf32", "/dev/full", "--format", "cf32").err
    limited = run(
        *("apply", "x.cf32", "y.sigmf-meta", "--engine", "numpy"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert (limited.returncode, limited.stderr) == (1, b"fadeline: cannot write y.sigmf-data: File too large\n")
    assert [path.name for path in tmp_path.iterdir()] == ["x.cf32"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_run_leaves_nothing_behind(tmp_path, number):
    command = [FADELINE, "apply", "-", "y.cf32", "--engine", "numpy"]
    with subprocess.Popen(command, stdin=-1, stderr=-1, cwd=tmp_path) as process:
        process.stdin.write(X.tobytes())
        process.stdin.flush()
        until(lambda: any(path.stat().st_size for path in tmp_path.iterdir()))
        process.send_signal(number)
        assert process.wait(60) and b"Traceback" not in process.stderr.read()
    assert not list(tmp_path.iterdir())


def test_memory_does_not_grow_with_the_file(cli):
    peaks = []
    for repeats in (1, 40, 1000):
        np.tile(X, repeats).tofile("x.cf32")
        tracemalloc.start()
        assert cli("apply", "x.cf32", "y.npy", "--snr", 10).status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1e6  # of 40 MB


def test_the_models_command(cli, tmp_path):
    assert "TDLC300" in cli("models").out
    shown = cli("models", "d", "--plot", "d.svg")
    assert "138.52 ns" in shown.out and "<svg" in (tmp_path / "d.svg").read_text()
    assert json.loads(cli("models", "eva", "--json").out)["taps"][-1]["delay_ns"] == 2510
    assert (cli("models", "Z").status, cli("models", "A", "--plot", "a.bmp").status, cli("apply").status) == (2, 2, 2)


def test_an_output_whose_name_belies_its_format_is_warned_of(cli):
    said = "will be misread without --format ci16_le"
    assert said in cli("generate", "x.cf32", "--packets", 1, "--out-format", "ci16").err
    assert not cli("generate", "x.cf32", "--packets", 1, "--out-format", "fc32").err
    for name, is_belied in (("y.cf32", True), ("y.cs8", True), ("y.sc16", False), ("y.bin", False), ("y.sigmf", False)):
        result = cli("apply", "x.cf32", name, "--out-format", "ci16")
        assert (result.status, said in result.err) == (0, is_belied)
