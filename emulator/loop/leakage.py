"""What is steady in a window's silences: a DC offset, and a transmitter's carrier, which its crystal moves off ours.

The window's mean will not do for the offset, because each packet brings a carrier of its own.
"""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples

_FIT_SAMPLES = 4096
_DECIMATION = 16
"""So the carrier is looked for within a 32nd of the sample rate."""
_ROW = 512


def without_leakage(x: Samples, quiet: NDArray[np.intp]) -> Samples:
    """x[n] − offset − a · exp(j2πfn), as fitted to the samples that `quiet` lists."""
    few = quiet[:: math.ceil(len(quiet) / _FIT_SAMPLES)]
    offset = x[few].mean()
    here, after = x[few] - offset, x[few + 1] - offset
    if len(few) < 32 or abs(np.vdot(here, after)) <= max(0.15, 2 / len(few) ** 0.5) * np.vdot(here, here).real:
        return x - offset

    size = 2 ** math.ceil(math.log2(2.5 * len(x) / _DECIMATION))
    cells, rest = quiet // _DECIMATION, x[quiet] - offset
    sparse = np.bincount(cells, rest.real, size) + 1j * np.bincount(cells, rest.imag, size)
    spectrum = np.abs(scipy.fft.fft(sparse.astype(np.complex64)))
    below, peak, above = spectrum.take((at := int(spectrum.argmax())) + np.arange(-1, 2), mode="wrap").tolist()
    shift = 0.5 * (below - above) / min(below - 2 * peak + above, -1e-30)
    turns = (((at + shift) / size + 0.5) % 1 - 0.5) / _DECIMATION
    basis = np.column_stack([np.ones(len(few)), np.exp(2j * np.pi * turns * few)])
    offset, amplitude = np.linalg.lstsq(basis, x[few], rcond=1e-3)[0]
    rows, columns = (np.exp(2j * np.pi * turns * n) for n in (np.arange(0, len(x), _ROW), np.arange(_ROW)))
    rest = x - np.outer((amplitude * rows).astype(np.complex64), columns.astype(np.complex64)).ravel()[: len(x)]
    rest -= np.complex64(offset)
    return rest
