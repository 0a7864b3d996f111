"""What other programs leave behind on a board, where it stays until the power is cut."""

from collections.abc import Iterable

from emulator.base.errors import InvalidValueError
from emulator.base.schema import shown
from hw.ad936x.facts import RX_DEVICE, TX_DEVICE
from hw.virtual_pluto.attributes import BIST_PRBS, BIST_TONE, CALIBRATION, ENSM, LOOPBACK, RX_POWERDOWN
from hw.virtual_pluto.board import VirtualBoard

_ATTRIBUTES = {
    "rx-off": (RX_POWERDOWN, "1"),
    "loopback": (LOOPBACK, "1"),
    "bist-tone": (BIST_TONE, "2"),
    "bist-prbs": (BIST_PRBS, "2"),
    "manual-calibration": (CALIBRATION, "manual"),
    "sleep": (ENSM, "sleep"),
}
NAMES = (*_ATTRIBUTES, "one-buffer")


def leave(board: VirtualBoard, names: Iterable[str]) -> None:
    """Each of `names` is one of NAMES, or `all`."""
    for name in [each for word in names for each in (NAMES if word == "all" else [word])]:
        if name not in NAMES:
            raise InvalidValueError(f"leftovers: must be all, or some of {', '.join(NAMES)}; not {shown(name)}")
        if name == "one-buffer":
            board.kernel.counts |= {RX_DEVICE: 1, TX_DEVICE: 1}
            continue
        key, value = _ATTRIBUTES[name]
        if key not in board.attributes.values:
            raise InvalidValueError(f"leftovers: {name} needs the attribute {key[3]}, which this context lacks")
        board.attributes.values[key] = value
