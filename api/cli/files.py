"""Commands from one sample file to another."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options as o
from api.cli.output import progress_bar, warn
from api.setup.config import Config, typed
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.inputs import note_input
from emulator.control.scenario import Scenario

if TYPE_CHECKING:
    from api.offline.streams import Outcome

In = Annotated[str, typer.Argument(metavar="IN", help="Raw, SigMF, WAV, .npy, .mat or .sdriq; - is stdin.")]
Out = Annotated[str, typer.Argument(metavar="OUT", help="The extension gives the format; - is stdout.")]


def report(outcome: "Outcome", remedy: str) -> None:
    warn(*outcome.notes)
    if outcome.clipped:
        warn(f"{outcome.clipped} of {outcome.samples} samples were clipped at full scale; {remedy}")


@o.settings(
    *o.CHANNEL,
    "topology",
    "sample_rate_hz",
    "block_size",
    "engine",
    "format",
    "out_format",
    "full_scale",
    "burst_gap_us",
    "burst_min_us",
    "data_dir",
)
def apply(
    source: In,
    sink: Out,
    flags: o.Flags,
    scenario: Annotated[Path | None, o.flag("--scenario", "FILE", "A TOML or JSON timeline of settings.")] = None,
    independent_fades: Annotated[
        bool, typer.Option("--independent-fades", help="Give each packet an independent fade.")
    ] = False,
) -> None:
    """Put a file through the channel. OUT is as long as IN, with the filter's delay removed."""
    from api.offline import apply as offline

    config = Config.parse(typed(flags) | {"source": source, "sink": sink})
    with progress_bar("fading") as show:
        outcome = offline.apply(config, Scenario.read(scenario) if scenario else None, independent_fades, show)
    report(outcome, "lower --gain, or write floats")


@o.settings("engine", "out_format", "data_dir")
def replay(
    recording: Annotated[str, typer.Argument(metavar="RECORDING", help="Its name, or its .input.sigmf-meta file.")],
    sink: Out,
    flags: o.Flags,
) -> None:
    """Put a recording's input through the same fades and noise as when it was recorded."""
    from api.daemon.recordings import INPUT, recordings_in
    from api.offline.replay import replay_recording
    from hw.files.formats import files_of

    config = Config.parse(typed(flags))
    folder = recordings_in(config.data_dir)
    places = (recording, recording + INPUT, str(folder / (recording + INPUT)))
    if not (found := next((place for place in places if os.path.isfile(place)), None)):
        raise FadelineError(f"{recording} is neither a file nor a recording in {folder}")
    if ".output.sigmf-" in Path(found).name:
        raise InvalidValueError(f"{found} is the recording's output; give its {INPUT} file")
    for path in files_of(str(Path(found).with_name(Path(found).name.replace(".input.sigmf-", ".output.sigmf-")))):
        note_input(path)  # it is part of the recording, though a replay does not read it
    with progress_bar("replaying") as show:
        outcome = replay_recording(found, sink, config.out_format, config.engine, show)
    report(outcome, "write floats")
