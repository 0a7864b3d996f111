"""The ranges and defaults that models, the channel and the radio share."""

from emulator.base.schema import Range

MAX_DOPPLER_HZ = 5000.0
MOTION = ("doppler_hz", "speed_mps")
"""Two ways to give one setting."""
DEFAULT_SAMPLE_RATE_HZ = 20e6
SAMPLE_RATES = Range(8e3, 250e6, "Hz")
CARRIERS = Range(1e6, 100e9, "Hz")
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Environment for a child process. Our matrices are too small to gain from more threads."""
