"""Between a converter's integers and floats, on both engines, against the same steps in float64."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hw import pcm

SHAPES = {"count": st.integers(0, 40) | st.integers(2000, 17_000), "channels": st.integers(1, 3)}


def as_rows(values):
    """From (samples, channels, 2)."""
    x = np.ascontiguousarray((values[..., 0] + 1j * values[..., 1]).T, np.complex64)
    return x[0] if len(x) == 1 else x


@given(**SHAPES, seed=st.integers(0, 99))
@settings(max_examples=40)
def test_unpack_scales_exactly_and_counts_both_ends_of_the_range(engine, count, channels, seed):
    steps = np.array([-2048, -2047, -1, 0, 5, 2046, 2047], np.int16)
    pairs = np.random.default_rng(seed).choice(steps, (count, channels, 2))
    clipped, energy = pcm.converter(engine).unpack(pairs, 2048, out := np.ones_like(as_rows(pairs)))
    np.testing.assert_array_equal(out, as_rows(pairs / 2048))
    assert clipped == np.isin(pairs, (-2048, 2047)).any(axis=2).sum()
    assert energy == pytest.approx(((pairs / 2048) ** 2).sum(), rel=1e-4)


@given(**SHAPES, seed=st.integers(0, 99), gain=st.sampled_from([0, 0.25, 1]))
@settings(max_examples=40)
def test_pack_rounds_saturates_and_writes_nothing_beyond_its_samples(engine, count, channels, seed, gain):
    quarter_steps = np.random.default_rng(seed).integers(-8200, 8200, (count, channels, 2))
    values, pairs = quarter_steps / 8192, np.full((count + 3, channels, 2), 77, np.int16)
    values[:1] *= 1e12
    clipped, energy = pcm.converter(engine).pack(as_rows(values), gain, 2048, pairs)
    steps = np.rint(values * gain * 2048)
    np.testing.assert_array_equal(pairs[:count], 16 * steps.clip(-2048, 2047))
    assert (pairs[count:] == 77).all()
    assert clipped == ((steps < -2048) | (steps > 2047)).any(axis=2).sum()
    assert energy == pytest.approx((values**2).sum(), rel=1e-4)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_nan_goes_out_as_silence(engine):
    pairs = np.ones((100, 1, 2), np.int16)
    pcm.converter(engine).pack(np.full(100, complex("nan+nanj"), np.complex64), 1, 2048, pairs)
    assert not pairs.any()


def test_a_buffer_that_is_too_short_is_refused(engine):
    x, pairs = np.zeros(100, np.complex64), np.zeros((99, 1, 2), np.int16)
    with pytest.raises(ValueError, match="shape"):
        pcm.converter(engine).pack(x, 1, 2048, pairs)
    with pytest.raises(ValueError, match="shape"):
        pcm.converter(engine).unpack(pairs, 2048, x)
