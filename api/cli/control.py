"""Commands that talk to a running daemon."""

import json
import os
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import fadeline
from api.cli import options as o
from api.cli.effects import Run, without_effect
from api.cli.output import print_table, progress_bar, warn
from api.setup.config import Config, typed
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.channel.settings import ChannelSettings
from emulator.loop.counters import CYCLIC_COUNTERS
from emulator.loop.cyclic.figures import CyclicFigures
from emulator.models.files import is_table, names_a_file, read_model
from hw.settings import RadioRequest

_POLL_S = 0.05
_OF_CYCLIC_MODE = (*vars(CyclicFigures()), *CYCLIC_COUNTERS)


def _show(fields: dict[str, Any], as_json: bool) -> None:
    def text(value: Any) -> str:
        if isinstance(value, tuple):
            return ", ".join(map(text, value))
        if isinstance(value, list):
            return "; ".join(each if isinstance(each, str) else f"{each:.1f}" for each in value)
        if isinstance(value, dict):
            return ", ".join(f"{name} = {text(each)}" for name, each in value.items())
        return "–" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)

    if as_json:
        print(json.dumps(fields, indent=2))
    else:
        rounded = {name: round(value, 3) if isinstance(value, float) else value for name, value in fields.items()}
        unknown = (
            name for name, value in rounded.items() if name.startswith(("burst_", "output_dbm")) and value is None
        )
        hidden = {"board", "files", *unknown, *(() if fields.get("mode") == "cyclic" else _OF_CYCLIC_MODE)}
        print_table(
            (name, text(value)) for name, value in rounded.items() if value not in ("", []) and name not in hidden
        )


def status(url: o.Url = None, token: o.Token = None, as_json: o.Json = False) -> None:
    """Show the daemon's state, conditions, counters and channel."""
    with fadeline.Client(url, token) as client:
        fields = asdict(client.status()) | asdict(client.channel())
    if not as_json:  # the texts are in `detail`, and the codes go under it
        codes = [f"{each['code']} ({each['severity']})" for each in fields.pop("conditions")]
        fields = {"state": fields["state"], "detail": fields["detail"], "conditions": codes} | fields
    _show(fields, as_json)


@o.settings(
    *o.CHANNEL,
    *o.RADIO,
    model="A model's name, or a file. The daemon saves a file under the file's name.",
    carrier_hz="For Doppler only; it does not retune the radio.",
)
def set_settings(flags: o.Flags, url: o.Url = None, token: o.Token = None, as_json: o.Json = False) -> None:
    """Change the channel, or the radio, of a running daemon."""
    changes = typed(flags)
    for_radio = changes.keys() & RadioRequest.model_fields.keys()
    if not changes:
        raise InvalidValueError("nothing to set; see `fadeline set --help`")
    if for_radio and for_radio != changes.keys():
        raise InvalidValueError("the channel and the radio cannot be changed together; use two commands")
    if changes.get("rx_gain_db", 0) is None:
        if len(changes) > 1:
            raise InvalidValueError("--rx-gain auto cannot be combined with other settings; use two commands")
        with fadeline.Client(url, token) as client:
            return _show(asdict(client.autoset()), as_json)
    (RadioRequest if for_radio else ChannelSettings).parse(changes)
    with fadeline.Client(url, token) as client:
        # A name that looks like a file is read as one, unless no such file exists and the daemon has that model.
        model = changes.get("model", "")
        is_path = names_a_file(model)
        if is_path and (os.path.exists(model) or model.lower() not in [each.name.lower() for each in client.models()]):
            changes["model"] = custom = read_model(Path(model))
            if custom.description and is_table(Path(model)):
                warn(f"{model}: {custom.description}")
        _show(asdict(client.set_radio(**changes) if for_radio else client.set(**changes)), as_json)
        daemon = Run(Config.parse({"topology": client.status().topology}), {"uri": client.radio().uri})
        warn(*without_effect("daemon", daemon, {name: o.OPTIONS[name].flag for name in flags.keys() & o.OPTIONS}))


def scenario(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A TOML or JSON scenario.")] = None,
    wait: Annotated[bool, typer.Option(help="Wait until the scenario ends. Ctrl-C stops it.")] = True,
    stop: Annotated[bool, typer.Option("--stop", help="Stop the running scenario.")] = False,
    url: o.Url = None,
    token: o.Token = None,
) -> None:
    """Run a scenario on the daemon. With no FILE, show the one running."""
    with fadeline.Client(url, token) as client:
        progress = client.stop_scenario() if stop else client.scenario()
        if file:
            progress = client.play(file)
        if file and wait:
            try:
                with progress_bar("scenario") as show:
                    while (progress := client.scenario()).running and progress.duration_s:
                        now = client.status()
                        elapsed_s = (now.sample - (progress.started_at_sample or 0)) / now.sample_rate_hz
                        show(elapsed_s % progress.duration_s, progress.duration_s)
                        time.sleep(_POLL_S)
            except KeyboardInterrupt:
                client.stop_scenario()
                raise
        _show(asdict(progress), False)
        if file and wait and progress.ended not in ("finished", "stopped"):
            causes = {"overloaded": "this host is too slow for its steps", "crashed": "the worker process crashed"}
            raise FadelineError(
                f"the scenario did not finish: {causes.get(progress.ended or '', 'the daemon restarted')}"
            )


def record(
    what: Annotated[
        o.Text, typer.Argument(metavar="SECONDS|NAME", help="With --get, a NAME is only downloaded.")
    ] = None,
    name: Annotated[o.Text, o.flag("--name", "NAME", "Default: the date and time.")] = None,
    get: Annotated[bool, typer.Option("--get", help="Download the recording's files from the daemon.")] = False,
    folder: Annotated[Path, o.flag("--to", "DIR", "For --get. Default: the current directory.")] = Path(),
    url: o.Url = None,
    token: o.Token = None,
    as_json: o.Json = False,
) -> None:
    """Record the daemon's input and output to SigMF, for `fadeline replay`; or download a recording."""
    try:
        duration_s = float(what or "")
    except ValueError:
        duration_s = None
    if duration_s is None and not (get and bool(what) != bool(name)):
        raise InvalidValueError("give the SECONDS to record, as a number; or --get and the NAME of one recording")
    with fadeline.Client(url, token) as client:
        if get and not name and duration_s is not None and what in [each.name for each in client.recordings()]:
            duration_s = None  # a name such as 001
            warn(f"{what} is the name of a recording, so nothing new is recorded; to record, give a --name")
        recording = client.recording(what or name or "") if duration_s is None else _record(client, duration_s, name)
        if get:
            with progress_bar("downloading") as show:
                recording = client.download(recording.name, folder, show)
    _show(asdict(recording), as_json)
    if recording.state != "complete":
        problem = f"the recording was cut short: {recording.detail}"
        if duration_s is not None:
            raise FadelineError(problem)
        warn(problem)


def _record(client: fadeline.Client, duration_s: float, name: str | None) -> fadeline.Recording:
    total = duration_s * client.status().sample_rate_hz
    recording = client.record(duration_s, name, wait=False)
    try:
        with progress_bar("recording") as show:
            while (recording := client.recording(recording.name)).state == "recording":
                show(recording.samples, total)
                time.sleep(_POLL_S)
    except KeyboardInterrupt:
        recording = client.stop_recording(recording.name)
    return recording
