"""Model files: JSON, TOML, or a table."""

import json
import os
import re
from pathlib import Path
from typing import Any

from emulator.base.documents import parse_document, read_text
from emulator.base.schema import FORMAT_VERSION, without_version
from emulator.models.model import Model
from emulator.models.table import parse_table

_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".toml", ".tex", ".m")


def has_model_extension(text: str) -> bool:
    return text.lower().endswith(_SUFFIXES)


def names_a_file(text: str) -> bool:
    """And not a model: it has a model file's extension or a folder, or any extension and such a file exists."""
    return has_model_extension(text) or os.sep in text or ("." in text and os.path.isfile(text))


def is_table(path: Path) -> bool:
    return path.suffix.lower() not in (".json", ".toml")


def read_model(path: Path) -> Model:
    """The model is named after the file, extension included, so that it never passes for a built-in one."""
    text, origin, suffix = read_text(path), str(path), path.suffix.lower()
    name = re.sub(r"[^A-Za-z0-9._-]+", "_", path.name)[-64:].lstrip("._-") or "custom"
    if is_table(path):
        return Model.parse({"name": name} | parse_table(text, origin).fields, origin)
    document = parse_document(text, origin, is_json=suffix == ".json")
    return Model.parse(model_fields(document, origin) | {"name": name}, origin)


def model_fields(document: Any, origin: str) -> dict[str, Any]:
    """From a whole model, a bare list of taps, or a saved reply of the API, which has three fields more."""
    fields = without_version(document, origin) if isinstance(document, dict) else {"taps": document}
    return {name: value for name, value in fields.items() if name not in ("builtin", "family", "rms_delay_spread_ns")}


def render_model(model: Model) -> bytes:
    document = {"format_version": FORMAT_VERSION} | model.model_dump(mode="json")
    return json.dumps(document, indent=2).encode() + b"\n"
