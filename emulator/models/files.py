"""Model files: JSON, TOML, or a table."""

import json
import os
import re
from pathlib import Path
from typing import Any

from emulator.base.documents import parse_document, read_text
from emulator.base.errors import InvalidValueError
from emulator.base.schema import FORMAT_VERSION, without_version
from emulator.models.model import Model
from emulator.models.table import parse_table

_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".toml", ".tex", ".m")


def has_model_extension(text: str) -> bool:
    return text.lower().endswith(_SUFFIXES)


def names_a_file(text: str) -> bool:
    """Whether `text` is a path: it has a model file's extension, or a folder, or any extension and the file exists."""
    return has_model_extension(text) or os.sep in text or ("." in text and os.path.isfile(text))


def is_table(path: Path) -> bool:
    return path.suffix.lower() not in (".json", ".toml")


def read_model(path: Path) -> Model:
    """The model gets the file's name with its extension, so that it cannot be confused with a built-in model."""
    text, origin, suffix = read_text(path), str(path), path.suffix.lower()
    name = re.sub(r"[^A-Za-z0-9._-]+", "_", path.name)[-64:].lstrip("._-") or "custom"
    if is_table(path):
        return Model.parse({"name": name} | parse_table(text, origin).fields, origin)
    document = parse_document(text, origin, is_json=suffix == ".json")
    return Model.parse(model_fields(document, origin) | {"name": name}, origin)


def model_fields(document: Any, origin: str) -> dict[str, Any]:
    """Accept a whole model, a list of taps, lists of delays and powers, or a saved REST reply."""
    fields = without_version(document, origin) if isinstance(document, dict) else {"taps": document}
    if "taps" not in fields and any(isinstance(each, list) and dict not in map(type, each) for each in fields.values()):
        fields = _from_lists(fields, origin)
    return {name: value for name, value in fields.items() if name not in ("builtin", "family", "rms_delay_spread_ns")}


def _from_lists(fields: dict[str, Any], origin: str) -> dict[str, Any]:
    """Read one list for each quantity as the columns of a table. Sionna's TDL files have this layout."""
    columns = {name: value for name, value in fields.items() if isinstance(value, list)}
    others = {name: value for name, value in fields.items() if name not in columns}
    count, *other_counts = {len(values) for values in columns.values()}
    if other_counts:
        raise InvalidValueError(f"{origin}: the lists differ in length; give one value for each tap in each list")
    if "scale_delays" in others and columns.keys() >= {"delays", "powers"}:
        is_normalised, has_los = others.pop("scale_delays"), others.pop("los", False)
        if is_normalised not in (0, 1) or has_los not in (0, 1):
            raise InvalidValueError(f"{origin}: scale_delays and los must be true or false")
        if others.pop("num_clusters", count) not in (count, count - has_los):
            raise InvalidValueError(f"{origin}: num_clusters must be the number of delays, which is {count}")
        columns["Normalised delay" if is_normalised else "Delay (ns)"] = columns.pop("delays")
        columns["Power (dB)"] = columns.pop("powers")
        if has_los:  # the first entry is the LOS component of the second
            columns["Fading"] = ["LOS", *["Rayleigh"] * (count - 1)][:count]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    # With an exponent, 1.234 cannot be taken for 1234.
    texts = [
        [f"{cell:.17e}" if isinstance(cell, float) else " ".join(str(cell).split()) for cell in row] for row in rows
    ]
    table = parse_table("\n".join("\t".join(row) for row in texts), origin).fields
    notes = "; ".join(str(text) for text in (table["description"], others.get("description")) if text)
    return table | others | {"description": notes}


def render_model(model: Model) -> bytes:
    document = {"format_version": FORMAT_VERSION} | model.model_dump(mode="json")
    return json.dumps(document, indent=2).encode() + b"\n"
