"""Runs other faders on our models."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from fadeline import Channel, Model
from tests import harness

HERE = Path(__file__).parent


def filter_length(model: Model, rate_hz: float) -> int:
    return int(model.delays_ns.max() * 1e-9 * rate_hz) + 21


def start_gnuradio(
    job: str, model: Model, rate_hz: float, doppler_hz: float, **options: Any
) -> subprocess.Popen[bytes]:
    """GNU Radio's filter gets the same length and fixed delay as ours."""
    spec = {
        "job": job,
        "doppler": doppler_hz / rate_hz,
        "delays": (model.delays_ns * 1e-9 * rate_hz + Channel.delay_samples).tolist(),
        "powers": model.powers.tolist(),
        "k_factor": model.taps[0].k_factor,
        "length": filter_length(model, rate_hz),
    }
    return harness.gnuradio(HERE / "gnuradio_fader.py", json.dumps(spec), stdout=subprocess.PIPE, **options)


def peer_rates(model: Model, rate_hz: float, doppler_hz: float) -> dict[str, float]:
    """Return the samples per second of each other fader that is installed."""
    rates = {}
    if harness.gnuradio_python():
        fading, static = json.loads(start_gnuradio("speed", model, rate_hz, doppler_hz).communicate()[0])
        rates |= {"GNU Radio selective_fading_model": fading, "GNU Radio fft_filter_ccc, static": static}
    with tempfile.TemporaryDirectory() as folder:
        build = ["g++", "-O2", HERE / "itpp_fader.cpp", "-o", f"{folder}/fader", "-litpp"]
        if shutil.which("g++") and not subprocess.run(build, capture_output=True).returncode:
            taps = [str(value) for tap in model.taps for value in (tap.delay_ns * 1e-9 * rate_hz, tap.power_db)]
            output = subprocess.check_output(
                [f"{folder}/fader", str(doppler_hz / rate_hz), *taps], stderr=subprocess.DEVNULL
            )
            rates["IT++ TDL_Channel, rounded delays"] = float(output)
    return rates
