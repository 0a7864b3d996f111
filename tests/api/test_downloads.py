"""Listing recordings, and fetching their files from the daemon."""

import json
import shutil
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest

from api.rest import tickets
from fadeline import FadelineError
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


def test_a_downloaded_recording_replays_and_is_not_overwritten(sim, cli, tmp_path):
    sim.client.set(model="E", snr_db=15)
    result = cli("record", 0.02, "--name", "007", "--get", "--to", "a/b", "--json", "--url", sim.url)
    assert json.loads(result.out)["input"] == str(tmp_path / "a/b/007.input.sigmf-meta")
    assert cli("record", "--get", "007", "--url", sim.url).status == cli("replay", "007", "y.cf32").status == 0
    live = np.fromfile(sim.data_dir / "recordings/007.output.sigmf-data", np.complex64)
    np.testing.assert_allclose(np.fromfile("y.cf32", np.complex64), live, atol=2e-6)
    for ending in ENDINGS:
        assert Path(f"007.{ending}").read_bytes() == (sim.data_dir / f"recordings/007.{ending}").read_bytes()

    Path("c").mkdir()
    (mine := Path("c/007.output.sigmf-meta")).write_text("mine")
    result = cli("record", "--get", "--name", "007", "--to", "c", "--url", sim.url)
    assert result.status == 1 and "exists" in result.err
    assert (list(Path("c").iterdir()), mine.read_text()) == ([mine], "mine")
    for args in (["--get", "nothing"], ["--get"], ["soon"], [], ["--get", "../007"], ["--get", "a", "--name", "b"]):
        assert cli("record", *args, "--url", sim.url).status == 2


@pytest.mark.slow
def test_a_large_download_has_flat_memory_and_a_broken_one_leaves_nothing(serve, tmp_path):
    with stored(tmp_path / "data")[1].open("r+b") as data:
        data.truncate(200 * 2**20)
    daemon, folder, sizes = serve(token="s3cret"), tmp_path / "copy", []
    server = psutil.Process(daemon.process.pid)
    tracemalloc.start()
    daemon.client.download("version-2", folder, lambda *_: sizes.append(server.memory_info().rss))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (folder / "version-2.input.sigmf-data").stat().st_size == 200 * 2**20
    assert max(peak, max(sizes) - sizes[0]) < 40 * 2**20
    shutil.rmtree(folder)
    with pytest.raises(FadelineError, match="download of version-2"):
        daemon.client.download("version-2", folder, lambda *_: daemon.stop())
    assert list(folder.iterdir()) == [] and "Traceback" not in daemon.stop()[1]


def test_seconds_that_are_also_a_name_are_not_taken_for_it_in_silence(sim, cli):
    sim.client.record(0.01, "2")
    result = cli("record", 2, "--get", "--url", sim.url)
    assert result.status == 0 and "nothing new is recorded" in result.err
