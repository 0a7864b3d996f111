"""Listing recordings, and fetching their files from the daemon."""

import shutil
import time
from pathlib import Path

import pytest

from api.rest import tickets
from tests.harness import ROOT

ENDINGS = [f"{side}.sigmf-{kind}" for side in ("input", "output") for kind in ("meta", "data")]


def stored(folder, version=2):
    """A recording of an earlier release, in a data directory."""
    (folder := folder / "recordings").mkdir(parents=True, exist_ok=True)
    return [Path(shutil.copy(ROOT / f"tests/data/version-{version}.{ending}", folder)) for ending in ENDINGS]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_recordings_of_earlier_runs_are_listed_and_served(sim, version):
    paths, name = stored(sim.data_dir, version), f"version-{version}"
    (listed,) = [each for each in sim.http.get("/v1/recordings").json() if each["name"] == name]
    assert listed["files"] == {path.name: path.stat().st_size for path in paths}
    assert f'"core:sample_rate": {listed["sample_rate_hz"]:.0f}' in paths[0].read_text()
    for path in paths:
        reply = sim.http.get(f"/v1/recordings/{name}/{path.name}")
        assert reply.content == path.read_bytes()
        assert reply.headers["content-disposition"] == f'attachment; filename="{path.name}"'


def test_only_a_finished_recordings_own_files_are_served(sim):
    folder, name = stored(sim.data_dir)[0].parent, sim.client.record(0.001, "own").name
    (private := folder / "own.txt").write_text("private")
    (folder / "own.output.sigmf-data").unlink()
    (folder / "own.output.sigmf-data").symlink_to(private)
    for file in ("own.txt", "own.output.sigmf-data", "version-2.input.sigmf-meta", "..%2Fown.txt", "%2E%2E", "%00"):
        assert sim.http.get(f"/v1/recordings/{name}/{file}").status_code == 404
        assert sim.http.post(f"/v1/recordings/{name}/{file}/ticket").status_code == 404
    sim.client.record(60, "busy", wait=False)
    assert sim.http.get("/v1/recordings/busy/busy.input.sigmf-data").status_code == 409


def test_a_ticket_opens_one_file_without_the_token(serve, tmp_path):
    meta, data, *_ = stored(tmp_path / "data")
    daemon, route = serve(token="s3cret"), f"/v1/recordings/version-2/{data.name}"
    assert daemon.http.get(route).status_code == daemon.http.post(f"{route}/ticket").status_code == 401
    query = daemon.http.post(f"{route}/ticket", headers={"Authorization": "Bearer s3cret"}).json()
    assert "s3cret" not in query["ticket"] and daemon.http.get(route, params=query).content == data.read_bytes()
    for method, other in (("GET", route.replace(data.name, meta.name)), ("GET", "/v1/status"), ("POST", route)):
        assert daemon.http.request(method, other, params=query).status_code == 401
    for wrong in ("", "é", "9" + query["ticket"], "9" * 5000 + ".a"):
        assert daemon.http.get(route, params={"ticket": wrong}).status_code == 401
    for headers in ({"Host": "rebound.example"}, {"Sec-Fetch-Site": "cross-site"}):
        assert daemon.http.get(route, params=query, headers=headers).status_code == 403


def test_a_ticket_expires(monkeypatch):
    office, now_s = tickets.Tickets(), time.monotonic()
    ticket = office.issue("/file")
    assert office.opens(ticket, "/file") and not tickets.Tickets().opens(ticket, "/file")
    monkeypatch.setattr(tickets, "monotonic", lambda: now_s + 120)
    assert not office.opens(ticket, "/file")
