"""The ZMQ taps."""

import json
import threading
from collections import defaultdict

import numpy as np
import psutil
import pytest
import zmq

from api.daemon.taps import Taps
from api.ipc.ring import RING_BYTES, Passage, Ring, RingReader, Want
from api.worker.feed import Feed
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.control.stage import Stage
from emulator.signals import ofdm
from fadeline import Channel, Subscriber
from tests import reference
from tests.harness import ROOT, gnuradio, lag_of, next_event, until


def test_tx_is_rx_through_the_gains_that_cir_reports(sim):
    sim.client.set(model="flat", doppler_hz=20, gain_db=-3)
    got = defaultdict(list)
    with sim.client.tap("rx", "tx", "cir") as tap:
        while len(got["tx"]) < 12:
            got[(message := next(tap)).topic].append(message)
    x, y = ({m.header["sample"]: m.samples for m in got[topic]} for topic in ("rx", "tx"))
    checked = 0
    for cir in got["cir"]:
        assert (cir.header["delays_ns"], cir.header["model"], cir.header["sample_rate_hz"]) == ([0], "flat", 2e6)
        for start in x.keys() & y.keys():
            if 9 <= (n := cir.header["sample"] - start) < len(y[start]):
                assert y[start][n] == pytest.approx(cir.samples[0] * x[start][n - 9], abs=1e-3)
                checked += 1
    assert checked and set(np.diff([cir.header["sample"] for cir in got["cir"]])) == {20_000}


def test_the_wire_format_with_a_plain_subscriber(sim):
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.connect(f"tcp://127.0.0.1:{sim.client.status().zmq_port}")
        socket.subscribe("event")
        until(lambda: sim.client.set(model="C") and socket.poll(100))
        sim.client.set(model="C")
        topic, header, payload = next(
            frames for frames in iter(socket.recv_multipart, None) if b'"channel"' in frames[1]
        )
    fields = json.loads(header)
    assert (topic, payload, fields["event"], fields["channel"]["model"]) == (b"event", b"", "channel", "C")
    assert (fields["sample"], fields["sample_rate_hz"]) == (fields["channel"]["applied_at_sample"], 2e6)


def test_starting_and_stopping_are_events(sim):
    with sim.events() as events:
        stopped = sim.client.stop()
        assert next_event(events, "stream_stopped")["sample"] == stopped.sample


def test_a_stuck_subscriber_harms_nobody_and_sees_its_gap(serve):
    daemon = serve("--sample-rate", 10e6, "--model", "bypass")
    parent = psutil.Process(daemon.process.pid)
    with daemon.client.tap("tx") as stuck:
        next(stuck)
        daemon.wait(lambda status: status.dropped_tap_messages > 100)
        memory = parent.memory_info().rss
        with daemon.client.tap("tx") as healthy:
            assert sum(len(next(healthy).samples) for _ in range(300)) > 5e6
        assert parent.memory_info().rss < memory + 45e6  # a second queue at most; 70 MB went by
        message = next(message for message in stuck if message.dropped)
    status = daemon.client.status()
    assert message.dropped > 100 and message.gap >= 100 * 32768
    assert (status.overruns, status.lost_samples) == (0, 0)


def test_nothing_is_copied_for_nobody():
    ring, x = Ring.create(), reference.in_band(1000)
    stage, feed = Stage(Core(ChannelSettings(), Channel().model, 20e6, "numpy")), Feed(ring, 20e6)
    stage.process(x, x.copy(), feed)
    assert ring.written == 0
    ring.wants[Want.TX] = 1
    stage.process(x, x.copy(), feed)
    assert x.nbytes < ring.written < 1.1 * x.nbytes


def test_a_lapped_reader_gets_nothing_torn():
    ring, x = Ring.create(), reference.in_band(30_001)
    slow, prompt = RingReader(ring), RingReader(ring)
    ring.write(-1, x)
    stale = slow.next()
    prompt.next()
    for index in range(RING_BYTES // x.nbytes + 3):
        ring.write(index, x + index)
        record = prompt.next()
        assert record.header == index and np.array_equal(prompt.samples(record), x + index)
    assert slow.samples(stale) is None and slow.next() is None
    ring.write("again", x)
    assert slow.next().header == "again"


@pytest.mark.parametrize(("port", "gain_db"), [(1, 0), (2, -6)])
def test_gnu_radio_reads_the_bare_ports(sim, tmp_path, port, gain_db):
    sim.client.set(model="bypass", gain_db=-6)
    address = f"tcp://127.0.0.1:{sim.client.status().zmq_port + port}"
    assert gnuradio(ROOT / "tests/flowgraph.py", "sub_source", address, tmp_path / "got", 200_000).wait(60) == 0
    got, frames = np.fromfile(tmp_path / "got", np.complex64), ofdm.frames()
    expected = np.roll(frames, -lag_of(got, frames))[:200_000] * 10 ** (gain_db / 20)
    assert reference.error_db(got, expected) < -100


def test_the_count_of_bytes_is_fenced_from_the_record_before_it_and_the_one_after(monkeypatch):
    ring, x, seen = Ring.create(), reference.in_band(100), []
    monkeypatch.setattr(
        "api.ipc.ring._fence", lambda: seen.append((x.tobytes() in bytes(ring._data[:999]), ring._written[0] > 0))
    )
    ring.write("", x)
    assert seen == [(True, False), (True, True)]


def test_what_the_ring_overwrote_is_counted_as_dropped(stack, monkeypatch):
    ring, x, may_read = Ring.create(), reference.in_band(32768), threading.Event()
    real_next = RingReader.next
    monkeypatch.setattr(RingReader, "next", lambda reader: real_next(reader) if may_read.is_set() else None)
    stack.callback((taps := Taps(ring, "127.0.0.1", 0, 1e6)).close)
    tap = stack.enter_context(Subscriber(f"tcp://127.0.0.1:{taps.port}", "tx"))
    until(lambda: ring.wants[Want.TX])

    def write(serial):
        ring.write(Passage(serial, serial * len(x), len(x), 0, False, True, None, False), x)

    for serial in range(1, 301):  # more than it holds
        write(serial)
    may_read.set()
    until(lambda: taps._reader.position == ring.written)
    write(301)
    assert (next(tap).header["sequence"], taps.dropped) == (300, 300)


def test_the_bare_ports_are_input_and_then_output(sim, stack):
    sim.client.set(model="bypass", gain_db=-6)
    for step, gain_db in ((1, 0), (2, -6)):
        socket = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        socket.connect(f"tcp://127.0.0.1:{sim.client.status().zmq_port + step}")
        socket.subscribe("")
        got, frames = np.frombuffer(socket.recv(), np.complex64), ofdm.frames()
        while not got.any():
            got = np.frombuffer(socket.recv(), np.complex64)
        expected = np.resize(np.roll(frames, -lag_of(got, frames)), len(got)) * 10 ** (gain_db / 20)
        assert reference.error_db(got, expected) < -100


def test_repeated_losses_do_not_push_out_the_recent_events(stack):
    taps = Taps(Ring.create(), "127.0.0.1", 0, 1e6)
    stack.callback(taps.close)
    for name in ("stream_started", *["overrun", "underrun"] * 60, "channel", "overrun"):
        taps.announce({"event": name, "sample": 0, "revision": 0})
    folded = [(event["event"], event.get("count", 1)) for event in taps.recent]
    assert folded == [("stream_started", 1), ("overrun", 60), ("underrun", 60), ("channel", 1), ("overrun", 1)]
