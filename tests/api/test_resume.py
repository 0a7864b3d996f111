"""`--resume`."""

import hashlib
import json
import signal
from dataclasses import replace

import pytest

from api.daemon.resume import LastRun
from api.ipc.messages import Setup
from api.setup.config import Config
from fadeline import Channel
from hw.virtual_pluto.attributes import TX_GAIN, TX_LO
from tests.harness import ROOT


@pytest.mark.slow
def test_a_killed_daemon_comes_back_as_it_was_and_is_never_unmuted_meanwhile(plug, serve):
    pluto = plug()
    first = serve("--radio", pluto.uri, "--resume")
    first.client.save_model("mine", ROOT / "examples/office.csv")
    first.client.set(model="mine", doppler_hz=7, snr_db=12)
    first.client.set_radio(tx_gain_db=-80)
    first.client.stop()
    first.stop(signal.SIGKILL)
    pluto.air.clear()

    second = serve("--radio", pluto.uri, "--resume", token="new")
    status, channel = second.client.status(), second.client.channel()
    assert (status.state, channel.model, channel.doppler_hz, channel.snr_db) == ("stopped", "mine", 7, 12)
    assert pluto.board.front_end.muted and not pluto.air and any("resumed" in note for note in status.notes)
    second.client.start()
    assert pluto.board.attributes.number(TX_GAIN) == -80
    second.stop()

    third = serve("--radio", pluto.uri, "--resume", "--seed", 3)
    status = third.client.status()
    assert (status.state, status.model, pluto.board.attributes.number(TX_GAIN)) == ("running", "A", -30)
    assert any("configuration has changed" in note for note in status.notes)


def test_settings_that_the_board_no_longer_takes_give_way_and_the_stream_starts_stopped(plug, serve):
    pluto = plug()
    flags = ("--radio", pluto.uri, "--resume", "--carrier", 2.4e9)
    first = serve(*flags)
    first.client.set_radio(tx_carrier_hz=5.2e9)
    first.stop()
    pluto.board.attributes.values[(*TX_LO[:3], "frequency_available")] = "[325000000 1 3800000000]"
    client = serve(*flags).client
    assert (client.status().state, client.radio().tx_carrier_hz) == ("stopped", 2.4e9)
    assert any("cannot be resumed" in note and "3.8 GHz" in note for note in client.status().notes)


def last_run(tmp_path, **flags):
    config = Config.load(None, {"data_dir": str(tmp_path), "resume": True} | flags, {})
    configured = Setup(config.channel(), config.library().load(config.model), config.radio_settings())
    return LastRun(config, configured), configured


def changed(configured):
    return Setup(configured.channel.changed({"model": "E"}), Channel("E").model, configured.radio)


@pytest.mark.parametrize("text", ["", "{", "[]", '{"format_version": 2}', '{"streaming": true}'])
def test_what_cannot_be_read_is_kept_and_starts_the_stream_stopped(tmp_path, text):
    run, configured = last_run(tmp_path)
    run.keep(configured)
    run.path.write_text(text)
    assert not run.setup().streaming and "cannot be resumed" in run.notes[0]
    assert run.path.with_suffix(".damaged").read_text() == text


def test_daemons_that_share_a_data_directory_resume_their_own_run_and_only_when_asked(tmp_path):
    run, configured = last_run(tmp_path, port=8001, resume=False)
    run.keep(configured)
    assert not list(tmp_path.iterdir())
    run.keep(changed(configured))
    names = [last_run(tmp_path, **flags)[0].setup().model.name for flags in ({"port": 8001}, {"port": 8002})]
    assert [*names, run.setup().model.name] == ["E", "A", "A"]


@pytest.mark.parametrize("name", ["room.csv", "room.dat"])
def test_an_edited_model_file_is_a_change_of_configuration(tmp_path, name):
    (table := tmp_path / name).write_text("delay_ns,power_db\n0,0\n50,-3\n")
    run, configured = last_run(tmp_path, model=str(table))
    run.keep(changed(configured))
    assert last_run(tmp_path, model=str(table))[0].setup().model.name == "E"
    table.write_text("delay_ns,power_db\n0,0\n50,-9\n")
    assert last_run(tmp_path, model=str(table))[0].setup().model.taps[1].power_db == -9


def test_a_data_directory_that_cannot_be_written_is_reported(tmp_path):
    (tmp_path / "resume").touch()
    run, configured = last_run(tmp_path)
    run.keep(run.setup())
    assert run.setup() == replace(configured, streaming=False) and "a restart will not resume" in run.notes[1]


@pytest.mark.parametrize(("rate_hz", "full_scale_dbm"), [(20e6, 3), (25e6, 3 - 6.02)])
def test_a_file_of_the_first_release_resumes_with_the_same_output_level(tmp_path, rate_hz, full_scale_dbm):
    run, configured = last_run(tmp_path, radio="ip:127.0.0.1", sample_rate_hz=rate_hz)
    run.keep(configured)
    released = json.loads((ROOT / "tests/data/version-1.resume.json").read_text())
    run.path.write_text(json.dumps(released | {"configuration": json.loads(run.path.read_text())["configuration"]}))
    for _ in range(2):
        setup = run.setup()
        assert (setup.radio.tx_gain_db, setup.channel.snr_db, setup.model.name) == (-41, 12, "flat")
        assert setup.radio.tx_full_scale_dbm == pytest.approx(full_scale_dbm)
        run.keep(setup)


@pytest.mark.parametrize("rate", ["12", "12.0"])
def test_a_file_from_before_channel_widths_keeps_the_transmitter_down(tmp_path, rate):
    """Its digest has the data rate as a whole number."""
    given = {"source": "dot11a", "rate_mbps": 12, "data_dir": str(tmp_path)}
    config = Config.load(None, given | {"rate_mbps": rate, "resume": True}, {})
    configured = Setup(config.channel(), config.library().load("A"), config.radio_settings())
    (last := LastRun(config, configured)).keep(replace(configured, streaming=False))
    digest = hashlib.sha256(json.dumps([given, None], sort_keys=True).encode()).hexdigest()
    last.path.write_text(json.dumps(json.loads(last.path.read_text()) | {"configuration": digest}))
    assert not LastRun(config, configured).setup().streaming
