"""Burst mode's gate."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import firwin

from emulator import InvalidValueError
from emulator.loop.bursts import TAIL_SAMPLES, BurstGate
from emulator.loop.protocols import Block, Source
from emulator.measure.tally import BurstTally
from tests.bench import Bench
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


class Blocks(list):
    """With the gate that they went through."""


def gated(*windows, gap_us=None, shortest_us=None):
    blocks = Blocks()
    blocks.tally = BurstTally(20e6, gap_us, shortest_us)
    gate = BurstGate(Windows(windows), 20e6, blocks.tally)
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


@pytest.mark.parametrize(("mbps", "packets"), [(6, 20), (24, 19), (48, 17)])
@pytest.mark.parametrize("floor_dbfs", [-300, -55, -29])
@pytest.mark.outside_data
def test_the_packets_of_a_real_capture_are_counted(mbps, packets, floor_dbfs):
    x = complex_of(np.fromfile(shared(f"captures/dot11a_{mbps}mbps.ci16"), "<i2"), 32768)
    x = np.roll(np.tile(x, 10), -500)  # so that both edges cut a packet
    blocks = gated(x + Bench(floor_dbfs=floor_dbfs, late=len(x)).make(len(x))[0])
    assert (blocks[0].bursts, blocks.tally.conditions()) == (10 * packets - 1, [])


def judged(bench, windows=4, size=400_000, **flags):
    """Forwarded packets as counted, and as they truly are; none may be cut, and none far from an edge left out."""
    x, edges = bench.make(windows * size)
    blocks = gated(*x.reshape(windows, size), **flags)
    y, true = np.concatenate([block.samples[:size] for block in blocks]), 0
    for first, last in edges:
        if first // size == (last - 1) // size and np.array_equal(y[first:last], x[first:last]):
            true += 1
        else:
            assert not y[first:last].any() and (first - 64) // size != (last + 64) // size
    return sum(block.bursts for block in blocks), true, blocks.tally


@pytest.mark.parametrize(
    "bench",
    [
        Bench((-15, -25), -40),
        Bench((-15, -35), -50),
        Bench((-15, -55), -70, dc_dbfs=-30, carrier_dbc=-25),
        Bench(gaps=(200_000, 300_000), click_every=40_000),
        Bench(floor_dbfs=-30, lengths=(39_984, 39_984), gaps=(16, 16)),
        Bench((-15, -25), -40, gaps=(16, 16), dc_dbfs=-20),
        Bench((-15, -35), -50, leakage_dbfs=-38),
        Bench(late=900_000, lengths=(4000, 8000), click_every=9_000),
    ],
    ids=["10 dB apart", "20 dB apart", "DC", "clicks", "2 ms frames", "guards", "leakage", "late"],
)
def test_the_count_is_right_on_a_bench(bench):
    counted, true, gate = judged(bench)
    assert counted == true > 0 and not gate.conditions()
    figures = gate.figures()
    assert figures.burst_floor_dbfs == pytest.approx(bench.floor_dbfs, abs=1.5)
    assert figures.burst_floor_dbfs < figures.burst_threshold_dbfs < min(bench.levels_dbfs)
    assert figures.burst_levels_dbfs[::2] == pytest.approx((min(bench.levels_dbfs), max(bench.levels_dbfs)), abs=1)
    assert bench.lengths[0] / 20 - 0.8 < figures.burst_lengths_us[0] <= figures.burst_lengths_us[2]
    assert figures.burst_lengths_us[2] < bench.lengths[1] / 20 + 0.8


@pytest.mark.parametrize("seed", range(16))
def test_the_count_is_within_half_a_percent_on_any_bench(seed):
    rng = np.random.default_rng(seed)
    weakest_dbfs = rng.uniform(-50, -15)
    bench = Bench(
        (weakest_dbfs, rng.uniform(weakest_dbfs, -12)),
        weakest_dbfs - 15,
        lengths=(320, rng.choice([2000, 8000, 40_000])),
        gaps=(16, rng.choice([16, 100, 5000])),
        dc_dbfs=rng.uniform(-60, -25),
        leakage_dbfs=weakest_dbfs - rng.uniform(10, 40),
        leakage_turns=rng.uniform(-0.011, 0.011),
        carrier_dbc=rng.uniform(-45, -25),
        click_every=rng.choice([0, 40_000]),
        late=rng.choice([0, 500_000]),
        seed=seed,
    )
    counted, true, _ = judged(bench)
    assert counted == pytest.approx(true, rel=0.005)


@pytest.mark.parametrize(
    ("bench", "flags", "words"),
    [
        (Bench((-15, -37), -45), {}, "less than 15 dB"),
        (Bench((-39,), -45), {}, "less than 15 dB"),
        (Bench((-15, -44), -45), {}, "less than 15 dB"),
        (Bench(lengths=(50, 400)), {}, "--burst-min"),
        (Bench(gaps=(8, 60), floor_dbfs=-55), {}, "--burst-gap"),
        (Bench(gaps=(20, 300)), {"gap_us": 5}, "--burst-gap"),
    ],
)
def test_a_count_that_cannot_be_trusted_says_why(bench, flags, words):
    (fault,) = gated(*bench.make(800_000)[0].reshape(2, -1), **flags).tally.conditions()
    assert (fault.code, fault.severity) == ("burst_count_uncertain", "error") and words in fault.text


@pytest.mark.parametrize("turns", [0, 2.5e-4, 1e-3])
def test_dense_packets_of_a_bare_carrier_are_not_taken_for_leakage(turns):
    bench = Bench(gaps=(200, 400), floor_dbfs=-40)
    x, edges = replace(bench, late=10**6).make(400_000)[0], bench.make(400_000)[1]
    for first, last in edges:
        x[first:last] += 0.18 * np.exp(2j * np.pi * turns * np.arange(len(x[first:last])))
    blocks = gated(x)
    assert (blocks[0].bursts, blocks.tally.conditions()) == (np.count_nonzero(edges[:, 1] < len(x) - 16), [])


def test_a_dropout_is_not_the_floor():
    x, edges = Bench(dc_dbfs=-30).make(100_000)
    x[edges[5, 1] + 50 :][:24] = 0
    assert gated(x)[0].bursts == np.count_nonzero(edges[:, 1] < len(x) - 16)


def test_guards_between_two_stations_are_found_through_a_sharp_filter():
    x, edges = Bench((-15, -25), lengths=(800, 4000), gaps=(16, 16)).make(800_000)
    x = np.convolve(x, firwin(63, 0.9), "same").astype(np.complex64)
    assert gated(x)[0].bursts == pytest.approx(len(edges) - 1, rel=0.005)


def test_a_floor_that_jumps_is_reported():
    windows = [Bench(floor_dbfs=floor_dbfs).make(50_000)[0] for floor_dbfs in (-45, -55, -45)]
    assert not gated(*windows[:2]).tally.conditions() and "floor jumps" in gated(*windows).tally.conditions()[0].text


def test_a_longer_gap_keeps_a_packet_with_quiet_moments_in_one_piece():
    x, edges = Bench(lengths=(2000, 3000), gaps=(1000, 2000)).make(100_000)
    for first in edges[:, 0]:
        x[first + 500 : first + 600] *= 0.03
    whole = np.count_nonzero(edges[:, 1] < len(x) - 800)
    assert [gated(x, gap_us=gap_us)[0].bursts >= 2 * whole for gap_us in (None, 40)] == [True, False]
    blocks = gated(x, gap_us=40)
    assert (blocks[0].bursts, blocks.tally.conditions()) == (whole, [])


@pytest.mark.parametrize(
    ("rate_hz", "flags", "words"),
    [(20e6, (0.7, None), "burst_gap_us: must be 0.8 µs"), (2e6, (None, 4), "burst_min_us: must be 16 µs")],
)
def test_what_cannot_be_told_apart_is_refused(rate_hz, flags, words):
    with pytest.raises(InvalidValueError, match=words):
        BurstTally(rate_hz, *flags)


def test_an_input_without_packets_says_so():
    assert [each.code for each in gated(*[SIGNAL[:WINDOW]] * 8).tally.conditions()] == ["no_bursts"]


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


@pytest.mark.parametrize("seed", range(4))
def test_oversampled_packets_between_exact_zeros_are_counted(seed):
    spectrum = np.fft.fft(in_band(600_000, seed)) * (abs(np.fft.fftfreq(600_000)) < 0.065)
    x = np.fft.ifft(spectrum) * ((np.arange(600_000) + 19_500) % 20_000 < 19_000)
    assert gated(x.astype(np.complex64), gap_us=10)[0].bursts == 30


@pytest.mark.parametrize(("length", "gap"), [(2000, 1000), (300, 59_700)])
def test_bursts_of_a_carrier_are_counted_beside_a_dc_offset(length, gap):
    n = np.arange(600_000)
    x = 0.1 * np.exp(2j * np.pi * 0.002 * n) * ((n - gap // 2) % (length + gap) < length)
    x += Bench(floor_dbfs=-50, dc_dbfs=-26, late=len(n)).make(len(n))[0]
    assert gated(x.astype(np.complex64))[0].bursts == len(n) // (length + gap)
