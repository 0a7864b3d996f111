"""Compiles kernels with numba. Importing this fails where numba is not installed."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import config, njit

FUSABLE = ("contract",)
# `_nrt` is off because numba's reference counting would take longer than the small helpers themselves.
_OPTIONS = {"nogil": True, "fastmath": set(FUSABLE), "error_model": "numpy", "_nrt": False}

helper = njit(**_OPTIONS)
"""Decorator for functions that kernels call."""
inlined = njit(inline="always")
"""Like `helper`, but compiled into each caller, with the caller's options and constant arguments."""


def kernel(signature: str, sums_in_any_order: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function now, to run without the GIL. numba's cache is used if it can be written.

    A loop that sums floats is vectorised only with `sums_in_any_order`.
    """
    options = _OPTIONS | ({"fastmath": {*FUSABLE, "reassoc"}} if sums_in_any_order else {})

    def compiled(function: Callable[..., Any]) -> Any:
        # numba's cache checks only the kernel's own file. A checksum in the name covers the helpers' files too.
        sources = sorted({Path(__file__), *Path(function.__code__.co_filename).parent.glob("*.py")})
        function.__qualname__ = f"{function.__name__}_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"
        if config.BOUNDSCHECK:
            function.__qualname__ += "_checked"
        try:
            cached = njit(cache=True, **options)(function)
            try:
                cached.compile(signature)
            except Exception:  # a damaged cache can raise any error; an error in our code is raised again below
                cached._cache.flush()
                cached.compile(signature)
        except (RuntimeError, OSError):
            return njit(signature, **options)(function)
        cached.disable_compile()
        return cached

    return compiled
