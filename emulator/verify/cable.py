"""Two test signals for a cable from TX to RX, and the measurements of the board that they give."""

from dataclasses import dataclass

import numpy as np
import scipy

from emulator.base.arrays import Samples, cell_powers, to_db
from emulator.signals.dot11a.receiver import Receiver
from emulator.signals.dot11a.traffic import Traffic
from emulator.signals.ofdm import FFT_SIZE, LEVEL_DBFS, USED
from emulator.verify.check import Values, decibels

_PERIOD = 1024
_TONES = np.arange(-413, 416, 12)
"""The tones are within ±0.41 of the sample rate. No tone is at DC or at the image of another."""
_EMPTY = np.concatenate([_TONES + 3, _TONES + 6])
_TRAFFIC = Traffic(rate_mbps=12, packet_bytes=100)
_PACKETS = 64


def tones() -> Samples:
    """Newman's phases keep the peaks low."""
    spectrum = np.zeros(_PERIOD, complex)
    spectrum[_TONES] = np.exp(1j * np.pi * np.arange(len(_TONES)) ** 2 / len(_TONES))
    period = np.fft.ifft(spectrum, norm="forward") * 10 ** (LEVEL_DBFS / 20) / len(_TONES) ** 0.5
    return np.tile(period, 32).astype(np.complex64)


def packets() -> Samples:
    return _TRAFFIC.samples(0, _PACKETS)


@dataclass(frozen=True)
class Response:
    level_dbfs: float
    frequencies: Values
    """As fractions of the sample rate."""
    gains_db: Values
    """Relative to the mean gain."""
    image_db: float
    image_is_in_noise: bool
    """If true, `image_db` is only a lower limit of the image rejection."""

    @property
    def flatness_db(self) -> float:
        return float(np.ptp(self.gains_db))


def response_of(received: Samples) -> Response | None:
    """Return None if the tones are not received. Powers are averaged, so a slow phase drift has no effect."""
    spectra = scipy.fft.fft(received[: len(received) // _PERIOD * _PERIOD].reshape(-1, _PERIOD), norm="forward")
    between = np.mean(np.abs(spectra[:, _EMPTY]) ** 2, axis=1)
    spectra = spectra[between <= 1.5 * np.median(between)]  # a glitch or a dropout would look like an image
    powers = np.mean(np.abs(spectra) ** 2, axis=0, dtype=float)
    noise, scatter = powers[_EMPTY].mean(), 4 / (len(spectra) * len(_TONES)) ** 0.5
    wanted, image = powers[_TONES] - noise, powers[-_TONES].mean() - noise
    if np.median(wanted) <= 2 * noise:
        return None
    gains_db, lowest = decibels(wanted / wanted.mean()), scatter * noise
    image_db = to_db(wanted.mean()) - to_db(max(image, lowest))
    return Response(to_db(wanted.sum()), _TONES / _PERIOD, gains_db, image_db, image_is_in_noise=bool(image < lowest))


@dataclass(frozen=True)
class Reception:
    sent: int
    lost: int
    evm_db: float | None
    """The median over the packets."""
    noise_db: float
    """The EVM that the noise between the packets would cause alone."""


def reception_of(received: Samples, sample_rate_hz: float) -> Reception:
    """Count packets in a window of n periods, which holds n packet starts. It begins half a period from a start."""
    period = _TRAFFIC.period
    good = [packet for packet in Receiver("auto", sample_rate_hz).packets([received]) if packet.number is not None]
    sent, first = len(received) // period - 3, (good[0].sample + period // 2) % period if good else 0
    evms_db = [packet.evm_db or 0 for packet in good if 0 <= packet.sample - first < sent * period]
    if not evms_db:
        return Reception(sent, sent, None, 0.0)
    # The noise is measured in the middle of each gap, away from the ringing of the packets.
    quiet = (good[0].sample - _TRAFFIC.gap * 3 // 4) % period
    gaps = received[quiet:][: sent * period].reshape(sent, period)[:, : _TRAFFIC.gap // 2].ravel()
    noise_dbfs = to_db(float(np.median(cell_powers(gaps - gaps.mean(), _TRAFFIC.gap // 2))) * USED / FFT_SIZE)
    level_dbfs = float(np.median([packet.level_dbfs for packet in good]))
    return Reception(sent, sent - len(evms_db), float(np.median(evms_db)), noise_dbfs - level_dbfs)
