"""White Gaussian noise as a function of the sample's number, the same from both engines.

    bits = splitmix64(key + n · STEP)
    noise[n] = rms · √(−ln u) · exp(jθ),   u = (top 31 bits + ½) / 2³¹,   θ = 2π · (low 12 bits + ½) / 2¹²

I and Q are Gaussian out to 6.6 σ, and the sequence repeats after 2⁶⁴ samples. With 4096 equally spaced phases,
every moment below the 4096th is that of a continuous phase.
"""

import numpy as np

PHASES = 2**12
STEP = 0x9E3779B97F4A7C15
MIX_1 = 0xBF58476D1CE4E5B9
MIX_2 = 0x94D049BB133111EB


def noise_key(seed: int) -> int:
    """The position in the sequence at which this seed starts, as a signed 64-bit integer."""
    return signed(int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]))


def signed(number: int) -> int:
    """The low 64 bits as a signed integer, which is the fastest type to pass to numpy and numba."""
    return (number + 2**63) % 2**64 - 2**63
