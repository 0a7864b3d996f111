"""Conditions: in the status, the metrics, the commands, the log and sweeps."""

import fcntl
import itertools
import json
import logging
import re
from dataclasses import asdict, fields, make_dataclass, replace

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import TypeAdapter

import fadeline
from api.daemon.log import LOGGER, StatusLog
from emulator.base.conditions import Code, Condition
from fadeline import Client, FadelineError, Status, Watcher
from fadeline.sweeps import live
from tests.harness import ROOT, until


def codes(status):
    return [each.code for each in status.conditions]


def test_the_manual_lists_exactly_the_codes():
    page = (ROOT / "docs/rest.md").read_text()
    listed = re.findall(r"(?m)^\| `(\w+)` \| (?:info|warning|error)[^|]*\|[^|]+\|[^|]+\|$", page)
    assert sorted(listed) == sorted(Code)


def test_the_status_the_metrics_and_the_command_give_the_same_codes(sim, cli):
    def series():
        families = text_string_to_metric_families(sim.http.get("/metrics").text)
        samples = next(family.samples for family in families if family.name == "fadeline_condition")
        return {sample.labels["code"]: sample.value for sample in samples}

    status = sim.client.stop()
    assert sim.http.get("/v1/status").json()["conditions"] == [
        {"code": "stopped", "severity": "info", "text": status.detail}
    ]
    assert series() == {code: code == "stopped" for code in Code}
    assert re.search(r"(?m)^conditions +stopped \(info\)$", cli("status", "--url", sim.url).out)
    assert json.loads(cli("status", "--url", sim.url, "--json").out)["conditions"] == asdict(status)["conditions"]

    assert "stopped" not in codes(sim.client.start()) and series()["stopped"] == 0


def test_clients_and_daemons_of_other_releases_understand_each_other(sim):
    sim.client.stop()
    reply = sim.http.get("/v1/status").json()

    def read(body):
        with Client(sim.url) as client:
            client._http._transport = httpx.MockTransport(lambda request: httpx.Response(200, json=body))
            return client.status()

    older = read({name: value for name, value in reply.items() if name != "conditions"})
    assert (older.state, older.detail, older.conditions) == ("stopped", reply["detail"], [])
    assert codes(read(reply | {"conditions": [{"code": "later", "severity": "info", "text": ""}]})) == ["later"]
    released = make_dataclass(
        "Status", [(each.name, each.type) for each in fields(Status) if each.name != "conditions"]
    )
    assert TypeAdapter(released).validate_json(json.dumps(reply)).state == "stopped"


def test_a_crash_of_the_worker_is_a_condition_and_serve_logs_what_happens(serve):
    daemon = serve("--log-level", "debug")

    def logged(pattern):
        return any(re.match(rf"\d\d:\d\d:\d\d {pattern}", line) for line in daemon.process.stdout)

    daemon.client.set(model="B")
    assert logged("DEBUG +event channel: .*'model': 'B'")
    daemon.client.stop()
    assert logged("INFO +raised stopped: The stream is stopped")
    daemon.client.start()
    assert logged("INFO +cleared stopped")
    daemon.loop.kill()
    status = daemon.wait(lambda status: status.restarts)
    assert (status.state, codes(status)) == ("reconnecting", ["worker_restarting"])
    assert logged("ERROR +event loop_crashed: detail=the worker process was killed by signal 9")
    assert daemon.stop() == (0, "")


def test_a_log_that_nobody_reads_does_not_block_the_exit(serve):
    daemon = serve("--log-level", "debug")
    fcntl.fcntl(daemon.process.stdout, fcntl.F_SETPIPE_SZ, 4096)
    for seed in range(50):  # about 20 kB of log
        daemon.client.set(seed=seed)
    daemon.process.terminate()
    assert daemon.process.wait(60) == 0


def test_the_log_has_each_change_once_and_no_flood_during_sustained_loss(sim, caplog, monkeypatch):
    monkeypatch.setattr(LOGGER, "propagate", True)
    monkeypatch.setattr(LOGGER, "handlers", [])  # after an earlier `serve` here, caplog would get each record twice
    caplog.set_level(logging.INFO, LOGGER.name)
    log, well = StatusLog(["known"]), replace(sim.client.status(), conditions=[], notes=["known"]).with_conditions()

    def lines(*conditions, note="known"):
        caplog.clear()
        log.events.append({"event": "underrun", "detail": "late"})
        log.update(replace(well, notes=[note]).with_conditions(*conditions))
        return [f"{each.name.rpartition('.')[2]} {each.levelname} {each.message}" for each in caplog.records]

    underrun = "events WARNING event underrun: detail=late"
    assert lines() == [underrun]
    assert lines(Condition(Code.SAMPLES_LOST, "error", "80%"), note="80%") == [
        "conditions ERROR raised samples_lost: 80%",
        "conditions INFO state degraded",
    ]
    assert lines(Condition(Code.SAMPLES_LOST, "error", "81%"), note="81%") == []
    assert lines(note="81%") == [
        underrun,
        "conditions INFO cleared samples_lost",
        "conditions INFO state running",
        "notes INFO note: 81%",
    ]


@pytest.fixture
def sweep_with(sim, monkeypatch):
    """Runs a live sweep of three intervals, in which a running stream has the given fields. Returns its notes."""
    monkeypatch.setattr(live, "_INTERVAL_S", 0)
    real, sent = sim.client.status, itertools.count(0, 100)
    until(lambda: real().state == "running")

    def run(changes):
        monkeypatch.setattr(sim.client, "status", lambda: replace(real(), **changes()))
        monkeypatch.setattr(sim.client, "settle", sim.client.status)
        notes = []
        options = {"fader": sim.client, "packets": 300, "watcher": Watcher(note=notes.append)}
        fadeline.sweep("A", 20, counters=lambda: (next(sent), 0), **options)
        return notes

    return run


def test_a_sweep_goes_by_the_code_and_not_by_the_words(sweep_with):
    wordings = (f"bursts_forwarded cannot be trusted, {'very ' * n}much" for n in itertools.count())

    def warning(code):
        return lambda: {"detail": (text := next(wordings)), "conditions": [Condition(code, "warning", text)]}

    assert len(sweep_with(warning("later"))) == 1
    wordings = itertools.repeat("other words")
    with pytest.raises(FadelineError, match="5 measurement intervals in a row were rejected: other words"):
        sweep_with(warning("burst_count_uncertain"))


def test_a_sweep_passes_on_the_warning_of_a_daemon_that_has_no_codes(sweep_with):
    assert sweep_with(lambda: {"detail": "Take care.", "conditions": []}) == ["the daemon reports: Take care."]
