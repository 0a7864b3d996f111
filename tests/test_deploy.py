"""The files under deploy/ and examples/."""

import csv
import os
import re
import subprocess
import sys

import pytest

from tests.harness import FADELINE, ROOT, Daemon, program


@pytest.mark.parametrize(
    ("name", "mode", "rate_hz", "stock"),
    [
        ("pluto-burst", "burst", 20e6, True),
        ("pluto-narrowband", "continuous", 2e6, True),
        ("ad9361-continuous", "continuous", 20e6, False),
    ],
)
def test_each_configuration_streams_on_its_board(plug, name, mode, rate_hz, stock):
    assert len(list(ROOT.glob("deploy/*.toml"))) == 3
    pluto = plug(stock=stock, leftovers=["all"], **{"link": 25e6, "round_trip_s": 5e-4} if stock else {})
    with Daemon("--config", ROOT / f"deploy/{name}.toml", "--radio", pluto.uri, forked=True) as daemon:
        status = daemon.flow(0.1)
        assert (status.mode, daemon.client.radio().board["sample_rate_hz"], status.reconnects) == (mode, rate_hz, 0)
        assert daemon.client.channel().doppler_hz == pytest.approx(52.04, abs=0.01)
    if stock and mode == "continuous":  # a push: two round trips, and its bytes behind as many of RX
        assert status.block_size / rate_hz > 2 * 5e-4 + 2 * 4 * status.block_size / 25e6


@pytest.mark.parametrize(("line", "folder"), [("", "state/fadeline/bench"), ('data_dir = "own"', "own")])
@pytest.mark.slow
def test_the_unit_resumes_and_leaves_the_data_dir_to_the_file(tmp_path, line, folder):
    unit = (ROOT / "deploy/fadeline@.service").read_text().replace("/etc/fadeline", str(tmp_path))
    unit = unit.replace("%i", "bench").replace("%S", f"{tmp_path}/state").replace("%C", str(tmp_path))
    environment = {name: value for name, value in os.environ.items() if name != "FADELINE_DATA_DIR"}
    environment |= dict(word.split("=") for word in re.search("^Environment=(.*)", unit, re.M)[1].split())
    (tmp_path / "bench.toml").write_text(f'engine = "numpy"\nsample_rate_hz = 1e6\n{line}')
    with Daemon(*re.search("^ExecStart=.* serve (.*)", unit, re.M)[1].split(), env=environment):
        assert list((tmp_path / folder).glob("resume/*.json"))


def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "deploy/fadeline@.service").read_text().replace("/opt/fadeline/bin/fadeline", FADELINE)
    (tmp_path / "fadeline@.service").write_text(unit)
    command = [program("systemd-analyze"), "verify", str(tmp_path / "fadeline@bench.service")]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0 and "fadeline@" not in result.stderr


@pytest.mark.slow
def test_the_sweep_example(serve, tmp_path):
    daemon = serve("--source", "dot11a", "--delay-scale", 20, "--doppler", 1040)
    environment = os.environ | {"FADELINE_URL": daemon.url, "SWEEP_DIR": str(tmp_path)}
    environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # it needs none, and they are slow to load
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "examples/test_sweep.py"]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    with (tmp_path / "sweep.csv").open() as file:
        assert [(row["model"], row["snr_db"]) for row in csv.DictReader(file)][::3] == [("A", "5"), ("E", "25")]
    assert ((channel := daemon.client.channel()).snr_db, channel.seed, daemon.client.status().state) == (
        None,
        0,
        "running",
    )
