"""Imported by the process that daemons are forked from, so that each of them need not do this again."""

import gc
from contextlib import suppress
from importlib import import_module

_MODULES = """
    api.cli.main api.serve api.dashboard.routes api.rest.app api.worker.main
    emulator.engines.numpy_engine emulator.engines.numba_engine hw.pcm_numba hw.ad936x.radio
    adi pydantic.v1 scipy.fft uvicorn.protocols.websockets.websockets_sansio_impl
"""

gc.disable()
for name in _MODULES.split():
    with suppress(ImportError, AttributeError, OSError):  # `adi` raises the last two without libiio
        import_module(name)
gc.freeze()  # or each fork's first collection searches, and so copies, all of it
gc.enable()
