"""The radio's settings: one schema for flags, TOML and REST."""

from typing import Annotated

from emulator.base.limits import CARRIERS
from emulator.base.schema import Flag, Option, Range, Schema


class RadioSettings(Schema):
    """Each is checked again, against the board's own range."""

    rx_carrier_hz: Annotated[
        float, CARRIERS, Option("--rx-carrier", "HZ", "Tune the receiver apart from --carrier.")
    ] = 5.2e9
    """Where the receiver is tuned. At start it is `carrier_hz` unless given."""
    tx_carrier_hz: Annotated[
        float, CARRIERS, Option("--tx-carrier", "HZ", "Tune the transmitter apart from --carrier.")
    ] = 5.2e9
    """Where the transmitter is tuned. At start it is `carrier_hz` unless given."""
    rx_gain_db: Annotated[float, Range(-10, 77, "dB"), Option("--rx-gain", "DB", "Manual RX gain. Default: 10.")] = 10.0
    """Manual gain, in steps of 1 dB."""
    tx_gain_db: Annotated[
        float, Range(-89.75, 0, "dB"), Option("--tx-gain", "DB", "-89.75 to 0. Default: -30.")
    ] = -30.0
    """In steps of 0.25 dB."""
    backoff_db: Annotated[
        float, Range(0, 60, "dB"), Option("--backoff", "DB", "Room for fading peaks before the DAC. Default: 12.")
    ] = 12.0
    """Room left before the DAC for fading peaks."""
    dc_tracking: Annotated[Flag, Option("--dc-tracking/--no-dc-tracking", "", "RX DC correction.")] = True
    """The receiver's DC correction. It can distort a signal near the carrier."""
    quadrature_tracking: Annotated[
        Flag, Option("--quadrature-tracking/--no-quadrature-tracking", "", "RX I/Q correction.")
    ] = True
    """The receiver's I/Q correction. It can distort a signal near the carrier."""
