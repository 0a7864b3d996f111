"""`fadeline serve`: its flags, and what it prints."""

import math
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from api.cli import options as o
from api.cli.output import printable, status_line, warn

if TYPE_CHECKING:
    from api.daemon.daemon import Daemon

_REDRAW_EVERY_S = 0.5
_LOG_EVERY_S = 60.0


class _Display:
    """On a terminal, one line that is rewritten; in a log, a line a minute and at each change of state."""

    def __init__(self, out: TextIO) -> None:
        self._out, self._live = out, out.isatty()
        self._looked_s, self._logged_s = time.monotonic(), -math.inf
        self._condition = ("running", "")
        self._write("Starting; the first run compiles the engine, which takes a few seconds" if self._live else "")

    def ready(self, daemon: "Daemon", url: str) -> None:
        status, config = daemon.status(), daemon.config
        taps = f"tcp://{config.zmq_host}:{status.zmq_port}"
        self.line(f"Dashboard  {url}/")
        self.line(f"REST       {url}/docs")
        self.line(f"ZMQ taps   {taps} (bare input :{status.zmq_port + 1}, bare output :{status.zmq_port + 2})")
        self.line(
            f"Radio      {daemon.report.radio_uri}, {status.mode}, {status.sample_rate_hz / 1e6:g} MS/s, "
            f"{status.engine} engine, {status.buffers} blocks of {status.block_size}"
        )
        for note in status.notes:
            warn(note) if note in daemon.input_notes else self.line(f"Note       {note}")

    def tick(self, daemon: "Daemon") -> None:
        if (now_s := time.monotonic()) - self._looked_s < _REDRAW_EVERY_S:
            return
        self._looked_s, status = now_s, daemon.status()
        if (status.state, status.detail) != self._condition:
            self._condition = (status.state, status.detail)
            self.line(f"{status.state}: {status.detail or 'all is well'}")
        if self._live:
            self._write(f"\r\x1b[K{status_line(status)[: shutil.get_terminal_size().columns - 1]}")
        elif now_s - self._logged_s >= _LOG_EVERY_S:
            self._logged_s = now_s
            self.line(status_line(status))

    def line(self, text: str) -> None:
        self._write(("\r\x1b[K" if self._live else "") + printable(text) + "\n")

    def finish(self) -> None:
        self._write("\n" if self._live else "")

    def _write(self, text: str) -> None:
        with suppress(OSError, UnicodeError):  # a closed terminal or pipe is no reason to stop the stream
            self._out.write(text)
            self._out.flush()


def serve(
    radio: Annotated[o.Text, o.flag("--radio", "URI", "sim (the default), ip:HOST[:PORT], usb:… or local:")] = None,
    mode: Annotated[o.Text, o.flag("--mode", "continuous|burst", "Burst suits links slower than the signal.")] = None,
    source: Annotated[o.Text, o.flag("--source", "SOURCE", "radio (the default), ofdm, FILE, - or zmq:…")] = None,
    sink: Annotated[o.Text, o.flag("--sink", "SINK", "radio (the default), null, FILE, - or zmq:…")] = None,
    config: Annotated[Path | None, o.flag("--config", "FILE", "TOML; flags and FADELINE_* override it.")] = None,
    model: o.Model = None,
    doppler_hz: o.Doppler = None,
    speed_mps: o.Speed = None,
    carrier_hz: o.Carrier = None,
    sample_rate_hz: o.SampleRate = None,
    snr_db: o.Snr = None,
    snr_bandwidth_hz: o.SnrBandwidth = None,
    signal_dbfs: o.Signal = None,
    gain_db: o.Gain = None,
    seed: o.Seed = None,
    frozen: o.Frozen = None,
    los_angle_deg: o.LosAngle = None,
    delay_spread_ns: o.DelaySpread = None,
    delay_scale: o.DelayScale = None,
    engine: o.Engine = None,
    latency_ms: Annotated[o.Text, o.flag("--latency", "MS", "Picks block size and buffers. Default: 50.")] = None,
    block_size: o.BlockSize = None,
    realtime: Annotated[
        bool | None, typer.Option(help="Real-time scheduling and locked memory, where permitted.", show_default=False)
    ] = None,
    window_ms: Annotated[o.Text, o.flag("--window", "MS", "Burst mode: length of a capture. Default: 20.")] = None,
    burst_gap_us: Annotated[
        o.Text, o.flag("--burst-gap", "US", "Burst mode: shortest silence between packets. Default: 0.8.")
    ] = None,
    burst_min_us: Annotated[
        o.Text, o.flag("--burst-min", "US", "Burst mode: anything shorter is a click, and not counted. Default: 4.")
    ] = None,
    rx_carrier_hz: o.RxCarrier = None,
    tx_carrier_hz: o.TxCarrier = None,
    rx_gain_db: o.RxGain = None,
    tx_gain_db: o.TxGain = None,
    backoff_db: o.Backoff = None,
    dc_tracking: o.DcTracking = None,
    quadrature_tracking: o.QuadratureTracking = None,
    format: o.Format = None,
    out_format: o.OutFormat = None,
    full_scale: o.FullScale = None,
    once: Annotated[bool | None, typer.Option("--once", help="Exit at the end of the source file.")] = None,
    resume: Annotated[
        bool | None,
        typer.Option(help="Start as the last run ended, unless the configuration has changed.", show_default=False),
    ] = None,
    host: Annotated[o.Text, o.flag("--host", "ADDRESS", "Default: 127.0.0.1. Any other needs a token.")] = None,
    port: Annotated[o.Text, o.flag("--port", "PORT", "Default: 8080. 0 takes a free one.")] = None,
    zmq_host: Annotated[o.Text, o.flag("--zmq-host", "ADDRESS", "Default: 127.0.0.1. Taps have no token.")] = None,
    zmq_port: Annotated[o.Text, o.flag("--zmq-port", "PORT", "The first of three. Default: 5555.")] = None,
    token: o.Token = None,
    no_auth: Annotated[bool | None, typer.Option("--no-auth", help="Allow any --host without a token.")] = None,
    allowed_hosts: Annotated[o.Text, o.flag("--allow-host", "NAME,…", "Other DNS names of this daemon.")] = None,
    data_dir: o.DataDir = None,
    max_recording_mb: Annotated[o.Text, o.flag("--max-recording-mb", "MB", "Size cap. Default: 4000.")] = None,
) -> None:
    """Run the fader, with REST control, a dashboard and ZMQ taps."""
    flags = o.given(locals(), "config")
    from api.serve import serve as run
    from api.setup.config import Config

    settings = Config.load(config, flags)
    display = _Display(sys.stderr if settings.sink == "-" else sys.stdout)
    try:
        run(settings, display.ready, display.tick, display.line)
    finally:
        display.finish()
