"""Interprets a column header. If one word of it is not understood, the column is rejected."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from emulator.base.schema import shown
from emulator.models.tables import cells

LONGEST = 100
KNOWN = "delay, power, gain, loss, amplitude, K factor, Doppler spectrum, phase, Doppler shift, tap number and notes"


def _from_db(value: float) -> float:
    return 10 ** (min(value, 999) / 10)


def _to_db(value: float) -> float:
    if value <= 0:
        raise ValueError(f"a linear power must be above 0, not {value:g}")
    return 10 * math.log10(value)


def _times(factor: float) -> Callable[[float], float]:
    return lambda value: float(f"{value * factor:.15g}")  # 0.07 µs is 70 ns, not 70.00000000000001


_UNITS: dict[str, dict[str, Callable[[float], float]]] = {
    "delay_ns": {"ns": float, "us": _times(1e3), "ms": _times(1e6), "s": _times(1e9), "ps": _times(1e-3)},
    "power_db": {"db": float, "dbm": float, "linear": _to_db, "mw": _to_db, "w": lambda value: _to_db(1e3 * value)},
    "k_factor": {"linear": float, "db": _from_db},
    "phase_deg": {"deg": float, "rad": math.degrees},
    "doppler_shift_hz": {"hz": float, "khz": _times(1e3)},
}
_SPELLINGS = {
    **{
        f"{prefix}{second}": f"{prefix[0]}s"
        for prefix in ("n", "nano", "u", "m", "milli", "p", "pico")
        for second in ("sec", "secs", "second", "seconds")
    },
    **dict.fromkeys(("microsec", "microsecond", "microseconds"), "us"),
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("dbr", "dbc", "dbfs", "dbw", "decibel", "decibels"), "db"),
    **dict.fromkeys(("°", "degree", "degrees"), "deg"),
    **{"lin": "linear", "radian": "rad", "radians": "rad"},
}  # fmt: skip
_NAMES = {"delay_ns": "delay", "k_factor": "K factor", "phase_deg": "phase", "doppler_shift_hz": "Doppler shift"}
_SHOWN = {"db": "dB", "dbm": "dBm", "hz": "Hz", "khz": "kHz", "us": "µs", "mw": "mW", "w": "W", "deg": "degrees"}


def _words(text: str) -> set[str]:
    return set(text.split())


_ANYWHERE = _words(
    "tap taps path paths ray rays cluster channel multipath component echo of the in per each value unit"
)
_RELATIVE = _words("relative rel to re wrt first strongest main max peak i n l k j")
_MEAN = _words("average avg ave av mean")
_NORMALISED = _words("normalized normalised norm")
_LOSS = _words("loss losses attenuation atten att")
_AMPLITUDE = _words("amplitude amplitudes amp ampl magnitude mag voltage")
_POWER = _words("power powers pwr pow gain gains level pdp strength") | _LOSS | _AMPLITUDE
_DELAY = _words("delay delays tau τ time toa")
_K = _words("k kfactor kfactors rice ricean rician")
_SPECTRUM = _words("spectrum spectra fading distribution type")
_SPREAD = _words("max maximum spread fd fm fmax")
_IN_SAMPLES = _words("sample samples chip chips symbol symbols ts")
_LABEL = _words(
    "no nr num number index idx id n i l name label note notes comment comments remark remarks unnamed description"
)
_OF_A_DELAY = _IN_SAMPLES | (_RELATIVE - {"max", "peak"}) | _words("excess arrival propagation t")
_OF_A_POWER = _RELATIVE | _words("p received rx signal profile scale fractional modal")
_ALSO = {
    "delay_ns": _DELAY | _MEAN | _NORMALISED | _OF_A_DELAY,
    "power_db": _POWER | _MEAN | _NORMALISED | _OF_A_POWER,
    "k_factor": _K | _words("factor factors ratio scale"),
    "fading": _SPECTRUM | _words("doppler shape category class amplitude model profile"),
    "phase_deg": _words("phase phases initial shift offset angle relative rel"),
    "doppler_shift_hz": _words("doppler shift shifts offset frequency freq"),
    "model": _words("model name"),
    "tap": _LABEL,
}


QUALIFIERS = _LOSS | _AMPLITUDE | _NORMALISED
"""Words that change the meaning of the values, in a header or in a comment."""


def unit_of(word: str) -> str:
    return _SPELLINGS.get(word, word)


def is_unit(cell: str) -> bool:
    return any(unit_of(cells.tidy(cell).strip("()[] ")) in units for units in _UNITS.values())


def words_in(header: str) -> list[str]:
    """Numbers and signs that could scale a value count as words."""
    # Names in a script: avgPathGains is three words, but dBm and kHz are one each.
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z])", " ", re.sub(r"(?<=[a-z]{2})(?=dB)", " ", header[:LONGEST]))
    text = re.sub(r"\bd b\b", "db", cells.tidy(parted)).replace("w.r.t", "wrt")
    return [unit_of(word) for word in re.findall(r"[^\W\d_]+|\d+|[°%^×√<>=]|(?<![^(\[ ])-(?=[a-z])", text)]


@dataclass(frozen=True)
class Column:
    header: str
    field: str | None
    """A field of ModelTap; `model` or `tap` for a column that only labels rows; None if it is not known."""
    unit: str | None = None
    is_loss: bool = False
    is_amplitude: bool = False
    is_normalised: bool = False
    """The delays are in units of the rms delay spread."""
    problem: str = ""
    """The reason why the column is rejected."""
    note: str = ""
    """A note for the user, if the header was ambiguous."""

    @classmethod
    def headed(cls, header: str) -> Self:
        words, header = words_in(header), " ".join(header[: LONGEST + 1].split())
        if not (field := _field_of(set(words))):
            return cls(header, None, problem=f"not a known column; the known columns are {KNOWN}")
        units = {word for word in words if word in _UNITS.get(field, ())}
        column = cls(header, field, min(units, default=None))
        known = _ALSO[field] | _ANYWHERE | units | ({"delay"} if field == "power_db" else set())
        known |= {"los", "direct"} if field == "power_db" and {"to", "re", "wrt"} & set(words) else set()
        unknown = [word for word in words if word not in known and not (field == "tap" and word.isdigit())]
        if "doppler" in words and _SPREAD & set(words):
            return replace(column, problem="that is a Doppler spread, which --doppler sets for all taps")
        if unknown or len(header) > LONGEST:
            problem = f"{shown(unknown[0] if unknown else header)} is not understood, and may change the values"
            return replace(column, problem=f"{problem}; convert them to a standard unit, and remove it from the header")
        if len(units) > 1:
            return replace(column, problem=f"it names two units, {' and '.join(sorted(units))}")
        return column._qualified(set(words))

    @property
    def has_numbers(self) -> bool:
        return self.field in _UNITS

    @property
    def reading(self) -> str:
        """Describe for the user how the column is interpreted."""
        if not self.has_numbers:
            return "Doppler spectrum" if self.field == "fading" else "ignored"
        unit = self.unit or ("linear" if self.field == "k_factor" else "")
        name = _NAMES.get(self.field or "", "loss" if self.is_loss else "amplitude" if self.is_amplitude else "power")
        if self.is_normalised:
            return "delay, in units of the rms delay spread"
        how = "linear" if unit == "linear" else f"in {_SHOWN.get(unit, unit)}" if unit else "with its unit in each cell"
        return f"{name}, {how}, as negative gain" if self.is_loss else f"{name}, {how}"

    def number(self, cell: str, decimal_mark: str | None) -> float:
        """The cell in the field's own unit. Raises ValueError with what is wrong."""
        units = _UNITS[self.field or ""]
        if self.field == "k_factor" and cells.is_minus_infinity(cell):
            return 0.0
        value, own_unit = cells.number(cell, decimal_mark)
        if own_unit and (unit_of(own_unit) not in units or self.is_normalised):
            raise ValueError(f"{shown(cell.strip())} is not a number")
        if self.is_normalised:
            return value
        unit = unit_of(own_unit) or self.unit or ("linear" if self.field == "k_factor" else None)
        if unit is None and (value or self.field == "power_db"):
            names = [_SHOWN.get(each, each) for each in units]
            example = re.sub(r"\s*[(\[].*", "", self.header) + f" ({names[0]})"
            raise ValueError(f"the unit is ambiguous: put {' or '.join(names)} in the header, as in {shown(example)}")
        result = units[unit](value) if unit else 0.0
        return (result * (2 if self.is_amplitude and unit == "linear" else 1)) * (-1 if self.is_loss else 1) + 0.0

    def _qualified(self, words: set[str]) -> Self:
        if self.field == "delay_ns" and words & _NORMALISED:
            if self.unit or words & _IN_SAMPLES:
                return replace(self, problem="a delay cannot be normalised and also have a unit; remove one of the two")
            return replace(self, is_normalised=True)
        if self.field == "doppler_shift_hz" and not words & {"shift", "shifts", "offset"}:
            return replace(self, note="is taken as each tap's Doppler shift, and not as a spread, which --doppler sets")
        if self.field != "power_db":
            return self
        if words & _AMPLITUDE and words & {"power", "powers", "pwr"} and self.unit == "linear":
            return replace(self, problem="the header names both an amplitude and a power; keep one")
        if words & {"max", "peak"} and not words & {"to", "re", "wrt", "rel", "relative"}:
            return replace(self, problem="give each tap's mean power, not its peak power")
        is_ambiguous = self.unit == "linear" and not words & (_AMPLITUDE | {"power", "powers", "pwr", "pow", "pdp"})
        note = "is taken as a ratio of powers; for amplitudes, write 'amplitude' in the header" if is_ambiguous else ""
        return replace(self, is_loss=bool(words & _LOSS), is_amplitude=bool(words & _AMPLITUDE), note=note)


def _field_of(words: set[str]) -> str | None:
    """Choose the field by the most specific word. The caller checks the other words."""
    if "phase" in words or "phases" in words:
        return "phase_deg"
    if words & {"shift", "shifts"} or ("doppler" in words and words & {"hz", "khz", "offset", "frequency", "freq"}):
        return "doppler_shift_hz"
    if "offset" in words and words & {"frequency", "freq"}:
        return "doppler_shift_hz"
    if words & (_SPECTRUM - {"fading"}) or "doppler" in words:
        return "fading"
    if words & _POWER and not ("delay" in words and words & _UNITS["delay_ns"].keys()):
        return "power_db"
    if words & _DELAY or ("t" in words and words & _UNITS["delay_ns"].keys()):
        return "delay_ns"
    if "p" in words and words & {"db", "dbm"}:
        return "power_db"
    if words & _K:
        return "k_factor"
    if "fading" in words or words - _ANYWHERE == {"profile"}:
        return "fading"
    if words and words <= {"channel", "model", "name"} and words != {"name"}:
        return "model"
    return "tap" if all(word in (_LABEL | _ANYWHERE) - {"unit", "value"} or word.isdigit() for word in words) else None
