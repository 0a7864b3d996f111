"""Reads a profile from MATLAB or Python source: one vector of delays and one of gains.

pathDelays = [0 40 90]*1e-9;
avgPathGains = [0 -1 -2.5];
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

from emulator.base.errors import InvalidValueError
from emulator.base.schema import shown
from emulator.models.tables.grid import MOST_COLUMNS, REQUIRED, Grid, Row
from emulator.models.tables.headers import QUALIFIERS, Column, is_unit, words_in

_NUMBER = r"[-+]?(?:\d{1,20}+\.?\d{0,20}+|\.\d{1,20}+)(?:[eE][-+]?\d{1,3}+)?"
_NAMED = r"(?<![\w.])(?:[\w.]{0,60}\.)?(?P<name>[A-Za-z]\w{0,60}+)(?:['\"] *+,| *+=(?!=)) *+"
_VECTOR = re.compile(
    rf"{_NAMED}(?:(?P<before>{_NUMBER}) *+\.?\* *+)?"
    r"(?P<call>(?:np|numpy)\.array\( *+)?\[(?P<items>[^][]*+)\](?(call) *+\))"
    rf"(?:\.?')?(?: *+\.?(?P<operator>[*/]) *+(?P<after>{_NUMBER}|10\^\(?-?\d{{1,2}}\)?))?(?P<rest>[^\n;,)%#]*+)"
)
_ASSIGNMENT = re.compile(_NAMED)
_CHANGE = re.compile(r"(?<!\w)(?P<name>[A-Za-z]\w{0,60}+)(?:[(\[][^\n=]{0,40}?[)\]])? *+[-+*/]?=(?!=)")
_SCALED = re.compile(r"(?i)\d ?[nuµmp]?s\b|\b(?:samples?|chips?|symbols?)\b|\b[nuµmp]?s ?[/*]")
_COMMENT = re.compile(r"[%#].*")
_LONGEST_DELAY_S = 1e-4


def script_grid(text: str, origin: str, notes: list[str]) -> Grid | None:
    """None if the text assigns no vectors."""
    parts = re.split(r"(?m)^ *+%[{}] *+$", text)  # every second one is a block comment
    text = "".join("\n" * part.count("\n") if index % 2 else part for index, part in enumerate(parts))
    comments = {number: found[0] for number, line in enumerate(text.split("\n"), 1) if (found := _COMMENT.search(line))}
    code = re.sub(r"\.\.\..*", "", _COMMENT.sub("", text))
    vectors = list(islice(_VECTOR.finditer(code), MOST_COLUMNS + 1))
    if not any(_column(vector["name"]).field in REQUIRED for vector in vectors):
        return None
    lines: list[int] = []
    columns: list[Column] = []
    figures: list[list[str]] = []
    for vector in vectors:
        lines.append(line := code.count("\n", 0, vector.start()) + 1)
        try:
            column, values = _read(vector, comments.get(line + vector[0].count("\n"), ""))
            if figures and len(values) != len(figures[0]):
                raise ValueError(f"it has {len(values)} values, and {shown(columns[0].header)} has {len(figures[0])}")
        except ValueError as error:
            raise InvalidValueError(f"{origin}: line {line} ({shown(vector['name'])}): {error}") from None
        columns.append(column)
        figures.append([repr(value) if "e" in repr(value) else f"{value!r}e0" for value in values])

    names = [vector["name"] for vector in vectors]
    changes = Counter(found["name"] for found in _CHANGE.finditer(code))
    if changed := next((name for name in names if changes[name] > names.count(name)), None):
        raise InvalidValueError(
            f"{origin}: {shown(changed)} is changed later, but the script is not executed; assign it only once"
        )
    others = {found["name"] for found in _ASSIGNMENT.finditer(code)} - set(names)
    for name in sorted(others)[:MOST_COLUMNS]:
        if (column := Column.headed(name)).field in (*REQUIRED, "k_factor", "fading") and not column.problem:
            raise InvalidValueError(f"{origin}: {shown(name)} must be a plain vector of numbers, with one for each tap")
    if (missing := REQUIRED - {column.field for column in columns}) and all(column.field for column in columns):
        raise InvalidValueError(f"{origin}: there is no vector of {'delays' if 'delay_ns' in missing else 'gains'}")
    if others:
        notes.append(f"only the vectors are read, and not {', '.join(sorted(others)[:8])}")
    rows = [Row(index, list(values)) for index, values in enumerate(zip(*figures, strict=True), 1)]
    return Grid(Row(1, [column.header for column in columns]), columns, rows, lines)


def _read(vector: re.Match[str], comment: str) -> tuple[Column, list[float]]:
    qualifiers = sorted(QUALIFIERS.intersection(words_in(comment)))
    column = _column(vector["name"], *qualifiers)
    items = re.split(r"[\s,;]+", vector["items"].replace("−", "-").strip(" \t\n,;"))
    not_numbers = (item or "[]" for item in items if not re.fullmatch(_NUMBER, item))
    if unknown := vector["rest"].strip() or next(not_numbers, ""):
        raise ValueError(f"{shown(unknown)} cannot be evaluated; write plain numbers")
    after = float(re.sub(r"10\^\(?(-?\d+)\)?", r"1e\1", vector["after"] or "1"))
    factor = float(vector["before"] or 1) * (after if vector["operator"] != "/" or not after else 1 / after)
    values = [float(f"{float(item) * factor:.15g}") for item in items]
    if factor != 1 and (column.field != "delay_ns" or column.unit not in (None, "s")):
        raise ValueError("only delays in seconds may be scaled; write plain numbers")
    if column.unit or column.problem or column.is_normalised:
        return column, values

    # The name has no unit. Take the unit from the range of the values if that is clear, or else from the comment.
    words, in_comment = set(words_in(vector["name"])), [word for word in words_in(comment) if is_unit(word)]
    unit = in_comment[0] if len(set(in_comment)) == 1 else ""
    if column.field == "delay_ns" and 0 < max(values) < _LONGEST_DELAY_S:
        unit = "s"
    elif column.field == "delay_ns" and _SCALED.search(comment):
        raise ValueError("its comment names a scale factor; give the delays in ns or in seconds")
    elif column.field == "power_db" and not unit:
        is_matlabs = bool(words & {"avg", "average"}) and {"path", "gains"} <= words
        unit = "db" if is_matlabs or (max(values) <= 0 and not column.is_amplitude) else ""
    return _column(vector["name"], *qualifiers, unit), values


def _column(name: str, *words: str) -> Column:
    usual = {"p": "power", "pdb": "power db", "p_db": "power db"}.get(name.lower(), name)
    return replace(Column.headed(" ".join((usual, *words))), header=name)
