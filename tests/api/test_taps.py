"""The ZMQ taps."""

import json
from collections import defaultdict

import numpy as np
import psutil
import pytest
import zmq

from api.ipc.ring import RING_BYTES, Ring, RingReader, Want
from api.worker.feed import Feed
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.control.stage import Stage
from emulator.signals import ofdm
from fadeline import Channel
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
    stage, feed = Stage(Core(ChannelSettings(), Channel().model, 20e6, "numpy")), Feed(ring)
    feed(stage, x, x)
    assert ring.written == 0
    ring.wants[Want.TX] = 1
    feed(stage, x, x)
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
