"""The text, and not a header or a file's extension, tells TOML from JSON."""

import pytest

from api.rest.bodies import parse_body
from api.setup.config import Config
from emulator import InvalidValueError, Model
from emulator.control.scenario import Scenario

STEP, TAP = "\nduration_s = 2\n", "\ndelay_ns = 0\npower_db = 0\n"
SCENARIOS = [
    *(head + STEP for head in ("[[ steps ]]", '[["steps"]]', "# {a}\n\t[[\t'Steps' ]] # one", "loop=false\n[[steps]]")),
    *('"steps" = [{duration_s = 2}]', ' {"steps": [{"duration_s": 2}]}'),
]


@pytest.mark.parametrize("text", SCENARIOS)
def test_a_scenario_reads_alike_as_a_body_and_under_any_file_name(tmp_path, text):
    expected = Scenario.parse({"steps": [{"duration_s": 2}]}).steps
    assert Scenario.parse(parse_body(text.encode(), False)).steps == expected
    for name in ("s.toml", "s.json", "s.txt", "s"):
        (tmp_path / name).write_text(text)
        assert Scenario.read(tmp_path / name).steps == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((head + STEP, "[[steps]]") for head in ("[[step]]", "[step]", "[steps]", "[[ Step ]]")),
        *((head + STEP, "not valid TOML") for head in ("[[steps]", "[[steps", "My walk\n[[step]]")),
        ("[[steps]]\nduration_s: 2", "not valid TOML"),
        ('{"steps": [\nduration_s = 2', "not valid JSON"),
        (" \n", "body is empty"),
        (STEP, "the fields are format_version, loop, steps"),
    ],
)
def test_a_mistake_is_explained_in_the_language_that_was_used(sim, text, words):
    reply = sim.http.put("/v1/scenario", content=text)
    assert reply.status_code == 422 and words in reply.json()["detail"]


def test_models_and_configurations_too(tmp_path):
    for text in ("[[ taps ]]" + TAP, '[["taps"]]' + TAP, "'taps' = [{delay_ns = 0, power_db = 0}]"):
        assert len(Model.parse(parse_body(text.encode(), True)).taps) == 1
    for head in ("[[tap]]", "[taps]", "[ tap ]"):
        with pytest.raises(InvalidValueError, match=r"\[\[taps]]"):
            Model.parse(parse_body((head + TAP).encode(), True))
    for name, text in (("c.conf", '{"seed": 4}'), ("c.json", "seed = 4")):
        (tmp_path / name).write_text(text)
        assert Config.load(tmp_path / name, {}, {}).seed == 4
