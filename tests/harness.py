"""Runs the product as its users do: the installed command, on free loopback ports."""

import importlib.util
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest
import scipy.fft

from fadeline import Client
from tests.forked import Forked

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
FADELINE = str(Path(sys.executable).with_name("fadeline"))
FAST_ENGINE = "numba" if importlib.util.find_spec("numba") else "numpy"
PATIENCE_S = 60
"""How long a test waits for something that must happen. No test asserts that anything is quick."""


def shared(name):
    """For tests that are marked `outside_data`: those files may not be copied into the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return SHARED / name


def outside(*values):
    """A case of a parametrised test that reads ../shared/data."""
    return pytest.param(*values, marks=pytest.mark.outside_data)


def slow(*values):
    """A case of a parametrised test that is left to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def missing(what):
    pytest.skip(f"{what} is not installed")


def needs_numba():
    if FAST_ENGINE != "numba":
        missing("numba")


@cache
def gnuradio_python():
    # Debian's GNU Radio belongs to the system's Python and needs its numpy; -S keeps pip's packages out.
    command, env = ["/usr/bin/python3", "-S"], os.environ | {"PYTHONPATH": "/usr/lib/python3/dist-packages"}
    with suppress(OSError):
        if not subprocess.run([*command, "-c", "from gnuradio import zeromq"], env=env, capture_output=True).returncode:
            return command, env
    return None


def gnuradio(*args, **options):
    """Start Python with GNU Radio."""
    command, env = gnuradio_python() or missing("GNU Radio")
    return subprocess.Popen([*command, *map(str, args)], env=env, **options)


def program(name):
    return shutil.which(name) or missing(name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition):
    give_up, pause_s = time.monotonic() + PATIENCE_S, 0.02
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(pause_s)
        pause_s = min(1.3 * pause_s, 0.08)  # asking costs both sides more than the streams do
    return value


def run(*args, **options):
    return subprocess.run([FADELINE, *map(str, args)], capture_output=True, timeout=PATIENCE_S * 2, **options)


class Process:
    def __init__(self, *args, forked=False, **options):
        command, pipes = [FADELINE, *map(str, args)], dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = Forked(command) if forked else subprocess.Popen(command, text=True, **pipes | options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def find(self, pattern):
        """In its next line of output."""
        line = self.process.stdout.readline()
        assert line, self.process.stderr.read()
        return re.search(pattern, line)[0]

    def stop(self, number=signal.SIGTERM):
        """Its exit status and its stderr."""
        if not hasattr(self, "ending"):
            self.process.send_signal(number)
            self.process.send_signal(signal.SIGCONT)
            errors = self.process.communicate(timeout=PATIENCE_S)[1]
            self.ending = self.process.returncode, errors
        return self.ending


class Daemon(Process):
    def __init__(self, *args, token=None, **options):
        super().__init__(
            "serve", "--port", 0, "--zmq-port", 0, *args, *(["--token", token] if token else []), **options
        )
        self.port = int(self.find(r"(?<=:)\d+"))
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = Client(self.url, token)
        self.http = httpx.Client(base_url=self.url, trust_env=False, verify=False, timeout=PATIENCE_S)

    def __exit__(self, *_):
        self.client.close()
        self.http.close()
        self.stop()

    @property
    def loop(self):
        return psutil.Process(self.process.pid).children()[0]

    def wait(self, condition):
        """The first status that meets the condition."""
        return until(lambda: condition(status := self.client.status()) and status)

    def flow(self, seconds):
        """Let this many seconds of samples pass."""
        start = self.client.status()
        return self.wait(lambda now: now.samples_out > start.samples_out + seconds * now.sample_rate_hz)

    def events(self):
        """A subscriber that is known to be connected."""
        tap = self.client.tap("event")
        until(lambda: self.client.set_radio() and tap._socket.poll(100))
        return tap


def next_event(tap, name):
    return next(message.header for message in tap if message.header["event"] == name)


class PlutoProcess(Process):
    """`fadeline virtual-pluto`."""

    def __init__(self, *args, **options):
        super().__init__("virtual-pluto", "--port", 0, *args, **options)
        self.uri = self.find(r"ip:\S+")

    def tell(self, command):
        print(command, file=self.process.stdin, flush=True)

    def stats(self):
        self.tell("stats")
        return json.loads(self.find("{.*}"))


class Air(list):
    """What a virtual board's DAC played: (first sample, integer pairs) for each buffer."""

    def __call__(self, first_sample, pairs):
        self.append((first_sample, pairs))

    def samples(self, start=0, stop=None):
        return complex_of(np.concatenate([pairs for _, pairs in self[start:stop]]), 32768)


def forget_the_start(pluto):
    """Call it once a daemon runs. A busy host leaves gaps while it measures the link and queues the first silence.

    The board counts those, though they cost no signal.
    """
    for losses in pluto.board.losses.values():
        losses.count = losses.samples = 0


def complex_of(pairs, full_scale):
    return (pairs.reshape(-1, 2) / full_scale).view(complex).ravel()


def lag_of(signal, period):
    """k such that signal[n] is most like period[(n + k) % len(period)]."""
    whole, part = (scipy.fft.fft(np.asarray(each, np.complex64), len(period)) for each in (period, signal))
    return int(np.argmax(abs(scipy.fft.ifft(whole * part.conj(), overwrite_x=True))))


def latency_at(pluto, feed):
    """In samples, by correlation with the feed."""
    first, pairs = max(pluto.air[-3:], key=lambda each: len(each[1]))
    return (first - lag_of(complex_of(pairs, 32768), feed)) % len(feed)


@contextmanager
def chromium():
    """A headless browser that reaches nothing by itself."""
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("google-chrome") or missing("Chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


def iio_buffer(context, device_name, samples, kernel_buffers=None, cyclic=False):
    """As another program would open it."""
    import iio

    device = context.find_device(device_name)
    for channel in device.channels:
        channel.enabled = channel.scan_element and channel.id in ("voltage0", "voltage1")
    if kernel_buffers:
        device.set_kernel_buffers_count(kernel_buffers)
    return iio.Buffer(device, samples, cyclic)
