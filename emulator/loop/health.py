"""Turns the loop's counters into levels, a state, and advice."""

from collections import deque
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Literal

from emulator.base.arrays import to_db
from emulator.base.conditions import Code, Condition
from emulator.loop.counters import Counters, Meters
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
_STOPPED = Condition(Code.STOPPED, "info", "The stream is stopped; start it to go on.")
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
_GRAIN_S = 0.05
_LEVELS_OVER_S = 0.5
_WARNINGS_OVER_S = 2.0
_SUSTAINED = 3
"""Loss is sustained once this many have come in `_LOSSES_OVER_S`, and until none has for `_CLEAN_FOR_S`."""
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
    """The same for the output, before back-off."""
    load: float = 0.0
    """The share of real time that the busiest thread takes; or all of them take of the cores, if that is more."""
    latency_ms: float | None = None
    """From a sample entering the source to its leaving the sink."""
    duty_cycle: float = 0.0
    """The share of the air time that is passed on."""
    conditions: list[Condition] = field(default_factory=list, kw_only=True)

    @property
    def is_streaming(self) -> bool:
        return self.state in ("running", "degraded")

    def with_conditions(self, *more: Condition) -> "Health":
        """The one that sets the state comes first, then the errors."""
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
    """What to tell the user, which depends on what the loop's ends are."""

    on_loss: str
    """Where the host was not the cause."""
    on_standstill: str = "waiting for the source or the sink."
    can_lag: bool = False
    """Whether the source is paced by the host's clock, and so waits for a host that falls behind."""


class Monitor:
    def __init__(self, sample_rate_hz: float, advice: Advice, slack_s: float) -> None:
        self.loss_cause = LossCause(sample_rate_hz, slack_s, advice.on_loss)
        self._rate_hz, self._advice = sample_rate_hz, advice
        self._past: deque[tuple[float, Counters, Meters]] = deque()
        self._losses_s: deque[float] = deque(maxlen=_SUSTAINED)

    def assess(self, now_s: float, phase: Phase, problem: str, counters: Counters, meters: Meters) -> Health:
        """Call it several times a second. `problem` is the runner's, and the phase says what kind it is."""
        counters, meters = copy(counters), copy(meters)
        if self._past:
            last = self._past[-1][1]
            new = max(counters.overruns - last.overruns, counters.underruns - last.underruns)
            # One loss that does not end is sustained too.
            lasts = self._losses_s and counters.lost_samples > last.lost_samples and now_s - self._losses_s[-1] > 1
            self._losses_s.extend([now_s] * (new or bool(lasts and phase == "running" and len(self._past) > 1)))
        if phase != "running":
            self._past.clear()
            self.loss_cause.interrupt(radio_is_away=phase == "reconnecting")
        if len(self._past) > 1 and now_s - self._past[-2][0] < _GRAIN_S:
            self._past.pop()
        self._past.append((now_s, counters, meters))
        while len(self._past) > 2 and self._past[1][0] <= now_s - _WARNINGS_OVER_S:
            self._past.popleft()
        if phase != "running":
            return Health().with_conditions(*_of_the_runner(phase, problem))

        self.loss_cause.update(now_s, counters, meters)
        oldest_s, _, oldest = self._past[0]
        recent = next((m for t, _, m in reversed(self._past) if t <= now_s - _LEVELS_OVER_S), oldest)
        samples, blocks = meters.samples - recent.samples, meters.blocks_out - recent.blocks_out
        sent = meters.output_samples - recent.output_samples
        span_s = max(now_s - oldest_s, 1e-3)
        load = min((meters.busiest_s - oldest.busiest_s) / span_s, 1.0)
        duty_cycle = min((meters.air_samples - oldest.air_samples) / (span_s * self._rate_hz), 1.0)
        return Health(
            input_dbfs=to_db((meters.input_energy - recent.input_energy) / samples) if samples else None,
            output_dbfs=to_db((meters.output_energy - recent.output_energy) / sent) if sent else None,
            load=load,
            latency_ms=1e3 * (meters.latency_s - recent.latency_s) / blocks if blocks else None,
            duty_cycle=duty_cycle,
        ).with_conditions(*_of_the_runner(phase, problem), *self._conditions(now_s, span_s, duty_cycle))

    def _grew(self, counter: str) -> bool:
        return bool(getattr(self._past[-1][1], counter) > getattr(self._past[0][1], counter))

    def _conditions(self, now_s: float, span_s: float, duty_cycle: float) -> Iterator[Condition]:
        losses_s = self._losses_s
        if (
            len(losses_s) == _SUSTAINED
            and losses_s[-1] - losses_s[0] < _LOSSES_OVER_S
            and now_s - losses_s[-1] < _CLEAN_FOR_S
        ):
            cause = self.loss_cause.text or self._advice.on_loss
            yield Condition(Code.SAMPLES_LOST, "error", f"Samples are being lost: {cause}")
        if self._grew("adc_clipped_samples"):
            yield OVERLOADED_ADC
        if self._grew("invalid_samples"):
            yield _INVALID
        if self._grew("clipped_samples"):
            yield CLIPPING
        if span_s < _WARNINGS_OVER_S:
            return
        first, last = self._past[0][2], self._past[-1][2]
        if last.samples == first.samples:
            yield Condition(Code.NO_SAMPLES, "warning", f"No samples are flowing: {self._advice.on_standstill}")
            return
        if self._advice.can_lag and duty_cycle < _LAGGING:
            yield _WAITING
        if to_db((last.input_energy - first.input_energy) / (last.samples - first.samples)) < SILENT_BELOW_DBFS:
            yield SILENT_INPUT


def _of_the_runner(phase: Phase, problem: str) -> Iterator[Condition]:
    if phase == "reconnecting":
        yield Condition(Code.RECONNECTING, "error", f"{problem}. Trying again.")
        return
    if phase == "stopped":
        yield _STOPPED
    if problem:
        yield Condition(Code.NOT_MUTED if phase == "stopped" else Code.RADIO_CHANGED, "error", problem)
