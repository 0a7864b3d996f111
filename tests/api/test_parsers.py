"""At the size limit every parser gives a value or a message. benchmarks/parsers.py shows that its time is linear."""

from contextlib import nullcontext

import pytest
from hypothesis import given, settings

from emulator import InvalidValueError
from tests.parsers import KNOWN, LIMIT, PARSERS, SHAPES, parse, text_of


@pytest.mark.parametrize("name", PARSERS)
@settings(max_examples=25)
@given(shape=SHAPES)
@pytest.mark.slow
def test_no_long_text_raises_anything_else(name, shape):
    assert parse(name, text_of(shape, LIMIT)) is None


@pytest.mark.parametrize("shape", KNOWN, ids=str)
def test_the_shapes_that_take_a_careless_parser_hours_are_refused(shape):
    with pytest.raises(InvalidValueError) if shape[1] != "," else nullcontext():
        assert len(PARSERS["model"](text_of(shape, LIMIT)).taps) == 1


def test_blank_lines_before_a_body_are_ignored(sim):
    assert sim.http.patch("/v1/channel", content="\n" * (LIMIT - 20) + '{"seed": 5}').json()["seed"] == 5
