"""Compiles kernels with numba. Importing this fails where numba is not installed."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import config, njit

FUSABLE = ("contract",)
# Without the runtime nothing is reference-counted, which would cost more than the smaller helpers themselves.
_OPTIONS = {"nogil": True, "fastmath": set(FUSABLE), "error_model": "numpy", "_nrt": False}

helper = njit(**_OPTIONS)
"""For functions that kernels call."""
inlined = njit(inline="always")
"""The same, compiled anew for each call: with the caller's options, and with the arguments that are constant there."""


def kernel(signature: str, sums_in_any_order: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, to run without the GIL; through numba's cache if there is anywhere to write one.

    A loop that adds floats up is vectorised only if it `sums_in_any_order`.
    """
    options = _OPTIONS | ({"fastmath": {*FUSABLE, "reassoc"}} if sums_in_any_order else {})

    def compiled(function: Callable[..., Any]) -> Any:
        # numba notices a change only in the kernel's own file; this name makes it notice one in a helper's too.
        sources = sorted({Path(__file__), *Path(function.__code__.co_filename).parent.glob("*.py")})
        function.__qualname__ = f"{function.__name__}_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"
        function.__qualname__ += "_checked" * bool(config.BOUNDSCHECK)
        try:
            cached = njit(cache=True, **options)(function)
            try:
                cached.compile(signature)
            except Exception:  # a damaged cache fails in any way that unpickling can; a fault of ours fails again
                cached._cache.flush()
                cached.compile(signature)
        except (RuntimeError, OSError):
            return njit(signature, **options)(function)
        cached.disable_compile()
        return cached

    return compiled
