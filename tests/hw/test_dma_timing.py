"""Loss and latency of the continuous source and sink, against what a board in simulated time really did."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.simulated_board import RATE_HZ, Rig

USB = {"bytes_per_s": 25e6, "round_trip_s": 5e-4}
LINKS = pytest.mark.parametrize("link", [{}, USB, USB | {"has_flag": False}], ids=["fast", "usb", "usb without flag"])
CLOSE = 512
"""Samples. The sink cuts and pads in steps of 256, and the host's wake-ups add up to as much again."""


@pytest.fixture
def rig(stack):
    return lambda *args, **options: stack.enter_context(Rig(*args, **options))


def losses(rig):
    """Underruns and overruns, on which the counters, the events and the board must agree."""
    counted = rig.counters.underruns, rig.counters.overruns
    assert counted == (rig.board.tx.count, rig.board.rx.count) == tuple(map(rig.events.count, ("underrun", "overrun")))
    return counted


def assert_recovered(rig, latency, within=CLOSE):
    board = rig.board
    assert rig.counters.lost_samples == pytest.approx(board.silence, abs=within)
    assert (board.latency, rig.reported_latency) == pytest.approx((latency, board.latency), abs=within)
    assert abs(rig.position_error) <= within  # so the fading has advanced by the RX gaps


@LINKS
def test_a_stall_costs_what_it_took_and_the_latency_comes_back(rig, link):
    (rig := rig(50_000, 10, **link)).start()
    rig.run(0.7)
    assert (losses(rig), rig.counters.lost_samples) == ((0, 0), 0)

    rig.board.link.stall(0.7)
    rig.run(2.5)
    assert losses(rig) == (1, 0) and 200_000 < rig.counters.lost_samples < 300_000  # 450 to 500 ms were queued
    assert_recovered(rig, 500_000)

    rig.host.stall(1.3)
    rig.run(3.5)
    assert losses(rig) == (2, 1) and rig.gaps == pytest.approx(rig.board.rx.samples, abs=CLOSE)
    assert_recovered(rig, 500_000)
    assert rig.board.silence == rig.board.tx.samples  # recovery added no silence of its own
    assert len(rig.board.openings) == 1


@settings(max_examples=60)
@given(
    size=st.sampled_from([8192, 16384]),
    blocks=st.integers(3, 12),
    link=st.sampled_from([{}, USB]),
    has_flag=st.booleans(),
    drift_ppm=st.integers(-100, 100),
    load=st.floats(0, 0.4),
    seed=st.integers(0, 99),
    stalls=st.lists(st.tuples(st.booleans(), st.floats(0, 1), st.floats(0, 3.5)), min_size=1, max_size=3),
)
def test_any_stall_is_counted_to_within_a_block_and_the_latency_comes_back(size, blocks, link, stalls, **options):
    with Rig(size, blocks, **link, **options) as rig:
        rig.start()
        rig.run(0.3)
        board, counters, buffering = rig.board, rig.counters, rig.buffering
        for of_host, phase, latencies in stalls:
            rig.run(phase * buffering.block_s)
            counted, true = counters.lost_samples, board.silence
            (rig.host if of_host else board.link).stall(latencies * buffering.latency_s)
            rig.run(latencies * buffering.latency_s + 1)
            counted, true = counters.lost_samples - counted, board.silence - true
            assert counted == pytest.approx(true, abs=size if true else 0)
            assert (board.latency, rig.reported_latency) == pytest.approx((blocks * size, board.latency), abs=size)
            assert abs(rig.position_error) < size / 4
            assert counters.underruns <= board.tx.count and counters.overruns <= board.rx.count


@settings(max_examples=25)
@given(
    link=st.sampled_from([{}, USB]),
    drift_ppm=st.integers(-100, 100),
    stalls=st.lists(st.tuples(st.booleans(), st.floats(0.2, 0.3), st.floats(0, 1)), min_size=1, max_size=4),
)
def test_stalls_that_the_buffers_outlast_cost_nothing(link, drift_ppm, stalls):
    with Rig(16384, 6, drift_ppm=drift_ppm, **link) as rig:
        rig.start()
        for of_host, apart_s, share in stalls:
            rig.run(apart_s)
            (rig.host if of_host else rig.board.link).stall(share * rig.buffering.slack_s)
        rig.run(0.4)
        assert (losses(rig), rig.counters.lost_samples, rig.board.silence) == ((0, 0), 0, 0)
        assert len({each.start - each.number for each in rig.board.air}) == 1


@pytest.mark.parametrize("drift_ppm", [-150, 150])
def test_drift_of_more_than_a_block_changes_neither_the_latency_nor_the_count(rig, drift_ppm):
    (rig := rig(8192, 4, drift_ppm=drift_ppm)).start()
    rig.run(60)
    assert (losses(rig), rig.counters.lost_samples) == ((0, 0), 0)
    rig.host.stall(0.05)
    rig.run(1)
    assert losses(rig) == (1, 0)
    assert_recovered(rig, 4 * 8192)


def test_on_a_link_that_is_too_slow_the_count_is_the_boards_and_nothing_is_cut(rig):
    (rig := rig(8192, 6, bytes_per_s=4e6, round_trip_s=5e-4, has_flag=False)).start()
    rig.run(3)
    assert rig.counters.underruns and rig.counters.overruns and rig.board.silence > 1e6
    assert rig.counters.lost_samples == pytest.approx(rig.board.silence, rel=0.03)
    assert {each.count for each in rig.board.air} == {8192}


def test_on_a_busy_host_a_long_cut_does_not_empty_the_queue_again(rig):
    (rig := rig(8192, 12, load=0.9)).start()
    rig.run(0.5)
    rig.host.stall(0.2)
    rig.run(0.25)
    first = rig.board.silence
    rig.run(4)
    assert rig.board.silence == first
    assert_recovered(rig, 12 * 8192, within=8192 / 4)


def test_a_gap_that_made_no_refill_late_is_found_and_filled_with_silence(rig):
    (rig := rig(16384, 20)).start()
    rig.run(1)
    rig.host.stall(0.1)
    rig.run(0.09)
    rig.board.reopen_rx()
    rig.run(3)
    assert rig.events == ["overrun"] and 4 * 16384 < rig.gaps < 8 * 16384
    assert_recovered(rig, 20 * 16384)


def test_a_latency_beyond_the_boards_memory_comes_back_too(rig):
    (rig := rig(16384, 30, most_buffers=20)).start()
    rig.run(1.5)
    assert (losses(rig), rig.counters.lost_samples) == ((0, 0), 0)
    rig.board.link.stall(0.45)
    rig.run(3)
    assert losses(rig) == (1, 1) and rig.board.silence == rig.board.tx.samples
    assert_recovered(rig, 30 * 16384)


@pytest.mark.parametrize(("has_flag", "underruns"), [(True, 1), (False, 0)])
def test_the_flag_confirms_a_gap_that_is_too_short_to_tell_from_jitter(rig, has_flag, underruns):
    (rig := rig(50_000, 4, has_flag=has_flag)).start()
    rig.run(1)
    push = rig.sink._push

    def arrive_late(count):
        del rig.sink._push
        rig.board.wait_for(rig.board.air[-1].start + 50_000 + 5000)
        push(count)

    rig.sink._push = arrive_late
    rig.run(2)
    assert (rig.board.tx.count, rig.counters.underruns) == (1, underruns)
    assert rig.counters.lost_samples == pytest.approx(underruns * rig.board.silence, abs=CLOSE)


@LINKS
@pytest.mark.parametrize("counts", [[8192] * 60, [3000, 8192, 500] * 40], ids=["whole blocks", "short blocks"])
def test_a_source_that_pauses_starves_the_dac_but_loses_nothing(rig, link, counts):
    rig = rig(8192, 10, receives=False, **link)

    def source():
        while True:
            yield from counts
            rig.time.sleep(1)

    rig.play(source())
    rig.run(3.6)
    assert (losses(rig), rig.counters.lost_samples) == ((3, 0), 0)
    assert sum(each.count for each in rig.board.air) == 3 * sum(counts) // 8192 * 8192


@pytest.mark.parametrize("of_host", [True, False])
def test_a_stall_after_a_pause_of_the_source_is_a_loss(rig, of_host):
    rig = rig(8192, 10, receives=False, **USB)

    def source():
        yield from [8192] * 20
        rig.time.sleep(0.5)
        yield from itertools.repeat(8192)

    rig.play(source())
    rig.run(1.5)
    paused = rig.board.silence
    (rig.host if of_host else rig.board.link).stall(0.3)
    rig.run(1)
    assert losses(rig) == (2, 0)
    assert rig.counters.lost_samples == pytest.approx(rig.board.silence - paused, abs=CLOSE)


@given(opening_s=st.floats(0, 0.02), blocks=st.integers(3, 8), link=st.sampled_from([{}, USB]))
def test_a_start_loses_nothing_whenever_the_receiver_opens(opening_s, blocks, link):
    with Rig(8192, blocks, **link) as rig:
        rig.sink.prepare()
        rig.run(opening_s)
        rig.source.start()
        rig.stream()
        rig.run(0.3)
        assert (losses(rig), rig.counters.lost_samples) == ((0, 0), 0)
        assert rig.board.latency == pytest.approx(blocks * 8192, abs=8192)
        assert rig.reported_latency == pytest.approx(rig.board.latency, abs=CLOSE)


def test_a_stall_as_the_stream_starts_keeps_the_latency(rig):
    rig = rig(50_000, 20)
    rig.sink.prepare()
    rig.source.start()
    rig.run(0.3)
    rig.stream()
    rig.run(2)
    assert rig.counters.lost_samples == 0
    assert_recovered(rig, 1_000_000)


def test_a_stall_that_delays_the_first_block_adds_to_the_latency_and_cuts_nothing(rig):
    rig = rig(8192, 8, **USB)
    rig.sink.prepare()
    rig.source.start()
    rig.host.stall(8.5 * rig.buffering.block_s)
    rig.stream()
    rig.run(1)
    assert (rig.counters.lost_samples, rig.events) == (0, []) and 8.5 * 8192 < rig.board.latency < 10 * 8192
    assert rig.reported_latency == pytest.approx(rig.board.latency, abs=CLOSE)


@pytest.mark.parametrize("opening_ms", range(8))
def test_the_queue_is_filled_with_silence_while_the_first_block_is_captured(rig, opening_ms):
    rig = rig(8192, 12, most_buffers=4, **USB)
    rig.sink.prepare()
    rig.run(opening_ms * 1e-3)
    rig.source.start()
    rig.stream()
    rig.run(0.004)
    rig.host.stall(2.3 * rig.buffering.block_s)
    rig.run(0.3)
    assert (losses(rig), rig.counters.lost_samples) == ((0, 0), 0)


def test_a_start_that_is_later_than_the_latency_counts_what_it_cuts(rig):
    rig = rig(50_000, 4)
    rig.sink.prepare()
    rig.source.start()
    rig.run(0.3)
    rig.stream()
    rig.run(2)
    air = rig.board.air
    cut = air[-1].number - air[0].number - sum(each.count for each in air[:-1])
    assert rig.events == ["underrun"] and (rig.counters.lost_samples, cut) == pytest.approx((cut, 100_000), abs=CLOSE)
    assert (rig.board.latency, rig.reported_latency) == pytest.approx((200_000, 200_000), abs=CLOSE)


def test_correcting_the_clock_while_a_block_is_on_its_way_loses_nothing(rig):
    rig = rig(50_000, 20)
    rig.sink.prepare()
    rig.source.start()
    rig.sink.start(rig.source.next_sample_s())
    for correction_s in (0, -0.2):
        block = rig.read()
        rig.source.device_clock.offset_s += correction_s
        rig.write(block)
    assert (rig.counters.lost_samples, rig.board.silence) == (0, 0)


def test_after_a_stall_while_the_first_silence_goes_out_the_reported_latency_is_true(rig):
    rig = rig(150_000, 4)
    rig.sink.prepare()

    def return_late():
        rig.board.after_push = lambda: None
        rig.time.sleep(0.9)

    rig.board.after_push = return_late
    rig.run(0.85)
    rig.source.start()
    rig.stream()
    rig.run(3)
    assert rig.board.tx.count == 1 and (rig.counters.lost_samples, rig.board.silence) == (0, 0)
    assert rig.reported_latency == pytest.approx(rig.board.latency, abs=CLOSE)
    assert 450_000 - CLOSE < rig.board.latency < 600_000 + CLOSE  # up to a block too short


@pytest.mark.parametrize(
    ("usual_s", "stalls_s", "then_s"), [(0, [0.7], 0), (0, [0.7, 0.4], 0.3), (0.2, [0, 0.5], 0.3)], ids=str
)
def test_after_a_stall_as_the_receiver_opens_the_age_of_its_samples_is_known(rig, usual_s, stalls_s, then_s):
    rig = rig(200_000, 5)
    rig.board.opening_delays_s = zip(itertools.repeat(usual_s), itertools.chain(stalls_s, itertools.repeat(0)))
    rig.source.start()
    rig.board.link.stall(then_s)  # this hides that the first buffer has been ready for long
    true_s = rig.board.time_of(rig.board.openings[-1])
    assert (rig.read().captured_s, rig.source.began_s) == pytest.approx((true_s, true_s), abs=CLOSE / RATE_HZ)
    assert rig.position_error == 0


def test_a_stall_in_the_opening_that_is_accepted_is_found_from_the_first_refills(rig):
    rig = rig(50_000, 5)
    rig.board.opening_delays_s = itertools.repeat((0, 0.02))
    rig.source.start()
    true_s = rig.board.time_of(rig.board.openings[-1])
    assert rig.read().captured_s == pytest.approx(true_s, abs=CLOSE / RATE_HZ)


@pytest.mark.parametrize("times", [2, 3])
def test_equal_stalls_that_overran_the_opening_receiver_leave_no_uncounted_gap(rig, times):
    rig = rig(50_000, 5)
    rig.board.opening_delays_s = iter([(0, 0.8)] * times)  # the 12 RX buffers last 0.6 s
    rig.source.start()
    for _ in range(14):
        assert (rig.read().gap, rig.position_error) == (0, 0)


def test_a_board_that_never_opens_twice_in_the_same_time_is_started_at_the_sixth_try(rig):
    rig = rig(4096, 5)
    rig.board.opening_delays_s = zip(itertools.count(0.02, 0.02), itertools.repeat(0))
    rig.source.start()
    assert rig.source.is_open and len(rig.board.openings) == 6
