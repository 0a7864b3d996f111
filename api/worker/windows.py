"""The length of a block in each mode, and the lengths of the frames and bursts that a window must hold."""

import math

from api.setup.config import Config
from api.setup.endpoints import Endpoints
from emulator.base.errors import InvalidValueError
from emulator.loop.buffering import MAX_BLOCK, Buffering
from emulator.loop.bursts import TAIL_SAMPLES
from emulator.measure.framing import SHORTEST_FRAME
from emulator.measure.segmenter import SHORTEST_GAP
from emulator.measure.tally import BurstTally
from emulator.signals import ofdm
from emulator.signals.dot11a.rates import SAMPLE_RATE_HZ

_SHORTEST_WINDOW, _STEP = 512, 64
_LONGEST_BURST_WINDOW_MS = 500
_OLD_DEFAULT_GAP_US = 1.6
"""Stored configurations have this value at any sample rate. If it is too short, it is raised and not refused."""
_DETECTOR_GAP, _EDGES, _RESAMPLED_EDGES = 16, 4, 24
"""In the modem's samples: the default of --burst-gap, and what the edges of two packets take from their gap."""
_DEFAULT_FRAME_MS = 2.0
_FEWEST_FRAMES = 2.1
"""A capture needs one frame to repeat, and one more in which to find a place to cut."""
_LONGEST_CYCLE_S = 4.0
"""This limits the size of the table of gains at low sample rates."""


def buffering_for(config: Config, endpoints: Endpoints) -> Buffering:
    """The buffering that the configuration asks for. The radio may still change it."""
    rate_hz, most = config.sample_rate_hz, MAX_BLOCK // config.layout.widest
    if config.mode == "continuous":
        return Buffering.choose(rate_hz, config.latency_ms, config.block_size)
    if config.mode == "burst":
        window = _given_window(config, most, _LONGEST_BURST_WINDOW_MS)
        return Buffering(rate_hz, min(window + TAIL_SAMPLES, most), 2)

    frame = frame_samples(config, endpoints)

    def window_for(cycle_s: float) -> int:
        return min(max((int(cycle_s * rate_hz + frame) // _STEP + 2) * _STEP, shortest_window(config, endpoints)), most)

    if "window_ms" in config.model_fields_set:
        window = _given_window(config, window_for(_LONGEST_CYCLE_S))
    else:  # the part of a cyclic buffer beyond the dwell time would never be played
        window = window_for(min(config.dwell_s, _LONGEST_CYCLE_S))
        _check_burst_lengths(config, window)
    if frame < SHORTEST_FRAME or window < _FEWEST_FRAMES * frame:
        low, high, given = (count / rate_hz * 1e3 for count in (SHORTEST_FRAME, window / _FEWEST_FRAMES, frame))
        raise InvalidValueError(
            f"frame_ms: must be from {low:.3g} to {high:.3g} ms at this sample rate and --window, not {given:g}"
        )
    return Buffering(rate_hz, window, 1)


def _given_window(config: Config, most: int, most_ms: float = math.inf) -> int:
    samples = config.window_ms * 1e-3 * config.sample_rate_hz
    window = max(round(samples / _STEP) * _STEP, _SHORTEST_WINDOW)
    if window > most or config.window_ms > most_ms:
        limit_ms = min(math.floor(most / config.sample_rate_hz * 1e4) / 10, most_ms)
        raise InvalidValueError(f"window_ms: must be at most {limit_ms:g} ms in {config.mode} mode at this sample rate")
    _check_burst_lengths(config, max(window, samples))
    return window


def _burst_lengths(config: Config) -> dict[str, float]:
    """The shortest gap and the shortest packet in samples, or 0 where the default is used."""
    names = "burst_gap_us", "burst_min_us"
    return {name: (getattr(config, name) or 0) * 1e-6 * config.sample_rate_hz for name in names}


def _check_burst_lengths(config: Config, window: float) -> None:
    for name, length in _burst_lengths(config).items():
        if round(2 * length) > round(window):
            raise InvalidValueError(
                f"{name}: must be at most half of the window of {window / config.sample_rate_hz * 1e3:.4g} ms, "
                f"not {getattr(config, name):g} µs"
            )


def frame_samples(config: Config, endpoints: Endpoints) -> float:
    """The nominal length. A built-in signal has its own, and a radio on a slowed clock has longer frames."""
    if endpoints.source == "ofdm" and not config.frame_ms:
        return ofdm.FRAME_SAMPLES
    if endpoints.source == "dot11a" and not config.frame_ms:
        return config.traffic().period
    return (config.frame_ms or _DEFAULT_FRAME_MS * config.delay_scale) * 1e-3 * config.sample_rate_hz


def shortest_window(config: Config, endpoints: Endpoints) -> int:
    """The fewest samples that a capture may have in cyclic mode."""
    samples = max(_FEWEST_FRAMES * frame_samples(config, endpoints), 2 * max(_burst_lengths(config).values()))
    return math.ceil(samples / _STEP) * _STEP


def tally_for(config: Config, notes: list[str]) -> BurstTally:
    gap_us, least_us = config.burst_gap_us, SHORTEST_GAP / config.sample_rate_hz * 1e6
    if gap_us == _OLD_DEFAULT_GAP_US < least_us:
        gap_us = None
        notes.append(f"--burst-gap is {least_us:.4g} µs, the least at this sample rate")
    gap_us = gap_us or config.shortest_gap_us
    if config.mode == "burst" and config.source.lower() == "dot11a":
        notes += _notes_on_gap(config, gap_us)
    return BurstTally(config.sample_rate_hz, gap_us, config.burst_min_us)


def _notes_on_gap(config: Config, burst_gap_us: float | None) -> list[str]:
    """The gap between the built-in packets must hold the detector's shortest gap, and the packets' edges."""
    rate_hz, width_hz = config.sample_rate_hz, config.channel_width_hz
    detector_samples = burst_gap_us * 1e-6 * rate_hz if burst_gap_us else _DETECTOR_GAP * max(rate_hz / 20e6, 1)
    if width_hz:
        least_us = (detector_samples / rate_hz + _RESAMPLED_EDGES / width_hz) * 1e6
    else:
        least_us = (detector_samples + _EDGES) / SAMPLE_RATE_HZ * 1e6
    if config.gap_us >= (least_us := round(least_us, 2)):
        return []
    return [f"packets may be joined, lost or not counted: burst mode needs a --gap of at least {least_us:g} µs"]
