"""Files through the channel: `fadeline apply` and `fadeline replay`."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from api.setup import inputs
from api.setup.config import Config
from api.setup.recipe import with_recipe
from emulator.base.arrays import Samples, to_db
from emulator.base.errors import FadelineError
from emulator.base.schema import without_version
from emulator.channel.core import Core
from emulator.channel.level import LevelMeter, agrees
from emulator.channel.survey import FLOOR_DBFS, SPREAD, Survey
from emulator.control import replay
from emulator.control.scenario import Scenario
from emulator.control.stage import Stage
from emulator.fading.delays import DELAY_SAMPLES
from hw.files import formats
from hw.files.streams import ASSUMED_RATE, Reader, Writer

_BLOCK = 2**16
_LOOK_AHEAD = 2**22
"""Samples of a pipe that are held back while the signal's level is measured."""
_MOST_ERROR_DB = 0.5

OnProgress = Callable[[int, int | None], None]
"""Samples done, and the total if it is known."""


@dataclass(frozen=True)
class Outcome:
    samples: int
    clipped: int
    notes: tuple[str, ...] = ()


def apply(config: Config, scenario: Scenario | None, on_progress: OnProgress) -> Outcome:
    """From `config.source` to `config.sink`: the same length, with the filter's delay removed."""
    source_format, sink_format = formats.split_format(config.source, config.sink, config.format, config.out_format)
    formats.check_distinct(config.source, config.sink)
    library = config.library()
    model = library.load(config.model)
    scenario = scenario and scenario.spelled_out(library.spell_out)
    models = scenario.models(library.get) if scenario else {}
    with formats.open_reader(config.source, source_format) as reader:
        formats.check_distinct(reader.name, config.sink)
        sides = reader.encoding, formats.encoding_for(config.sink, sink_format)
        in_scale, out_scale = formats.split_full_scale(*sides, config.full_scale)
        reader.encoding = reader.encoding.scaled(in_scale)
        speed_matters = bool(scenario) or config.channel().doppler_hz is None
        config, notes = inputs.settle(config, reader.name, reader.description, speed_matters)
        settings, blocks = config.channel(), _blocks(reader, config.block_size or _BLOCK)
        steps = scenario.steps if scenario else ()
        noisy = settings.snr_db is not None or any(step.snr_db is not None or "snr_db" in step.ramp for step in steps)
        given_dbfs = steps[0].signal_dbfs if steps and steps[0].signal_dbfs is not None else settings.signal_dbfs
        if noisy and given_dbfs is None:
            level_dbfs, blocks = _measure(config.source, source_format, reader, blocks, notes)
            settings = settings.changed({"signal_dbfs": level_dbfs})
        elif noisy:
            notes.append(f"the SNR refers to a signal of {given_dbfs:g} dBFS, as given")
        stage = Stage(Core(settings, model, config.sample_rate_hz, config.engine))
        meta = with_recipe(reader.description.sigmf, stage.core)
        if scenario:
            stage.play(scenario, models, lag=DELAY_SAMPLES)
            meta["global"]["fadeline:scenario"] = scenario.model_dump(mode="json", exclude_unset=True)
            meta["global"]["fadeline:scenario_models"] = [used.model_dump(mode="json") for used in models.values()]
        description = replace(inputs.facts_of(config), sigmf=meta)
        writer = formats.open_writer(config.sink, description, sink_format, out_scale)
        outcome = _write(writer, _faded(stage, blocks), reader.total, on_progress)
        notes += inputs.notes_on_output(config.sink, description)
        return replace(outcome, notes=(*library.notes, *reader.notes, *notes))


def replay_recording(recording: str, out: str, out_format: str | None, engine: str, on_progress: OnProgress) -> Outcome:
    """A recording's input through the fades and noise that it met live."""
    formats.check_distinct(recording, out)
    with formats.open_reader(recording) as reader:
        description = reader.description
        info = description.sigmf.get("global", {})
        version = info.get("fadeline:format_version", 1)
        without_version({"format_version": version}, recording, replay.RECORDING_VERSION)
        log = replay.read_log(description.sigmf.get("annotations", []), recording)
        if not description.sample_rate_hz and isinstance(assumed := info.get(ASSUMED_RATE), float):
            description = replace(description, sample_rate_hz=assumed, rate_is_assumed=True)
        if not description.sample_rate_hz:
            raise FadelineError(f"{recording} does not give its sample rate")
        blocks = replay.replay(log, reader.read, description.sample_rate_hz, engine)
        outcome = _write(formats.open_writer(out, description, out_format), blocks, reader.total, on_progress)
        return replace(outcome, notes=(*reader.notes, *inputs.notes_on_output(out, description)))


def _blocks(reader: Reader, size: int) -> Iterator[Samples]:
    """Each is valid until the next is asked for."""
    block = np.empty(size, np.complex64)
    while count := reader.read(block):
        yield block[:count]


def _measure(
    name: str, sample_format: str | None, reader: Reader, blocks: Iterator[Samples], notes: list[str]
) -> tuple[float, Iterator[Samples]]:
    """The signal's level, found beforehand so that the noise is right from the first sample; and the blocks, unread."""
    meter, survey, held, basis = LevelMeter(), Survey(), [], "the whole input"

    def judge(block: Samples) -> None:
        survey.feed(block)
        if not meter.finished:
            meter.feed(block)

    if os.path.isfile(name):
        with formats.open_reader(name, sample_format, reader.encoding.full_scale) as second:
            for block in _blocks(second, _BLOCK):
                judge(block)
    else:
        for block in blocks:
            held.append(block.copy())
            judge(block)
            if reader.position >= _LOOK_AHEAD:
                basis = f"the first {reader.position} samples"
                break
    # Where the live meter is right, its figure stands: a file then gets the very noise that it would get live.
    level = survey.level()
    level_dbfs = level.dbfs if level and not agrees(meter.latest_dbfs, level) else meter.latest_dbfs
    if level_dbfs is None:
        raise FadelineError(
            f"{reader.name} is too short, or has no signal above {FLOOR_DBFS:g} dBFS to set the SNR by; "
            "give --signal-dbfs"
        )
    notes.append(f"the SNR refers to a signal of {level_dbfs:.2f} dBFS, measured over {basis}")
    if level and level.idle > level.power / SPREAD:
        notes[-1] += (
            f". What lies at {to_db(level.idle):.1f} dBFS was taken for the idle input; "
            "if that is part of the signal, give --signal-dbfs"
        )

    def rest() -> Iterator[Samples]:
        for block in blocks:
            survey.feed(block)
            yield block
        if (whole := survey.level()) and abs(whole.dbfs - level_dbfs) > _MOST_ERROR_DB:
            notes.append(
                f"the SNR is wrong: over the whole input the signal is {whole.dbfs:.2f} dBFS; give --signal-dbfs"
            )

    return level_dbfs, chain(held, rest()) if held else blocks


def _faded(stage: Stage, blocks: Iterator[Samples]) -> Iterator[Samples]:
    early = DELAY_SAMPLES
    for x in chain(blocks, [np.zeros(DELAY_SAMPLES, np.complex64)]):
        y = np.empty_like(x)
        stage.process(x, y)
        if len(y) > early:
            yield y[early:]
        early = max(0, early - len(y))


def _write(writer: Writer, blocks: Iterator[Samples], total: int | None, on_progress: OnProgress) -> Outcome:
    with writer:
        writer.check_room(total or 0)
        for block in blocks:
            writer.write(block)
            on_progress(writer.count, total)
        writer.finish()
        return Outcome(writer.count, writer.clipped)
