"""The names that programs and instruments give to I, Q, the sample rate and the carrier."""

import math
import re
from collections.abc import Iterable

from emulator.base.errors import FadelineError
from emulator.base.schema import shown

_LOWEST_HZ = 8e3
"""A smaller value is assumed to be in another unit than Hz."""
_RATE = re.compile(r"(fs|fsamp|samp(le|ling)?(rate|freq(uency)?)|ch1clock|xdelta)(hz)?")
_CARRIER = re.compile(r"(fc|((ch1)?cent(er|re)|carrier)freq(uency)?|carrier|inputcenter|ch1cfrequency)(hz)?")
_FREQUENCY_DOMAIN = 1
_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("inphase", "quadrature"))


def plain(label: str) -> str:
    return re.sub(r"[\W_]", "", label.lower())


def is_known(label: str) -> bool:
    key = plain(label)
    return bool(_RATE.fullmatch(key) or _CARRIER.fullmatch(key)) or key == "xdomain"


def are_i_and_q(first: str, second: str) -> bool:
    """Whether the names differ only as I and Q do, such as `rx_re` and `rx_im`. IIO numbers them 0 and 1."""
    first, second = plain(first), plain(second)
    return any(
        first[: found.start()] + q + first[found.end() :] == second
        for i, q in (*_PAIRS, ("voltage0", "voltage1"), ("voltage2", "voltage3"))
        for found in re.finditer(i, first)
    )


def _rate_of(period_s: float) -> float:
    """A period may have only 7 digits, so a round rate is preferred if it fits them."""
    rounded, exact = (float(f"{1 / period_s:.{digits}g}") for digits in (5, 9))
    return rounded if math.isclose(rounded, exact, rel_tol=5e-7) else exact


def rate_and_carrier(
    name: str, values: Iterable[tuple[str, float]], notes: list[str]
) -> tuple[float | None, float | None]:
    """Keysight's VSA gives the sample period as `XDelta`, and the carrier as `InputCenter`."""
    found: dict[re.Pattern[str], float] = {}
    for label, value in values:
        key = plain(label)
        if key == "xdomain" and value == _FREQUENCY_DOMAIN:
            raise FadelineError(f"{name} holds a spectrum (its XDomain is 1); save the time record instead")
        pattern = next((each for each in (_RATE, _CARRIER) if each.fullmatch(key)), None)
        if not pattern or pattern in found or (key, value) == ("inputcenter", 0):
            continue
        is_period = key == "xdelta" and value > 0
        hertz = _rate_of(value) if is_period else value
        if is_usable := (0 if is_period else _LOWEST_HZ) <= hertz < math.inf:
            found[pattern] = hertz
        unit = "the sample period in seconds" if is_period else "Hz"
        notes.append(f"its {shown(label)}, {value:.10g}, is {'' if is_usable else 'not '}taken as {unit}")
    return found.get(_RATE), found.get(_CARRIER)
