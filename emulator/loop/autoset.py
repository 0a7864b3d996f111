"""Finds the RX gain at which packets sit near −15 dBFS and nothing clips."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emulator.base.arrays import SILENCE_DBFS, Samples, to_db
from emulator.base.errors import ConflictError
from emulator.measure.survey import Survey

TARGET_DBFS = -15.0
"""Leaves room for OFDM's peaks."""
_HIGHEST_PEAK_DBFS = -2.0
_CLIPPED = 0.999
_LEAP_DB = 12
_MOST_TRIES, _LISTENS = 10, 3
_CONVERTER_DBFS = -55.0
"""Bursts below this level are not taken for packets."""


class SilentInputError(ConflictError):
    """Nothing stands out of the receiver's noise."""


@dataclass(frozen=True)
class LevelMeasurement:
    gain_db: int
    level_dbfs: float
    """The mean level while the signal is on."""
    peak_dbfs: float
    """Of I or Q."""
    has_packets: bool
    detail: str = ""


def find_gain(
    capture: Callable[[int], Samples],
    start_db: float,
    gains_db: tuple[float, float],
    noise_dbfs: Callable[[float], float],
) -> LevelMeasurement:
    """`capture` gives fresh samples at a gain, and `noise_dbfs` the most noise that the receiver then makes itself."""
    lowest, highest = math.ceil(gains_db[0]), math.floor(gains_db[1])
    gain_db, ceiling = round(start_db), highest
    for _ in range(_MOST_TRIES):
        found = _listen(capture, gain_db)
        if found.peak_dbfs >= 20 * math.log10(_CLIPPED):
            if gain_db == lowest:
                raise ConflictError(
                    f"the ADC clips even at an RX gain of {lowest} dB: add attenuation before the input"
                )
            ceiling, gain_db = gain_db - 1, max(gain_db - _LEAP_DB, lowest)
            continue
        room_db = math.floor(_HIGHEST_PEAK_DBFS - found.peak_dbfs)
        ceiling = min(ceiling, gain_db + room_db) if room_db < 0 else ceiling  # or rare peaks prevent settling
        wanted = max(min(gain_db + min(round(TARGET_DBFS - found.level_dbfs), room_db), ceiling), lowest)
        is_close = room_db >= 0 and abs(found.level_dbfs - TARGET_DBFS) < 0.7
        if abs(wanted - gain_db) > (1 if is_close else 0):
            gain_db = wanted
            continue
        if not found.has_packets and found.level_dbfs < min(noise_dbfs(gain_db), TARGET_DBFS + 3):
            raise SilentInputError(
                "the input is silent, so the RX gain stays as it was: start the transmitter, and check the cable and "
                "the RX carrier"
            )
        return replace(found, detail=_remarks(found, lowest, highest))
    raise ConflictError("the input's level keeps changing, so the RX gain stays as it was; set rx_gain_db")


def _listen(capture: Callable[[int], Samples], gain_db: int) -> LevelMeasurement:
    """Captures again while no packets have come, because they may be rare."""
    survey, peak, level = Survey(loudest=True), 0.0, None
    for _ in range(_LISTENS):
        x = capture(gain_db)
        peak = max(peak, float(np.abs(x.view(np.float32)).max()))
        level = survey.feed(x - x.mean(axis=-1, keepdims=True)).level()  # a receiver's DC alone is no signal
        if peak >= _CLIPPED or (level and level.has_gaps):
            break
    has_packets = bool(level and level.has_gaps and level.dbfs > _CONVERTER_DBFS)
    return LevelMeasurement(gain_db, level.dbfs if level else SILENCE_DBFS, to_db(peak**2), has_packets)


def _remarks(found: LevelMeasurement, lowest: int, highest: int) -> str:
    remarks = [] if found.has_packets else ["No gaps were seen: if the transmitter was idle, that was its leakage."]
    if found.level_dbfs > TARGET_DBFS + 2 and found.gain_db == lowest:
        remarks.append("The gain is at its lowest: add attenuation before the input.")
    elif found.level_dbfs < TARGET_DBFS - 2:
        is_weak = found.gain_db == highest
        remarks.append("The gain is at its highest: use less attenuation." if is_weak else "Peaks keep the gain down.")
    return " ".join(remarks)
