"""`fadeline doctor`'s checks of a board and its link. The transmitter stays muted."""

from emulator.base.errors import InvalidValueError
from hw.ad936x import connection, link
from hw.ad936x.board import Board
from hw.ad936x.chip import Chip
from hw.ad936x.limits import Limits, check_carrier, tuning_range
from hw.protocols import RadioSpec, Say

_FALLBACK_CARRIER_HZ = 2.4e9
_MEASURE_S = 2.0
_TEST_CLOCK = 1.25
"""The link is tried this much faster than it is needed, to show whether it has a margin."""
_MARGIN = 1.1


def examine(spec: RadioSpec, say: Say) -> tuple[float | None, float]:
    with connection.talking_to(spec.uri):
        chip = Chip(connection.open_board(spec.uri), spec.topology.inputs, spec.topology.outputs)
        chip.check_channels()
        facts, limits = chip.describe(), Limits.read(chip.sdr)
        del chip  # USB allows only one context at a time
    say("ok", "board", f"{facts['model']}, firmware {facts['firmware'] or 'unknown'}")
    settings, carrier_hz = spec.settings, None
    try:
        check_carrier("rx_carrier_hz", settings.rx_carrier_hz, limits.rx_carrier_hz)
        check_carrier("tx_carrier_hz", settings.tx_carrier_hz, limits.tx_carrier_hz)
        say("ok", "tuning", tuning_range(limits.rx_carrier_hz))
    except InvalidValueError as error:
        say("warn", "tuning", str(error).partition(": ")[2])
        carrier_hz = _FALLBACK_CARRIER_HZ
        settings = settings.model_copy(update={"rx_carrier_hz": carrier_hz, "tx_carrier_hz": carrier_hz})

    test_hz = min(_TEST_CLOCK * spec.sample_rate_hz, limits.max_sample_rate_hz)
    board = Board(spec.uri, settings, test_hz, topology=spec.topology)
    with board.connected():
        round_trip_s = link.measure(board).round_trip_s
        duplex_hz = link.duplex_rate_hz(board, round_trip_s, _MEASURE_S)
    bound, carried_hz = ("at least ", test_hz) if duplex_hz > 0.98 * test_hz else ("", duplex_hz / _MARGIN)
    say(
        "ok" if carried_hz >= spec.sample_rate_hz else "warn",
        "link",
        f"{bound}{duplex_hz / 1e6:.1f} MS/s both ways, with a round trip of {round_trip_s * 1e3:.3g} ms; "
        f"{spec.sample_rate_hz / 1e6:g} are wanted",
    )
    return carrier_hz, carried_hz
