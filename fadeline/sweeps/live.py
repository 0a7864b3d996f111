"""Counts errors on real radios behind a running daemon, in intervals of about a second, each with a new seed.

If the daemon counts the packets sent, the stream is stopped while the counts are read. So the daemon and the receiver
count the same packets, however long the reading takes. Otherwise the user's counters also give the packets sent.
"""

import itertools
import operator
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from emulator.base.conditions import Code
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.schema import shown
from emulator.channel.looping import check_loopable
from emulator.channel.settings import ChannelSettings, overlay
from emulator.channel.state import check_fit
from emulator.fading.spectra import pace_of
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
_INTERVAL_S = 1.0
_LAST_PACKET_S = 0.05
"""The time that the receiver gets to decode the last packet."""
_SWAP_UNCERTAINTY_S = 2e-3
"""The uncertainty of the times at which a cyclic buffer starts and stops."""
_KEPT = ChannelSettings.model_fields.keys() - {"model", "snr_db", "seed", "signal_dbfs", "speed_mps"}
"""The daemon's settings that a point depends on."""
_LOSSES = ("overruns", "underruns", "lost_samples", "restarts", "reconnects")


class _RejectedError(Exception):
    """A measurement interval is not valid, and must be repeated."""


class Live:
    def __init__(self, fader: Client, counters: Counters, per_frame: int | None, note: Callable[[str], None]) -> None:
        self._fader, self._counters, self._per_frame, self._note = fader, counters, per_frame, note
        self.daemon = Borrowed(fader)
        """Created first, so that a stop by another client during the preparation also ends the sweep."""
        self.status = fader.settle()
        if per_frame and self.status.mode != "cyclic":
            raise InvalidValueError("packets_per_frame can be used only in cyclic mode")
        if self.status.topology == "duplex" and self.status.mode != "continuous" and not per_frame:
            raise InvalidValueError(
                "bursts_forwarded counts both directions together, so the packets sent to one receiver are unknown. "
                "Use topology 1x1, continuous mode, or packets_per_frame."
            )
        self._reported: set[str] = set()
        self._is_gated = self.status.mode != "continuous" or self.status.bursts_forwarded > 0 or self._read()[0] is None

    def checked(self, curve: Curve) -> Curve:
        """The curve, completed with the daemon's model of that name and the daemon's settings."""
        model = curve.model
        if not model:
            reply = next((each for each in self._fader.models() if each.name.lower() == curve.name.lower()), None)
            if not reply:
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
            total += (count := self._valid_interval(curve.model)).packets
            yield count

    def _valid_interval(self, model: Model) -> Count:
        for _ in range(_TRIES):
            try:
                return self._interval(model)
            except _RejectedError as error:
                reason = str(error)
                self._note(f"a measurement interval was rejected: {reason}")
        raise FadelineError(f"{_TRIES} measurement intervals in a row were rejected: {reason}")

    def _interval(self, model: Model) -> Count:
        fader = self._fader
        before = fader.status() if self._is_gated else fader.settle()
        sent_before, good_before = self._read()
        began_s = time.monotonic()
        if self._is_gated and self.daemon.start().mode == "cyclic":
            time.sleep(min(2 * (fader.settle().loop_ms or 0) / 1e3, _INTERVAL_S))
        time.sleep(_INTERVAL_S)
        while (during := fader.status()).mode == "burst" and during.samples_out == before.samples_out:
            if not during.is_streaming:
                break
            time.sleep(_INTERVAL_S)  # a long window on a slow link
        if self._is_gated:
            self.daemon.stop()
            time.sleep(_LAST_PACKET_S)
        sent, good = self._read()
        air_s, after = time.monotonic() - began_s, fader.status() if self._is_gated else fader.settle()
        self.daemon.check()

        def grown(name: str) -> Any:
            return getattr(after, name) - getattr(before, name)

        self._check(during, grown)
        if not self._is_gated:
            packets = (sent or 0) - (sent_before or 0)
        else:
            packets, air_s = self._denominator(grown), grown("samples_out") / after.sample_rate_hz
        if packets <= 0:
            hint = "In continuous mode the counters must give the packets sent too."
            reasons = ["no packets were sent.", during.detail, hint if after.mode == "continuous" else ""]
            raise _RejectedError(" ".join(filter(None, reasons)))
        count = self._count(packets, good - good_before, air_s, grown, after, model)
        if good < good_before or -count.errors > count.uncertainty + (0 if self._is_gated else 0.05 * packets):
            raise _RejectedError(f"the counters gave {good - good_before} good packets, but only {packets} were sent")
        return count

    def _check(self, during: Status, grown: Callable[[str], Any]) -> None:
        """Rejects the interval, or reports each of the daemon's conditions once."""
        if any(map(grown, _LOSSES)):
            raise _RejectedError("samples were lost. Raise --latency, or lower --sample-rate.")
        texts = {each.code: each.text for each in during.conditions}
        if during.detail and not texts:
            # An older daemon gives no codes. In cyclic mode, its warning could be about the count of packets.
            texts = {Code.BURST_COUNT_UNCERTAIN if during.mode == "cyclic" else during.detail: during.detail}
        if during.state != "running" or (Code.BURST_COUNT_UNCERTAIN in texts and not self._per_frame):
            raise _RejectedError(during.detail)
        if (clipped := grown("clipped_samples")) > MOST_CLIPPED * (grown("samples_in") or grown("samples_out")):
            raise _RejectedError(f"{clipped} samples were clipped. Raise backoff_db or lower gain_db.")
        for code, text in texts.items():
            if code not in self._reported:
                self._reported.add(code)
                self._note(f"the daemon reports: {text}")

    def _denominator(self, grown: Callable[[str], Any], distinct: bool = False) -> int:
        if self._per_frame:
            return int(self._per_frame * grown("distinct_frames" if distinct else "frames_played"))
        return int(grown("distinct_bursts" if distinct else "bursts_forwarded"))

    def _count(
        self, packets: int, good: int, air_s: float, grown: Callable[[str], Any], after: Status, model: Model
    ) -> Count:
        channel = self._fader.channel()
        cycles = 0.0 if channel.frozen else air_s * channel.doppler_hz / channel.delay_scale
        distinct, fresh_starts, uncertainty = packets, 1, 0.0 if self._is_gated and after.mode == "burst" else 1.0
        if after.mode == "cyclic":
            distinct, cycles = self._denominator(grown, distinct=True), grown("distinct_doppler_cycles")
            fresh_starts = 1 if channel.frozen else grown("swaps")
            uncertainty = grown("swaps") * (1 + _SWAP_UNCERTAINTY_S * packets / air_s)
        if channel.shadowing_db or model.has_changing_paths:
            cycles = 0.0  # these change so slowly that an interval or a cyclic buffer is only one trial
        fades = model.fades or channel.shadowing_db
        trials = trials_of(distinct, cycles * pace_of(model), fresh_starts) if fades else distinct
        return Count(packets, packets - good, trials, uncertainty)

    def _read(self) -> tuple[int | None, int]:
        counts = self._counters()
        try:
            *sent, good = map(operator.index, counts if isinstance(counts, tuple | list) else [counts])
            if len(sent) > 1:
                raise ValueError
        except (TypeError, ValueError):
            raise FadelineError(f"the counters must give good packets, or sent and good ones; not {counts!r}") from None
        return sent[0] if sent else None, good
