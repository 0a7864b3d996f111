"""Decodes samples to frames. The receiver finds each packet, and reads its rate and length from its header.

packets = list(Receiver().packets([x]))
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from emulator.base.arrays import Samples, energy, phasors, to_db
from emulator.signals.dot11a import header, scrambler
from emulator.signals.dot11a.detector import detect
from emulator.signals.dot11a.estimator import Estimate, estimate
from emulator.signals.dot11a.identify import LEGACY, has_preamble, standards
from emulator.signals.dot11a.interleaver import Soft, deinterleave
from emulator.signals.dot11a.mapping import to_soft
from emulator.signals.dot11a.rates import (
    MOST_BYTES,
    PREAMBLE,
    RATES,
    SAMPLE_RATE_HZ,
    SERVICE_BITS,
    TAIL_BITS,
    Rate,
    true_mbps,
)
from emulator.signals.dot11a.scrambler import Bits
from emulator.signals.dot11a.symbols import CARRIERS
from emulator.signals.dot11a.timing import Places, Turns, cut, synchronise
from emulator.signals.dot11a.tracker import track
from emulator.signals.dot11a.traffic import has_valid_fcs, number_of
from emulator.signals.dot11a.transmitter import points_of
from emulator.signals.dot11a.viterbi import load_decoder
from emulator.signals.ofdm import DATA, FFT_SIZE, GUARD, SYMBOL
from emulator.signals.resampling import oversampling, resampled

_BLOCK = 2**21
_MARGIN = 1024
_LONGEST = RATES[6].samples(MOST_BYTES)
_GROUP_SYMBOLS = 2048
"""The number of symbols that are demodulated at a time, so that the arrays stay in the cache."""
_LIKE_LENGTHS = 1.3
_LOWEST_SNR, _CERTAIN_SNR = 0.3, 0.7
"""Thresholds of the preamble's linear SNR. Between them, a packet is reported only if its FCS is valid."""


@dataclass(frozen=True)
class Packet:
    sample: int
    """The number of the packet's first sample."""
    rate_mbps: float
    frame: bytes
    """The frame, including its FCS."""
    good: bool
    """Whether the FCS is valid."""
    level_dbfs: float
    frequency_offset_hz: float
    evm_db: float | None
    """The EVM of the equalised symbols, relative to the decoded data."""
    standard: str = LEGACY
    """A packet of a later standard is not decoded. Its header gives a rate and a length only to state its duration."""

    @property
    def number(self) -> int | None:
        """The number of one of fadeline's test packets. It is None for other packets."""
        return number_of(self.frame) if self.good else None


@dataclass(frozen=True)
class _Preambles:
    """The preambles that were found in `x`."""

    x: Samples
    starts: Places
    turns: Turns
    channel: Estimate

    def symbols(self, chosen: Places, counts: NDArray[np.intp]) -> tuple[Samples, Soft, Turns]:
        """Return the phase-corrected Y · H* of the header and `counts` data symbols, |H|², and the frequency offset."""
        turns, responses, steps = self.turns[chosen, None], self.channel.responses[chosen], np.arange(counts.max() + 1)
        offsets = PREAMBLE + GUARD - self.channel.early[chosen, None] + SYMBOL * steps
        windows = cut(self.x, np.minimum(self.starts[chosen, None] + offsets, len(self.x) - FFT_SIZE), FFT_SIZE)
        windows *= phasors(turns * np.arange(FFT_SIZE))[:, None]
        matched = scipy.fft.fft(windows, overwrite_x=True).take(CARRIERS, axis=2)
        matched *= (phasors(turns * offsets % (2 * np.pi)) * (steps <= counts[:, None]))[..., None]
        # Scale to a mean |H|² of 1, so that every level is within the range of float32.
        powers = np.abs(responses) ** 2
        scales = 1 / (powers.mean(axis=1, keepdims=True) + np.float32(1e-30))
        matched *= (responses.conj() * scales)[:, None]
        tracked, left = track(matched, powers * scales)
        return tracked, (powers * scales)[:, : len(DATA)], turns[:, 0] + left


class Receiver:
    """Without a channel width, a symbol has 80 samples at any sample rate, and data rates are those of 20 MHz."""

    def __init__(
        self,
        engine: str = "auto",
        sample_rate_hz: float = SAMPLE_RATE_HZ,
        measures_evm: bool = True,
        width_hz: float | None = None,
    ) -> None:
        self._decode, self._measures_evm = load_decoder(engine), measures_evm
        self._rate_hz, self._width_hz = width_hz or sample_rate_hz, width_hz or SAMPLE_RATE_HZ
        self._ratio = oversampling(sample_rate_hz, self._rate_hz)

    def packets(self, blocks: Iterable[Samples]) -> Iterator[Packet]:
        """Yield each packet that has a valid header, in order. The blocks may have any length."""
        packets = self._in_order(resampled(blocks, 1 / self._ratio))
        if self._ratio == 1 and self._width_hz == SAMPLE_RATE_HZ:
            return packets
        return (
            replace(each, sample=round(each.sample * self._ratio), rate_mbps=true_mbps(each.rate_mbps, self._width_hz))
            for each in packets
        )

    def _in_order(self, blocks: Iterable[Samples]) -> Iterator[Packet]:
        last: Packet | None = None
        for x, first, stop in _windows(blocks):
            for packet in sorted(self._search(x, first, stop), key=lambda each: each.sample):
                # A detection inside another packet's preamble, or inside a good packet, is a false alarm.
                taken = RATES[int(last.rate_mbps)].samples(len(last.frame)) - SYMBOL if last and last.good else PREAMBLE
                if not last or packet.sample >= last.sample + taken or (packet.good and not last.good):
                    yield (last := packet)

    def _search(self, x: Samples, first: int, stop: int) -> Iterator[Packet]:
        """Yield the packets that begin in x[_MARGIN // 2 : stop]. `first` is the sample number of x[0]."""
        rough, turns = detect(x[: stop + _MARGIN // 2])
        within = (rough >= _MARGIN // 2) & (rough < stop)
        if not within.any():
            return
        starts, turns = synchronise(x, rough[within], turns[within])
        preambles = _Preambles(x, starts, turns, estimate(x, starts, turns))
        if not len(found := np.flatnonzero(preambles.channel.snrs > _LOWEST_SNR)):
            return
        matched, powers, _ = preambles.symbols(found, np.zeros_like(found))
        bits = self._bits(matched, powers, header.RATE, np.full(len(found), header.RATE.data_bits))
        rates, lengths = header.read(bits)
        for rate in RATES.values():
            same = np.flatnonzero(rates == rate.mbps)
            for group in _groups(rate.symbols(lengths[same])):
                yield from self._read(preambles, found[same[group]], rate, lengths[same[group]], first)

    def _bits(self, matched: Samples, powers: Soft, rate: Rate, counts: NDArray[np.intp]) -> Bits:
        return self._decode(deinterleave(to_soft(matched, powers, rate), rate), counts)

    def _read(
        self, preambles: _Preambles, chosen: Places, rate: Rate, lengths: NDArray[np.intp], first: int
    ) -> Iterator[Packet]:
        counts, ends = rate.symbols(lengths), SERVICE_BITS + 8 * lengths + TAIL_BITS
        matched, powers, turns = preambles.symbols(chosen, counts)
        bits = self._bits(matched[:, 1:], powers, rate, ends)
        mask = scrambler.sequence(scrambler.states_of(bits), bits.shape[1])
        frames = np.packbits((bits ^ mask)[:, SERVICE_BITS:], axis=1, bitorder="little")
        evms_db: list[float | None] = [None] * len(chosen)
        if self._measures_evm:
            sent = points_of(np.where(np.arange(bits.shape[1]) < ends[:, None], bits, mask), rate)
            errors = matched[:, 1:] * (1 / (powers + np.float32(1e-6)))[:, None] - sent
            sums = np.vecdot(errors, errors).real * (np.arange(errors.shape[1]) < counts[:, None])
            evms_db = list(map(to_db, (sums.sum(axis=1) / (counts * len(DATA))).tolist()))
        sizes, offsets_hz = PREAMBLE + SYMBOL * (counts + 1), turns * self._rate_hz / (2 * np.pi)
        columns = (chosen, preambles.starts[chosen], lengths, sizes, offsets_hz)
        failed: dict[int, Packet] = {}
        for data, evm_db, index, start, length, size, offset_hz in zip(
            frames, evms_db, *(np.asarray(each).tolist() for each in columns), strict=True
        ):
            frame, level_dbfs = data[:length].tobytes(), to_db(energy(preambles.x[start : start + size]) / size)
            packet = Packet(first + start, rate.mbps, frame, has_valid_fcs(frame), level_dbfs, offset_hz, evm_db)
            if packet.good:
                yield packet
            elif preambles.channel.snrs[index] > _CERTAIN_SNR:
                failed[index] = packet
        if failed:
            yield from self._identified(preambles, failed, rate)

    def _identified(self, preambles: _Preambles, failed: dict[int, Packet], rate: Rate) -> Iterator[Packet]:
        """Drop the false alarms, and mark the packets of later standards. The keys are indices of `preambles`."""
        chosen = np.array(list(failed))
        chosen = chosen[has_preamble(preambles.x, preambles.starts[chosen], preambles.turns[chosen])]
        if rate != header.RATE or not len(chosen):
            yield from (failed[index] for index in chosen)
            return
        # After two symbols the pilots of a later standard differ, and would spoil the frequency offset.
        matched, powers, turns = preambles.symbols(chosen, np.full(len(chosen), 2))
        offsets_hz = (turns * self._rate_hz / (2 * np.pi)).tolist()
        for index, standard, offset_hz in zip(chosen, standards(matched, powers), offsets_hz, strict=True):
            if standard == LEGACY:
                yield failed[index]
            else:
                yield replace(failed[index], standard=standard, frequency_offset_hz=offset_hz, evm_db=None)


def _groups(counts: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    """Group packets of similar length. Each group is padded to its longest packet."""
    order = np.argsort(counts, kind="stable")
    while len(order):
        like = int(np.searchsorted(counts[order], _LIKE_LENGTHS * counts[order[0]], "right"))
        size = min(like, max(_GROUP_SYMBOLS // counts[order[0]], 8))
        yield order[:size]
        order = order[size:]


def _windows(blocks: Iterable[Samples]) -> Iterator[tuple[Samples, int, int]]:
    """Yield (samples without DC, number of the first sample, index before which a packet must begin to fit)."""
    margin = np.zeros(_MARGIN, np.complex64)
    held, count, first = [margin], _MARGIN, -_MARGIN
    for block in blocks:
        for start in range(0, len(block), _BLOCK):
            held.append(block[start : start + _BLOCK].copy())
            if (count := count + len(held[-1])) >= _BLOCK:
                x, step = np.concatenate(held), (count - _LONGEST - 2 * _MARGIN) // GUARD * GUARD
                yield _without_dc(x), first, step + _MARGIN // 2
                held, count, first = [x[step:]], count - step, first + step
    yield _without_dc(np.concatenate([*held, margin])), first, count


def _without_dc(x: Samples) -> Samples:
    """After frequency correction, DC would fall on a subcarrier. A mean as small as that of packets is kept."""
    mean = x.mean()
    return x - mean if abs(mean) ** 2 * len(x) ** 2 > 10 * energy(x) else x
