"""Follows a loop while the board repeats it: by the clock, it counts what has gone out, and shows it to the taps."""

import numpy as np

from emulator.base.arrays import energy
from emulator.channel.looping import FadedLoop
from emulator.control.stage import Tap
from emulator.engines import MAX_PIECE
from emulator.loop.counters import Counters, Meters
from emulator.loop.cyclic.captures import Capture


class Playback:
    """Made before the loop goes on the air; `begin` says when it did."""

    def __init__(self, capture: Capture, faded: FadedLoop, revision: int, counters: Counters, meters: Meters) -> None:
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
        """Up to the channel's `sample`."""
        before, until = self.played, sample - self.first_sample
        while self.played < until:
            start = self.played % self.length
            stop = min(self.length, start + MAX_PIECE, start + until - self.played)
            if not start:
                self._state = self.faded.state_from(self.first_sample + self.played)
            if tap:
                tap(self.faded.piece(self._state, start, stop), self.revision)
            self.played += stop - start
        for (name, now), then in zip(self._totals(self.played).items(), self._totals(before).values(), strict=True):
            setattr(self._counters, name, getattr(self._counters, name) + now - then)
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
