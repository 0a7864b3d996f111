"""The source and the sink that `--radio`, `--source` and `--sink` name. They are checked before anything starts."""

import os
from dataclasses import dataclass
from typing import Literal, Self

from api.setup import inputs
from api.setup.config import Config, is_zmq, sockets_of
from emulator.base.errors import InvalidValueError
from emulator.signals.builtin import NAMES as BUILT_IN
from emulator.signals.dot11a.settings import TrafficSettings
from hw import radios
from hw.files import formats
from hw.files.streams import Description

Kind = Literal["radio", "zmq", "file", "pipe", "ofdm", "dot11a", "null"]


@dataclass(frozen=True)
class Endpoints:
    source: Kind
    sink: Kind
    uri: str
    """Of the radio. It is `sim` if neither the source nor the sink is a real one."""

    @classmethod
    def of(cls, config: Config) -> Self:
        uris = {name for name in (config.source, config.sink) if radios.has_scheme(name)}
        if config.radio.lower() != "sim":
            uris.add(config.radio)
        for uri in uris:
            radios.check_uri(uri)
        if len(uris) > 1:
            raise InvalidValueError(f"one radio at a time, as two share no clock; not {' and '.join(sorted(uris))}")
        if config.source.lower() == "null":
            raise InvalidValueError(f"{config.source} is a sink only")
        if config.sink.lower() in BUILT_IN:
            raise InvalidValueError(f"{config.sink} is a source only")

        def kind(name: str, simulated: Kind) -> Kind:
            word = name.lower()
            if name in uris or (word == "radio" and config.radio in uris):
                return "radio"
            if word in ("radio", "sim", simulated):
                return simulated
            if word == "dot11a":
                return "dot11a"
            if is_zmq(name):
                return "zmq"
            is_pipe = name == formats.STANDARD_STREAM or (os.path.exists(name) and not os.path.isfile(name))
            return "pipe" if is_pipe else "file"

        source, sink = kind(config.source, "ofdm"), kind(config.sink, "null")
        return cls(source, sink, uris.pop() if "radio" in (source, sink) else "sim")

    @property
    def has_radio(self) -> bool:
        return "radio" in (self.source, self.sink)


def _check(config: Config, endpoints: Endpoints) -> None:
    source, sink, driver = endpoints.source, endpoints.sink, radios.driver(endpoints.uri)
    if config.mode not in driver.modes:
        raise InvalidValueError(f"mode: must be {' or '.join(driver.modes)} with this radio, not {config.mode}")
    if config.mode != "continuous" and source in ("zmq", "pipe"):
        raise InvalidValueError(f"mode: {config.mode} needs a radio, a file or a built-in signal as its source")
    if config.mode == "cyclic" and (config.once or sink not in ("radio", "null")):
        raise InvalidValueError(
            "mode: cyclic has a radio repeat the signal without end, so it takes no --once and no other sink; "
            "read the tx tap, or make a recording"
        )
    sides = ("receivers", source, config.layout.inputs), ("transmitters", sink, config.layout.outputs)
    for side, kind, count in sides:
        if kind == "radio" and count > driver.max_channels:
            raise InvalidValueError(
                f"topology: this radio has {driver.max_channels} {side} at most; for more, use files or ZMQ"
            )
    if config.rx_gain_db is None and source not in ("radio", *BUILT_IN):
        raise InvalidValueError("rx_gain_db: auto needs a radio as the source")
    if source != "dot11a" and (unused := config.model_fields_set & TrafficSettings.model_fields.keys()):
        raise InvalidValueError(f"{min(unused)}: is for --source dot11a; the sample rate's flag is --sample-rate")
    if config.full_scale and not {source, sink} & {"file", "pipe"}:
        raise InvalidValueError("full_scale: is for sample files and pipes, and neither the source nor the sink is one")


def _settle_sockets(config: Config) -> tuple[Config, list[str]]:
    notes = []
    for side, count in (("source", config.layout.inputs), ("sink", config.layout.outputs)):
        if len(specs := sockets_of(getattr(config, side))) < 2:
            continue
        if "topology" not in config.model_fields_set:
            config = config.model_copy(update={side: specs[-1]})
            notes.append(f"--{side} is given {len(specs)} times; without --topology, only the last has an effect")
        elif len(specs) != count:
            raise InvalidValueError(
                f"{side}: {len(specs)} ZMQ sockets are given, and the topology {config.topology} has {count} "
                f"on that side; give one for each antenna, or one for all"
            )
        elif len(set(specs)) < count:
            raise InvalidValueError(f"{side}: a ZMQ socket is given twice; each antenna needs its own address")
    return config, notes


def settle_with_files(config: Config) -> tuple[Config, list[str]]:
    """Choose the formats of the source and the sink, and take the sample rate and the carrier from a source file."""
    _check(config, endpoints := Endpoints.of(config))
    source = config.source if endpoints.source in ("file", "pipe") else ".cf32"
    sink = config.sink if endpoints.sink in ("file", "pipe") else ".cf32"
    source_format, sink_format = formats.split_format(source, sink, config.format, config.out_format)
    config = config.model_copy(update={"format": source_format, "out_format": sink_format})
    config, on_sockets = _settle_sockets(config)
    notes: list[str] = []
    if endpoints.source == "file":
        with formats.open_reader(config.source, config.format, channels=config.layout.inputs) as reader:
            config, notes = inputs.settle(config, reader.name, reader.description)
            notes = reader.notes + notes
    elif endpoints.source == "pipe":
        config, notes = inputs.settle(config, "the input", Description())
    if endpoints.sink == "file":
        notes += inputs.notes_on_output(config.sink, facts_of(config), sink_format)
    return config, on_sockets + notes


def facts_of(config: Config) -> Description:
    """Describes the output. The sample rate and the carrier are certain only for a radio or a built-in signal."""
    if Endpoints.of(config).source in ("radio", *BUILT_IN):
        return Description(config.sample_rate_hz, config.carrier_hz, channels=config.layout.outputs)
    return inputs.facts_of(config)


def can_resume(config: Config) -> bool:
    """Whether a new worker process can take over from a crashed one. A half-read or half-written stream forbids it."""
    source, sink = (endpoints := Endpoints.of(config)).source, endpoints.sink
    return not (sink in ("file", "pipe") or source == "pipe" or (source == "file" and config.once))


def radio_only(config: Config) -> Config:
    """Without files, pipes or ZMQ, for a worker process that only has to mute the radio."""
    endpoints = Endpoints.of(config)
    source = config.source if endpoints.source == "radio" else "ofdm"
    return config.model_copy(update={"source": source, "sink": config.sink if endpoints.sink == "radio" else "null"})
