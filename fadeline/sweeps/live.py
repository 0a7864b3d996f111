"""Counts errors on real radios behind a running daemon, in stretches of a second or so, each with a seed of its own.

Where the daemon counts the packets, the stream is stopped while both counts are read, so that they are of the very same
packets however long the reading takes. Otherwise the user's own count of those sent is the denominator.
"""

import itertools
import operator
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.schema import shown
from emulator.channel.looping import check_loopable
from emulator.channel.settings import ChannelSettings, overlay
from emulator.channel.state import check_fit
from emulator.fading.spectra import pace_of
from emulator.loop.tally import UNTRUSTED
from emulator.models.model import Model
from fadeline.client import Client
from fadeline.replies import Status
from fadeline.sweeps.borrowed import Borrowed
from fadeline.sweeps.plan import Curve, model_of
from fadeline.sweeps.points import MOST_CLIPPED, Count, trials_of

Counters = Callable[[], int | tuple[int, int]]
"""The packets received without error so far; or those sent, and those received without error."""

_TRIES = 5
_LONGEST_POINT_S = 60.0
_STRETCH_S = 1.0
_LAST_PACKET_S = 0.05
"""For the receiver to finish with it."""
_LOOP_DOUBT_S = 2e-3
"""Of when a loop began and ended on the air."""
_KEPT = ChannelSettings.model_fields.keys() - {"model", "snr_db", "seed", "signal_dbfs", "speed_mps"}
"""The daemon's settings that a point depends on."""
_LOSSES = ("overruns", "underruns", "lost_samples", "restarts", "reconnects")


class Live:
    def __init__(self, fader: Client, counters: Counters, per_frame: int | None, note: Callable[[str], None]) -> None:
        self._fader, self._counters, self._per_frame, self._note = fader, counters, per_frame, note
        self.daemon = Borrowed(fader)
        """From now on, so that a stop while the sweep gets ready holds too."""
        self.status = fader.settle()
        if per_frame and self.status.mode != "cyclic":
            raise InvalidValueError("packets_per_frame: is for cyclic mode")
        if self.status.topology == "duplex" and self.status.mode != "continuous" and not per_frame:
            raise InvalidValueError(
                "counters: bursts_forwarded has the packets of both directions together, so it is no denominator for "
                "one receiver; sweep at 1x1, in continuous mode, or with packets_per_frame"
            )
        self._said: set[str] = set()
        """The daemon's sentences that were passed on, without their figures."""
        self._is_gated = self.status.mode != "continuous" or self.status.bursts_forwarded > 0 or self._read()[0] is None

    def checked(self, curve: Curve) -> Curve:
        """With the daemon's model of that name, and its settings wherever none is given."""
        model = curve.model
        if not model:
            if not (
                reply := next((each for each in self._fader.models() if each.name.lower() == curve.name.lower()), None)
            ):
                raise InvalidValueError(f"model: the daemon has none named {shown(curve.name)}")
            model = model_of(reply)
        present = {name: value for name, value in vars(self._fader.channel()).items() if name in _KEPT}
        curve = replace(curve, model=model, given=overlay(present, model.with_own_motion(curve.given)))
        check_fit(model, curve.settings(0), self.status.sample_rate_hz)
        if self.status.mode == "cyclic":
            check_loopable(model)
        return curve

    def counts(self, curve: Curve, snr_db: float, packets: int | None) -> Iterator[Count]:
        assert curve.model
        first_seed, total, give_up_s = curve.given.get("seed", 0), 0, time.monotonic() + _LONGEST_POINT_S
        for number in itertools.count():
            if total >= packets if packets else time.monotonic() > give_up_s:
                return
            if self._is_gated:
                self.daemon.stop()
            self.daemon.set(curve.model, {**curve.given, "snr_db": snr_db, "seed": (first_seed + number) % 2**53})
            if not self._is_gated:
                self.daemon.start()
            total += (count := self._clean_stretch(curve.model)).packets
            yield count

    def _clean_stretch(self, model: Model) -> Count:
        for _ in range(_TRIES):
            count, problem = self._stretch(model)
            if not problem:
                return count
            self._note(f"measuring a stretch again: {problem}")
        raise FadelineError(f"no stretch of {_TRIES} could be measured: {problem}")

    def _stretch(self, model: Model) -> tuple[Count, str]:
        fader = self._fader
        before = fader.status() if self._is_gated else fader.settle()
        sent_before, good_before = self._read()
        began_s = time.monotonic()
        if self._is_gated and self.daemon.start().mode == "cyclic":
            time.sleep(min(2 * (fader.settle().loop_ms or 0) / 1e3, _STRETCH_S))
        time.sleep(_STRETCH_S)
        while (during := fader.status()).mode == "burst" and during.samples_out == before.samples_out:
            if during.state not in ("running", "degraded"):
                break
            time.sleep(_STRETCH_S)  # a long window on a slow link
        if self._is_gated:
            self.daemon.stop()
            time.sleep(_LAST_PACKET_S)
        sent, good = self._read()
        air_s, after = time.monotonic() - began_s, fader.status() if self._is_gated else fader.settle()
        self.daemon.check()

        def grown(name: str) -> Any:
            return getattr(after, name) - getattr(before, name)

        if any(map(grown, _LOSSES)):
            return Count(), "samples were lost"
        if during.state != "running" or (UNTRUSTED in during.detail and not self._per_frame):
            return Count(), during.detail
        if grown("clipped_samples") > MOST_CLIPPED * (grown("samples_in") or grown("samples_out")):
            return Count(), f"{grown('clipped_samples')} samples were clipped; raise backoff_db or lower gain_db"
        self._pass_on(during.detail)
        if not self._is_gated:
            packets = (sent or 0) - (sent_before or 0)
        else:
            packets, air_s = self._denominator(grown), grown("samples_out") / after.sample_rate_hz
        if packets <= 0:
            hint = " In continuous mode the counters must give the packets sent too." * (after.mode == "continuous")
            return Count(), f"no packets were sent. {during.detail}{hint}"
        count = self._count(packets, good - good_before, air_s, grown, after, model)
        if good < good_before or -count.errors > count.doubt + 0.05 * packets * (not self._is_gated):
            return count, f"the counters gave {good - good_before} good packets, of {packets} that were sent"
        return count, ""

    def _pass_on(self, detail: str) -> None:
        sentences = {re.sub(r"[\d.]", "", each): each for each in re.split(r"(?<=\.) ", detail) if each}
        if new := [sentence for words, sentence in sentences.items() if words not in self._said]:
            self._said |= sentences.keys()
            self._note(f"the daemon says: {' '.join(new)}")

    def _denominator(self, grown: Callable[[str], Any], distinct: bool = False) -> int:
        if self._per_frame:
            return int(self._per_frame * grown("distinct_frames" if distinct else "frames_played"))
        return int(grown("distinct_bursts" if distinct else "bursts_forwarded"))

    def _count(
        self, packets: int, good: int, air_s: float, grown: Callable[[str], Any], after: Status, model: Model
    ) -> Count:
        channel = self._fader.channel()
        cycles = air_s * channel.doppler_hz / channel.delay_scale * (not channel.frozen)
        distinct, stretches, doubt = packets, 1, 0.0 if self._is_gated and after.mode == "burst" else 1.0
        if after.mode == "cyclic":
            distinct, cycles = self._denominator(grown, distinct=True), grown("distinct_doppler_cycles")
            stretches, doubt = (
                1 if channel.frozen else grown("swaps"),
                grown("swaps") * (1 + _LOOP_DOUBT_S * packets / air_s),
            )
        if channel.shadowing_db or model.has_changing_paths:
            cycles = 0.0  # these change too slowly for a stretch or a loop to count as more than one trial
        return Count(
            packets,
            packets - good,
            trials_of(distinct, cycles * pace_of(model), stretches)
            if model.fades or channel.shadowing_db
            else distinct,
            doubt,
        )

    def _read(self) -> tuple[int | None, int]:
        counts = self._counters()
        try:
            *sent, good = map(operator.index, counts if isinstance(counts, tuple | list) else [counts])
            if len(sent) > 1:
                raise ValueError
        except (TypeError, ValueError):
            raise FadelineError(f"the counters must give good packets, or sent and good ones; not {counts!r}") from None
        return sent[0] if sent else None, good
