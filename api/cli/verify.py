"""`fadeline verify`."""

import itertools
import logging
import sys
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

import typer

from api.cli import options as o
from api.cli.output import print_table, progress_bar
from api.setup.config import Config, typed
from emulator.base.atomic import check_writable, write_whole
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.topology import SINGLE
from emulator.channel.looping import check_loopable
from emulator.channel.state import check_fit
from emulator.engines import load_engine

Mode = Literal["continuous", "cyclic"]
_DEFAULT_MODELS = ("A", "B", "C", "D", "E", "bypass")
"""`bypass` gives the error rate in AWGN."""


@o.settings(
    "topology",
    "correlation",
    "antenna_spacing_wavelengths",
    "frequency_offset_hz",
    "shadowing_db",
    "shadowing_distance_m",
    "delay_spread_ns",
    "seed",
    "engine",
    "data_dir",
)
def verify(
    flags: o.Flags,
    models: Annotated[
        list[str] | None, o.flag("--model", "NAME|FILE", "May be given several times. Default: A to E, and bypass.")
    ] = None,
    cycles: Annotated[int, typer.Option(min=200, max=50_000, help="Length of each run, in Doppler cycles.")] = 10_000,
    doppler_hz: Annotated[
        int, typer.Option("--doppler", min=50, max=5000, metavar="HZ", help="Half the Doppler takes twice as long.")
    ] = 5000,
    mode: Annotated[
        Mode, typer.Option(case_sensitive=False, help="cyclic measures many cyclic buffers, one after another.")
    ] = "continuous",
    loop_cycles: Annotated[
        int, typer.Option(min=1, max=100, help="Doppler cycles in a cyclic buffer. 200 ms at 52 Hz is 10.")
    ] = 10,
    json_file: Annotated[Path, typer.Option("--json", metavar="FILE")] = Path("fadeline-verify.json"),
    html_file: Annotated[Path, typer.Option("--html", metavar="FILE")] = Path("fadeline-verify.html"),
) -> None:
    """Measure the channel against theory, and write a calibration report. Exits 1 if a check fails."""
    from api.report import calibration
    from emulator.verify import sounder, suite

    config = Config.parse(typed(flags))
    library = config.library()
    chosen = [library.load(name).spread_to(config.delay_spread_ns) for name in models or _DEFAULT_MODELS]
    conditions = {
        "fadeline": version("fadeline"),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "engine": load_engine(config.engine).name,
        "seed": config.seed,
        "sample_rate_hz": round(sounder.RATE_HZ),
        "doppler_hz": doppler_hz,
        "cycles": cycles,
    }
    device, stages, sections = suite.production(config.engine, config.seed), itertools.count(1), []
    make = suite.maker(config.engine, config.seed)
    conditions |= {name: getattr(config, name) for name in flags.keys() - {"engine", "seed", "data_dir"}}
    for model in chosen:
        check_fit(model, config.channel(), sounder.RATE_HZ)
    if config.correlation != "low" and config.layout.links == (1, 1):
        raise InvalidValueError("--correlation needs several links. Give a --topology such as 2x2.")
    if mode == "cyclic":
        if config.layout != SINGLE or config.frequency_offset_hz or config.shadowing_db:
            raise InvalidValueError("--mode cyclic measures one link, with no offset and no shadowing")
        for model in chosen:
            check_loopable(model)
        device = suite.looping(config.engine, config.seed, loop_cycles)
        conditions |= {"mode": mode, "loop_cycles": loop_cycles}
    check_writable(json_file, html_file)
    with progress_bar("sounding") as show:
        for model in chosen:
            if not sys.stderr.isatty():
                logging.getLogger("fadeline.verify").info("sounding model %s", model.name)
            sections.append(
                suite.verify_model(
                    device, model, cycles, doppler_hz, lambda: show(next(stages), suite.STAGES * len(chosen))
                )
            )
            sections[-1].checks.extend(suite.further_checks(make, model, cycles, config.layout, config))
        sections += suite.verify_settings(make, config)
    rows = [(section.title, *calibration.row(check)) for section in sections for check in section.checks]
    print_table([("model", *calibration.COLUMNS), *rows])
    for section in sections:
        if section.left_out:
            print(f"Left out for {section.title}: {section.left_out}")
    for path, render in ((json_file, calibration.as_json), (html_file, calibration.as_html)):
        write_whole(path, render(sections, conditions).encode())
    passed, failed, open_ = (sum(row[-1] == result for row in rows) for result in ("pass", "FAIL", "inconclusive"))
    print(f"\n{passed} of {len(rows)} checks passed. Reports: {html_file}, {json_file}")
    if open_:
        print(f"{open_} checks are inconclusive, because their tolerance is too wide. Raise --cycles.")
    if failed:
        raise FadelineError(f"{failed} of {len(rows)} checks failed")
