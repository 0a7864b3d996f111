"""What the loop asks of sources, sinks, radios and taps. Times ending in `_s` are `time.monotonic()`.

A run is: sink.prepare, source.start, sink.start, reads and writes, sink.drain, both stops. After a loss the loop
starts a new run, which empties every queue and so brings the latency back to its set value.
"""

from dataclasses import dataclass
from typing import Protocol

from emulator.arrays import Samples
from emulator.errors import FadelineError
from emulator.stage import Stage


class OverrunError(FadelineError):
    """The source had nowhere to put samples."""


class UnderrunError(FadelineError):
    """The sink ran out of samples."""


class DisconnectedError(FadelineError):
    """The radio does not answer; it may come back."""


class EndOfInputError(FadelineError):
    """The source has nothing more to give."""


@dataclass(slots=True)
class Block:
    """A preallocated buffer, of which the first `count` samples are in use."""

    buffer: Samples
    count: int = 0
    gap: int = 0
    """Samples that went by unseen before this block, as they do between the windows of burst mode."""
    captured_s: float = 0.0
    """When its first sample entered the source."""
    bursts: int = 0
    """Whole packets in it; only burst mode counts them."""
    blanked: int = 0
    """Samples in it that burst mode has silenced or added."""

    @property
    def samples(self) -> Samples:
        return self.buffer[: self.count]


class Endpoint(Protocol):
    def check(self) -> None:
        """Raise if samples have been lost in this run. Called from another thread, ten times a second."""
        return None

    def cancel(self) -> None:
        """Make a waiting `read` or `write` give up. Called from another thread."""
        return None

    def stop(self) -> None:
        """End the run, even one that failed to start."""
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

    def start(self, first_sample_s: float) -> None:
        """The first sample to be written was captured at `first_sample_s`."""
        return None

    def resume(self) -> None:
        """Send what a cancelled `write` had to keep. Called before a run's first `write`, on the same thread."""
        return None

    def write(self, block: Block) -> float:
        """Take the block, and say when its first sample goes out."""

    def drain(self) -> None:
        """Wait until what was written has gone out."""
        return None


class Radio(Protocol):
    """The board behind a source or a sink."""

    def connect(self) -> None:
        """Open it and apply every setting, muted. Does nothing while connected."""

    def disconnect(self) -> None:
        """Mute it, if it still answers, and let go."""

    def set_transmitting(self, on: bool) -> None: ...


class Tap(Protocol):
    def __call__(self, stage: Stage, x: Samples, y: Samples) -> None:
        """See the input and output that start at `stage.core.sample`. Must copy what it keeps, and never wait."""
