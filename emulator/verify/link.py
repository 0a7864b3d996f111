"""Checks with the noise on: its level, and the uncoded bit error rate of the OFDM test signal."""

import numpy as np

from emulator.base.arrays import Samples
from emulator.base.limits import MAX_DOPPLER_HZ
from emulator.signals import ofdm
from emulator.verify.check import DB_PER_RELATIVE, SIGMAS, Check, decibels
from emulator.verify.sounder import RATE_HZ, Device, Process
from emulator.verify.theory import Theory

_NOISE_SAMPLES, _SNR_DB = 2**19, 20.0
_MODULATIONS = {"QPSK": (1, (0.0, 4.0, 8.0)), "16-QAM": (2, (6.0, 10.0, 14.0))}
_BATCHES = 25
_STUDENT = 6.0
"""Replaces SIGMAS where the standard error is itself estimated from 25 batches (Student's t)."""
_LEAKAGE = 0.02
"""Doppler and paths beyond the guard interval add interference that the closed forms do not include."""
_FEWEST_ERRORS = 10
_GRAY = np.array([0, 1, 3, 2], np.uint8)


def noise_check(device: Device, theory: Theory) -> Check:
    noise = device.make(theory.model, MAX_DOPPLER_HZ, _SNR_DB)(np.zeros(_NOISE_SAMPLES, np.complex64))
    expected_dbfs = ofdm.LEVEL_DBFS + decibels(theory.model.powers.sum()) - _SNR_DB
    measured_dbfs = decibels(np.mean(np.abs(noise) ** 2, dtype=float))
    tolerance_db = SIGMAS * DB_PER_RELATIVE / _NOISE_SAMPLES**0.5
    return Check.of_number("noise level", "dBFS", measured_dbfs, expected_dbfs, tolerance_db)


def has_closed_error_rate(theory: Theory) -> bool:
    """A path that exceeds the guard by a fraction s of the symbol turns 1 − (1 − s)² of its power into interference."""
    late = np.clip((theory.delays_s * RATE_HZ - ofdm.GUARD) / ofdm.FFT_SIZE, 0, 1)
    return len(theory.lines) <= 1 and bool(np.average(1 - (1 - late) ** 2, weights=theory.model.powers) < _LEAKAGE)


def error_rate_checks(device: Device, theory: Theory, cycles: float) -> list[Check]:
    """The receiver knows the channel exactly, from a run of the same fading without noise."""
    symbols = max(20, round(cycles * RATE_HZ / MAX_DOPPLER_HZ / ofdm.SYMBOL / _BATCHES))
    subcarriers_hz = ofdm.DATA * RATE_HZ / ofdm.FFT_SIZE
    rng, checks = np.random.default_rng(0), []
    for name, (bits, snrs_db) in _MODULATIONS.items():
        levels = ofdm.levels(bits)
        clean, *noisy = (device.make(theory.model, MAX_DOPPLER_HZ, snr_db) for snr_db in (None, *snrs_db))
        rates = np.empty((_BATCHES, len(noisy)))
        for batch in rates:
            sent = rng.integers(len(levels), size=(symbols, 2 * len(ofdm.DATA)), dtype=np.uint8)
            points = levels[sent].view(np.complex64)
            x = np.concatenate([ofdm.modulate(points), np.zeros(device.delay_samples, np.complex64)])
            with np.errstate(all="ignore"):
                equaliser = points / _received(clean, x, device)
                for index, process in enumerate(noisy):
                    parts = np.ascontiguousarray(_received(process, x, device) * equaliser).view(np.float32)
                    decided = sum((parts > edge).view(np.uint8) for edge in (levels[1:] + levels[:-1]) / 2)
                    batch[index] = np.bitwise_count(_GRAY[decided] ^ _GRAY[sent]).mean() / bits

        # The SNR refers to the whole band, but the signal uses only 52 of the 64 subcarriers.
        per_subcarrier = 10 ** (np.array(snrs_db) / 10) * ofdm.FFT_SIZE / ofdm.USED
        expected = np.array([theory.bit_error_rate(bits, snr, subcarriers_hz) for snr in per_subcarrier])
        tolerance = _STUDENT * rates.std(axis=0, ddof=1) / _BATCHES**0.5 + _LEAKAGE * expected
        tolerance += _FEWEST_ERRORS / (_BATCHES * sent.size * bits)
        checks.append(Check(f"bit error rate, {name}", "", "SNR (dB)", snrs_db, rates.mean(0), expected, tolerance))
    return checks


def _received(process: Process, x: Samples, device: Device) -> Samples:
    return ofdm.demodulate(process(x)[device.delay_samples :])
