"""Records what the virtual DAC plays, without making the board wait for the disk."""

import threading
from queue import Full, Queue

import numpy as np

from emulator.base.errors import FadelineError
from emulator.base.topology import parted
from hw.files.streams import Writer
from hw.virtual_pluto.dma import Pairs, widened

_MOST_WAITING_BUFFERS = 1024


class Tape:
    """Buffers follow one another, with nothing for the gaps between them."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._waiting: Queue[tuple[Pairs, float] | None] = Queue(_MOST_WAITING_BUFFERS)
        self._problem = ""
        self._thread = threading.Thread(target=self._run, name="tape", daemon=True)
        self._thread.start()

    def write(self, pairs: Pairs, scale: float) -> None:
        try:
            if not self._problem and len(pairs):
                self._waiting.put_nowait((pairs, scale))
        except Full:
            self._problem = "the disk did not keep up"

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join()
        self._writer.keep_what_is_whole()
        if self._problem:
            raise FadelineError(f"the recording ends after {self._writer.count} samples: {self._problem}")

    def _run(self) -> None:
        failed = False
        while item := self._waiting.get():
            pairs, scale = item
            try:
                if not failed:
                    channels = self._writer.description.channels
                    parts = widened(pairs, 2 * channels).ravel() * np.float32(scale * 2**-15)
                    self._writer.write(parted(parts.view(np.complex64), channels))
            except FadelineError as error:
                failed, self._problem = True, str(error)
