"""Reads SigMF metadata and repairs common faults. A fault is an error only in a field needed to read the samples."""

import json
import math
import re
from collections.abc import Callable
from functools import cache
from typing import IO, Any

from jsonschema import Draft202012Validator
from sigmf.schema import get_schema

from emulator.base.documents import decode
from emulator.base.errors import FadelineError
from emulator.base.schema import shown
from hw.files.encoding import Encoding

MAX_META_BYTES = 64 * 2**20
START = "core:sample_start"
_NEEDED = {
    "core:sample_rate": "a number of samples per second",
    "core:num_channels": "a whole number",
    "core:dataset": "the name of a file in the same folder",
    "core:header_bytes": "a whole number",
    "core:trailing_bytes": "a whole number",
}
_NUMERIC = ("integer", "number")
_MOST_NAMED = 6

Fields = dict[str, Any]


def read_metadata(name: str, file: IO[bytes]) -> tuple[Fields, list[str]]:
    """Return valid metadata, and a note on the fields that were left out."""
    document = _lowered(_parse(name, file))
    document = _lowered(document.get("_metadata", document))  # some programs dump the sigmf package's own object
    if not (info := _lowered(document.get("global"))):
        raise FadelineError(f'{name}: not valid SigMF: it has no "global" object')
    if not isinstance(datatype := info.get("core:datatype"), str):
        raise FadelineError(f"{name}: not valid SigMF: core:datatype must name the samples' type, such as cf32_le")
    left_out = dict.fromkeys(document.keys() - {"global", "captures", "annotations"})
    captures, annotations = (_items(document, section, left_out) for section in ("captures", "annotations"))
    if len(captures) == 1:
        captures[0].setdefault(START, 0)
    for capture in captures[:1]:  # programs often put the rate into a capture, and the carrier into `global`
        if "core:sample_rate" in capture:
            info.setdefault("core:sample_rate", capture.pop("core:sample_rate"))
    if "core:frequency" in info:
        captures = captures or [{START: 0}]
        captures[0].setdefault("core:frequency", info.pop("core:frequency"))
    if info.get("core:sample_rate") == 0:
        del info["core:sample_rate"]
    info |= {"core:datatype": Encoding.named(datatype, name).name, "core:extensions": _extensions(info)}
    info.pop("core:version", None)

    meta: Fields = {"global": _valid(name, "global", info, left_out)}
    for section, items in (("captures", captures), ("annotations", annotations)):
        valid = [_valid(name, section, item, left_out) for item in items]
        if any(START not in item and item.get("core:header_bytes") for item in valid):
            raise FadelineError(f"{name}: not valid SigMF: a capture with core:header_bytes needs its {START}")
        meta[section] = sorted((item for item in valid if START in item), key=lambda item: item[START])
        left_out |= {f"{section} without a {START}": None} if len(meta[section]) < len(items) else {}
    named = [shown(what) for what in left_out]
    named = [*named[:_MOST_NAMED], "…"] if len(named) > _MOST_NAMED else named
    return meta, [f"{name}: left out as not valid SigMF: {', '.join(named)}"] if named else []


def _parse(name: str, file: IO[bytes]) -> Any:
    data = file.read(MAX_META_BYTES + 1)
    if len(data) > MAX_META_BYTES:
        raise FadelineError(f"{name}: the metadata is larger than the limit of {MAX_META_BYTES >> 20} MiB")
    try:
        return json.loads(decode(data, name), strict=False)
    except json.JSONDecodeError as error:
        where = f"its JSON breaks at line {error.lineno}, column {error.colno}"
    except (ValueError, RecursionError):
        where = "its JSON is nested too deeply, or has too long a number"
    raise FadelineError(f"{name}: not valid SigMF: {where}")


def _lowered(fields: Any) -> Fields:
    """Convert SigMF's own keys to lower case, and drop `core:` fields that are null."""
    if not isinstance(fields, dict):
        return {}
    return {
        (own if ":" not in (own := key.strip().lower()) or own.startswith("core:") else key): value
        for key, value in fields.items()
        if value is not None or not key.lower().startswith("core:")
    }


def _items(document: Fields, section: str, left_out: dict[str, None]) -> list[Fields]:
    items = document.get(section) or []
    items = items if isinstance(items, list) else [items]
    left_out |= {} if all(isinstance(item, dict) for item in items) else {section: None}
    return [fields for item in items if (fields := _lowered(item))]


def _extensions(info: Fields) -> list[Fields]:
    """Before SigMF 1.0, the extensions were an object that mapped each name to its version or to "optional"."""
    given = info.get("core:extensions")
    if isinstance(given, dict):
        given = [given] if "name" in given else [{"name": key, "version": value} for key, value in given.items()]
    given = given if isinstance(given, list) else []
    items = [{"name": item} if isinstance(item, str) else _lowered(item) for item in given]
    return [
        {
            "name": item["name"],
            "version": version if re.match(r"v?\d", version := str(item.get("version"))) else "0.0.0",
            "optional": item.get("optional") is not False,
        }
        for item in items
        if isinstance(item.get("name"), str)
    ]


def _valid(name: str, section: str, fields: Fields, left_out: dict[str, None]) -> Fields:
    valid = {}
    for key, given in fields.items():
        kind, is_valid = _rules(section).get(key, ("", lambda _: True))
        value = _number(given) if kind in _NUMERIC else given
        if key == "core:geolocation" and isinstance(value, dict) and str(value.get("type")).lower() == "point":
            value = value | {"type": "Point"}
        if _is_finite(value) and is_valid(value):
            valid[key] = value
        elif key in _NEEDED:
            raise FadelineError(f"{name}: not valid SigMF: {key} must be {_NEEDED[key]}, not {shown(given)}")
        else:
            left_out[key] = None
    return valid


@cache
def _rules(section: str) -> dict[str, tuple[str, Callable[[Any], bool]]]:
    """Return each field's type and its validator, from the schema of the specification."""
    schema = get_schema()["properties"][section]
    fields = schema.get("items", schema)["properties"]
    return {key: (rule.get("type"), Draft202012Validator(rule).is_valid) for key, rule in fields.items()}


def _number(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d{1,20}(\.\d{0,20})?([eE][-+]?\d{1,2})?\s*", value):
        value = int(value) if value.strip().isdigit() else float(value)
    return int(value) if isinstance(value, float) and math.isfinite(value) and value.is_integer() else value


def _is_finite(value: Any) -> bool:
    """Python's json module accepts NaN, but it is not valid JSON."""
    try:
        return isinstance(value, int | str) or bool(json.dumps(value, allow_nan=False))
    except (ValueError, RecursionError):
        return False
