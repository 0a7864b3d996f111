"""Says when the input stays well away from the level that the SNR and the output in dBm refer to."""

from collections import deque
from typing import NamedTuple

from emulator.base.arrays import SILENCE_DBFS, Samples
from emulator.base.conditions import Code, Condition
from emulator.channel.beam import BEAM, BeamWatch
from emulator.channel.core import Core
from emulator.channel.survey import Level, Survey
from emulator.engines import MAX_PIECE

_PERIOD_S = 0.5
_AWAY_DB = 3.0
_PERIODS, _QUIET_PERIODS = 3, 8
"""An input that is weaker and steady may only be idle between rare packets, so it is given longer."""
_FEWEST_CELLS, _ENOUGH_CELLS = 16, 2048
_FEWEST_BLOCKS, _FIRST_STRIDE = 6, 8
_LEVEL_BOTH = " One reference serves both directions, so if they differ, level them with attenuators."
_SEND_MORE = "start the transmitter or have it send more packets, and read the meter again."
_UNHEARD = f"Too little signal has been heard at the input to tell its level: {_SEND_MORE}"
_ONLY_NOISE = (
    "The input is at {:.1f} dBFS and has no packets, so it may be only the receiver's noise: start the transmitter, "
    "set the RX gain by autoset, and read the meter again."
)
_BEAM_SAMPLES, _BEAM_MEMORY = 2048, 0.98
"""Of each block, and from one to the next."""


class Objection(NamedTuple):
    reason: str = ""
    is_open: bool = False
    """Whether it is only that no signal has been heard yet."""


class ReferenceWatch:
    """The channel's thread feeds it; any thread may ask. In duplex each direction is watched by itself."""

    def __init__(self, core: Core) -> None:
        self.always_listens = False
        """Without noise too, since a power meter's reading may come at any time."""
        self.gives_dbm = False
        self._core, self._is_duplex = core, core.topology.is_duplex
        self._watches = [_Watch(core, name) for name in (("Input 1", "Input 2") if self._is_duplex else ["The input"])]
        self._beam = BeamWatch(core.topology, _BEAM_MEMORY)

    def feed(self, x: Samples) -> None:
        for watch, samples in zip(self._watches, x if self._is_duplex else [x], strict=True):
            watch.feed(samples, self._listens)
        self._beam.feed(x[..., :_BEAM_SAMPLES])

    def hold(self, x: Samples) -> None:
        """In place of `feed`, for a loop: it is all the input that there is, so it is judged at once."""
        for watch, samples in zip(self._watches, x if self._is_duplex else [x], strict=True):
            watch.hold(samples)
        for start in range(0, x.shape[-1], MAX_PIECE):
            self._beam.feed(x[..., start : start + _BEAM_SAMPLES])

    def conditions(self) -> list[Condition]:
        """A reference that the user gave may be meant as it is, so a mismatch is then only a warning."""
        is_given, found = self._core.state.settings.signal_dbfs is not None, []
        for watch in self._watches:
            wrong, quiet = watch.findings(self.gives_dbm)
            found += [Condition(Code.REFERENCE_MISMATCH, "warning" if is_given else "error", text) for text in wrong]
            found += [Condition(Code.REFERENCE_MISMATCH, "warning", text) for text in quiet]
        if self._beam.is_beam(self._core.state):
            found.append(Condition(Code.INPUTS_CORRELATED, "warning", BEAM))
        return found

    def away(self, for_dbm: bool) -> list[str]:
        is_given = self._core.state.settings.signal_dbfs is not None
        return [] if is_given else [fault for watch in self._watches for fault in watch.findings(for_dbm)[0]]

    def forget(self, after_samples: int) -> None:
        """The input's gain has changed, and what comes in so many samples may still be of the old one."""
        for watch in self._watches:
            watch.forget(self._core.sample + after_samples)

    def against_a_reading(self, idle_dbfs: float = SILENCE_DBFS) -> Objection:
        """A power meter's reading outlasts the moment, so it takes a signal that is at its reference, given or not."""
        if not self._listens or self._core.state.reference_dbfs is None:
            return Objection()
        found = [watch.against_a_reading(idle_dbfs) for watch in self._watches]
        return max(found, key=lambda each: (not each.is_open, bool(each.reason)))

    @property
    def _listens(self) -> bool:
        return self.always_listens or self.gives_dbm or self._core.state.settings.snr_db is not None


class _Watch:
    def __init__(self, core: Core, name: str) -> None:
        self._core, self._name = core, name
        self._remedy = "Set signal_dbfs to null to measure it again." + _LEVEL_BOTH * core.topology.is_duplex
        self._survey, self._since = Survey(), core.sample
        self._levels: deque[Level] = deque(maxlen=_QUIET_PERIODS)
        self._blocks, self._stride = 0, _FIRST_STRIDE
        """Of a plentiful signal only every so many blocks are surveyed, to spare the channel's thread."""
        self._deaf_until = 0
        self._against_dbfs: float | None = None
        """The reference under which the levels were heard. A new one may be of a new gain, or a new signal."""

    def _is_outdated(self) -> bool:
        now_dbfs = self._core.state.reference_dbfs
        return now_dbfs is None or self._against_dbfs is None or abs(now_dbfs - self._against_dbfs) > _AWAY_DB / 2

    def feed(self, x: Samples, listens: bool) -> None:
        core = self._core
        if not listens or core.sample < self._deaf_until:
            self._levels.clear()
            return
        if core.state.reference_dbfs is not None and self._is_outdated():
            self._levels.clear()
            self._survey, self._since, self._against_dbfs = Survey(), core.sample, core.state.reference_dbfs
        self._blocks += 1
        if not self._blocks % self._stride:
            self._survey.feed(x, core.engine.row_powers)
        if core.sample - self._since >= _PERIOD_S * core.sample_rate_hz:
            if (level := self._survey.level()) and level.cells >= _FEWEST_CELLS:
                self._levels.append(level)
            cells = level.cells * self._stride if level else 0
            self._stride = max(min(cells // _ENOUGH_CELLS, self._blocks // _FEWEST_BLOCKS), 1)
            self._blocks = 0
            self._survey, self._since = Survey(), core.sample

    def hold(self, x: Samples) -> None:
        (survey := Survey()).feed(x)
        levels = [level] * _QUIET_PERIODS if (level := survey.level()) and level.cells >= _FEWEST_CELLS else []
        self._levels, self._against_dbfs = deque(levels), self._core.state.reference_dbfs

    def forget(self, until_sample: int) -> None:
        self._deaf_until, self._against_dbfs = until_sample, None

    def against_a_reading(self, idle_dbfs: float) -> Objection:
        reference_dbfs, levels = self._core.state.reference_dbfs, list(self._levels)
        if reference_dbfs is None or not levels or self._is_outdated():
            return Objection(_UNHEARD, is_open=True)
        signals = [level for level in levels if level.has_gaps or level.dbfs >= reference_dbfs - _AWAY_DB]
        if signals and abs(signals[-1].dbfs - reference_dbfs) <= _AWAY_DB:
            if signals[-1].has_gaps or signals[-1].dbfs >= idle_dbfs:
                return Objection()
            return Objection(_ONLY_NOISE.format(signals[-1].dbfs), is_open=True)
        reason = self._sentence((signals or levels)[-1], reference_dbfs, ["the output in dBm"])
        return Objection(reason) if signals else Objection(f"{reason} If it is idle, {_SEND_MORE}", is_open=True)

    def findings(self, for_dbm: bool) -> tuple[list[str], list[str]]:
        """That the signal is not at the reference; and that there may be no signal."""
        state, levels = self._core.state, list(self._levels)
        wrong = ["the SNR"] * (state.settings.snr_db is not None) + ["the output in dBm"] * for_dbm
        if not wrong or state.reference_dbfs is None or len(levels) < _PERIODS or self._is_outdated():
            return [], []
        errors_db = [level.dbfs - state.reference_dbfs for level in levels]
        is_signal = all(level.has_gaps for level in levels[-_PERIODS:]) or errors_db[-1] > 0
        if min(map(abs, errors_db[-_PERIODS:] if is_signal else errors_db)) <= _AWAY_DB:
            return [], []
        text = self._sentence(levels[-1], state.reference_dbfs, wrong)
        return ([text], []) if is_signal else ([], [text] * (len(levels) == _QUIET_PERIODS))

    def _sentence(self, level: Level, reference_dbfs: float, wrong: list[str]) -> str:
        error_db = level.dbfs - reference_dbfs
        return (
            f"{self._name} is at {level.dbfs:.1f} dBFS, and its reference at {reference_dbfs:.1f} dBFS, "
            f"so {' and '.join(wrong)} {'are' if wrong[1:] else 'is'} {abs(error_db):.0f} dB "
            f"{'higher' if error_db > 0 else 'lower'} than set. {self._remedy}"
        )
