"""The modem's settings, as the user gives them. With a channel width, the rate and the gap are those on the air."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from emulator.base.errors import InvalidValueError
from emulator.base.schema import Option, Range, Schema, shown
from emulator.signals.dot11a.rates import MOST_BYTES, RATES, SAMPLE_RATE_HZ, check_sample_rate, check_width, true_mbps
from emulator.signals.dot11a.traffic import OversampledTraffic, Traffic
from emulator.signals.resampling import oversampling

_DEFAULT = Traffic()
_BURST_GAP_US = 0.8


def _check_rate(mbps: Any) -> float | None:
    """`traffic_at` checks it against the width, which may come from another source of settings.

    A whole rate becomes an `int`, because the digest in a resume file tells 12 from 12.0.
    """
    if isinstance(mbps, bool) or mbps not in [None, *(each / part for each in RATES for part in (1, 2, 4))]:
        raise InvalidValueError(
            f"must be one of {', '.join(map(str, RATES))} Mbit/s (half of these at a --channel-width of 10e6, "
            f"and a quarter at 5e6), not {shown(mbps)}"
        )
    return mbps and true_mbps(float(mbps), SAMPLE_RATE_HZ)


class TrafficSettings(Schema):
    rate_mbps: Annotated[
        int | float | None,
        BeforeValidator(_check_rate),
        Option(
            "--rate",
            "MBPS",
            "802.11a data rate: 6, 9, 12, 18, 24 (the default), 36, 48 or 54; half of these at 10 MHz.",
        ),
    ] = None
    packet_bytes: Annotated[
        int,
        Range(8, MOST_BYTES, "bytes", whole=True),
        Option("--bytes", "N", "802.11a packet length, including the FCS. Default: 54."),
    ] = _DEFAULT.packet_bytes
    gap_us: Annotated[
        float,
        Range(0, 50_000, "µs"),
        Option("--gap", "US", "Gap between packets in µs; without --channel-width, at 20 MS/s. Default: 16."),
    ] = _DEFAULT.gap_us
    channel_width_hz: Annotated[
        float | None,
        BeforeValidator(check_width),
        Option("--channel-width", "HZ", "802.11a channel: 20e6, 10e6 or 5e6. It is resampled to the sample rate."),
    ] = None

    @property
    def shortest_gap_us(self) -> float | None:
        """For the burst detector. A narrower signal has longer dips, which must not count as gaps."""
        return self.channel_width_hz and _BURST_GAP_US * SAMPLE_RATE_HZ / self.channel_width_hz

    def traffic_at(self, sample_rate_hz: float) -> Traffic:
        """Without a channel width, the samples are the same at every sample rate."""
        width_hz = self.channel_width_hz or SAMPLE_RATE_HZ
        rates = {true_mbps(mbps, width_hz): mbps for mbps in RATES}
        if self.rate_mbps is not None and self.rate_mbps not in rates:
            raise InvalidValueError(
                f"rate_mbps: must be one of {', '.join(map(str, rates))} Mbit/s at a --channel-width of "
                f"{width_hz / 1e6:g}e6, not {self.rate_mbps:g}"
            )
        mbps = rates[self.rate_mbps] if self.rate_mbps else _DEFAULT.rate_mbps
        gap_us = self.gap_us * (width_hz / SAMPLE_RATE_HZ)
        if self.channel_width_hz:
            check_sample_rate(sample_rate_hz, width_hz)
            if (ratio := oversampling(sample_rate_hz, width_hz)) > 1:
                return OversampledTraffic(rate_mbps=mbps, packet_bytes=self.packet_bytes, gap_us=gap_us, ratio=ratio)
        return Traffic(rate_mbps=mbps, packet_bytes=self.packet_bytes, gap_us=gap_us)
