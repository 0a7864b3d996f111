"""What one cell of a tap table means, as papers and spreadsheets write it."""

import re
import unicodedata

from emulator.base.schema import shown

_DASHES = dict.fromkeys(map(ord, "−‐‑‒–—―"), "-")
_BLANK = {"", "-", "--", "n/a", "na", "none"}
_NUMBER = re.compile(r"([+-]?) ?((?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?) ?([a-z°]*)")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_NAMED_SPECTRA = {
    **{"bell": "bell", "bellshaped": "bell", "halfbathtub": "half_bathtub", "halfbt": "half_bathtub"},
    **{f"{word}{n}": f"gauss{n}" for word in ("gaus", "gauss", "gaussian") for n in "12"},
}
_CAPTION = re.compile(r"(?:table|tab\.|notes?|source|fig\.?|figure)(?![a-z])|\*(?![-\d.])")


def tidy(cell: str) -> str:
    """Lower case, with plain spaces, minus signs and micro signs."""
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).lower().replace("μ", "u")
    return " ".join(re.sub("[\u200b-\u200f\ufeff]", "", text).split()).lstrip("'")


def is_blank(cell: str) -> bool:
    return tidy(cell) in _BLANK


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def is_dash(cell: str) -> bool:
    """Whether the cell is marked as absent, for example by `-` or `n/a`. An empty cell is not."""
    return bool(cell.strip()) and is_blank(cell)


def is_minus_infinity(cell: str) -> bool:
    return tidy(cell).replace(" ", "") in ("-inf", "-∞", "-infinity")


def is_caption(text: str) -> bool:
    return bool(_CAPTION.match(tidy(text[:40])))


def is_prose(cell: str) -> bool:
    """Whether the cell begins with a word, and therefore is not a mistyped number."""
    start = tidy(cell[:40])
    return bool(re.match(r"[(\"]?[^\W\d_]{2}", start)) and not re.match(r"nan|inf|null|none|err", start)


def number(cell: str, decimal_mark: str | None) -> tuple[float, str]:
    """The value, and the unit after it if there is one. Raises ValueError with what is wrong."""
    if re.search("[⁰¹²³⁴-⁹₀-₉¼-¾]", cell) or not (match := _NUMBER.fullmatch(tidy(cell))):  # a footnote mark
        raise ValueError(f"{shown(cell.strip())} is not a number" if cell.strip() else "the cell is empty")
    return float(match[1] + _plain(match[2].strip(), decimal_mark, cell)), match[3]


def decimal_mark_of(cells: list[str]) -> str | None:
    """Return the decimal mark of the table's unambiguous numbers, or None if they disagree."""
    digits = [match[2].strip() for cell in cells if (match := _NUMBER.fullmatch(tidy(cell)))]
    marks = {found[-1] for text in digits if not _GROUPED.fullmatch(text) and (found := re.findall("[.,]", text))}
    return marks.pop() if len(marks) == 1 else None


def may_be_thousands(column: list[str], decimal_mark: str | None) -> set[str]:
    """The cells such as 7.600 that do not look like fractions in their column, whatever the other columns use."""
    digits = {cell: match[2].strip() for cell in column if (match := _NUMBER.fullmatch(tidy(cell)))}
    wholes = {cell: float(re.sub("[ ']", "", text)) for cell, text in digits.items() if not re.search("[.,e]", text)}
    has_no_fraction = all(cell in wholes or _GROUPED.fullmatch(text) for cell, text in digits.items())
    found, largest = set(), 0.0
    for cell, text in digits.items():
        largest = max(largest, wholes.get(cell, 0))
        if wholes and (grouped := _GROUPED.fullmatch(text)) and grouped[1] == decimal_mark:
            is_out_of_order = float(text.replace(",", ".")) < largest
            if sum((has_no_fraction, is_out_of_order, text.endswith("0"))) >= 2:
                found.add(cell)
    return found


def _plain(digits: str, decimal_mark: str | None, cell: str) -> str:
    """Remove thousands separators, and use a decimal point."""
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


def is_spectrum(cell: str) -> bool:
    try:
        return bool(spectrum(cell)) and not is_blank(cell)
    except ValueError:
        return False


def spectrum(cell: str) -> tuple[str, bool, bool]:
    """Return a tap's `fading`, whether the cell names a LOS component, and whether it names nothing else."""
    words = set(re.findall(r"[a-z]+", "" if is_blank(cell) else tidy(cell))) - {"and", "plus", "with"}
    if named := _NAMED_SPECTRA.get(re.sub(r"[\s_-]", "", tidy(cell[:40]))):
        return named, False, False
    los = words & {"spike", "rice", "ricean", "rician", "los", "specular", "direct"}
    is_los_only = bool(los) and words <= {"los", "specular", "direct", "path"}
    for fading, names in (
        ("classical", {"class", "classic", "classical", "jakes", "clarke", "rayleigh", "nlos"}),
        ("flat", {"flat", "uniform", "rayleigh"}),
        ("static", {"static", "constant", "const", "fixed", "pure", "doppler"}),
    ):
        if not re.search(r"\d", cell) and (is_los_only or words - los <= names) and (words or is_blank(cell)):
            return fading, bool(los), is_los_only
    raise ValueError(
        f"must be classical (or Class, or Class + spike), flat or static, or bell, gauss1, gauss2 or half bathtub; "
        f"not {shown(cell.strip())}"
    )
