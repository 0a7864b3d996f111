"""`fadeline sweep`."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import fadeline
from api.cli import options as o
from api.cli.output import print_table, printable, progress_bar, warn
from api.setup.config import Config, typed
from emulator.base.arrays import Samples, to_db
from emulator.base.atomic import check_writable
from emulator.base.errors import InvalidValueError, NotFoundError
from emulator.base.schema import shown
from emulator.measure.survey import Survey
from emulator.models.builtin import behind_alias
from emulator.signals.ofdm import LEVEL_DBFS

_CHANNEL = [name for name in o.CHANNEL if name not in ("model", "snr_db")]
_TRAFFIC = [name for name in o.TRAFFIC if name != "rate_mbps"]
_MOST_SNRS = 1000


def _words(texts: list[str]) -> list[str]:
    """A file's name may have a comma in it."""
    return [word.strip() for text in texts for word in ([text] if Path(text[:255]).is_file() else text.split(","))]


def snrs_in(text: str) -> list[float]:
    snrs: list[float] = []
    for word in text.replace("−", "-").split(","):
        try:
            low, *rest = map(float, word.split(":"))
            high, step = (*rest, 1.0) if len(rest) == 1 else rest or (low, 1.0)
            count = math.floor((high - low) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= _MOST_SNRS - len(snrs):
            raise InvalidValueError(
                f"--snr: must be FROM:TO:STEP or a list, of 1 to {_MOST_SNRS} values; not {shown(text)}"
            )
        snrs += [round(low + index * step, 9) for index in range(count)]
    return snrs


@o.settings(*_TRAFFIC, *_CHANNEL, "sample_rate_hz", "format", "full_scale", "engine", "data_dir")
def sweep(
    snr: Annotated[str, o.flag("--snr", "FROM:TO:STEP", "In dB, both ends included; or a list.")],
    models: Annotated[list[str] | None, o.flag("--model", "NAME|FILE,…", "Default: A.")] = None,
    rates: Annotated[o.Text, o.flag("--rate", "MBPS,…", "Of the 802.11a packets. Default: 24.")] = None,
    packets: Annotated[int | None, o.count("K", "At each point. Default: until it is sure.")] = None,
    csv: Annotated[Path | None, o.flag("--csv", "FILE", "The points; written after each.")] = None,
    html: Annotated[Path | None, o.flag("--html", "FILE", "A report with the curves.")] = None,
    plot: o.Plot = None,
    receiver: Annotated[
        o.Text, o.flag("--receiver", "'COMMAND {}'", "Your decoder: prints how many packets of the file are good.")
    ] = None,
    source: Annotated[o.Text, o.flag("--input", "FILE", "Your own packets, in place of 802.11a ones.")] = None,
    input_packets: Annotated[int | None, o.count("N", "In --input. Default: its bursts.")] = None,
    counters: Annotated[
        o.Text, o.flag("--counters", "COMMAND", "Radios behind a daemon: prints GOOD, or SENT GOOD, so far.")
    ] = None,
    packets_per_frame: Annotated[int | None, o.count("N", "Cyclic mode: count frames, not bursts.")] = None,
    timeout_s: Annotated[
        int, typer.Option("--timeout", min=1, max=10**6, metavar="S", help="For each run of your command.")
    ] = 600,
    resume: Annotated[bool, typer.Option(help="Keep the points of the same sweep, if it was interrupted.")] = True,
    jobs: Annotated[int | None, o.count("N", "Default: every core; 1 with --receiver.")] = None,
    url: o.Url = None,
    token: o.Token = None,
    *,
    flags: o.Flags,
) -> None:
    """Measure the packet error rate against SNR: of the 802.11a reference receiver, your decoder, or your radios."""
    from api.offline.commands import CountersCommand
    from api.report.plots import check_plot_name, save_figure
    from fadeline.sweeps.report import curves_figure, threshold_rows

    config, snrs = Config.parse(typed(flags) | ({"source": source} if source else {})), snrs_in(snr)
    if plot:
        check_plot_name(plot)
    chosen = [_model(config, name, bool(counters)) for name in _words(models or ["A"])]
    arguments = _offline_arguments(config, source, receiver, timeout_s, max(snrs))
    check_writable(csv, html, plot)
    arguments |= {name: getattr(config, name) for name in flags.keys() & {*_CHANNEL, *_TRAFFIC, "engine"}}
    if rates:
        arguments["rate_mbps"] = [typed({"rate_mbps": word})["rate_mbps"] or word for word in _words([rates])]
    with ExitStack() as stack:
        if counters:
            arguments["counters"] = CountersCommand(counters, timeout_s)
            arguments["fader"] = stack.enter_context(fadeline.Client(url, token))
        show = stack.enter_context(progress_bar("sweeping", over_stdout=True))

        watcher = fadeline.Watcher(lambda point: print(_line(point), flush=True), show, warn)
        points = fadeline.sweep(
            chosen,
            snrs,
            packets=packets,
            signal_packets=input_packets,
            packets_per_frame=packets_per_frame,
            csv=csv,
            html=html,
            resume=resume,
            jobs=jobs,
            watcher=watcher,
            **arguments,
        )
    print()
    print_table(threshold_rows(points))
    if plot:
        save_figure(curves_figure(points), plot)


def _model(config: Config, name: str, is_live: bool) -> Any:
    """A saved model or a file as itself; what holds a Doppler, or only the daemon knows, by name."""
    library = config.library()
    try:
        model = library.load(name)
    except NotFoundError:
        if not is_live:
            raise
        return name
    warn(*library.notes)
    return name if behind_alias(name) and library.is_builtin(model.name) else model


def _offline_arguments(
    config: Config, source: str | None, receiver: str | None, timeout_s: float, snr_db: float
) -> dict[str, Any]:
    """The decoder gets its files in the form of the input, or else as --format says."""
    from api.offline.commands import ReceiverCommand
    from api.setup import inputs
    from fadeline.sweeps.offline import MOST_SAMPLES
    from hw.files import formats
    from hw.files.endpoints import read_all

    arguments: dict[str, Any] = {}
    sample_format: str | None = config.format or "cf32"
    extension, full_scale = f".{sample_format}", config.full_scale
    if source:
        with formats.open_reader(source, config.format, config.full_scale) as reader:
            if reader.total is None or reader.total > MOST_SAMPLES:
                raise InvalidValueError(f"{source}: must be a file of at most {MOST_SAMPLES} samples; it is repeated")
            config, notes = inputs.settle(config, reader.name, reader.description, speed_matters=False)
            arguments["signal"] = read_all(reader)
        warn(*reader.notes, *notes)
        extension, sample_format = formats.written_like(source, reader.encoding)
        full_scale = reader.encoding.full_scale if sample_format else None
    if receiver:
        encoding = formats.encoding_for(f"faded{extension}", sample_format)
        if encoding and encoding.part.kind != "f":
            _warn_of_rounding(arguments.get("signal"), config.gain_db, encoding.scaled(full_scale).steps, snr_db)
        arguments["receiver"] = ReceiverCommand(
            receiver, timeout_s, extension, sample_format, full_scale, config.sample_rate_hz
        )
    return arguments | {"sample_rate_hz": config.sample_rate_hz}


def _warn_of_rounding(signal: Samples | None, gain_db: float, steps: float, snr_db: float) -> None:
    level_dbfs = LEVEL_DBFS
    if signal is not None:
        level_dbfs = level.dbfs if (level := Survey().feed(signal).level()) else math.inf
    if (room_db := level_dbfs + gain_db + to_db(6 * steps**2)) < snr_db + 10:
        warn(f"rounding to the files' integers adds noise {room_db:.0f} dB under the signal, beside the SNR's")


def _line(point: "fadeline.Point") -> str:
    rate = f"{point.rate_mbps:2} Mbit/s  " if point.rate_mbps else ""
    per = f"{point.per:<9.3g}({point.per_low:.3g} to {point.per_high:.3g})"
    return printable(f"{point.model}  {rate}{point.snr_db:5g} dB  {point.errors:6} of {point.packets:<7} PER {per}")
