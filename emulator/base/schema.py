"""The base of all validated values: immutability, ranges, and errors that name the field and what is allowed.

gain_db: Annotated[float, Range(-100, 40, "dB")]
"""

import difflib
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, StrictBool, ValidationError, model_validator
from pydantic_core import CoreSchema, core_schema

from emulator.base.errors import InvalidValueError

FORMAT_VERSION = 1
"""The format version of model, configuration and scenario files. Recordings have their own version."""

_MOST_PROBLEMS = 5
Mark = TypeVar("Mark")


def shown(value: Any) -> str:
    """Format a user's value for a message: quoted, escaped and shortened."""
    brief = reprlib.Repr()
    brief.maxstring = 70
    return brief.repr(value)


@dataclass(frozen=True)
class Range:
    """A finite number from `low` to `high`. Text and booleans are not numbers."""

    low: float
    high: float
    unit: str = ""
    whole: bool = False
    nullable: bool = False

    def check(self, value: Any) -> float | None:
        if value is None and self.nullable:
            return None
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if is_number and self.low <= value <= self.high and (not self.whole or value == int(value)):
            return int(value) if self.whole else float(value)
        kind = "a whole number" if self.whole else "a number"
        allowed = f"{kind} from {self.low:.16g} to {self.high:.16g} {self.unit}".rstrip()
        given = "empty, off or null" if value is None else shown(value)
        raise ValueError(f"must be {allowed}{', or null' if self.nullable else ''}, not {given}")

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.check)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, Any]:
        number = {"type": "integer" if self.whole else "number", "minimum": self.low, "maximum": self.high}
        return {"anyOf": [number, {"type": "null"}]} if self.nullable else number


@dataclass(frozen=True)
class Option:
    """Makes a field a flag of the command line. A switch has no `metavar`."""

    flag: str
    metavar: str
    help: str


Flag = Annotated[StrictBool, BeforeValidator(lambda value: bool(value) if isinstance(value, np.bool_) else value)]
"""A Python or numpy boolean. Numbers and text are rejected."""


class Schema(BaseModel):
    """An immutable value that refuses unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    known, hint = ", ".join(cls.model_fields), cls._hint(key, data[key])
                    raise ValueError(f"unknown field {shown(key)}; the fields are {known}{hint}")
        elif not isinstance(data, cls):
            raise ValueError(f"must be an object with the fields {', '.join(cls.model_fields)}, not {shown(data)}")
        return data

    @classmethod
    def _hint(cls, key: Any, value: Any) -> str:
        if not (close := difflib.get_close_matches(str(key)[:64], cls.model_fields, 1, 0.8)):
            return ""
        first = value[0] if isinstance(value, list) and value else value
        is_tables = isinstance(first, Mapping) and get_origin(cls.model_fields[close[0]].annotation) is tuple
        return f"; did you mean {close[0]!r}{f' (in TOML, [[{close[0]}]])' if is_tables else ''}?"

    @classmethod
    def parse(cls, data: Any, origin: str = "") -> Self:
        """Validate `data`, or raise an InvalidValueError whose message starts with `origin`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InvalidValueError((f"{origin}: " if origin else "") + explain(error.errors())) from None

    @classmethod
    def marked(cls, kind: type[Mark]) -> dict[str, Mark]:
        """Map each field that has an annotation of type `kind` to that annotation."""
        marks = ((name, mark) for name, field in cls.model_fields.items() for mark in field.metadata)
        return {name: mark for name, mark in marks if isinstance(mark, kind)}

    def given(self) -> dict[str, Any]:
        """The fields that were set, without the defaults."""
        return self.model_dump(exclude_unset=True)


def explain(problems: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's errors as one line: `taps[2].power_db: must be …`."""
    lines = []
    for problem in list(problems)[:_MOST_PROBLEMS]:
        where = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
        what = problem["msg"].removeprefix("Value error, ")
        lines.append(f"{where}: {what}" if where else what)
    return "; ".join(lines)


def check_list(items: Any, most: int, noun: str) -> Any:
    """Reject a list of the wrong length before its items are validated."""
    if not isinstance(items, list | tuple):
        hint = f"; in TOML, write [[{noun}]], with double brackets" if isinstance(items, Mapping) else ""
        raise ValueError(f"must be a list of 1 to {most} {noun}, not {shown(items)}{hint}")
    if not 1 <= len(items) <= most:
        raise ValueError(f"must hold 1 to {most} {noun}, not {len(items)}")
    return items


def without_version(document: Mapping[str, Any], origin: str, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """Check the optional `format_version` of a stored document, and return its other fields."""
    fields = dict(document)
    version = fields.pop("format_version", FORMAT_VERSION)
    if version not in range(1, newest + 1):
        raise InvalidValueError(
            f"{origin}: format_version is {shown(version)}, and this release reads {newest}; upgrade fadeline"
        )
    return fields
