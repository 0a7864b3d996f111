"""The built-in models beyond HIPERLAN/2, against the tables that they were taken from."""

import csv
from collections import defaultdict

import numpy as np
import pytest

from emulator.models.library import Library
from fadeline import Channel, InvalidValueError, Model
from tests.harness import ROOT


def table(name):
    models = defaultdict(list)
    with (ROOT / f"tests/data/models/{name}.csv").open() as file:
        for row in csv.DictReader(file):
            models[row.get("model") or row["scenario"]].append(row)
    return models


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def powers(rows):
    return (linear := 10 ** (column(rows, "power_db") / 10)) / linear.sum()


def test_itu_cost_and_gsm():
    tables = table("itu-m1225") | table("cost207-gsm")
    del tables["COST207_RA"]
    for name, rows in tables.items():
        short = name.replace("Pedestrian_", "Ped").replace("Vehicular_", "Veh").replace("Indoor_", "Indoor")
        model = Channel(short.replace("_", "-")).model
        np.testing.assert_array_equal(model.delays_ns, column(rows, "delay_ns"))
        np.testing.assert_allclose(model.powers, powers(rows))
        assert ["rice" if tap.k_factor == 4.9 else tap.fading for tap in model.taps] == [
            row["spectrum"] for row in rows
        ]


@pytest.mark.parametrize("letter", "ABCDEF")
def test_tgn_has_each_clusters_angles_and_a_los_component_added_to_the_first_tap(letter):
    rows = sorted(table("tgn-models")[letter], key=lambda row: (float(row["delay_ns"]), row["cluster"]))
    figures, plain, los = table("tgn-parameters")[letter][0], Channel(f"TGn-{letter}"), Channel(f"tgn-{letter}-los")
    taps = sorted(plain.model.taps, key=lambda tap: tap.delay_ns)
    names = ("delay_ns", "power_db", "aoa_deg", "as_rx_deg", "aod_deg", "as_tx_deg")
    assert [(tap.delay_ns, tap.power_db, *tap.arrival, *tap.departure) for tap in taps] == [
        tuple(float(row[name]) for name in names) for row in rows
    ]
    assert los.model.rms_delay_spread_ns == pytest.approx(float(figures["rms_los_computed_ns"]), abs=0.01)
    assert los.model.taps[0].k_factor == pytest.approx(10 ** (float(figures["k_los_db"]) / 10), rel=1e-3)
    assert {tap.fading for tap in taps} == {"bell"} and plain.settings["speed_mps"] == pytest.approx(
        1.2 / 3.6, rel=1e-3
    )


@pytest.mark.parametrize("name", ["TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E"])
def test_tdl_at_any_spread(name):
    rows, model = table("tr38901-tdl")[name], Channel(name, delay_spread_ns=300).model
    shares = powers(rows)
    if rows[0]["fading"] == "los":
        assert model.taps[0].k_factor == pytest.approx(shares[0] / shares[1], rel=1e-3)
        rows, shares = rows[1:], np.array([shares[:2].sum(), *shares[2:]])
    np.testing.assert_allclose(model.delays_ns, 300 * column(rows, "delay_normalized"))
    np.testing.assert_allclose(model.powers, shares, rtol=1e-3)


def test_vehicles_and_trains():
    for name, rows in table("v2v-models").items():
        channel = Channel(f"V2V-{name.replace('_', '-')}")
        taps, doppler_hz = channel.model.taps, channel.settings["doppler_hz"]
        np.testing.assert_array_equal(channel.model.delays_ns, column(rows, "delay_ns"))
        np.testing.assert_allclose(channel.model.powers, powers(rows))
        assert [tap.fading for tap in taps] == [row["spectrum"] for row in rows]
        assert [tap.doppler_scale * doppler_hz for tap in taps[1:]] == pytest.approx(
            column(rows[1:], "doppler_hz"), abs=0.01
        )
    for name, (row,) in table("3gpp-hst").items():
        if not name.startswith(("sfn", "dps")):
            figures = [float(row[each]) for each in ("ds_m", "dmin_m", "speed_kmh", "fd_hz")]
            assert list(Channel(f"HST-{name}").model.train.model_dump().values()) == figures


def test_a_saved_model_keeps_a_name_that_a_built_in_one_took_later(tmp_path):
    (folder := tmp_path / "models").mkdir()
    (folder / "TDL-A.json").write_text(
        '{"format_version": 1, "name": "TDL-A", "taps": [{"delay_ns": 7, "power_db": 0}]}'
    )
    library = Library(folder)
    assert library.get("tdl-a").delays_ns.tolist() == [7] and not library.is_builtin("TDL-A")
    assert [library.family(model) for model in library.all() if model.name == "TDL-A"] == ["Yours"]
    library.delete("TDL-A")
    assert len(library.get("TDL-A").taps) == 23


def test_a_damaged_saved_model_does_not_turn_into_the_built_in_one(tmp_path):
    (tmp_path / "TDL-A.json").write_text('{"taps": [{"delay_ns": 7, "power_db": 0},]}')
    with pytest.raises(InvalidValueError, match=r"TDL-A\.json.* not valid JSON"):
        Library(tmp_path).get("tdl-a")


def test_a_table_gives_a_half_bathtubs_edge_as_its_doppler(tmp_path):
    header, *rows = (ROOT / "tests/data/models/v2v-models.csv").read_text().splitlines()
    (tmp_path / "m.csv").write_text("\n".join([header, *(row for row in rows if row.startswith("highway_nlos"))]))
    own, x = Channel(tmp_path / "m.csv"), np.ones(20_000)
    assert own.settings["doppler_hz"] == 886 and "edge" in own.model.description
    np.testing.assert_allclose(own.process(x), Channel("V2V-highway-NLOS").process(x), atol=1e-4)


def test_each_is_sourced_and_comes_back_whole_from_its_own_dump():
    for model in Library().all():
        assert (model.source or model.name in ("flat", "bypass")) and Model.parse(
            model.model_dump(mode="json")
        ) == model
