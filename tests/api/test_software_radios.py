"""ZMQ sources and sinks."""

import itertools
import subprocess
import threading

import numpy as np
import pytest
import zmq

from emulator.loop.counters import Counters
from emulator.loop.protocols import Block
from fadeline import Channel, FadelineError
from hw.zmq_peers import ZmqSink, ZmqSource
from tests.harness import ROOT, free_port, gnuradio, until
from tests.reference import error_db, in_band

X = in_band(400_003)


def addresses():
    return [f"tcp://127.0.0.1:{free_port()}" for _ in range(2)]


@pytest.mark.parametrize(
    ("sender", "source", "sink", "receiver"),
    [("push_sink", "zmq:", "zmq:", "pull_source"), ("rep_sink", "zmq:req:", "zmq:rep:", "req_source")],
)
@pytest.mark.slow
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


def peer(stack, kind, address, bind=False):
    """With a context of its own, so that closing it is as final as a program's end."""
    socket = zmq.Context().socket(kind)
    socket.rcvtimeo, socket.linger, socket.rcvhwm = 30_000, 5000, 1
    stack.callback(socket.context.destroy, 0)
    (socket.bind if bind else socket.connect)(address)
    return socket


def quit_(socket):
    socket.close()
    socket.context.term()


@pytest.mark.parametrize("side", ["", "?connect"])
@pytest.mark.slow
def test_once_waits_for_a_reader_that_comes_late(serve, stack, tmp_path, side):
    X[:6000].tofile(tmp_path / "x.cf32")
    address = addresses()[0]
    daemon = serve("--source", tmp_path / "x.cf32", "--once", "--sink", f"zmq:{address}{side}", "--model", "bypass")
    with pytest.raises(subprocess.TimeoutExpired):
        daemon.process.wait(3.5)
    assert len(peer(stack, zmq.PULL, address, bind=bool(side)).recv()) == 8 * 6000
    assert daemon.process.wait(60) == 0


def test_a_reader_that_hangs_up_on_the_last_samples_is_no_clean_end(stack):
    address, events = addresses()[0], []
    sink = ZmqSink(f"zmq:{address}", Counters(), lambda event, **fields: events.append((event, fields["end"])))
    stack.callback(sink.close)
    reader = peer(stack, zmq.PULL, address)
    for _ in range(12):
        sink.write(Block(np.zeros(2**20, np.complex64), 2**20))
    quit_(reader)
    with pytest.raises(FadelineError, match="hung up before"):
        sink.drain()
    assert events == [("peer_disconnected", "sink")]


@pytest.mark.parametrize("bind", [False, True])
def test_a_sender_that_dies_within_a_sample_does_not_misalign_the_next(stack, bind):
    address, counters, events, got = addresses()[0], Counters(), [], []
    source = ZmqSource(f"zmq:{address}{'' if bind else '?bind'}", counters, lambda event, **_: events.append(event))
    stack.callback(source.close)
    block = Block(np.zeros(16, np.complex64))
    for count, (data, whole) in enumerate([(X[:3].tobytes()[:-3], 2), (X[3:9].tobytes(), 8)], 1):
        sender = peer(stack, zmq.PUSH, address, bind)
        sender.send(data)
        quit_(sender)
        until(lambda count=count: source.check() or events.count("peer_disconnected") == count)
        if not bind:  # messages of two connections may be read in either order; those of one socket's may not
            until(lambda whole=whole: source.read(block) or got.extend(block.samples) or len(got) == whole)
    until(lambda: source.read(block) or got.extend(block.samples) or len(got) >= 8)
    assert (got, counters.lost_samples, events.count("partial_sample")) == ([*X[:2], *X[3:9]], 1, 1)


def test_a_dead_receivers_request_is_not_answered(stack):
    address, events = addresses()[0], []
    sink = ZmqSink(f"zmq:rep:{address}", Counters(), lambda event, **_: events.append(event))
    stack.callback(sink.close)
    dead = peer(stack, zmq.REQ, address)
    dead.send(b"\0")
    quit_(dead)
    until(lambda: sink.check() or events)
    alive = peer(stack, zmq.REQ, address)
    for first, wanted, count in ((0, b"\0", 5), (5, b"\2\0\0\0", 2)):
        alive.send(wanted)
        (writer := threading.Thread(target=sink.write, args=(Block(X[first : first + 5], 5),), daemon=True)).start()
        assert alive.recv() == X[first : first + count].tobytes()
        if count == 5:
            writer.join()  # a socket takes one thread at a time
    alive.send(b"\0")
    assert alive.recv() == X[7:10].tobytes()  # the rest of the block
    writer.join()


def test_a_req_source_keeps_every_reply_of_a_peer_that_restarted_meanwhile(stack):
    (address, _), block, got = addresses(), Block(np.zeros(16, np.complex64)), []
    source = ZmqSource(f"zmq:req:{address}", Counters())
    stack.callback(source.close)

    def read():
        source.read(block)
        got.extend(block.samples)

    for replies in ([X[:2]], [X[2:4], X[4:6], X[6:8]]):
        sender = peer(stack, zmq.REP, address, bind=True)
        for reply in replies:
            until(lambda sender=sender: read() or sender.poll(0))
            sender.recv()
            for _ in range(3):  # a slow answer, during which the old peer's hang-up is heard of
                read()
            sender.send(reply)
        until(lambda replies=replies: read() or replies[-1][-1] in got)
        quit_(sender)
    assert got == list(X[:8])


def test_a_req_peer_that_asks_for_little_at_a_time_gets_every_sample(stack):
    sink = ZmqSink(f"zmq:rep:{(address := addresses()[0])}", Counters())
    stack.callback(sink.close)
    reader, got = peer(stack, zmq.REQ, address), []
    writer = threading.Thread(target=lambda: [sink.write(Block(X[at:], 10)) for at in (0, 10, 20)], daemon=True)
    writer.start()
    for _ in range(9):
        reader.send(b"\4\0\0\0")
        got.append(np.frombuffer(reader.recv(), np.complex64))
    writer.join()
    assert [len(part) for part in got] == [4, 4, 2] * 3 and np.array_equal(np.concatenate(got), X[:30])
