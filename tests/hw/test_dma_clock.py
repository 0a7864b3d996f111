"""The host's estimate of a DMA queue, against the virtual board's own queues, in simulated time."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.ad936x.dma_clock import DeviceClock, DmaClock, LagWatch
from hw.virtual_pluto.dma import Losses, RxQueue, TxQueue

RATE_HZ, SIZE, BUFFERS = 1e6, 4000, 10
BLOCK = np.zeros((SIZE, 2), np.int16)


@dataclass
class Bench:
    """Back-to-back transfers. Each takes `way_s` and some jitter to the board, and as long back."""

    receiving: bool
    seed: int = 0
    way_s: float = 5e-4
    busy_s: float = 0.0
    """That a loaded host adds to each return."""
    drift: float = 0.0
    now_s: float = 5.0
    lost: int = 0
    losses: int = 0
    truth: Losses = field(default_factory=Losses)

    def __post_init__(self):
        self.rng, self.device_clock = np.random.default_rng(self.seed), DeviceClock()
        self.clock = DmaClock(
            RATE_HZ, SIZE, BUFFERS, self.device_clock, self.on_loss, tracks_drift=True, jitter_blocks=1 / 8
        )
        self.queue = (RxQueue if self.receiving else TxQueue)(SIZE, BUFFERS, self.truth, apart=100_000)
        if self.receiving:
            self.queue.fill(self.sample)
            self.queue.take(self.sample)
        else:
            self.queue.put(self.sample, BLOCK)
        self.clock.begin(self.now_s, self.now_s + self.way_s, SIZE * (BUFFERS if self.receiving else 1))
        self.now_s += SIZE / RATE_HZ * self.receiving
        self.run(40)

    @property
    def sample(self):
        return round(self.now_s * RATE_HZ * (1 + self.drift))

    def on_loss(self, count, is_new):
        self.lost, self.losses = self.lost + count, self.losses + is_new

    def transfer(self, stall_before_s=0.0, stall_after_s=0.0):
        self.clock.look(self.now_s - self.device_clock.offset_s)
        self.now_s += self.way_s + self.rng.exponential(5e-5) + stall_before_s
        if self.receiving:
            free_at = self.queue.take(self.sample) + SIZE
        else:
            self.queue.played(self.sample)
            self.queue.put(self.sample, BLOCK)
            free_at = self.queue.room_at()
        self.now_s = max(self.now_s, free_at / RATE_HZ / (1 + self.drift))
        self.now_s += self.way_s + self.rng.exponential(5e-5) + self.busy_s + stall_after_s
        self.clock.transferred(self.now_s - self.device_clock.offset_s, SIZE)

    def run(self, count):
        for _ in range(count):
            self.transfer()


@given(
    receiving=st.booleans(),
    seed=st.integers(0, 99),
    stalls=st.lists(st.tuples(st.sampled_from(["idle", "there", "back"]), st.floats(0, 0.3)), max_size=6),
)
def test_a_stall_anywhere_in_a_transfer_is_measured_and_no_loss_is_invented(receiving, seed, stalls):
    bench = Bench(receiving, seed)
    for where, stall_s in stalls:
        before = bench.truth.samples, bench.lost, bench.losses
        bench.now_s += stall_s * (where == "idle")
        bench.transfer(stall_s * (where == "there"), stall_s * (where == "back"))
        bench.run(60)
        true, found, count = np.subtract((bench.truth.samples, bench.lost, bench.losses), before)
        assert bench.clock.is_waiting and found == pytest.approx(true, abs=SIZE / 4)
        assert count == bool(true) or 0 < true < SIZE / 4


@given(stall_s=st.floats(0, 0.3), share_before=st.floats(0, 1), transfers=st.integers(0, 12))
def test_a_stall_before_resynchronising_leaves_the_clock_right(stall_s, share_before, transfers):
    bench = Bench(False)
    bench.transfer(stall_s * share_before, stall_s * (1 - share_before))
    bench.run(transfers)
    bench.clock.resynchronise()
    lost = bench.lost
    bench.run(60)
    true_s = bench.queue.tail / RATE_HZ - bench.device_clock.offset_s
    assert bench.clock.late_s == pytest.approx(true_s, abs=SIZE / 4 / RATE_HZ)
    assert bench.lost == lost


@pytest.mark.parametrize("receiving", [True, False])
@pytest.mark.parametrize("drift_ppm", [-100, 100])
def test_a_drifting_device_clock_is_no_loss(receiving, drift_ppm):
    bench = Bench(receiving, drift=drift_ppm * 1e-6)
    bench.run(25_000)
    bench.transfer(0.02)
    bench.run(20)
    assert (bench.lost, bench.truth.samples) == (0, 0)
    assert bench.device_clock.offset_s == pytest.approx(-100 * drift_ppm * 1e-6, abs=5e-4)


def test_a_host_that_was_busy_at_the_start_is_not_taken_for_drift():
    bench = Bench(True, busy_s=2e-3)
    bench.busy_s = 0
    bench.run(20)
    assert bench.clock.is_waiting and bench.device_clock.offset_s == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("receiving", [True, False])
def test_on_a_link_that_is_too_slow_the_sum_of_the_gaps_is_right(receiving):
    bench = Bench(receiving)
    bench.way_s = 2.1e-3
    bench.run(1000)
    assert not bench.clock.is_waiting and bench.lost == pytest.approx(bench.truth.samples, abs=1.1 * SIZE)
    assert bench.losses == pytest.approx(bench.truth.count, abs=1) and bench.truth.samples > 50 * SIZE


def test_a_gap_that_only_the_flag_shows_is_counted_once_and_measured():
    bench = Bench(False)
    bench.queue.tail += 3000
    bench.run(15)
    for _ in range(2):
        bench.clock.confirm(None)
        bench.run(8)
    assert (bench.losses, bench.lost) == (1, pytest.approx(3000, abs=300))


@pytest.mark.parametrize(("busy_s", "slope", "found"), [(3.9e-3, 0, True), (1e-3, 0, False), (3.9e-3, 0.01, False)])
def test_a_steady_lag_is_a_gap_only_if_refills_wait_for_the_board(busy_s, slope, found):
    watch = LagWatch(4e-3)
    gaps_s = [watch.gap_s(now_s - busy_s, now_s, 0.01 + slope * now_s) for now_s in np.arange(1, 3, 4e-3)]
    assert max(gaps_s) == 0.01 * found
