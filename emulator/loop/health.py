"""Turns the counters of the stream into levels and conditions, and the conditions into a state."""

from collections import deque
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Literal

from emulator.base.arrays import to_db
from emulator.base.conditions import Code, Condition
from emulator.loop.counters import Counters, History, Meters, Snapshot
from emulator.loop.loss_cause import LossCause

Phase = Literal["running", "reconnecting", "stopped"]
StateName = Literal["running", "degraded", "reconnecting", "stopped"]

OVERLOADED_ADC = Condition(
    Code.ADC_OVERLOAD, "error", "The ADC is overloaded: lower rx_gain_db, or add attenuation before the input."
)
CLIPPING = Condition(Code.OUTPUT_CLIPPING, "warning", "The output is clipping: raise backoff_db or lower gain_db.")
SILENT_INPUT = Condition(
    Code.INPUT_SILENT,
    "warning",
    "The input is silent: check the transmitter, the cable, the RX carrier and rx_gain_db.",
)
_STOPPED = Condition(Code.STOPPED, "info", "The stream is stopped; start it to continue.")
_INVALID = Condition(
    Code.INVALID_SAMPLES,
    "error",
    "The source sends NaN or infinite samples: it must send bare complex64, with no tags.",
)
_WAITING = Condition(
    Code.BELOW_REAL_TIME, "warning", "The source is waiting for this host, which runs below real time; nothing is lost."
)
_STATES: dict[str, StateName] = {
    Code.STOPPED: "stopped",
    Code.RECONNECTING: "reconnecting",
    Code.WORKER_RESTARTING: "reconnecting",
}
SILENT_BELOW_DBFS = -60.0
_LEVELS_OVER_S = 0.5
_WARNINGS_OVER_S = 2.0
_SUSTAINED = 3
"""Loss is sustained after this many losses within `_LOSSES_OVER_S`. That ends after `_CLEAN_FOR_S` without a loss."""
_LOSSES_OVER_S = 15.0
_CLEAN_FOR_S = 4.0
_LAGGING = 0.7


@dataclass
class Health:
    """`state` and `detail` are derived from `conditions`, by `with_conditions`."""

    state: StateName = "running"
    detail: str = ""
    """The texts of all conditions. Empty when all is well."""
    input_dbfs: float | None = None
    """Mean input power over the last half second, gaps between packets included."""
    output_dbfs: float | None = None
    """Mean output power over the same time, before back-off."""
    load: float = 0.0
    """The share of real time that the busiest thread needs, or the share of all cores in use if that is more."""
    latency_ms: float | None = None
    """The delay from the source to the sink."""
    duty_cycle: float = 0.0
    """The share of the input signal's time that is transmitted."""
    conditions: list[Condition] = field(default_factory=list, kw_only=True)

    @property
    def is_streaming(self) -> bool:
        return self.state in ("running", "degraded")

    def with_conditions(self, *more: Condition) -> "Health":
        """Adds conditions. The one that sets the state comes first, and errors come before the rest."""
        conditions = sorted(
            dict.fromkeys([*self.conditions, *more]),
            key=lambda each: (each.code not in _STATES, each.severity != "error"),
        )
        state: StateName = "running"
        if conditions:
            state = _STATES.get(conditions[0].code, "degraded" if conditions[0].severity == "error" else "running")
        return replace(self, state=state, detail=" ".join(each.text for each in conditions), conditions=conditions)


@dataclass(frozen=True)
class Advice:
    """The parts of a message that depend on the kind of source and sink."""

    on_loss: str
    """The cause of a loss that this host did not cause."""
    on_standstill: str = "waiting for the source or the sink."
    can_lag: bool = False
    """Whether the source is paced by the host's clock, and so waits for a host that falls behind."""


class Monitor:
    def __init__(self, sample_rate_hz: float, advice: Advice, slack_s: float) -> None:
        self.loss_cause = LossCause(sample_rate_hz, slack_s, advice.on_loss)
        self._rate_hz, self._advice = sample_rate_hz, advice
        self._history = History(max(_WARNINGS_OVER_S, self.loss_cause.history_s))
        self._losses_s: deque[float] = deque(maxlen=_SUSTAINED)
        self._was_running = False

    def assess(self, now_s: float, phase: Phase, problem: str, counters: Counters, meters: Meters) -> Health:
        """Call it several times a second. `problem` is the runner's, and the phase says what kind it is."""
        now, is_running = Snapshot(now_s, copy(counters), copy(meters)), phase == "running"
        was_running, self._was_running = self._was_running, is_running
        last = self._history.add(now, keep_earlier=is_running).counters
        new_losses = max(now.counters.overruns - last.overruns, now.counters.underruns - last.underruns)
        self._losses_s.extend([now_s] * new_losses)
        is_losing = is_running and was_running and now.counters.lost_samples > last.lost_samples
        if is_losing and self._losses_s and now_s - self._losses_s[-1] > 1:
            self._losses_s.append(now_s)  # a loss that does not end counts again every second
        if not is_running:
            self.loss_cause.interrupt(radio_is_away=phase == "reconnecting")
            return Health().with_conditions(*_of_the_runner(phase, problem))

        self.loss_cause.update(self._history, now, is_new_loss=was_running and new_losses > 0)
        old, recent = self._history.at(now_s - _WARNINGS_OVER_S), self._history.at(now_s - _LEVELS_OVER_S).meters
        meters, span_s = now.meters, max(now_s - old.at_s, 1e-3)
        samples, blocks = meters.samples - recent.samples, meters.blocks_out - recent.blocks_out
        sent = meters.output_samples - recent.output_samples
        duty_cycle = min((meters.air_samples - old.meters.air_samples) / (span_s * self._rate_hz), 1.0)
        return Health(
            input_dbfs=to_db((meters.input_energy - recent.input_energy) / samples) if samples else None,
            output_dbfs=to_db((meters.output_energy - recent.output_energy) / sent) if sent else None,
            load=min((meters.busiest_s - old.meters.busiest_s) / span_s, 1.0),
            latency_ms=1e3 * (meters.latency_s - recent.latency_s) / blocks if blocks else None,
            duty_cycle=duty_cycle,
        ).with_conditions(*_of_the_runner(phase, problem), *self._conditions(old, now, duty_cycle))

    def _conditions(self, old: Snapshot, now: Snapshot, duty_cycle: float) -> Iterator[Condition]:
        losses_s = self._losses_s
        is_sustained = len(losses_s) == _SUSTAINED and losses_s[-1] - losses_s[0] < _LOSSES_OVER_S
        if is_sustained and now.at_s - losses_s[-1] < _CLEAN_FOR_S:
            cause = self.loss_cause.text or self._advice.on_loss
            yield Condition(Code.SAMPLES_LOST, "error", f"Samples are being lost: {cause}")
        if now.counters.adc_clipped_samples > old.counters.adc_clipped_samples:
            yield OVERLOADED_ADC
        if now.counters.invalid_samples > old.counters.invalid_samples:
            yield _INVALID
        if now.counters.clipped_samples > old.counters.clipped_samples:
            yield CLIPPING
        if now.at_s - old.at_s < _WARNINGS_OVER_S:
            return
        if not (samples := now.meters.samples - old.meters.samples):
            yield Condition(Code.NO_SAMPLES, "warning", f"No samples are flowing: {self._advice.on_standstill}")
            return
        if self._advice.can_lag and duty_cycle < _LAGGING:
            yield _WAITING
        if to_db((now.meters.input_energy - old.meters.input_energy) / samples) < SILENT_BELOW_DBFS:
            yield SILENT_INPUT


def _of_the_runner(phase: Phase, problem: str) -> Iterator[Condition]:
    if phase == "reconnecting":
        yield Condition(Code.RECONNECTING, "error", f"{problem}. Trying again.")
        return
    if phase == "stopped":
        yield _STOPPED
    if problem:
        yield Condition(Code.NOT_MUTED if phase == "stopped" else Code.RADIO_CHANGED, "error", problem)
