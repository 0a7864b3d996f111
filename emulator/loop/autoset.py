"""Finds the RX gain at which packets sit near −15 dBFS and nothing clips."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emulator.base.arrays import SILENCE_DBFS, Samples, to_db
from emulator.base.errors import ConflictError
from emulator.channel.survey import Survey

TARGET_DBFS = -15.0
"""Leaves room for OFDM's peaks."""
_HIGHEST_PEAK_DBFS = -2.0
_CLIPPED = 0.999
_LEAP_DB = 12
_MOST_TRIES, _LISTENS = 10, 3
_THERMAL_DBFS = -160.0
"""A receiver's own noise in 1 Hz at a gain of 0 dB, and 9 dB to spare. A signal without gaps must be louder."""
_CONVERTER_DBFS = -55.0
"""Under this, what is heard may be the ADC's own noise."""
_DC_DBFS = -35.0
"""The most that the receiver's DC offset is taken to be, without its tracking."""


class SilentInputError(ConflictError):
    """Nothing stands out of the receiver's noise."""


@dataclass(frozen=True)
class Hearing:
    gain_db: int
    level_dbfs: float
    """While the signal is on."""
    peak_dbfs: float
    """Of I or Q."""
    has_packets: bool
    detail: str = ""


def find_gain(
    capture: Callable[[int], Samples], start_db: float, gains_db: tuple[float, float], sample_rate_hz: float
) -> Hearing:
    """`capture(gain_db)` gives fresh samples at that gain. A ConflictError says why there is no such gain."""
    lowest, highest = math.ceil(gains_db[0]), math.floor(gains_db[1])
    gain_db, ceiling = round(start_db), highest
    for _ in range(_MOST_TRIES):
        heard = _listen(capture, gain_db)
        if heard.peak_dbfs >= 20 * math.log10(_CLIPPED):
            if gain_db == lowest:
                raise ConflictError(
                    f"the ADC clips even at an RX gain of {lowest} dB: add attenuation before the input"
                )
            ceiling, gain_db = gain_db - 1, max(gain_db - _LEAP_DB, lowest)
            continue
        room_db = math.floor(_HIGHEST_PEAK_DBFS - heard.peak_dbfs)
        ceiling = min(ceiling, gain_db + room_db) if room_db < 0 else ceiling  # or rare peaks would keep it hunting
        wanted = max(min(gain_db + min(round(TARGET_DBFS - heard.level_dbfs), room_db), ceiling), lowest)
        if abs(wanted - gain_db) > (room_db >= 0 and abs(heard.level_dbfs - TARGET_DBFS) < 0.7):
            gain_db = wanted
            continue
        if not heard.has_packets and heard.level_dbfs < _noise_dbfs(gain_db, sample_rate_hz):
            raise SilentInputError(
                "the input is silent, so the RX gain stays as it was: start the transmitter, and check the cable and "
                "the RX carrier"
            )
        return replace(heard, detail=_remarks(heard, lowest, highest))
    raise ConflictError("the input's level does not hold still, so the RX gain stays as it was; set rx_gain_db")


def _noise_dbfs(gain_db: float, sample_rate_hz: float) -> float:
    return min(max(_THERMAL_DBFS + 10 * math.log10(sample_rate_hz) + gain_db, _CONVERTER_DBFS), TARGET_DBFS + 3)


def idle_input_dbfs(gain_db: float, sample_rate_hz: float) -> float:
    """Under this, an input without gaps may be nothing but the receiver's own noise and DC."""
    return max(_noise_dbfs(gain_db, sample_rate_hz), _DC_DBFS)


def _listen(capture: Callable[[int], Samples], gain_db: int) -> Hearing:
    """For longer while no packets have come, since they may be rare."""
    survey, peak, level = Survey(loudest=True), 0.0, None
    for _ in range(_LISTENS):
        x = capture(gain_db)
        peak = max(peak, float(np.abs(x.view(np.float32)).max()))
        survey.feed(x - x.mean(axis=-1, keepdims=True))
        level = survey.level()
        if peak >= _CLIPPED or (level and level.has_gaps):
            break
    has_packets = bool(level and level.has_gaps and level.dbfs > _CONVERTER_DBFS)
    return Hearing(gain_db, level.dbfs if level else SILENCE_DBFS, to_db(peak**2), has_packets)


def _remarks(heard: Hearing, lowest: int, highest: int) -> str:
    remarks = ["No gaps were seen: if the transmitter was idle, that was its leakage."] * (not heard.has_packets)
    if heard.level_dbfs > TARGET_DBFS + 2 and heard.gain_db == lowest:
        remarks.append("The gain is at its lowest: add attenuation before the input.")
    elif heard.level_dbfs < TARGET_DBFS - 2:
        is_weak = heard.gain_db == highest
        remarks.append("The gain is at its highest: use less attenuation." if is_weak else "Peaks keep the gain down.")
    return " ".join(remarks)
