"""The pipeline, the runner and the monitor, between endpoints that follow a script."""

import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator import Channel, InvalidValueError
from emulator.channel.core import Core
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters, Meters
from emulator.loop.health import Monitor
from emulator.loop.pipeline import Pipeline
from emulator.loop.protocols import EndOfInputError, OverrunError, Sink, Source, UnderrunError
from emulator.loop.runner import Runner
from emulator.settings import ChannelSettings
from emulator.stage import Stage
from hw.settings import RadioSettings
from hw.simulated import SimRadio
from tests.reference import error_db, in_band

X = in_band(1000)


class Scripted(Source):
    """Gives X `blocks` times, on a clock of its own; before block `overrun_at` it loses 5000 samples."""

    def __init__(self, blocks, overrun_at=None):
        self.blocks, self.overrun_at, self.reads, self.sample = blocks, overrun_at, 0, 10**9

    def start(self):
        self.sample += 5000 * (self.overrun_at == -1)

    def next_sample_s(self):
        return 1e9 + self.sample / 20e6

    def read(self, block):
        if self.reads == self.overrun_at:
            self.overrun_at = -1
            raise OverrunError("scripted")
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


def stream(source, sink, stage=None):
    stage = stage or Stage(Core(ChannelSettings(doppler_hz=2000), Channel("E").model, 20e6, "numpy"))
    counters, events, radio = Counters(), [], SimRadio(RadioSettings())
    pipeline = Pipeline(source, stage, sink, None, len(X), counters)
    with pytest.raises(EndOfInputError):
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


def test_lost_samples_are_counted_and_advance_the_fading():
    sink = Collector()
    counters, events = stream(Scripted(6, overrun_at=3), sink)
    assert (counters.overruns, counters.underruns, events.count("overrun")) == (1, 0, 1)
    assert counters.lost_samples == pytest.approx(5000, abs=3)
    channel = Channel("E", doppler_hz=2000, engine="numpy")
    channel.skip(3000 + counters.lost_samples)
    assert error_db(np.concatenate(sink.blocks[3:]), channel.process(np.tile(X, 3))) < -100


def test_blocks_that_a_starved_sink_did_not_take_are_counted():
    starve = iter([True])

    def on_write(count):
        if count == 5 and next(starve, False):
            raise UnderrunError("scripted")

    counters, _ = stream(Scripted(20), Collector(on_write))
    assert counters.underruns == 1
    assert 1000 <= counters.lost_samples == counters.samples_in - counters.samples_out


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
    monitor, counters, states = Monitor(1e6, "get a faster link."), Counters(), {}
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


@given(rate_hz=st.floats(0.53e6, 61.44e6), latency_ms=st.floats(1.5, 1000))
def test_buffering_comes_within_a_block_of_the_latency(rate_hz, latency_ms):
    buffering = Buffering.choose(rate_hz, latency_ms, None)
    assert -1e-9 <= latency_ms / 1e3 - buffering.latency_s < buffering.block_s
    assert 3 <= buffering.blocks < buffering.capture_blocks <= 64


def test_a_latency_that_the_block_size_cannot_give_is_refused():
    with pytest.raises(InvalidValueError, match=r"latency_ms: must be from 9\.83 to 196\.6 ms"):
        Buffering.choose(20e6, 5, 65536)
