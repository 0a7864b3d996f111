"""Control always answers, and takes back what it gave."""

import http.client
import itertools
import os
import socket
import time
from contextlib import closing, suppress
from dataclasses import asdict

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from fadeline import Channel, Client, InvalidValueError
from hw.virtual_pluto.front_end import digitise
from tests.bench import Bench
from tests.reference import in_band


@pytest.mark.parametrize(
    "begun", [b"", b"PATCH /v1/channel HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 99\r\n\r\n{"]
)
def test_idle_connections_do_not_block_a_stop(sim, stack, begun):
    idle = [stack.enter_context(socket.create_connection(("127.0.0.1", sim.port), 30)) for _ in range(300)]
    for connection in idle:
        with suppress(OSError):
            connection.sendall(begun)
    with Client(sim.url) as client:
        assert client.stop().state == "stopped"
    with suppress(ConnectionResetError):
        assert idle[0].recv(1) == b""


@pytest.mark.slow
def test_a_connection_outlasts_a_scripts_pause(sim):
    """A server that hangs up after 5 s, as most do, resets the request that a script sends at that moment."""
    with closing(http.client.HTTPConnection("127.0.0.1", sim.port, timeout=30)) as connection:
        sim.client.stop()
        for pause_s in (0, 5.5):
            time.sleep(pause_s)
            connection.request("GET", "/healthz")
            assert connection.getresponse().read() == b'{"status":"ok"}'


def test_the_client_gives_up_an_idle_connection_before_a_proxy_would(sim):
    daemon = psutil.Process(sim.process.pid)

    def peers():
        return {each.raddr.port for each in daemon.net_connections() if each.raddr and each.laddr.port == sim.port}

    with Client(sim.url) as client:
        client.stop()
        before = peers()
        time.sleep(2.1)
        client.status()
        assert peers() - before


def test_a_stop_does_not_wait_for_a_pipes_reader_or_half_a_sample_and_loses_nothing(serve, tmp_path):
    os.mkfifo(fifo := tmp_path / "out.cf32")
    reader = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    daemon, data, got = serve("--source", "-", "--sink", fifo, "--model", "bypass"), in_band(12_000).tobytes(), b""
    os.write(daemon.process.stdin.fileno(), data[:-3])
    daemon.wait(lambda status: status.samples_in > 9000)
    assert daemon.client.stop().state == "stopped"
    daemon.client.start()
    os.write(daemon.process.stdin.fileno(), data[-3:])
    os.set_blocking(reader, True)
    while len(got) < len(data):
        got += os.read(reader, len(data))
    assert got[8 * 9 :] == data[: -8 * 9]
    os.close(reader)


def test_a_reply_can_be_sent_back_as_it_is_or_edited(sim):
    before = sim.http.get("/v1/channel").json()
    for edit, doppler_hz in (
        ({}, 52.036),
        ({"carrier_hz": 2.6e9}, 26.018),
        ({"doppler_hz": 9}, 9),
        ({"speed_mps": 6}, 52.036),
    ):
        reply = sim.http.patch("/v1/channel", json=sim.http.get("/v1/channel").json() | edit).json()
        assert reply | edit == reply and reply["doppler_hz"] == pytest.approx(doppler_hz, abs=1e-3)
    assert asdict(sim.client.set(**before)) | {"revision": 0, "applied_at_sample": 0} == before | {
        "revision": 0,
        "applied_at_sample": 0,
    }
    for body in (before | {"gain": 1}, before | {"doppler_hz": 1, "speed_mps": 1}, {"revision": 1}):
        assert sim.http.patch("/v1/channel", json=body).status_code == 422

    sim.client.set(speed_mps=20)
    assert "not clear which" in sim.http.patch("/v1/channel", json=before | {"speed_mps": 20}).text
    own = {"model": "own", "definition": {"taps": [{"delay_ns": 0, "power_db": 0}]}}
    assert sim.http.patch("/v1/channel", json=asdict(sim.client.channel()) | own).json()["model"] == "own"
    assert sim.client.set(model=Channel("B").model).model == "B"
    assert sim.http.put("/v1/scenario", content="steps=0x" + "f" * 5000).status_code == 422

    radio = sim.http.get("/v1/radio").json()
    assert sim.http.patch("/v1/radio", json=radio | {"rx_gain_db": 3}).json() == radio | {"rx_gain_db": 3}
    assert sim.http.patch("/v1/radio", json=radio | {"uri": "ip:127.0.0.1:1"}).status_code == 422
    assert sim.http.patch("/v1/radio", json=radio).json() == radio


def test_the_client_takes_numpys_values_and_names_what_it_cannot_send(sim):
    reply = sim.client.set(frozen=np.True_, seed=np.int64(4), snr_db=np.float32(7))
    assert (reply.frozen, reply.seed, reply.snr_db) == (True, 4, 7)
    with pytest.raises(InvalidValueError, match="cannot be sent"):
        sim.client.set(seed={1})


def test_metrics_come_in_base_units_too(sim):
    sim.flow(0.6)
    values = {s.name: s.value for f in text_string_to_metric_families(sim.http.get("/metrics").text) for s in f.samples}
    assert values["fadeline_latency_seconds"] == pytest.approx(values["fadeline_latency_ms"] / 1e3)
    assert 10 * np.log10(values["fadeline_input_power_ratio"]) == pytest.approx(values["fadeline_input_dbfs"])
    assert values["fadeline_sample_rate_hertz"] == 2e6


@pytest.mark.slow
def test_a_subscriber_notices_a_restart_of_the_daemon(serve):
    first = serve()
    port = first.client.status().zmq_port
    with first.client.tap("tx") as tap:
        assert not next(tap).restarted
        first.stop()
        serve("--zmq-port", port)
        messages = list(itertools.takewhile(lambda message: not message.restarted, tap))
        assert not any(message.gap or message.dropped or message.restarted for message in [*messages, next(tap)])


def test_a_bench_shows_in_the_status(plug, serve):
    x, edges = Bench((-15, -25), -45, dc_dbfs=-30, gaps=(16, 2000)).make(2**20)
    x[edges[-1, 0] :] = np.resize(x[: edges[0, 0]], len(x) - edges[-1, 0])  # no cut packet where the feed loops
    pluto = plug(x)
    daemon = serve("--radio", pluto.uri, "--mode", "burst", "--sample-rate", 20e6, "--window", 5)
    status = daemon.wait(lambda status: status.bursts_forwarded > 200)
    assert (status.detail, status.state, status.burst_floor_dbfs) == ("", "running", pytest.approx(-45, abs=1))
    assert status.burst_levels_dbfs[::2] == pytest.approx((-25, -15), abs=1)
    pluto.board.front_end.feed[:] = digitise(Bench((-36,), -45).make(2**20)[0])
    status = daemon.wait(lambda status: "burst_count_uncertain" in [each.code for each in status.conditions])
    assert status.state == "degraded"


def test_the_usual_burst_gap_is_raised_at_a_low_rate(serve):
    assert "--burst-gap is 16 µs" in " ".join(serve("--mode", "burst", "--burst-gap", 1.6).client.status().notes)
