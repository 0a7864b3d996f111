"""Converts a table to taps: selects the rows that are taps, and reads their cells."""

import math
import re
from contextlib import suppress
from typing import Any

from emulator.base.errors import InvalidValueError
from emulator.base.schema import shown
from emulator.models.model import MAX_DELAY_NS, MAX_TAPS, ModelTap
from emulator.models.tables import cells, latex
from emulator.models.tables.grid import DELIMITERS, MOST_COLUMNS, MOST_ROWS, REQUIRED, Grid, Line, Row, find_grid
from emulator.models.tables.headers import Column
from emulator.models.tables.measured import bins_above_floor
from emulator.models.tables.script import script_grid

_PLAIN_FORM = (
    "Paste the taps as two columns, in lines such as 'Delay (ns), Power (dB)', '0, 0' and '50, -3'. "
    "For a Ricean tap, add the column 'K factor'"
)
_SETTING = re.compile(r"(?i)\b(?:k|k[ _-]?factor|rice|doppler|speed)\b[ a-z()]{0,20}+[=:,;\t] ?-?\d")
_LONGEST_NOTE = 500
_SUMMARY = re.compile(r"(?:mean|average|total|sum|rms|max|maximum|min|minimum)(?: delay| spread| power)*+:?")
_ZERO = re.compile(r" *0+(?:[.,]0*)? *")


class Table(list[ModelTap]):
    """The taps, and how they were read."""

    columns: list[Column]
    notes: list[str]
    """Notes on what was left out or was ambiguous."""
    doppler_hz: float | None = None

    @property
    def fields(self) -> dict[str, Any]:
        """The fields of a Model. The notes go into its description, so that every user of the model sees them."""
        is_normalised = any(column.is_normalised for column in self.columns)
        taps, description = [tap.model_dump() for tap in self], "; ".join(self.notes)[:_LONGEST_NOTE]
        own = {"doppler_hz": self.doppler_hz} if self.doppler_hz else {}
        return {"taps": taps, "normalized_delays": is_normalised, "description": description} | own


def parse_table(text: str, origin: str) -> Table:
    """Return the taps, or raise an InvalidValueError that gives the row and the column."""
    table = Table()
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(DELIMITERS + " ").strip()]
    is_plain = False
    try:
        grid = _grid_of(text, lines)
        _check_columns(grid)
        is_plain = not grid.lines
        table.columns = grid.columns
        table.notes = [f"{shown(column.header)} {column.note}" for column in grid.columns if column.note]
        table.notes += grid.notes
        rows = _tap_rows(grid, table.notes)
        _check_labels(grid, rows, table.notes)
        _check_rows(grid, rows)
        read = set(grid.lines or (row.number for row in [grid.header, *rows]))
        for number, line in () if grid.is_script else lines:
            if number not in read and _SETTING.search(line):
                table.notes.append(f"row {number} is not applied: {shown(line.strip())}")
        table += _taps(grid, rows, table.notes)
        _read_edges(table, grid)
    except ValueError as error:
        raise InvalidValueError(f"{origin}: {error}" + ("" if is_plain else f". {_PLAIN_FORM}")) from None
    return table


def _read_edges(table: Table, grid: Grid) -> None:
    """A half-bathtub spectrum runs from 0 to the tap's Doppler value, unless the header calls that value a shift."""
    is_plain = any(column.field == "doppler_shift_hz" and column.note for column in grid.columns)
    edges_hz = {index: tap.doppler_shift_hz for index, tap in enumerate(table) if tap.fading == "half_bathtub"}
    if is_plain and any(edges_hz.values()):
        table.doppler_hz = max(map(abs, edges_hz.values()))
        table.notes.append("a half bathtub's Doppler is taken as the edge of its spectrum, not as a shift")
        for index, edge_hz in edges_hz.items():
            scaled = {"doppler_shift_hz": 0, "doppler_scale": edge_hz / table.doppler_hz}
            table[index] = ModelTap.parse(table[index].model_dump() | scaled, f"tap {index + 1}")


def _grid_of(text: str, lines: list[Line]) -> Grid:
    if latex.is_latex(text) and len(lines) <= MOST_ROWS:
        lines = [(at, row) for at, line in lines for row in latex.plain_lines(line) if row.strip(DELIMITERS + " ")]
    if len(lines) > MOST_ROWS:
        raise ValueError(f"must hold at most {MOST_ROWS} rows, not {len(lines)} rows")
    try:
        scripted = script_grid(text)
    except ValueError:  # a title may quote a vector
        with suppress(ValueError):
            if (grid := find_grid(lines)).rows and not grid.lines and grid.is_tap(grid.rows[0]):
                return grid
        raise
    return scripted or find_grid(lines)


def _check_columns(grid: Grid) -> None:
    if len(grid.columns) > MOST_COLUMNS:
        raise ValueError(f"must have at most {MOST_COLUMNS} columns")
    for index, column in enumerate(grid.columns):
        duplicate = next((other for other in grid.columns[:index] if other.field == column.field != "tap"), None)
        if column.problem:
            raise ValueError(f"{grid.place(grid.header, index)}: {column.problem}")
        if duplicate:
            name = {"power_db": "power", "delay_ns": "delay"}.get(column.field or "", "such")
            problem = f"says the same as an earlier column, {shown(duplicate.header)}; of two {name} columns, keep one"
            raise ValueError(f"{grid.place(grid.header, index)}: {problem}")


def _tap_rows(grid: Grid, notes: list[str]) -> list[Row]:
    """Return the rows that are taps. Captions, repeated headers and rows without a power are left out."""
    rows: list[Row] = []
    broken_off, in_caption, absent = False, False, 0
    is_linear = any(column.field == "power_db" and column.unit in ("mw", "w") for column in grid.columns)
    for row in grid.rows:
        power = grid.cell(row, "power_db")
        first = next((cell for cell in row.cells if cell.strip()), "")
        is_prose = cells.is_prose(first) and not any(cells.is_number(cell) for cell in row.cells)
        is_caption = cells.is_caption(" ".join(row.cells)) and not grid.is_tap(row)
        if row.cells == grid.header.cells or is_caption:
            broken_off, in_caption = True, True
        elif _SUMMARY.fullmatch(cells.tidy(first[:40])):
            notes.append(f"row {row.number} is taken as a summary")
        elif (in_caption and cells.is_prose(first) and not grid.is_tap(row)) or (is_prose and rows and not grid.lines):
            if not in_caption:
                notes.append(f"row {row.number} is taken as a caption")
            broken_off, in_caption = True, True
        elif cells.is_dash(power) or cells.is_minus_infinity(power) or (is_linear and _ZERO.fullmatch(power[:40])):
            absent += 1
        elif broken_off and rows and _goes_back(grid, row, rows):
            raise ValueError(f"row {row.number} begins a second table; keep one")
        else:
            rows.append(row)
            broken_off = in_caption = False
    if absent:
        notes.append(f"rows without a power are left out: {absent}")
    return rows


def _goes_back(grid: Grid, row: Row, earlier: list[Row]) -> bool:
    """Whether the delays start again. If so, this is a second table and not the continuation of the first."""
    try:
        now, first, last = (cells.number(grid.cell(at, "delay_ns"), ".")[0] for at in (row, earlier[0], earlier[-1]))
    except ValueError:
        return False
    return now < last or now == first


def _check_rows(grid: Grid, rows: list[Row]) -> None:
    if len(names := {cells.tidy(grid.cell(row, "model")) for row in rows} - {""}) > 1:
        index = [column.field for column in grid.columns].index("model")
        raise ValueError(f"column {index + 1} names {len(names)} models; keep the rows of one")
    if not rows or len(grid.rows) > MOST_ROWS:
        raise ValueError(f"must hold 1 to {MAX_TAPS} taps, not {f'over {MOST_ROWS}' if rows else 0}")
    for index, column in enumerate(grid.columns):
        texts = [cells.tidy(grid.cell(row, column.field or "")) for row in rows]
        is_count = texts in ([str(first + at) for at in range(len(rows))] for first in (0, 1))
        if column.field == "k_factor" and column.header == "k" and not index and len(rows) > 1 and is_count:
            raise ValueError(f"{grid.place(grid.header, 0)}: is ambiguous; call the column 'Tap' or 'K factor'")
        signs = {text[:1] == "-" for text in texts if text.strip("-+0.,db ")}
        if column.is_loss and signs == {True}:
            raise ValueError(
                f"{grid.place(grid.header, index)}: all losses are negative, which would make them gains; "
                "call the column 'Power', or remove the minus signs"
            )


def _check_labels(grid: Grid, rows: list[Row], notes: list[str]) -> None:
    """A column of labels is ignored, which is wrong if it is the only one that gives the kind of fading."""
    if any(column.field in ("fading", "k_factor") for column in grid.columns):
        return
    for index, column in enumerate(grid.columns):
        labels = [row.cells[index].strip() for row in rows if index < len(row.cells) and not column.has_numbers]
        spectra = list(filter(cells.is_spectrum, labels))
        special = [label for label in spectra if cells.spectrum(label)[:2] != ("classical", False)]
        if len(spectra) == len(rows) and any(label.lower() != "los" for label in special):
            problem = f"it holds {shown(special[0])}, but is not read; call it 'Fading', or remove it"
            raise ValueError(f"{grid.place(grid.header, index)}: {problem}")
        if special:
            place = f"row {grid.lines[index]}" if grid.lines else f"column {index + 1}"
            notes.append(f"{shown(special[0])} in {place} is only a label")


def _numbers(grid: Grid, rows: list[Row], field: str, decimal_mark: str | None) -> list[float | None]:
    """The values of one column. A blank cell gives None."""
    index = [column.field for column in grid.columns].index(field)
    column, texts = grid.columns[index], [grid.cell(row, field) for row in rows]
    # In the other units, a value of 1000 or more is not plausible.
    may_be_large = column.unit in ("ns", "ps", "hz", None) and field != "k_factor" and not column.is_normalised
    ambiguous = cells.may_be_thousands(texts, decimal_mark) if may_be_large else set()
    values: list[float | None] = []
    for row, text in zip(rows, texts, strict=True):
        is_ambiguous = text in ambiguous and (column.unit or cells.tidy(text).endswith(("ns", "ps", "hz")))
        is_blank = cells.is_blank(text) and field not in REQUIRED
        try:
            values.append(None if is_blank else column.number(text, None if is_ambiguous else decimal_mark))
        except ValueError as error:
            raise ValueError(f"{grid.place(row, index)}: {error}") from None
    return values


def _taps(grid: Grid, rows: list[Row], notes: list[str]) -> list[ModelTap]:
    """3GPP gives a LOS component its own row, above the row of the scattered component at the same delay."""
    rows = _filled(grid, rows)
    decimal_mark = cells.decimal_mark_of([cell for row in rows for cell in row.cells])
    fields = [column.field for column in grid.columns if column.field and column.has_numbers]
    columns = {field: _numbers(grid, rows, field, decimal_mark) for field in fields}
    values = [{name: value for name in fields if (value := columns[name][at]) is not None} for at in range(len(rows))]
    if len(rows) > MAX_TAPS + sum(_is_los_row(grid, row) for row in rows):
        kept, note = bins_above_floor([each["power_db"] for each in values])
        rows, values = [rows[at] for at in kept], [values[at] for at in kept]
        notes.append(note)
    first_ns, last_ns = (extreme(each["delay_ns"] for each in values) for extreme in (min, max))
    is_absolute = (first_ns < 0 or last_ns > MAX_DELAY_NS) and not any(each.is_normalised for each in grid.columns)
    if is_absolute and 0 < last_ns - first_ns <= MAX_DELAY_NS:
        values = [each | {"delay_ns": round(each["delay_ns"] - first_ns, 6)} for each in values]
        notes.append(f"the delays are counted from the first arrival, at {first_ns:.10g} ns")

    taps: list[ModelTap] = []
    los: tuple[ModelTap, str] | None = None
    for row, numbers in zip(rows, values, strict=True):
        tap, los_at, is_los_only = _tap(grid, row, numbers)
        if los:
            if tap.delay_ns != los[0].delay_ns or los_at or tap.k_factor or tap.fading == "static":
                break
            k_factor = 10 ** ((los[0].power_db - tap.power_db) / 10)
            both = {"power_db": tap.power_db + 10 * math.log10(1 + k_factor), "k_factor": k_factor}
            tap, los = ModelTap.parse(tap.model_dump() | both, los[1]), None
        elif los_at and not tap.k_factor:
            los = tap, los_at
            if is_los_only:
                continue
            break
        taps.append(tap)
    if los:
        raise ValueError(f"{los[1]}: a LOS component needs a K factor above 0, or its Rayleigh part in the next row")
    return taps


def _is_los_row(grid: Grid, row: Row) -> bool:
    return cells.is_spectrum(cell := grid.cell(row, "fading")) and cells.spectrum(cell)[2]


def _filled(grid: Grid, rows: list[Row]) -> list[Row]:
    """Give each row one cell for each column. The tap number and the delay of a LOS row may span the next row."""
    columns, filled = grid.columns, list[Row]()
    delay = [column.field for column in columns].index("delay_ns")
    for row in rows:
        found, is_below_los = row.cells, bool(filled) and _is_los_row(grid, filled[-1])
        if is_below_los and row.spaced and len(found) == len(columns) - 1 and columns[0].field == "tap":
            found = ["", *found]
        if row.spaced and len(found) != len(columns):
            raise ValueError(
                f"row {row.number}: {len(found)} cells for {len(columns)} columns; "
                "fill every cell, or separate the columns by tabs or commas"
            )
        for index, cell in enumerate(found):
            # A first column without a header is a row index. Elsewhere, a decimal comma has probably split a cell.
            is_headed = index < len(columns) and (columns[index].header or not index)
            if not is_headed and cell.strip() and (index >= len(columns) or cells.is_number(cell)):
                raise ValueError(
                    f"row {row.number}, column {index + 1}: {shown(cell.strip())} has no header; "
                    "with decimal commas, separate the columns by semicolons or tabs"
                )
        found = found + [""] * (len(columns) - len(found))
        if is_below_los and not found[delay].strip():
            found[delay] = filled[-1].cells[delay]
        filled.append(Row(row.number, found))
    return filled


def _tap(grid: Grid, row: Row, numbers: dict[str, float]) -> tuple[ModelTap, str, bool]:
    """Return the tap, the place of the cell that names a LOS component (or ""), and whether the row is LOS only."""
    fields: dict[str, Any] = dict(numbers)
    los_at, is_los_only = "", False
    for index, column in enumerate(grid.columns):
        try:
            if column.field == "fading":
                fields["fading"], has_los, is_los_only = cells.spectrum(row.cells[index])
                los_at = grid.place(row, index) if has_los else ""
            elif column.field in numbers:
                ModelTap.parse(dict.fromkeys(REQUIRED, 0) | {column.field: numbers[column.field]})
        except ValueError as error:
            raise ValueError(f"{grid.place(row, index)}: {error}") from None
    return ModelTap.parse(fields), los_at, is_los_only
