"""NumPy's .npy: one complex vector or a row for each channel, or I and Q as two columns or rows."""

import io
import math
import os
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from emulator.base.errors import FadelineError
from emulator.base.topology import MOST_CHANNELS
from hw.files import layouts
from hw.files.encoding import Encoding, real_valued
from hw.files.streams import Description, Reader, Writer, size_of


def read_npy(name: str, file: IO[bytes]) -> Reader:
    try:
        is_first_version = npy_format.read_magic(file) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError, MemoryError, RecursionError):
        raise FadelineError(f"{name} is truncated, or not a .npy file: its header cannot be read") from None
    lengths, size = [length for length in shape if length != 1], math.prod(shape) * dtype.itemsize
    start = file.tell() if file.seekable() else None
    if min(shape, default=0) < 0 or dtype.itemsize > 16 or (dtype.kind == "f" and dtype.itemsize > 8):
        raise _not_samples(name, dtype, shape)
    if dtype.kind == "c" and len(lengths) <= 1:
        reader = Reader(name, file, Encoding(np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")), size)
    elif dtype.kind == "c" and len(lengths) == 2 and min(lengths) <= MOST_CHANNELS:
        has_rows = lengths[0] <= MOST_CHANNELS
        channels, stream = lengths[not has_rows], file
        if has_rows != is_fortran:  # one channel after another
            size_of(name, file)
            planes = [
                (layouts.reading_from(file, file.tell() + at), dtype) for at in range(0, size, size // channels or 1)
            ]
            stream = layouts.as_stream(layouts.interleaved(planes, math.prod(shape) // max(channels, 1), dtype))
        encoding = Encoding(np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"))
        reader = Reader(name, stream, encoding, size, Description(channels=channels or 1))
        if not has_rows:
            reader.notes.append(f"{name}: its columns are read as channels")
    elif len(lengths) <= 1 and (part := _part_of(dtype)):
        reader = Reader(name, file, Encoding(part), size)
    elif dtype.kind in "fiu" and len(lengths) == 2 and 2 in lengths:
        has_columns, stream = lengths[1] == 2, file
        if has_columns == is_fortran:  # all of I, then all of Q
            size_of(name, file)
            planes = [(layouts.reading_from(file, file.tell() + offset), dtype) for offset in (0, size // 2)]
            stream = layouts.as_stream(layouts.interleaved(planes, math.prod(shape) // 2, dtype))
        reader = Reader(name, stream, Encoding(dtype), size)
        reader.notes.append(f"{name}: its two {'columns' if has_columns else 'rows'} are read as I and Q")
    elif dtype.kind in "fiub":
        raise real_valued(name, f"{dtype} of shape {shape}")
    else:
        raise _not_samples(name, dtype, shape)
    if start is not None and (extra := os.fstat(file.fileno()).st_size - start - size) > 0:
        reader.notes.append(f"{name}: {extra} bytes after its array are not read")
    return reader


def _part_of(record: np.dtype) -> np.dtype | None:
    """Return the type of I and Q, or None if the record is not an I, Q pair."""
    if [name.lower() for name in record.names or ()] not in (["i", "q"], ["re", "im"], ["real", "imag"]):
        return None
    part = record[0]
    return part if part.kind in "fiu" and record == np.dtype([(name, part) for name in record.names or ()]) else None


def _not_samples(name: str, dtype: np.dtype, shape: tuple[int, ...]) -> FadelineError:
    return FadelineError(
        f"{name}: must be one vector of complex64 or complex128, or two columns of I and Q; "
        f"not {'records' if dtype.names else dtype} of shape {shape}"
    )


class NpyWriter(Writer):
    def _header(self) -> bytes:
        """numpy pads the header, so its size stays the same when the array grows."""
        header, channels = io.BytesIO(), self.description.channels
        shape = (self.count,) if channels == 1 else (channels, self.count)
        npy_format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": channels > 1, "shape": shape})
        return header.getvalue()
