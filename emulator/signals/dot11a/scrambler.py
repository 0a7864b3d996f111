"""The sequence s[n] = s[n − 7] ⊕ s[n − 4], of period 127. It scrambles the data and sets the pilots' polarity."""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
PERIOD = 127


def _from_each_state() -> Bits:
    """A state's highest bit is the oldest."""
    bits = list((np.arange(128) >> np.arange(6, -1, -1)[:, None] & 1).astype(np.uint8))
    for _ in range(PERIOD):
        bits.append(bits[-7] ^ bits[-4])
    return np.array(bits[7:]).T


_SEQUENCES = _from_each_state()
_WEIGHTS = 1 << np.arange(6, -1, -1)
_STATES = np.argsort(_SEQUENCES[:, :7] @ _WEIGHTS)


def sequence(states: NDArray[np.integer], count: int) -> Bits:
    return np.tile(_SEQUENCES[states], -(-count // PERIOD))[:, :count]


def states_of(scrambled: Bits) -> NDArray[np.intp]:
    """The first seven bits were zero before scrambling, so they determine the state."""
    return _STATES[scrambled[:, :7] @ _WEIGHTS]
