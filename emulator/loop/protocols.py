"""What a flow needs from sources, sinks and radios. Times ending in `_s` are `time.monotonic()`.

A run is: sink.prepare, source.start, sink.start, reads and writes, sink.drain, both stops. An overrun or an underrun
does not end it: the source or sink that finds one reports it to `Losses`, and continues.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Protocol

from emulator.base.arrays import Samples
from emulator.base.errors import FadelineError
from emulator.channel.watch import ReferenceWatch
from emulator.control.scenario import Scenario
from emulator.control.stage import Progress, Revision, Stage
from emulator.loop.counters import Counters, Meters
from emulator.loop.cyclic.figures import CyclicFigures
from emulator.loop.health import Health
from emulator.loop.losses import Losses
from emulator.measure.tally import BurstFigures, GateView
from emulator.models.model import Model


class DisconnectedError(FadelineError):
    """The radio, or a peer, does not answer; it may come back."""


class EndOfInputError(FadelineError):
    """The source has nothing more to give."""


@dataclass(slots=True)
class Block:
    """A preallocated buffer, of which each channel's first `count` samples are in use."""

    buffer: Samples
    count: int = 0
    gap: int = 0
    """Samples that were not captured before this block, in an overrun or between the windows of burst mode."""
    captured_s: float = 0.0
    """When its first sample entered the source."""
    bursts: int = 0
    """Packets that end in it, if burst mode or the source counts them."""
    blanked: int = 0
    """Samples in it that burst mode has silenced or added."""
    dropped: int = 0
    """Samples at its start that the sink left out, to get back to the latency."""
    energy: float | None = None
    """Σ |x|² over its channels, if the source or the sink has already measured that."""

    @property
    def size(self) -> int:
        """The most samples that it can hold."""
        return self.buffer.shape[-1]

    @property
    def samples(self) -> Samples:
        return self.buffer[..., : self.count]


class Endpoint(Protocol):
    def check(self) -> None:
        """Report a loss that is going on. Called from another thread, ten times a second."""
        return None

    def cancel(self) -> None:
        """Make a waiting `read` or `write` give up. Called from another thread."""
        return None

    def stop(self) -> None:
        """End the run, even one that failed to start or has ended."""
        return None

    def close(self) -> None:
        """There will be no more runs."""
        return None


class Source(Endpoint, Protocol):
    def start(self) -> None:
        return None

    def read(self, block: Block) -> None:
        """Wait for samples and fill in `block`. A count of 0 means: none yet, ask again."""

    def next_sample_s(self) -> float | None:
        """When the next unread sample entered the source, or will; None if samples wait until they are read."""
        return None


class Sink(Endpoint, Protocol):
    def prepare(self) -> None:
        """Do the slow part of starting, before the source's clock runs."""
        return None

    def start(self, first_sample_s: float | None) -> None:
        """Called before a run's first `write`, on the same thread, with the source's `next_sample_s`."""
        return None

    def write(self, block: Block) -> float:
        """Take the block, and say when its first sample goes out."""

    def drain(self) -> None:
        """Wait until what was written has gone out."""
        return None


class Repeater(Endpoint, Protocol):
    """Cyclic mode's sink. `stop` ends the repeating."""

    def load(self, samples: Samples) -> None:
        """Prepare the next cyclic buffer, while the last one still plays."""

    def play(self) -> None:
        """Call it after `stop`. It returns when the loaded buffer begins to play."""


@dataclass
class Outcome:
    """How a run ended. An error from a cancelled call is not a fault."""

    faults: list[Exception] = field(default_factory=list)
    input_ended: bool = False
    cancelled: bool = False


@dataclass(frozen=True)
class Figures:
    """What only some modes report."""

    bursts: BurstFigures = field(default_factory=BurstFigures)
    gate: GateView | None = None
    cyclic: CyclicFigures = field(default_factory=CyclicFigures)
    fades: int = 0
    """The number that chose the fading of the last cyclic buffer. Frozen taps keep it over a restart."""


class Flow(Protocol):
    """Takes samples from the source through the stage to the sink, in one of the modes."""

    stage: Stage
    losses: Losses
    counters: Counters
    meters: Meters
    reference: ReferenceWatch

    def start(self) -> None: ...

    def run(self, wanted: Callable[[], bool], check: Callable[[], None]) -> Outcome:
        """Runs while `wanted()` and nothing fails. `check` is called ten times a second, and may raise."""

    def stop(self) -> None:
        """Make `run` return. Called from another thread."""

    def has_sent_all_before(self, time_s: float) -> bool:
        """Whether every sample that was captured before then has left the sink."""

    def finish(self) -> None:
        """End the run, even one that failed to start."""

    def next_sample_s(self) -> float | None:
        """When the first sample that the channel has not seen was captured, or will be."""

    def change_channel(self, changes: Mapping[str, Any], model: Model | None) -> Revision: ...

    def play(self, scenario: Scenario, models: Mapping[str, Model]) -> Progress: ...

    def changing_radio(self, changes_input: bool) -> AbstractContextManager[None]:
        """A context for any change of the radio that acts before the DAC."""

    def remeasure(self, is_streaming: bool, lower_by_db: float = 0.0) -> None:
        """The RX gain has changed. While it streams, samples of the old gain may still be on their way."""

    def review(self, health: Health) -> Health:
        """`health` of a running stream, with this mode's own conditions and figures."""

    def figures(self) -> Figures: ...


class RadioControl(Protocol):
    """The part of a radio that starts and stops with the stream."""

    def connect(self) -> None:
        """Take the radio, unless another program streams from it, and apply every setting, muted. May be repeated."""

    def start_transmitting(self) -> None: ...

    def mute(self) -> None:
        """Mute at once. Any thread may call it, while the stream is still open."""

    def differences(self) -> dict[str, str]:
        """The settings that something else has changed, each with what it is now."""

    def release(self) -> None:
        """Mute it, and leave it to other programs until the next `connect`."""

    def ensure_muted(self) -> None:
        """If muting failed during the release, try again. Raise if it fails again."""

    def disconnect(self) -> None:
        """Release it, if it still answers, and close the connection."""
