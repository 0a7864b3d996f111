"""One ZMQ socket for each antenna."""

import itertools
import threading

import numpy as np
import pytest
import zmq

from api.setup.config import Config, sockets_of
from emulator.loop.counters import Counters
from emulator.loop.protocols import Block
from fadeline import Channel
from hw.zmq_peers import ZmqSinks, antennas
from tests.harness import PATIENCE_S, free_port, until
from tests.reference import in_band

X = np.array([in_band(300_000, seed) for seed in range(2)])


@pytest.fixture
def peers(stack):
    context = zmq.Context()
    stack.callback(context.destroy, 0)

    def make(kind, count):
        sockets = [context.socket(kind) for _ in range(count)]
        addresses = [f"tcp://127.0.0.1:{free_port()}" for _ in sockets]
        for socket, address in zip(sockets, addresses, strict=True):
            socket.rcvtimeo = socket.sndtimeo = PATIENCE_S * 1000
            if kind in (zmq.PUSH, zmq.PULL):  # a REP socket would drop replies at so low a limit
                socket.hwm = 1
            stack.callback(socket.close, 0)
            (socket.bind if kind in (zmq.PUSH, zmq.REP) else socket.connect)(address)
        return sockets, addresses

    return make


def receive(socket, count):
    data = bytearray()
    while len(data) < 8 * count:
        if socket.type == zmq.REQ:
            socket.send(b"\xff")  # srsRAN's request is one byte
        data += socket.recv()
    return np.frombuffer(data, np.complex64)


@pytest.mark.parametrize(
    ("sender", "source", "sink", "receiver", "sockets"),
    [(zmq.PUSH, "pull", "push", zmq.PULL, 3), (zmq.REP, "req", "rep", zmq.REQ, 3), (zmq.REP, "req", "rep", zmq.REQ, 1)],
)
def test_a_peer_that_serves_its_sockets_in_turn(serve, peers, sender, source, sink, receiver, sockets):
    (senders, into), (receivers, out_of) = peers(sender, 2), peers(receiver, sockets)
    flags = [*(f"--source=zmq:{source}:{each}" for each in into), *(f"--sink=zmq:{sink}:{each}" for each in out_of)]
    daemon = serve(*flags, "--topology", "2x3", "--model", "C", "--block-size", 8192, "--latency", 100)
    for socket, x, size in zip(senders, X, (10_001, 77_777), strict=True):  # messages end inside a sample
        for start in range(0, x.nbytes, size):
            if sender == zmq.REP:
                socket.recv()
            socket.send(x.view(np.uint8)[start : start + size])
    y = np.vstack([receive(socket, X.shape[1] * 3 // sockets).reshape(X.shape[1], -1).T for socket in receivers])
    np.testing.assert_allclose(y, Channel("C", 1e6, topology="2x3", engine="numpy").process(X), atol=3e-6)
    assert daemon.wait(lambda status: status.samples_out == X.shape[1]).lost_samples == 0
    assert daemon.stop()[0] == 0


def test_a_stop_while_one_antenna_is_unread_keeps_them_in_step(serve, peers, tmp_path):
    X.T.tofile(tmp_path / "x.cf32")
    receivers, addresses = peers(zmq.REQ, 2)
    flags = [f"--sink=zmq:rep:{each}" for each in addresses]
    daemon = serve("--source", tmp_path / "x.cf32", "--once", *flags, "--topology", "duplex", "--model", "bypass")
    first = receive(receivers[0], 100_000)
    assert daemon.client.stop().state == "stopped"
    daemon.client.start()
    y = [receive(receivers[1], X.shape[1]), np.r_[first, receive(receivers[0], X.shape[1] - len(first))]]
    np.testing.assert_allclose([each[9 : X.shape[1]] for each in y], X[::-1, :-9], atol=1e-6)
    assert daemon.process.wait(PATIENCE_S) == 0


def test_an_unread_antenna_holds_back_the_others(peers, stack, monkeypatch):
    monkeypatch.setattr(antennas, "_MOST_LEAD", 30)
    (first, second), addresses = peers(zmq.REQ, 2)
    sink, written = ZmqSinks([f"zmq:rep:{each}" for each in addresses], Counters()), []
    stack.callback(sink.close)
    blocks = (Block(X[:, start:], 10) for start in range(0, 50, 10))
    (writer := threading.Thread(target=lambda: written.extend(map(sink.write, blocks)), daemon=True)).start()
    receive(first, 30)
    until(lambda: len(written) == 3)
    first.send(b"\0")
    assert not first.poll(200)
    assert np.array_equal(receive(second, 50), X[1, :50]) and first.recv() == X[0, 30:40].tobytes()
    writer.join()


def test_flags_the_environment_and_toml_name_the_same_sockets(tmp_path):
    specs = ["zmq:req:tcp://127.0.0.1:1", "zmq:ipc://a b,c?bind"]
    (file := tmp_path / "c.toml").write_text(f"source = {specs}")
    configs = [Config.load(file, {}, {}), Config.load(None, {"source": specs}, {})]
    configs += [Config.load(None, {}, {"FADELINE_SOURCE": between.join(specs)}) for between in (",", " ", ", ")]
    assert [sockets_of(config.source) for config in configs] == [specs] * 5


@pytest.mark.parametrize(("names", "words"), [("abc", "has 2"), ("aa", "its own address")])
@pytest.mark.parametrize("flag", ["--source", "--sink"])
def test_a_wrong_set_of_sockets_is_refused(cli, flag, names, words):
    flags = itertools.chain(*((flag, f"zmq:ipc://{name}") for name in names))
    result = cli("serve", "--port", 0, "--zmq-port", 0, "--topology", "2x2", *flags)
    assert result.status == 2 and words in result.err
