"""Gains that all taps share, as functions of the sample number: frequency offset, shadowing and a train's Doppler.

Shadowing is Gaussian in dB, with Gudmundson's correlation exp(−d / d_c). It is white noise from the seed, passed
through a one-pole filter at 64 points per decorrelation distance, and interpolated linearly.
"""

import math
from functools import lru_cache

import numpy as np
import scipy

from emulator.base.arrays import Samples, phasors
from emulator.fading.clock import Clock
from emulator.fading.gains import draws
from emulator.fading.spectra import Values
from emulator.models.model import Train

POINTS_PER_SHADOW = 64
_BLOCK = 1024
"""This is also the length of the filter, whose response has then fallen to exp(−16)."""
_FIRST_STREAM = 2**55


def common_gains(clock: Clock, seed: int, shadowing_db: float, start: int, count: int) -> Samples:
    """The gains of the frequency offset and the shadowing. If they are constant, only one value is returned."""
    count = count if shadowing_db or clock.turns_per_sample else 1
    elapsed = np.arange(start - clock.anchor, start - clock.anchor + count, dtype=float)
    gains = turning(clock.turns + clock.turns_per_sample * elapsed)
    if shadowing_db:
        positions = (clock.shadows + clock.shadows_per_sample * elapsed) * POINTS_PER_SHADOW
        low, high = int(positions[0]), int(positions[-1]) + 2
        points = np.concatenate([_shadows(seed, block) for block in range(low // _BLOCK, high // _BLOCK + 1)])
        shadows = np.interp(positions - low, np.arange(high - low), points[low % _BLOCK :][: high - low])
        gains *= np.exp(shadows.astype(np.float32) * np.float32(shadowing_db * math.log(10) / 20))
    return gains


def train_gains(train: Train, clock: Clock, start: int, count: int) -> Samples:
    """The phase is the integral of f_d · x / √(D² + x²), where x moves back and forth between ±spacing / 2."""
    speed_mps = train.speed_kmh / 3.6
    laps = clock.seconds_at(np.arange(start, start + count, dtype=float)) * (speed_mps / train.spacing_m)
    whole = np.floor(laps)
    along_m = (laps - whole - 0.5) * train.spacing_m
    nearer_m = math.hypot(train.distance_m, train.spacing_m / 2) - np.sqrt(train.distance_m**2 + along_m**2)
    return turning(np.where(whole.astype(np.int64) & 1, -nearer_m, nearer_m) * (train.doppler_hz / speed_mps))


def turning(turns: Values) -> Samples:
    """exp(j2π · turns)"""
    return phasors((np.floor(turns) - turns) * (2 * np.pi))


@lru_cache(maxsize=8)
def _shadows(seed: int, block: int) -> Values:
    pole = math.exp(-1 / POINTS_PER_SHADOW)
    white = np.concatenate([draws(seed, _FIRST_STREAM + each, (1, _BLOCK // 2))[0] for each in (block, block + 1)])
    kernel = math.sqrt(2 * (1 - pole**2)) * pole ** np.arange(_BLOCK + 1)
    spectra = scipy.fft.rfft(white.view(np.float32).astype(float)) * scipy.fft.rfft(kernel, 2 * _BLOCK)
    return scipy.fft.irfft(spectra)[_BLOCK:]
