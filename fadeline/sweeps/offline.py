"""Counts errors with no radio: batches of packets, each in a fade of its own, through a receiver in software."""

import itertools
import math
import operator
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples, energy
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.limits import ONE_THREAD
from emulator.channel.core import Core
from emulator.channel.hopping import Hopper, wander_samples
from emulator.channel.settings import ChannelSettings
from emulator.fading.delays import HISTORY_SAMPLES
from emulator.measure.splitter import Splitter
from emulator.measure.survey import Survey
from emulator.measure.tally import BurstTally
from emulator.models.model import Model
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.traffic import Traffic
from emulator.signals.ofdm import LEVEL_DBFS
from fadeline.sweeps.points import Count

Decoder = Callable[[Samples], int]
"""From faded samples to the number of packets that were received without error."""

MOST_SAMPLES = 2**25
_BATCH, _BATCH_SAMPLES = 250, 2**22
_LOOK_EVERY_S = 0.3


@dataclass(frozen=True)
class Packets:
    x: Samples
    starts: NDArray[np.intp]
    """Of the bursts, each of which gets a fade."""
    count: int
    level_dbfs: float | None
    notes: tuple[str, ...] = ()

    @classmethod
    def found_in(
        cls,
        x: Samples,
        sample_rate_hz: float,
        count: int | None,
        judge: Decoder | None = None,
        shortest_gap_us: float | None = None,
    ) -> "Packets":
        """A user's own. Silence is added, so that the last packet and the first stay apart when it is repeated.

        What a `judge` receives of the signal as it is gives the count.
        """
        if x.ndim != 1 or not 0 < len(x) <= MOST_SAMPLES or not math.isfinite(energy(x)):
            raise InvalidValueError(f"signal: must be one vector of 1 to {MOST_SAMPLES} finite samples")
        splitter = Splitter(BurstTally(sample_rate_hz, shortest_gap_us))
        lengths, begins = zip(*((len(part), is_packet) for part, is_packet in splitter.split([x])), strict=True)
        if not (level := Survey().feed(x).level()):
            raise InvalidValueError("signal: it is silent")
        x = np.pad(x, (0, HISTORY_SAMPLES))
        if judge:
            if not (good := judge(x)) or (count or good) < good:
                raise InvalidValueError(
                    f"signal: with no channel the reference receiver finds {good} good packets in it"
                    + (f", and not {count}" if good else "; give its --channel-width, or a receiver of your own")
                )
            count = count or good
        if count is None and splitter.reasons:
            raise InvalidValueError(
                f"signal: give the number of packets in it, because {next(iter(splitter.reasons)).cause}"
            )
        starts = np.cumsum([0, *lengths[:-1]])[list(begins)] if any(begins) else np.zeros(1, np.intp)
        note = f"the signal has {len(starts)} bursts at {level.dbfs:.1f} dBFS, taken as {count or len(starts)} packets"
        return cls(x, starts, count or len(starts), level.dbfs, (note, *filter(None, [level.uncertainty])))

    def repeated(self, times: int) -> "Packets":
        starts = (np.arange(times)[:, None] * len(self.x) + self.starts).ravel()
        return Packets(np.tile(self.x, times), starts, times * self.count, self.level_dbfs)

    def spaced(self, extra: int) -> "Packets":
        """With so many zeros more before each burst."""
        if not extra:
            return self
        starts = self.starts + extra * np.arange(1, len(self.starts) + 1)
        return replace(self, x=np.insert(self.x, np.repeat(self.starts, extra), 0), starts=starts)


@lru_cache(maxsize=2)
def _test_packets(traffic: Traffic, count: int) -> Packets:
    starts = np.arange(count) * traffic.period + traffic.gap // 2
    return Packets(np.pad(traffic.samples(0, count), (0, HISTORY_SAMPLES)), starts, count, LEVEL_DBFS)


@dataclass(frozen=True)
class Bench:
    """What goes into the channel, and what judges its output."""

    source: Traffic | Packets
    decoder: Decoder
    sample_rate_hz: float
    engine: str

    def batches(self, packets: int | None) -> Iterator[tuple[int, int]]:
        """Each one's number, and its size: in test packets, or in repeats of the user's signal."""
        source = self.source
        each, length = (1, source.period) if isinstance(source, Traffic) else (source.count, len(source.x))
        size = max(min(-(-_BATCH // each), _BATCH_SAMPLES // length), 1)
        if packets is None:
            return zip(itertools.count(), itertools.repeat(size))
        total = -(-packets // each)
        return enumerate(min(size, total - done) for done in range(0, total, size))

    def run(self, settings: ChannelSettings, model: Model, number: int, size: int) -> Count:
        """The same batch meets the same fades at every SNR, which makes a curve smooth."""
        sent = _test_packets(self.source, size) if isinstance(self.source, Traffic) else self.source.repeated(size)
        seed = int(np.random.SeedSequence([settings.seed, number]).generate_state(1, np.uint64)[0]) >> 11
        level_dbfs = sent.level_dbfs if settings.signal_dbfs is None else settings.signal_dbfs
        core = Core(
            settings.changed({"seed": seed, "signal_dbfs": level_dbfs}), model, self.sample_rate_hz, self.engine
        )
        sent = sent.spaced(wander_samples(core.state, self.sample_rate_hz))
        y, hopper = np.empty_like(sent.x), Hopper(core)
        for start, stop in itertools.pairwise([0, *sent.starts.tolist(), len(y)]):
            hopper.hop()
            core.process(sent.x[start:stop], y[start:stop])
            hopper.add_echoes(y[start:stop])
        good = _checked(self.decoder(y), sent.count)
        fades = len(sent.starts) if model.fades or settings.shadowing_db else sent.count
        return Count(sent.count, sent.count - good, min(sent.count, fades))


@dataclass(frozen=True)
class ReferenceDecoder:
    engine: str
    sample_rate_hz: float
    width_hz: float | None

    def __call__(self, y: Samples) -> int:
        receiver = Receiver(self.engine, self.sample_rate_hz, measures_evm=False, width_hz=self.width_hz)
        return sum(packet.good for packet in receiver.packets([y]))


def _checked(good: int, sent: int) -> int:
    try:
        if 0 <= operator.index(good) <= sent:
            return int(good)
    except TypeError:
        pass
    raise FadelineError(
        f"the receiver must give the number of good packets, from 0 to the {sent} that were sent, and gave {good!r}; "
        "if more were sent, give the number in the input"
    )


Counter = Callable[[Bench, ChannelSettings, Model, int | None], Iterator[Count]]


@contextmanager
def counting(jobs: int) -> Iterator[Counter]:
    """Gives a point's batches in order, so that the result does not depend on the number of `jobs`."""

    def here(bench: Bench, settings: ChannelSettings, model: Model, packets: int | None) -> Iterator[Count]:
        return (bench.run(settings, model, *batch) for batch in bench.batches(packets))

    if jobs == 1:
        yield here
        return
    import loky  # unlike multiprocessing it needs no `if __name__ == "__main__"` in the user's script

    folder = tempfile.mkdtemp(prefix="fadeline-")
    pool = loky.ProcessPoolExecutor(jobs, env=ONE_THREAD, initializer=_become_a_worker, initargs=(os.getpid(), folder))

    def elsewhere(bench: Bench, settings: ChannelSettings, model: Model, packets: int | None) -> Iterator[Count]:
        waiting: deque[Future[Count]] = deque()
        try:
            for number, size in bench.batches(packets):
                waiting.append(pool.submit(bench.run, settings, model, number, size))
                # A point that has not ended soon is likely to go on, so a batch may then wait its turn.
                if len(waiting) >= jobs + (number > 2 * jobs):
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except loky.BrokenProcessPool as error:
            raise FadelineError(f"a process of the sweep died; try one job: {error}") from None

    try:
        yield elsewhere
    finally:
        pool.shutdown(kill_workers=True)
        shutil.rmtree(folder, ignore_errors=True)


def _become_a_worker(sweep_pid: int, folder: str) -> None:
    """It is killed in the middle of a batch, so its temporary files go in the sweep's `folder`."""

    def end_with_the_sweep() -> None:
        while os.getppid() == sweep_pid:
            time.sleep(_LOOK_EVERY_S)
        os.kill(os.getpid(), signal.SIGTERM)  # which ends a user's command that is running
        time.sleep(_LOOK_EVERY_S)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    tempfile.tempdir = folder
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    threading.Thread(target=end_with_the_sweep, daemon=True).start()
