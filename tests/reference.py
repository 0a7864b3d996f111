"""The channel written out from docs/maths.md in float64, one sample at a time, sharing no code with the engines."""

import numpy as np

L = 128
BINS = np.arange(-L, L + 1)


def _peak(f, mean, sigma, db):
    return 10 ** (db / 10) * np.exp(-(((f - mean) / sigma) ** 2) / 2)


DENSITIES = {
    "bell": lambda f: (abs(f) <= 5) / (1 + 9 * f**2),
    "gauss1": lambda f: (abs(f) <= 1) * (_peak(f, -0.8, 0.05, 0) + _peak(f, 0.4, 0.1, -10)),
    "gauss2": lambda f: (abs(f) <= 1) * (_peak(f, 0.7, 0.1, 0) + _peak(f, -0.4, 0.15, -15)),
}


def spectrum(kind, scale=1.0):
    low, high = np.sort([(BINS - 0.5) / L / scale, (BINS + 0.5) / L / scale], axis=0)
    if kind in DENSITIES:
        shares = DENSITIES[kind](np.linspace(low, high, 401)[1::2]).sum(axis=0)
    else:
        low, high = np.clip([low, high], 0 if kind == "half_bathtub" else -1, 1)
        shares = high - low if kind == "flat" else np.arcsin(high) - np.arcsin(low)
    return shares / shares.sum()


def scatters(model, seed, cycles, links=1):
    """Independent, of unit power: shape (samples, links, taps)."""
    pace = 5 if any(tap.fading == "bell" for tap in model.taps) else 1
    cycles = cycles * pace
    scatter = np.zeros((len(cycles), links * len(model.taps)), complex)
    shapes = np.sqrt([spectrum(tap.fading, tap.doppler_scale / pace) for tap in model.taps] * links)
    for stretch in range(int(np.floor(2 * cycles.min() / L)) - 1, int(np.floor(2 * cycles.max() / L)) + 1):
        bits = np.random.Philox(key=[seed, stretch % 2**53]).random_raw(shapes.shape)
        draws = np.sqrt(-np.log((bits // 2**32 + 0.5) / 2**32)) * np.exp(2j * np.pi * (bits % 2**32) / 2**32)
        u = cycles / L - stretch / 2
        inside = (u >= 0) & (u < 1)
        tones = np.exp(2j * np.pi * np.outer(u[inside], BINS))
        scatter[inside] += np.sin(np.pi * u[inside])[:, None] * (tones @ (draws * shapes).T)
    return scatter.reshape(len(cycles), links, -1)


def gains(model, seed, cycles, seconds=0.0, los_angle_deg=45.0, mix=(1.0,), steady=1.0):
    """Shape (samples, taps). Of the link whose scatter is that `mix` of independent ones, with that steady phase."""
    cycles = np.asarray(cycles, float)
    scatter = np.asarray(mix) @ scatters(model, seed, cycles, len(mix))
    powers = np.array([10 ** (tap.power_db / 10) for tap in model.taps])
    powers /= powers.sum() if model.normalize else 1
    spike = np.exp(2j * np.pi * cycles * np.cos(np.radians(los_angle_deg)))
    columns = []
    for index, tap in enumerate(model.taps):
        k = tap.k_factor
        fading = (k**0.5 * steady * spike + scatter[:, index]) / (k + 1) ** 0.5
        gain = np.full(len(cycles), steady) if tap.fading == "static" else fading
        turn = np.exp(1j * (np.radians(tap.phase_deg) + 2 * np.pi * tap.doppler_shift_hz * seconds))
        columns.append(np.sqrt(powers[index]) * gain * turn)
    return np.array(columns).T


def delayed(x, delay_samples):
    """The ideal band-limited delay of a periodic signal."""
    return np.fft.ifft(np.fft.fft(x.astype(complex)) * np.exp(-2j * np.pi * np.fft.fftfreq(len(x)) * delay_samples))


def output(
    period, samples, model, *, sample_rate_hz=20e6, doppler_hz=0.0, seed=0, cycles=None, phase=0, late=9, **link
):
    """Output at the channel's `samples` when its input sample n is period[(n + phase) % len(period)]."""
    seconds = samples / sample_rate_hz
    g = gains(model, seed, doppler_hz * seconds if cycles is None else cycles, seconds, **link)
    index = (samples + phase) % len(period)
    return sum(
        g[:, i] * delayed(period, late + tap.delay_ns * 1e-9 * sample_rate_hz)[index]
        for i, tap in enumerate(model.taps)
    )


def noise(seed, samples, rms):
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    z = key + samples.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    z ^= z >> 31
    return rms * np.sqrt(-np.log(((z >> 33) + 0.5) / 2**31)) * np.exp(2j * np.pi * (z % 4096 + 0.5) / 4096)


def in_band(count, seed=0, dbfs=-15.0):
    """One period of noise that fills ±0.415 fs."""
    rng = np.random.default_rng(seed)
    x = np.fft.ifft(np.exp(2j * np.pi * rng.random(count)) * (np.abs(np.fft.fftfreq(count)) <= 0.415))
    return (x * 10 ** (dbfs / 20) / np.sqrt(np.mean(np.abs(x) ** 2))).astype(np.complex64)


def band_limited(x):
    """The part of `x` within ±0.41 fs, tapered so that its ends do not leak."""
    return np.fft.fft(x * np.hanning(len(x)))[np.abs(np.fft.fftfreq(len(x))) <= 0.41]


def power_db(x):
    return 10 * np.log10(np.mean(np.abs(np.asarray(x, complex)) ** 2) + 1e-300)


def error_db(actual, expected):
    return power_db(actual - expected) - power_db(expected)
