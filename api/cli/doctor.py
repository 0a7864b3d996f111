"""`fadeline doctor`: checks the host, the radio and the link, and prints commands that it has tried."""

import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import host
from api.cli import options as o
from api.cli.output import printable
from api.report.board import as_markdown
from api.setup.config import Config
from emulator.base.atomic import check_writable, write_whole
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.topology import SINGLE
from emulator.loop import realtime
from hw import radios
from hw.protocols import Radio, RadioSpec, UnsupportedError
from hw.settings import RadioSettings

if TYPE_CHECKING:
    from api.daemon.trial import Result

Flags = dict[str, str]
"""Flags of `fadeline serve`, by the names of their settings."""

_REPORT = Path("fadeline-cable.md")
_STRONGEST_DB = -10
_TRY_S = 3.0
_CLOCK_DIVIDERS = (2, 4, 10)
_LONGER_LATENCY = "200"
_MODES_FOR_SLOW_LINKS = {
    "burst": "This will work",
    "cyclic": "At the full rate without gaps, repeating a capture of whole frames for 5 s at a time",
}


class _Findings(list[tuple[str, ...]]):
    def say(self, verdict: str, subject: str, text: str) -> None:
        self.append((verdict, subject, text))
        _say(verdict, subject, text)


def _say(verdict: str, subject: str, text: str) -> None:
    print(f"{verdict:<5} {subject:<10} {printable(text)}", flush=True)


@o.settings(
    "radio",
    "carrier_hz",
    "sample_rate_hz",
    "topology",
    "tx_gain_db",
    radio="The radio to check, such as ip:192.168.2.1.",
    tx_gain_db="For --cable: -10 at most. Default: -30.",
)
def doctor(
    flags: o.Flags,
    cable: Annotated[
        bool, typer.Option("--cable", help="TX is cabled to RX through an attenuator: transmit weakly, and measure.")
    ] = False,
    report: Annotated[Path | None, o.flag("--report", "FILE", f"For --cable. Default: {_REPORT}.")] = None,
) -> None:
    """Check the radio, its library, the link and the host. The transmitter stays muted, except with --cable."""
    config, findings = Config.load(None, flags), _Findings()
    tx_gain_db = config.tx_gain_db if "tx_gain_db" in flags else RadioSettings().tx_gain_db
    has_radio = config.radio.lower() != "sim"
    driver = radios.driver(config.radio) if has_radio else host.virtual_driver()
    if not cable and (report or "tx_gain_db" in flags):
        raise InvalidValueError("--report and --tx-gain are for --cable")
    if cable and (not has_radio or tx_gain_db > _STRONGEST_DB):
        raise InvalidValueError(f"--cable needs a --radio, and a --tx-gain of {_STRONGEST_DB} dB at most")
    if cable and config.layout != SINGLE:
        raise InvalidValueError("topology: --cable measures only the first channel; leave out --topology")
    if config.layout.widest > (most := driver.max_channels):
        raise InvalidValueError(f"topology: a board has {most}x{most} at most")
    if cable:
        check_writable(report or _REPORT)

    library, version = driver.load_library()
    findings.say("ok", library, f"version {version}")
    with ThreadPoolExecutor(1) as other_thread:  # scheduling is set per thread, and this thread must stay ordinary
        refused = "; ".join(other_thread.submit(realtime.go_realtime).result())
    findings.say("warn" if refused else "ok", "real time", refused or "scheduling and locked memory are permitted")
    flags = {"radio": config.radio} | ({"topology": config.topology} if config.layout != SINGLE else {})
    for name in ("carrier_hz", "sample_rate_hz"):
        if name in config.model_fields_set:
            flags[name] = f"{getattr(config, name):.12g}"
    if not has_radio:
        _check_host(config, flags)
        return

    carrier_hz, carried_hz = _radio(config).examine(findings.say)
    if carrier_hz:
        flags |= dict.fromkeys(("rx_carrier_hz", "tx_carrier_hz"), f"{carrier_hz / 1e9:g}e9")
    if cable:  # the environment is ignored, because it may hold a strong TX gain
        _check_cable(Config.load(None, flags | {"tx_gain_db": tx_gain_db}, {}), findings, report or _REPORT)
    else:
        _offer_commands(driver, flags, config.sample_rate_hz, carried_hz)


def _radio(config: Config) -> Radio:
    return radios.create(
        RadioSpec(config.radio, config.radio_settings(), config.sample_rate_hz, topology=config.layout)
    )


def _check_host(config: Config, flags: Flags) -> None:
    with host.trial_radio(config) as (uri, _):
        result = _trial(_trial_config(flags | {"radio": uri}))
    tried = f"model E with noise at {config.sample_rate_hz / 1e6:g} MS/s"
    _say("ok" if result.verdict == "yes" else "warn", "host", f"{tried}: {result.problem or result.usage}")
    print("\nGive --radio URI to check a board. With none, this will work:\n\n    fadeline serve")


def _check_cable(config: Config, findings: _Findings, report: Path) -> None:
    response = None
    try:
        response = _radio(config).check_cable(findings.say)
    except FadelineError as error:
        findings.say("FAIL", "cable", str(error))
    write_whole(report, as_markdown(findings, response, config.radio, config.sample_rate_hz))
    print(f"\nThe report is in {printable(str(report))}.")
    if not response:
        raise FadelineError("the cable could not be measured")


def _offer_commands(driver: type[Radio], flags: Flags, rate_hz: float, carried_hz: float) -> None:
    offers = []
    if carried_hz >= rate_hz and (found := _without_gaps(flags)):
        offers.append(("This will work", found))
    else:
        for mode, heading in _MODES_FOR_SLOW_LINKS.items():
            if mode in driver.modes and _works(flags | {"mode": mode}):
                offers.append((heading, flags | {"mode": mode}))
        for factor in _CLOCK_DIVIDERS:
            slowed = flags | {"sample_rate_hz": f"{rate_hz / factor:.12g}", "delay_scale": str(factor)}
            if driver.sample_rates_hz[0] <= rate_hz / factor <= carried_hz and (found := _without_gaps(slowed)):
                offers.append((f"Without gaps, with your radios at 1/{factor} of their clock", found))
                break
    if not offers:
        raise FadelineError("no way to stream from this board passed its trial")
    for heading, offer in offers:
        words = [word for name, value in offer.items() for word in (o.OPTIONS[name].flag, value)]
        print(f"\n{heading}:\n\n    fadeline serve {shlex.join(words)}")


def _without_gaps(flags: Flags) -> Flags | None:
    return next((each for each in (flags, flags | {"latency_ms": _LONGER_LATENCY}) if _works(each)), None)


def _trial_config(flags: Flags) -> Config:
    """Model E with noise. The source and the sink are set here, because the environment may name a user's files."""
    return Config.load(None, flags | host.NOISY | {"model": "E", "source": "radio", "sink": "radio"})


def _trial(config: Config) -> "Result":
    from api.daemon.trial import trial_worker, watch

    with trial_worker(config) as worker:
        return watch(worker, _TRY_S)


def _works(flags: Flags) -> bool:
    config = _trial_config(flags)
    try:
        result, mode = _trial(config), config.mode
    except UnsupportedError as error:
        _say("warn", "trial", str(error))
        return False
    buffering = result.report.buffering
    tried, found = f"{mode} at {buffering.sample_rate_hz / 1e6:g} MS/s", f"no loss in {_TRY_S:g} s"
    is_marginal = mode == "continuous" and result.verdict != "yes"
    if mode == "continuous":
        tried, found = f"{tried}, {buffering.latency_s * 1e3:.0f} ms late", f"{found}, on {result.usage}"
    _say("warn" if result.problem or is_marginal else "ok", "trial", f"{tried}: {result.problem or found}")
    for note in result.report.radio_notes:
        _say("warn", "", note)
    return not result.problem
