"""The modem at other channel widths and sample rates. The independent resampler is the Fourier transform."""

from fractions import Fraction

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.loop.bursts import TAIL_SAMPLES, BurstGate
from emulator.loop.protocols import Block
from emulator.measure.tally import BurstTally
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.settings import TrafficSettings
from emulator.signals.dot11a.traffic import Traffic
from emulator.signals.resampling import oversampling, resampled
from hw.simulated import LoopSource
from tests.harness import complex_of, shared

RATES_AND_WIDTHS = [(25e6, 20e6), (30.72e6, 20e6), (40e6, 20e6), (20e6, 10e6), (12.5e6, 10e6), (40e6, 5e6)]


def tones(times):
    return np.exp(2j * np.pi * np.outer(times, [-26 / 64, -0.1, 1 / 64, 0.3])).sum(axis=1).astype(np.complex64)


@given(
    ratio=st.sampled_from([Fraction(5, 4), Fraction(192, 125), Fraction(2), Fraction(8), Fraction(1001, 1000)]),
    is_down=st.booleans(),
    cuts=st.lists(st.integers(0, 3000), max_size=8),
)
@settings(max_examples=40, deadline=None)
def test_tones_come_out_at_the_new_sample_times_in_any_blocks(ratio, is_down, cuts):
    step, ratio = (1 / float(ratio), 1 / ratio) if is_down else (1, ratio)
    x = tones(np.arange(3000) * step)
    y = np.concatenate(list(resampled(np.split(x, sorted(cuts)), ratio)))
    assert len(y) == np.ceil(3000 * ratio)
    np.testing.assert_allclose(y, np.concatenate(list(resampled([x], ratio))), atol=1e-5)
    np.testing.assert_allclose(y[100:-100], tones(np.arange(len(y)) * step / float(ratio))[100:-100], atol=4e-3)


def test_the_adjacent_channel_does_not_fold_into_the_band():
    for offset_hz in np.linspace(11.85e6, 20e6, 30):
        x = np.exp(2j * np.pi * offset_hz / 40e6 * np.arange(2000)).astype(np.complex64)
        assert abs(np.concatenate(list(resampled([x], Fraction(1, 2))))[50:-50]).max() < 1e-3


@given(st.floats(5e6, 250e6))
def test_any_ratio_is_within_8_ppm(rate_hz):
    assert float(oversampling(rate_hz, 5e6)) == pytest.approx(rate_hz / 5e6, rel=8e-6)


@pytest.mark.outside_data
@pytest.mark.parametrize(("rate_hz", "width_hz"), RATES_AND_WIDTHS)
@pytest.mark.parametrize(("mbps", "count"), [(6, 20), (24, 19), (48, 17)])
def test_real_captures_decode_at_other_rates(mbps, count, rate_hz, width_hz):
    x = complex_of(np.fromfile(shared(f"captures/dot11a_{mbps}mbps.ci16"), "<i2"), 32768).astype(np.complex64)
    x, ratio, slowing = np.pad(x, (0, 500 - len(x) % 500)), rate_hz / width_hz, width_hz / 20e6
    y = scipy.signal.resample(x, round(len(x) * ratio))
    found = list(Receiver("auto", rate_hz, width_hz=width_hz).packets(np.array_split(y, 7)))
    assert [packet.good for packet in found] == [True] * count
    for packet, plain in zip(found, Receiver().packets([x]), strict=True):
        assert (packet.frame, packet.rate_mbps) == (plain.frame, plain.rate_mbps * slowing)
        assert packet.sample == pytest.approx(plain.sample * ratio, abs=ratio + 0.5)
        assert packet.frequency_offset_hz == pytest.approx(plain.frequency_offset_hz * slowing, abs=300)


@pytest.mark.parametrize(("rate_hz", "width_hz"), RATES_AND_WIDTHS)
def test_generated_packets_have_the_standards_timing_and_survive_another_resampler(rate_hz, width_hz):
    """54 bytes of 64-QAM at rate ¾ fill three symbols, so a packet lasts 32 µs at 20 MHz."""
    given = TrafficSettings(channel_width_hz=width_hz, rate_mbps=54 * width_hz / 20e6, gap_us=30)
    traffic = given.traffic_at(rate_hz)
    assert traffic.period == pytest.approx((32 * 20e6 / width_hz + 30) * 1e-6 * rate_hz, abs=1)
    x = traffic.samples(0, 192)
    found = list(Receiver().packets([scipy.signal.resample(x, round(len(x) * width_hz / rate_hz))]))
    assert [(packet.number, packet.rate_mbps) for packet in found] == [(number, 54) for number in range(192)]
    assert max(packet.evm_db for packet in found) < -35
    assert np.mean([packet.level_dbfs for packet in found]) == pytest.approx(-15, abs=0.1)
    powers = abs(np.fft.fft(x)) ** 2
    assert powers[abs(np.fft.fftfreq(len(x), 1 / rate_hz)) > 0.6 * width_hz].sum() < 1e-6 * powers.sum()


@pytest.mark.parametrize("gap_us", [0, 0.5, 16])
def test_batches_join_and_repeat_like_one_filtered_stream(gap_us):
    given = {"packet_bytes": 1500, "gap_us": gap_us}
    traffic = TrafficSettings(channel_width_hz=20e6, **given).traffic_at(40e6)
    plain, count = Traffic(**given), traffic.batch
    x = traffic.samples(0, count)
    np.testing.assert_array_equal(np.concatenate([traffic.samples(0, 3), traffic.samples(3, count - 3)]), x)
    twice = np.concatenate(list(resampled([plain.samples(0, count)] * 2, Fraction(2))))
    shift = traffic.gap // 2 - plain.gap // 2 * 2
    np.testing.assert_allclose(np.tile(x, 2)[len(x) + shift - 500 :][:1000], twice[len(x) - 500 :][:1000], atol=1e-6)


@pytest.mark.parametrize(("rate_hz", "width_hz"), RATES_AND_WIDTHS)
@pytest.mark.parametrize("least_gaps", [2, 4])
def test_burst_mode_counts_the_packets_that_it_forwards(rate_hz, width_hz, least_gaps):
    given = TrafficSettings(channel_width_hz=width_hz, gap_us=least_gaps * 20e6 / width_hz)
    traffic, block = given.traffic_at(rate_hz), Block(np.zeros(400_000 + TAIL_SAMPLES, np.complex64))
    gate = BurstGate(LoopSource(traffic.samples(0, traffic.batch)), rate_hz, BurstTally(rate_hz, given.shortest_gap_us))
    for _ in range(3):
        gate.read(block)
        good = sum(packet.good for packet in Receiver("auto", rate_hz, width_hz=width_hz).packets([block.samples]))
        assert block.bursts == good >= 400_000 // traffic.period - 2
