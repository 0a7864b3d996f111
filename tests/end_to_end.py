"""Compares what a board was sent with the reference channel, through every model switch."""

import numpy as np

from fadeline import Channel
from tests import reference

SETTLING = 256
"""Samples after a switch that are left out: the cross-fade has tests of its own."""


def mismatch_db(
    sent, feed, rx_started_at, switches, *, sample_rate_hz, doppler_hz, seed, noise_rms, span=4096, signal_dbfs=None
):
    """The in-band error against the reference, in dB, over a window after each of `switches`: (sample, model).

    `sent(start, stop)` is the board's TX from its first sample, and `feed` the period of its RX, both at full scale 1.
    With `signal_dbfs` the error is against that mean level, as `limit_db` takes it: a few windows may fall in fades.
    """
    second = round(sample_rate_hz)  # of the silence before it: the latency, and however long the start took
    primed = next(
        at + int(found[0])
        for at in range(0, 60 * second, second)
        if len(found := np.flatnonzero(sent(at, at + second)))
    )
    primed -= primed % 256  # silence is queued in whole blocks, and the first noise sample may round to 0
    actual, expected = [], []
    for (sample, model), (following, _) in zip(switches, [*switches[1:], (np.inf, "")], strict=True):
        if following - sample >= SETTLING + span:
            n = sample + SETTLING + np.arange(span)
            faded = reference.output(
                feed,
                n,
                Channel(model).model,
                sample_rate_hz=sample_rate_hz,
                doppler_hz=doppler_hz,
                seed=seed,
                phase=rx_started_at,
            )
            expected.append(reference.band_limited(faded + reference.noise(seed, n, noise_rms)))
            actual.append(reference.band_limited(sent(primed + n[0], primed + n[-1] + 1) * 10 ** (12 / 20)))
    actual, expected = np.concatenate(actual), np.concatenate(expected)
    if signal_dbfs is None:
        return reference.error_db(actual, expected)
    return reference.power_db(actual - expected) - signal_dbfs - 10 * np.log10(np.sum(np.hanning(span) ** 2) / 0.82)


def limit_db(signal_dbfs):
    """The engine's −55 dB, plus the in-band noise of a 12-bit DAC after 12 dB of back-off."""
    return 10 * np.log10(10**-5.5 + 2 / 12 / 2048**2 * 0.82 * 10 ** ((12 - signal_dbfs) / 10))


def packets_in(x):
    """Each run of non-zero samples."""
    loud = np.flatnonzero(abs(x) > 1e-6)
    breaks = np.flatnonzero(np.diff(loud) > 64)
    return [x[a : b + 1] for a, b in zip(loud[[0, *breaks + 1]], loud[[*breaks, -1]], strict=True)] if len(loud) else []
