"""Follows a cyclic buffer by the host's clock while the radio repeats it, for the counters and the ZMQ taps."""

import numpy as np

from emulator.base.arrays import energy
from emulator.channel.looping import FadedBuffer
from emulator.control.stage import Tap
from emulator.engines import MAX_PIECE
from emulator.loop.counters import Counters, Meters
from emulator.loop.cyclic.captures import Capture


class Playback:
    """It is created before the buffer is uploaded. Call `begin` when the buffer starts to play."""

    def __init__(self, capture: Capture, faded: FadedBuffer, revision: int, counters: Counters, meters: Meters) -> None:
        self.capture, self.faded, self.revision = capture, faded, revision
        self.length = faded.x.shape[-1]
        self.powers = energy(faded.x) / faded.x.size, energy(faded.y) / faded.y.size
        self.is_clipped = False
        self.first_sample = self.played = 0
        self._counters, self._meters, self._state = counters, meters, faded.state

    def begin(self, first_sample: int) -> None:
        self.first_sample = first_sample
        self._counters.swaps += 1

    def follow(self, sample: int, tap: Tap | None) -> None:
        """Advance to the channel's sample number `sample`."""
        before, until = self.played, sample - self.first_sample
        while self.played < until:
            start = self.played % self.length
            stop = min(self.length, start + MAX_PIECE, start + until - self.played)
            if not start:
                self._state = self.faded.state_from(self.first_sample + self.played)
            if tap:
                tap(self.faded.piece(self._state, start, stop), self.revision)
            self.played += stop - start
        old = self._totals(before)
        for name, total in self._totals(self.played).items():
            setattr(self._counters, name, getattr(self._counters, name) + total - old[name])
        count, meters = self.played - before, self._meters
        meters.input_energy += self.powers[0] * count
        meters.output_energy += self.powers[1] * count
        meters.samples += count
        meters.output_samples += count

    def _totals(self, played: int) -> dict[str, float]:
        (passes, rest), first = divmod(played, self.length), min(played, self.length)
        frames, ends = self.capture.frames, self.capture.packet_ends
        return {
            "samples_out": played,
            "loops_played": passes,
            "frames_played": played * frames // self.length,
            "bursts_forwarded": passes * len(ends) + int(np.searchsorted(ends, rest, "right")),
            "distinct_frames": first * frames // self.length,
            "distinct_bursts": int(np.searchsorted(ends, first, "right")),
            "distinct_doppler_cycles": self.faded.cycles * first / self.length,
        }
