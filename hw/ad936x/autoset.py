"""Sets a board's RX gain by listening to its input, while nothing streams from it."""

from functools import partial

from emulator.base.arrays import Samples
from emulator.loop.autoset import LevelMeasurement, find_gain
from hw.ad936x import windows
from hw.ad936x.board import Board, as_conflict
from hw.ad936x.facts import noise_dbfs

_LISTEN_S = 0.11
"""Longer than a Wi-Fi beacon's period."""
_FEWEST_SAMPLES, _MOST_SAMPLES = 2**13, 2**21


def listening_window(board: Board, seconds: float = _LISTEN_S) -> int:
    """Samples for `seconds`, or fewer if the memory is small or the link is slow. TX must be idle."""
    wanted = round(seconds * board.sample_rate_hz / max(board.link_share / 4, 1)) // 64 * 64
    return windows.window_that_fits(board, min(max(wanted, _FEWEST_SAMPLES), _MOST_SAMPLES), _FEWEST_SAMPLES)


def autoset(board: Board, window: int | None = None) -> LevelMeasurement:
    """The settings change only once a gain has been found."""
    before = board.settings

    def capture(gain_db: int) -> Samples:
        board.try_rx_gain(gain_db)
        return windows.capture(board, count)

    with as_conflict(), board.connected():
        count, gains_db = window or listening_window(board), board.facts["limits"]["rx_gain_db"]
        try:
            noise = partial(noise_dbfs, sample_rate_hz=board.sample_rate_hz)
            found = find_gain(capture, before.rx_gain_db, gains_db, noise)
        finally:
            board.try_rx_gain(before.rx_gain_db)
        board.apply(before.model_copy(update={"rx_gain_db": float(found.gain_db)}))
        return found
