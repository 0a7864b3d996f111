"""The pipeline, the runner and the monitor, between endpoints that follow a script."""

import os
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.control.stage import Stage
from emulator.loop import realtime
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters, Meters
from emulator.loop.health import Advice, Monitor
from emulator.loop.losses import Losses
from emulator.loop.pipeline import Pipeline
from emulator.loop.protocols import DisconnectedError, EndOfInputError, Sink, Source
from emulator.loop.runner import Runner
from fadeline import Channel, FadelineError, InvalidValueError
from hw.ad936x.link import LinkCost
from hw.ad936x.plan import for_link
from hw.protocols import RadioSpec
from hw.settings import RadioSettings
from hw.simulated import SimRadio
from tests.reference import error_db, in_band

X = in_band(1000)


class Scripted(Source):
    """Gives X `blocks` times, on a clock of its own; before block `gone_at` it goes away for 5000 samples."""

    def __init__(self, blocks, gone_at=None):
        self.blocks, self.gone_at, self.reads, self.sample = blocks, gone_at, 0, 10**9

    def start(self):
        self.sample += 5000 * (self.gone_at == -1)

    def next_sample_s(self):
        return 1e9 + self.sample / 20e6

    def read(self, block):
        if self.reads == self.gone_at:
            self.gone_at = -1
            raise DisconnectedError("scripted")
        if self.reads == self.blocks:
            raise EndOfInputError
        block.buffer[:], block.count = X, len(X)
        self.reads += 1
        self.sample += len(X)


class Collector(Sink):
    def __init__(self, on_write=lambda count: None):
        self.blocks, self.on_write = [], on_write

    def write(self, block):
        self.on_write(len(self.blocks))
        self.blocks.append(block.samples.copy())
        return 0.0


def stream(source, sink, stage=None, ending=EndOfInputError, words=None):
    stage = stage or Stage(Core(ChannelSettings(doppler_hz=2000), Channel("E").model, 20e6, "numpy"))
    counters, events, radio = Counters(), [], SimRadio(RadioSpec("sim", RadioSettings(), 20e6))
    pipeline = Pipeline(source, stage, sink, None, Buffering(20e6, len(X), 3), Losses(counters))
    with pytest.raises(ending, match=words):
        Runner(pipeline, radio, lambda event, **fields: events.append(event)).run()
    assert not radio.transmitting
    return counters, events


def test_a_change_lands_at_its_stated_sample_and_loses_nothing():
    stage, revisions = Stage(Core(ChannelSettings(), Channel("E").model, 20e6, "numpy")), []
    sink = Collector(lambda count: count == 10 and revisions.append(stage.change({"snr_db": 9}, Channel("A").model)))
    counters, _ = stream(Scripted(30), sink, stage)
    x, at, channel = np.tile(X, 30), revisions[0].applied_at_sample, Channel("E", engine="numpy")
    expected = [channel.process(x[:at]), channel.update(model="A", snr_db=9), channel.process(x[at:])]
    assert error_db(np.concatenate(sink.blocks), np.concatenate(expected[::2])) < -100
    assert counters == Counters(samples_in=30_000, samples_out=30_000)


def test_capture_overlaps_transmit_by_two_pairs_of_buffers():
    source, ahead = Scripted(50), threading.Event()
    read = source.read
    source.read = lambda block: (read(block), source.reads == 4 and ahead.set())
    leads = []
    stream(source, Collector(lambda count: leads.append(ahead.wait(60) and source.reads - count)))
    assert leads[0] == max(leads) == 4


def test_the_channel_runs_below_the_transfers_where_they_are_real_time():
    stage, priorities = Stage(Core(ChannelSettings(), Channel("E").model, 20e6, "numpy")), {}
    stage.process = lambda *_: priorities.update(channel=os.sched_getparam(0).sched_priority)
    sink = Collector(lambda _: priorities.update(transmit=os.sched_getparam(0).sched_priority))
    with ThreadPoolExecutor(1) as thread:
        is_permitted = thread.submit(realtime.use_fifo_scheduling).result()
        thread.submit(stream, Scripted(3), sink, stage).result()
    assert priorities == ({"channel": 19, "transmit": 20} if is_permitted else {"channel": 0, "transmit": 0})


def test_lost_samples_are_counted_and_advance_the_fading():
    sink = Collector()
    counters, events = stream(Scripted(6, gone_at=3), sink)
    assert (counters.reconnects, events.count("disconnected")) == (1, 1)
    assert counters.lost_samples == pytest.approx(5000, abs=3)
    channel = Channel("E", doppler_hz=2000, engine="numpy")
    channel.skip(3000 + counters.lost_samples)
    assert error_db(np.concatenate(sink.blocks[3:]), channel.process(np.tile(X, 3))) < -100


def test_blocks_that_a_lost_sink_did_not_take_are_counted():
    starve = iter([True])

    def on_write(count):
        if count == 5 and next(starve, False):
            raise DisconnectedError("scripted")

    counters, _ = stream(Scripted(20), Collector(on_write))
    assert counters.reconnects == 1
    assert 1000 <= counters.lost_samples == counters.samples_in - counters.samples_out


@pytest.mark.parametrize(
    ("error", "ending", "words"),
    [(DisconnectedError("gone"), FadelineError, "did not go out: gone"), (KeyError("bug"), KeyError, "bug")],
)
def test_a_failed_drain_is_no_clean_end(error, ending, words):
    class Failing(Collector):
        def drain(self):
            raise error

    stream(Scripted(3), Failing(), ending=ending, words=words)


def test_the_end_of_the_input_waits_for_a_slow_sink(monkeypatch):
    monkeypatch.setattr("emulator.loop.pipeline._STOP_TIMEOUT_S", 0.01)
    sink, calls = Collector(lambda count: time.sleep(0.15)), []
    sink.cancel, sink.drain = lambda: calls.append("cancel"), lambda: calls.append("drain")
    counters, _ = stream(Scripted(3), sink)
    assert (calls, counters.samples_out, counters.lost_samples) == (["drain"], 3000, 0)


def test_one_fault_is_counted_once_whichever_end_sees_it_first():
    losses = Losses(counters := Counters(lost_samples=7))
    losses.underrun("")
    losses.silent(900)
    losses.missed(0, overdue=600)
    assert counters.lost_samples == 907
    losses.missed(600, overdue=0)
    losses.missed(310)
    assert (counters.lost_samples, counters.underruns) == (917, 1)


@pytest.mark.slow
def test_memory_is_constant():
    used = []

    class Forgetful(Sink):
        def write(self, block):
            used.append(tracemalloc.get_traced_memory()[0])
            return 0.0

    # At 5 kHz the fading draws anew every 256 blocks, and its caches of four draws are full by block 1300.
    stage = Stage(Core(ChannelSettings(doppler_hz=5000), Channel("E").model, 20e6, "numpy"))
    tracemalloc.start()
    try:
        stream(Scripted(3200), Forgetful(), stage)
    finally:
        tracemalloc.stop()
    assert min(used[-500:]) < max(used[1300:1800]) + 100_000


def test_only_sustained_loss_degrades_and_it_passes():
    monitor, counters, states = Monitor(1e6, Advice("get a faster link."), 0.04), Counters(), {}
    for tick in range(600):
        counters.underruns += tick in (10, 300, 310, 320)
        meters = Meters(samples=tick * 10**5, input_energy=tick * 1e3, air_samples=tick * 10**5)
        states[tick] = monitor.assess(tick / 10, "running", "", counters, meters)
    assert [tick for tick, health in states.items() if health.state == "degraded"] == list(range(320, 360))
    assert "get a faster link" in states[330].detail
    assert (states[599].detail, states[599].input_dbfs, states[599].duty_cycle) == (
        "",
        pytest.approx(-20),
        pytest.approx(1),
    )


def test_one_loss_that_does_not_end_degrades_too():
    monitor, counters = Monitor(1e6, Advice("read the sink."), 0.04), Counters()
    for tick in range(40):
        counters.overruns, counters.lost_samples = min(tick, 1), tick * 10**5
        health = monitor.assess(tick / 10, "running", "", counters, Meters())
    assert health.state == "degraded" and "read the sink" in health.detail


@given(
    rate_hz=st.floats(0.53e6, 61.44e6),
    latency_ms=st.none() | st.floats(1.5, 1000),
    round_trip_s=st.floats(0, 0.02),
    share=st.floats(0, 0.35),
)
def test_blocks_outlast_a_push_and_the_latency_gives_way_only_to_that(rate_hz, latency_ms, round_trip_s, share):
    buffering = for_link(LinkCost(round_trip_s, share), rate_hz, latency_ms)
    push_s = 2 * round_trip_s + 2 * share * buffering.block_s
    assume(buffering.block_size < 2**22)
    assert push_s < buffering.block_s and 3 <= buffering.blocks <= 60
    assert buffering.latency_s <= (latency_ms or 50) / 1e3 + 1e-9 or push_s > 0.89 * buffering.block_s


@given(rate_hz=st.floats(0.53e6, 61.44e6), latency_ms=st.floats(1.5, 1000))
def test_buffering_comes_within_a_block_of_the_latency(rate_hz, latency_ms):
    buffering = Buffering.choose(rate_hz, latency_ms, None)
    assert -1e-9 <= latency_ms / 1e3 - buffering.latency_s < buffering.block_s
    assert 3 <= buffering.blocks < buffering.rx_buffers <= 64


@pytest.mark.parametrize(
    ("rate_hz", "round_trips_ms", "shares"),
    [(20e6, (0.05, 0.3, 0.4, 0.55), (0.02, 0.25)), (2e6, (0.55, 0.6, 0.65, 0.7), (0.28, 0.33))],
    ids=["loopback on a slow host", "USB"],
)
def test_measurements_of_one_link_give_one_block_size(rate_hz, round_trips_ms, shares):
    costs = [LinkCost(round_trip_ms / 1e3, share) for round_trip_ms in round_trips_ms for share in shares]
    assert len({for_link(cost, rate_hz, None) for cost in costs}) == 1


def test_a_latency_that_the_block_size_cannot_give_is_refused():
    with pytest.raises(InvalidValueError, match=r"latency_ms: must be from 9\.83 to 196\.6 ms"):
        Buffering.choose(20e6, 5, 65536)
