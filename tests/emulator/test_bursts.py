"""Burst mode's gate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.loop.bursts import TAIL_SAMPLES, BurstGate
from emulator.loop.protocols import Block, Source
from tests.harness import complex_of, shared
from tests.reference import in_band

WINDOW = 6400
SIGNAL = in_band(40_000)


class Windows(Source):
    def __init__(self, windows, every_s=1e-3):
        self.windows, self.every_s = enumerate(windows), every_s

    def read(self, block):
        index, block.buffer[:] = next(self.windows)
        block.count, block.captured_s = len(block.buffer), 5 + index * self.every_s


def gated(*windows):
    gate, blocks = BurstGate(Windows(windows), 20e6, 1.6e-6), []
    for window in windows:
        blocks.append(Block(np.ones(len(window) + TAIL_SAMPLES, np.complex64)))
        gate.read(blocks[-1])
    return blocks


@given(
    lengths=st.lists(st.tuples(st.integers(200, 3000), st.integers(48, 900)), min_size=30, max_size=30),
    start=st.integers(0, 900),
    floor_dbfs=st.sampled_from([-300, -70, -40]),
)
def test_a_packet_goes_through_whole_or_not_at_all(lengths, start, floor_dbfs):
    edges = np.cumsum([0, *np.ravel(lengths)])[:-1].reshape(-1, 2) - start
    x = in_band(WINDOW, 1, floor_dbfs)
    for first, last in edges.clip(0, WINDOW):
        x[first:last] = SIGNAL[first:last]
    (block,) = gated(x)
    whole = 0
    for first, last in edges:
        got, sent = (samples[max(first, 0) : max(min(last, WINDOW), 0)] for samples in (block.samples, x))
        if first >= 32 and last <= WINDOW - 32:
            np.testing.assert_array_equal(got, sent)
        if first < 0 or last > WINDOW:
            assert not got.any()
        elif len(got):
            assert np.array_equal(got, sent) or not got.any()
            whole += got.any()
    assert block.bursts == whole
    assert not block.samples[WINDOW:].any()


def test_the_packets_of_a_real_capture_are_counted():
    x = complex_of(np.fromfile(shared("captures/dot11a_24mbps.ci16"), "<i2"), 32768)
    x = np.roll(x, -1000)  # so that both edges cut a packet
    loud = np.flatnonzero(abs(x) > 0.003)
    assert gated(x)[0].bursts == np.count_nonzero(np.diff(loud) > 20) - 1


def test_a_signal_without_gaps_goes_through_with_short_ramps():
    (block,) = gated(SIGNAL[:WINDOW])
    np.testing.assert_array_equal(block.samples[64 : WINDOW - 64], SIGNAL[64 : WINDOW - 64])
    assert abs(block.samples[[0, WINDOW - 1]]).max() < 1e-3
    assert (block.bursts, block.count - block.blanked) == (0, WINDOW)


def test_the_middle_of_a_packet_longer_than_the_window_is_not_forwarded():
    head, middle = SIGNAL[:WINDOW] * (np.arange(WINDOW) > 3000), SIGNAL[WINDOW : 2 * WINDOW]
    assert not any(block.samples.any() for block in gated(head, middle))


def test_gaps_follow_real_time():
    blocks = gated(*[SIGNAL[:WINDOW]] * 3)
    assert [block.gap for block in blocks] == pytest.approx([0, *[20_000 - WINDOW - TAIL_SAMPLES] * 2], abs=1)
