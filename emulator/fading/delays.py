"""Band-limited fractional delays: x(t − τ) ≈ Σₖ b[k] · x[n − k].

b minimises ∫ |B(f) − exp(−j2πfτ)|² df over |f| ≤ 0.415 · fs. The normal equations are
Σₖ sinc(2W(j − k)) · b[k] = sinc(2W(j − τ)), with W = 0.415 and τ in samples.

    interpolators(model.delays_ns * 1e-9 * sample_rate_hz)
"""

import numpy as np
from numpy.typing import NDArray

BAND_EDGE = 0.415
LENGTH = 20
DELAY_SAMPLES = LENGTH // 2 - 1
"""The interpolator's own delay, the same for every model."""

MAX_DELAY_SAMPLES = 1229
"""20 µs at 61.44 MS/s."""
HISTORY_SAMPLES = 1280
"""The input history that the longest filter needs. It is always kept, so the model can change at any sample."""

_LAGS = np.arange(LENGTH)
_SOLVER = np.linalg.inv(np.sinc(2 * BAND_EDGE * (_LAGS[:, None] - _LAGS)))


def interpolators(delays_samples: NDArray[np.float64]) -> NDArray[np.float32]:
    """One FIR filter for each delay, shape (delays, filter length). Each adds the fixed DELAY_SAMPLES."""
    # Round, so that 50 ns × 20 MS/s is 1 and not 0.999…. An integer delay then has one exact coefficient.
    whole, fraction = np.divmod(np.round(delays_samples, 9), 1)
    kernels = np.sinc(2 * BAND_EDGE * (_LAGS - DELAY_SAMPLES - fraction[:, None])) @ _SOLVER
    kernels[fraction == 0] = _LAGS == DELAY_SAMPLES
    filters = np.zeros((len(whole), int(whole.max()) + LENGTH), np.float32)
    np.put_along_axis(filters, whole.astype(int)[:, None] + _LAGS, kernels, axis=1)
    return filters
