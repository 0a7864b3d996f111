"""Warns when the input stays away from the level that the SNR and the output in dBm refer to."""

from collections import deque
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from emulator.base.arrays import SILENCE_DBFS, Samples
from emulator.base.conditions import Code, Condition
from emulator.channel.beam import BEAM, BeamWatch
from emulator.channel.core import Core
from emulator.engines import MAX_PIECE
from emulator.measure.meter import LevelMeter
from emulator.measure.survey import Level

_PERIOD_S = 0.5
"""The input is measured once in each period."""
_AWAY_DB = 3.0
_PERIODS, _QUIET_PERIODS = 3, 8
"""Until a warning. A weaker input without bursts gets longer, because it may only be idle between rare packets."""
_FEWEST_SAMPLES = 1024
_SEND_MORE = "start the transmitter or have it send more packets, and read the meter again."
_BEAM_SAMPLES, _BEAM_MEMORY = 2048, 0.98
"""The samples of each block that are used, and the weight that the earlier blocks keep."""


class Rejection(NamedTuple):
    """Why a power meter's reading cannot be accepted. The reason is empty if it can."""

    reason: str = ""
    is_open: bool = False
    """Whether waiting may help, because no signal has been measured yet."""


class ReferenceWatch:
    """The channel's thread feeds it, and any thread may ask. In duplex each direction is watched by itself."""

    def __init__(self, core: Core) -> None:
        self.always_listens = False
        """Measure even without noise, because a power meter's reading may come at any time."""
        self.gives_dbm = False
        self._core, self._is_duplex = core, core.topology.is_duplex
        self._watches = [_Watch(core, name) for name in (("Input 1", "Input 2") if self._is_duplex else ["The input"])]
        self._beam = BeamWatch(core.topology, _BEAM_MEMORY)

    def feed(self, x: Samples) -> None:
        for watch, samples in zip(self._watches, x if self._is_duplex else [x], strict=True):
            watch.feed(samples, self._listens)
        self._beam.feed(x[..., :_BEAM_SAMPLES])

    def hold(self, x: Samples, levels: list[Level | None]) -> None:
        """In place of `feed`, for a cyclic buffer. Nothing else will come, so its `levels` count at once."""
        for watch, level in zip(self._watches, levels, strict=True):
            watch.hold(level)
        for start in range(0, x.shape[-1], MAX_PIECE):
            self._beam.feed(x[..., start : start + _BEAM_SAMPLES])

    def conditions(self) -> list[Condition]:
        found = [each for watch in self._watches for each in watch.conditions(self.gives_dbm)]
        if self._beam.is_beam(self._core.state):
            found.append(Condition(Code.INPUTS_CORRELATED, "warning", BEAM))
        return found

    def away(self, for_dbm: bool) -> list[str]:
        return [each.text for watch in self._watches for each in watch.conditions(for_dbm) if each.severity == "error"]

    def forget(self, after_samples: int) -> None:
        """The input's gain has changed. The next `after_samples` may still have the old gain."""
        for watch in self._watches:
            watch.forget(self._core.sample + after_samples)

    def against_a_reading(self, idle_dbfs: float = SILENCE_DBFS) -> Rejection:
        """A calibration lasts, so it needs a signal that is at its reference, even if the user gave that."""
        if not self._listens or self._core.state.reference_dbfs is None:
            return Rejection()
        found = [watch.against_a_reading(idle_dbfs) for watch in self._watches]
        return max(found, key=lambda each: (not each.is_open, bool(each.reason)))

    @property
    def _listens(self) -> bool:
        return self.always_listens or self.gives_dbm or self._core.state.settings.snr_db is not None


class _Watch:
    def __init__(self, core: Core, name: str) -> None:
        self._core, self._name = core, name
        self._levels: deque[Level] = deque(maxlen=_QUIET_PERIODS)
        self._ignore_until, self._random = 0, Random(0)
        self._against_dbfs: float | None = None
        """The reference at the time of those levels. A new reference may be that of a new gain or a new signal."""
        self._begin_period()

    def _begin_period(self) -> None:
        """The periods differ in length, so that they do not keep step with a periodic signal."""
        core = self._core
        self._meter = LevelMeter(of_row=core.engine.row_powers)
        self._period_end = core.sample + self._random.uniform(0.8, 1) * _PERIOD_S * core.sample_rate_hz

    def _is_outdated(self) -> bool:
        now_dbfs = self._core.state.reference_dbfs
        return now_dbfs is None or self._against_dbfs is None or abs(now_dbfs - self._against_dbfs) > _AWAY_DB / 2

    def feed(self, x: Samples, listens: bool) -> None:
        core, reference_dbfs = self._core, self._core.state.reference_dbfs
        if not listens or core.sample < self._ignore_until or reference_dbfs is None:
            self._against_dbfs = None
            return
        if self._is_outdated():
            self._levels.clear()
            self._against_dbfs = reference_dbfs
            self._begin_period()
        # A weaker level may be the noise before a rare packet, so the meter then goes on to the period's end.
        if not ((held := self._meter.held) and held.dbfs > reference_dbfs - _AWAY_DB):
            self._meter.feed(x)
        if core.sample >= self._period_end:
            if (level := self._meter.latest()) and level.samples >= _FEWEST_SAMPLES:
                self._levels.append(level)
            self._begin_period()

    def hold(self, level: Level | None) -> None:
        levels = [level] * _QUIET_PERIODS if level and level.samples >= _FEWEST_SAMPLES else []
        self._levels, self._against_dbfs = deque(levels), self._core.state.reference_dbfs

    def forget(self, until_sample: int) -> None:
        self._ignore_until, self._against_dbfs = until_sample, None

    def against_a_reading(self, idle_dbfs: float) -> Rejection:
        reference_dbfs, levels = self._core.state.reference_dbfs, list(self._levels)
        if reference_dbfs is None or not levels or self._is_outdated():
            return Rejection(f"The input has had too little signal to measure its level: {_SEND_MORE}", is_open=True)
        signals = [level for level in levels if level.has_gaps or level.dbfs >= reference_dbfs - _AWAY_DB]
        last = (signals or levels)[-1]
        if not last.matches(reference_dbfs, _AWAY_DB):
            reason = self._mismatch(last, reference_dbfs, ["the output in dBm"])
            return Rejection(reason) if signals else Rejection(f"{reason} If it is idle, {_SEND_MORE}", is_open=True)
        if last.has_gaps or last.dbfs >= idle_dbfs:
            return Rejection()
        return Rejection(
            f"The input is at {last.dbfs:.1f} dBFS and has no packets, so it may be only the receiver's noise: start "
            "the transmitter, set the RX gain by autoset, and read the meter again.",
            is_open=True,
        )

    def conditions(self, for_dbm: bool) -> Iterator[Condition]:
        state, levels = self._core.state, list(self._levels)
        uses = {"the SNR": state.settings.snr_db is not None, "the output in dBm": for_dbm}
        affected = [name for name, is_used in uses.items() if is_used]
        if not affected or (reference_dbfs := state.reference_dbfs) is None or self._is_outdated():
            return
        is_given, recent = state.settings.signal_dbfs is not None, levels[-_PERIODS:]
        are_away = [not level.matches(reference_dbfs, _AWAY_DB) for level in levels]
        if sum(are_away[-_PERIODS:]) < _PERIODS:
            if not is_given and (text := self._uncertainty(levels, reference_dbfs)):
                yield Condition(Code.LEVEL_UNCERTAIN, "warning", text)
            return
        is_signal = all(level.has_gaps for level in recent) or levels[-1].dbfs > reference_dbfs
        if is_signal or sum(are_away) == _QUIET_PERIODS:
            # A reference that the user gave may be meant as it is.
            text = self._mismatch(levels[-1], reference_dbfs, affected)
            yield Condition(Code.REFERENCE_MISMATCH, "error" if is_signal and not is_given else "warning", text)

    def _uncertainty(self, levels: list[Level], reference_dbfs: float) -> str:
        if (measured := self._core.measured_level) and measured.uncertainty:
            return measured.uncertainty
        # An input that is 20 dB weaker is switched off. If it is less weak, the signal has a second level.
        on = [level for level in levels if level.dbfs > reference_dbfs - 20]
        odd = [
            each
            for each in on
            if each.uncertainty or not each.matches(reference_dbfs, _AWAY_DB if each.has_gaps else 1)
        ]
        if len(odd) < _PERIODS:
            return ""
        return f"{self._name} is not always at the reference level. Give signal_dbfs, or measure it again."

    def _mismatch(self, level: Level, reference_dbfs: float, affected: list[str]) -> str:
        error_db = level.dbfs - reference_dbfs
        text = (
            f"{self._name} is at {level.dbfs:.1f} dBFS, and its reference at {reference_dbfs:.1f} dBFS, "
            f"so {' and '.join(affected)} {'are' if affected[1:] else 'is'} {abs(error_db):.0f} dB "
            f"{'higher' if error_db > 0 else 'lower'} than set. Set signal_dbfs to null to measure it again."
        )
        if self._core.topology.is_duplex:
            text += " One reference serves both directions, so make their levels equal with attenuators."
        return text
