"""The radio's settings: one schema for flags, TOML and REST."""

from typing import Annotated, NamedTuple

from emulator.base.errors import InvalidValueError
from emulator.base.limits import CARRIERS
from emulator.base.schema import Flag, Option, Range, Schema

LEAST_TRIM_DB = -40


class GainRange(NamedTuple):
    low_db: float
    high_db: float
    step_db: float


def check_range(name: str, value: float, span: tuple[float, float], unit: str) -> None:
    if not span[0] <= value <= span[1]:
        raise InvalidValueError(f"{name}: this board takes {span[0]:.10g} to {span[1]:.10g} {unit}, not {value:.10g}")


class RadioSettings(Schema):
    """The ranges here are wide enough for any radio. Each radio also checks its own."""

    rx_carrier_hz: Annotated[float, CARRIERS, Option("--rx-carrier", "HZ", "RX frequency, if it is not --carrier.")] = (
        5.2e9
    )
    """Where the receiver is tuned. At start it is `carrier_hz` unless given."""
    tx_carrier_hz: Annotated[float, CARRIERS, Option("--tx-carrier", "HZ", "TX frequency, if it is not --carrier.")] = (
        5.2e9
    )
    """Where the transmitter is tuned. At start it is `carrier_hz` unless given."""
    rx_gain_db: Annotated[
        float,
        Range(-50, 120, "dB"),
        Option("--rx-gain", "DB|auto", "Manual RX gain; auto chooses it once from the input. Default: 10."),
    ] = 10.0
    """Manual gain, rounded to the radio's step."""
    tx_gain_db: Annotated[
        float, Range(-150, 0, "dB"), Option("--tx-gain", "DB", "0 is the radio's full power. Default: -30.")
    ] = -30.0
    """Relative to the radio's full power, and rounded to its step."""
    backoff_db: Annotated[
        float, Range(0, 60, "dB"), Option("--backoff", "DB", "Headroom for fading peaks before the DAC. Default: 12.")
    ] = 12.0
    """Headroom before the DAC for fading peaks."""
    trim_db: Annotated[
        float,
        Range(LEAST_TRIM_DB, 0, "dB"),
        Option("--trim", "DB", "Digital gain, for levels below the TX gain's range. Default: 0."),
    ] = 0.0
    """Digital gain after the back-off. It reduces the DAC's effective resolution."""
    tx_full_scale_dbm: Annotated[
        float | None,
        Range(-200, 100, "dBm", nullable=True),
        Option("--tx-full-scale", "DBM|off", "The calibration that `set --meter-dbm` finds."),
    ] = None
    """The level at the power meter of a full-scale signal at a TX gain of 0 dB and 20 MS/s. Null: not calibrated."""
    dc_tracking: Annotated[Flag, Option("--dc-tracking/--no-dc-tracking", "", "RX DC correction.")] = True
    """The receiver's DC correction. It can distort a signal near the carrier."""
    quadrature_tracking: Annotated[
        Flag, Option("--quadrature-tracking/--no-quadrature-tracking", "", "RX I/Q correction.")
    ] = True
    """The receiver's I/Q correction. It can distort a signal near the carrier."""

    @property
    def digital_db(self) -> float:
        """From the channel's output to the DAC."""
        return self.trim_db - self.backoff_db


class RadioRequest(RadioSettings):
    """Settings, and two levels that are turned into settings."""

    meter_dbm: Annotated[
        float | None,
        Range(-200, 100, "dBm"),
        Option("--meter-dbm", "DBM", "Calibrate: the reading of a power meter at the output now."),
    ] = None
    """What a power meter reads at the output now. It sets `tx_full_scale_dbm`."""
    output_dbm: Annotated[
        float | None,
        Range(-200, 100, "dBm"),
        Option("--output-dbm", "DBM", "The mean output level, once it is calibrated."),
    ] = None
    """The wanted mean output level. It sets `tx_gain_db`, and below that range `trim_db`."""
