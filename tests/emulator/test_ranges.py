"""The limits of a channel: sample rates, delays, taps, delay spreads and 3GPP's names."""

import numpy as np
import pytest

from fadeline import Channel, InvalidValueError, Model
from tests import reference

PERIOD = reference.in_band(4096)


def profile(taps, longest_ns):
    rows = [{"delay_ns": delay, "power_db": -10 * delay / longest_ns} for delay in np.linspace(0, longest_ns, taps)]
    return Model.parse({"taps": rows})


@pytest.mark.parametrize(
    ("rate_hz", "model", "settings"),
    [
        (8e3, "ETU", {"doppler_hz": 5}),
        (8e3, "ETU", {"doppler_hz": 1600}),
        (48e3, profile(12, 30_000), {"doppler_hz": 5000}),
        (250e6, "E", {"doppler_hz": 5000}),
        (40e6, profile(256, 30_000), {"doppler_hz": 300}),
        (20e6, "TDLA30", {"doppler_hz": 70, "delay_spread_ns": 1000}),
    ],
    ids=["8k", "8k, fastest", "48k", "250M", "256 taps", "stretched"],
)
def test_the_accuracy_is_the_same_at_every_rate(engine, rate_hz, model, settings):
    channel = Channel(model, sample_rate_hz=rate_hz, engine=engine, seed=3, **settings)
    samples = np.arange(4096, 8192, 3)
    y = channel.process(np.tile(PERIOD, 2))[samples]
    expected = reference.output(
        PERIOD, samples, channel.model, sample_rate_hz=rate_hz, doppler_hz=settings["doppler_hz"], seed=3
    )
    assert reference.error_db(y, expected) < -50


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sample_rate_hz": 8e3, "doppler_hz": 1700}, "doppler_hz.*1600 Hz"),
        ({"sample_rate_hz": 250e6, "model": profile(2, 30_000)}, "filter holds 4916 ns"),
        ({"model": "E", "delay_spread_ns": 10_000}, "delay_spread_ns: must be at most"),
        ({"model": "EPA5", "doppler_hz": 70}, "EPA5"),
    ],
)
def test_what_cannot_be_carried_is_refused(settings, words):
    with pytest.raises(InvalidValueError, match=words):
        Channel(**settings)


def test_a_delay_spread_scales_any_model_and_can_be_taken_back():
    channel, stock = Channel("B", delay_spread_ns=300), Channel("B").model
    assert channel.model.rms_delay_spread_ns == pytest.approx(300)
    assert channel.model.delays_ns == pytest.approx(stock.delays_ns * 300 / 99.00, rel=1e-4)
    assert Channel(**channel.settings).model == channel.model
    channel.update(delay_spread_ns=None)
    assert channel.model == stock


@pytest.mark.parametrize(
    ("name", "model", "doppler_hz"),
    [("AWGN", "bypass", None), ("EPA5", "EPA", 5), ("etu300", "ETU", 300), ("TDLA30-10", "TDLA30", 10)],
)
def test_a_name_of_3gpp_is_a_model_and_its_doppler(name, model, doppler_hz):
    named, changed = Channel(name), Channel("E")
    changed.update(model=name)
    assert named.settings == changed.settings == Channel(model, doppler_hz=doppler_hz).settings
