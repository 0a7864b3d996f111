"""Measures how fast something processes samples on this host."""

import time
from collections.abc import Callable

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import empty


def noise_block(size: int) -> Samples:
    return (np.random.default_rng(0).standard_normal(2 * size, np.float32) / 8).view(np.complex64)


def samples_per_second(
    process: Callable[[Samples], object], block_size: int, seconds: float, channels: int = 1
) -> float:
    """The mean over `seconds`, after one call to warm up."""
    block = noise_block(channels * block_size).reshape(empty(channels, block_size).shape)
    process(block)
    start_s, blocks = time.perf_counter(), 0
    while (elapsed_s := time.perf_counter() - start_s) < seconds:
        process(block)
        blocks += 1
    return blocks * block_size / elapsed_s
