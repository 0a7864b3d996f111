"""Measures what the link to a board carries in both directions at once."""

import time
from concurrent.futures import ThreadPoolExecutor

from hw.ad936x.board import Board
from hw.ad936x.connection import talking_to
from hw.ad936x.facts import RX_DEVICE, TX_DEVICE

_BUFFER_SAMPLES = 2**16
_KERNEL_BUFFERS = 16


def duplex_rate_hz(board: Board, seconds: float) -> float:
    """Samples a second in the slower direction; the board's sample rate at most. It sends zeros, and stays muted."""
    size = min(_BUFFER_SAMPLES, 2 ** round(board.sample_rate_hz / 200).bit_length())
    buffers = [board.open_buffer(device, size, _KERNEL_BUFFERS) for device in (RX_DEVICE, TX_DEVICE)]
    zeros = bytearray(4 * size)

    def send() -> None:
        buffers[1].write(zeros)
        buffers[1].push()

    def rate_hz(receiving: bool) -> float:
        # The first quarter is left out: it fills the board's buffers, at whatever speed.
        start_s, done_s = time.monotonic(), list[float]()
        with talking_to(board.uri):
            while (now_s := time.monotonic()) < start_s + seconds or len(done_s) < 2:
                if now_s > start_s + seconds / 4:
                    done_s.append(now_s)
                buffers[0].refill() if receiving else send()
        return size * len(done_s) / (now_s - done_s[0])

    try:
        with ThreadPoolExecutor(2) as pool:
            return min(*pool.map(rate_hz, (True, False)), board.sample_rate_hz)
    finally:
        buffers.clear()
