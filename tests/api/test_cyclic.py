"""Cyclic mode, on the virtual Pluto."""

import json
from pathlib import Path

import numpy as np
import pytest

from fadeline import ConflictError
from hw.virtual_pluto.analogue import Analogue
from tests.bench import framed
from tests.harness import complex_of, next_event
from tests.reference import error_db

CYCLIC = ("--mode", "cyclic", "--sample-rate", 2e6, "--window", 100)


def test_the_board_repeats_what_the_taps_show_and_a_recording_replays(plug, serve, cli):
    x, true_length = framed(400, ppm=-40)
    pluto = plug(x, link=25e6, round_trip_s=5e-4)
    daemon = serve("--radio", pluto.uri, *CYCLIC, "--dwell", 1000, "--model", "E", "--snr", 20)
    while abs((daemon.client.settle().frame_error_ppm or 0) + 40) > 2:  # the capture spanned the end of the feed
        daemon.client.set(signal_dbfs=None)
    tones = pluto.stats()["tone_samples"]
    with daemon.events() as events:
        daemon.client.record(60, "loops", wait=False)
        daemon.flow(0.15)
        reply = daemon.client.set(model="D")
        ended, began = next_event(events, "swap_started"), next_event(events, "swap_finished")
    status = daemon.client.settle()
    assert (ended["reason"], began["loop"], began["revision"]) == ("change", ended["loop"] + 1, reply.revision)
    assert ended["sample"] == reply.applied_at_sample < began["sample"]
    assert status.frame_error_ppm == pytest.approx(-40, abs=3) and (status.state, status.detail) == ("running", "")
    assert abs(began["samples"] - began["frames"] * true_length) < 1.2 and began["bursts"] == 2 * began["frames"]
    with daemon.client.tap("tx") as tap:
        messages = [next(tap) for _ in range(30)]
    daemon.flow(0.15)
    recording, status, board = daemon.client.stop_recording("loops"), daemon.client.stop(), pluto.stats()

    loop = complex_of(pluto.air[-1][1], 32768) * 10 ** (12 / 20)
    for message in messages:
        at = message.header["sample"] - began["sample"] + np.arange(len(message.samples))
        assert error_db(message.samples, loop[at % len(loop)]) < -30 or len(at) < 4000
    assert len(loop) == began["samples"] and not any(message.gap for message in messages)
    assert status.samples_out == pytest.approx(board["tx_cyclic_samples"], rel=0.2)
    assert status.distinct_frames <= status.swaps * began["frames"] + 8 < status.frames_played
    assert status.distinct_doppler_cycles == pytest.approx(status.distinct_frames * 2e-3 * 52.04, rel=0.02)
    assert (status.lost_samples, board["tone_samples"], pluto.board.front_end.muted) == (0, tones, True)

    assert cli("replay", recording.input, "again.cf32").status == 0 and recording.gaps == 1
    live = np.fromfile(Path(recording.output).with_suffix(".sigmf-data"), np.complex64)
    assert error_db(np.fromfile("again.cf32", np.complex64), live) < -100
    assert any(
        "loop" in note.get("fadeline:delta", {})
        for note in json.loads(Path(recording.input).read_text())["annotations"]
    )


@pytest.mark.slow
def test_a_change_of_the_input_is_captured_afresh_and_a_recording_counts_a_gap_at_its_end(plug, serve):
    pluto = plug(framed(200)[0], link=5e6)
    daemon = serve("--radio", pluto.uri, *CYCLIC, "--dwell", 1000)
    fader = daemon.client
    for change in (lambda: fader.set(signal_dbfs=None), lambda: fader.set_radio(rx_gain_db=5)):
        before = fader.settle().samples_in
        change()
        assert fader.settle().samples_in > before
    fader.record(1, "short", wait=False)
    while not fader.recording("short").samples:
        daemon.flow(0.01)
    pluto.link.stall(1.2)
    fader.set(model="B")
    while (recording := fader.recording("short")).state == "recording":
        daemon.flow(0.01)
    assert recording.gaps == (recording.samples < 2e6)
    fader.settle()
    daemon.loop.kill()
    assert not daemon.wait(lambda status: status.restarts).on_air


@pytest.mark.slow
def test_autoset_waits_for_a_long_capture(plug, serve):
    daemon = serve("--radio", plug(framed(50)[0], analogue=Analogue(40)).uri, "--mode", "cyclic")
    assert daemon.client.autoset().level_dbfs == pytest.approx(-15, abs=1.5) and not daemon.client.status().reconnects


@pytest.mark.slow
def test_each_dwell_brings_new_fades_and_noise_unless_frozen_and_a_lost_board_comes_back(plug, serve):
    pluto = plug()
    daemon = serve("--source", "ofdm", "--sink", pluto.uri, *CYCLIC, "--dwell", 0.2, "--model", "flat", "--snr", 30)

    def next_two_gains():
        swaps = daemon.client.settle().swaps
        daemon.wait(lambda status: status.swaps > swaps + 2)
        loops = [complex_of(pairs, 32768) for _, pairs in pluto.air if len(pairs) > 1000][-2:]
        assert not np.array_equal(*loops)
        return [np.mean(abs(loop) ** 2) for loop in loops]

    daemon.client.set(doppler_hz=0)
    first, second = next_two_gains()
    assert first != pytest.approx(second, rel=0.02)
    daemon.client.set(frozen=True)
    first, second = next_two_gains()
    assert first == pytest.approx(second, rel=0.02)
    daemon.loop.kill()
    daemon.wait(lambda status: status.restarts and status.on_air)
    assert next_two_gains()[0] == pytest.approx(first, rel=0.02)
    with pytest.raises(ConflictError, match="cyclic mode"):
        daemon.client.play({"steps": [{"duration_s": 1}]})
    pluto.unplug()
    swaps = daemon.wait(lambda status: status.state == "reconnecting").swaps
    pluto.plug_in()
    assert (
        daemon.wait(lambda status: status.on_air and status.swaps > swaps).lost_samples
        and not pluto.board.front_end.muted
    )


@pytest.mark.slow
def test_a_loop_fits_a_small_board_and_a_signal_without_frames_is_named(plug, serve):
    pluto = plug(framed(50, 4321)[0], memory_bytes=2**20)
    status = serve("--radio", pluto.uri, "--mode", "cyclic", "--sample-rate", 2e6).client.settle()
    assert 0.7 < status.loop_ms * 2e3 * 4 / 2**19 <= 1 and status.frame_ms is None and "check --frame" in status.detail


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--sink", "x.cf32"), "no other sink"),
        (("--source", "-"), "needs a radio"),
        (("--frame", 150), "frame_ms: must be"),
    ],
)
def test_what_cannot_loop_is_refused(cli, flags, words):
    result = cli("serve", "--mode", "cyclic", "--port", 0, "--zmq-port", 0, "--engine", "numpy", *flags)
    assert result.status == 2 and words in result.err
