"""Scenarios, in `apply`, over REST and from the command line."""

import json

import numpy as np
import pytest

from emulator.channel.core import Core
from emulator.channel.design import Design
from emulator.channel.settings import ChannelSettings
from emulator.control.scenario import Scenario
from emulator.control.stage import Stage
from fadeline import Channel, InvalidValueError
from tests import reference
from tests.harness import ROOT, Process, next_event, until

STEPS = """
[[steps]]
duration_s = 0.0101
model = "bypass"
[[steps]]
duration_s = 0.01
ramp.gain_db = [-20, 0]
"""


def applied(cli, tmp_path, text, count, *args):
    (tmp_path / "s.toml").write_text(text)
    np.ones(count, np.complex64).tofile("x.cf32")
    result = cli("apply", "x.cf32", "y.cf32", "--scenario", "s.toml", "--sample-rate", 1e6, *args)
    assert result.status == 0, result.err
    return np.fromfile("y.cf32", np.complex64)


@pytest.mark.parametrize("loop", [False, True])
def test_each_step_is_at_its_exact_sample(cli, tmp_path, loop):
    y = applied(cli, tmp_path, f"loop = {str(loop).lower()}{STEPS}", 50_000, "--block-size", 777)
    lap_db = np.concatenate([np.zeros(10_100), np.repeat(np.arange(-20, 0, 2), 1000)])
    expected_db = np.resize(lap_db, len(y)) if loop else np.pad(lap_db, (0, len(y) - len(lap_db)))
    np.testing.assert_allclose(20 * np.log10(abs(y)), expected_db, atol=1e-3)


def test_a_doppler_ramp_travels_the_integral(cli, tmp_path):
    y = applied(cli, tmp_path, 'steps = [{duration_s = 0.1, model = "flat", ramp.doppler_hz = [0, 200]}]', 120_000)
    doppler_hz = np.concatenate([np.zeros(9), np.repeat(np.arange(0, 200, 2), 1000), np.full(20_000, 200)])
    expected = reference.gains(Channel("flat").model, 0, (np.cumsum(doppler_hz) / 1e6)[9::50])[:, 0]
    assert reference.error_db(y[::50], expected) < -55


def test_steps_that_fall_among_lost_samples_still_happen():
    scenario = Scenario.parse(
        {"steps": [{"duration_s": 0.01, "ramp": {"doppler_hz": [0, 900]}}, {"duration_s": 1, "seed": 3}]}
    )
    outputs = []
    for lose in (True, False):
        stage = Stage(Core(ChannelSettings(), Channel().model, 1e6, "numpy"))
        stage.play(scenario, {})
        x, y = reference.in_band(12_000), np.empty(12_000, np.complex64)
        stage.skip(11_000) if lose else stage.process(x[:11_000], y[:11_000])
        stage.process(x[11_000:], y[11_000:])
        outputs.append(y[11_100:])
    assert reference.error_db(*outputs) < -100


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([{"duration_s": 1}, {"duration_s": 1, "model": "Z"}], "steps[1].model: must be one of"),
        (
            [{"duration_s": 1}, {"duration_s": 1, "ramp": {"speed_mps": [0, 400]}}],
            "steps[1]: speed_mps: must be from 0 to 288.3",
        ),
        ([{"duration_s": 1, "ramp": {"snr_db": [0, 400]}}], "steps[0]: snr_db: must be a number from -40 to 100"),
        ([{"duration_s": 1, "ramp": {"seed": [0, 4]}}], "steps[0].ramp.seed"),
        ([{"duration_s": 1, "snr_db": 1, "ramp": {"snr_db": [0, 4]}}], "both set and ramped"),
        ([{"duration_s": 1, "speed_mps": 1, "ramp": {"doppler_hz": [0, 4]}}], "not both"),
        ([{"model": "A"}], "steps[0].duration_s: Field required"),
        ([{"duration_s": 0}], "steps[0].duration_s: must be a number"),
        ([{"duration_s": 1}] * 1001, "1 to 1000 steps, not 1001"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_scenario_is_checked_whole_before_it_starts(sim, steps, words):
    before = sim.client.channel()
    reply = sim.http.put("/v1/scenario", json={"steps": steps})
    assert reply.status_code == 422 and words in reply.json()["detail"]
    assert sim.client.channel() == before and not sim.client.scenario().running


def test_live_and_offline_give_the_same_fading_and_noise(sim, cli, tmp_path):
    steps = [
        {"duration_s": 0.0503, "model": "E", "seed": 6, "doppler_hz": 300, "snr_db": 15, "signal_dbfs": -15},
        {"duration_s": 0.05, "model": "D"},
    ]
    (tmp_path / "s.json").write_text(json.dumps({"steps": steps}))
    with sim.events() as events, sim.client.tap("rx", "tx") as tap:
        next(tap)
        assert cli("scenario", "s.json", "--url", sim.url).status == 0
        start = sim.client.scenario().started_at_sample
        assert [next_event(events, "scenario_step")["sample"] - start for _ in steps] == [0, 100_600]
        assert next_event(events, "scenario_end")["sample"] - start == 200_600
        live = {"rx": [], "tx": []}
        while (message := next(tap)).header["sample"] < start + 200_600:
            live[message.topic] += [message.samples] * (message.header["sample"] >= start)
    np.concatenate(live["rx"]).tofile("x.cf32")
    assert cli("apply", "x.cf32", "y.cf32", "--scenario", "s.json", "--sample-rate", 2e6).status == 0
    offline, online = np.fromfile("y.cf32", np.complex64)[:-9], np.concatenate(live["tx"])[9:]
    for part in (slice(200, 100_500), slice(100_800, None)):
        assert reference.error_db(offline[part], online[part]) < -100


def test_a_running_scenario_owns_the_channel_until_stopped(sim, cli):
    assert sim.http.put("/v1/scenario", content=(ROOT / "examples/walk.toml").read_bytes()).json()["duration_s"] == 45
    assert sim.http.patch("/v1/channel", json={"gain_db": 1}).status_code == 409
    assert cli("scenario", ROOT / "examples/walk.toml", "--url", sim.url).status == 1
    assert cli("scenario", "--stop", "--url", sim.url).status == 0
    assert sim.client.set(gain_db=1).snr_db == 30


RESEEDING = {"loop": True, "steps": [{"duration_s": 0.001, "seed": seed, "model": "E"} for seed in range(500)]}


def test_steps_among_lost_samples_design_one_filter(monkeypatch):
    stage, designs = Stage(Core(ChannelSettings(), Channel().model, 1e6, "numpy")), []
    stage.play(Scenario.parse(RESEEDING), {"E": Channel("E").model})
    monkeypatch.setattr(Design, "of", lambda *args, build=Design.of: designs.append(1) or build(*args))
    stage.skip(1_234_500)
    assert (len(designs), stage.progress.step, stage.revision.state.settings.seed) == (1, 234, 234)
    x, y, channel = reference.in_band(400), np.empty(400, np.complex64), Channel("E", 1e6, seed=234, engine="numpy")
    stage.process(x, y)
    channel.skip(1_234_500)
    assert reference.error_db(y, channel.process(x)) < -100


@pytest.mark.parametrize(
    ("step_s", "in_real_time", "ended"), [(3e-3, True, "overloaded"), (3e-3, False, None), (5e-4, True, None)]
)
def test_a_scenario_that_the_host_cannot_keep_up_with_is_ended(monkeypatch, step_s, in_real_time, ended):
    stage, spent = Stage(Core(ChannelSettings(), Channel().model, 1e6, "numpy"), in_real_time=in_real_time), []
    stage.play(Scenario.parse({"loop": True, "steps": [{"duration_s": 0.001}]}), {})
    monkeypatch.setattr("emulator.control.stage.time.thread_time", lambda: step_s * len(spent))
    monkeypatch.setattr(
        stage.core, "prepare", lambda *args, prepare=stage.core.prepare: spent.append(1) or prepare(*args)
    )
    stage.process(x := np.zeros(400_000, np.complex64), x.copy())
    assert stage.progress.ended == ended


@pytest.mark.slow
def test_a_play_says_what_it_began_from_and_the_command_fails_if_it_is_cut_off(serve, tmp_path):
    daemon = serve("--gain", -4)
    with Process("scenario", ROOT / "examples/walk.toml", "--url", daemon.url) as command:
        progress = until(lambda: (progress := daemon.client.scenario()).running and progress)
        daemon.loop.kill()
        assert command.process.wait(60) == 1 and "crashed" in command.stop()[1]
    assert (progress.began_from["gain_db"], progress.began_from["snr_db"]) == (-4, None)
    daemon.wait(lambda status: status.state == "running")
    assert daemon.client.scenario().ended == "crashed"


def test_a_loop_is_refused_if_its_steps_average_under_a_millisecond():
    def scenario(loop, *durations_s):
        return Scenario.parse({"loop": loop, "steps": [{"duration_s": each} for each in durations_s]})

    assert scenario(False, 1e-5).steps and scenario(True, 1e-5, 0.002).steps
    with pytest.raises(InvalidValueError, match=r"must last 0\.001 s or more on average"):
        scenario(True, 1e-5, 0.0019)
