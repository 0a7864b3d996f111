"""ZMQ sources and sinks."""

import itertools
import subprocess

import numpy as np
import pytest
import zmq

from emulator import Channel
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block
from hw.zmq_peers import ZmqSource
from tests.harness import ROOT, free_port, gnuradio, until
from tests.reference import error_db, in_band

X = in_band(400_003)


def addresses():
    return [f"tcp://127.0.0.1:{free_port()}" for _ in range(2)]


@pytest.mark.parametrize(
    ("sender", "source", "sink", "receiver"),
    [("push_sink", "zmq:", "zmq:", "pull_source"), ("rep_sink", "zmq:req:", "zmq:rep:", "req_source")],
)
def test_between_two_gnu_radio_flowgraphs(serve, tmp_path, sender, source, sink, receiver):
    into, out_of = addresses()
    X.tofile(tmp_path / "x")
    with gnuradio(ROOT / "tests/flowgraph.py", sender, into, tmp_path / "x", stdin=subprocess.PIPE):
        daemon = serve("--source", source + into, "--sink", sink + out_of, "--model", "E", "--snr", 20, "--seed", 2)
        assert gnuradio(ROOT / "tests/flowgraph.py", receiver, out_of, tmp_path / "y", len(X)).wait(60) == 0
    expected = Channel("E", 1e6, snr_db=20, seed=2, engine="numpy").process(X)
    assert error_db(np.fromfile(tmp_path / "y", np.complex64), expected) < -100
    status = daemon.wait(lambda status: status.samples_out == len(X))
    assert (status.samples_in, status.lost_samples) == (len(X), 0)


def test_any_message_length_and_a_stop_lose_nothing(serve):
    into, out_of = addresses()
    daemon = serve("--source", f"zmq:pull:{into}?bind", "--sink", f"zmq:push:{out_of}", "--model", "bypass")
    data, context = X.tobytes(), zmq.Context.instance()
    with context.socket(zmq.PUSH) as push, context.socket(zmq.PULL) as pull:
        push.connect(into)
        cuts = [0, 0, 1, 8, 11, 12, 5000, 3_000_001, len(data)]
        for start, stop in itertools.pairwise(cuts):
            push.send(data[start:stop])
        daemon.wait(lambda status: status.samples_in)
        assert daemon.client.set(gain_db=0).revision == 1  # control works while nobody reads
        assert daemon.client.stop().state == "stopped"
        daemon.client.start()
        pull.connect(out_of)
        pull.rcvtimeo, got = 20_000, b""
        while len(got) < len(data):
            got += pull.recv()
    np.testing.assert_allclose(np.frombuffer(got, np.complex64)[9:], X[:-9], atol=1e-6)


def test_invalid_samples_are_zeroed_and_counted(stack):
    (address, _), counters, block = addresses(), Counters(), Block(np.zeros(16, np.complex64))
    source = ZmqSource(f"zmq:{address}?bind", counters)
    stack.callback(source.close)
    with zmq.Context.instance().socket(zmq.PUSH) as push:
        push.connect(address)
        push.send(np.array([1, np.nan, 2j, np.inf], np.complex64))
        until(lambda: source.read(block) or block.count)
    assert (block.samples.tolist(), counters.invalid_samples) == ([1, 0, 2j, 0], 2)


def test_a_req_source_asks_again_when_its_peer_restarts(stack):
    (address, _), block = addresses(), Block(np.zeros(16, np.complex64))
    source = ZmqSource(f"zmq:req:{address}", Counters())
    stack.callback(source.close)
    for answers in (False, True):
        with zmq.Context() as context, context.socket(zmq.REP) as peer:
            peer.bind(address)
            until(lambda peer=peer: source.read(block) or peer.poll(0))
            assert peer.recv() == b"\x10\0\0\0"
            if answers:
                peer.send(X[:3])
                assert until(lambda: source.read(block) or block.count) == 3
