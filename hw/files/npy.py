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
    part = _part_of(dtype)
    if part and len(lengths) <= 1:
        reader = Reader(name, file, Encoding(part), size)
    elif part and dtype.kind == "c" and len(lengths) == 2 and min(lengths) <= MOST_CHANNELS:
        has_rows = lengths[0] <= MOST_CHANNELS
        channels = (lengths[0] if has_rows else lengths[1]) or 1
        stream = file if has_rows == is_fortran else _interleaved(name, file, dtype, size, channels)
        reader = Reader(name, stream, Encoding(part), size, Description(channels=channels))
        if not has_rows:
            reader.notes.append(f"{name}: its columns are read as channels")
    elif dtype.kind in "fiu" and len(lengths) == 2 and 2 in lengths:
        has_columns = lengths[1] == 2
        stream = _interleaved(name, file, dtype, size, 2) if has_columns == is_fortran else file
        reader = Reader(name, stream, Encoding(dtype), size)
        reader.notes.append(f"{name}: its two {'columns' if has_columns else 'rows'} are read as I and Q")
    elif dtype.kind in "fiub":
        raise real_valued(name, f"{dtype} of shape {shape}")
    else:
        raise _not_samples(name, dtype, shape)
    if start is not None and (extra := os.fstat(file.fileno()).st_size - start - size) > 0:
        reader.notes.append(f"{name}: {extra} bytes after its array are not read")
    return reader


def _interleaved(name: str, file: IO[bytes], dtype: np.dtype, size: int, count: int) -> IO[bytes]:
    """For `size` bytes that are stored as `count` planes: one channel after another, or all of I and then all of Q."""
    size_of(name, file)
    planes = [(layouts.reading_from(file, file.tell() + size // count * index), dtype) for index in range(count)]
    return layouts.as_stream(layouts.interleaved(planes, size // count // dtype.itemsize, dtype))


def _part_of(record: np.dtype) -> np.dtype | None:
    """Return the type of I and Q, or None if the record is neither complex nor an I, Q pair."""
    if record.kind == "c":
        return np.dtype(f"{record.str[0]}f{record.itemsize // 2}")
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
