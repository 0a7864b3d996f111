"""NumPy's .npy: one complex vector."""

import io
import math
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from emulator.errors import FadelineError
from hw.files.encoding import Encoding, real_valued
from hw.files.streams import Reader, Writer


def read_npy(name: str, file: IO[bytes]) -> Reader:
    try:
        is_first_version = npy_format.read_magic(file) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    except ValueError as error:
        raise FadelineError(f"{name} is truncated, or not a .npy file: {error}") from None
    if dtype.kind in "fiub":
        raise real_valued(name, str(dtype))
    if dtype.kind != "c" or dtype.itemsize > 16 or sum(length > 1 for length in shape) > 1:
        raise FadelineError(f"{name}: must be one vector of complex64 or complex128, not {dtype} of shape {shape}")
    encoding = Encoding(np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"))
    return Reader(name, file, encoding, math.prod(shape) * dtype.itemsize)


class NpyWriter(Writer):
    def _header(self) -> bytes:
        header = io.BytesIO()  # numpy pads it, so that the length can grow in place
        npy_format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (self.count,)})
        return header.getvalue()
