"""Finds the level that a file's SNR refers to."""

import os
from collections.abc import Iterator
from itertools import chain

from api.offline.streams import BLOCK, blocks_of
from api.setup.config import Config
from emulator.base.arrays import Samples
from emulator.base.errors import FadelineError
from emulator.measure.survey import LOWEST_DBFS, Survey
from hw.files import formats
from hw.files.streams import Reader

_LOOK_AHEAD = 2**22
"""Samples of a pipe that are held back while the signal's level is measured."""
_MOST_MEASURED, _PIPE_STRIDE = 2**23, 8
"""A longer file, and the rest of a pipe, are measured in evenly spread parts."""
_MOST_ERROR_DB = 0.5


def measure_level(
    config: Config, sample_format: str | None, reader: Reader, blocks: Iterator[Samples], notes: list[str]
) -> tuple[float, Iterator[Samples]]:
    """Measures before fading, so that the noise is right from the first sample. Also returns the blocks, unread."""
    name, topology = config.source, config.layout
    stride = (reader.total or 0) // _MOST_MEASURED + 1 if os.path.isfile(name) else 1
    survey, held, basis = Survey(topology.is_duplex, stride), [], "the whole input"
    if os.path.isfile(name):
        with formats.open_reader(name, sample_format, reader.encoding.full_scale, topology.inputs) as second:
            for block in blocks_of(second, BLOCK):
                survey.feed(block)
    else:
        for block in blocks:
            held.append(block.copy())
            survey.feed(block)
            if reader.position >= _LOOK_AHEAD:
                basis = f"the first {reader.position} samples"
                break
    if not (level := survey.level()):
        raise FadelineError(
            f"{reader.name} is too short, or has no signal above {LOWEST_DBFS:g} dBFS to set the SNR by; "
            "give --signal-dbfs"
        )
    level_dbfs = level.dbfs
    notes.append(f"the SNR refers to a signal of {level_dbfs:.2f} dBFS, measured over {basis}")
    if level.uncertainty:
        notes[-1] += f". {level.uncertainty}"
    for number, own in enumerate(survey.levels(), 1):
        if own and abs(own.dbfs - level_dbfs) > _MOST_ERROR_DB:
            notes.append(
                f"input {number} is at {own.dbfs:.2f} dBFS, so its SNR is {own.dbfs - level_dbfs:+.1f} dB from that"
            )

    def rest() -> Iterator[Samples]:
        later = Survey(topology.is_duplex, _PIPE_STRIDE)
        for block in blocks:
            later.feed(block)
            yield block
        # Without gaps, a weaker level is that of an input which has gone idle.
        if (
            (new := later.level())
            and (new.has_gaps or not level.has_gaps or new.dbfs > level_dbfs)
            and abs(new.dbfs - level_dbfs) > _MOST_ERROR_DB
        ):
            notes.append(f"the SNR is wrong after {basis}: the signal is then {new.dbfs:.2f} dBFS; give --signal-dbfs")

    return level_dbfs, chain(held, rest()) if held else blocks
