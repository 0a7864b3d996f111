"""How much is taken at a time in each mode, and how packets and frames are told in it."""

import math

from api.setup.config import Config
from api.setup.ends import Ends
from emulator.base.errors import InvalidValueError
from emulator.loop.buffering import MAX_BLOCK, Buffering
from emulator.loop.bursts import TAIL_SAMPLES, finder_for
from emulator.loop.packets import SHORTEST_GAP
from emulator.loop.tally import BurstTally
from emulator.signals import ofdm
from emulator.signals.framing import SHORTEST_FRAME
from hw.ad936x.windows import longest_window

_SHORTEST_WINDOW = 512
_USUAL_GAP_US = 1.6
"""Stored configurations have it at any sample rate, so it is raised where another value would be refused."""
_USUAL_FRAME_MS = 2.0
_FEWEST_FRAMES = 2.1
"""In a capture: one to loop, and one in which to find a place to cut."""
_LONGEST_LOOP_S = 4.0
"""Bounds the table of gains, at low sample rates."""


def buffering_for(config: Config, ends: Ends) -> Buffering:
    rate_hz = config.sample_rate_hz
    if config.mode == "continuous":
        return Buffering.choose(rate_hz, config.latency_ms, config.block_size)
    window = max(round(config.window_ms * 1e-3 * rate_hz / 64) * 64, _SHORTEST_WINDOW)
    widest = config.layout.widest
    most, is_given = MAX_BLOCK // widest, "window_ms" in config.model_fields_set
    if window > most and (is_given or config.mode == "burst"):
        raise InvalidValueError(f"window_ms: must be at most {most / rate_hz * 1e3:.0f} ms at this sample rate")
    if config.mode == "burst":
        return Buffering(rate_hz, min(window, longest_window(widest)) + TAIL_SAMPLES, 2)
    least, frame = shortest_window(config, ends), frame_samples(config, ends)
    if not is_given:  # what is longer than the dwell would never be played
        window = min(max(int(min(config.dwell_s, _LONGEST_LOOP_S) * rate_hz + frame) // 64 * 64 + 128, least), most)
    if frame < SHORTEST_FRAME or window < least:
        low, high, given = (count / rate_hz * 1e3 for count in (SHORTEST_FRAME, window / _FEWEST_FRAMES, frame))
        raise InvalidValueError(
            f"frame_ms: must be from {low:.3g} to {high:.3g} ms at this sample rate{' and --window' * is_given}, "
            f"not {given:g}"
        )
    return Buffering(rate_hz, window, 1)


def frame_samples(config: Config, ends: Ends) -> float:
    """Nominally. A radio on a slowed clock has longer frames, and a built-in signal has its own."""
    if ends.source == "ofdm" and not config.frame_ms:
        return ofdm.FRAME_SAMPLES
    if ends.source == "dot11a" and not config.frame_ms:
        return config.traffic().period
    return (config.frame_ms or _USUAL_FRAME_MS * config.delay_scale) * 1e-3 * config.sample_rate_hz


def shortest_window(config: Config, ends: Ends) -> int:
    return math.ceil(_FEWEST_FRAMES * frame_samples(config, ends) / 64) * 64


def tally_for(config: Config, notes: list[str]) -> BurstTally:
    for name in ("burst_gap_us", "burst_min_us"):
        if (length_us := getattr(config, name) or 0) > config.window_ms * 1e3 / 2:
            raise InvalidValueError(f"{name}: must be at most half of window_ms, not {length_us:g} µs")
    gap_us, least_us = config.burst_gap_us, SHORTEST_GAP / config.sample_rate_hz * 1e6
    if gap_us == _USUAL_GAP_US < least_us:
        gap_us = None
        notes.append(f"--burst-gap is {least_us:.4g} µs, the least at this sample rate")
    return BurstTally(finder_for(config.sample_rate_hz, gap_us, config.burst_min_us), config.sample_rate_hz)
