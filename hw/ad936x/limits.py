"""A board's own ranges, and the refusals that follow from them."""

from dataclasses import dataclass
from typing import Any, Self

from emulator.base.errors import InvalidValueError
from hw.ad936x.facts import PHY, SAMPLE_RATES_HZ, TX_GAINS, parse_range, parse_tx_gains, rx_gain_range_db
from hw.settings import RadioSettings, check_range

Span = tuple[float, float]

_STOCK_TOP_HZ = 3.8e9
_MIXER = (
    "put an external mixer before and after the board, tune to the IF with --rx-carrier and --tx-carrier, "
    "and leave --carrier at the real one, which sets the Doppler"
)


@dataclass(frozen=True)
class Limits:
    rx_carrier_hz: Span
    tx_carrier_hz: Span
    rx_gain_db: Span
    """The range at the carrier `tuned_hz`."""
    tx_gain_db: Span
    rx_bandwidth_hz: Span
    tx_bandwidth_hz: Span
    max_sample_rate_hz: float
    tuned_hz: float

    @classmethod
    def read(cls, sdr: Any) -> Self:
        phy = sdr.ctx.find_device(PHY)

        def span(channel: str, output: bool, name: str, data_sheet: Span) -> Span:
            """Old firmware gives no ranges. The AD9361's are then assumed, and reading back finds any error."""
            attribute = phy.find_channel(channel, output).attrs.get(f"{name}_available")
            parse = parse_tx_gains if output and name == "hardwaregain" else parse_range
            return parse(attribute.value)[::2] if attribute else data_sheet

        return cls(
            rx_carrier_hz=span("altvoltage0", True, "frequency", (70e6, 6e9)),
            tx_carrier_hz=span("altvoltage1", True, "frequency", (47e6, 6e9)),
            rx_gain_db=span("voltage0", False, "hardwaregain", rx_gain_range_db(sdr.rx_lo)),
            tx_gain_db=span("voltage0", True, "hardwaregain", TX_GAINS[:2]),
            rx_bandwidth_hz=span("voltage0", False, "rf_bandwidth", (200e3, 56e6)),
            tx_bandwidth_hz=span("voltage0", True, "rf_bandwidth", (200e3, 40e6)),
            max_sample_rate_hz=span("voltage0", False, "sampling_frequency", (0, 61.44e6))[1],
            tuned_hz=sdr.rx_lo,
        )

    def check(self, settings: RadioSettings, sample_rate_hz: float, receives: bool, transmits: bool) -> None:
        """Refuse what this board cannot do, in the directions that are used."""
        if receives:
            check_carrier("rx_carrier_hz", settings.rx_carrier_hz, self.rx_carrier_hz)
            table = rx_gain_range_db(settings.rx_carrier_hz)
            gains = self.rx_gain_db if table == rx_gain_range_db(self.tuned_hz) else table
            check_range("rx_gain_db", settings.rx_gain_db, gains, f"dB at {settings.rx_carrier_hz / 1e6:g} MHz")
        if transmits:
            check_carrier("tx_carrier_hz", settings.tx_carrier_hz, self.tx_carrier_hz)
            check_range("tx_gain_db", settings.tx_gain_db, self.tx_gain_db, "dB")
        check_range("sample_rate_hz", sample_rate_hz, (SAMPLE_RATES_HZ[0], self.max_sample_rate_hz), "Hz")


def tuning_range(span: Span) -> str:
    return f"{span[0] / 1e6:.0f} MHz to {span[1] / 1e9:g} GHz"


def check_carrier(name: str, carrier_hz: float, span: Span) -> None:
    if span[0] <= carrier_hz <= span[1]:
        return
    ways = [_MIXER]
    if span[1] <= _STOCK_TOP_HZ and 70e6 <= carrier_hz <= 6e9:
        ways[:0] = [
            "give a Pluto the ad9364 firmware setting (on it: fw_setenv attr_name compatible; "
            "fw_setenv attr_val ad9364; reboot), which tunes 70 MHz to 6 GHz, outside its data sheet",
            "use an AD9361 or AD9364 board",
        ]
    raise InvalidValueError(
        f"{name}: this board tunes {tuning_range(span)}, not {carrier_hz / 1e9:g} GHz. "
        f"To get there: {'; or '.join(ways)}"
    )
