"""Reads the small text files that users write, as plain text, JSON or TOML."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.inputs import note_input
from emulator.base.schema import shown

MAX_DOCUMENT_BYTES = 256 * 1024

_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){48}""")
"""Matches a very long dotted key. tomllib's run time grows with the square of the number of parts in a key."""
_JSON = re.compile(r"\s*+\[?\s*+{")
"""An object, or a list of objects. No TOML document begins like this."""
_TOML = re.compile(r"""^[ \t]*+(\[\[?[ \t]*+["']?[a-z_]|[\w"'.-]++[ \t]*+=)""", re.MULTILINE | re.IGNORECASE)
"""A line with a table's header, or with a key."""
_TOML_MODEL = re.compile(
    r"""^[ \t]*+(\[\[[ \t]*+["']?[a-z_]|\[[ \t]*+taps?[ \t]*+][ \t]*+(#|$)|["']?taps["']?[ \t]*+=)""",
    re.MULTILINE | re.IGNORECASE,
)
"""Stricter, because a script of delays has keys too, and a table may have its units in brackets."""
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}


def read_text(path: Path) -> str:
    note_input(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise FadelineError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InvalidValueError(f"{path}: larger than the limit of {MAX_DOCUMENT_BYTES // 1024} KiB")
    return decode(data, str(path))


def decode(data: bytes, origin: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. The fallback is Windows-1252."""
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and keys are ASCII, so a wrong guess can only damage a title or make a unit unknown.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InvalidValueError(f"{origin}: not a text file; save a spreadsheet as CSV")
    text = re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    # Text that is pasted from a web page may hold no-break spaces and a Markdown fence.
    return re.sub(r"(?m)^```\w*$", "", text.replace("\xa0", " "))


def read_document(path: Path) -> Any:
    return parse_document(read_text(path), str(path), is_json=path.suffix.lower() == ".json")


def is_model_document(text: str) -> bool:
    """Whether a model's text is JSON or TOML, and not a table or a script."""
    return bool(_JSON.match(text) or _TOML_MODEL.search(text))


def parse_document(text: str, origin: str, *, is_json: bool) -> Any:
    """JSON or TOML, with keys in lower case. `is_json` decides only if the text looks like neither."""
    is_json = bool(_JSON.match(text)) or (is_json and not _TOML.search(text))
    if is_json and not text.strip():
        raise InvalidValueError(f"{origin} is empty, which is not valid JSON")
    if not is_json and _DEEP_KEY.search(text):
        raise InvalidValueError(f"{origin}: nested too deeply")
    try:
        return _folded(json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text))
    except RecursionError:
        raise InvalidValueError(f"{origin}: nested too deeply") from None
    except ValueError as error:
        raise InvalidValueError(f"{origin}: not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def _unique(pairs: Any) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if (name := key.strip().lower()) in fields:
            raise ValueError(f"{shown(key)} is given twice")
        fields[name] = value
    return fields


def _folded(value: Any) -> Any:
    if isinstance(value, dict):
        return _unique((key, _folded(item)) for key, item in value.items())
    if isinstance(value, int) and value.bit_length() > 1024:  # TOML's hexadecimal numbers have no limit
        raise ValueError("a number is too long")
    return [_folded(item) for item in value] if isinstance(value, list) else value
