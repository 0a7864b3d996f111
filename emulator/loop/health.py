"""Turns the loop's counters into levels, a state, and advice."""

from collections import deque
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal, Protocol

from emulator.base.arrays import to_db
from emulator.loop.counters import Counters, Meters
from emulator.loop.loss_cause import LossCause
from emulator.loop.runner import Phase

StateName = Literal["running", "degraded", "reconnecting", "stopped"]

OVERLOADED_ADC = "The ADC is overloaded: lower rx_gain_db, or add attenuation before the input."
CLIPPING = "The output is clipping: raise backoff_db or lower gain_db."
SILENT_INPUT = "The input is silent: check the transmitter, the cable, the RX carrier and rx_gain_db."
SILENT_BELOW_DBFS = -60.0
_GRAIN_S = 0.05
_LEVELS_OVER_S = 0.5
_WARNINGS_OVER_S = 2.0
_SUSTAINED = 3
"""Loss is sustained once this many have come in `_LOSSES_OVER_S`, and until none has for `_CLEAN_FOR_S`."""
_LOSSES_OVER_S = 15.0
_CLEAN_FOR_S = 4.0
_LAGGING = 0.7


class Witness(Protocol):
    """Something that knows when a figure of its own cannot be trusted."""

    def faults(self) -> list[str]:
        """Sentences that make the state `degraded`."""

    def notes(self) -> list[str]: ...


@dataclass
class Health:
    state: StateName
    detail: str
    """What is wrong, and the remedy. Empty when all is well."""
    input_dbfs: float | None
    """Mean input power over the last half second, gaps between packets included."""
    output_dbfs: float | None
    """The same for the output, before back-off."""
    load: float
    """The share of real time that the busiest thread takes; or all of them take of the cores, if that is more."""
    latency_ms: float | None
    """From a sample entering the source to its leaving the sink."""
    duty_cycle: float
    """The share of the air time that is passed on."""

    def with_findings(self, *witnesses: Witness) -> "Health":
        if self.state not in ("running", "degraded"):
            return self
        faults = [fault for witness in witnesses for fault in witness.faults()]
        notes = [note for witness in witnesses for note in witness.notes()]
        before, after = ([each for each in found if each not in self.detail] for found in (faults, notes))
        sentences = [*before, self.detail, *after]
        return replace(self, state="degraded" if faults else self.state, detail=" ".join(filter(None, sentences)))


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
        """Call it several times a second."""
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
            stopped = f"The stream is stopped; start it to go on. {problem}".strip()
            detail = f"{problem}. Trying again." if phase == "reconnecting" else stopped
            return Health(phase, detail, None, None, 0.0, None, 0.0)

        self.loss_cause.update(now_s, counters, meters)
        oldest_s, _, oldest = self._past[0]
        recent = next((m for t, _, m in reversed(self._past) if t <= now_s - _LEVELS_OVER_S), oldest)
        samples, blocks = meters.samples - recent.samples, meters.blocks_out - recent.blocks_out
        sent = meters.output_samples - recent.output_samples
        span_s = max(now_s - oldest_s, 1e-3)
        load = min((meters.busiest_s - oldest.busiest_s) / span_s, 1.0)
        duty_cycle = min((meters.air_samples - oldest.air_samples) / (span_s * self._rate_hz), 1.0)
        faults, notes = [problem] * bool(problem) + self._faults(now_s), self._notes(span_s, duty_cycle)
        return Health(
            state="degraded" if faults else "running",
            detail=" ".join(faults + notes),
            input_dbfs=to_db((meters.input_energy - recent.input_energy) / samples) if samples else None,
            output_dbfs=to_db((meters.output_energy - recent.output_energy) / sent) if sent else None,
            load=load,
            latency_ms=1e3 * (meters.latency_s - recent.latency_s) / blocks if blocks else None,
            duty_cycle=duty_cycle,
        )

    def _grew(self, counter: str) -> bool:
        return bool(getattr(self._past[-1][1], counter) > getattr(self._past[0][1], counter))

    def _faults(self, now_s: float) -> list[str]:
        faults, losses_s = [], self._losses_s
        if (
            len(losses_s) == _SUSTAINED
            and losses_s[-1] - losses_s[0] < _LOSSES_OVER_S
            and now_s - losses_s[-1] < _CLEAN_FOR_S
        ):
            faults.append(f"Samples are being lost: {self.loss_cause.text or self._advice.on_loss}")
        if self._grew("adc_clipped_samples"):
            faults.append(OVERLOADED_ADC)
        if self._grew("invalid_samples"):
            faults.append("The source sends NaN or infinite samples: it must send bare complex64, with no tags.")
        return faults

    def _notes(self, span_s: float, duty_cycle: float) -> list[str]:
        notes = []
        if self._grew("clipped_samples"):
            notes.append(CLIPPING)
        if span_s >= _WARNINGS_OVER_S:
            first, last = self._past[0][2], self._past[-1][2]
            if last.samples == first.samples:
                return [*notes, f"No samples are flowing: {self._advice.on_standstill}"]
            if self._advice.can_lag and duty_cycle < _LAGGING:
                notes.append("The source is waiting for this host, which runs below real time; nothing is lost.")
            if to_db((last.input_energy - first.input_energy) / (last.samples - first.samples)) < SILENT_BELOW_DBFS:
                notes.append(SILENT_INPUT)
        return notes
