"""The REST routes of the channel and the stream, and the commands that use them."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from fadeline import Client
from tests.harness import free_port, run


def test_a_patch_is_live_when_it_answers(sim):
    before = sim.client.channel()
    with sim.client.tap("tx") as tap:
        next(tap)
        reply = sim.http.patch("/v1/channel", content='{"model": "e", "doppler_hz": 104.072, "snr_db": 12}').json()
        first = next(message for message in tap if message.header["revision"] != before.revision)
    assert (reply["model"], reply["snr_db"], reply["revision"]) == ("E", 12, before.revision + 1)
    assert reply["speed_mps"] == pytest.approx(6, abs=1e-3)
    assert (first.header["sample"], first.header["revision"]) == (reply["applied_at_sample"], reply["revision"])
    assert sim.http.get("/v1/channel").json() == reply


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"gain_db": 3, "model": "Z"}', "model: must be one of A, B, C, D, E"),
        ('{"gain_db": 3, "model": "../x.csv"}', "model: must be one of"),
        ('{"gain_db": 3, "dopler": 1}', "unknown field 'dopler'; the fields are model, doppler_hz"),
        ('{"gain_db": 3, "snr_db": NaN}', "snr_db: must be a number from -40 to 100 dB, or null, not nan"),
        ('{"gain_db": 1e999}', "gain_db: must be a number from -100 to 40 dB"),
        ('{"gain_db": 3, "doppler_hz": -1}', "doppler_hz: must be a number from 0 to 5000 Hz"),
        ('{"gain_db": 3, "doppler_hz": null}', "doppler_hz: must be a number"),
        ('{"gain_db": 3, "speed_mps": 400}', "speed_mps: must be from 0 to 288.3 m/s"),
        ('{"doppler_hz": 5, "speed_mps": 1}', "doppler_hz or speed_mps, not both"),
        ('{"frozen": "yes"}', "frozen: Input should be a valid boolean"),
        ('{"model": "\\ud800"}', "model"),
        ('{"seed": 1, "seed": 2}', "'seed' is given twice"),
        ("[]", "must be a JSON object"),
        ("", "not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_patch_is_named_and_changes_nothing(sim, body, words):
    before = sim.client.channel()
    reply = sim.http.patch("/v1/channel", content=body)
    assert reply.status_code == 422 and words in reply.json()["detail"]
    assert (sim.client.channel(), sim.client.status().state) == (before, "running")


def test_concurrent_patches_take_one_order(sim):
    def patch(seed):
        with Client(sim.url) as client:
            return client.set(seed=seed, gain_db=-seed)

    start = sim.client.channel().revision
    with ThreadPoolExecutor(8) as pool:
        replies = sorted(pool.map(patch, range(24)), key=lambda reply: reply.revision)
    assert [reply.revision for reply in replies] == list(range(start + 1, start + 25))
    assert sorted(reply.seed for reply in replies if reply.gain_db == -reply.seed) == list(range(24))
    assert (samples := [reply.applied_at_sample for reply in replies]) == sorted(samples)
    assert sim.client.channel() == replies[-1]


def test_stop_and_start(sim):
    stopped = sim.client.stop()
    assert stopped.state == sim.client.stop().state == "stopped"
    assert sim.client.set(model="B").applied_at_sample == stopped.sample
    assert sim.client.start().state == "running"
    status = sim.flow(0.6)
    assert status.input_dbfs == pytest.approx(-15 - 2.22, abs=0.2)  # bursts fill 60% of a frame


def test_health_and_metrics(sim):
    assert sim.http.get("/healthz").json() == {"status": "ok"}
    status = sim.client.stop()
    families = text_string_to_metric_families(sim.http.get("/metrics").text)
    values = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert values["fadeline_samples_in_total",] == status.samples_in
    assert (values["fadeline_state", "stopped"], values["fadeline_state", "running"]) == (1, 0)


def test_docs_work_offline(sim):
    links = re.findall(r'(?:src|href)="([^"]+)"', sim.http.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("/") and sim.http.get(link).status_code == 200 for link in links)


def test_status_and_set_commands(sim, cli):
    assert cli("set", "--url", sim.url, "--model", "d", "--speed", 1, "--snr", 7, "--freeze").status == 0
    fields = json.loads(cli("status", "--url", sim.url, "--json").out)
    assert [fields[name] for name in ("state", "model", "speed_mps", "snr_db", "frozen")] == [
        "running",
        "D",
        1,
        7,
        True,
    ]
    assert re.search(r"snr_db +–", cli("set", "--url", sim.url, "--snr", "off").out)
    assert re.search(r"tx_gain_db +-40", cli("set", "--url", sim.url, "--tx-gain", -40).out)
    for arguments in (["--model", "nope"], ["--doppler", "fast"], ["--snr", 1, "--tx-gain", -1], []):
        refusal = cli("set", "--url", sim.url, *arguments)
        assert (refusal.status, refusal.err.count("\n")) == (2, 1)
    nobody = cli("status", "--url", f"127.0.0.1:{free_port()}")
    assert nobody.status == 1 and "is `fadeline serve` running?" in nobody.err


def test_a_taken_port_is_named(sim):
    for ports in (("--port", sim.port, "--zmq-port", 0), ("--port", 0, "--zmq-port", sim.client.status().zmq_port)):
        result = run("serve", *ports, text=True)
        assert (result.returncode, result.stderr.count("\n")) == (1, 1) and "already in use" in result.stderr


def test_serve_starts_where_a_folder_is_named_like_our_packages(serve, tmp_path):
    (tmp_path / "api").mkdir()
    (tmp_path / "api" / "__init__.py").write_text("raise SystemExit(3)")
    assert serve(cwd=tmp_path).client.status().state == "running"
