"""`fadeline doctor`'s checks of a board, its link, and a cable from its TX to its RX."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError
from emulator.loop.autoset import SilentInputError
from emulator.loop.buffering import Buffering
from emulator.loop.counters import Counters
from emulator.loop.losses import Losses
from emulator.loop.protocols import Block
from emulator.signals.ofdm import LEVEL_DBFS
from emulator.verify import cable
from hw.ad936x import connection, link, windows
from hw.ad936x.autoset import autoset, listening_window
from hw.ad936x.board import Board
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.chip import Chip
from hw.ad936x.facts import SLOW_FILTER_LOSS_DB, rate_gain_db
from hw.ad936x.limits import Limits, check_carrier, tuning_range
from hw.ad936x.plan import plan
from hw.ad936x.transmit import ContinuousSink
from hw.protocols import RadioSpec, Say, UnsupportedError

_TONE_SAMPLES = 2**19
_WORST_FLATNESS_DB, _LEAST_IMAGE_DB, _WORST_EVM_DB, _MOST_UNSEEN_S = 2.0, 35.0, -25.0, 2e-3
"""Worse values would show in a receiver's error rate, or in the latency that the daemon reports."""
_WEAKEST_GAIN_DB = -40.0
_TIMING_RATE_HZ = 1e6
"""Any link carries it."""
_LATENCIES_MS = (None, None, None, None, 300, 300, 300)
_SAME_S = 3e-4
_MARKER = 4096
_LATER_S = 0.15
"""How long past the expected time the marker is waited for."""
_STANDS_OUT = 60
_FALLBACK_CARRIER_HZ = 2.4e9
_MEASURE_S = 2.0
_TEST_CLOCK = 1.25
"""The link is tried this much faster than it is needed, to show whether it has a margin."""
_MARGIN = 1.1


def examine(spec: RadioSpec, say: Say) -> tuple[float | None, float]:
    """The transmitter stays muted."""
    with connection.talking_to(spec.uri):
        chip = Chip(connection.open_board(spec.uri), spec.topology.inputs, spec.topology.outputs)
        chip.check_channels()
        facts, limits = chip.describe(), Limits.read(chip.sdr)
        del chip  # USB allows only one context at a time
    say("ok", "board", f"{facts['model']}, firmware {facts['firmware'] or 'unknown'}")
    settings, carrier_hz = spec.settings, None
    try:
        check_carrier("rx_carrier_hz", settings.rx_carrier_hz, limits.rx_carrier_hz)
        check_carrier("tx_carrier_hz", settings.tx_carrier_hz, limits.tx_carrier_hz)
        say("ok", "tuning", tuning_range(limits.rx_carrier_hz))
    except InvalidValueError as error:
        say("warn", "tuning", str(error).partition(": ")[2])
        carrier_hz = _FALLBACK_CARRIER_HZ
        settings = settings.model_copy(update={"rx_carrier_hz": carrier_hz, "tx_carrier_hz": carrier_hz})

    test_hz = min(_TEST_CLOCK * spec.sample_rate_hz, limits.max_sample_rate_hz)
    board = Board(RadioSpec(spec.uri, settings, test_hz, topology=spec.topology))
    with board.connected():
        round_trip_s = link.measure(board).round_trip_s
        duplex_hz = link.duplex_rate_hz(board, round_trip_s, _MEASURE_S)
    bound, carried_hz = ("at least ", test_hz) if duplex_hz > 0.98 * test_hz else ("", duplex_hz / _MARGIN)
    say(
        "ok" if carried_hz >= spec.sample_rate_hz else "warn",
        "link",
        f"{bound}{duplex_hz / 1e6:.1f} MS/s both ways, with a round trip of {round_trip_s * 1e3:.3g} ms; "
        f"{spec.sample_rate_hz / 1e6:g} are wanted",
    )
    return carrier_hz, carried_hz


def check_cable(spec: RadioSpec, say: Say) -> cable.Response | None:
    """Sends weak signals, and judges what returns."""
    radio = spec.settings.model_copy(update={"backoff_db": 0.0, "trim_db": 0.0})
    board = Board(RadioSpec(spec.uri, radio, spec.sample_rate_hz))
    with board.connected():
        link.measure(board)
        under_db = round(-LEVEL_DBFS - radio.tx_gain_db - _filter_db(board))
        say("", "cable", f"transmitting at {radio.tx_carrier_hz / 1e6:g} MHz, {under_db:g} dB under full power")
        board.start_transmitting()
        if response := _check_tones(board, say):
            _check_packets(board, say)
    if response:
        _check_latency(Board(RadioSpec(spec.uri, board.settings, _TIMING_RATE_HZ)), say)
    return response


def _filter_db(board: Board) -> float:
    return rate_gain_db(board.sample_rate_hz) - SLOW_FILTER_LOSS_DB


def _verdict(is_good: bool) -> str:
    return "ok" if is_good else "warn"


def _check_tones(board: Board, say: Say) -> cable.Response | None:
    window = min(listening_window(board, 0.3), _TONE_SAMPLES)
    with _repeating(board, cable.tones()):
        try:
            autoset(board, window)
        except SilentInputError:  # the tones may still be found, one by one
            board.apply(board.settings.model_copy(update={"rx_gain_db": board.facts["limits"]["rx_gain_db"][1]}))
        response = cable.response_of(windows.capture(board, window))
    if not response:
        say("FAIL", "gain", "the tones did not come back: cable TX to RX through 20 dB or so, and nothing else")
        return None
    rx_db, tx_db = board.settings.rx_gain_db, board.settings.tx_gain_db
    gain_db = response.level_dbfs - LEVEL_DBFS - rx_db - tx_db - _filter_db(board)
    width_mhz = 0.81 * board.sample_rate_hz / 1e6
    found = f"{gain_db:.1f} dB from DAC to ADC, without the gains of {tx_db:g} dB at TX and {rx_db:g} dB at RX"
    if gain_db < _WEAKEST_GAIN_DB:
        found += "; so weak a return may be the board's own leakage: check the cable, and use about 20 dB"
    say(_verdict(gain_db >= _WEAKEST_GAIN_DB), "gain", found)
    flatness = f"{response.flatness_db:.2f} dB from peak to peak over {width_mhz:.3g} MHz"
    say(_verdict(response.flatness_db <= _WORST_FLATNESS_DB), "flatness", flatness)
    bound = "at least " if response.image_is_in_noise else ""
    image = f"{bound}{response.image_db:.1f} dB of rejection, TX and RX together"
    say(_verdict(response.image_db >= _LEAST_IMAGE_DB or response.image_is_in_noise), "image", image)
    return response


def _check_packets(board: Board, say: Say) -> None:
    window = listening_window(board, 1.0)
    with _repeating(board, cable.packets()):
        found = cable.reception_of(windows.capture(board, window), board.sample_rate_hz)
    if found.evm_db is None:
        say("warn", "EVM", "not known, as no packet was decoded")
    else:
        is_noise = found.evm_db < found.noise_db + 2
        advice = "; that is the receiver's noise, so less attenuation would show more" if is_noise else ""
        say(_verdict(found.evm_db <= _WORST_EVM_DB or is_noise), "EVM", f"{found.evm_db:.1f} dB{advice}")
    lost = f"{found.lost} of {found.sent} lost, {found.lost / found.sent:.1%}, at 802.11a's 12 Mbit/s"
    say(_verdict(not found.lost), "packets", lost)


def agreed(tries: Iterator[tuple[float, float] | None]) -> tuple[float, float] | None:
    """Each try is a measured and a calculated latency. A stall of the host can add to their difference in any try.

    Returns the first try whose difference a second one confirms, or else the try with the least difference.
    """
    seen: list[tuple[float, float, float]] = []
    for measured_s, calculated_s in filter(None, tries):
        seen = sorted([*seen, (measured_s - calculated_s, measured_s, calculated_s)])
        for lower, higher in itertools.pairwise(seen):
            if higher[0] - lower[0] < _SAME_S:
                return lower[1:]
    return seen[0][1:] if seen else None


def _check_latency(board: Board, say: Say) -> None:
    try:
        with board.connected():
            cost = link.measure(board)
            board.start_transmitting()
            times_s = agreed(_latency_s(board, plan(board, cost, ms, None)[0]) for ms in _LATENCIES_MS)
    except UnsupportedError:
        say("warn", "latency", "not known: continuous mode needs Pluto firmware v0.32 or later")
        return
    if not times_s:
        say("warn", "latency", "not known: samples were lost in each try, or the marker did not come back")
        return
    measured_s, unseen_s = times_s[0], times_s[0] - times_s[1]
    words = (
        f"{measured_s * 1e3:.2f} ms in continuous mode at 1 MS/s, {unseen_s * 1e3:+.2f} ms from what the daemon reports"
    )
    say(_verdict(abs(unseen_s) <= _MOST_UNSEEN_S + cost.round_trip_s), "latency", words)


@contextmanager
def _repeating(board: Board, signal: Samples) -> Iterator[None]:
    sink = windows.CyclicSink(board, Counters(), len(signal))
    try:
        sink.load(signal)
        sink.play()
        yield
    finally:
        sink.stop()


def _latency_s(board: Board, buffering: Buffering) -> tuple[float, float] | None:
    """The latency of continuous mode: as measured with a marker, and as calculated by the sink.

    The marker goes out in place of the first input block, so it returns one latency after that block was captured.
    None if samples were lost, or it did not come back.
    """
    losses, size, rate_hz = Losses(Counters()), buffering.block_size, buffering.sample_rate_hz
    sink = ContinuousSink(board, buffering, losses, source := ContinuousSource(board, buffering, losses))
    received = np.zeros((buffering.blocks + int((_LATER_S * rate_hz + _MARKER) / size) + 2, size), np.complex64)
    sent, calculated_s = np.zeros_like(received), []
    marker = sent.ravel()[:_MARKER]
    marker[:] = 0.18 * np.exp(0.8j * np.pi * (np.arange(_MARKER) - _MARKER / 2) ** 2 / _MARKER)
    try:
        sink.prepare()
        source.start()
        sink.start(source.next_sample_s())
        for into, out in zip(received, sent, strict=True):
            source.read(block := Block(into))
            calculated_s.append(sink.write(Block(out, size, block.gap, block.captured_s)) - block.captured_s)
    finally:
        source.stop()
        sink.stop()
    match = np.abs(scipy.signal.correlate(received.ravel() - received.mean(), marker, "valid")) ** 2
    if losses.counters.lost_samples or match.max() <= _STANDS_OUT * match.mean():
        return None
    return int(match.argmax()) / rate_hz, float(np.median(calculated_s))
