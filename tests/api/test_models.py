"""Saved models."""

import json
from dataclasses import asdict

import pytest

from emulator import FadelineError, Model
from emulator.base.errors import ConflictError
from emulator.models import library
from emulator.models.library import Library
from fadeline import Channel, InvalidValueError
from tests.harness import ROOT

TAPS = [{"delay_ns": 0, "power_db": 0}, {"delay_ns": 200, "power_db": 0, "fading": "static", "phase_deg": 90}]


def test_a_model_is_saved_used_replaced_and_deleted(sim):
    saved = sim.http.put("/v1/models/Lab-1", json={"taps": TAPS}).json()
    assert (saved["name"], saved["builtin"], saved["rms_delay_spread_ns"]) == ("Lab-1", False, pytest.approx(100))
    assert sim.http.put("/v1/models/lab-1", json=saved).json() == sim.http.get("/v1/models/LAB-1").json() == saved
    revision = sim.client.set(model="lab-1").revision
    assert "in use" in sim.http.delete("/v1/models/Lab-1").text

    sim.client.save_model("lab-1", {"taps": TAPS[1:]})
    with sim.client.tap("cir") as tap:
        cir = next(message for message in tap if message.header["revision"] == revision + 1)
    assert cir.header["delays_ns"] == [200] and cir.samples[0] == pytest.approx(1j, abs=1e-6)

    sim.client.set(model="A")
    assert [sim.http.delete("/v1/models/lab-1").status_code for _ in range(2)] == [204, 404]
    assert not list((sim.data_dir / "models").glob("Lab*"))


def test_a_table_can_be_put_or_set(sim, cli):
    table = (ROOT / "examples/office.csv").read_text().replace(",", ";").replace(".", ",")
    assert sim.http.put("/v1/models/sheet", content=table.encode("utf-16")).json()["taps"][2]["power_db"] == -7.25
    assert cli("set", "--url", sim.url, "--model", ROOT / "examples/office.csv").status == 0
    assert sim.client.channel().model == "office.csv"


@pytest.mark.parametrize(
    ("name", "taps", "status", "words"),
    [
        ("e", TAPS, 409, "E is built in"),
        ("x", TAPS * 129, 422, "taps: must hold 1 to 256 taps, not 258"),
        ("x", [{"delay_ns": 30_001, "power_db": 0}], 422, "taps[0].delay_ns: must be a number from 0 to 30000 ns"),
        ("x", [{"delay_ns": 1}], 422, "taps[0].power_db: Field required"),
        ("x", TAPS * 9000, 413, "256 KiB"),
        *[(name, TAPS, 422, "name: must be") for name in ("%2e%2e", "a%00b", "%3Cimg%3E", "..%5Cx", "x" * 65, "a%0A")],
        ("..%2F..%2Fx", TAPS, 404, ""),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_model_is_refused_and_writes_nothing(sim, name, taps, status, words):
    before = sorted(sim.data_dir.parent.rglob("*"))
    reply = sim.http.put(f"/v1/models/{name}", json={"taps": taps})
    assert reply.status_code == status and words in reply.json()["detail"]
    assert sorted(sim.data_dir.parent.rglob("*")) == before


def test_built_in_models_cannot_be_deleted(sim):
    assert [sim.http.delete(f"/v1/models/{name}").status_code for name in ("A", "flat")] == [409, 409]


def test_models_survive_a_restart_and_a_damaged_one_stops_nothing(serve, tmp_path):
    folder = tmp_path / "data/models"
    Library(folder).save(Model.parse({"name": "kept", "taps": TAPS}))
    assert json.loads((folder / "kept.json").read_text())["format_version"] == 1
    (folder / "torn.json").write_text('{"taps": [')
    (folder / "future.json").write_text(json.dumps({"format_version": 9, "taps": TAPS}))
    client = serve("--model", "KEPT").client
    assert client.channel().model == "kept"
    assert [note.split("'")[1] for note in client.status().notes if "saved model" in note] == [
        "future.json",
        "torn.json",
    ]
    client.save_model("torn", {"taps": TAPS})
    assert (folder / "torn.damaged").read_text() == '{"taps": ['


def test_a_version_1_file_opens_whole(tmp_path):
    tap = {
        "delay_ns": 5.0,
        "power_db": -1.0,
        "k_factor": 2.0,
        "fading": "flat",
        "phase_deg": 3.0,
        "doppler_shift_hz": 4.0,
    }
    fields = {"name": "old", "description": "d", "source": "s", "normalize": False, "taps": [tap]}
    (tmp_path / "old.json").write_text(json.dumps({"format_version": 1, **fields}))
    assert Library(tmp_path).get("old").model_dump(mode="json") == fields


def test_the_number_of_saved_models_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(library, "MAX_SAVED_MODELS", 1)
    models = Library(tmp_path)
    for name in ("one", "ONE"):
        models.save(Model.parse({"name": name, "taps": TAPS}))
    with pytest.raises(ConflictError, match="limit of 1"):
        models.save(Model.parse({"name": "two", "taps": TAPS}))


def test_a_failed_save_keeps_the_old_model(tmp_path, monkeypatch):
    models = Library(tmp_path)
    old = models.save(Model.parse({"name": "m", "taps": TAPS}))

    def full(fd):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(FadelineError, match="No space"):
        models.save(Model.parse({"name": "m", "taps": TAPS[:1]}))
    assert models.get("m") == Library(tmp_path).get("m") == old and len(list(tmp_path.iterdir())) == 1


def test_daemons_that_share_a_folder_see_each_others_models(tmp_path):
    first, second = Library(tmp_path), Library(tmp_path)
    first.save(Model.parse({"name": "Lab", "taps": TAPS}))
    assert second.save(Model.parse({"name": "LAB", "taps": TAPS[:1]})).name == "Lab"
    assert len(first.get("lab").taps) == 1 and [path.name for path in tmp_path.iterdir()] == ["Lab.json"]
    first.delete("lab")
    assert "Lab" not in [model.name for model in second.all()] and not second.damaged


def test_a_refused_set_leaves_the_taps_of_its_file_unsaved(sim, cli, tmp_path):
    (table := tmp_path / "room.csv").write_text("delay_ns,power_db\n0,0\n50,-3\n")
    before = sim.client.set(model=table)
    table.write_text("delay_ns,power_db\n0,0\n")
    assert cli("set", "--url", sim.url, "--model", table, "--speed", 400).status == 2
    assert sim.client.channel() == before and len(sim.http.get("/v1/models/room.csv").json()["taps"]) == 2
    after = sim.client.set(model=table, speed_mps=4)
    assert (after.revision, len(sim.http.get("/v1/models/room.csv").json()["taps"])) == (before.revision + 1, 1)


def test_a_doppler_that_is_sent_back_overrides_a_models_own(sim):
    fader = sim.client
    before = asdict(fader.set(model="TGn-D", doppler_hz=300))
    fader.set(model="A")
    assert fader.set(**before).doppler_hz == 300 and fader.set(model="TGn-D").speed_mps == pytest.approx(1 / 3, 1e-3)
    own = {"doppler_hz": 40, "taps": [{"delay_ns": 0, "power_db": 0}]}
    fader.save_model("brisk", own)
    fader.set(model="brisk", doppler_hz=500)
    assert [
        fader.save_model("brisk", own | edit) and fader.channel().doppler_hz for edit in ({}, {"doppler_hz": 7})
    ] == [500, 7]
    fader.set(model="A")
    fader.delete_model("brisk")
    assert sim.http.get("/v1/models/TDL-A").json()["rms_delay_spread_ns"] == pytest.approx(100, abs=0.1)


def test_a_built_in_model_and_a_saved_one_of_its_name_are_never_swapped(serve):
    fader = serve().client
    stretched = fader.set(model=Channel("TDL-A", delay_spread_ns=300).model).model
    assert {each.name: each.builtin for each in fader.models() if each.name.startswith("TDL-A")} == {
        "TDL-A": True,
        stretched: False,
    }
    fader.save_model("TGn-B", {"taps": [{"delay_ns": 0, "power_db": 0}]})
    with pytest.raises(ConflictError, match="saved model named TGn-B"):
        fader.set(model=Channel("TGn-B").model)
    assert fader.set(model=Channel("TGn-C").model, topology="1x1").model == "TGn-C"
    with pytest.raises(InvalidValueError, match="fixed at the start"):
        fader.set(**Channel(topology="2x2").settings)
