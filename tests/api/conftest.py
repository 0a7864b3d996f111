import pytest

from tests.harness import Daemon

DEFAULTS = {"model": "A", "speed_mps": 3, "snr_db": None, "signal_dbfs": -15, "gain_db": 0, "seed": 0, "frozen": False}


@pytest.fixture(scope="module")
def _shared_daemon(tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("shared-daemon")
    flags = ("--sample-rate", 2e6, "--latency", 1000, "--block-size", 40_000, "--data-dir", data_dir)
    with Daemon(*flags, forked=True) as daemon:
        daemon.data_dir = data_dir
        daemon.client.stop()
        yield daemon


@pytest.fixture
def sim(_shared_daemon):
    """One daemon on the simulated radio, put back to its defaults for each test."""
    _shared_daemon.client.set(**DEFAULTS)
    _shared_daemon.client.start()
    yield _shared_daemon
    _shared_daemon.client.stop_scenario()
    _shared_daemon.client.stop()
