"""OFDM symbols: the positions of data and pilots, the two training sequences, and the preamble."""

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.signals.dot11a import scrambler
from emulator.signals.ofdm import DATA, FFT_SIZE, GUARD, PILOTS, SYMBOL

CARRIERS = np.concatenate([DATA, PILOTS])
"""The order of the subcarriers everywhere in the receiver."""
LONG_AT = 192
"""The offset of the first long training symbol in the preamble."""


def _grid(carriers: NDArray[np.intp], signs: str, scale: complex = 1) -> Samples:
    grid = np.zeros(FFT_SIZE, np.complex64)
    grid[carriers] = [scale * {"+": 1, "-": -1, "0": 0}[sign] for sign in signs]
    return grid


_SHORT = _grid(np.arange(-24, 25, 4), "+-+--+0--++++", (13 / 6) ** 0.5 * (1 + 1j))
LONG = _grid(np.arange(-26, 27), "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++")


def pilots(count: int) -> NDArray[np.float32]:
    """The pilots of `count` symbols, starting with the header. The shape is (symbols, 4)."""
    return np.outer(1 - 2.0 * scrambler.sequence(np.array([127]), count)[0], [1, 1, 1, -1]).astype(np.float32)


def modulate(points: Samples) -> Samples:
    """Build whole packets from the points of the header and the data, at the standard's scale of 1/64 per subcarrier.

    Each symbol overlaps the next by one sample, where the two are averaged. So a packet has one extra sample at its
    end.
    """
    grid = np.zeros((*points.shape[:2], FFT_SIZE), np.complex64)
    grid[..., DATA], grid[..., PILOTS] = points, pilots(points.shape[1])
    bodies, (short, long) = scipy.fft.ifft(grid), scipy.fft.ifft([_SHORT, LONG])
    preamble = np.concatenate([np.resize(short, 160), long[32:], long, long])
    packets = np.zeros((len(points), len(preamble) + SYMBOL * points.shape[1] + 1), np.complex64)
    packets[:, : len(preamble)] = preamble
    packets[:, len(preamble) : -1] = np.concatenate([bodies[..., -GUARD:], bodies], axis=2).reshape(len(points), -1)
    starts = [0, 160, *range(len(preamble), packets.shape[1], SYMBOL)]
    sequels = np.hstack([np.tile([0, short[0], long[0]], (len(points), 1)), bodies[..., 0]])
    packets[:, starts] = (packets[:, starts] + sequels) / 2
    return packets
