import gc
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from api.cli.main import main
from emulator import FadelineError
from emulator.signals import ofdm
from hw.ad936x.connection import load_libiio
from hw.virtual_pluto.attributes import Attributes
from hw.virtual_pluto.board import VirtualBoard
from hw.virtual_pluto.front_end import digitise
from hw.virtual_pluto.leftovers import leave
from hw.virtual_pluto.link import Link
from hw.virtual_pluto.server import VirtualPluto
from tests import harness
from tests.iiod import BehindIiod

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--radio", metavar="URI", help="run only tests/board, on this board with TX cabled to RX")
    parser.addoption("--iiod", metavar="PROGRAM", help="put this server before each virtual Pluto: .ci/through-iiod")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: run by `make test-slow`, and not by `make test`")
    if config.getoption("numprocesses", None):
        compile_kernels()


def compile_kernels():
    """Into numba's cache, once. Otherwise each worker, and each worker's first daemon, compiles them all."""
    script = "import sys; from emulator.base.engine_choice import compiled_module; compiled_module('auto', sys.argv[1])"
    modules = "emulator.engines.numba_engine", "hw.pcm_numba", "emulator.signals.dot11a.viterbi_numba"
    for process in [subprocess.Popen([sys.executable, "-c", script, module]) for module in modules]:
        process.wait()


def pytest_collection():
    gc.disable()  # while the tests are imported


def pytest_collection_modifyitems(config, items):
    if config.getoption("--radio"):
        items[:] = [item for item in items if item.path.parent.name == "board"]
    if os.environ.get("NO_SKIPS") and not harness.SHARED.exists():
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("outside_data")])
        items[:] = [item for item in items if not item.get_closest_marker("outside_data")]


def pytest_collection_finish():
    gc.freeze()  # all that was imported, which each full collection would search again
    gc.enable()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """.ci/run installs everything, so there a skip would hide a broken set-up."""
    report = yield
    if report.skipped and os.environ.get("NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"nothing may skip here. {report.longrepr[2]}"
    return report


@pytest.fixture(params=["numpy", "numba"], scope="session")
def engine(request):
    if request.param == "numba":
        harness.needs_numba()
    return request.param


@pytest.fixture(autouse=True, scope="session")
def _own_environment(tmp_path_factory):
    """Neither the user's settings nor their saved models reach a test."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("FADELINE_", "NOTIFY_SOCKET"))]:
            patch.delenv(name)
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or every daemon compiles the package again
        patch.setenv("FADELINE_DATA_DIR", str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture(autouse=True, scope="session")
def _children_hear_signals():
    """A run in the background or under nohup ignores these. Children inherit that, but not a handler."""
    for number in (signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture
def stack():
    with ExitStack() as resources:
        yield resources


@pytest.fixture(scope="session")
def libiio():
    try:
        return load_libiio()
    except FadelineError:
        harness.missing("libiio")


@pytest.fixture
def plug(libiio, stack, request):
    """Plugs in a virtual Pluto, in this process. What it transmits is in `.air`."""
    iiod = request.config.getoption("--iiod")
    kind = partial(BehindIiod, os.path.abspath(iiod)) if iiod else VirtualPluto

    def plug_in(
        signal=None, *, context=None, stock=False, link=None, round_trip_s=0.0, leftovers=(), channels=1, **options
    ):
        air, feed = harness.Air(), digitise(ofdm.frames() if signal is None else signal)
        pluto = kind(VirtualBoard(Attributes(context, stock, channels), feed, air, **options), Link(link, round_trip_s))
        leave(pluto.board, leftovers)
        pluto.air = air
        return stack.enter_context(pluto)

    gc.disable()  # on a loaded machine a full collection stalls the board's threads for half a second
    yield plug_in
    gc.enable()


@pytest.fixture
def serve(stack, tmp_path):
    """Starts a daemon at an unhurried rate and latency, which a loaded machine holds without loss.

    With options for `Popen`, it is the installed command.
    """

    def start(*args, token=None, **options):
        defaults = {"--sample-rate": 1e6, "--latency": 800, "--engine": "numpy", "--data-dir": tmp_path / "data"}
        if "burst" in args or "cyclic" in args:
            del defaults["--latency"]  # a flag that is repeated, or has no effect, gets a warning
        unhurried = [word for flag, value in defaults.items() if flag not in args for word in (flag, value)]
        unhurried += ["--no-realtime"]  # or it would starve the boards of the tests that run beside it
        return stack.enter_context(harness.Daemon(*unhurried, *args, token=token, forked=not options, **options))

    return start


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command in this process and in `tmp_path`, which saves starting Python."""

    def invoke(*args):
        monkeypatch.setattr(sys, "argv", ["fadeline", *map(str, args)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ending.value.code or 0, out=out, err=err)

    monkeypatch.chdir(tmp_path)
    before = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield invoke
    for number, handler in before.items():
        signal.signal(number, handler)
