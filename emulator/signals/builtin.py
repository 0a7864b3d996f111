"""The built-in signals by name, for any number of inputs."""

import numpy as np

from emulator.base.arrays import Samples
from emulator.signals import ofdm
from emulator.signals.dot11a.traffic import Traffic

NAMES = ("ofdm", "dot11a")
_STAGGER = 4
"""The delay in samples between adjacent inputs, as when Wi-Fi sends one stream from several antennas."""


def built_in_signal(name: str, traffic: Traffic, channels: int) -> Samples:
    """Return one period. With `ofdm`, each input carries different data."""
    if name == "ofdm":
        each = [ofdm.frames(seed=channel) for channel in range(channels)]
    else:
        packets = traffic.samples(0, traffic.batch)
        each = [np.roll(packets, min(_STAGGER * channel, traffic.gap // 2)) for channel in range(channels)]
    return each[0] if channels == 1 else np.array(each)
