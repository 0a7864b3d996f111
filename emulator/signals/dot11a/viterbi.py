"""Soft-decision Viterbi decoding, from state 0 to state 0.

A state is the last six bits, with the newest in bit 0. States j and j + 32 lead to 2j and 2j + 1. Both generators use
the newest and the oldest bit, so these four branches have the same metric except for its sign.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from emulator.base.engine_choice import compiled_module
from emulator.signals.dot11a.code import DELAYS
from emulator.signals.dot11a.interleaver import Soft
from emulator.signals.dot11a.scrambler import Bits

Decode = Callable[[Soft, NDArray[np.intp]], Bits]
"""Takes the unpunctured soft bits and each packet's number of bits, including the tail. Later bits are 0."""

SIGNS = np.array(
    [[2 * (sum(2 * state >> delay for delay in delays) % 2) - 1 for state in range(32)] for delays in DELAYS],
    np.float32,
)
"""The signs of the two outputs on the branch from state j to state 2j."""
NEVER = np.float32(-1e30)


@cache
def load_decoder(engine: str) -> Decode:
    compiled = compiled_module(engine, "emulator.signals.dot11a.viterbi_numba")
    return compiled.decode if compiled else decode


def decode(soft: Soft, counts: NDArray[np.intp]) -> Bits:
    """One step at a time, for all packets at once."""
    pairs, every = soft.reshape(len(soft), -1, 2), np.arange(len(soft))
    metrics = np.full((len(soft), 64), NEVER)
    metrics[:, 0] = 0
    from_high = np.empty((counts.max(), len(soft), 32, 2), bool)
    for step, chosen in enumerate(from_high):
        branches = (pairs[:, step] @ SIGNS)[..., None] * np.array([1, -1], np.float32)
        low, high = metrics[:, :32, None] + branches, metrics[:, 32:, None] - branches
        np.greater(high, low, out=chosen)
        metrics = np.maximum(low, high).reshape(-1, 64)
    bits, states = np.zeros(pairs.shape[:2], np.uint8), np.zeros(len(soft), np.intp)
    for step in reversed(range(len(from_high))):
        bits[:, step] = states & 1
        states = (states >> 1 | 32 * from_high[step, every, states >> 1, states & 1]) * (step < counts)
    return bits
