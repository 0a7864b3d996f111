"""What is the same on every AD936x board."""

import math

from hw.settings import GainRange

PHY = "ad9361-phy"
RX_DEVICE = "cf-ad9361-lpc"
TX_DEVICE = "cf-ad9361-dds-core-lpc"

FULL_SCALE = 2048
"""Both converters have 12 bits. RX samples are right-aligned in 16; TX samples are left-aligned."""
TX_STEP = 16
TX_GAINS = GainRange(-89.75, 0, 0.25)
MUTED_GAIN_DB = TX_GAINS.low_db
WORST_DC_DBFS = -35.0
"""The receiver's DC offset without its tracking."""
SLOW_FILTER_LOSS_DB = 6.02
CALIBRATION_HOLDS_HZ = 100e6
"""After a larger change of carrier, the chip needs its calibrations again."""

STATUS_REGISTER = 0x80000088
"""In each streaming device. Writing a flag back clears it."""
RX_OVERFLOW = 0b100
"""Of no use: the driver clears it with every buffer."""
TX_UNDERFLOW = 0b001

SAMPLE_RATES_HZ = 0.53e6, 61.44e6
MOST_BOARD_CHANNELS = 2
SAMPLE_BYTES = 4
DEFAULT_KERNEL_BUFFERS = 4
MOST_KERNEL_BUFFERS = 64
LARGEST_BUFFER_BYTES = 16 * 2**20
LENGTH_STEP_BYTES = 8
"""The DMA rounds each length down to a multiple of this."""


def rx_gain_range_db(carrier_hz: float) -> tuple[float, float]:
    """The driver has three gain tables. A board reports only the range of the band that it is tuned to."""
    return (-1, 73) if carrier_hz <= 1.3e9 else (-3, 71) if carrier_hz <= 4e9 else (-10, 62)


def rate_gain_db(sample_rate_hz: float) -> float:
    """How much stronger TX is than at 20 MS/s. Up to that rate, the FIR that pyadi-iio loads halves the amplitude."""
    return SLOW_FILTER_LOSS_DB if round(sample_rate_hz) > 20e6 else 0.0


def noise_dbfs(gain_db: float, sample_rate_hz: float) -> float:
    """The receiver's own noise, with 9 dB of margin: −160 dBFS/Hz at a gain of 0 dB, or −55 dBFS from the ADC."""
    return min(max(-160 + 10 * math.log10(sample_rate_hz) + gain_db, -55), -12)


def parse_range(available: str) -> tuple[float, float, float]:
    """An `*_available` attribute, "[low step high]"."""
    low, step, high = (float(number) for number in available.strip("[] \n").split())
    return low, step, high


def parse_tx_gains(available: str) -> tuple[float, float, float]:
    """In dB. Old firmware gives the range as attenuation in millidecibels."""
    low, step, high = parse_range(available)
    return (-high / 1000, step / 1000, 0 - low / 1000) if high > 1000 else (low, step, high)
