"""`fadeline apply`: a file through the channel."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from api.offline.streams import BLOCK, OnProgress, Outcome, blocks_of, write_out
from api.setup import inputs
from api.setup.config import Config
from api.setup.inputs import with_recipe
from emulator.base.arrays import Samples
from emulator.base.errors import FadelineError
from emulator.base.topology import empty, zeros
from emulator.channel.beam import BEAM, BeamWatch
from emulator.channel.core import Core
from emulator.channel.hopping import Hopper, wander_samples
from emulator.control.scenario import Scenario
from emulator.control.stage import Stage
from emulator.fading.delays import DELAY_SAMPLES
from emulator.measure.splitter import Splitter
from emulator.measure.survey import LOWEST_DBFS, Survey
from emulator.measure.tally import BurstTally
from hw.files import formats
from hw.files.streams import Reader

_LOOK_AHEAD = 2**22
"""Samples of a pipe that are held back while the signal's level is measured."""
_MOST_MEASURED, _PIPE_STRIDE = 2**23, 8
"""A longer file, and the rest of a pipe, are measured in evenly spread parts."""
_MOST_ERROR_DB = 0.5


def apply(config: Config, scenario: Scenario | None, independent_fades: bool, on_progress: OnProgress) -> Outcome:
    """From `config.source` to `config.sink`: the same length, with the filter's delay removed."""
    source_format, sink_format = formats.split_format(config.source, config.sink, config.format, config.out_format)
    library = config.library()
    model = library.load(config.model)
    scenario = scenario and scenario.spelled_out(library.spell_out)
    models = scenario.models(library.get) if scenario else {}
    with formats.open_reader(config.source, source_format, channels=config.layout.inputs) as reader:
        formats.check_output(config.sink)
        sides = reader.encoding, formats.encoding_for(config.sink, sink_format)
        in_scale, out_scale = formats.split_full_scale(*sides, config.full_scale)
        reader.encoding = reader.encoding.scaled(in_scale)
        speed_matters = bool(scenario) or config.channel(model).doppler_hz is None
        config, notes = inputs.settle(config, reader.name, reader.description, speed_matters)
        settings, blocks = config.channel(model), blocks_of(reader, config.block_size or BLOCK)
        steps = scenario.steps if scenario else ()
        noisy = settings.snr_db is not None or any(step.snr_db is not None or "snr_db" in step.ramp for step in steps)
        given_dbfs = steps[0].signal_dbfs if steps and steps[0].signal_dbfs is not None else settings.signal_dbfs
        if noisy and given_dbfs is None:
            level_dbfs, blocks = _measure_level(config, source_format, reader, blocks, notes)
            settings = settings.changed({"signal_dbfs": level_dbfs})
        elif noisy:
            notes.append(f"the SNR refers to a signal of {given_dbfs:g} dBFS, as given")
        stage = Stage(Core(settings, model, config.sample_rate_hz, config.engine, topology=config.layout))
        meta = with_recipe(reader.description.sigmf, stage.core)
        splitter = None
        if independent_fades:
            splitter = Splitter(BurstTally(config.sample_rate_hz, config.burst_gap_us, config.burst_min_us))
            meta["global"]["fadeline:independent_fades"] = True
        if scenario:
            stage.play(scenario, models, lag=DELAY_SAMPLES)
            meta["global"]["fadeline:scenario"] = scenario.model_dump(mode="json", exclude_unset=True)
            meta["global"]["fadeline:scenario_models"] = [used.model_dump(mode="json") for used in models.values()]
        description = replace(inputs.facts_of(config), sigmf=meta)
        writer = formats.open_writer(config.sink, description, sink_format, out_scale)
        parts = splitter.split(blocks) if splitter else ((block, False) for block in blocks)
        beam = BeamWatch(config.layout)
        outcome = write_out(writer, _faded(stage, parts, beam), reader.total, on_progress)
        if beam.is_beam(stage.core.state):
            notes.append(BEAM)
        if splitter:
            states = [replace(stage.core.state, model=each) for each in (model, *models.values())]
            notes += _on_packets(splitter, max(wander_samples(each, config.sample_rate_hz) for each in states))
        notes += inputs.notes_on_output(config.sink, description, sink_format)
        return replace(outcome, notes=(*library.notes, *reader.notes, *notes))


def _on_packets(splitter: Splitter, wander: int) -> Iterator[str]:
    if splitter.packets:
        yield f"found {splitter.packets} packet{'' if splitter.packets == 1 else 's'}, and gave each a fade of its own"
    else:
        yield "found no packets with silence between them, so the fading ran on as usual"
    yield from (f"the packets may have been split wrongly: {reason}" for reason in splitter.reasons)
    if splitter.shortest_gap < wander:
        yield (
            f"a delay jumps by up to {wander} samples from one packet to the next, and some gaps have only about "
            f"{splitter.shortest_gap}, so packets may overlap; space them out"
        )


def _faded(stage: Stage, parts: Iterator[tuple[Samples, bool]], beam: BeamWatch) -> Iterator[Samples]:
    early, topology, hopper = DELAY_SAMPLES, stage.core.topology, Hopper(stage.core)
    for x, hops in chain(parts, [(zeros(topology.inputs, DELAY_SAMPLES), False)]):
        if hops:
            hopper.hop()
        y = empty(topology.outputs, x.shape[-1])
        stage.process(x, y)
        hopper.add_echoes(y)
        beam.feed(x)
        if y.shape[-1] > early:
            yield y[..., early:]
        early = max(0, early - y.shape[-1])


def _measure_level(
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
