"""R&S analysers' .iq.tar: a tar archive of an XML description and a file of samples. 1 V is read as full scale."""

import tarfile
from collections.abc import Iterator
from itertools import islice
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree

import numpy as np

from emulator.base.errors import FadelineError
from emulator.base.schema import shown
from emulator.base.topology import MOST_CHANNELS
from hw.files import layouts
from hw.files.encoding import CF32, real_valued
from hw.files.streams import Description, Reader, positive, size_of

_TYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}
_MOST_MEMBERS, _MOST_XML_BYTES, _PIECE = 1000, 2**24, 2**16


def read_iq_tar(name: str, file: IO[bytes]) -> Reader:
    size_of(name, file)
    try:
        tar = tarfile.open(fileobj=file)  # noqa: SIM115
        members = {PurePosixPath(item.name).name: item for item in islice(tar, _MOST_MEMBERS) if item.isfile()}
    except tarfile.ReadError:
        raise FadelineError(f"{name} is truncated, or not a tar archive") from None
    fields = _fields(name, tar, members)
    form, kind = fields.get("Format", "").lower(), fields.get("DataType", "").lower()
    if form == "real":
        raise real_valued(name, "its Format is real")
    if kind not in _TYPES or form not in ("complex", "polar") or (form == "polar" and "int" in kind):
        raise FadelineError(
            f"{name}: its Format and DataType must be complex with {', '.join(_TYPES)}, or polar with floats; "
            f"not {shown(form)} with {shown(kind)}"
        )
    count, channels, volts = (
        positive(name, key, fields.get(key, default))
        for key, default in (("Samples", ""), ("NumberOfChannels", "1"), ("ScalingFactor", "1"))
    )
    if count % 1 or channels % 1 or channels > MOST_CHANNELS:
        raise FadelineError(f"{name}: must hold whole samples of 1 to {MOST_CHANNELS} channels, not {channels:g}")
    member = members.get(PurePosixPath(data_name := fields.get("DataFilename", "")).name)
    if not member or not (data := tar.extractfile(member)):
        raise FadelineError(f"{name}: its samples, {shown(data_name)}, are missing")
    part, pairs = np.dtype(_TYPES[kind]), int(count) * int(channels)
    if (extra := member.size - 2 * pairs * part.itemsize) < 0:
        raise FadelineError(f"{name} is truncated: it holds fewer than its {count:.0f} samples")
    rate_hz = positive(name, "Clock", fields["Clock"]) if "Clock" in fields else None
    description = Description(rate_hz, _carrier_hz(fields), channels=int(channels))
    stream = layouts.as_stream(_in_volts(data, part, pairs, volts, form == "polar"))
    reader = Reader(name, stream, CF32, pairs * CF32.sample_bytes, description)
    if extra:
        reader.notes.append(f"{name}: {extra} bytes after its {count:.0f} samples are not read")
    if part.kind == "i" and volts == 1:
        reader.notes.append(f"{name}: each step of its integers is 1 V, which is full scale; give --full-scale")
    return reader


class _Fields:
    """Collects the first text of each element name while the XML is parsed."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._text: list[str] = []
        self.found: dict[str, str] = {}
        self._depth = 0

    def doctype(self, *_: object) -> None:
        """Entities need a DOCTYPE. They can expand without limit, or refer to other files."""
        raise FadelineError(f"{self._name}: its XML has a DOCTYPE, which this format does not allow")

    def start(self, *_: object) -> None:
        self._text.clear()
        self._depth += 1

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        self._depth -= 1
        key = tag.rpartition("}")[2]
        if self._depth == 1 or key == "CenterFrequency":
            self.found.setdefault(key, "".join(self._text).strip())


def _fields(name: str, tar: tarfile.TarFile, members: dict[str, tarfile.TarInfo]) -> dict[str, str]:
    # macOS adds a "._" twin of each file to an archive.
    found = [item for key, item in members.items() if key.lower().endswith(".xml") and not key.startswith("._")]
    if len(found) != 1 or not (xml := tar.extractfile(found[0])):
        raise FadelineError(f"{name}: an R&S .iq.tar must hold one XML file, not {len(found)}")
    if found[0].size > _MOST_XML_BYTES:
        raise FadelineError(f"{name}: its XML is larger than the limit of {_MOST_XML_BYTES >> 20} MiB")
    parser = ElementTree.XMLParser(target=(fields := _Fields(name)))
    try:
        while piece := xml.read(256):  # small pieces, because expat finishes a piece even after a refusal
            parser.feed(piece)
        parser.close()
        return fields.found
    except FadelineError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise FadelineError(f"{name} is damaged: its XML cannot be read ({error})") from None


def _carrier_hz(fields: dict[str, str]) -> float | None:
    try:
        return hertz if 0 < (hertz := float(fields.get("CenterFrequency", 0))) < np.inf else None
    except ValueError:
        return None


def _in_volts(data: IO[bytes], part: np.dtype, pairs: int, volts: float, is_polar: bool) -> Iterator[bytes]:
    """A polar pair is a magnitude and a phase in radians."""
    for first in range(0, pairs, _PIECE):
        values = np.frombuffer(data.read(2 * min(_PIECE, pairs - first) * part.itemsize), part)
        with np.errstate(over="ignore", invalid="ignore"):  # the reader rejects values that are not finite
            values = values.astype(np.float64)
            if is_polar:
                values = (values[::2] * np.exp(1j * values[1::2])).view(np.float64)
            piece = (values * volts).astype(CF32.part)
        yield piece.tobytes()
