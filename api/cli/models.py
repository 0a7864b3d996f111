"""`fadeline models`."""

import itertools
import json
import os
from pathlib import Path
from typing import Annotated

import typer

from api.cli import options as o
from api.cli.output import print_table, printable, warn
from api.setup.config import Config, typed
from emulator.base.documents import read_text
from emulator.base.errors import InvalidValueError
from emulator.models.files import is_table
from emulator.models.model import ModelTap
from emulator.models.table import parse_table


def _print_columns(path: Path) -> None:
    if is_table(path):
        columns = parse_table(read_text(path), str(path)).columns
        print_table([("column", "read as"), *((column.header, column.reading) for column in columns if column.header)])
        print()


@o.settings("delay_spread_ns", "data_dir")
def models(
    flags: o.Flags,
    name: Annotated[o.Text, typer.Argument(metavar="NAME|FILE", help="Show this model's taps.")] = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """List the built-in and saved models, or show one."""
    config = Config.parse(typed(flags))
    library = config.library()
    warn(*library.damaged)
    if name is None:
        if plot:
            raise InvalidValueError("--plot needs the NAME of a model")
        if as_json:
            print(json.dumps([model.model_dump() for model in library.all()], indent=2))
            return
        rows: list[tuple[object, ...]] = [("name", "taps", "rms spread (ns)", "longest (ns)", "")]
        for family, members in itertools.groupby(library.all(), library.family):
            rows += [("",) * 5, (f"{family}:", *("",) * 4)]
            for each in (member.spread_to(None) if member.delay_spread_ns else member for member in members):
                spread_ns, longest_ns = each.rms_delay_spread_ns, (each.delays_ns + each.reaches_ns).max()
                rows.append((each.name, len(each.taps), f"{spread_ns:.1f}", f"{longest_ns:.6g}", each.description))
        print_table(rows)
        return

    # A saved model with normalised delays may be shown unscaled. A file is shown as a channel would use it.
    model = library.load(name)
    if config.delay_spread_ns or model.delay_spread_ns or os.path.isfile(name):
        model = model.spread_to(config.delay_spread_ns)
    if as_json:
        warn(*library.notes)
    if plot:
        from api.report.plots import profile_figure, save_figure

        save_figure(profile_figure(model), plot)
    if as_json:
        print(json.dumps(model.model_dump(), indent=2))
        return
    print(printable(f"Model {model.name}" + (f": {model.description}" if model.description else "")))
    if model.source:
        print(printable(f"Source: {model.source}"))
    print(
        f"rms delay spread {model.rms_delay_spread_ns:.2f} ns; powers {'' if model.normalize else 'not '}normalised\n"
    )
    if os.path.isfile(name) and not library.is_builtin(model.name) and ("." in name or os.sep in name):
        _print_columns(Path(name))
    for field, value in model.model_dump(include={"doppler_hz", "speed_mps", "birth_death", "train"}).items():
        print(f"{field}: {json.dumps(value)}\n")
    columns = [field for field in ModelTap.model_fields if any(field in tap.model_dump() for tap in model.taps)]
    taps = [(index, *(_cell(getattr(tap, field)) for field in columns)) for index, tap in enumerate(model.taps, 1)]
    print_table([("tap", *columns), *taps])


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return "{:g} ± {:g}".format(*value)
    return f"{value:g}" if isinstance(value, float) else "–" if value is None else str(value)
