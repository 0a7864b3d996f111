"""The eight rates, and how long a packet is at each."""

from dataclasses import dataclass
from typing import Any

from emulator.base.errors import InvalidValueError
from emulator.base.schema import shown
from emulator.signals.ofdm import DATA, SYMBOL

SAMPLE_RATE_HZ = 20e6
WIDTHS_HZ = (20e6, 10e6, 5e6)
"""A narrower channel has the same samples on a slower clock."""
PREAMBLE = 320
SERVICE_BITS, TAIL_BITS = 16, 6
MOST_BYTES = 4095


@dataclass(frozen=True)
class Rate:
    mbps: int
    code: int
    """The RATE bits of the SIGNAL field, most significant bit first."""
    carrier_bits: int
    kept: tuple[int, ...]
    """Which bits of the rate-½ code are sent, over one period."""

    @property
    def coded_bits(self) -> int:
        """Coded bits per OFDM symbol."""
        return len(DATA) * self.carrier_bits

    @property
    def data_bits(self) -> int:
        """Data bits per OFDM symbol."""
        return 4 * self.mbps

    def symbols(self, length: Any) -> Any:
        """The number of data symbols for `length` bytes."""
        return -(-(SERVICE_BITS + 8 * length + TAIL_BITS) // self.data_bits)

    def samples(self, length: int) -> int:
        return PREAMBLE + SYMBOL * (1 + int(self.symbols(length)))


_HALF, _TWO_THIRDS, _THREE_QUARTERS = (1, 1), (1, 1, 1, 0), (1, 1, 1, 0, 0, 1)
RATES = {
    rate.mbps: rate
    for rate in (
        Rate(6, 0b1101, 1, _HALF),
        Rate(9, 0b1111, 1, _THREE_QUARTERS),
        Rate(12, 0b0101, 2, _HALF),
        Rate(18, 0b0111, 2, _THREE_QUARTERS),
        Rate(24, 0b1001, 4, _HALF),
        Rate(36, 0b1011, 4, _THREE_QUARTERS),
        Rate(48, 0b0001, 6, _TWO_THIRDS),
        Rate(54, 0b0011, 6, _THREE_QUARTERS),
    )
}


def true_mbps(mbps: float, width_hz: float) -> float:
    """The data rate in a channel of that width. A whole number stays an `int`, and so is printed without a point."""
    scaled = mbps * width_hz / SAMPLE_RATE_HZ
    return int(scaled) if scaled == int(scaled) else scaled


def check_width(width_hz: Any) -> Any:
    if width_hz not in (None, *WIDTHS_HZ):
        raise InvalidValueError(f"must be 20e6, 10e6 or 5e6 Hz, not {shown(width_hz)}")
    return width_hz


def check_sample_rate(sample_rate_hz: float, width_hz: float) -> None:
    if sample_rate_hz < width_hz:
        raise InvalidValueError(
            f"channel_width_hz: a channel of {width_hz / 1e6:g} MHz needs a sample rate of at least "
            f"{width_hz / 1e6:g} MS/s, not {sample_rate_hz / 1e6:.10g}; raise --sample-rate, or lower --channel-width"
        )
