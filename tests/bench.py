"""Inputs as a bench gives them: a noise floor, DC, LO leakage, two stations, clicks, a transmitter that starts late."""

from dataclasses import dataclass

import numpy as np
import scipy

from emulator.signals import ofdm
from tests.reference import in_band


@dataclass(frozen=True)
class Bench:
    """Lengths are in samples, each drawn between its two ends."""

    levels_dbfs: tuple = (-15,)
    floor_dbfs: float = -45
    lengths: tuple = (480, 8000)
    gaps: tuple = (200, 3000)
    dc_dbfs: float = -300
    leakage_dbfs: float = -300
    """A carrier that stays on between packets, `leakage_turns` a sample off ours."""
    leakage_turns: float = 0.005
    carrier_dbc: float = -300
    """One that comes and goes with each packet."""
    click_every: int = 0
    late: int = 0
    seed: int = 0

    def make(self, count):
        """The samples; and each packet's first sample and end, shape (packets, 2)."""
        rng, edges, at = np.random.default_rng(self.seed), [], self.late
        x = (rng.standard_normal(2 * count, np.float32) * 10 ** (self.floor_dbfs / 20) / 2**0.5).view(np.complex64)
        x += 10 ** (self.dc_dbfs / 20) * (0.6 + 0.8j)
        x += 10 ** (self.leakage_dbfs / 20) * np.exp(2j * np.pi * self.leakage_turns * np.arange(count))
        points = rng.choice(ofdm.levels(2), (self.lengths[1] // ofdm.SYMBOL + 500, 2 * len(ofdm.DATA)))
        symbols = ofdm.modulate(points.view(np.complex64)) * 10 ** (-ofdm.LEVEL_DBFS / 20) + 10 ** (
            self.carrier_dbc / 20
        )
        while (at := at + rng.integers(*self.gaps, endpoint=True)) < count:
            packet = symbols[rng.integers(400) * ofdm.SYMBOL :][: rng.integers(*self.lengths, endpoint=True)]
            x[at : at + len(packet)] += packet[: count - at] * 10 ** (rng.choice(self.levels_dbfs) / 20)
            edges.append((at, at := at + len(packet)))
        edges = np.array(edges).reshape(-1, 2)
        for at in range(777, count - 20, self.click_every) if self.click_every else ():
            if not np.any(abs(edges - at) < 64):  # a click on a packet's edge makes the packet longer, for anybody
                x[at : at + 20] += 0.7 * np.exp(2j * np.pi * rng.random(20))
        return x, edges


def framed(frames, frame=4000, ppm=0.0, *, preamble=True, gaps=True, floor_dbfs=-45, seed=0):
    """A TDMA transmitter on its own clock: a beacon, then traffic that differs from frame to frame.

    The samples; and the true length of a frame in them.
    """
    rng, x = np.random.default_rng(seed), np.zeros((frames, frame), np.complex64)

    def symbols(count):
        points = rng.choice(ofdm.levels(1), (count // ofdm.SYMBOL + 1, 2 * len(ofdm.DATA)))
        return ofdm.modulate(points.view(np.complex64))[:count]

    known = symbols(320)
    for each in x:
        each[:] = symbols(frame)
        each[:320] = known if preamble else each[:320]
        if gaps:
            start = rng.integers(frame // 4, frame // 2)
            each[start : start + rng.integers(100, frame // 4)] = each[-frame // 10 :] = 0
    # Band-limited interpolation at the receiver's own sample times.
    times = np.arange(round(x.size * (1 + ppm * 1e-6)) - 20) / (1 + ppm * 1e-6)
    whole, y, line = times.astype(int), np.zeros(len(times), np.complex64), np.pad(x.ravel(), 8)
    for lag in range(-7, 9):
        offset = (times - whole - lag).astype(np.float32)
        y += line[whole + lag + 8] * (np.sinc(offset) * np.cos(np.pi * offset / 16) ** 2)
    y = (
        y * np.exp(2j * np.pi * 0.004 * np.arange(len(y)))
        + Bench(floor_dbfs=floor_dbfs, dc_dbfs=-40, late=len(y)).make(len(y))[0]
    )
    return y[rng.integers(frame) :].astype(np.complex64), frame * (1 + ppm * 1e-6)


def mixed_frame(levels_dbfs=(-15, -18, -25, -21, -30, -15)):
    """A HIPERLAN/2 frame of 2 ms: six bursts from several stations, 0.8 to 6 µs apart, and exact zeros between."""
    x, at = np.zeros(40_000, np.complex64), 0
    gaps, lengths = (200, 16, 16, 120, 40, 40), (2640, 5920, 5920, 4480, 4480, 3040)
    for gap, length, dbfs in zip(gaps, lengths, levels_dbfs, strict=True):
        x[at + gap :][:length] = in_band(length, at, dbfs)
        at += gap + length
    return x


def resampled(x, ppm):
    """By one long FFT and with 16 bits, which leaves ringing some 40 dB under the bursts in the gaps."""
    return (np.round(scipy.signal.resample(x, round(len(x) * (1 + ppm * 1e-6))) * 32768) / 32768).astype(np.complex64)
