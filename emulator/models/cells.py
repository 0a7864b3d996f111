"""What one header or one cell of a tap table means, as papers and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from emulator.schema import shown

_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—―"), "-")
_BLANK = {"", "-", "--", "n/a", "na", "none"}
_NUMBER = re.compile(r"([+-]?) ?((?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?) ?([a-z°]*)")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def _from_db(value: float) -> float:
    return 10 ** (min(value, 999) / 10)


def _to_db(value: float) -> float:
    if value <= 0:
        raise ValueError(f"a linear power must be above 0, not {value:g}")
    return 10 * math.log10(value)


def _times(factor: float) -> Callable[[float], float]:
    return lambda value: float(f"{value * factor:.15g}")  # 0.07 µs is 70 ns, not 70.00000000000001


UNITS: dict[str, dict[str, Callable[[float], float]]] = {
    "delay_ns": {"ns": float, "us": _times(1e3), "ms": _times(1e6), "s": _times(1e9), "ps": _times(1e-3)},
    "power_db": {"db": float, "linear": _to_db},
    "k_factor": {"linear": float, "db": _from_db},
    "phase_deg": {"deg": float, "rad": math.degrees},
    "doppler_shift_hz": {"hz": float, "khz": _times(1e3)},
    "fading": {},
    "model": {},
    "tap": {},
}
_SPELLINGS = [
    (r"(n|nano)(s|sec|seconds?)", "ns"),
    (r"(u|micro)(s|sec|seconds?)", "us"),
    (r"(m|milli)(s|sec|seconds?)", "ms"),
    (r"sec|seconds?", "s"),
    (r"lin", "linear"),
    (r"dbr|dbc", "db"),
    (r"°|degrees?", "deg"),
    (r"radians?", "rad"),
]
_FIELDS = [
    (r"shift|(doppler|frequency|freq) offset|^doppler k?hz$", "doppler_shift_hz"),
    (r"\bk\b|kfactor|\bric(e|ean|ian)\b", "k_factor"),
    (r"spectrum|fading|^doppler$|^(tap )?type$|distribution", "fading"),
    (r"delay|\btau\b|τ", "delay_ns"),
    (r"power|\bgains?\b", "power_db"),
    (r"phase", "phase_deg"),
    (r"^(channel|model|channel model)$", "model"),
    (r"^(tap|path|ray|cluster|no|nr|number|index|n|i|notes?|comments?|remarks?|unnamed|$)", "tap"),
]


def tidy(cell: str) -> str:
    """Lower case, with plain spaces, minus signs and micro signs."""
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).lower().replace("μ", "u")
    return " ".join(re.sub("[\u200b-\u200f\ufeff]", "", text).split()).lstrip("'")


def is_blank(cell: str) -> bool:
    return tidy(cell) in _BLANK


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def _unit(word: str) -> str:
    return next((unit for pattern, unit in _SPELLINGS if re.fullmatch(pattern, word)), word)


@dataclass(frozen=True)
class Column:
    header: str
    field: str | None
    """A field of ModelTap; `model` or `tap` for a column that only labels rows; None if it is not known."""
    unit: str | None

    @classmethod
    def headed(cls, header: str) -> "Column":
        words = re.findall(r"[^\W\d_]+|°", tidy(header).replace("d b", "db"))
        field = next((field for pattern, field in _FIELDS if re.search(pattern, " ".join(words))), None)
        units = [unit for word in words if (unit := _unit(word)) in UNITS.get(field or "", ())]
        return cls(" ".join(header.split()), field, units[-1] if units else None)

    def number(self, cell: str, decimal_mark: str | None) -> float:
        """The cell in the field's own unit. Raises ValueError with what is wrong."""
        units = UNITS[self.field or ""]
        if self.field == "k_factor" and tidy(cell) in ("-inf", "-∞"):
            return 0.0
        if not (match := _NUMBER.fullmatch(tidy(cell))) or (match[3] and _unit(match[3]) not in units):
            raise ValueError(f"{shown(cell.strip())} is not a number" if cell.strip() else "the cell is empty")
        unit = _unit(match[3]) or self.unit or ("linear" if self.field == "k_factor" else None)
        value = float(match[1] + _plain(match[2].strip(), decimal_mark, cell))
        if unit is None and (value or self.field == "power_db"):
            example = f"{self.header} ({next(iter(units)).replace('db', 'dB').replace('hz', 'Hz')})"
            raise ValueError(f"the unit is ambiguous: put {' or '.join(units)} in the header, as in {shown(example)}")
        return units[unit](value) if unit else 0.0


def decimal_mark_of(cells: list[str]) -> str | None:
    """The mark that the table's unambiguous numbers use, if they agree."""
    digits = [match[2].strip() for cell in cells if (match := _NUMBER.fullmatch(tidy(cell)))]
    marks = {found[-1] for text in digits if not _GROUPED.fullmatch(text) and (found := re.findall("[.,]", text))}
    return marks.pop() if len(marks) == 1 else None


def _plain(digits: str, decimal_mark: str | None, cell: str) -> str:
    """Without thousands separators, and with a decimal point."""
    if grouped := _GROUPED.fullmatch(digits):
        if decimal_mark is None:
            plain = digits.replace(grouped[1], "")
            raise ValueError(f"{shown(cell.strip())} is ambiguous: write {plain}, or {digits}0 if it is a fraction")
        return digits.replace(grouped[1], "." if grouped[1] == decimal_mark else "")
    if match := re.fullmatch(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?", digits):
        digits = match[1].replace(match[2], "") + (match[3] or "")
    if not re.fullmatch(r"\d*+[.,]?\d*+(e[+-]?\d++)?", digits):
        raise ValueError(f"{shown(cell.strip())} is not a number")
    return digits.replace(",", ".")


def spectrum(cell: str) -> tuple[str, bool]:
    """A tap's `fading`, and whether the cell says that it has a spike."""
    words = set(re.findall(r"[a-z]+", "" if is_blank(cell) else tidy(cell))) - {"and", "plus", "with"}
    spike = words & {"spike", "rice", "ricean", "rician", "los"}
    for fading, names in (
        ("classical", {"class", "classic", "classical", "jakes", "clarke", "rayleigh"}),
        ("flat", {"flat", "uniform", "rayleigh"}),
        ("static", {"static", "constant", "const", "fixed", "pure", "doppler"}),
    ):
        if words - spike <= names and (words or is_blank(cell)):
            return fading, bool(spike)
    raise ValueError(f"must be classical (or Class, or Class + spike), flat or static, not {shown(cell.strip())}")
