"""Reads the sample rate and the carrier that recording programs put into a file's name.

Only known conventions are read, because a lone `20M`, `100k` or `20MHz` could also be a length or a bandwidth.
"""

import re
from pathlib import Path

_NUMBER = r"(\d{1,12}(?:\.\d{1,9})?)"
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc(?![a-z])")
_RTL_433 = re.compile(rf"[_-]{_NUMBER}m[_-]{_NUMBER}k(?![a-z0-9])")
_URH = re.compile(r"\d{8}_\d{6}-(\d{1,12}(?:[_.,]\d{1,9})?)([kmg]?)hz-(\d{1,12}(?:[_.,]\d{1,9})?)([km]?)sps")
_APART = r"(?:^|[ -]|(?<![_ -]\d)(?<![_ -]\d\d)(?<![_ -]\d{3})_)"
"""A separator. An underscore after a short number is excluded, because it may be a decimal point."""
_RATE = re.compile(rf"{_APART}{_NUMBER}([km]?)sps(?![a-z])")
_CARRIER = re.compile(rf"{_APART}{_NUMBER}([kmg]?)hz(?![a-z])")
_PROGRAMS = ("sdrsharp", "hdsdr", "sdruno", "sdrconnect", "baseband")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_LOWEST_RATE_HZ = 8e3
"""A smaller number before `sps` means samples per symbol."""
_LOWEST_CARRIER_HZ = 1e6


def is_from_gqrx(name: str) -> bool:
    return bool(_GQRX.search(Path(name).name.lower()))


def rate_and_carrier(name: str) -> tuple[float | None, float | None]:
    text = Path(name).name.lower()
    if match := _GQRX.search(text):
        return float(match[2]), float(match[1])
    # Without rtl_433's own prefix, the numbers must be in an RTL-SDR's range. They could be a bandwidth and a spacing.
    match = _RTL_433.search(text)
    if match and (re.match(r"g\d+_", text) or (float(match[1]) > 100 and 225 <= float(match[2]) <= 3200)):
        return _hertz(match[2], "k"), _hertz(match[1], "m")
    if match := _URH.search(text):
        return _hertz(match[3], match[4]), _hertz(match[1], match[2])
    rates = [hertz for found in _RATE.findall(text) if (hertz := _hertz(*found)) >= _LOWEST_RATE_HZ]
    rate_hz = rates[0] if len(rates) == 1 else None
    if len(carriers := _CARRIER.findall(text)) != 1:
        return rate_hz, None
    carrier_hz = _hertz(*carriers[0])
    # SDR# and similar programs write the carrier in Hz or kHz. A value above twice the rate cannot be a bandwidth.
    is_spelled_out = text.endswith(".wav") and carriers[0][1] in ("", "k") and carrier_hz >= _LOWEST_CARRIER_HZ
    is_carrier = text.startswith(_PROGRAMS) or is_spelled_out or (rate_hz and carrier_hz > 2 * rate_hz)
    return rate_hz, carrier_hz if is_carrier else None


def _hertz(number: str, prefix: str) -> float:
    return round(float(re.sub("[_,]", ".", number)) * _PREFIXES[prefix], 3)
