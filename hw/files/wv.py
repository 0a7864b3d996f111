"""R&S signal generators' .wv: tags such as `{CLOCK: 20e6}`, and 16-bit samples in `{WAVEFORM-length: #…}`."""

import os
import re
from typing import IO

from emulator.base.errors import FadelineError
from emulator.base.schema import shown
from hw.files.encoding import Encoding
from hw.files.streams import Description, Reader, positive, size_of

_TEXT_TAG = re.compile(rb"[\s\0]*+\{([^:{}]{1,99}):([^}]*+)\}")
_BINARY_TAG = re.compile(rb"[\s\0]*+\{([^:{}]{1,99})-(\d{1,18}): ?#")
"""The length includes the `#`."""
_MOST_TAGS, _LONGEST_TAG = 1000, 2**18
_FULL_SCALE = 32767


def read_wv(name: str, file: IO[bytes]) -> Reader:
    texts, spans = _tags(name, file)
    if not (kind := texts.get("TYPE", "").partition(",")[0].strip()):
        raise FadelineError(f"{name} is not an R&S waveform: it has no TYPE tag. If it is raw samples, rename it")
    if kind != "SMU-WV":
        what = "a multi-segment waveform" if kind == "SMU-MWV" else f"of type {shown(kind)}"
        raise FadelineError(f"{name} is {what}, which is not read; save one waveform of type SMU-WV")
    if "WWAVEFORM" in spans:
        raise FadelineError(f"{name} is an encrypted R&S waveform, which only an instrument can play")
    if "WAVEFORM" not in spans:
        raise FadelineError(f"{name} is truncated or damaged: it has no WAVEFORM tag")
    start, size = spans["WAVEFORM"]
    rate_hz = positive(name, "CLOCK", texts["CLOCK"]) if "CLOCK" in texts else None
    file.seek(start)
    reader = Reader(name, file, Encoding.named("ci16").scaled(_FULL_SCALE), size, Description(rate_hz))
    if (stated := texts.get("SAMPLES", str(reader.total))) != str(reader.total):
        reader.notes.append(f"{name}: its SAMPLES tag gives {shown(stated)}, but it holds {reader.total}; all are read")
    return reader


def _tags(name: str, file: IO[bytes]) -> tuple[dict[str, str], dict[str, tuple[int, int]]]:
    """Return the values of the text tags, and the offset and size of each binary tag's data."""
    texts, spans = {}, {}
    at, size = 0, size_of(name, file)
    for _ in range(_MOST_TAGS):
        data = os.pread(file.fileno(), _LONGEST_TAG, at)
        if match := _BINARY_TAG.match(data):
            tag, start, length = match[1].decode("latin-1"), at + match.end(), max(0, int(match[2]) - 1)
            spans[tag], at = (start, length), start + length + 1
            if at > size or os.pread(file.fileno(), 1, at - 1) != b"}":
                raise FadelineError(f"{name} is truncated or damaged: the length of its tag {shown(tag)} is wrong")
        elif match := _TEXT_TAG.match(data):
            texts[match[1].decode("latin-1").strip()] = match[2].decode("latin-1").strip()
            at += match.end()
        else:
            break
    return texts, spans
