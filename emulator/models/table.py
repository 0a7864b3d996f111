"""Reads a tap table that was pasted from a paper or saved by a spreadsheet."""

import csv
import re
from dataclasses import dataclass, replace
from typing import Any

from emulator.errors import InvalidValueError
from emulator.models import cells
from emulator.models.cells import Column
from emulator.models.model import MAX_TAPS, ModelTap
from emulator.schema import shown

_DELIMITERS = "\t;,|"
_REQUIRED = {"delay_ns", "power_db"}
_KNOWN = "delay, power, K factor, Doppler spectrum, phase, Doppler shift, tap number and notes"
_HEADER_WITHIN_ROWS = 30
_MOST_LINES = 1000
_MOST_COLUMNS = 64
_LONGEST_HEADER = 100
# Where only single spaces part the headers, each ends at its unit or at the last word of its name.
_SPACED_HEADER = re.compile(
    r"(?=\S).*?(?:[)\]#]|\b(?:number|no\.?|k(?![ -]factor)|factor|spectrum|fading|\w+_\w+)(?! ?[(\[])(?=\s|$)|$)", re.I
)


@dataclass(frozen=True)
class _Row:
    number: int
    """As an editor or a spreadsheet counts."""
    cells: list[str]
    spaced: bool = False
    """Parted by spaces alone, where an empty cell cannot be seen."""


def parse_table(text: str, origin: str) -> list[ModelTap]:
    """The taps, or an InvalidValueError that gives the row and the column."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(_DELIMITERS + " ")]
    if len(lines) > _MOST_LINES:
        raise InvalidValueError(f"{origin}: must hold 1 to {MAX_TAPS} taps, not {len(lines)} rows")
    header, columns, rows = _find_header(lines, origin)
    if len(columns) > _MOST_COLUMNS:
        raise InvalidValueError(f"{origin}: must have at most {_MOST_COLUMNS} columns, not {len(header.cells)}")
    for index, column in enumerate(columns):
        twin = column.field != "tap" and column.field in [other.field for other in columns[:index]]
        if column.field is None or twin:
            problem = (
                "says the same as an earlier column" if column.field else f"not a known column; those are {_KNOWN}"
            )
            raise InvalidValueError(f"{origin}: {_place(header, index, column)}: {problem}")

    rows = [row for row in rows if not _is_remark(row, header)]
    if not 1 <= len(rows) <= MAX_TAPS and not any(column.field == "model" for column in columns):
        raise InvalidValueError(f"{origin}: must hold 1 to {MAX_TAPS} taps, not {len(rows)}")
    for index in [index for index, column in enumerate(columns) if column.field == "model"]:
        names = {cells.tidy(row.cells[index]) for row in rows if index < len(row.cells)} - {""}
        if len(names) > 1:
            raise InvalidValueError(f"{origin}: column {index + 1} names {len(names)} models; keep the rows of one")
    decimal_mark = cells.decimal_mark_of([cell for row in rows for cell in row.cells])
    try:
        return [_tap(row, columns, decimal_mark) for row in rows]
    except ValueError as error:
        raise InvalidValueError(f"{origin}: {error}") from None


def _splittings(lines: list[tuple[int, str]]) -> list[list[_Row]]:
    """The text cut into cells in each way that tables are written, without its blank rows."""
    ways = []
    for delimiter in _DELIMITERS:
        reader = csv.reader((line + "\n" for _, line in lines), delimiter=delimiter, skipinitialspace=True)
        try:
            ways.append([_Row(lines[reader.line_num - 1][0], row) for row in reader])
        except csv.Error:
            continue
    lines = [(number, line.strip()) for number, line in lines]
    ways.append([_Row(number, re.split(r"\s{2,}", line), True) for number, line in lines])
    for numbered in (False, True):
        ways.append([_Row(number, _split_at_spaces(line, numbered), True) for number, line in lines])
    return [[_trimmed(row) for row in rows if any(cell.strip() for cell in row.cells)] for rows in ways]


def _trimmed(row: _Row) -> _Row:
    """A spreadsheet may save thousands of empty columns."""
    return row if any(row.cells[_MOST_COLUMNS:]) else replace(row, cells=row.cells[:_MOST_COLUMNS])


def _split_at_spaces(line: str, numbered: bool) -> list[str]:
    """`numbered` reads "Tap Delay (ns)" as two headers."""
    words = re.sub(r"(?<=[a-zA-Z])\s*\+\s*(?=[a-zA-Z])", "+", line).split()
    if not words or cells.is_number(words[0]) or len(line) > 300:
        return words
    return _SPACED_HEADER.findall(
        re.sub(r"(?i)^(tap|path)\s+(?=delay|excess|relative)", r"\1# ", line) if numbered else line
    )


def _find_header(lines: list[tuple[int, str]], origin: str) -> tuple[_Row, list[Column], list[_Row]]:
    """The row that names a delay and a power column and has figures under it; a title may name both too."""
    headless = None
    for rows in _splittings(lines):
        for index, row in enumerate(rows[:_HEADER_WITHIN_ROWS]):
            if not {Column.headed(cell[:_LONGEST_HEADER]).field for cell in row.cells[:_MOST_COLUMNS]} >= _REQUIRED:
                continue
            titles, below = row.cells, [row for row in rows[index + 1 :] if not _is_rule(row)]
            if below and all(
                re.fullmatch(r"[(\[].*[)\]]|\w{0,2}s|db|hz|deg|lin\w*|-|", cells.tidy(c)) for c in below[0].cells
            ):
                units = below.pop(0).cells + [""] * len(titles)  # a row of units under the names
                titles = [f"{title} {unit}" for title, unit in zip(titles, units, strict=False)]
            found = row, [Column.headed(title[:_LONGEST_HEADER]) for title in titles[: _MOST_COLUMNS + 1]], below
            fits = below and (not row.spaced or len(below[0].cells) == len(titles))
            if fits and any(cells.is_number(cell) for cell in below[0].cells):
                return found
            if not headless or len(row.cells) > len(headless[0].cells):
                headless = found
    if headless:
        return headless
    raise InvalidValueError(
        f"{origin}: no header row with a delay and a power column, such as 'Delay (ns), Power (dB)'"
        if lines
        else f"{origin}: the file is empty"
    )


def _is_rule(row: _Row) -> bool:
    """A line of dashes, a comment, or a row of empty cells."""
    text = "".join(row.cells).strip()
    return text.startswith("#") or bool(re.fullmatch(r"[-=+:|_\s]*", text))


def _is_remark(row: _Row, header: _Row) -> bool:
    """A repeated header, or a caption or note that stands alone in its row."""
    filled = [cell for cell in row.cells if cell.strip()]
    is_caption = len(filled) == 1 and bool(re.match(r"\s*(table|note|source|fig|\*)", filled[0], re.I))
    return is_caption or row.cells == header.cells


def _place(row: _Row, index: int, column: Column) -> str:
    return f"row {row.number}, column {index + 1}" + (f" ({shown(column.header)})" if column.header else "")


def _tap(row: _Row, columns: list[Column], decimal_mark: str | None) -> ModelTap:
    if row.spaced and len(row.cells) != len(columns):
        raise ValueError(
            f"row {row.number}: {len(row.cells)} cells for {len(columns)} columns; "
            "fill every cell, or separate the columns by tabs or commas"
        )
    padded = row.cells + [""] * (len(columns) - len(row.cells))
    for index, cell in enumerate(padded):
        # A first column with no header is a row index; elsewhere the cell has slipped, as a decimal comma makes it.
        if cell.strip() and (index >= len(columns) or (index and not columns[index].header and cells.is_number(cell))):
            raise ValueError(
                f"row {row.number}, column {index + 1}: {shown(cell.strip())} has no header; "
                "with decimal commas, separate the columns by semicolons or tabs"
            )
    fields: dict[str, Any] = {}
    spike_at = None
    for index, (column, cell) in enumerate(zip(columns, padded, strict=False)):
        try:
            if column.field == "fading":
                fields["fading"], spike = cells.spectrum(cell)
                spike_at = _place(row, index, column) if spike else None
            elif cells.UNITS[name := column.field or ""] and (name in _REQUIRED or not cells.is_blank(cell)):
                fields[name] = column.number(cell, decimal_mark)
                ModelTap.parse(dict.fromkeys(_REQUIRED, 0) | {name: fields[name]})
        except ValueError as error:
            raise ValueError(f"{_place(row, index, column)}: {error}") from None
    if spike_at and not fields.get("k_factor"):
        raise ValueError(f"{spike_at}: a spike needs a K factor above 0 in the same row")
    return ModelTap.parse(fields)
