"""One cause gives one exit status in every command: 2 for a bad value, and 1 for whatever else fails."""

import os
from pathlib import Path

import pytest

from tests.harness import run
from tests.reference import in_band


@pytest.mark.parametrize(
    ("model", "status"),
    [("absent.csv", 1), ("bad.csv", 2), ("bad.json", 2), ("Z", 2), ("normalised.csv", 2)],
)
@pytest.mark.slow
def test_a_bad_model(cli, sim, model, status):
    in_band(100).tofile("x.cf32")
    Path("bad.csv").write_text("Delay (ns),Power (dB)\n-1,0")
    Path("bad.json").write_text("{")
    Path("normalised.csv").write_text("Normalized delay,Power (dB)\n0,0\n1,0")
    commands = [
        ("models", model),
        ("apply", "x.cf32", "y.cf32", "--model", model),
        ("verify", "--model", model),
        ("set", "--url", sim.url, "--model", model),
    ]
    served = run("serve", "--port", 0, "--zmq-port", 0, "--model", model).returncode
    assert [cli(*command).status for command in commands] + [served] == [status] * 5


@pytest.mark.parametrize(("name", "status"), [("absent.cf32", 1), ("odd.cf32", 1), ("odd.xyz", 2)])
def test_a_bad_sample_file(cli, name, status):
    for odd in ("odd.cf32", "odd.xyz"):
        Path(odd).write_bytes(b"123")
    served = run("serve", "--port", 0, "--zmq-port", 0, "--source", name).returncode
    others = cli("apply", name, "y.cf32"), cli("virtual-pluto", "--port", 0, "--source", name)
    assert [served, *(result.status for result in others)] == [status] * 3


def test_names_of_3gpp_and_the_delay_spread_reach_a_daemon(cli, sim):
    assert cli("set", "--url", sim.url, "--model", "eva70", "--delay-spread", 100).status == 0
    channel = sim.client.channel()
    assert (channel.model, channel.doppler_hz, channel.delay_spread_ns) == ("EVA", 70, 100)


def test_a_terminal_that_lacks_a_character_is_no_failure():
    result = run("models", "birth-death", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and rb"\xb5s" in result.stdout
