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
    """Accept a whole model, a list of taps, or a saved REST reply, whose three extra fields are removed."""
    fields = without_version(document, origin) if isinstance(document, dict) else {"taps": document}
    return {name: value for name, value in fields.items() if name not in ("builtin", "family", "rms_delay_spread_ns")}


def render_model(model: Model) -> bytes:
    document = {"format_version": FORMAT_VERSION} | model.model_dump(mode="json")
    return json.dumps(document, indent=2).encode() + b"\n"
