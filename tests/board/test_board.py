"""For the owner of a board: `pytest --radio URI`, with TX cabled to RX through 30 dB of attenuation.

It transmits at 2.4 GHz, at the default TX gain of −30 dB. Without --radio it runs on the virtual Pluto.
"""

import numpy as np
import pytest

from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block
from hw.ad936x.board import Board
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.transmit import ContinuousSink
from hw.protocols import RadioSpec
from hw.settings import RadioSettings
from tests.harness import Daemon, PlutoProcess, run

RATE_HZ, SIZE, TONE_BIN = 1e6, 16384, 1600
SETTINGS = RadioSettings(rx_carrier_hz=2.4e9, tx_carrier_hz=2.4e9, rx_gain_db=40)


@pytest.fixture(scope="module")
def uri(request, libiio):
    if given := request.config.getoption("--radio"):
        yield given
    else:
        with PlutoProcess("--source", "cable", "--variant", "stock", "--link", 25, "--round-trip", 0.5) as pluto:
            yield pluto.uri


def spectrum_db(uri, transmitting):
    """Of what comes back while a tone is sent."""
    board, buffering, counters = Board(RadioSpec(uri, SETTINGS, RATE_HZ)), Buffering(RATE_HZ, SIZE, 30), Counters()
    parts = board, buffering, Losses(counters)
    sink = ContinuousSink(*parts, source := ContinuousSource(*parts))
    tone = Block(np.exp(2j * np.pi * TONE_BIN * np.arange(SIZE) / SIZE).astype(np.complex64), SIZE)
    heard = Block(np.zeros(SIZE, np.complex64))
    board.connect()
    try:
        if transmitting:
            board.start_transmitting()
        sink.prepare()
        source.start()
        sink.start(source.next_sample_s())
        for _ in range(buffering.blocks + 5):
            source.read(heard)
            tone.captured_s = heard.captured_s
            sink.write(tone)
    finally:
        sink.stop()
        source.stop()
        board.disconnect()
    assert not counters.adc_clipped_samples, "the ADC is overloaded: is the attenuator in the cable?"
    return 20 * np.log10(abs(np.fft.fft(heard.samples * np.hanning(SIZE))) / (SIZE / 2) + 1e-9)


def test_a_tone_comes_back_on_its_frequency_and_muting_removes_it(uri):
    on, off = spectrum_db(uri, True), spectrum_db(uri, False)
    assert on[TONE_BIN] > np.median(on) + 30, "no tone: is TX cabled to RX?"
    assert on[TONE_BIN] > on[-TONE_BIN] + 20, "the tone is mirrored: I and Q are swapped"
    assert off[TONE_BIN] < on[TONE_BIN] - 30, "the transmitter is not muted"


@pytest.mark.slow
def test_the_doctor_finds_a_way(uri):
    result = run("doctor", "--radio", uri, "--carrier", 2.4e9, "--sample-rate", RATE_HZ, text=True)
    assert result.returncode == 0, result.stderr
    assert f"fadeline serve --radio {uri}" in result.stdout


@pytest.mark.parametrize(
    "mode", [("--sample-rate", RATE_HZ, "--latency", 800), ("--mode", "burst")], ids=["continuous", "burst"]
)
def test_it_streams_without_loss(uri, mode):
    # The cable feeds the output back to the input; this much loss in the channel keeps that loop quiet.
    with Daemon("--radio", uri, "--carrier", 2.4e9, "--gain", -60, *mode, forked=True) as daemon:
        assert daemon.client.set_radio(rx_gain_db=0).rx_gain_db == 0
        status = daemon.wait(lambda status: status.samples_out > 1.5e6)
        assert (status.state, status.overruns, status.underruns) == ("running", 0, 0), status.detail
        assert daemon.stop() == (0, "")
