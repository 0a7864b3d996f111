"""The output's level in dBm, from one reading of a power meter.

output_dbm = tx_full_scale_dbm + tx_gain_db + trim_db − backoff_db + the channel's mean output in dBFS

A radio's gain may depend on its sample rate. Callers include that gain in `signal_dbfs`.
"""

from collections.abc import Mapping
from typing import Any

from emulator.base.errors import ConflictError, InvalidValueError
from hw.settings import LEAST_TRIM_DB, GainRange, RadioSettings

_SAME_BAND = 0.02
"""A calibration holds while the TX carrier stays within this share of where it was."""


def output_dbm(radio: RadioSettings, signal_dbfs: float | None) -> float | None:
    if radio.tx_full_scale_dbm is None or signal_dbfs is None:
        return None
    return round(radio.tx_full_scale_dbm + radio.tx_gain_db + radio.digital_db + signal_dbfs, 2)


def with_no_gain_raised(old: RadioSettings, new: RadioSettings) -> RadioSettings:
    """`new`, but with the lower of the old and the new value for each gain."""
    digital = min(new, old, key=lambda settings: settings.digital_db)
    lower = {name: min(getattr(old, name), getattr(new, name)) for name in ("rx_gain_db", "tx_gain_db")}
    return new.model_copy(update=lower | {"backoff_db": digital.backoff_db, "trim_db": digital.trim_db})


def calibrated_at(now: RadioSettings, request: Mapping[str, Any], earlier_hz: float | None) -> float:
    """The TX carrier of the calibration after `request`. A meter was read before the request retuned anything."""
    if "meter_dbm" in request:
        return now.tx_carrier_hz
    if request.get("tx_full_scale_dbm") is not None:
        return float(request.get("tx_carrier_hz", now.tx_carrier_hz))
    return earlier_hz or now.tx_carrier_hz


def settings_for(
    now: RadioSettings,
    request: Mapping[str, Any],
    signal_dbfs: float | None,
    is_on: bool,
    calibrated_hz: float,
    gains: GainRange,
) -> RadioSettings:
    """`now` with the changes of a RadioRequest. A meter's reading applies to the output before these changes."""
    changes = dict(request)
    reading_dbm, wanted_dbm = changes.pop("meter_dbm", None), changes.pop("output_dbm", None)
    for name, clashes in (("meter_dbm", {"tx_full_scale_dbm"}), ("output_dbm", {"tx_gain_db", "trim_db"})):
        if name in request and (clash := clashes & changes.keys()):
            raise InvalidValueError(f"{name}: sets {min(clash)}; give one of the two")
        if name in request and signal_dbfs is None:
            raise ConflictError(
                f"{name}: the signal's level is not known yet; start the transmitter, or give signal_dbfs"
            )
    if wanted_dbm is not None and changes.get("rx_gain_db", now.rx_gain_db) != now.rx_gain_db:
        raise InvalidValueError("output_dbm: depends on the input's level, so change rx_gain_db first, by itself")
    if reading_dbm is not None and signal_dbfs is not None:
        if not is_on:
            raise ConflictError("meter_dbm: the transmitter is muted, so there is nothing to read; start the stream")
        changes["tx_full_scale_dbm"] = round(reading_dbm - now.tx_gain_db - now.digital_db - signal_dbfs, 3)
    if abs(changes.get("tx_carrier_hz", now.tx_carrier_hz) / calibrated_hz - 1) > _SAME_BAND:
        changes["tx_full_scale_dbm"] = None
    radio = RadioSettings.parse(now.model_dump() | changes)
    if wanted_dbm is None:
        return radio
    if (highest_dbm := output_dbm(radio.model_copy(update={"tx_gain_db": 0, "trim_db": 0}), signal_dbfs)) is None:
        raise ConflictError("output_dbm: the output is not calibrated at this carrier; give meter_dbm first")
    if not gains.low_db + LEAST_TRIM_DB <= (total_db := wanted_dbm - highest_dbm) <= gains.step_db / 2:
        raise InvalidValueError(
            f"output_dbm: must be from {highest_dbm + gains.low_db + LEAST_TRIM_DB:.1f} to {highest_dbm:.1f} dBm with "
            f"this input, gain_db and backoff_db; not {wanted_dbm:g}"
        )
    gain_db = max(round(total_db / gains.step_db) * gains.step_db, gains.low_db)
    return radio.model_copy(update={"tx_gain_db": gain_db, "trim_db": round(min(total_db - gains.low_db, 0), 2)})
