"""Finding the RX gain."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.loop.autoset import find_gain
from fadeline import ConflictError
from hw.ad936x.facts import noise_dbfs
from hw.virtual_pluto.analogue import Analogue
from hw.virtual_pluto.front_end import digitise
from tests.bench import Bench
from tests.harness import complex_of
from tests.reference import in_band

NOISE = partial(noise_dbfs, sample_rate_hz=20e6)
SIGNALS = {
    "packets": Bench(floor_dbfs=-90).make(100_000)[0],
    "rare": Bench(floor_dbfs=-90, gaps=(60_000, 60_000), lengths=(900, 900)).make(100_000)[0],
    "stations": Bench(levels_dbfs=(-15, -35), floor_dbfs=-90).make(100_000)[0],
    "gapless": in_band(100_000),
}


def receiver(x, loss_db):
    def capture(gain_db):
        seen = Analogue(loss_db).received(x[np.r_[-1 : len(x)]] * np.float32(2048), 0, gain_db, 20e6, False)
        return complex_of(digitise(seen / np.float32(2048)), 2048).astype(np.complex64)

    return capture


@given(kind=st.sampled_from(sorted(SIGNALS)), loss_db=st.floats(-7, 62), start_db=st.integers(-10, 62))
@settings(max_examples=60)
def test_packets_end_up_near_the_target_from_any_start(kind, loss_db, start_db):
    capture = receiver(SIGNALS[kind], loss_db)
    found = find_gain(capture, start_db, (-10, 62), NOISE)
    assert -15 + 2 - loss_db + found.gain_db == pytest.approx(-15, abs=1.2)
    assert abs(capture(found.gain_db).view(np.float32)).max() < 0.9
    assert ("No gaps" in found.detail) == (kind == "gapless")


@pytest.mark.parametrize("gains_db", [(-10, 62), (-1, 73)])
@pytest.mark.parametrize(("loss_db", "words"), [(200, "silent"), (-40, "add attenuation")])
def test_silence_and_overload_are_refused(gains_db, loss_db, words):
    with pytest.raises(ConflictError, match=words):
        find_gain(receiver(SIGNALS["packets"], loss_db), 10, gains_db, NOISE)


def test_a_signal_too_weak_for_the_range_gets_all_of_it():
    found = find_gain(receiver(SIGNALS["packets"], 70), 10, (-10, 62), NOISE)
    assert (found.gain_db, round(found.level_dbfs)) == (62, -21) and "highest" in found.detail
