"""libiio's buffers, and two things that only opening them shows: whether another program streams, and free memory."""

import ctypes
import errno
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from emulator.base.errors import FadelineError
from hw.ad936x.connection import load_libiio
from hw.ad936x.facts import DEFAULT_KERNEL_BUFFERS, MOST_KERNEL_BUFFERS, RX_DEVICE, TX_DEVICE
from hw.pcm import Pairs

_BUSY_FOR_S = 0.5
"""A server frees a buffer a moment after its client has gone."""


class NoMemoryError(FadelineError):
    """The board's kernel had no room for even one buffer."""


def open_buffer(context: Any, device_name: str, samples: int, kernel_buffers: int | None, channels: int = 1) -> Any:
    """An `iio.Buffer`, which is cyclic if `kernel_buffers` is None. Dropping the last reference closes it."""
    device = context.find_device(device_name)
    for channel in device.channels:
        if channel.scan_element:
            channel.enabled = channel.id in [f"voltage{index}" for index in range(2 * channels)]
    give_up_s = time.monotonic() + _BUSY_FOR_S
    while True:
        try:
            if context.name == "local":  # libiio would stop the other program's DMA before it found the device busy
                os.close(os.open(f"/dev/{device.id}", os.O_RDONLY))
            if kernel_buffers:
                device.set_kernel_buffers_count(kernel_buffers)
            return load_libiio().Buffer(device, samples, not kernel_buffers)
        except OSError as error:
            if error.errno == errno.ENOMEM:
                raise NoMemoryError(
                    f"the board has no memory for buffers of {samples} samples: "
                    "lower --sample-rate, --block-size or --window"
                ) from None
            if error.errno != errno.EBUSY or time.monotonic() > give_up_s:
                raise
        time.sleep(0.02)


class BufferMemory:
    """An `iio.Buffer`'s samples in place. pylibiio itself only copies them in and out."""

    def __init__(self, buffer: Any, channels: int) -> None:
        self._iio, self._buffer, self._channels = load_libiio(), buffer, channels
        self._bounds = 0, 0

    def pairs(self) -> Pairs:
        """Valid until the next refill or push. With `local:`, each of those moves to another kernel buffer."""
        handle = self._buffer._buffer
        if (bounds := (self._iio._buffer_start(handle), self._iio._buffer_end(handle))) != self._bounds:
            memory: Any = (ctypes.c_char * (bounds[1] - bounds[0])).from_address(bounds[0])
            memory.owner = self._buffer  # so that no array outlives its memory
            self._bounds, self._pairs = bounds, np.frombuffer(memory, np.int16).reshape(-1, self._channels, 2)
        return self._pairs


@contextmanager
def claimed(context: Any, devices: tuple[str, ...] = (RX_DEVICE, TX_DEVICE)) -> Iterator[None]:
    """Raises EBUSY if anybody is streaming, and does not disturb them.

    iiod lets clients share an ordinary buffer, by making it anew; it refuses only a cyclic one. While the claim
    lasts the DAC sends zeros, whatever the tone generators are set to.
    """
    held = []
    try:
        for name in devices:
            held.append(open_buffer(context, name, 256, None))
        yield
    finally:
        held.clear()


def has_room(context: Any, samples: int, count: int) -> bool:
    """Whether `count` buffers of one channel fit in the board's memory.

    The kernel grants fewer than asked without an error, and refuses only when it can grant none. So one device asks
    for them all; if the other can then still have one, the first was not cut short.
    """
    merged = math.ceil(count / MOST_KERNEL_BUFFERS)
    held = []
    try:
        held.append(open_buffer(context, TX_DEVICE, samples * merged, math.ceil(count / merged)))
        held.append(open_buffer(context, RX_DEVICE, samples * merged, None))
    except NoMemoryError:
        held.clear()
        time.sleep(_BUSY_FOR_S / 5)  # until the server has freed them, it may ignore the count of the next try
        return False
    finally:
        held.clear()
    return True


def restore_counts(context: Any) -> None:
    """The number of kernel buffers stays set after we exit, and most programs never set it."""
    for name in (RX_DEVICE, TX_DEVICE):
        context.find_device(name).set_kernel_buffers_count(DEFAULT_KERNEL_BUFFERS)
