"""Finds the header and the rows of a table in a text. The table may be transposed."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

from emulator.base.schema import shown
from emulator.models.tables import cells
from emulator.models.tables.headers import Column, is_unit

DELIMITERS = "\t;,|"
MOST_COLUMNS = 64
REQUIRED = {"delay_ns", "power_db"}
MOST_ROWS = 5000
"""It is far above the limit of taps, because most bins of a sounder's profile are noise."""
_HEADER_WITHIN_ROWS = 60
_MARK = re.compile(r" *+(?!#(?:REF!|VALUE!|DIV/0!|NUM!|NAME\?|N/A))(?:#++|%++|//|!) ?")
"""Starts a comment. A spreadsheet's error value does not."""
_TRAILING_COMMENT = re.compile(r"[ \t](?:#|%|//) *+[a-zA-Z].*")
_RULE = re.compile(r"[=+:|_\s]*|[-=+:|_\s]*---[-=+:|_\s]*|[-:|]*")
_MORE_CELLS = re.compile(r"[\t|]|[,;](?:\S| *+[-+]?\d)")
# If only single spaces separate the headers, each header ends at its unit or at the last word of its name.
_SPACED_HEADER = re.compile(
    r"(?=\S).*?(?:[)\]#]|\b(?:number|no\.?|k(?![ -]factor)|factor|spectrum|distribution|fading(?! distribution)"
    r"|normali[sz]ed delay|\w+_\w+)(?! ?[(\[])(?=\s|$)|$)",
    re.I,
)

Line = tuple[int, str]
"""The line number, counted from 1, and the text."""


@dataclass(frozen=True)
class Row:
    number: int
    cells: list[str]
    spaced: bool = False
    """The cells are separated only by spaces, so an empty cell cannot be detected."""
    commented: bool = False


@dataclass(frozen=True)
class Grid:
    header: Row
    columns: list[Column]
    rows: list[Row]
    lines: list[int] | None = None
    """For a transposed table: the text line of each column. A row's number is then its column in the text."""
    notes: tuple[str, ...] = ()
    is_script: bool = False

    def place(self, row: Row, index: int) -> str:
        line, column = (self.lines[index], row.number) if self.lines else (row.number, index + 1)
        header = self.columns[index].header if index < len(self.columns) else ""
        return f"row {line}, column {column}" + (f" ({shown(header)})" if header else "")

    def cell(self, row: Row, field: str) -> str:
        index = next((index for index, column in enumerate(self.columns) if column.field == field), len(row.cells))
        return row.cells[index] if index < len(row.cells) else ""

    def is_tap(self, row: Row) -> bool:
        return all(cells.is_number(self.cell(row, field)) for field in REQUIRED)


def find_grid(lines: list[Line]) -> Grid:
    """Try each way to split the text. Take the first with numbers below the header, as a title can look like one."""
    splittings, best = list(_splittings(lines)), None
    for grid in (grid for find in (_normal_grids, _transposed_grids) for rows in splittings for grid in find(rows)):
        first = grid.rows[0] if grid.rows else Row(0, [])
        fits = not grid.header.spaced or len(first.cells) == len(grid.columns)
        if fits and grid.is_tap(first):
            return grid
        rank = (fits and any(map(cells.is_number, first.cells[:MOST_COLUMNS])), len(grid.columns))
        if not best or (rank > best[0] and not best[0][0]):
            best = rank, grid
    if best:
        return best[1]
    problem = "no header row with a delay and a power column"
    raise ValueError(problem if lines else "the file is empty")


def _splittings(lines: list[Line]) -> Iterator[list[Row]]:
    """Yield the text split into cells, once for each kind of separator. Horizontal rules are removed."""
    marks = [_MARK.match(line) for _, line in lines]
    texts = [line[mark.end() if mark else 0 :] for (_, line), mark in zip(lines, marks, strict=True)]
    texts = [_uncommented(text) if text.lstrip()[:1].isdigit() else text for text in texts]

    def rows(parts: list[tuple[int, list[str]]], spaced: bool) -> list[Row]:
        made = (Row(lines[at][0], _trimmed(found), spaced, bool(marks[at])) for at, found in parts)
        return [row for row in made if not _RULE.fullmatch("|".join(row.cells))]

    for delimiter in DELIMITERS:
        reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
        try:
            yield rows([(reader.line_num - 1, found) for found in reader], False)
        except csv.Error:
            continue
    # A leading # either starts a comment or is the header of the tap numbers.
    with_hashes = [line if line.lstrip()[0] == "#" else text for (_, line), text in zip(lines, texts, strict=True)]
    for variant in (texts, with_hashes):
        stripped = [text.strip() for text in variant]
        yield rows([(at, re.split(r"\s{2,}|\t", text)) for at, text in enumerate(stripped)], True)
        for numbered in (False, True):
            yield rows([(at, _split_at_spaces(text, numbered)) for at, text in enumerate(stripped)], True)
    yield rows([(at, _label_and_figures(text)) for at, text in enumerate(texts)], True)


def _uncommented(text: str) -> str:
    """Remove a trailing comment. If more cells follow the comment mark, the mark is part of a cell."""
    comment = _TRAILING_COMMENT.search(text)
    return text[: comment.start()] if comment and not _MORE_CELLS.search(comment[0][1:]) else text


def _trimmed(found: list[str]) -> list[str]:
    """Drop the empty columns that a spreadsheet may add. A row with too much content stays long enough to fail."""
    return found[: MOST_ROWS + 4 if any(found[MOST_COLUMNS:]) else MOST_COLUMNS]


def _split_at_spaces(line: str, numbered: bool) -> list[str]:
    """`numbered` reads "Tap Delay (ns)" as two headers."""
    words = re.sub(r"(?i)(?<=[a-z])\s*+\+\s*+(?=[a-z])|(?<=\blos) (?=path)", "+", line).split()
    if not words or cells.is_number(words[0]) or len(line) > 300:
        return words
    return _SPACED_HEADER.findall(
        re.sub(r"(?i)^(tap|path)\s+(?=delay|excess|relative|normal)", r"\1# ", line) if numbered else line
    )


def _label_and_figures(line: str) -> list[str]:
    """Split a line such as "Delay (ns): 0, 40, 90"."""
    line = re.sub(r"(?<=[:=]) ?\[", " ", line.rstrip("]; ")) if re.search(r"[:=] ?\[", line) else line
    label, figures = re.match(r"(.*?)(?:[\s:=](?=[-+−–]?\.?\d)|$)(.*)", line.strip()).groups()  # type: ignore[union-attr]
    return [label.rstrip(":= \t"), *re.split(r"[,;]?\s+|;", figures.strip())]


def _may_be_unit(cell: str) -> bool:
    return is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]|-|", cells.tidy(cell)))


def _normal_grids(rows: list[Row]) -> Iterator[Grid]:
    for index, header in enumerate(rows[:_HEADER_WITHIN_ROWS]):
        titles, below = header.cells[: MOST_COLUMNS + 1], rows[index + 1 :]
        if any(map(cells.is_number, titles[:3])) or not {Column.headed(title).field for title in titles} >= REQUIRED:
            continue
        if below and all(map(_may_be_unit, below[0].cells)):
            units = below.pop(0).cells + [""] * len(titles)
            titles = [f"{title} {unit}" for title, unit in zip(titles, units, strict=False)]
        grid = Grid(header, [Column.headed(title) for title in titles], below)
        # Commented rows are ignored, unless the whole table is commented.
        plain = [row for row in below if not row.commented]
        is_all_comment = header.commented and not any(cells.is_number(cell) for row in plain for cell in row.cells[:2])
        yield replace(grid, rows=[row for row in below if row.commented] if is_all_comment else plain)


def _transposed_grids(rows: list[Row]) -> Iterator[Grid]:
    """Read a transposed table: one row per quantity, name first. The unit is in the first, second or last cell."""
    plain = [row for row in rows if not row.commented] or rows
    has_edge = not any(row.cells[0].strip() for row in plain)  # a bar before each row
    named: list[tuple[Row, str, list[str]]] = []
    for row in plain if len(plain) <= MOST_COLUMNS else ():
        title, *rest = row.cells[has_edge:] or [""]
        while rest and not rest[-1].strip():
            rest.pop()
        for end in (0, -1):
            if rest and is_unit(rest[end]):
                title = f"{title} {rest.pop(end)}"
        if re.search(r"[:=] ?\[?[-+−]?\d", title) and Column.headed(title).field in REQUIRED:
            return  # split at the wrong separator
        if not cells.is_caption(title):
            named.append((row, title, rest))
    count = max((len(rest) for _, _, rest in named if any(map(cells.is_number, rest))), default=0)
    lines: list[int] = []
    columns, figures, notes = [], [], []
    for row, title, rest in named:
        column = Column.headed(title)
        if not _is_quantity(column, rest, count, bool(lines)):
            if column.field not in ("tap", "model") and (lines or len(rest) >= count) and not _are_labels(rest):
                notes.append(f"row {row.number} is taken as a caption")
            continue
        if not column.header and any(map(cells.is_number, rest)):
            column = replace(column, problem="the row has no name")
        elif (
            row.spaced
            and column.field not in ("tap", "model")
            and len(rest) < count
            and (column.field, len(rest)) != ("k_factor", 1)
        ):
            problem = f"{len(rest)} values for {count} taps; fill every cell, or separate the cells by tabs"
            column = replace(column, problem=column.problem or problem)
        lines.append(row.number)
        columns.append(column)
        figures.append(rest)
    titles = [column.header for column in columns]
    if {column.field for column in columns} >= REQUIRED and not any(map(cells.is_number, titles)):
        taps = [Row(at, list(each)) for at, each in enumerate(zip_longest(*figures, fillvalue=""), 2)]
        yield Grid(Row(1, titles), columns, taps, lines, tuple(notes))


def _are_labels(row: list[str]) -> bool:
    return bool(row) and all(Column.headed(cell).field == "tap" for cell in row[:3])


def _is_quantity(column: Column, rest: list[str], count: int, is_below_data: bool) -> bool:
    """Whether a row of a transposed table says something about each tap. It must then be read or refused."""
    spectra = sum(map(cells.is_spectrum, (rest or column.header.split())[:MOST_COLUMNS]))
    if column.field in ("tap", "model") and spectra and len(rest) >= count:
        return True
    if column.field == "model":
        return len(rest) > 1 and not re.search(r"\d", "".join(rest))
    if column.field == "tap":  # without a name, it may continue the row above
        return not column.header and is_below_data and rest[:1] != ["1"] and any(map(cells.is_number, rest))
    if any(map(cells.is_number, rest)):
        return True
    if column.field == "fading" and rest and (spectra or "profile" not in column.header.lower()):
        return True
    if is_below_data and rest and (spectra or len(rest) >= count):
        return not _are_labels(rest) and not all(map(cells.is_blank, rest))
    return spectra >= min(max(count, 2), MOST_COLUMNS)
