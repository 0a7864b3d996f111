"""`fadeline doctor --cable` on a virtual Pluto with known flaws."""

import re
from pathlib import Path

import pytest

from hw.ad936x.doctor import agreed
from hw.virtual_pluto.analogue import Analogue, Impairments
from hw.virtual_pluto.attributes import TX_GAIN
from tests.harness import run


@pytest.fixture
def doctor(plug, tmp_path):
    def examine(loss_db, **flaws):
        pluto, gains = plug(analogue=Analogue(loss_db, Impairments(**flaws))), []
        pluto.board.front_end.feed = None
        pluto.board.on_transmit = lambda _, pairs: gains.append(
            pluto.board.attributes.number(TX_GAIN) if pairs.any() else -99
        )
        result = run("doctor", "--radio", pluto.uri, "--cable", "--sample-rate", 2e6, cwd=tmp_path, text=True)
        assert pluto.board.front_end.muted and max(gains) == -30
        report = Path(tmp_path, "fadeline-cable.md").read_text()
        assert "127.0.0.1" not in report and "| gain |" in report
        found = re.findall(r"(?m)^(ok|warn|FAIL) +(\w+) +[^\d\n]*?(-?\d[\d.]*)(.*)", result.stdout)
        return result.returncode, {name: (verdict, float(value), rest) for verdict, name, value, rest in found}

    return examine


def test_a_good_board_passes(doctor):
    status, found = doctor(20)
    assert status == 0 and {found[name][0] for name in ("gain", "flatness", "image", "EVM", "packets", "latency")} == {
        "ok"
    }
    assert (
        found["gain"][1] == pytest.approx(2 - 20, abs=0.1) and found["flatness"][1] < 0.1 and found["packets"][1] == 0
    )


@pytest.mark.slow
def test_each_flaw_is_found_and_measured(doctor):
    status, found = doctor(12, tilt_db=3, image_db=30, evm_db=-18, dropout_ms=20, delay_ms=12)
    assert status == 0 and {found[name][0] for name in ("flatness", "image", "EVM", "packets", "latency")} == {"warn"}
    assert (found["gain"][1], found["flatness"][1]) == (pytest.approx(2 - 12, abs=0.3), pytest.approx(3, abs=0.2))
    assert (found["image"][1], found["EVM"][1]) == (pytest.approx(30, abs=1), pytest.approx(-18, abs=1))
    assert 35 <= found["packets"][1] <= 50  # one dropout in each 20 ms of a second, and a sixth of the time is gaps
    assert float(re.search(r"([-+][\d.]+) ms", found["latency"][2])[1]) == pytest.approx(12, abs=2)


@pytest.mark.slow
def test_a_return_as_weak_as_leakage_warns(doctor):
    verdict, _, words = doctor(55)[1]["gain"]
    assert verdict == "warn" and "leakage" in words


@pytest.mark.slow
def test_a_missing_cable_fails_with_a_report(doctor):
    status, found = doctor(200)
    assert (status, found["gain"][0]) == (1, "FAIL")


def test_a_host_that_holds_one_timing_up_is_no_flaw_of_the_board():
    tries = [(0.0537, 0.05), None, (0.0501, 0.05), (0.048, 0.05), (0.0602, 0.06), (1, 0)]
    assert agreed(iter(tries)) == (0.0501, 0.05) and agreed(iter(tries[:3])) == (0.0501, 0.05)
    assert agreed(iter([None, None])) is None
