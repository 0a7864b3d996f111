"""The receiver reports only packets that exist, and tells later standards from 802.11a."""

import numpy as np
import pytest
import scipy

from emulator.signals.dot11a import header, symbols
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.traffic import Traffic
from emulator.signals.dot11a.transmitter import points_of
from fadeline import Channel

COUNT = 500_000
N = np.arange(COUNT)
OTHER_SIGNALS = {
    "tone": lambda rng: np.exp(0.3j * N),
    "pulses": lambda rng: (N % 3000 < 900) * np.exp(0.785j * N),
    "fsk": lambda rng: np.exp(1j * np.cumsum(0.4 + np.repeat(rng.choice([-0.08, 0.08], COUNT // 20), 20))),
    "narrow noise": lambda rng: scipy.signal.lfilter([0.1], [1, -0.97 * np.exp(0.4j)], noise(rng, COUNT)),
    "period of 16": lambda rng: np.resize(noise(rng, 16), COUNT),
    "half the width": lambda rng: 5 * scipy.signal.resample(Traffic().samples(0, 250), 560_000),
}


def noise(rng, count):
    return rng.normal(size=2 * count).view(complex)


def received(x):
    return list(Receiver().packets([x.astype(np.complex64)]))


@pytest.mark.parametrize("name", OTHER_SIGNALS)
def test_other_signals_hold_no_packets(name):
    x = 0.1 * OTHER_SIGNALS[name](rng := np.random.default_rng(0))
    assert received(x + 0.003 * noise(rng, len(x))) == []


@pytest.mark.parametrize("dc", [1e-4, 0.01])
def test_a_packets_end_and_a_constant_gap_are_no_preamble(dc):
    x = Traffic().samples(0, 1800) + np.complex64(dc)
    assert [packet.number for packet in received(x)] == list(range(1800))


@pytest.mark.parametrize(("model", "snr_db"), [("A", 4), ("E", 4), ("E", 10)])
def test_faded_packets_are_reported_and_stay_802_11a(model, snr_db):
    """In the second half of each packet, noise replaces the data."""
    traffic = Traffic(rate_mbps=6, packet_bytes=20)
    x = traffic.samples(0, 1000).reshape(1000, -1)
    x[:, 800:1100] = 0.12 * noise(np.random.default_rng(0), 300)
    found = received(Channel(model, snr_db=snr_db, signal_dbfs=-15, doppler_hz=2000).process(x.ravel()))
    assert {packet.standard for packet in found} == {"802.11a"}
    assert 850 < sum(not packet.good for packet in found) <= len(found) <= 1000


@pytest.mark.parametrize(
    ("standard", "turns"), [("802.11n", (1j, 1j)), ("802.11ac", (1, 1j)), ("802.11ax", None), ("802.11a", (1, 1))]
)
def test_later_standards_are_named_after_fading(standard, turns):
    rng, first = np.random.default_rng(1), points_of(header.write(header.RATE, 30)[None], header.RATE)[0, 0]
    points = rng.choice([-1, 1], (100, 12, 48)) * np.array([1, *(turns or (1, 1)), *[1 + 0j] * 9])[:, None]
    points[:, : 1 if turns else 2] = first
    x = np.pad(symbols.modulate(points), ((0, 0), (100, 100))).ravel()
    found = received(Channel("C", snr_db=20, doppler_hz=500, frequency_offset_hz=-30e3).process(x))
    assert [packet.standard for packet in found] == [standard] * 100
    assert np.mean([packet.frequency_offset_hz for packet in found]) == pytest.approx(-30e3, abs=500)
