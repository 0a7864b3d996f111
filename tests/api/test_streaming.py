"""`fadeline serve` with a radio, from the ADC to the DAC."""

import itertools
import re
import shlex
import signal

import numpy as np
import pytest
import sigmf

from emulator.signals import ofdm
from hw.virtual_pluto.attributes import RX_LO, TX_GAIN
from tests import end_to_end
from tests.end_to_end import packets_in
from tests.harness import FAST_ENGINE, complex_of, forget_the_start, free_port, lag_of, outside, run, shared, until
from tests.reference import error_db, in_band, power_db


@pytest.mark.parametrize("feed", ["built-in", outside("capture")])
def test_the_board_gets_the_reference_channel_while_models_switch(plug, serve, feed):
    if feed == "capture":
        x = complex_of(np.fromfile(shared("captures/dot11a_24mbps.ci16"), "<i2"), 32768).astype(np.complex64)
    else:
        x = in_band(16384, dbfs=-13)
    pluto = plug(x)
    channel = ("--model", "E", "--doppler", 52, "--snr", 20, "--signal-dbfs", -13, "--seed", 5)
    daemon = serve("--radio", pluto.uri, "--engine", FAST_ENGINE, "--sample-rate", 2e6, *channel)
    forget_the_start(pluto)
    switches = [(0, "E")]
    with daemon.client.tap("tx") as tap:
        for model in "ABCDEABCDE":
            switches.append((daemon.client.set(model=model).applied_at_sample, model))
            messages = list(itertools.takewhile(lambda m: m.header["sample"] < switches[-1][0] + 150_000, tap))
            assert not any(message.gap or message.dropped for message in messages)
    status = daemon.client.stop()
    assert (status.overruns, status.underruns, status.lost_samples, status.clipped_samples) == (0, 0, 0, 0)
    assert status.samples_in == status.samples_out
    assert [pluto.stats()[name] for name in ("overflows", "underflows", "tx_muted")] == [0, 0, True]

    sent = pluto.air.samples()
    assert np.count_nonzero(sent) == pytest.approx(status.samples_out, rel=1e-3)  # stopping lets the queue play out
    mismatch_db = end_to_end.mismatch_db(
        lambda start, stop: sent[start:stop],
        complex_of(pluto.board.front_end.feed[: len(x)], 2048),
        pluto.stats()["rx_started_at"],
        switches,
        sample_rate_hz=2e6,
        doppler_hz=52,
        seed=5,
        noise_rms=10 ** (-33 / 20),
        signal_dbfs=-13,
    )
    assert mismatch_db < end_to_end.limit_db(-13)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_it_cleanly_and_muted(plug, serve, number):
    pluto = plug()
    daemon = serve("--radio", pluto.uri, start_new_session=True)
    loop = daemon.loop
    assert not pluto.board.front_end.muted
    loop.send_signal(number)  # as from a terminal or systemd, which signal every process
    assert daemon.stop(number) == (0, "")
    assert pluto.board.front_end.muted and not loop.is_running()


def test_the_radio_over_rest(plug, serve):
    pluto = plug(stock=True)
    daemon = serve("--radio", pluto.uri, "--rx-carrier", 2.4e9, "--tx-carrier", 2.5e9)
    radio, attributes = daemon.client.set_radio(rx_carrier_hz=900e6, tx_gain_db=-20.1), pluto.board.attributes
    assert (radio.tx_gain_db, attributes.number(TX_GAIN), attributes.number(RX_LO)) == (-20, -20, 900e6)
    assert radio.board["limits"]["rx_carrier_hz"] == [325e6, 3.8e9]
    assert daemon.client.channel().doppler_hz == pytest.approx(52.04, abs=0.01)

    refusal = daemon.http.patch("/v1/radio", json={"tx_carrier_hz": 5.2e9, "tx_gain_db": -5})
    assert refusal.status_code == 422 and "tx_carrier_hz: this board tunes 325 MHz to 3.8 GHz" in refusal.text
    assert daemon.client.radio() == radio

    assert daemon.client.stop().state == "stopped" and pluto.board.front_end.muted
    daemon.client.set_radio(tx_gain_db=-10, tx_carrier_hz=1e9)
    assert pluto.board.front_end.muted
    assert daemon.client.start().state == "running"
    assert (pluto.board.front_end.muted, attributes.number(TX_GAIN), daemon.flow(0.1).lost_samples) == (False, -10, 0)


@pytest.mark.slow
def test_failures_to_start_are_one_line(plug):
    absent = f"ip:127.0.0.1:{free_port()}"
    for uri, status, words in ((plug(stock=True).uri, 2, b"ad9364"), (absent, 1, b"no radio answers")):
        result = run("serve", "--radio", uri, "--port", 0, "--zmq-port", 0, "--engine", "numpy")
        assert (result.returncode, result.stderr.count(b"\n"), result.stdout) == (status, 1, b"")
        assert words in result.stderr


@pytest.mark.parametrize("playback", [False, True])
def test_burst_mode_forwards_whole_packets_over_a_usb_link(plug, serve, playback):
    pluto = plug(link=25e6)
    ends = ("--source", "ofdm", "--sink", pluto.uri) if playback else ("--radio", pluto.uri)
    daemon = serve(*ends, "--mode", "burst", "--sample-rate", 20e6, "--window", 5, "--model", "bypass", "--backoff", 0)
    running = daemon.wait(lambda status: status.bursts_forwarded > 400 and status.latency_ms)
    status = daemon.client.stop()
    assert (running.state, status.overruns, status.underruns, status.lost_samples) == ("running", 0, 0, 0)
    assert 0 < running.duty_cycle < 0.4
    assert status.sample > 2.5 * status.samples_in  # the fading went on through the gaps

    originals = packets_in(ofdm.frames())
    forwarded = [packet for _, pairs in pluto.air for packet in packets_in(complex_of(pairs, 32768))]
    assert len(forwarded) == status.bursts_forwarded
    for packet in forwarded:
        assert min(error_db(packet, original) for original in originals if len(original) == len(packet)) < -50
    assert not any(pairs[-64:].any() for _, pairs in pluto.air)


def test_playback_of_a_looped_file(plug, serve, tmp_path):
    x, pluto = in_band(5000), plug()
    x.tofile(tmp_path / "x.cf32")
    daemon = serve(
        "--source", tmp_path / "x.cf32", "--sink", pluto.uri, "--model", "bypass", "--backoff", 6, "--latency", 500
    )
    forget_the_start(pluto)
    daemon.flow(0.2)
    assert (daemon.client.stop().underruns, pluto.stats()["underflows"]) == (0, 0)
    sent = np.trim_zeros(pluto.air.samples())
    assert error_db(sent[:200_000] * 10 ** (6 / 20), np.resize(x, 200_000)) < -50


def test_a_radio_into_a_file_never_transmits(plug, serve, tmp_path):
    x = in_band(8192)
    pluto = plug(x)
    daemon = serve("--radio", pluto.uri, "--sink", tmp_path / "y.npy", "--model", "bypass", "--gain", -6)
    daemon.flow(0.1)
    assert pluto.board.front_end.muted and not pluto.air
    assert daemon.stop() == (0, "")
    y = np.load(tmp_path / "y.npy")[9:] * 10 ** (6 / 20)
    assert error_db(y, np.resize(np.roll(x, -lag_of(y, x)), len(y))) < -55


def test_a_pipe_goes_through_to_its_end():
    x = in_band(70_001)
    result = run(
        "serve", "--source", "-", "--sink", "-", "--model", "bypass", "--port", 0, "--zmq-port", 0, input=x.tobytes()
    )
    assert result.returncode == 0
    np.testing.assert_allclose(np.frombuffer(result.stdout, np.complex64)[9:], x[:-9], atol=1e-6)


def test_overload_and_silence_are_reported(plug, serve):
    pluto = plug(in_band(4096, dbfs=0))
    daemon = serve("--radio", pluto.uri, "--backoff", 0, "--model", "bypass", "--gain", 6)
    status = daemon.wait(lambda status: "ADC is overloaded" in status.detail and "clipping" in status.detail)
    assert status.state == "degraded" and status.adc_clipped_samples and status.clipped_samples
    pluto.board.front_end.feed[:] = 0
    assert (
        daemon.wait(lambda status: "input is silent" in status.detail and status.state == "running").input_dbfs == -150
    )


@pytest.mark.slow
def test_the_doctors_command_works(plug, serve):
    pluto = plug(stock=True, link=25e6, round_trip_s=5e-4, leftovers=["all"])
    result = run("doctor", "--radio", pluto.uri, text=True)
    assert result.returncode == 0 and "325 MHz to 3.8 GHz" in result.stdout
    assert 0 < float(re.search(r"([\d.]+) MS/s both ways", result.stdout)[1]) < 3.4  # 25 MB/s, two ways, 4 bytes
    assert pluto.board.front_end.muted and power_db(pluto.air.samples()) < -200
    command = shlex.split(re.search(r"fadeline serve .*", result.stdout)[0])
    assert command[-2:] == ["--mode", "burst"]
    assert len(re.findall(r"ok +trial", result.stdout)) == result.stdout.count("fadeline serve")
    daemon = serve("--sample-rate", 20e6, *command[2:])
    assert until(lambda: daemon.client.status().bursts_forwarded)


def test_a_sigmf_sink_keeps_annotations_and_says_how_to_repeat_it(serve, tmp_path):
    recording = sigmf.fromarray(in_band(50_000))
    recording.set_global_field("core:sample_rate", 1e6)
    recording.add_annotation(7, 3, {"core:label": "packet"})
    recording.tofile(tmp_path / "x.sigmf-meta")
    daemon = serve("--source", tmp_path / "x.sigmf-meta", "--sink", tmp_path / "y.sigmf", "--model", "C", "--seed", 4)
    change = daemon.client.set(gain_db=-3)
    daemon.flow(0.05)
    status, said = daemon.stop()
    assert (status, said.count("\n")) == (0, 1) and "assuming a carrier of 5.2 GHz" in said
    out = sigmf.fromfile(tmp_path / "y.sigmf")
    out.validate()
    info = out.get_global_info()
    assert (info["fadeline:settings"]["seed"], info["fadeline:model"]["name"]) == (4, "C")
    assert [(note["gain_db"], note["applied_at_sample"]) for note in info["fadeline:changes"]] == [
        (-3, change.applied_at_sample)
    ]
    assert out.get_annotations()[0]["core:label"] == "packet"


def test_once_settle_returns_a_change_is_on_the_air(plug, serve):
    pluto = plug(in_band(16384))
    daemon = serve("--radio", pluto.uri, "--model", "bypass", "--latency", 1000)
    daemon.flow(1.1)
    daemon.client.set(gain_db=-30)
    daemon.client.settle()
    assert power_db(pluto.air.samples(-1)) == pytest.approx(-15 - 12 - 30, abs=1)
