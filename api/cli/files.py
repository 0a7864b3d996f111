"""Commands from one sample file to another."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options as o
from api.cli.output import progress_bar, warn

if TYPE_CHECKING:
    from api.offline import Outcome

Out = Annotated[str, typer.Argument(metavar="OUT", help="The extension gives the format; - is stdout.")]


def _report(outcome: "Outcome", remedy: str) -> None:
    for note in outcome.notes:
        warn(note)
    if outcome.clipped:
        warn(f"{outcome.clipped} of {outcome.samples} samples were clipped at full scale; {remedy}")


def apply(
    source: Annotated[str, typer.Argument(metavar="IN", help="Raw, SigMF, WAV, .npy, .mat or .sdriq; - is stdin.")],
    sink: Out,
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
    scenario: Annotated[Path | None, o.flag("--scenario", "FILE", "A TOML or JSON timeline of settings.")] = None,
    block_size: o.BlockSize = None,
    engine: o.Engine = None,
    format: o.Format = None,
    out_format: o.OutFormat = None,
    full_scale: o.FullScale = None,
    data_dir: o.DataDir = None,
) -> None:
    """Put a file through the channel. OUT is as long as IN, with the filter's delay removed."""
    flags = o.given(locals(), "scenario")
    from api import offline
    from api.setup.config import Config, typed
    from emulator.control.scenario import Scenario

    with progress_bar("fading") as show:
        outcome = offline.apply(Config.parse(typed(flags)), Scenario.read(scenario) if scenario else None, show)
    _report(outcome, "lower --gain, or write floats")


def replay(
    recording: Annotated[str, typer.Argument(metavar="RECORDING", help="Its name, or its .input.sigmf-meta file.")],
    sink: Out,
    engine: o.Engine = None,
    out_format: o.OutFormat = None,
    data_dir: o.DataDir = None,
) -> None:
    """Put a recording's input through the very fades and noise that it met live."""
    from api import offline
    from api.daemon.recordings import INPUT, recordings_in
    from api.setup.config import Config
    from emulator.base.errors import FadelineError, InvalidValueError

    folder = recordings_in(Config.parse(o.given({"data_dir": data_dir})).data_dir)
    places = (recording, recording + INPUT, str(folder / (recording + INPUT)))
    if not (found := next((place for place in places if os.path.isfile(place)), None)):
        raise FadelineError(f"{recording} is neither a file nor a recording in {folder}")
    if ".output.sigmf-" in Path(found).name:
        raise InvalidValueError(f"{found} is the recording's output; give its {INPUT} file")
    with progress_bar("replaying") as show:
        outcome = offline.replay_recording(found, sink, out_format, engine or "auto", show)
    _report(outcome, "write floats")
