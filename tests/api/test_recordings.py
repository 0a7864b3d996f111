"""Recording, and replaying what was recorded."""

import json
import pickle
import resource
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import sigmf

from api.daemon.draft import Draft, blank_recording
from api.daemon.recorder import Recorder
from api.ipc.ring import Passage, Ring
from emulator.channel.core import Core
from emulator.channel.settings import ChannelSettings
from emulator.control.replay import Logbook
from fadeline import Channel, FadelineError
from hw.files.sigmf_metadata import MAX_META_BYTES
from hw.files.streams import Description
from tests.harness import ROOT, until
from tests.reference import error_db, in_band


def opened(path):
    recording = sigmf.fromfile(path)
    recording.validate()
    return recording


def replayed(cli, *args):
    result = cli("replay", args[0], "again.cf32", *args[1:])
    assert result.status == 0, result.err
    return np.fromfile("again.cf32", np.complex64)


def test_a_replay_matches_the_live_output_across_switches(sim, cli):
    sim.client.set(model="E", doppler_hz=700, snr_db=12, seed=9)
    sim.flow(0.05)
    sim.client.set(doppler_hz=90)
    sim.client.record(30, "mid-run", wait=False)
    assert sim.http.post("/v1/recordings", json={"duration_s": 1}).status_code == 409
    until(lambda: sim.client.recording("mid-run").samples)
    revisions = []
    for changes in ({"model": "D"}, {"frozen": True, "gain_db": -3}, {"frozen": False, "signal_dbfs": None, "seed": 1}):
        sim.flow(0.03)
        revisions.append(sim.client.set(**changes))
    sim.flow(0.2)
    recording = sim.client.stop_recording("mid-run")
    assert (recording.state, recording.detail, recording.gaps) == ("cut short", "it was stopped", 0)

    notes = {note["fadeline:sample"]: note for note in opened(recording.input).get_annotations()}
    assert notes[revisions[0].applied_at_sample]["core:comment"] == "model = D"
    assert (
        notes[revisions[1].applied_at_sample]["core:sample_start"]
        == revisions[1].applied_at_sample - recording.first_sample
    )
    live = opened(recording.output).read_samples()
    assert recording.first_sample > 0 and len(live) == recording.samples
    np.testing.assert_allclose(replayed(cli, "mid-run", "--data-dir", sim.data_dir), live, atol=2e-6)
    assert error_db(replayed(cli, recording.input, "--engine", "numpy"), live) < -100
    assert [cli("replay", name, "y.cf32").status for name in (recording.output, "nothing")] == [2, 1]


def test_gaps_are_annotated_and_replayed(serve, cli):
    daemon = serve("--mode", "burst", "--window", 30, "--model", "C", "--snr", 20, "--doppler", 300)
    daemon.client.record(60, "bursts", wait=False)
    for model in "AE":
        daemon.flow(0.1)
        daemon.client.stop_scenario()
        daemon.client.play({"steps": [{"duration_s": 0.02, "model": model, "ramp": {"snr_db": [20, 5]}}]})
        daemon.loop.suspend()
        psutil.wait_procs([daemon.loop], 0.1)
        daemon.loop.resume()
    daemon.flow(0.1)
    daemon.client.stop()
    recording = daemon.client.recording("bursts")
    live = opened(recording.output)
    labels = [note["core:label"] for note in live.get_annotations()]
    assert labels.count("gap") == recording.gaps == len(live.get_captures()) - 1 > 0
    np.testing.assert_allclose(replayed(cli, recording.input), live.read_samples(), atol=2e-6)


def test_the_record_command_and_the_folder(sim, cli):
    recording = json.loads(cli("record", 0.05, "--name", "short", "--url", sim.url, "--json").out)
    assert (recording["state"], recording["samples"], len(opened(recording["input"]))) == ("complete", 100_000, 100_000)
    assert recording in sim.http.get("/v1/recordings").json()
    for body, status, words in (
        ({"duration_s": 1, "name": "short"}, 409, "exists"),
        ({"duration_s": 1, "name": "../out"}, 422, "name: must be"),
        ({"duration_s": 126}, 422, "at most 125 s"),
    ):
        reply = sim.http.post("/v1/recordings", json=body)
        assert reply.status_code == status and words in reply.text
    assert [sim.http.delete("/v1/recordings/short").status_code for _ in range(2)] == [204, 404]
    assert not list(Path(recording["input"]).parent.glob("*short*"))


def test_a_full_disk_ends_the_recording_and_not_the_stream(serve, cli):
    daemon = serve("--snr", 10)
    psutil.Process(daemon.process.pid).rlimit(resource.RLIMIT_FSIZE, (1_000_001, 1_000_001))
    recording = daemon.client.record(30, "full")
    assert recording.state == "cut short" and "File too large" in recording.detail
    assert 50_000 < recording.samples <= 125_000
    np.testing.assert_allclose(replayed(cli, recording.input), opened(recording.output).read_samples(), atol=2e-6)
    status = daemon.flow(0.1)
    assert (status.state, status.lost_samples) == ("running", 0)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_recording_of_each_version_replays_as_it_ran(cli, version):
    stem = ROOT / f"tests/data/version-{version}"
    live = opened(f"{stem}.output.sigmf-meta")
    assert {note["core:label"] for note in live.get_annotations()} == {"start", "change"}
    assert error_db(replayed(cli, stem), live.read_samples().ravel()) < -55


def test_a_recording_keeps_to_version_2_until_it_needs_more(sim):
    def described(path):
        meta = json.loads(Path(path).read_text())
        state = meta["annotations"][0]["fadeline:state"]
        fields = {*state, *state["settings"], *state["clock"]} - {"doppler_hz", "speed_mps"}
        return meta["global"]["fadeline:format_version"], fields

    version, fields = described(sim.client.record(0.01).input)
    assert version == 2 and fields <= described(ROOT / "tests/data/version-2.input.sigmf-meta")[1] | {"delay_spread_ns"}
    for changes in ({"correlation": "high"}, {"model": "COST207-TU"}):
        name = sim.client.record(30, wait=False).name
        sim.flow(0.05)
        sim.client.set(**changes)
        sim.flow(0.05)
        sim.client.set(correlation="low")
        assert described(sim.client.stop_recording(name).input)[0] == 3


@pytest.mark.slow
def test_a_recording_survives_a_kill_and_is_not_taken_from_a_living_daemon(serve, cli, tmp_path):
    first = serve("--model", "C", "--snr", 20)
    first.client.record(60, "killed", wait=False)
    first.client.set(model="E")
    seen = until(lambda: (recording := first.client.recording("killed")).samples > 200_000 and recording.samples)
    second = serve()
    assert second.http.get("/v1/recordings").json() == []
    assert second.http.post("/v1/recordings", json={"duration_s": 1, "name": "killed"}).status_code == 409
    first.stop(signal.SIGKILL)

    third = serve()
    recording = third.client.recording("killed")
    assert (recording.state, recording.detail) == ("cut short", "the daemon was killed") and recording.samples >= seen
    assert second.client.recording("killed") == recording and "recovered" in "".join(third.client.status().notes)
    np.testing.assert_allclose(replayed(cli, recording.input), opened(recording.output).read_samples(), atol=2e-6)
    assert len(list((tmp_path / "data/recordings").iterdir())) == 4


@pytest.mark.parametrize("dies_at", range(4))
def test_a_kill_while_a_recording_is_given_its_names_loses_nothing(tmp_path, monkeypatch, dies_at):
    draft, x = Draft.begin(tmp_path, "r", Description(1e6, 1e9)), in_band(5000)
    state = Core(ChannelSettings(), Channel().model, 1e6, "numpy").state
    draft.annotate(Logbook().annotation(0, 7, state, None, None), {"core:sample_start": 0, "core:global_index": 7})
    draft.write(x, -x)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        renames = iter([Path.replace] * dies_at + [lambda *_: signal.default_int_handler(0, None)])
        patch.setattr(Path, "replace", lambda *args: next(renames)(*args))
        patch.setattr(Path, "unlink", lambda *_, **__: None)
        draft.finish("")
    (recording,) = [each.recover() for each in Draft.abandoned(tmp_path)]
    np.testing.assert_array_equal(opened(recording.output).read_samples(), -x)
    assert (recording.first_sample, len(list(tmp_path.iterdir()))) == (7, 4)


@pytest.mark.slow
def test_a_recording_of_a_ramp_stores_only_what_changed(serve, cli):
    daemon = serve("--source", "-", "--sample-rate", 53_000, "--latency", 100, "--signal-dbfs", -15)
    steps = [{"duration_s": 0.5, "model": model, "ramp": {"snr_db": [30, 5], "speed_mps": [1, 9]}} for model in "AE"]
    daemon.client.play({"loop": True, "steps": steps})
    daemon.client.record(5.3, "ramp", wait=False)
    for seconds in range(1, 7):  # from a pipe, at the pace at which this host records
        daemon.process.stdin.buffer.write(in_band(53_000, seconds).tobytes())
        daemon.process.stdin.flush()
        until(lambda seconds=seconds: daemon.client.recording("ramp").samples > (seconds - 1) * 53_000)
    recording = until(lambda: (recording := daemon.client.recording("ramp")).state != "recording" and recording)
    notes = json.loads(Path(recording.input).read_text())["annotations"]
    assert (recording.state, recording.samples) == ("complete", 280_900) and len(notes) > 5000
    assert Path(recording.input).stat().st_size < 500 * len(notes)
    assert Path(recording.input).read_text().count('"taps"') == 2
    live = np.fromfile(Path(recording.output).with_suffix(".sigmf-data"), np.complex64)
    assert error_db(replayed(cli, recording.input), live) < -100


def test_a_recording_ends_while_its_annotations_can_still_be_read(tmp_path):
    draft, note = Draft.begin(tmp_path, "r", Description(1e6)), {"core:sample_start": 0, "core:comment": "x" * 2**20}
    draft.annotate({"core:sample_start": 0}, {"core:sample_start": 0, "core:global_index": 0})
    draft.write(*[in_band(100)] * 2)
    with pytest.raises(FadelineError, match="limit of 48 MiB") as refusal:
        for _ in range(48):
            draft.annotate(note, None)
    recording = draft.finish(str(refusal.value))
    assert recording.state == "cut short" and 47 * 2**20 < Path(recording.input).stat().st_size < MAX_META_BYTES


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["unplug", "unplug and return", "crash"])
def test_a_recording_that_lost_its_stream_is_not_complete(plug, serve, cli, fault):
    pluto = plug()
    daemon = serve("--radio", pluto.uri)
    daemon.client.record(3, "lost", wait=False)
    until(lambda: daemon.client.recording("lost").samples)
    if fault == "crash":
        daemon.loop.kill()
    else:
        pluto.unplug()
        daemon.wait(lambda status: status.state == "reconnecting")
    if fault == "unplug and return":
        pluto.plug_in()
    recording = until(lambda: (recording := daemon.client.recording("lost")).state != "recording" and recording)
    assert recording.state == "cut short" and ("crashed" if fault == "crash" else "disconnected") in recording.detail
    np.testing.assert_allclose(replayed(cli, recording.input), opened(recording.output).read_samples(), atol=2e-6)


@pytest.mark.parametrize(
    ("second_block", "has_windows", "expected"),
    [
        (900, False, ("complete", "")),
        (5000, False, ("cut short", "its last 900 samples were lost")),
        (5000, True, ("complete", "")),
    ],
)
def test_a_gap_over_the_end_cuts_short_only_a_continuous_recording(tmp_path, second_block, has_windows, expected):
    ring, ended, x = Ring.create(), [], in_band(100)
    state = pickle.dumps(Core(ChannelSettings(), Channel().model, 1e6, "numpy").state)
    draft = Draft.begin(tmp_path, "r", Description(1e6))
    Recorder(ring, blank_recording(tmp_path, "r"), draft, 1000, has_windows, lambda: 0, ended.append)
    for sample in (0, second_block):
        ring.write(Passage(0, sample, len(x), 0, 1, 1, state, False), x, x, x)
    (recording,) = until(lambda: ended)
    assert (recording.state, recording.detail, recording.gaps) == (*expected, 1)
