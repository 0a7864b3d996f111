"""Flags that several commands share. Each parameter is named after its setting.

Values stay text here, so that the settings' schema refuses a bad one in the same words everywhere.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

Text = str | None


def flag(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


def given(parameters: dict[str, Any], *not_settings: str) -> dict[str, Any]:
    """Of a command's `locals()`, the settings that the user gave."""
    return {name: value for name, value in parameters.items() if value is not None and name not in not_settings}


Model = Annotated[Text, flag("--model", "NAME|FILE", "Channel model; see `fadeline models`. Default: A.")]
Doppler = Annotated[Text, flag("--doppler", "HZ", "Maximum Doppler shift, 0 to 5000.")]
Speed = Annotated[Text, flag("--speed", "M_PER_S", "Speed, in place of --doppler. Default: 3.")]
Carrier = Annotated[Text, flag("--carrier", "HZ", "Carrier frequency. Default: 5.2e9.")]
SampleRate = Annotated[
    Text, flag("--sample-rate", "HZ", "8e3 to 250e6; less on a radio. Default: 20e6, or what a file says.")
]
Snr = Annotated[Text, flag("--snr", "DB|off", "Signal-to-noise ratio. Default: off.")]
SnrBandwidth = Annotated[
    Text, flag("--snr-bandwidth", "HZ|auto", "The band that --snr counts the noise in. Default: the sample rate.")
]
Signal = Annotated[Text, flag("--signal-dbfs", "DB|auto", "Input level that --snr refers to. Default: measured.")]
Gain = Annotated[Text, flag("--gain", "DB", "Mean gain of the channel. Default: 0.")]
Seed = Annotated[Text, flag("--seed", "N", "Picks the fading and the noise. Default: 0.")]
Frozen = Annotated[bool | None, typer.Option("--freeze/--no-freeze", help="Hold the taps still.", show_default=False)]
LosAngle = Annotated[Text, flag("--los-angle", "DEG", "Arrival angle of a Ricean spike. Default: 45.")]
DelaySpread = Annotated[
    Text, flag("--delay-spread", "NS|off", "Stretch the delays to this rms spread. Default: the model's own.")
]
DelayScale = Annotated[Text, flag("--delay-scale", "N", "Stretch delays and slow Doppler, for a down-clocked radio.")]
BlockSize = Annotated[Text, flag("--block-size", "N", "Samples in a block. It changes no output sample.")]
Engine = Annotated[Text, flag("--engine", "auto|numpy|numba", "Default: numba where it is installed.")]

RxCarrier = Annotated[Text, flag("--rx-carrier", "HZ", "Tune the receiver apart from --carrier.")]
TxCarrier = Annotated[Text, flag("--tx-carrier", "HZ", "Tune the transmitter apart from --carrier.")]
RxGain = Annotated[Text, flag("--rx-gain", "DB", "Manual RX gain. Default: 10.")]
TxGain = Annotated[Text, flag("--tx-gain", "DB", "-89.75 to 0. Default: -30.")]
Backoff = Annotated[Text, flag("--backoff", "DB", "Room for fading peaks before the DAC. Default: 12.")]
DcTracking = Annotated[
    bool | None, typer.Option("--dc-tracking/--no-dc-tracking", help="RX DC correction.", show_default=False)
]
QuadratureTracking = Annotated[
    bool | None,
    typer.Option("--quadrature-tracking/--no-quadrature-tracking", help="RX I/Q correction.", show_default=False),
]

Format = Annotated[Text, flag("--format", "TYPE", "Of raw samples whose name gives none: ci8, cf64, ci16_be, …")]
OutFormat = Annotated[Text, flag("--out-format", "TYPE", "Of the output's samples, where it differs.")]
FullScale = Annotated[Text, flag("--full-scale", "N", "The value of 0 dBFS in sample files, as 2048 for 12 bits.")]
DataDir = Annotated[Text, flag("--data-dir", "DIR", "Where models and recordings are kept.")]
Url = Annotated[Text, flag("--url", "URL", "The daemon. Default: FADELINE_URL, or http://127.0.0.1:8080.")]
Token = Annotated[Text, flag("--token", "TOKEN", "Bearer token. FADELINE_TOKEN keeps it out of the process list.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, flag("--plot", "FILE", "Draw into a .png, .svg or .pdf file.")]
