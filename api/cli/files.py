"""Commands that read and write sample files."""

import json
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from api.cli import options as o
from api.cli.output import print_table, progress_bar, warn
from api.setup.config import Config, typed
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.inputs import note_input
from emulator.control.scenario import Scenario
from emulator.signals.dot11a.identify import LEGACY
from emulator.signals.dot11a.receiver import Packet

if TYPE_CHECKING:
    from api.offline.streams import Outcome

In = Annotated[str, typer.Argument(metavar="IN", help="Raw, SigMF, WAV, .npy, .mat or .sdriq; - is stdin.")]
Out = Annotated[str, typer.Argument(metavar="OUT", help="The extension gives the format; - is stdout.")]


def _report(outcome: "Outcome", remedy: str) -> None:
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
    _report(outcome, "lower --gain, or write floats")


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
    _report(outcome, "write floats")


@o.settings(*o.TRAFFIC, "sample_rate_hz", "format", "out_format", "full_scale", sample_rate_hz="Default: 20e6.")
def generate(
    sink: Out,
    flags: o.Flags,
    packets: Annotated[int, typer.Option(min=1, max=2**32, metavar="K", help="The number of packets.")] = 1000,
) -> None:
    """Write numbered IEEE 802.11a packets with a valid FCS, at −15 dBFS."""
    from api.offline import modem

    with progress_bar("generating") as show:
        _report(modem.generate(Config.parse(typed(flags) | {"sink": sink}), packets, show), "write floats")


@o.settings(
    "sample_rate_hz",
    "channel_width_hz",
    "format",
    "full_scale",
    "engine",
    channel_width_hz="20e6, 10e6 or 5e6. Default: 20e6, or the sample rate if that is lower.",
)
def decode(
    source: In,
    flags: o.Flags,
    swap_iq: Annotated[bool, typer.Option("--swap-iq", help="Exchange I and Q of the input.")] = False,
    as_json: o.Json = False,
) -> None:
    """Decode IEEE 802.11a packets with the reference receiver."""
    from api.offline import modem

    config, notes = Config.parse(typed(flags) | {"source": source}), list[str]()
    with progress_bar("decoding") as show:
        rows = [_described(packet) for packet in modem.decode(config, swap_iq, notes, show)]
    counts = Counter(row["standard"] for row in rows)
    packets, good = counts.pop(LEGACY, 0), sum(row["good"] is True for row in rows)
    warn(*notes, *(f"{count} packets are {name}, which is not decoded or counted" for name, count in counts.items()))
    if as_json:
        print(json.dumps({"packets": packets, "good": good, "each": rows}))
        return
    if rows:
        print_table([list(rows[0]), *(["–" if value is None else value for value in row.values()] for row in rows)])
    print(f"packets {packets}, good {good}")


def _described(packet: Packet) -> dict[str, Any]:
    decoded = {"rate_mbps": packet.rate_mbps, "bytes": len(packet.frame), "good": packet.good}
    return {
        "sample": packet.sample,
        **(decoded if packet.standard == LEGACY else dict.fromkeys(decoded)),
        "number": packet.number,
        "level_dbfs": round(packet.level_dbfs, 2),
        "frequency_offset_hz": round(packet.frequency_offset_hz),
        "evm_db": packet.evm_db and round(packet.evm_db, 2),
        "standard": packet.standard,
    }
