"""Several channels through files, sockets and the virtual Pluto."""

from pathlib import Path

import numpy as np
import pytest
import sigmf
import zmq
from scipy.signal import correlate

from fadeline import Channel
from hw.virtual_pluto.attributes import RX_GAIN, TX_GAIN, second
from tests.bench import framed
from tests.harness import PATIENCE_S, free_port, lag_of
from tests.reference import error_db, in_band

X = np.array([in_band(4096, seed) for seed in range(4)])


def rows_of(meta):
    return sigmf.fromfile(meta).read_samples().T


def place_of(part, whole):
    """By least squares. A faded signal that repeats can correlate best a period off, where it is stronger."""
    energy = np.cumsum(np.r_[0, abs(whole) ** 2])
    return np.argmin(energy[len(part) :] - energy[: -len(part)] - 2 * correlate(whole, part, "valid", "fft").real)


def test_files_carry_any_shape(cli):
    np.save("in.npy", X[:3])
    flags = ("--sample-rate", 20e6, "--model", "B", "--correlation", "high", "--snr", 20, "--signal-dbfs", -15)
    channel = Channel("B", topology="3x2", correlation="high", snr_db=20, signal_dbfs=-15)
    expected = channel.process(np.pad(X[:3], ((0, 0), (0, 9))))[:, 9:]
    for name, read in (
        ("out.npy", np.load),
        ("out.sigmf-meta", rows_of),
        ("out.cf32", lambda name: np.fromfile(name, np.complex64).reshape(-1, 2).T),
    ):
        assert cli("apply", "in.npy", name, "--topology", "3x2", *flags).status == 0
        np.testing.assert_allclose(read(name), expected, atol=2e-6)
    assert cli("apply", "out.sigmf-meta", "same.npy", "--topology", "duplex", "--model", "bypass").status == 0
    np.testing.assert_allclose(np.load("same.npy"), expected, atol=2e-6)
    for name, topology in (("in.npy", "2x2"), ("out.sigmf-meta", "1x2")):
        result = cli("apply", name, "never.npy", "--topology", topology)
        assert result.status and "--topology" in result.err and not Path("never.npy").exists()


def test_zmq_interleaves_the_channels(serve, stack):
    context, ports = stack.enter_context(zmq.Context()), (free_port(), free_port())
    push, pull = (stack.enter_context(context.socket(kind)) for kind in (zmq.PUSH, zmq.PULL))
    push.bind(f"tcp://127.0.0.1:{ports[0]}")
    pull.connect(f"tcp://127.0.0.1:{ports[1]}")
    push.linger, pull.rcvtimeo = 0, PATIENCE_S * 1000
    source, sink = (f"zmq:{kind}:tcp://127.0.0.1:{port}" for kind, port in zip(("pull", "push"), ports, strict=True))
    serve(
        "--source", source, "--sink", sink, "--topology", "4x3", "--model", "C", "--block-size", 1024, "--latency", 20
    )
    for part in np.split(X.T.ravel(), [5, 4099]):  # a message may end between two channels
        push.send(part)
    received = b""
    while len(received) < 3 * 8 * 4096:
        received += pull.recv()
    expected = Channel("C", 1e6, topology="4x3").process(X)
    np.testing.assert_allclose(np.frombuffer(received, np.complex64).reshape(-1, 3).T, expected, atol=3e-6)


def test_a_board_with_two_channels_plays_what_is_recorded_and_that_replays(plug, serve, cli):
    pluto = plug(X[:2], channels=2)
    daemon = serve("--radio", pluto.uri, "--topology", "2x2", "--model", "TGn-D", "--correlation", "model", "--snr", 25)
    fader, attributes = daemon.client, pluto.board.attributes
    fader.set_radio(rx_gain_db=21, tx_gain_db=-7)
    assert [attributes.number(second(key)) for key in (RX_GAIN, TX_GAIN)] == [21, -7]
    fader.record(60, "both", wait=False)
    daemon.flow(0.1)
    fader.set(model="birth-death", correlation=[0.2, 0.7], frequency_offset_hz=1e4, shadowing_db=3)
    with fader.tap("rx") as rx, fader.tap("cir") as cir:
        heard, gains = next(rx), next(cir)
    assert heard.header["channels"] == len(heard.samples) == 2 and gains.samples.shape == (2, 2, 2)
    recording = fader.stop_recording("both")
    assert fader.settle().topology == "2x2" and fader.stop() and pluto.board.front_end.muted

    x, y = rows_of(recording.input), rows_of(recording.output)
    lag = lag_of(x[0, :4096], X[0])
    assert error_db(x[:, :4096], np.roll(X[:2], -lag, axis=1)) < -50
    air = (np.concatenate([pairs for _, pairs in pluto.air]) / 32768 * 10 ** (12 / 20)).view(complex).T
    at = place_of(y[0], air[0])
    assert error_db(air[:, at : at + y.shape[1]], y) < -35
    assert cli("replay", recording.input, "again.npy").status == 0
    np.testing.assert_allclose(np.load("again.npy"), y, atol=5e-6)


@pytest.mark.parametrize("mode", ["burst", "cyclic"])
def test_both_directions_pass_apart_in_the_other_modes(plug, serve, mode):
    first = framed(50)[0]
    pluto = plug(np.array([first, -0.5j * first]), channels=2)
    flags = ("--mode", mode, "--sample-rate", 2e6, "--window", 20, "--topology", "duplex", "--model", "B")
    daemon = serve("--radio", pluto.uri, *flags)
    daemon.wait(lambda status: status.bursts_forwarded > 40)
    daemon.client.stop()
    air = (max((pairs for _, pairs in pluto.air[:]), key=lambda pairs: abs(pairs).sum()) / 32768).view(complex).T
    assert error_db(air[1], -0.5j * air[0]) < -25


def test_a_board_with_one_channel_is_refused(plug, cli):
    pluto = plug()
    result = cli("serve", "--radio", pluto.uri, "--topology", "1x2", "--engine", "numpy", "--port", 0, "--zmq-port", 0)
    assert result.status == 2 and "this board has one" in result.err
    assert (
        "2 receivers at most"
        in cli("serve", "--radio", pluto.uri, "--topology", "3x1", "--port", 0, "--zmq-port", 0).err
    )


@pytest.mark.parametrize(
    ("second", "flags", "is_a_beam"),
    [
        (1j * X[0], ("--correlation", "high"), True),
        (X[0], ("--model", "D"), True),
        (-0.28 * X[0], ("--model", "bypass"), True),
        (X[0], (), False),
        (X[0], ("--model", "D", "--topology", "duplex"), False),
        (X[1], ("--correlation", "high"), False),
    ],
    ids=["alike links", "spike", "a weaker copy", "independent links", "duplex", "two signals"],
)
def test_one_signal_on_two_inputs_is_named_where_its_copies_add_or_cancel(cli, second, flags, is_a_beam):
    np.save("in.npy", np.array([X[0], second]) + 0.2)  # a DC offset that they share is no signal
    result = cli("apply", "in.npy", "out.npy", "--topology", "2x2", "--snr", 20, "--signal-dbfs", -15, *flags)
    assert result.status == 0 and ("copies add or cancel" in result.err) == is_a_beam


def test_the_daemon_names_one_signal_on_two_inputs(plug, serve):
    daemon = serve("--radio", plug(X[[0, 0]], channels=2).uri, "--topology", "2x2", "--model", "bypass", "--snr", 20)
    daemon.wait(lambda status: "copies add or cancel" in status.detail)
    daemon.client.set(model="A")
    assert "copies" not in daemon.client.status().detail
