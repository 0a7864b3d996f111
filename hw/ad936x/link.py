"""Measures the link to a board. The transmitter stays muted, and is sent nothing but zeros."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from hw.ad936x.board import Board
from hw.ad936x.connection import talking_to
from hw.ad936x.facts import PHY, RX_DEVICE, SAMPLE_BYTES, TX_DEVICE

_PINGS, _REFILLS = 200, 12
_FEWEST_TRIES, _ENOUGH_S, _LONGEST_S = 5, 0.1, 1.0
_PROBE_S = 4e-3
_PROBE_BUFFERS = 64
_MOST_SAMPLES = 2**19
_KERNEL_BUFFERS = 8


class LinkCost(NamedTuple):
    round_trip_s: float
    share: float
    """The share of real time that one direction's samples take to cross the link."""


def measure(board: Board) -> LinkCost:
    """Also sets `board.link_share`. The quickest of many tries counts, because a busy host can only add time."""
    with board.talking() as chip:
        attribute = chip.context.find_device(PHY).find_channel("voltage0", False).attrs["gain_control_mode"]
        round_trip_s = _quickest_s(lambda: attribute.value, _PINGS)
        size = _samples_in(max(_PROBE_S, round_trip_s), board)
        buffer, buffer_s = board.open_buffer(RX_DEVICE, size, _PROBE_BUFFERS), size / board.sample_rate_hz
        try:
            time.sleep(_REFILLS * buffer_s)  # so that they wait for the link alone
            share = max(_quickest_s(buffer.refill, _REFILLS) - round_trip_s, 0) / buffer_s
            board.link_share = share * board.widest / board.inputs
            return LinkCost(round_trip_s, board.link_share)
        finally:
            del buffer


def duplex_rate_hz(board: Board, round_trip_s: float, seconds: float) -> float:
    """Samples a second in the slower direction, while both are busy; the board's sample rate at most."""
    size = _samples_in(max(_PROBE_S, 8 * round_trip_s), board)
    buffers = [board.open_buffer(device, size, _KERNEL_BUFFERS) for device in (TX_DEVICE, RX_DEVICE)]
    zeros = bytearray(SAMPLE_BYTES * board.outputs * size)

    def send() -> None:
        buffers[0].write(zeros)
        buffers[0].push()

    def rate_hz(receiving: bool) -> float:
        # The first quarter is left out: it fills the board's buffers, at whatever speed.
        start_s, done_s = time.monotonic(), list[float]()
        with talking_to(board.uri):
            while (now_s := time.monotonic()) < start_s + seconds or len(done_s) < 2:
                if now_s > start_s + seconds / 4:
                    done_s.append(now_s)
                buffers[1].refill() if receiving else send()
        return size * len(done_s) / (now_s - done_s[0])

    try:
        with ThreadPoolExecutor(2) as pool:
            return min(*pool.map(rate_hz, (True, False)), board.sample_rate_hz)
    finally:
        buffers.clear()


def _samples_in(seconds: float, board: Board) -> int:
    return min(round(seconds * board.sample_rate_hz / 256) * 256, _MOST_SAMPLES)


def _quickest_s(action: Callable[[], object], tries: int) -> float:
    times_s: list[float] = []
    while len(times_s) < tries and sum(times_s) < (_LONGEST_S if len(times_s) < _FEWEST_TRIES else _ENOUGH_S):
        began_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)
