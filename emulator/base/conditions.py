"""A condition is something that the user should know now: a code for programs, and a sentence for people."""

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Literal

Severity = Literal["info", "warning", "error"]


class Code(StrEnum):
    """docs/rest.md explains each. A released code keeps its name and its meaning."""

    STOPPED = auto()
    RECONNECTING = auto()
    WORKER_RESTARTING = auto()
    NOT_MUTED = auto()
    RADIO_CHANGED = auto()
    SAMPLES_LOST = auto()
    NO_SAMPLES = auto()
    BELOW_REAL_TIME = auto()
    ADC_OVERLOAD = auto()
    INVALID_SAMPLES = auto()
    OUTPUT_CLIPPING = auto()
    INPUT_SILENT = auto()
    REFERENCE_MISMATCH = auto()
    LEVEL_UNCERTAIN = auto()
    INPUTS_CORRELATED = auto()
    BURST_COUNT_UNCERTAIN = auto()
    NO_BURSTS = auto()
    NO_FRAMES = auto()
    SEAM_IN_SIGNAL = auto()
    BUFFER_SHORTENED = auto()


@dataclass(frozen=True)
class Condition:
    code: str
    """One of `Code`. A client may meet a code that is newer than it is."""
    severity: Severity
    """An error makes the state of a running stream `degraded`."""
    text: str
    """The cause and the remedy. The wording may change between releases."""
