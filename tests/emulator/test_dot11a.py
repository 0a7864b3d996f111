"""The 802.11a reference modem."""

import csv
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc

from emulator.signals.dot11a.rates import RATES
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.traffic import Traffic
from emulator.signals.dot11a.transmitter import transmit
from fadeline import Channel, Model
from tests.bench import Bench
from tests.harness import ROOT, complex_of, shared


def received(x, snr_db=100, offset_hz=0, engine="auto", dc_dbfs=-300):
    floor = Bench(floor_dbfs=float(-15 - snr_db), dc_dbfs=dc_dbfs, late=len(x)).make(len(x))[0]
    y = x * np.exp(2j * np.pi * offset_hz / 20e6 * np.arange(len(x))) + floor
    return list(Receiver(engine).packets([y.astype(np.complex64)]))


def test_the_transmitter_gives_the_standards_example():
    """IEEE 802.11-2012, annex L, as listed in Michele Segata's ofdm-modulation."""
    folder = ROOT / "tests/data/dot11a-example"
    frame = np.frombuffer(bytes.fromhex((folder / "psdu.hex").read_text()), np.uint8)
    (x,) = transmit(frame[None], RATES[36], np.array([0b1011101]))
    np.testing.assert_allclose(
        x.view(np.float32).reshape(-1, 2), np.loadtxt(folder / "samples.txt")[:, 1:], rtol=0, atol=5.001e-4
    )
    (packet,) = received(x)
    assert (packet.frame, packet.good, packet.sample, packet.number) == (frame.tobytes(), True, 0, None)


@pytest.mark.outside_data
@pytest.mark.parametrize(("mbps", "count"), [(6, 20), (24, 19), (48, 17)])
def test_every_packet_of_a_real_capture_is_good(engine, mbps, count):
    x = complex_of(np.fromfile(shared(f"captures/dot11a_{mbps}mbps.ci16"), "<i2"), 32768)
    assert [packet.good for packet in received(x, engine=engine)] == [True] * count


@given(
    packets=st.lists(
        st.tuples(st.sampled_from(sorted(RATES)), st.integers(8, 300), st.floats(0, 1), st.floats(-20, 0)),
        min_size=1,
        max_size=6,
    ),
    offset_hz=st.floats(-230e3, 230e3),
)
@settings(max_examples=25)
def test_any_packets_within_a_microsecond_of_each_other_come_back(engine, packets, offset_hz):
    kinds = [Traffic(rate_mbps=rate, packet_bytes=length, gap_us=gap_us) for rate, length, gap_us, _ in packets]
    x = np.concatenate(
        [kind.samples(7, 1) * 10 ** (packet[3] / 20) for kind, packet in zip(kinds, packets, strict=True)]
    )
    found = received(x, 55, offset_hz, engine)
    assert [(each.rate_mbps, each.frame) for each in found] == [
        (kind.rate_mbps, kind.frames(7, 1).tobytes()) for kind in kinds
    ]
    for each, packet in zip(found, packets, strict=True):
        assert (
            each.good and abs(each.frequency_offset_hz - offset_hz) < 500 and abs(each.level_dbfs + 15 - packet[3]) < 1
        )


@pytest.mark.parametrize("snr_db", [6, 25])
def test_the_evm_is_that_of_the_noise_whatever_the_dc(snr_db):
    found = received(Traffic(rate_mbps=6).samples(0, 60), snr_db, 200e3, dc_dbfs=-25)
    assert [packet.number for packet in found] == list(range(60))
    assert np.mean([packet.evm_db for packet in found]) == pytest.approx(-snr_db + 10 * np.log10(52 / 64), abs=0.5)


@pytest.mark.parametrize("ppm", [-40, 40])
def test_the_longest_packet_survives_a_clock_offset_and_an_echo(ppm):
    x = Traffic(rate_mbps=6, packet_bytes=4095).samples(0, 1)
    spectrum, count = np.fft.fft(x), round(len(x) * (1 + ppm * 1e-6))
    half = min(len(x), count) // 2
    x = np.fft.ifft(np.concatenate([spectrum[:half], np.zeros(count - 2 * half), spectrum[-half:]]))
    taps = [
        {"delay_ns": delay_ns, "power_db": power_db, "fading": "static"} for delay_ns, power_db in ((0, -3), (420, 0))
    ]
    assert [packet.good for packet in received(Channel(Model.parse({"taps": taps})).process(x), 10, ppm * 5200)] == [
        True
    ]


def loss(rate, length, snr_db, count):
    return (
        1
        - sum(
            packet.good
            for packet in received(Traffic(rate_mbps=rate, packet_bytes=length).samples(0, count), snr_db, 230e3)
        )
        / count
    )


def test_in_awgn_it_is_within_a_db_of_the_union_bound():
    """Of the rate-½ code with ideal soft decisions, by its published distance spectrum."""
    distances, paths = np.arange(10, 22, 2), np.array([11, 38, 193, 1331, 7275, 40406])
    ideal = 1 - (1 - paths @ erfc(np.sqrt(distances * 10**-0.03)) / 2) ** (8 * 32 + 22)
    assert 0.03 < ideal < 0.15 and loss(6, 32, -0.3 + 1 - 10 * np.log10(64 / 52), 500) < ideal


@pytest.mark.outside_data
def test_in_awgn_it_is_within_a_db_and_a_half_of_an_ideal_receiver():
    """Taking the table's SNR as that of a used subcarrier, which is the stricter reading."""
    with shared("ns3-awgn-per.csv").open() as file:
        curves = itertools.groupby(csv.DictReader(file), lambda row: (int(row["rate_11a_mbps"]), int(row["bytes"])))
        for (rate, length), rows in curves:
            snrs, pers = np.array([(float(row["snr_db"]), float(row["per"])) for row in rows]).T
            ideal_db = np.interp(np.log(10), -np.log(np.maximum(pers, 1e-9)), snrs)
            assert loss(rate, length, ideal_db + 1.5 - 10 * np.log10(64 / 52), 200 if length < 100 else 30) < 0.1


def test_a_long_stream_in_any_blocks_loses_no_packet_and_noise_has_none():
    x = Traffic(rate_mbps=54, packet_bytes=1000).samples(0, 700)
    assert [packet.number for packet in Receiver().packets(np.array_split(x, 37))] == list(range(700))
    assert received(np.zeros(10**6), 0, dc_dbfs=-10) == received(np.zeros(10), 500) == []
