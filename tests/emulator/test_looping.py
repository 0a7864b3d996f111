"""Cyclic mode's loops: finding the frames, cutting them, and fading them without a seam."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

from emulator.channel.looping import LoopFader
from emulator.channel.settings import ChannelSettings
from emulator.channel.state import State
from emulator.fading.clock import Clock
from emulator.fading.periodic import line_powers
from emulator.fading.spectra import Shape
from emulator.loop.counters import Counters
from emulator.loop.cyclic.captures import Captures
from emulator.loop.cyclic.seam import cut_frames
from emulator.measure.framing import measure_framing
from emulator.measure.splitter import Splitter
from emulator.measure.tally import BurstTally
from emulator.signals import ofdm
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.traffic import Traffic
from fadeline import Channel, Model
from hw.simulated import LoopSource
from tests import reference
from tests.bench import Bench, framed, mixed_frame, resampled


def bursts_of(x):
    return Splitter(BurstTally(20e6)).bursts(x)


def faded(x, model, engine="numpy", number=0, **given):
    state = State(ChannelSettings(**given), Channel(model).model, Clock(), -15.0)
    return LoopFader(state, 20e6, engine).fade(x, state, number, number).y


@pytest.mark.parametrize("ppm", [-40, 3, 80])
@pytest.mark.parametrize(
    "signal",
    [{}, {"gaps": False}, {"preamble": False}, {"floor_dbfs": -25}],
    ids=["plain", "gapless", "edges", "noisy"],
)
def test_the_frames_timing_runs_on_over_the_seam(ppm, signal):
    x, true_length = framed(100, ppm=ppm, **signal)
    framing = measure_framing(x, 4000, bursts_of(x)[:, 0])
    cut = cut_frames(x, bursts_of(x), framing.length, framing.landmark)
    assert cut.frames >= 90 and abs(len(cut.samples) - cut.frames * true_length) < (
        1.1 if "preamble" not in signal else 3
    )
    assert cut.is_seamless
    if signal.get("gaps", True):
        assert reference.power_db(np.roll(cut.samples, 24)[:48]) < signal.get("floor_dbfs", -40) + 4


@pytest.mark.parametrize("kind", ["packets", "noise", "carrier", "silence", "other frames"])
def test_frames_are_not_found_where_there_are_none(kind):
    x = {
        "packets": lambda: Bench(lengths=(480, 2000), gaps=(100, 1500)).make(400_000)[0],
        "noise": lambda: reference.in_band(400_000),
        "carrier": lambda: Bench(late=10**6, leakage_dbfs=-15).make(400_000)[0],
        "silence": lambda: np.zeros(400_000, np.complex64),
        "other frames": lambda: framed(100, 4010)[0],
    }[kind]()
    assert measure_framing(x, 4000, bursts_of(x)[:, 0]) is None


def test_a_carriers_phase_runs_on():
    cut = cut_frames(x := np.exp(2j * np.pi * 0.01234567 * np.arange(100_000)).astype(np.complex64), bursts_of(x), 4000)
    steps = np.angle(np.roll(cut.samples, -1) / cut.samples)
    assert cut.is_seamless and np.ptp(steps) < 1e-3


@given(length=st.floats(256, 3000), count=st.floats(2.1, 30), landmark=st.floats(0, 1), seed=st.integers(0, 9))
@settings(max_examples=40)
def test_a_loop_is_always_an_even_number_of_samples_nearest_to_whole_frames(length, count, landmark, seed):
    x = Bench(lengths=(100, 900), gaps=(0, 20 * seed), seed=seed).make(int(length * count))[0]
    cut = cut_frames(x, bursts_of(x), length, int(landmark * length))
    assert len(cut.samples) % 2 == 0 and abs(len(cut.samples) - cut.frames * length) <= 1 <= cut.frames


@pytest.mark.parametrize("signal", ["built-in", "bench"])
def test_each_packet_of_a_loop_is_counted_once(signal):
    x = ofdm.frames(40) if signal == "built-in" else Bench().make(1_600_000)[0]
    capture = capture_of(LoopSource(x), len(x))
    on = np.convolve(abs(capture.x) ** 2, np.ones(64) / 64, "same") > 10**-2.5
    assert len(capture.packet_ends) == np.count_nonzero(np.diff(on.astype(int)) == -1) > 140


def capture_of(source, window, frame=40_000, is_exact=False):
    return Captures(source, window, frame, is_exact, BurstTally(20e6), Counters()).take()


def decoded_round_the_seam(loop):
    return sum(each.good and len(loop) <= each.sample < 2 * len(loop) for each in Receiver().packets([loop] * 3))


@pytest.mark.parametrize(("rate_mbps", "size", "gap_us"), [(24, 1500, 16), (6, 1500, 34), (6, 1400, 100), (24, 54, 2)])
@pytest.mark.slow
def test_traffic_without_frames_is_cut_between_two_packets_and_counted(rate_mbps, size, gap_us):
    traffic = Traffic(rate_mbps=rate_mbps, packet_bytes=size, gap_us=gap_us)
    x = traffic.samples(0, 700_000 // traffic.period + 2)[777:][:700_000]
    capture = capture_of(LoopSource(x + Bench(late=len(x)).make(len(x))[0]), len(x))
    assert capture.is_seamless and len(capture.x) % 2 == 0 and len(capture.x) > 600_000
    assert len(capture.packet_ends) == decoded_round_the_seam(capture.x) == round(len(capture.x) / traffic.period)


def test_frames_whose_gaps_are_too_short_to_cut_in_have_their_packets_counted():
    x = Traffic(gap_us=1).samples(0, 500)[777:]  # 820 samples each
    capture = capture_of(LoopSource(x + Bench(late=len(x)).make(len(x))[0]), len(x), 8200)
    assert len(capture.packet_ends) == decoded_round_the_seam(capture.x) == len(capture.x) / 820


@pytest.mark.parametrize("hertz", [100e3, 123_456])
def test_a_clean_tone_runs_on_and_has_no_packets(hertz):
    x = (0.2 * np.exp(2j * np.pi * hertz / 20e6 * np.arange(1_200_000))).astype(np.complex64)
    capture = capture_of(LoopSource(x), len(x))
    assert np.ptp(np.angle(np.roll(capture.x, -1) / capture.x)) < 1e-3 and not len(capture.packet_ends)


def test_frames_that_a_short_window_only_seems_to_have_break_no_packet():
    for seed in range(8):
        x = Bench(lengths=(8000, 30_000), gaps=(300, 2000), seed=seed).make(120_000)[0]
        assert reference.power_db(np.roll(capture_of(LoopSource(x), len(x)).x, 8)[:16]) < -38


@pytest.mark.parametrize("gap_us", [0, 0.55, 16])
def test_the_built_in_packets_are_whole_and_counted_however_close(gap_us):
    traffic = Traffic(gap_us=gap_us)
    capture = capture_of(LoopSource(traffic.samples(0, 300), traffic.period), 100_000, traffic.period, True)
    assert len(capture.packet_ends) == decoded_round_the_seam(capture.x) == capture.frames > 80
    assert len(capture.x) % 2 == 0 and not list(capture.conditions(2))


@given(cycles=st.floats(0, 300), spectrum=st.sampled_from(["classical", "flat"]))
def test_any_loop_has_the_models_power_and_rms_doppler(cycles, spectrum):
    powers = line_powers(Shape(spectrum), cycles, int(np.ceil(cycles)))
    lines = np.arange(len(powers)) - len(powers) // 2
    assert powers.sum() == pytest.approx(1) and powers.min() >= 0
    assert powers @ lines**2 == pytest.approx(cycles**2 / (2 if spectrum == "classical" else 3), rel=3e-3, abs=1e-12)
    if spectrum == "classical" and cycles > 10:
        assert powers @ np.cos(2 * np.pi * lines * 0.38 / cycles) == pytest.approx(j0(2 * np.pi * 0.38), abs=0.01)


def test_a_loop_is_the_documented_periodic_channel(engine):
    """10.4 cycles. The reference is periodic by construction, and its delays wrap round."""
    x, n = reference.in_band(41_600), np.r_[-1500:1500]
    taps = [{"delay_ns": 0, "power_db": 0, "k_factor": 3}, {"delay_ns": 1234, "power_db": 0, "doppler_shift_hz": 1000}]
    bits = np.random.Philox(key=np.array([7, 2**53 + 5], np.uint64)).random_raw((2, 23))
    draws = np.sqrt(-np.log((bits // 2**32 + 0.5) / 2**32)) * np.exp(2j * np.pi * (bits % 2**32) / 2**32)
    turns = 2j * np.pi * n / len(x)
    scatter = (
        np.exp(np.outer(turns, np.arange(-11, 12))) @ (draws * np.sqrt(line_powers(Shape("classical"), 10.4, 11))).T
    )
    gains = (3**0.5 * np.exp(7 * turns) + scatter[:, 0]) / 2, scatter[:, 1] * np.exp(2 * turns)
    expected = sum(g * reference.delayed(x, 9 + delay)[n] for g, delay in zip(gains, (0, 1234 / 50), strict=True))
    expected = expected / 2**0.5 + reference.noise(7, (5 << 32) + n % len(x), 10 ** (-35 / 20))
    y = faded(x, Model.parse({"taps": taps}), engine, 5, doppler_hz=5000, seed=7, snr_db=20)
    assert reference.error_db(y[n], expected) < -50


def test_frozen_taps_hold_through_a_change_of_speed_or_of_the_loops_length():
    x = np.ones(40_000, np.complex64)
    held = faded(x, "E", frozen=True, doppler_hz=2000)[0]
    assert faded(x, "E", frozen=True, doppler_hz=0)[0] == pytest.approx(held, abs=1e-6)
    assert faded(x[:30_000], "E", frozen=True, doppler_hz=2000)[0] == pytest.approx(held, abs=1e-6)


def test_taps_move_again_after_a_freeze():
    x, model = np.ones(40_000, np.complex64), Channel("E").model
    frozen, moving = (State(ChannelSettings(doppler_hz=2000, frozen=on), model, Clock(), -15.0) for on in (True, False))
    (fader := LoopFader(frozen, 20e6, "numpy")).fade(x, frozen, 0, 0)
    np.testing.assert_array_equal(fader.fade(x, moving, 0, 0).y, faded(x, "E", doppler_hz=2000))


@pytest.mark.parametrize("levels_dbfs", [(-15,) * 6, (-15, -18, -25, -21, -30, -15)])
def test_a_resamplers_ringing_belongs_to_the_gaps(levels_dbfs):
    x = resampled(np.tile(mixed_frame(levels_dbfs), 10), 20)
    captures = Captures(LoopSource(x), len(x), 40_000, False, BurstTally(20e6), Counters())
    capture = captures.take()
    assert len(bursts_of(x)) == 60 and len(capture.packet_ends) == 6 * capture.frames
    assert not [*capture.conditions(2), *captures.tally.conditions()]
