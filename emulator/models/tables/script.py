"""Reads a profile from MATLAB or Python source: one vector of delays and one of gains.

pathDelays = [0 40 90]*1e-9;
avgPathGains = [0 -1 -2.5];
"""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import chain, islice, zip_longest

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
_SCALAR = re.compile(rf"{_NAMED}(?P<items>{_NUMBER})(?= *+(?:[;,)\n]|$))")
_ASSIGNMENT = re.compile(_NAMED)
_CHANGE = re.compile(r"(?<!\w)(?P<name>[A-Za-z]\w{0,60}+)(?:[(\[][^\n=]{0,40}?[)\]])? *+[-+*/]?=(?!=)")
_CHANNEL_CALL = re.compile(r"(?i)(?<!\w)(?=\w{0,60}(?:chan|fading))(\w++) *+\(([^;\n]*+)")
_RICEAN = re.compile(r"(?i)(?<![a-z])(?:k?rice|k?rician|k_?fac|k_?db|k_?lin)")
_SCALED = re.compile(r"(?i)\d ?[nuµmp]?s\b|\b(?:samples?|chips?|symbols?)\b|\b[nuµmp]?s ?[/*]")
_COMMENT = re.compile(r"[%#].*")
_LONGEST_DELAY_S = 1e-4
_MOST_NAMES = 1000


def script_grid(text: str) -> Grid | None:
    """None if the text assigns no vectors."""
    parts = re.split(r"(?m)^ *+%[{}] *+$", text.replace("\t", " "))  # every second one is a block comment
    text = "".join("\n" * part.count("\n") if index % 2 else part for index, part in enumerate(parts))
    comments = {number: found[0] for number, line in enumerate(text.split("\n"), 1) if (found := _COMMENT.search(line))}
    # A continued line is joined to the next one. The lengths stay, so that `lined` gives the line of a position.
    lined = _COMMENT.sub("", text)
    code = re.sub(r"\.\.\..*\n?", lambda found: " " * len(found[0]), lined)
    scalars = (found for found in islice(_SCALAR.finditer(code), _MOST_NAMES) if _is_k_factor(found["name"]))
    vectors = sorted(islice(chain(_VECTOR.finditer(code), scalars), MOST_COLUMNS + 1), key=re.Match.start)
    if not any(_column(vector["name"]).field in REQUIRED for vector in vectors):
        return None
    lines = [lined.count("\n", 0, vector.start()) + 1 for vector in vectors]
    columns, figures, notes = list[Column](), list[list[str]](), list[str]()
    for line, vector in zip(lines, vectors, strict=True):
        comment = comments.get(lined.count("\n", 0, vector.start() + len(vector[0].rstrip())) + 1, "")
        if _is_k_factor(vector["name"]) and (lines.count(line) > 1 or "=" not in vector[0]):
            comment = ""  # it may be about another argument, and MATLAB's KFactor is always linear
        try:
            column, values = _read(defaultdict(str, vector.groupdict("")), comment)
        except ValueError as error:
            raise ValueError(f"line {line} ({shown(vector['name'])}): {error}") from None
        columns.append(column)
        figures.append([repr(value) if "e" in repr(value) else f"{value!r}e0" for value in values])
    count = max(map(len, figures))
    for line, column, cells in zip(lines, columns, figures, strict=True):
        if len(cells) < count and (column.field, len(cells)) == ("k_factor", 1):
            notes.append(f"{shown(column.header)} is taken as the first tap's {column.reading}")
        elif len(cells) < count:
            raise ValueError(f"line {line} ({shown(column.header)}): it has {len(cells)} values for {count} taps")

    if unread := _unread_names(code, columns):
        notes.append(f"only the vectors are read, and not {', '.join(unread[:8])}{', …' if unread[8:] else ''}")
    if (missing := REQUIRED - {column.field for column in columns}) and all(column.field for column in columns):
        raise ValueError(f"there is no vector of {'delays' if 'delay_ns' in missing else 'gains'}")
    rows = [Row(index, list(cells)) for index, cells in enumerate(zip_longest(*figures, fillvalue=""), 1)]
    return Grid(Row(1, [column.header for column in columns]), columns, rows, lines, tuple(notes), is_script=True)


def _is_k_factor(name: str) -> bool:
    return (column := _column(name)).field == "k_factor" and not column.problem


def _unread_names(code: str, columns: list[Column]) -> list[str]:
    """The names of the other assignments, arguments and channel calls. Raises ValueError if one may change the taps."""
    names = [column.header for column in columns]
    k_names = [column.header for column in columns if column.field == "k_factor"]
    changes = Counter(found["name"] for found in _CHANGE.finditer(code))
    assigned = (found for found in _ASSIGNMENT.finditer(code) if not code.startswith(found["name"], found.end()))
    uses = Counter(found["name"] for found in assigned)
    for name in names:
        is_edited = re.search(rf"\b{name}\.(append|extend|insert|pop|remove)\(", code)
        if is_edited or max(changes[name], uses[name]) > names.count(name):
            raise ValueError(f"{shown(name)} is changed later, but the script is not executed; assign it only once")
    others = sorted(uses.keys() - set(names))
    for name in others[:_MOST_NAMES]:
        column = Column.headed(name)
        is_known = column.field in (*REQUIRED, "k_factor", "fading") and not column.problem
        if is_known or (not k_names and (_RICEAN.search(name) or re.fullmatch(r"K(\d|_\w+)", name))):
            raise ValueError(f"{shown(name)} is not a plain vector of numbers, and the script is not executed")
    calls = _CHANNEL_CALL.findall(_VECTOR.sub("", code))[:_MOST_NAMES]
    for name, text in calls:
        arguments = [argument.strip(" )") for argument in text.split(",")]
        # ricianchan(ts, fd, K, delays, gains) takes K by position. comm.RicianChannel has a default K above 0.
        has_k = bool(k_names) and (name.lower() != "ricianchan" or any(each in k_names for each in arguments[2:3]))
        changed = (each for each in arguments if each not in names and set(re.findall(r"\w+", each)) & set(names))
        has_own_taps = name.lower() in ("rayleighchan", "ricianchan") and (any(changed) or "[" in text)
        if has_own_taps or (_RICEAN.search(name) and not has_k):
            raise ValueError(f"the call of {shown(name)} sets the K factor or the taps, but the script is not executed")
        if k_names and name.lower() == "rayleighchan" and len(calls) == 1:
            raise ValueError(f"{shown(name)} has no K factor; remove that call, or {shown(k_names[0])}")
    return others or sorted({name for name, _ in calls})


def _read(vector: dict[str, str], comment: str) -> tuple[Column, list[float]]:
    qualifiers = sorted(QUALIFIERS.intersection(words_in(comment)))
    column = _column(vector["name"], *qualifiers)
    items = re.split(r"[\s,;]+", vector["items"].replace("−", "-").strip(" \t\n,;"))
    not_numbers = (item or "[]" for item in items if not re.fullmatch(_NUMBER, item))
    if unknown := vector["rest"].strip() or next(not_numbers, ""):
        raise ValueError(f"{shown(unknown)} cannot be evaluated; write plain numbers")
    if 1 < len(re.findall(r"[^;\s][^;]*+", vector["items"])) < len(items):
        raise ValueError("it is a matrix; keep one row")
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
    elif column.field == "k_factor" and re.search(r"(?i)\d ?db", comment):
        raise ValueError("its comment gives a value in dB, so its unit is ambiguous; call it K_dB or K_linear")
    elif (
        words == {"k"}
        and len(values) == 1
        and comment
        and not unit
        and not re.search(r"(?i)ric[ei]|factor|\blos\b", comment)
    ):
        raise ValueError("by its comment, it may not be a K factor; call it KFactor, or remove it")
    elif column.field == "power_db" and not unit:
        is_matlabs = bool(words & {"avg", "average"}) and {"path", "gains"} <= words
        unit = "db" if is_matlabs or (max(values) <= 0 and not column.is_amplitude) else ""
    return _column(vector["name"], *qualifiers, unit), values


def _column(name: str, *words: str) -> Column:
    usual = {"p": "power", "pdb": "power db", "p_db": "power db"}.get(name.lower(), name)
    return replace(Column.headed(" ".join((usual, *words))), header=name)
