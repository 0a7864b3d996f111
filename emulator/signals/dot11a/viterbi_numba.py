"""The same decoder, compiled: one packet at a time, with its 32 butterflies in vector registers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.base.compiled import helper, kernel
from emulator.signals.dot11a.interleaver import Soft
from emulator.signals.dot11a.scrambler import Bits
from emulator.signals.dot11a.viterbi import NEVER, SIGNS


@helper
def _step(first: Any, second: Any, signs: Any, old: Any, new: Any, half: int) -> Any:
    """Bit j of the result is set if state 2j came from the higher state. Bit 32 + j is the same for state 2j + 1."""
    evens = odds = np.uint32(0)
    for j in range(half):
        branch = first * signs[0, j] + second * signs[1, j]
        low, high = old[j], old[j + 32]
        a, b, c, d = low + branch, high - branch, low - branch, high + branch
        new[2 * j], new[2 * j + 1] = b if b > a else a, d if d > c else c
        bit = np.uint32(np.uint32(1) << np.uint32(j))
        evens = np.uint32(evens | (bit if b > a else np.uint32(0)))
        odds = np.uint32(odds | (bit if d > c else np.uint32(0)))
    return np.uint64(evens) | np.uint64(odds) << np.uint64(32)


@kernel("void(f4[:, ::1], i8[::1], f4[:, ::1], f4[:, ::1], u8[::1], u1[:, ::1])")
def _decode(soft: Any, counts: Any, signs: Any, metrics: Any, choices: Any, bits: Any) -> None:
    for packet in range(len(counts)):
        metrics[0, :] = NEVER
        metrics[0, 0] = 0
        for step in range(counts[packet]):
            pair, old, new = soft[packet, 2 * step :], metrics[step & 1], metrics[~step & 1]
            choices[step] = _step(pair[0], pair[1], signs, old, new, signs.shape[1])
        state = np.int64(0)
        for step in range(counts[packet] - 1, -1, -1):
            bits[packet, step] = state & 1
            state = state >> 1 | (np.int64(choices[step]) >> (state >> 1 | (state & 1) << 5) & 1) << 5


def decode(soft: Soft, counts: NDArray[np.intp]) -> Bits:
    bits = np.zeros((len(soft), soft.shape[1] // 2), np.uint8)
    metrics, choices = np.empty((2, 64), np.float32), np.empty(bits.shape[1], np.uint64)
    _decode(soft, counts.astype(np.int64), SIGNS, metrics, choices, bits)
    return bits
