"""`bench` and `doctor` judge the whole loop."""

import os
import re

from tests.harness import run


def test_bench_runs_the_loop_against_a_virtual_board(libiio):
    result = run("bench", "--model", "A", "--doppler", 52, "--sample-rate", 1e6, "--engine", "numpy", text=True)
    assert result.returncode == 0 and "with a virtual board" in result.stdout, result.stderr
    cores, busiest = re.search(r"(?m)^A +52 +numpy +[\d.]+ +[\d.]+× +([\d.]+) +(\d+)% +\w+$", result.stdout).groups()
    assert float(cores) > 0 and int(busiest) > 0


def test_bench_says_no_to_what_no_host_sustains():
    flags = ("--model", "E", "--doppler", 5000, "--topology", "4x4", "--sample-rate", 250e6, "--engine", "numpy")
    result = run("bench", *flags, "--block-size", 2**18, text=True)
    assert re.search(r"(?m)^E +5000 .* no$", result.stdout) and "no board has 4 channels" in result.stdout


def test_doctor_without_a_radio_tries_the_host(libiio):
    result = run("doctor", "--sample-rate", 1e6, text=True, env=os.environ | {"FADELINE_ENGINE": "numpy"})
    assert result.returncode == 0 and re.search(r"(?m)^\w+ +host +model E with noise at 1 MS/s: \w", result.stdout)
