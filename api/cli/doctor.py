"""`fadeline doctor`: checks the host, the board and the link, and prints a command that will work."""

import shlex
from typing import Annotated

from api.cli import options as o

_MEASURE_S = 2.0
_TEST_CLOCK = 1.25
"""The link is tried this much faster than it is needed, to show whether it has room to spare."""
_ROOM = 1.1
_FALLBACK_CARRIER_HZ = 2.4e9
_DOWN_CLOCKS = (2, 4, 10)


def _say(verdict: str, subject: str, text: str) -> None:
    print(f"{verdict:<5} {subject:<10} {text}", flush=True)


def doctor(
    radio: Annotated[o.Text, o.flag("--radio", "URI", "The board, such as ip:192.168.2.1.")] = None,
    carrier_hz: o.Carrier = None,
    sample_rate_hz: o.SampleRate = None,
) -> None:
    """Check libiio, the board, the link and the host, with the transmitter muted."""
    flags = o.given(locals())
    from concurrent.futures import ThreadPoolExecutor

    from api.config import Config
    from emulator.errors import InvalidValueError
    from emulator.loop import realtime
    from hw.ad936x import connection
    from hw.ad936x.board import Board, describe
    from hw.ad936x.limits import Limits, tuning_range
    from hw.ad936x.link import duplex_rate_hz
    from hw.settings import RadioSettings

    config = Config.load(None, flags)
    uri, rate_hz = config.radio, config.sample_rate_hz
    connection.silence_libiio()
    _say("ok", "libiio", "version {}.{}".format(*connection.load_libiio().version))
    with ThreadPoolExecutor(1) as other_thread:  # scheduling is by thread, and this one stays ordinary
        refusals = other_thread.submit(realtime.go_realtime).result()
    _say("warn" if refusals else "ok", "real time", "; ".join(refusals) or "scheduling and locked memory are permitted")
    if uri == "sim":
        print("\nGive --radio URI to check a board. With none, this will work:\n\n    fadeline serve")
        return

    with connection.talking_to(uri):
        sdr = connection.open_board(uri)
        facts, limits = describe(sdr), Limits.read(sdr)
        del sdr  # USB takes one context at a time
    _say("ok", "board", f"{facts['model']}, firmware {facts['firmware'] or 'unknown'}")

    command = ["fadeline", "serve", "--radio", uri]
    command += ["--carrier", f"{config.carrier_hz:.12g}"] if "carrier_hz" in config.model_fields_set else []
    settings = RadioSettings(rx_carrier_hz=config.carrier_hz, tx_carrier_hz=config.carrier_hz)
    try:
        limits.check(settings, limits.max_sample_rate_hz, True, True)
        _say("ok", "tuning", tuning_range(limits.rx_carrier_hz))
    except InvalidValueError as error:
        _say("warn", "tuning", str(error).partition(": ")[2])
        settings = RadioSettings(rx_carrier_hz=_FALLBACK_CARRIER_HZ, tx_carrier_hz=_FALLBACK_CARRIER_HZ)
        command += ["--rx-carrier", "2.4e9", "--tx-carrier", "2.4e9"]

    board = Board(uri, settings, min(_TEST_CLOCK * rate_hz, limits.max_sample_rate_hz))
    board.connect()
    try:
        duplex_hz = duplex_rate_hz(board, _MEASURE_S)
    finally:
        board.disconnect()
    enough = duplex_hz >= min(_ROOM * rate_hz, 0.99 * board.sample_rate_hz)
    bound = "at least " if duplex_hz > 0.98 * board.sample_rate_hz else ""
    _say(
        "ok" if enough else "warn", "link", f"{bound}{duplex_hz / 1e6:.1f} MS/s both ways; {rate_hz / 1e6:g} are wanted"
    )

    at_rate = [*command, "--sample-rate", f"{rate_hz:.12g}"] if "sample_rate_hz" in config.model_fields_set else command
    print(f"\nThis will work:\n\n    {shlex.join(at_rate if enough else [*at_rate, '--mode', 'burst'])}")
    factor = next((n for n in _DOWN_CLOCKS if 0.53e6 <= rate_hz / n <= duplex_hz / _ROOM), None)
    if factor and not enough:
        slowed = [*command, "--sample-rate", f"{rate_hz / factor:.12g}", "--delay-scale", str(factor)]
        print(f"\nOr without gaps, with your radios at 1/{factor} of their clock:\n\n    {shlex.join(slowed)}")
