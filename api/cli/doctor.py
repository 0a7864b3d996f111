"""`fadeline doctor`: checks the host, the board and the link, and prints commands that it has tried."""

import shlex
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import host
from api.cli import options as o
from api.cli.output import printable
from api.setup.config import Config
from emulator.base.atomic import check_writable, write_whole
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.topology import SINGLE
from hw.ad936x.facts import MOST_BOARD_CHANNELS, SAMPLE_RATES_HZ
from hw.settings import RadioSettings

if TYPE_CHECKING:
    from api.daemon.trial import Result

Flags = dict[str, str]
"""Of `fadeline serve`, by the names of their settings."""

Say = Callable[[str, str, str], None]
_REPORT = Path("fadeline-cable.md")
_STRONGEST_DB = -10
_MEASURE_S = 2.0
_TRY_S = 3.0
_TEST_CLOCK = 1.25
"""The link is tried this much faster than it is needed, to show whether it has room to spare."""
_ROOM = 1.1
_FALLBACK_CARRIER = "2.4e9"
_DOWN_CLOCKS = (2, 4, 10)
_LONGER_LATENCY = "200"


def _say(verdict: str, subject: str, text: str) -> None:
    print(f"{verdict:<5} {subject:<10} {printable(text)}", flush=True)


@o.settings(
    "radio",
    "carrier_hz",
    "sample_rate_hz",
    "topology",
    "tx_gain_db",
    radio="The board, such as ip:192.168.2.1.",
    tx_gain_db="For --cable: -10 at most. Default: -30.",
)
def doctor(
    flags: o.Flags,
    cable: Annotated[
        bool, typer.Option("--cable", help="TX is cabled to RX through an attenuator: transmit weakly, and measure.")
    ] = False,
    report: Annotated[Path | None, o.flag("--report", "FILE", f"Of --cable. Default: {_REPORT}.")] = None,
) -> None:
    """Check libiio, the board, the link and the host. The transmitter stays muted, except with --cable."""
    config, findings = Config.load(None, flags), list[tuple[str, ...]]()
    tx_gain_db = config.tx_gain_db if "tx_gain_db" in flags else RadioSettings().tx_gain_db
    if not cable and (report or "tx_gain_db" in flags):
        raise InvalidValueError("--report and --tx-gain are for --cable")
    if cable and (config.radio.lower() == "sim" or tx_gain_db > _STRONGEST_DB):
        raise InvalidValueError(f"--cable needs a --radio, and a --tx-gain of {_STRONGEST_DB} dB at most")
    if cable and config.layout != SINGLE:
        raise InvalidValueError("topology: --cable measures the first channel alone; leave --topology out")
    if config.layout.widest > MOST_BOARD_CHANNELS:
        raise InvalidValueError("topology: a board has 2x2 at most")
    if cable:
        check_writable(report or _REPORT)

    def say(*finding: str) -> None:
        findings.append(finding)
        _say(*finding)

    _check_host(say)
    flags = {"radio": config.radio} | ({"topology": config.topology} if config.layout != SINGLE else {})
    for name in ("carrier_hz", "sample_rate_hz"):
        if name in config.model_fields_set:
            flags[name] = f"{getattr(config, name):.12g}"
    if config.radio.lower() == "sim":
        _check_speed(config, flags)
        print("\nGive --radio URI to check a board. With none, this will work:\n\n    fadeline serve")
        return

    tuning, fastest_hz = _check_board(config, say)
    flags |= tuning
    carried_hz = _check_link(Config.load(None, flags), fastest_hz, say)

    if cable:
        from api.cli.cable import check_cable
        from api.report.board import as_markdown

        response = None
        try:
            # Of the environment's settings none counts here: it may be a bench's, with a strong TX gain.
            response = check_cable(Config.load(None, flags | {"tx_gain_db": tx_gain_db}, {}), say)
        except FadelineError as error:
            say("FAIL", "cable", str(error))
        write_whole(report or _REPORT, as_markdown(findings, response, config.radio, config.sample_rate_hz))
        print(f"\nThe report is in {printable(str(report or _REPORT))}.")
        if not response:
            raise FadelineError("the cable could not be measured")
        return

    rate_hz, offers = config.sample_rate_hz, []
    if carried_hz >= rate_hz and (found := _without_gaps(flags)):
        offers.append(("This will work", found))
    else:
        if _works(burst := flags | {"mode": "burst"}):
            offers.append(("This will work", burst))
        if _works(cyclic := flags | {"mode": "cyclic"}):
            offers.append(("At the full rate without gaps, repeating a stretch of frames for 5 s at a time", cyclic))
        for factor in _DOWN_CLOCKS:
            slowed = flags | {"sample_rate_hz": f"{rate_hz / factor:.12g}", "delay_scale": str(factor)}
            if SAMPLE_RATES_HZ[0] <= rate_hz / factor <= carried_hz and (found := _without_gaps(slowed)):
                offers.append((f"Without gaps, with your radios at 1/{factor} of their clock", found))
                break
    if not offers:
        raise FadelineError("no way to stream from this board passed its trial")
    for heading, offer in offers:
        print(f"\n{heading}:\n\n    fadeline serve {_command_line(offer)}")


def _check_host(say: Say) -> None:
    from concurrent.futures import ThreadPoolExecutor

    from emulator.loop import realtime
    from hw.ad936x import connection

    connection.silence_libiio()
    say("ok", "libiio", "version {}.{}".format(*connection.load_libiio().version))
    with ThreadPoolExecutor(1) as other_thread:  # scheduling is by thread, and this one stays ordinary
        refusals = other_thread.submit(realtime.go_realtime).result()
    say("warn" if refusals else "ok", "real time", "; ".join(refusals) or "scheduling and locked memory are permitted")


def _check_board(config: Config, say: Say) -> tuple[Flags, float]:
    """The flags that bring it within its tuning range, and its highest sample rate."""
    from hw.ad936x import connection
    from hw.ad936x.chip import Chip
    from hw.ad936x.limits import Limits, tuning_range

    with connection.talking_to(config.radio):
        chip = Chip(connection.open_board(config.radio), config.layout.inputs, config.layout.outputs)
        chip.check_channels()
        facts, limits = chip.describe(), Limits.read(chip.sdr)
        del chip  # USB takes one context at a time
    say("ok", "board", f"{facts['model']}, firmware {facts['firmware'] or 'unknown'}")
    wanted = config.radio_settings()
    try:
        carriers = RadioSettings(rx_carrier_hz=wanted.rx_carrier_hz, tx_carrier_hz=wanted.tx_carrier_hz)
        limits.check(carriers, limits.max_sample_rate_hz, True, True)
    except InvalidValueError as error:
        say("warn", "tuning", str(error).partition(": ")[2])
        return {"rx_carrier_hz": _FALLBACK_CARRIER, "tx_carrier_hz": _FALLBACK_CARRIER}, limits.max_sample_rate_hz
    say("ok", "tuning", tuning_range(limits.rx_carrier_hz))
    return {}, limits.max_sample_rate_hz


def _check_link(config: Config, fastest_hz: float, say: Say) -> float:
    """The sample rate that it carries with room to spare."""
    from hw.ad936x import link
    from hw.ad936x.board import Board

    rate_hz = config.sample_rate_hz
    board = Board(config.radio, config.radio_settings(), min(_TEST_CLOCK * rate_hz, fastest_hz), topology=config.layout)
    try:
        board.connect()
        round_trip_s = link.cost(board).round_trip_s
        duplex_hz = link.duplex_rate_hz(board, round_trip_s, _MEASURE_S)
    finally:
        board.disconnect()
    saturated = duplex_hz > 0.98 * board.sample_rate_hz
    carried_hz = board.sample_rate_hz if saturated else duplex_hz / _ROOM
    say(
        "ok" if carried_hz >= rate_hz else "warn",
        "link",
        f"{'at least ' * saturated}{duplex_hz / 1e6:.1f} MS/s both ways, with a round trip of "
        f"{round_trip_s * 1e3:.3g} ms; {rate_hz / 1e6:g} are wanted",
    )
    return carried_hz


def _without_gaps(flags: Flags) -> Flags | None:
    return next((each for each in (flags, flags | {"latency_ms": _LONGER_LATENCY}) if _works(each)), None)


def _trial(flags: Flags) -> "Result":
    """Of model E with noise. Whatever the environment says of the ends, a trial must not write the user's files."""
    from api.daemon.trial import NOISY, trial_loop, watch

    with trial_loop(Config.load(None, flags | NOISY | {"model": "E", "source": "radio", "sink": "radio"})) as loop:
        return watch(loop, _TRY_S)


def _in_words(result: "Result") -> str:
    return f"{result.cores:.2f} cores, at a load of {result.busiest:.0%}"


def _check_speed(config: Config, flags: Flags) -> None:
    """With no radio given, a virtual board stands in."""
    with nullcontext("sim") if host.why_no_board(config) else host.virtual_board(config.layout.widest) as radio:
        result = _trial(flags | {"radio": radio})
    tried = f"model E with noise at {config.sample_rate_hz / 1e6:g} MS/s"
    _say("ok" if host.verdict(result) == "yes" else "warn", "host", f"{tried}: {result.problem or _in_words(result)}")


def _works(flags: Flags) -> bool:
    from hw.ad936x.connection import OldFirmwareError

    try:
        result, mode = _trial(flags), Config.load(None, flags).mode
    except OldFirmwareError as error:
        _say("warn", "trial", str(error))
        return False
    buffering = result.report.buffering
    tried, found = f"{mode} at {buffering.sample_rate_hz / 1e6:g} MS/s", f"no loss in {_TRY_S:g} s"
    is_marginal = mode == "continuous" and host.verdict(result) != "yes"
    if mode == "continuous":
        tried, found = f"{tried}, {buffering.latency_s * 1e3:.0f} ms late", f"{found}, on {_in_words(result)}"
    _say("warn" if result.problem or is_marginal else "ok", "trial", f"{tried}: {result.problem or found}")
    for note in result.report.rig_notes:
        _say("warn", "", note)
    return not result.problem


def _command_line(flags: Flags) -> str:
    return shlex.join(word for name, value in flags.items() for word in (o.OPTIONS[name].flag, value))
