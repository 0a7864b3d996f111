"""What the benchmarks share."""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.harness import ROOT, Daemon, Process

RELEASE = "3c5cb0f"
AVX2 = {
    "NUMBA_CPU_NAME": "znver1",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma",  # with the name alone, numba keeps the host's AVX-512
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
}
VECTORS = {"the host's vectors": {}} | ({"AVX2": AVX2} if "avx2" in Path("/proc/cpuinfo").read_text() else {})
"""The environment variables that select each SIMD instruction set."""


@contextmanager
def checkout(revision: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", revision], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


@contextmanager
def relay(uri: str, rate_hz: float, block: int, blocks: int) -> Iterator[int]:
    """Start a minimal libiio relay, wait until it has settled, and yield its process id."""
    command = [sys.executable, "-m", "benchmarks.relay", uri, *map(str, (rate_hz, block, blocks))]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            yield process.pid
        finally:
            process.kill()


def stolen_s() -> float:
    """The CPU time that a hypervisor has taken from this virtual machine. No real-time deadline holds during it."""
    return float(getattr(psutil.cpu_times(), "steal", 0))


class Targets:
    """Prints each target as it is judged; `finish` exits 1 if any was missed."""

    def __init__(self) -> None:
        self._missed = 0
        self._stolen_s = stolen_s()

    def judge(self, what: str, figure: object, met: bool) -> None:
        print(f"{'met   ' if met else 'MISSED'}  {what}: {figure}", flush=True)
        self._missed += not met

    def finish(self) -> None:
        print(f"A hypervisor took {stolen_s() - self._stolen_s:.1f} s of processor time away during this run.")
        sys.exit(bool(self._missed))


@contextmanager
def repeating(action: Callable[[], object], every_s: float = 0.0) -> Iterator[None]:
    """Run `action` on another thread for as long as the block lasts."""
    done = threading.Event()

    def run() -> None:
        due_s = time.monotonic()
        while not done.wait(max(0.0, due_s - time.monotonic())):
            action()
            due_s += every_s

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def resident_mb(daemon: Daemon, pluto: Process) -> dict[str, int]:
    processes = {
        "daemon": psutil.Process(daemon.process.pid),
        "loop": daemon.loop,
        "board": psutil.Process(pluto.process.pid),
    }
    return {name: round(process.memory_info().rss / 1e6) for name, process in processes.items()}
