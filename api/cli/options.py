"""The commands' flags. The flag of a setting is made from the schema.

    @o.settings("model", "seed")
    def command(path: Path, flags: o.Flags) -> None: ...

Values stay text here, so that the schema refuses a bad one in the same words everywhere.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from api.setup.config import Config
from emulator.base.schema import Option
from emulator.channel.settings import ChannelSettings
from emulator.signals.dot11a.settings import TrafficSettings
from hw.settings import RadioRequest

Text = str | None
Flags = dict[str, Any]
"""The settings that the user gave, by name."""
Command = Callable[..., None]

OPTIONS = Config.marked(Option)
_REQUESTS = RadioRequest.marked(Option)
TRAFFIC = tuple(TrafficSettings.model_fields)
CHANNEL, RADIO = tuple(ChannelSettings.model_fields), tuple(RadioRequest.model_fields)


def flag(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar or None, help=help, show_default=False)


def count(metavar: str, help: str) -> Any:
    return typer.Option(min=1, metavar=metavar, help=help)


def settings(*names: str, repeatable: tuple[str, ...] = (), **helps: str) -> Callable[[Command], Command]:
    """Put those settings' flags in the place of a command's `flags`. `helps` replace the schema's texts.

    The value of a `repeatable` flag is a list.
    """
    chosen = {name: (_REQUESTS | OPTIONS)[name] for name in names}

    def parameter(name: str, option: Option) -> inspect.Parameter:
        kind: Any = Text if option.metavar else bool | None
        kind = list[str] | None if name in repeatable else kind
        annotation = Annotated[kind, flag(option.flag, option.metavar, helps.get(name, option.help))]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            given = {name: value for name in chosen if (value := values.pop(name)) is not None}
            command(**values, flags=given)

        parameters, added = [], [parameter(*item) for item in chosen.items()]
        for own in inspect.signature(command).parameters.values():
            parameters += added if own.name == "flags" else [own.replace(kind=own.KEYWORD_ONLY)]
        vars(run)["__signature__"] = inspect.Signature(parameters)  # which is what typer reads
        vars(run)["settings"] = tuple(chosen)
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


Url = Annotated[Text, flag("--url", "URL", "The daemon. Default: FADELINE_URL, or http://127.0.0.1:8080.")]
Token = Annotated[Text, flag(**vars(OPTIONS["token"]))]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, flag("--plot", "FILE", "Draw into a .png, .svg or .pdf file.")]
