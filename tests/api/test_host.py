"""`bench` and `doctor` judge the whole loop."""

import os
import re

import pytest

from api.daemon.trial import Result
from tests.harness import run


def test_bench_runs_the_loop_against_a_virtual_board(libiio):
    result = run("bench", "--model", "A", "--doppler", 52, "--sample-rate", 1e6, "--engine", "numpy", text=True)
    assert result.returncode == 0 and "with a virtual board" in result.stdout, result.stderr
    cores, busiest = re.search(r"(?m)^A +52 +numpy +[\d.]+ +[\d.]+× +([\d.]+) +(\d+)% +\w+$", result.stdout).groups()
    assert float(cores) > 0 and int(busiest) > 0


@pytest.mark.parametrize(
    ("problem", "load", "verdict"),
    [("", 0.5, "yes"), ("", 0.9, "barely"), ("", 1.2, "no"), ("samples were lost", 0.1, "no")],
)
def test_a_loss_or_a_full_thread_is_a_no(problem, load, verdict):
    assert Result(None, problem, load, load).verdict == verdict


@pytest.mark.slow
def test_bench_does_without_a_board_where_none_has_the_channels():
    flags = ("--model", "A", "--doppler", 52, "--topology", "3x1", "--sample-rate", 1e5, "--engine", "numpy")
    assert "no board has 3 channels" in run("bench", *flags, text=True).stdout


@pytest.mark.slow
def test_doctor_without_a_radio_tries_the_host(libiio):
    result = run("doctor", "--sample-rate", 1e6, text=True, env=os.environ | {"FADELINE_ENGINE": "numpy"})
    assert result.returncode == 0 and re.search(r"(?m)^\w+ +host +model E with noise at 1 MS/s: \w", result.stdout)
