"""Samples as text: an optional header, then I and Q on each line.

The file is read twice. The first pass counts the samples and finds their range, which gives the full scale.
"""

import io
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from emulator.base.errors import FadelineError
from emulator.base.schema import shown
from hw.files import labels, layouts
from hw.files.encoding import CF32, Encoding
from hw.files.headers import HEAD_BYTES, text_encoding
from hw.files.streams import Description, Reader, size_of

EXTENSIONS = (".txt", ".csv", ".tsv")
_PIECE, _MOST_HEADER_LINES, _FEWEST_STEPS = 2**17, 1000, 16
_ERROR = r"#(?:REF!|VALUE!|DIV/0!|NUM!|NAME\?|N/A|NV\b|WERT!)"
"""A spreadsheet's error value is a damaged number, and not a comment."""
_COMMENT = re.compile(rf"(?m)(?:(?!{_ERROR})#|^[ \t]*+(?:%|//)).*")
_IMAGINARY = re.compile(r"(?<=[\d.]) ?(?:\+ ?(?=-)|(?=[-+]))([-+]) ?([\d.]++(?:[eE][-+]?\d++)?)[ij]")
_IN_BRACKETS = re.compile(r"\([\d.]++\)")
"""A spreadsheet's way to write a negative number. It is refused."""
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_OTHER_SEPARATOR = re.compile(r'[\d.]"?[; \t][; \t"]*+[-+−]?[\d.]|,\d++","')
_SEPARATORS = str.maketrans(dict.fromkeys(";\"'()[]\xa0\x1a", " ") | {"−": "-"})
_UNIT = r"([kmg]?(?:hz|sps|sa?/s)|[muµμnp]s)(?![a-z])"
_SETTING = re.compile(
    rf"(?i)([a-z][\w ]{{0,30}}?)(?:[ _\[(]{{1,2}}{_UNIT}[\])]?)?[\s\"=:,;]{{1,9}}"
    rf"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?:[\s\",;\[(]{{0,9}}{_UNIT})?"
)
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = {"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_NOT_I_OR_Q = re.compile(
    r"(?i)(t|n|time|seconds?|index|freq|frequency|mag|magnitude|abs|phase|phi|arg|angle|deg|rad|delay|power|.*\bdbm?)"
    r"(?![a-z])"
)
_FREQUENCY = re.compile(r"(?i)freq|[kmg]?hz\b")
_TOUCHSTONE = re.compile(r"(?i)# *[kmg]?hz +[syz] ")
_DECIMAL_COMMA = re.compile(r"(?<![\w.+])(?<![eE]-)\d,0\d+")
"""In 0,034 the comma does not separate two integers."""


@dataclass(frozen=True)
class _Table:
    header: tuple[str, ...]
    columns: int
    comma: str
    """What a comma stands for: a decimal point or a space."""
    rows: int = 0
    lowest: float = 0
    highest: float = 0
    is_whole: bool = True
    has_axis: bool = False
    """Whether the first column always rises, as a time or an index does."""
    has_odd_start: bool = False
    """Whether the first row is whole numbers far above all others, as a count or a rate is."""


_tables: dict[tuple[int, ...], _Table] = {}
"""The first pass of the last file, because a repeated file is opened again while the samples stream."""


def read_text(name: str, file: IO[bytes], sample_format: str | None) -> Reader:
    facts = os.fstat(file.fileno())
    key = (facts.st_dev, facts.st_ino, size_of(name, file), facts.st_ctime_ns, hash(os.pread(file.fileno(), _PIECE, 0)))
    if not (table := _tables.get(key)):
        table = _surveyed(name, file, _layout(name, file))
        _tables.clear()
        _tables[key] = table
    notes: list[str] = []
    order, encoding = _order(name, table, notes), _encoding(table, sample_format, notes)
    description = Description(*labels.rate_and_carrier(name, _settings(table), notes), channels=len(order) // 2)
    stream = layouts.as_stream(rows[:, order].astype(encoding.part).tobytes() for rows in _rows(name, file, table))
    reader = Reader(name, stream, encoding, table.rows * len(order) * encoding.part.itemsize, description)
    reader.notes += [f"{name}: {note}" for note in notes]
    return reader


def _pieces(name: str, file: IO[bytes]) -> Iterator[str]:
    """Yield the text from its start, in pieces of whole lines."""
    read, encoding = layouts.reading_from(file, 0), text_encoding(os.pread(file.fileno(), HEAD_BYTES, 0))
    text = io.TextIOWrapper(layouts.as_stream(iter(lambda: read(_PIECE), b"")), encoding, "replace")
    while piece := text.read(_PIECE):
        if len(rest := text.readline(_PIECE)) == _PIECE:
            raise FadelineError(f"{name} is text with very long lines; put one sample, I and Q, on each line")
        yield piece + rest


def _cleaned(text: str, comma: str) -> str:
    """Leave only numbers and white space. A complex number, such as 1-2j, becomes two numbers."""
    if "#" in text or "%" in text or "/" in text:
        text = _COMMENT.sub("", text)
    text = _IN_BRACKETS.sub("?", text.replace('","', ";").replace(",", comma)).translate(_SEPARATORS)
    return _IMAGINARY.sub(r" \1\2", text) if "j" in text or "i" in text else text


def _numbers(line: str, comma: str) -> list[float] | None:
    try:
        return [float(cell.replace("_", "?")) for cell in _cleaned(line, comma).split()]
    except ValueError:
        return None


def _layout(name: str, file: IO[bytes]) -> _Table:
    lines = next(_pieces(name, file), "").split("\n", _MOST_HEADER_LINES)[:_MOST_HEADER_LINES]
    has_titles = False
    for index, line in enumerate(lines):
        if not index and line.strip() == ",0,1":  # pandas numbers the columns that have no names
            continue
        # After the titles of I and Q, a line with digits is a row even if it is damaged.
        if _numbers(line, " ") or (has_titles and re.search(r"[\d#]", _cleaned(line, " "))):
            # A comma is a decimal point if something else separates the columns.
            comma = "." if _OTHER_SEPARATOR.search(_COMMENT.sub("", line)) else " "
            _check_notation(name, _COMMENT.sub("", "\n".join(lines[index:])), comma)
            columns = 2 if has_titles and len(_numbers(line, comma) or ()) < 2 else len(_cleaned(line, comma).split())
            return _Table(tuple(lines[:index]), columns, comma)
        has_titles = has_titles or (len(cells := _cleaned(line, " ").split()) == 2 and labels.are_i_and_q(*cells))
    raise FadelineError(f"{name} is text, but holds no samples: each line must have two decimal numbers, I and Q")


def _check_notation(name: str, text: str, comma: str) -> None:
    cells = _cleaned(text, comma).split()
    if comma == " " and (found := _DECIMAL_COMMA.search(text)):
        raise FadelineError(f"{name}: {found[0]} has a decimal comma; put I and Q on each line, with ; between them")
    if all(re.fullmatch("[01]{8,}", cell) for cell in cells) and any("1" in cell for cell in cells):
        raise FadelineError(f"{name} holds binary digits; save I and Q as decimal numbers")
    # Among whole numbers such as 850, 1.250 is probably 1250.
    grouped = [cell for cell in cells if _GROUPED.fullmatch(cell)]
    others = [cell.lstrip("-") for cell in cells if not _GROUPED.fullmatch(cell)]
    if grouped and all(map(str.isdigit, others)) and any(len(cell) == 3 for cell in others):
        raise FadelineError(f"{name}: {grouped[0]} is ambiguous; save the numbers without thousands separators")


def _rows(name: str, file: IO[bytes], table: _Table) -> Iterator[np.ndarray]:
    done = skipped = len(table.header)
    for piece in _pieces(name, file):
        piece, skipped = piece.split("\n", skipped)[-1], 0
        if (text := _cleaned(piece, table.comma)).strip():
            try:
                rows = np.loadtxt(text.split("\n"), comments=None, ndmin=2)
            except ValueError:
                rows = np.empty((0, 0))
            if rows.shape[1] != table.columns or not np.isfinite(rows).all():
                raise _bad_line(name, piece, done + 1, table)
            yield rows
        done += piece.count("\n")


def _bad_line(name: str, piece: str, first: int, table: _Table) -> FadelineError:
    for number, line in enumerate(piece.split("\n"), first):
        numbers = _numbers(line, table.comma)
        if numbers is None or len(numbers) not in (0, table.columns) or not all(map(math.isfinite, numbers)):
            wanted = "one finite number" if table.columns == 1 else f"{table.columns} finite numbers"
            return FadelineError(f"{name}, line {number}: must be {wanted}; not {shown(line)}")
    return FadelineError(f"{name}: after line {first}, it has characters that are not part of a decimal number")


def _surveyed(name: str, file: IO[bytes], table: _Table) -> _Table:
    count, lowest, highest, is_whole, rises, last = 0, 0.0, 0.0, True, True, -math.inf
    first, later_peak = np.zeros(0), 0.0
    for rows in _rows(name, file, table):
        rises, last = rises and bool((np.diff(rows[:, 0], prepend=last) > 0).all()), rows[-1, 0]
        values = rows[:, table.columns % 2 :]
        first, later = (first, values) if count else (values[0], values[1:])
        later_peak = np.abs(later).max(initial=later_peak)
        lowest, highest = values.min(initial=lowest), values.max(initial=highest)
        count, is_whole = count + len(rows), is_whole and bool((values == np.rint(values)).all())
    is_odd = count >= _FEWEST_STEPS and not (first % 1).any() and first.max(initial=0) > 2 * later_peak > 0
    table = replace(table, has_axis=rises, has_odd_start=bool(is_odd))
    return replace(table, rows=count, lowest=lowest, highest=highest, is_whole=is_whole)


def _order(name: str, table: _Table, notes: list[str]) -> list[int]:
    """Return the columns of I and Q, for each channel in turn."""
    extra = table.columns % 2
    if table.columns == 1 or table.columns > 16 or (extra and not table.has_axis):
        raise FadelineError(
            f"{name} is text with {table.columns} column{'s' if table.columns > 1 else ''}; "
            "put one sample, I and Q, on each line"
        )
    order, header = list(range(extra, table.columns)), [line.strip() for line in table.header if line.strip(" \t,;")]
    if header and re.fullmatch(r"TEXTU? +REPEAT +(?!1$)\d+", header[0]):
        raise FadelineError(f"{name}: REPEAT in its first line is not supported; write out every sample")
    order = _by_titles(name, header, order)
    if table.has_odd_start:
        notes.append("its first row of numbers is far above all others, and may be a header; if so, remove it")
    if re.search(r"(?<![\w.])\d", _COMMENT.sub("", header[-1] if header else "")):
        notes.append(f"{shown(header[-1])} is taken as part of the header, and not as a sample")
    if extra:
        notes.append("its first column is taken as a time or an index, and is not read")
    elif table.has_axis and table.rows >= _FEWEST_STEPS:
        notes.append("its first column is read as I, but it always rises, as a time or an index does")
    return order


def _by_titles(name: str, header: list[str], order: list[int]) -> list[int]:
    """The titles are in the header's last line, or above a line of units."""
    for line in reversed(header[-2:]):
        title = line.lstrip("#%/ ")
        cells = (cell.strip("\"' ") for cell in re.split(r"[,;\t]" if re.search(r"[,;\t]", title) else " +", title))
        titles = [cell for cell in cells if cell]
        are_titles = len(titles) == order[-1] + 1 and not re.match(r"[-+.]?\d", titles[-1])
        if _TOUCHSTONE.match(line) or (are_titles and order[0] and _FREQUENCY.match(titles[0])):
            raise FadelineError(f"{name} holds a spectrum, by its line {shown(line)}; save the time record instead")
        if not are_titles:
            break
        paired = [at for i in order for q in order if labels.are_i_and_q(titles[i], titles[q]) for at in (i, q)]
        if sorted(paired) == order:
            return paired
        if any(_NOT_I_OR_Q.match(titles[index]) for index in order):
            raise FadelineError(f"{name}: its columns must be I and Q, not {shown(title)}")
        if any(len(cell) > 6 for cell in titles):  # these are not units
            break
    return order


def _encoding(table: _Table, sample_format: str | None, notes: list[str]) -> Encoding:
    """Whole numbers are a converter's integers. `sample_format` can give their type."""
    given = Encoding.named(sample_format) if sample_format else None
    peak, encoding = max(-table.lowest, table.highest), CF32
    if table.is_whole and peak > 1:
        for each in (given, Encoding.named("ci16"), Encoding.named("ci32").scaled(2**15 if peak == 2**15 else None)):
            limits = np.iinfo(each.part) if each and each.part.kind != "f" else None
            if each and limits and limits.min <= table.lowest and table.highest <= limits.max:
                encoding = each
                break
    notes.append(f"it is read as text: {table.rows} samples, with values of up to {peak:.6g}")
    if peak > 2 * encoding.steps:
        notes[-1] += ". Full scale is 1, unless --full-scale is given"
    if encoding.part.kind == "i" and table.lowest >= 0 and table.rows >= _FEWEST_STEPS:
        notes.append(
            "none of its numbers is negative; if zero is in the middle of their range, give --format cu8 or cu16"
        )
    if given and given.part != encoding.part:
        notes.append(f"--format {sample_format} does not fit its numbers, and is not used for it")
    return encoding


def _settings(table: _Table) -> Iterator[tuple[str, float]]:
    for line in table.header:
        for label, before, number, after in _SETTING.findall(line):
            if labels.is_known(label):
                unit = (after or before).casefold()
                yield label, float(number.replace(",", ".")) * _SECONDS.get(unit, _PREFIXES.get(unit[:1], 1))
