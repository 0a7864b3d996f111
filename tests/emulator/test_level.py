"""The SNR's reference, on inputs as a bench gives them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.base.topology import Topology
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.channel.watch import ReferenceWatch
from emulator.measure.meter import LevelMeter
from emulator.measure.survey import Survey
from emulator.signals.dot11a.traffic import Traffic
from fadeline import Channel, InvalidValueError
from tests.bench import Bench, mixed_frame
from tests.reference import in_band, power_db

BENCHES = st.builds(
    lambda level_dbfs, below_db, dc_db, **rest: Bench(
        (level_dbfs,), level_dbfs - below_db, dc_dbfs=level_dbfs - dc_db, leakage_dbfs=level_dbfs - dc_db - 5, **rest
    ),
    level_dbfs=st.floats(-35, -8),
    below_db=st.floats(8, 45),
    dc_db=st.floats(12, 60),
    gaps=st.sampled_from([(200, 3000), (20_000, 60_000)]),
    click_every=st.sampled_from([0, 40_000]),
    late=st.sampled_from([0, 3000, 70_000, 400_000]),
    seed=st.integers(0, 999),
)


@settings(max_examples=20)
@given(bench=BENCHES)
def test_the_reference_is_the_packets_level_whichever_starts_first(bench):
    x, true_dbfs = bench.make(1_200_000)[0], bench.levels_dbfs[0]
    meter, survey = LevelMeter(), Survey()
    meter.feed(x)
    survey.feed(x)
    assert survey.level().dbfs == pytest.approx(true_dbfs, abs=0.3)
    assert meter.level.dbfs == pytest.approx(true_dbfs, abs=0.3)


@settings(max_examples=8)
@given(bench=BENCHES, cuts=st.lists(st.integers(0, 600_000), max_size=8))
def test_the_estimates_do_not_depend_on_the_blocks(bench, cuts):
    x, meter, starts = bench.make(600_000)[0], LevelMeter(), sorted([0, *cuts])
    parts = [
        (start + at, dbfs)
        for start, part in zip(starts, np.split(x, starts[1:]), strict=True)
        for at, dbfs in meter.feed(part)
    ]
    assert parts == LevelMeter().feed(x)


@pytest.mark.parametrize("share", [0.2, 0.02, 0.004])
def test_a_narrowband_signal_is_not_taken_for_packets(share):
    spectrum = np.fft.fft(in_band(2**21)) * (abs(np.fft.fftfreq(2**21)) < share / 2)
    survey = Survey()
    survey.feed(x := np.fft.ifft(spectrum).astype(np.complex64))
    assert survey.level().dbfs == pytest.approx(power_db(x), abs=0.5)


@pytest.mark.parametrize("floor_dbfs", [-38, -27])
def test_a_continuous_transmitter_that_starts_late_gets_its_snr(floor_dbfs):
    x = Bench(floor_dbfs=floor_dbfs, dc_dbfs=-40, late=10**7).make(900_000)[0]
    x[500_000:] += in_band(400_000)
    noise = (Channel("bypass", snr_db=20).process(x) - Channel("bypass").process(x))[600_000:]
    assert power_db(noise) == pytest.approx(-35, abs=0.3)


def measured(x):
    meter, survey = LevelMeter(), Survey()
    meter.feed(x := x.astype(np.complex64))
    survey.feed(x)
    return meter.level.dbfs, survey.level().dbfs


@pytest.mark.parametrize(("every", "zeros"), [(10**6, 30_000), (41_344, 1344)], ids=["padding", "burst mode"])
def test_digital_silence_does_not_hide_the_noise_floor(every, zeros):
    x = Bench(floor_dbfs=-30, lengths=(1000, 1000), gaps=(30_000, 30_000)).make(10**6)[0]
    assert measured(x * (np.arange(len(x)) % every >= zeros)) == pytest.approx((-15, -15), abs=0.3)


def test_a_weaker_station_between_digital_silences_is_no_floor():
    x, edges = Bench((-15, -23), -300).make(10**6)
    on = np.concatenate([x[first:last] for first, last in edges])
    assert measured(x)[1] == pytest.approx(power_db(on), abs=0.3)


def test_a_beat_of_dc_and_leakage_is_no_signal():
    x = Bench(dc_dbfs=-30, leakage_dbfs=-30, leakage_turns=5e-4, late=300_000).make(10**6)[0]
    assert measured(x) == pytest.approx((-15, -15), abs=0.3)


def test_leakage_gives_way_to_a_continuous_signal():
    idle = Bench(leakage_dbfs=-30, late=10**7).make(900_000)[0]
    assert measured(idle + np.append(np.zeros(300_000), in_band(600_000)))[0] == pytest.approx(-15, abs=0.3)


def test_weak_packets_over_their_own_floor_hold_against_a_louder_burst():
    x = Bench((-35,), -70).make(10**6)[0]
    x[500_000:502_000] = in_band(2000, 1, -20)
    assert measured(x)[0] == pytest.approx(-35, abs=0.1)


@pytest.mark.parametrize("bandwidth_hz", [None, 16.25e6, 5e6])
def test_the_snr_counts_the_noise_within_its_bandwidth(bandwidth_hz):
    channel = Channel("bypass", snr_db=10, signal_dbfs=-15, snr_bandwidth_hz=bandwidth_hz)
    spectrum = np.fft.fft(channel.process(np.zeros(2**19)), norm="forward")
    within = abs(np.fft.fftfreq(2**19, 1 / 20e6)) <= (bandwidth_hz or 20e6) / 2
    assert 10 * np.log10(np.sum(abs(spectrum[within]) ** 2)) == pytest.approx(-25, abs=0.05)
    with pytest.raises(InvalidValueError, match="snr_bandwidth_hz: must be at most the sample rate"):
        channel.update(snr_bandwidth_hz=21e6)


@pytest.mark.parametrize(
    ("later", "given_dbfs", "fault", "note"),
    [
        (Bench((-16,)), None, "", ""),
        (Bench((-25,)), None, "10 dB lower", ""),
        (Bench((-7,)), None, "8 dB higher", ""),
        (Bench((-25,)), -15, "", "10 dB lower"),
        (Bench(late=10**7), None, "", "-45.0 dBFS"),
    ],
)
def test_an_input_that_stays_away_from_the_reference_is_reported(later, given_dbfs, fault, note):
    core = Core(ChannelSettings(snr_db=20, signal_dbfs=given_dbfs), Channel("bypass").model, 0.53e6, "numpy")
    watch = ReferenceWatch(core)
    for x in [Bench().make(270_000)[0]] * 2 + [later.make(270_000)[0]] * 8:
        core.process(x, x.copy())
        watch.feed(x)
    assert core.state.reference_dbfs == pytest.approx(-15, abs=0.1)
    for severity, words in (("error", fault), ("warning", note)):
        sentences = [each.text for each in watch.conditions() if each.severity == severity]
        assert len(sentences) == bool(words) and words in "".join(sentences)


def test_a_short_input_is_measured_to_its_end():
    meter, x = LevelMeter(), in_band(64 * 122) * np.repeat(np.float32([1, 1.5]), [64 * 70, 64 * 52])
    meter.feed(x)
    assert meter.latest().dbfs == pytest.approx(power_db(x), abs=1e-3)


def test_what_was_heard_before_the_reference_moved_is_not_held_against_it():
    core = Core(ChannelSettings(snr_db=20, signal_dbfs=-25), Channel().model, 1e5, "numpy")
    watch, x = ReferenceWatch(core), in_band(1024, dbfs=-25)
    for _ in range(500):
        core.skip(len(x))
        watch.feed(x)
    core.commit(core.sketch(core.state.settings.changed({"signal_dbfs": -35}), core.state.model))
    core.commit(core.sketch(core.state.settings.changed({"signal_dbfs": None}), core.state.model))
    assert not watch.conditions()


@pytest.mark.parametrize("gap_us", [3.6, 4, 4.8])
def test_cells_that_a_short_silence_cuts_are_not_taken_for_a_floor(gap_us):
    x = (traffic := Traffic(gap_us=gap_us)).samples(0, 300)
    truth_dbfs = power_db(x.reshape(300, -1)[:, traffic.gap // 2 :][:, :800])
    (meter := LevelMeter()).feed(x)
    (survey := Survey()).feed(x)
    assert (meter.level.dbfs, survey.level().dbfs) == pytest.approx((truth_dbfs, truth_dbfs), abs=0.3)


@pytest.mark.parametrize(("gap_us", "dbfs", "over_floor_db"), [(4.8, -15, 27), (16, -40, 8), (40, -36, 12)])
def test_the_floor_of_an_8_bit_capture_is_taken_off_and_nothing_else(gap_us, dbfs, over_floor_db):
    x = Traffic(gap_us=gap_us).samples(0, 200) * 10 ** ((dbfs + 15) / 20)
    noise = (
        np.random.default_rng(0).standard_normal((len(x), 2)) @ [1, 1j] * 10 ** ((dbfs - over_floor_db) / 20) / 2**0.5
    )
    (survey := Survey()).feed((np.round((x + noise) * 128) / 128).astype(np.complex64))
    assert survey.level().dbfs == pytest.approx(dbfs, abs=0.3)


@pytest.mark.parametrize("topology", ["1x1", "duplex"])
def test_a_reading_goes_by_the_last_packets_however_long_an_input_has_been_idle(topology):
    settings = ChannelSettings(snr_db=20, signal_dbfs=-15)
    watch = ReferenceWatch(core := Core(settings, Channel().model, 2e5, "numpy", topology=Topology.of(topology)))
    idle = Bench(late=10**7).make(100_000)[0]

    def after(x, periods=1):
        for part in np.split(np.tile(x, periods), 20 * periods):
            core.skip(len(part))
            watch.feed(np.array([part, idle[: len(part)]]) if topology == "duplex" else part)
        return watch.against_a_reading()

    assert after(idle, 2).is_open and not after(Bench().make(100_000)[0]).reason and not after(idle, 4).reason
    found = after(Bench((-25,)).make(100_000)[0])
    assert "10 dB lower" in found.reason and not found.is_open


def test_a_reading_that_is_refused_for_too_few_packets_says_so():
    watch = ReferenceWatch(core := Core(ChannelSettings(snr_db=20, signal_dbfs=-15), Channel().model, 2e5, "numpy"))
    x = Bench(late=10**7).make(100_000)[0]
    x[50_000:50_800] += Traffic().samples(0, 1)[160:960]
    watch.hold(x, Survey().feed(x).levels())
    assert "more packets" in watch.against_a_reading().reason
    for part in np.split(np.tile(x, 4), 80):
        core.skip(len(part))
        watch.feed(part)
    assert "more packets" in watch.against_a_reading().reason


def packets_of(length, gap, count=400_000):
    return in_band(count) * (np.arange(count) % (length + gap) >= gap)


@pytest.mark.parametrize("dc_db", [3, 6, 10])
@pytest.mark.parametrize("late", [0, 100_000])
def test_a_dc_offset_over_the_packets_is_not_signal(dc_db, late):
    x = Bench((-25,), -55, dc_dbfs=-25 + dc_db, late=late).make(400_000)[0]
    assert measured(x) == pytest.approx((-25, -25), abs=0.1)


@pytest.mark.parametrize(("length", "gap"), [(240, 64), (240, 16), (240, 30_000), (100, 100)])
@pytest.mark.parametrize("floor_dbfs", [-300, -35])
def test_short_packets_and_short_gaps_are_measured(length, gap, floor_dbfs):
    x = packets_of(length, gap) + Bench(floor_dbfs=floor_dbfs, late=10**6).make(400_000)[0]
    assert measured(x) == pytest.approx((-15, -15), abs=0.3)


@pytest.mark.parametrize("dbfs", [-65, -35, -31, -21, 10])
@pytest.mark.parametrize(
    ("first", "then", "rise_db", "follows"),
    [
        ("gapless", "gapless", 6, False),
        ("gapless", "gapless", 24, False),
        ("gapless", "gapless", 30, True),
        ("gapless", "gapless", -10, False),
        ("white", "gapless", 15, True),
        ("white", "white", 6, False),
        ("tone", "tone", 6, False),
        ("tone", "gapless", 15, True),
        ("packets", "packets", 24, False),
        ("packets", "packets", 30, True),
    ],
)
def test_the_rule_for_measuring_again_is_the_same_at_any_level(dbfs, first, then, rise_db, follows):
    signals = {
        "gapless": lambda: in_band(200_000),
        "white": lambda: Bench(floor_dbfs=-15, late=10**6).make(200_000)[0],
        "tone": lambda: 10 ** (-15 / 20) * np.exp(0.7j * np.arange(200_000)),
        "packets": lambda: Bench().make(200_000)[0],
    }
    x = np.append(signals[first](), signals[then]() * 10 ** (rise_db / 20)) * 10 ** ((dbfs + 15) / 20)
    (channel := Channel("bypass", snr_db=20)).process(x)
    assert channel.reference_dbfs == pytest.approx(dbfs + (rise_db if follows else 0), abs=0.3)


@pytest.mark.parametrize("gap", [2000, 50_000])
def test_packets_replace_filtered_noise_that_came_first(gap):
    x = in_band(600_000, 3, -27) + packets_of(240, gap, 600_000) * (np.arange(600_000) > 150_000)
    assert measured(x) == pytest.approx((-15, -15), abs=0.3)


@given(step_db=st.floats(1, 19), period=st.sampled_from([500, 4096, 10_000]))
@settings(max_examples=15)
def test_a_signal_of_two_levels_is_measured_right_or_with_a_warning(step_db, period):
    x = (in_band(16 * period * 2) * np.tile(np.repeat([1, 10 ** (-step_db / 20)], period), 16)).astype(np.complex64)
    level = Survey().feed(x).level()
    assert abs(level.dbfs - power_db(x)) < 0.3 or f"it is {power_db(x):.1f} dBFS if" in level.uncertainty


@pytest.mark.parametrize(
    ("samples_per_bit", "index"), [(4, 0.5), (20, 1), (200, 5), (2000, 0.5), (10**6, 0), (10**6, 2)]
)
def test_no_tone_of_a_constant_envelope_is_taken_for_leakage(samples_per_bit, index):
    bits = np.random.default_rng(0).choice([-1, 1], 200_000 // samples_per_bit + 1).repeat(samples_per_bit)[:200_000]
    x = 10 ** (-15 / 20) * np.exp(1j * np.pi * index * np.cumsum(bits) / samples_per_bit)
    assert measured(x) == pytest.approx((-15, -15), abs=0.3)


def watched(x, periods, **given):
    core = Core(ChannelSettings(snr_db=20, **given), Channel("bypass").model, 2 * len(x[0]), "numpy")
    watch = ReferenceWatch(core)
    for number in range(periods):
        for part in np.split(x[number % len(x)].astype(np.complex64), 4):
            core.process(part, part.copy())
            watch.feed(part)
    return watch


@pytest.mark.parametrize(
    "x",
    [[in_band(80_000) * np.repeat([1, 0.3] * 20, 2000)], [in_band(80_000), in_band(80_000) / 2]],
    ids=["fast", "slow"],
)
def test_a_live_signal_of_two_levels_gets_a_warning(x):
    assert [(each.code, each.severity) for each in watched(x, 8).conditions()] == [("level_uncertain", "warning")]


@pytest.mark.parametrize(
    ("given_dbfs", "is_right"), [(-15, True), (-25, True), (-30, True), (-10, False), (-35, False)]
)
def test_a_given_level_may_be_that_of_any_burst_in_the_frame(given_dbfs, is_right):
    watch = watched([np.tile(mixed_frame(), 2)], 8, signal_dbfs=given_dbfs)
    assert (not watch.conditions(), not watch.against_a_reading().reason) == (is_right, is_right)


def test_a_stride_misses_no_lone_packet():
    x = Bench(late=10**7).make(600_000)[0]
    x[200_000:204_000] += in_band(4000)
    assert Survey(stride=8).feed(x).level().dbfs == pytest.approx(-15, abs=0.1)


def noise(dbfs, count):
    return Bench(floor_dbfs=dbfs, late=10**7).make(count)[0]


TONE = 10 ** (-15 / 20) * np.exp(0.01j * np.arange(300_000))
ODD_STARTS = {
    "a loud glitch": lambda: [in_band(100, dbfs=0), noise(-50, 100_000), Bench(floor_dbfs=-50).make(600_000)[0]],
    "noise under one step": lambda: [np.round(128 * x) / 128 for x in (noise(-52, 200_000), Bench().make(300_000)[0])],
    "noise between zeros": lambda: [noise(-40, 200_000) * (np.arange(200_000) % 4200 > 200), Bench().make(300_000)[0]],
    "a carrier between zeros": lambda: [np.zeros(1000), TONE, np.zeros(1000)],
    "zeros before a DC offset": lambda: [np.zeros(1000), in_band(300_000) + 0.35],
    "a long weak packet": lambda: [noise(-23, 100_000), noise(-23, 200_000) + in_band(200_000)],
}


@pytest.mark.parametrize("name", ODD_STARTS)
def test_an_odd_start_does_not_decide_the_reference(name):
    assert measured(np.concatenate(ODD_STARTS[name]())) == pytest.approx((-15, -15), abs=0.3)


def test_an_input_of_rare_single_steps_is_silent():
    x = np.round(noise(-103, 200_000) * 32768) / 32768
    assert x.any() and Survey().feed(x.astype(np.complex64)).level() is None


def test_two_levels_that_keep_step_with_the_watch_get_a_warning():
    x = in_band(1_000_000) * np.tile(np.repeat([1, 0.63], 100_000), 5)
    core = Core(ChannelSettings(snr_db=20), Channel("bypass").model, 2e6, "numpy")
    watch = ReferenceWatch(core)
    for part in np.split(x.astype(np.complex64), 50) * 8:
        core.measure(part)
        core.skip(len(part))
        watch.feed(part)
    assert [each.code for each in watch.conditions()] == ["level_uncertain"]
