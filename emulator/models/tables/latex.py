"""Converts a LaTeX table to plain text, line by line. Unknown macros stay in the text, and are rejected later."""

import re

_SYMBOLS = {
    **dict.fromkeys(("mu", "micro", "upmu", "textmu"), "µ"),
    **{"tau": "τ", "infty": "∞", "circ": "°", "degree": "°", "textminus": "-"},
    **{"nano": "n", "milli": "m", "kilo": "k", "second": "s", "decibel": "dB", "dB": "dB", "hertz": "Hz"},
}
_LAYOUT = re.compile(
    r"\\(?:begin|end)\{[^{}]*+\}(?:\[[^]]{0,20}+\]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+"
    r"|\\(?:caption|label)\b.*+|\\(?:cline|cmidrule|rowcolor)(?:\([^)]*+\))?\{[^}]*+\}"
    r"|\\(?:hline|toprule|midrule|bottomrule|centering|small|footnotesize|bf|bfseries|rm)\b"
)
_STYLE = re.compile(
    r"\\(?:text(?:bf|it|rm|sc)?|math(?:rm|bf|it)|emph|si|SI|num|qty|unit|mbox|thead|multirow\{\d++\}\{\*\})(?=\{)"
)
_SPAN = re.compile(r"\\multicolumn\{(\d{1,2})\}\{[^}]*+\}")


def is_latex(text: str) -> bool:
    return "&" in text and "\\\\" in text


def plain_lines(line: str) -> list[str]:
    """The rows on one line, with tabs between their cells."""
    if line.lstrip().startswith("%"):
        return []
    line = re.sub(r"(?<!\\)%.*", "", line).replace("\t", " ")
    return [_row(row) for row in re.split(r"\\\\(?:\[\w{1,8}\])?", _LAYOUT.sub("", line))]


def _row(row: str) -> str:
    cells = []
    for cell in re.split(r"(?<!\\)&", row):
        span = _SPAN.search(cell)
        cell = _STYLE.sub("", _SPAN.sub("", cell))
        cell = re.sub(r"\\([a-zA-Z]++) ?", lambda macro: _SYMBOLS.get(macro[1], macro[0]), cell)
        cell = re.sub(r"\\(?:times|cdot) ?10\^\{?(-?\d++)\}?", r"e\1", cell)
        cell = re.sub(r"[${}]|\^(?=\{?°)|\\(?=[#_%])", "", re.sub(r"\\[,;! ]|~", " ", cell))
        plain = re.sub(r"-{2,}", "-", " ".join(cell.split()))
        cells.append(plain.replace(" e", "e") if plain[:1].isdigit() else plain)
        cells += [""] * (int(span[1]) - 1 if span else 0)
    return "\t".join(cells)
