"""Raw samples. Only a name or a flag gives their format, so the bytes are checked against it."""

import select
from typing import IO

import numpy as np

from emulator.base.errors import FadelineError
from hw.files import layouts
from hw.files.encoding import Encoding
from hw.files.headers import HEAD_BYTES, header_in, is_text
from hw.files.streams import Description, Reader

_WINDOWS, _WINDOW_BYTES, _ENOUGH_BYTES, _ROW_BYTES = 16, 2**10, 1024, 16
_FEWEST_VALUES = 32
"""A few repeated values, as in an unshaped constellation, can look right in any format."""
_SHORT_HEAD_BYTES, _HEAD_WAIT_S = 512, 0.2


class RawReader(Reader):
    def __init__(self, name: str, file: IO[bytes], encoding: Encoding, size: int | None, channels: int) -> None:
        super().__init__(name, file, encoding, size, Description(channels=channels))
        self.advice = ". If it holds 16-bit integers, give --format ci16"
        self._head, self._is_judged = b"", False
        if size:
            step = max(_WINDOW_BYTES, size // _WINDOWS // _ROW_BYTES * _ROW_BYTES)
            self._judge(b"".join(layouts.reading_from(file, at)(_WINDOW_BYTES) for at in range(0, size, step)))

    def _inspected(self, data: bytes, wanted_bytes: int) -> bytes:
        """The start of a pipe is checked as it arrives, because opening a pipe must not wait."""
        if self.total is None and len(self._head) < HEAD_BYTES:
            while not self._head and len(data) < min(_SHORT_HEAD_BYTES, wanted_bytes):
                if not select.select([self._stream], [], [], _HEAD_WAIT_S)[0]:
                    break
                if not (more := self._read(wanted_bytes - len(data))):
                    break
                data += more
            self._head += data[: HEAD_BYTES - len(self._head)]
            if found := header_in(self._head):
                raise FadelineError(
                    f"{self.name} has {found[0]}, but a pipe must carry raw samples; save it as a file, and {found[1]}"
                )
            if is_text(self._head):
                raise FadelineError(f"{self.name} is text, but a pipe must carry raw samples; save it as a file")
        if not self._is_judged:
            self._judge(data[-self.position * self.sample_bytes % _ROW_BYTES :])
        return data

    def _judge(self, data: bytes) -> None:
        rows = np.frombuffer(data, np.uint8, len(data) // _ROW_BYTES * _ROW_BYTES).reshape(-1, _ROW_BYTES)
        signal = rows[rows.any(axis=1)].tobytes()[: _WINDOWS * _WINDOW_BYTES]
        self._is_judged = len(signal) >= _ENOUGH_BYTES
        if self._is_judged and (part := likely_part(signal, self.encoding.part)) and part != self.encoding.part:
            likely = Encoding(part).name.removesuffix("_le")
            self.advice = f". It looks like {likely}: give --format {likely}"
            self.notes.append(f"{self.name} is read as {self.encoding.name}, which is probably wrong{self.advice}")


def likely_part(data: bytes, stated: np.dtype) -> np.dtype | None:
    """Return the type of I and Q that the bytes suggest, if they suggest one."""
    for order in "<>":
        single, double = np.dtype(f"{order}f4"), np.dtype(f"{order}f8")
        words = np.frombuffer(data, f"{order}u4")
        # In doubles with few digits, every other word is zero.
        is_single = _share_in_range(data, single) > 0.9 and words[int(order == ">") :: 2].any()
        if is_single and stated == single:
            return None
        part = single if is_single else double
        # 16-bit integers near half of full scale also look like floats, but then they do so at any offset.
        if _share_in_range(data, part) <= 0.9 or _share_in_range(data[2:-2], single) > 0.5:
            continue
        if _is_symmetric(np.frombuffer(data, part)) and (stated.kind != "f" or len(np.unique(words)) >= _FEWEST_VALUES):
            return part
    if stated.kind == "i" and stated.itemsize > 1 and _is_swapped(np.frombuffer(data, stated)):
        return stated.newbyteorder()
    return _likely_for_bytes(data, stated) if stated.itemsize == 1 else None


def _likely_for_bytes(data: bytes, stated: np.dtype) -> np.dtype | None:
    signed = np.frombuffer(data, np.int8)
    low, high = signed[::2], signed[1::2]
    # The low bytes of 16-bit samples are uniform, with an rms of 74. The high bytes are small.
    if (
        0.25 < high.std() < 24
        and abs(high.mean()) < 8
        and np.bincount(low.view(np.uint8) >> 5, minlength=8).min() > len(low) / 12
    ):
        return np.dtype("<i2")
    # With the wrong sign, a signal stays near the two limits, and never passes through zero. A clipped signal does.
    values = (signed if stated.kind == "i" else signed ^ np.int8(-128)).astype(int)
    at_limits = np.isin(values, (-128, 127))
    is_wrapped = np.isin(np.r_[-128:-124, 124:128], values).all() and np.mean(abs(values) < 32) < 0.001
    if is_wrapped and np.mean(abs(values[~at_limits]) > 96) > 0.7:
        return np.dtype("u1" if stated.kind == "i" else "i1")
    return None


def _share_in_range(data: bytes, part: np.dtype) -> float:
    """Other bytes that are read as floats spread over all exponents. Zeros are not counted."""
    with np.errstate(invalid="ignore"):
        values = np.abs(np.frombuffer(data, part))
        return int(np.count_nonzero((values > 1e-9) & (values < 1e7))) / max(1, int(np.count_nonzero(values)))


def _is_symmetric(values: np.ndarray) -> bool:
    """A signal has positive and negative values of similar size. Integers with a DC offset, read as floats, do not."""
    with np.errstate(invalid="ignore"):
        sides = values[values > 0], -values[values < 0]
        if min(map(len, sides)) < sum(map(len, sides)) / 10:
            return False
        low, high = sorted(float(np.median(side)) for side in sides)
    return high < 4 * low


def _is_swapped(values: np.ndarray) -> bool:
    """In the wrong byte order, a signal becomes white noise that fills the whole range."""
    ordered = np.sort(values)
    distinct = ordered[np.r_[True, ordered[1:] != ordered[:-1]]]  # faster than np.unique
    # The lowest byte is zero in samples of few bits that were shifted up.
    if len(distinct) < _FEWEST_VALUES // 2 or distinct.byteswap().min() >= 0:
        return False
    uniform_rms = np.iinfo(values.dtype).max / np.sqrt(3)
    limit = 0.6 if len(distinct) >= 2 * _FEWEST_VALUES else 0.25
    is_weaker = distinct.byteswap().std() < limit * min(distinct.std(), uniform_rms)
    return bool(is_weaker or _correlation(values.byteswap()) > max(0.9, 2 * _correlation(values)))


def _correlation(values: np.ndarray) -> float:
    """The normalised correlation of each sample with the next."""
    x = values.astype(np.float64).view(np.complex128)
    x = x - x.mean()
    return float(abs(np.vdot(x[:-1], x[1:])) / np.vdot(x, x).real)
