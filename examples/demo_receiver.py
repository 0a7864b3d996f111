"""Stands in for a receiver under test, so that the sweep runs on the simulated radio.

A "packet" is four OFDM symbols of the built-in signal: two train a one-tap equaliser, and two must then be decided
without error. What was sent is read from the `rx` tap, and what arrives from `tx`.
"""

import threading
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fadeline import Client

SYMBOL, GUARD = 80, 16
DELAY = 9
"""Channel.delay_samples"""
DATA = np.setdiff1d(np.arange(-26, 27), [0, -21, -7, 7, 21])


def subcarriers(samples: NDArray[np.complex64]) -> NDArray[np.complex128]:
    return np.fft.fft(samples.reshape(-1, SYMBOL)[:, GUARD:])[:, DATA]


def first_burst(x: NDArray[np.complex64]) -> int | None:
    """Where the first burst that begins in `x` does so."""
    on = np.flatnonzero(x)
    starts = on[np.diff(on, prepend=-1) > SYMBOL]
    return int(starts[0]) if len(starts) and starts[0] + 4 * SYMBOL + DELAY <= len(x) else None


class DemoReceiver:
    def __init__(self, fader: Client) -> None:
        self._tap, self._counts, self._closing = fader.tap("rx", "tx"), (0, 0), False
        self._thread = threading.Thread(target=self._listen, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._thread.join()
        self._tap.close()

    def counters(self) -> tuple[int, int]:
        return self._counts

    def _listen(self) -> None:
        sent = None
        for message in self._tap:
            if self._closing:
                return
            if message.topic == "rx":
                sent = message
            elif sent and sent.header["sample"] == message.header["sample"] and (at := first_burst(sent.samples)):
                x, y = (
                    subcarriers(sent.samples[at:][: 4 * SYMBOL]),
                    subcarriers(message.samples[at + DELAY :][: 4 * SYMBOL]),
                )
                equalised = y[2:] / (y[:2] / x[:2]).mean(axis=0)
                good = bool(np.all(abs(np.angle(equalised / x[2:])) < np.pi / 4))
                self._counts = (self._counts[0] + 1, self._counts[1] + good)
