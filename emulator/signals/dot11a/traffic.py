"""Numbered test packets with a valid FCS.

A packet of 32 bytes or more is a broadcast data frame, which a Wi-Fi card in monitor mode can show. Its body begins
with its number. A shorter packet has no MAC header, and begins with the number.
"""

import math
import zlib
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from emulator.base.arrays import Samples
from emulator.signals.dot11a.rates import RATES, SAMPLE_RATE_HZ
from emulator.signals.dot11a.transmitter import transmit
from emulator.signals.ofdm import FFT_SIZE, LEVEL_DBFS, USED
from emulator.signals.resampling import lead, response

_SENDER = bytes.fromhex("02fade11ae00")
"""A locally administered address."""
_HEADER = bytes.fromhex("08000000") + b"\xff" * 6 + 2 * _SENDER
_SEQUENCES = 4096
_SHORTEST_FRAME = len(_HEADER) + 2 + 4 + 4
_SCALE = np.float32(10 ** (LEVEL_DBFS / 20) * FFT_SIZE / USED**0.5)
_BATCH_SAMPLES = 2**21


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Packets with 80 samples per symbol. The rate and the gap are those at 20 MS/s."""

    rate_mbps: int = 24
    packet_bytes: int = 54
    gap_us: float = 16.0

    @property
    def gap(self) -> int:
        """The gap in samples. Its first sample holds the packet's extra last sample, at half amplitude."""
        return max(round(self.gap_us * 1e-6 * SAMPLE_RATE_HZ), 1)

    @property
    def period(self) -> int:
        """The number of samples from one packet to the next."""
        return RATES[self.rate_mbps].samples(self.packet_bytes) + self.gap

    @property
    def batch(self) -> int:
        """How many packets to make at a time."""
        return max(min(_BATCH_SAMPLES // self.period, _SEQUENCES), 1)

    def frames(self, first: int, count: int) -> NDArray[np.uint8]:
        """The content of a frame depends only on its number."""
        numbers = np.arange(first, first + count)
        words = -(-self.packet_bytes // 32) * 4
        filling = np.random.Philox(counter=first * words // 4, key=0).random_raw((count, words)).astype("<u8")
        frames = filling.view(np.uint8)[:, : self.packet_bytes].copy()
        fields = [numbers.astype("<u4")[:, None]]
        if self.packet_bytes >= _SHORTEST_FRAME:
            sequences = (numbers % _SEQUENCES << 4).astype("<u2")[:, None]
            fields[:0] = [np.tile(np.frombuffer(_HEADER, np.uint8), (count, 1)), sequences]
        head = np.hstack([field.view(np.uint8) for field in fields])
        frames[:, : head.shape[1]] = head
        frames[:, -4:] = np.array([zlib.crc32(frame[:-4].data) for frame in frames], "<u4")[:, None].view(np.uint8)
        return frames

    def samples(self, first: int, count: int) -> Samples:
        """Return `count` periods at LEVEL_DBFS. Each has half a gap, the packet, and the rest of the gap."""
        packets = self._packets(first, count)
        out = np.zeros((count, self.period), np.complex64)
        np.multiply(packets, _SCALE, out=out[:, self.gap // 2 :][:, : packets.shape[1]])
        return out.ravel()

    def _packets(self, first: int, count: int) -> Samples:
        return transmit(self.frames(first, count), RATES[self.rate_mbps], np.arange(first, first + count) % 127 + 1)


@dataclass(frozen=True, kw_only=True)
class OversampledTraffic(Traffic):
    """Each packet is resampled on its own, so the period is a whole number of samples at any ratio."""

    ratio: Fraction

    @property
    def gap(self) -> int:
        return max(round(self.gap_us * 1e-6 * SAMPLE_RATE_HZ * self.ratio), math.ceil(self.ratio))

    @property
    def period(self) -> int:
        return round(RATES[self.rate_mbps].samples(self.packet_bytes) * self.ratio) + self.gap

    def samples(self, first: int, count: int) -> Samples:
        """The filter's ringing may reach into the next period, and into the one before.

        The last packet of a batch is taken to come before packet 0, so that a batch repeats without a seam.
        """
        before = self._packets((first or self.batch) - 1, 1)
        rows = response(np.vstack([before, self._packets(first, count)]) * _SCALE, self.ratio)
        margin = 2 * lead(self.ratio)
        out = np.zeros((count + 2) * self.period + 2 * margin, np.complex64)
        # All packets begin alike, so any of them can stand for the one after the last.
        for index, row in enumerate([*rows, rows[0]]):
            out[index * self.period + self.gap // 2 + margin // 2 :][: len(row)] += row
        return out[self.period + margin :][: count * self.period]


def has_valid_fcs(frame: bytes) -> bool:
    return len(frame) > 4 and zlib.crc32(frame[:-4]) == int.from_bytes(frame[-4:], "little")


def number_of(frame: bytes) -> int | None:
    """Return the number of a test packet, or None if the frame does not have fadeline's MAC header."""
    is_ours = frame.startswith(_HEADER) and len(frame) >= _SHORTEST_FRAME
    return int.from_bytes(frame[len(_HEADER) + 2 :][:4], "little") if is_ours else None
