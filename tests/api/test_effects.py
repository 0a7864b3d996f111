"""A flag that has no effect gets a warning, and the command runs as it would without the flag."""

import re

import numpy as np
import pytest
import typer

from api.cli.effects import _RULES, Run, without_effect
from api.cli.main import app
from api.setup.config import Config
from tests.harness import ROOT, free_port
from tests.reference import in_band


def warned(text):
    return re.findall(r"(\S+) (?:has no effect|is given \d+ times)", text)


@pytest.mark.parametrize(
    ("flag", "idle", "active"),
    [
        ("--snr-bandwidth 1e6", "", "--snr 10"),
        ("--signal-dbfs -3", "", "--snr 10"),
        ("--shadowing-distance 0.01", "", "--shadowing 6"),
        ("--correlation high", "--topology duplex", "--topology 1x2"),
        ("--los-angle 10", "--model A", "--model D"),
        ("--delay-spread 300", "--model flat", "--model A"),
        ("--doppler 900", "--model bypass", "--model flat"),
        ("--doppler 900", "--freeze --model D", "--model D"),
        ("--speed 30", "--model hst-1", "--model bypass --shadowing 6"),
        ("--seed 3", "--model bypass", "--model bypass --snr 10"),
        ("--freeze", "--model bypass", "--model A"),
        ("--antenna-spacing 2", "--topology 1x2 --correlation high", "--topology 1x2 --model D"),
        ("--antenna-spacing 2", "--topology 1x2", "--topology 1x2 --model TGn-B --correlation model"),
        ("--shadowing-distance 0.01", "--shadowing 6 --freeze", "--shadowing 6"),
        ("--delay-scale 3", "--model bypass", "--model flat"),
    ],
)
def test_apply_warns_exactly_when_the_output_stays_the_same(cli, flag, idle, active):
    def faded(flags):
        result = cli("apply", "x.cf32", "y.cf32", "--engine", "numpy", *flags.split())
        assert result.status == 0, result.err
        return np.fromfile("y.cf32", np.complex64), warned(result.err)

    in_band(20_000).tofile("x.cf32")
    for others, is_idle in ((idle, True), (active, False)):
        (before, none), (after, warnings) = faded(others), faded(f"{others} {flag}")
        assert (np.allclose(before, after, 0, 1e-6), none, len(warnings)) == (is_idle, [], is_idle)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("generate x.cf32 --packets 9 --packets=1", ["--packets"]),
        ("generate x.raw --packets 1 --format ci16 --out-format ci8", ["--format"]),
        ("models --delay-spread 30", ["--delay-spread"]),
        ("models A --delay-spread 30", []),
        (
            "sweep --snr 9 --snr 30 --packets 1 --jobs 1 --model A --model B --timeout 5 --token s3cret",
            ["--snr", "--timeout", "--token"],
        ),
    ],
)
def test_other_commands(cli, command, expected):
    result = cli(*command.split())
    assert (result.status, sorted(warned(result.err))) == (0, expected) and "s3cret" not in result.err


def test_serve_warns_of_flags_variables_and_its_file(serve, tmp_path):
    (file := tmp_path / "c.toml").write_text("dwell_s = 1")
    sources = [f"--source=zmq:tcp://127.0.0.1:{free_port()}?bind" for _ in range(2)]
    daemon = serve("--config", file, *sources, "--format", "ci16", "--tx-gain", -5, "--sink=null", "--sink=null")
    daemon.client.status()
    assert sorted(warned(daemon.stop()[1])) == ["--format", "--sink", "--source", "--tx-gain", "dwell_s"]


def test_set_knows_the_daemon(sim, cli):
    assert warned(cli("set", "--correlation", "low", "--seed", 1, "--url", sim.url).err) == ["--correlation"]
    assert warned(cli("set", "--tx-gain", -30, "--url", sim.url).err) == ["--tx-gain"]


@pytest.mark.parametrize("file", sorted(ROOT.glob("deploy/*.toml")), ids=lambda file: file.name)
def test_the_example_configurations_get_no_warning(file):
    config = Config.load(file, {}, {})
    assert not list(without_effect("serve", Run(config, {}), {name: name for name in config.model_fields_set}))


def test_every_rule_names_flags_of_its_commands():
    commands = typer.main.get_command(app).commands
    for rule in _RULES:
        for command in rule.commands.replace("daemon", "set").split():
            assert set(rule.names.split()) <= {each.name for each in commands[command].params}, rule


def test_a_pipe_in_another_format_gets_a_note(serve):
    daemon = serve("--source", "-", "--format", "ci16")
    daemon.process.stdin.buffer.write((0.1 * in_band(200_000)).tobytes())
    daemon.process.stdin.flush()
    assert "cf32" in " ".join(daemon.wait(lambda status: status.samples_out > 100_000).notes)


@pytest.mark.parametrize(("sink", "flags"), [("x.wv", []), ("x.raw", []), ("x.wav", ["--format"])])
def test_a_format_that_the_sink_takes_gets_no_warning(sink, flags):
    run = Run(Config.parse({"sink": sink, "format": "ci16"}), {})
    assert warned(" ".join(without_effect("serve", run, {"format": "--format"}))) == flags
