"""Who may use the API, and what it does with nonsense."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.harness import until


def live(daemon, **options):
    return connect(f"ws://127.0.0.1:{daemon.port}/live", proxy=None, **options)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
    ids=str,
)
def test_another_origin_can_neither_control_nor_read(sim, headers):
    for method, path in (
        ("POST", "/v1/stream/stop"),
        ("GET", "/v1/status"),
        ("GET", "/metrics"),
        ("OPTIONS", "/v1/channel"),
    ):
        reply = sim.http.request(method, path, headers=headers)
        assert reply.status_code == 403 and "access-control-allow-origin" not in reply.headers
    assert sim.client.status().state == "running"


def test_websockets_are_checked_and_limited(sim):
    with pytest.raises(InvalidStatus, match="403"):
        live(sim, origin="http://other.example")
    with ExitStack() as stack:
        sockets = [stack.enter_context(live(sim, origin=sim.url, max_queue=None)) for _ in range(9)]
        assert all(len(socket.recv()) < 50_000 for socket in sockets[:8])
        with pytest.raises(ConnectionClosed, match="limit of 8 dashboards"):
            sockets[8].recv()

    def admitted():
        with live(sim) as socket:
            try:
                return json.loads(socket.recv())
            except ConnectionClosed:
                return None

    assert until(admitted)["status"]["state"] == "running"


def test_a_body_of_unstated_length_is_limited_too(sim):
    assert sim.http.patch("/v1/channel", content=iter([b" " * 100_000] * 3)).status_code == 413


def test_the_token_guards_all_data(serve):
    daemon = serve("--allow-host", "bench.example", token="s3cret/+=")
    for path in ("/v1/status", "/v1/models", "/metrics", "/static/../v1/status"):
        for headers in ({}, {"Authorization": "Bearer s3cret"}, {"Authorization": "Basic s3cret/+="}):
            assert daemon.http.get(path, headers=headers).status_code == 401
    assert daemon.http.post("/v1/stream/stop").headers["www-authenticate"] == "Bearer"
    assert [daemon.http.get(path).status_code for path in ("/", "/healthz", "/docs")] == [200] * 3
    assert daemon.http.get("/healthz", headers={"Host": "bench.example:80"}).status_code == 200
    with pytest.raises(InvalidStatus, match="403"):
        live(daemon, subprotocols=["fadeline", "bearer.wrong"])
    with live(daemon, additional_headers={"Authorization": "Bearer s3cret/+="}) as socket:
        assert json.loads(socket.recv())["status"]["state"] == daemon.client.status().state == "running"


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(serve, tmp_path):
    daemon = serve("--max-recording-mb", 5)
    options = "--seed 1 --max-examples 15 --phases examples,coverage,fuzzing --generation-database none --no-color"
    checks = "--checks not_a_server_error,response_schema_conformance"
    # Stopping the stream is that route's job, and is tested elsewhere.
    command = f"run {daemon.url}/openapi.json {options} {checks} --exclude-path /v1/stream/stop".split()
    result = subprocess.run(
        [Path(sys.executable).with_name("schemathesis"), *command], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout
    status = daemon.flow(0.1)
    assert status.state != "stopped" and status.restarts == 0 and status.revision > 10
    assert daemon.stop() == (0, "")
