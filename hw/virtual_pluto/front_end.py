"""What the ADC sees, and what leaves the DAC beside the host's samples.

Carriers have no effect on the samples, and gains have one only with `Analogue`. These always have an effect: LO power,
the state machine, the chip's loopback and self-tests, and the FPGA's tone generators.
"""

from collections import deque

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.topology import channels_of, interleaved
from hw.ad936x.facts import FULL_SCALE, TX_DEVICE, TX_STEP
from hw.pcm import saturate
from hw.simulated import fill_repeating, repeated
from hw.virtual_pluto import attributes as keys
from hw.virtual_pluto.analogue import Analogue
from hw.virtual_pluto.attributes import Attributes, Key, second
from hw.virtual_pluto.dma import Pairs, widened

_INTO_RX = "2"
"""Of a self-test's modes; 1 injects into TX."""


def digitise(signal: Samples) -> Pairs:
    """As the 12-bit ADC would."""
    parts = interleaved(signal).view(np.float32) * np.float32(FULL_SCALE)
    saturate(parts, -FULL_SCALE, FULL_SCALE - 1)
    return parts.astype("<i2").reshape(-1, 2 * channels_of(signal))


_TONE = repeated(digitise(np.exp(2j * np.pi * np.arange(32) / 32).astype(np.complex64)))
_NOISE = np.random.default_rng(0).integers(-FULL_SCALE, FULL_SCALE, (2**16, 2)).astype("<i2")


class FrontEnd:
    """At its sample n the ADC sees feed[n mod length]; with no feed, a cable from the board's own DAC."""

    def __init__(self, attributes: Attributes, feed: Pairs | None, analogue: Analogue | None = None) -> None:
        self._attributes, self._analogue = attributes, analogue
        self.feed = None if feed is None else repeated(feed)
        self.tones_selected = True
        """Whether the DAC's input is the tone generators, and not the DMA."""
        self.tone_samples = 0
        """For how long they have been on the air."""
        self._values, self._looked_at = attributes.values, 0
        self._scales = [key for key in attributes.values if key[0] == TX_DEVICE and key[3] == "scale"]
        self._sent: deque[tuple[int, Pairs]] = deque()
        self._cyclic = False

    @property
    def muted(self) -> bool:
        return self._values.get(keys.TX_POWERDOWN) == "1" or not self._awake

    def look(self, now: int) -> None:
        """Call it before anything is switched."""
        if self._tone_scale and not self.muted:
            self.tone_samples += now - self._looked_at
        self._looked_at = now

    def send(self, start: int, pairs: Pairs, cyclic: bool, forget_before: int) -> None:
        """The DAC plays `pairs` from `start`."""
        if self.feed is None or self._looped_back:
            self._cyclic = cyclic
            self._sent.append((start, pairs))
            while self._sent[0][0] + len(self._sent[0][1]) < forget_before:
                self._sent.popleft()

    def stop_sending(self) -> None:
        self._sent.clear()
        self.tones_selected = True

    def receive(self, start: int, out: Pairs) -> None:
        if self._values.get(keys.BIST_PRBS) == _INTO_RX:
            fill_repeating(widened(_NOISE, out.shape[1]), start, out)
        elif self._values.get(keys.BIST_TONE) == _INTO_RX:
            fill_repeating(widened(_TONE, out.shape[1]), start, out)
        elif self._looped_back:
            self._read_dac(start, out)
        elif self._values.get(keys.RX_POWERDOWN) == "1" or not self._awake:
            out[:] = 0
        elif self._analogue:
            self._amplify(self._analogue, start, out)
        else:
            self._read_input(start, out)

    @property
    def tx_scale(self) -> float:
        """From the DAC's samples to the TX port's."""
        return self._scale_of(keys.TX_GAIN) if self._analogue else 1.0

    def _scale_of(self, gain: Key) -> float:
        return 10 ** (self._attributes.number(gain) / 20) * self._attributes.tx_filter_gain

    def _read_input(self, start: int, out: Pairs) -> None:
        if self.feed is not None:
            whole = out if out.shape[1] == self.feed.shape[1] else np.empty((len(out), self.feed.shape[1]), out.dtype)
            fill_repeating(self.feed, start, whole)
            if whole is not out:
                out[:] = widened(whole, out.shape[1])
        elif self.muted:
            out[:] = 0
        else:
            self._read_dac(start, out)

    def _amplify(self, analogue: Analogue, start: int, out: Pairs) -> None:
        number, tracks_dc = self._attributes.number, self._values.get(keys.DC_TRACKING) == "1"
        rate_hz, pairs = number(keys.SAMPLE_RATE), np.empty((len(out) + 1, out.shape[1]), out.dtype)
        self._read_input(start - 1 - round(analogue.impairments.delay_ms * 1e-3 * rate_hz), pairs)
        gains = (0, keys.TX_GAIN, keys.RX_GAIN), (2, second(keys.TX_GAIN), second(keys.RX_GAIN))
        for column, tx, rx in gains[: out.shape[1] // 2]:
            scale = self._scale_of(tx) if self.feed is None else 1
            sent = np.multiply(pairs[:, column : column + 2], scale, dtype=np.float32).view(np.complex64).ravel()
            parts = analogue.received(sent, start, number(rx), rate_hz, tracks_dc, column).view(np.float32)
            saturate(parts, -FULL_SCALE, FULL_SCALE - 1)
            out[:, column : column + 2] = parts.reshape(-1, 2)

    @property
    def _awake(self) -> bool:
        return self._values.get(keys.ENSM, "fdd") == "fdd"

    @property
    def _looped_back(self) -> bool:
        return self._values.get(keys.LOOPBACK) == "1"

    @property
    def _tone_scale(self) -> float:
        return max((float(self._values[key]) for key in self._scales), default=0) if self.tones_selected else 0

    def _read_dac(self, start: int, out: Pairs) -> None:
        fill_repeating(widened(_TONE, out.shape[1]), start, out)
        np.multiply(out, self._tone_scale, out=out, casting="unsafe")
        for first, pairs in self._sent:
            if self._cyclic:
                fill_repeating(widened(pairs, out.shape[1]) // TX_STEP, start - first, out)
            elif (low := max(first, start)) < (high := min(first + len(pairs), start + len(out))):
                out[low - start : high - start] = widened(pairs[low - first : high - first], out.shape[1]) // TX_STEP
