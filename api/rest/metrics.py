"""The status as Prometheus metrics."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from emulator.base.conditions import Code
from emulator.loop.counters import Counters
from emulator.loop.health import StateName
from fadeline.replies import Status

_COUNTERS = {field.name: field.metadata["description"] for field in fields(Counters)} | {
    "dropped_tap_messages": "ZMQ tap messages that a subscriber did not get.",
    "restarts": "Times the worker process was restarted.",
}
_GAUGES = {
    "input_dbfs": "Mean input power.",
    "output_dbfs": "Mean output power, before back-off.",
    "load": "The share of real time that the worker process needs. At 1 the host is too slow.",
    "latency_ms": "Delay from input to output.",
    "duty_cycle": "The share of the input signal's time that is transmitted.",
    "sample_rate_hz": "Sample rate.",
    "output_dbm": "Mean signal level at the power meter, after a calibration.",
    "revision": "Revision of the channel's settings.",
}


def _from_db(decibels: float) -> float:
    return float(10 ** (decibels / 10))


_IN_BASE_UNITS: dict[str, tuple[str, str, Callable[[float], float]]] = {
    "latency_seconds": ("latency_ms", _GAUGES["latency_ms"], lambda ms: ms / 1e3),
    "input_power_ratio": ("input_dbfs", "Mean input power, relative to full scale.", _from_db),
    "output_power_ratio": ("output_dbfs", "Mean output power before back-off, relative to full scale.", _from_db),
    "load_ratio": ("load", _GAUGES["load"], float),
    "duty_cycle_ratio": ("duty_cycle", _GAUGES["duty_cycle"], float),
    "sample_rate_hertz": ("sample_rate_hz", _GAUGES["sample_rate_hz"], float),
    "burst_floor_ratio": ("burst_floor_dbfs", "Burst mode's noise floor, relative to full scale.", _from_db),
}
"""Prometheus' naming rules ask for base units."""


@dataclass
class StatusCollector(Collector):
    status: Status

    def collect(self) -> Iterator[Metric]:
        for family, meanings in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, meaning in meanings.items():
                if (value := getattr(self.status, name)) is not None:
                    yield family(f"fadeline_{name}", meaning, value=value)
        for name, (field, meaning, convert) in _IN_BASE_UNITS.items():
            if (value := getattr(self.status, field)) is not None:
                yield GaugeMetricFamily(f"fadeline_{name}", meaning, value=convert(value))
        yield _flags("state", "state", get_args(StateName), {self.status.state})
        yield _flags("condition", "code", Code, {each.code for each in self.status.conditions})


def _flags(name: str, label: str, possible: Iterable[str], present: set[str]) -> Metric:
    """Every possible value has a series, so that an alert can tell 0 from missing data."""
    family = GaugeMetricFamily(f"fadeline_{name}", f"1 while this {name} holds, otherwise 0.", labels=[label])
    for value in possible:
        family.add_metric([value], value in present)
    return family
