"""A block that is shared with a second thread comes out as it does from one."""

import itertools
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from emulator.base.topology import Topology, empty
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.control.stage import Stage
from emulator.loop import pipeline
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.losses import Losses
from emulator.loop.protocols import EndOfInputError, Source
from fadeline import Channel
from hw.simulated import NullSink
from tests.reference import in_band


class AtOnce:
    """A second core that is always free."""

    def submit(self, job, *args):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(job, *args)


class Never:
    def submit(self, job, *args):
        return Future()


def faded(engine, model, topology, second_core, **settings):
    """The output, and the pieces' samples, over a change of model, a change of Doppler and a gap."""
    layout, size = Topology.of(topology), 40_001
    core = Core(ChannelSettings(doppler_hz=3000, snr_db=15, **settings), Channel(model).model, 20e6, engine, 0, layout)
    stage, blocks, pieces = Stage(core), [], []
    for number in range(6):
        if number == 3:
            stage.change({}, Channel("B").model)
        elif number == 4:
            stage.change({"doppler_hz": 52})
        elif number == 5:
            stage.skip(9)
        x = in_band(layout.inputs * size, number).reshape(empty(layout.inputs, size).shape)
        stage.process(x, y := empty(layout.outputs, size), lambda piece, _: pieces.append(piece), second_core)
        blocks.append(y)
    for before, piece in itertools.pairwise(pieces):
        if (gap := piece.sample - before.sample - before.x.shape[-1]) == 0:
            np.testing.assert_array_equal(piece.history, np.concatenate([before.history, before.x], -1)[..., -1280:])
        assert gap in (0, 9)
    y = np.concatenate(blocks, -1)
    np.testing.assert_array_equal(np.concatenate([piece.y for piece in pieces], -1), y)
    return y


@pytest.mark.parametrize(
    ("model", "topology", "settings"),
    [
        ("E", "1x1", {}),
        ("E", "2x2", {"signal_dbfs": -15, "correlation": "medium"}),
        ("moving-1", "duplex", {"shadowing_db": 4, "frequency_offset_hz": 300}),
    ],
)
def test_the_output_is_the_same_whether_or_not_the_second_core_comes(engine, model, topology, settings):
    alone = faded(engine, model, topology, None, **settings)
    for second_core in (AtOnce(), Never()):
        np.testing.assert_allclose(faded(engine, model, topology, second_core, **settings), alone, atol=2e-6)


@pytest.mark.parametrize(("load", "cores", "is_shared"), [(0.3, 2, False), (0.9, 2, True), (0.9, 1, False)])
def test_the_loop_takes_a_second_core_only_when_it_needs_one_and_has_one(monkeypatch, load, cores, is_shared):
    clock, offered, reads = threading.local(), [], iter(range(40))
    monkeypatch.setattr(pipeline.realtime, "usable_cores", lambda: cores)
    simulated = SimpleNamespace(**vars(pipeline.time) | {"perf_counter": lambda: getattr(clock, "now_s", 0.0)})
    monkeypatch.setattr(pipeline, "time", simulated)

    class Blocks(Source):
        def read(self, block):
            if next(reads, None) is None:
                raise EndOfInputError
            block.count = block.size

    def process(x, out, tap, second_core):
        offered.append(second_core is not None)
        clock.now_s = simulated.perf_counter() + load * len(x) / 1e6 / (2 if second_core else 1)

    stage = Stage(Core(ChannelSettings(), Channel("A").model, 1e6, "numpy"))
    stage.process = process
    loop = pipeline.Pipeline(Blocks(), stage, NullSink(), None, Buffering(1e6, 1000, 3), Losses(Counters()))
    assert loop.run(lambda: True, lambda: None).input_ended
    assert offered[20:] == [is_shared] * 20
