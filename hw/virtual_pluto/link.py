"""The cable between host and board: one rate shared by both directions, and stalls."""

import threading
import time

_CHUNK_BYTES = 65536
_CREDIT_S = 2e-3
"""Makes up for oversleeping, which would otherwise slow the link below its rate."""


class Link:
    def __init__(self, bytes_per_s: float | None = None) -> None:
        self.bytes_per_s = bytes_per_s
        self._lock = threading.Lock()
        self._free_s = self._stalled_until_s = 0.0

    def stall(self, seconds: float) -> None:
        """Nothing crosses for this long, while the board's clock runs on."""
        self._stalled_until_s = time.monotonic() + seconds

    def carry(self, size: int) -> None:
        """Wait for as long as `size` bytes take. Directions take turns, chunk by chunk."""
        if rate := self.bytes_per_s:
            for start in range(0, size, _CHUNK_BYTES):
                with self._lock:
                    begin_s = max(self._free_s, time.monotonic() - _CREDIT_S)
                    self._free_s = done_s = begin_s + min(_CHUNK_BYTES, size - start) / rate
                time.sleep(max(0.0, done_s - time.monotonic()))
        while (left_s := self._stalled_until_s - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.05))  # it may be called off
