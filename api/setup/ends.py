"""What `--radio`, `--source` and `--sink` name, checked before anything starts."""

import os
from dataclasses import dataclass
from typing import Literal, Self

from api.setup import inputs
from api.setup.config import Config
from emulator.base.errors import InvalidValueError
from emulator.signals.builtin import NAMES as BUILT_IN
from emulator.signals.dot11a.traffic import Traffic
from hw.ad936x.connection import SCHEMES, check_uri
from hw.ad936x.facts import MOST_BOARD_CHANNELS
from hw.files import formats
from hw.files.streams import Description

Kind = Literal["sdr", "zmq", "file", "pipe", "ofdm", "dot11a", "null"]


@dataclass(frozen=True)
class Ends:
    source: Kind
    sink: Kind
    uri: str
    """Of the radio in use, or `sim`."""

    @classmethod
    def of(cls, config: Config) -> Self:
        uris = {name for name in (config.source, config.sink) if name.startswith(SCHEMES)}
        uris |= {config.radio} if config.radio.lower() != "sim" else set()
        for uri in uris:
            check_uri(uri)
        if len(uris) > 1:
            raise InvalidValueError(f"one radio at a time, as two share no clock; not {' and '.join(sorted(uris))}")

        def kind(name: str, built_in: Kind, other: Kind) -> Kind:
            word = name.lower()
            if word == other or (word == "dot11a" and other == "ofdm"):
                raise InvalidValueError(f"{name} is a {'sink' if other == 'null' else 'source'} only")
            if name in uris or (word == "radio" and config.radio in uris):
                return "sdr"
            if word in ("radio", "sim", built_in):
                return built_in
            if word == "dot11a":
                return "dot11a"
            if word.startswith("zmq:"):
                return "zmq"
            is_pipe = name == formats.STANDARD_STREAM or (os.path.exists(name) and not os.path.isfile(name))
            return "pipe" if is_pipe else "file"

        source, sink = kind(config.source, "ofdm", "null"), kind(config.sink, "null", "ofdm")
        return cls(source, sink, uris.pop() if "sdr" in (source, sink) else "sim")


def settle_with_files(config: Config) -> tuple[Config, list[str]]:
    """Share `--format` out between the ends, and take the sample rate and carrier from a source file; with notes."""
    ends = Ends.of(config)
    if config.mode != "continuous" and ends.source in ("zmq", "pipe"):
        raise InvalidValueError(f"mode: {config.mode} needs a radio, a file or a built-in signal as its source")
    if config.mode == "cyclic" and (config.once or ends.sink not in ("sdr", "null")):
        raise InvalidValueError(
            "mode: cyclic has a radio repeat the signal without end, so it takes no --once and no other sink; "
            "read the tx tap, or make a recording"
        )
    for side, kind, count in (
        ("receivers", ends.source, config.layout.inputs),
        ("transmitters", ends.sink, config.layout.outputs),
    ):
        if kind == "sdr" and count > MOST_BOARD_CHANNELS:
            raise InvalidValueError(
                f"topology: an AD936x has {MOST_BOARD_CHANNELS} {side} at most; more take files or ZMQ"
            )
    if config.rx_gain_db is None and ends.source not in ("sdr", *BUILT_IN):
        raise InvalidValueError("rx_gain_db: auto needs a radio as the source")
    if ends.source != "dot11a" and (unused := config.model_fields_set & Traffic.model_fields.keys()):
        raise InvalidValueError(f"{min(unused)}: is for --source dot11a; the sample rate's flag is --sample-rate")
    names = [
        name if kind in ("file", "pipe") else ".cf32"
        for name, kind in ((config.source, ends.source), (config.sink, ends.sink))
    ]
    source_format, sink_format = formats.split_format(names[0], names[1], config.format, config.out_format)
    config = config.model_copy(update={"format": source_format, "out_format": sink_format})
    if config.full_scale and not {ends.source, ends.sink} & {"file", "pipe"}:
        raise InvalidValueError("full_scale: is for sample files and pipes, and neither end is one")
    notes: list[str] = []
    if ends.source == "file":
        with formats.open_reader(config.source, config.format, channels=config.layout.inputs) as reader:
            config, notes = inputs.settle(config, reader.name, reader.description)
            notes = reader.notes + notes
    elif ends.source == "pipe":
        config, notes = inputs.settle(config, "the input", Description())
    if ends.sink == "file":
        notes += inputs.notes_on_output(config.sink, facts_of(config), sink_format)
    return config, notes


def facts_of(config: Config) -> Description:
    """Of the output. A radio runs at its settings, but samples from elsewhere may only be assumed to."""
    if Ends.of(config).source in ("sdr", *BUILT_IN):
        return Description(config.sample_rate_hz, config.carrier_hz, channels=config.layout.outputs)
    return inputs.facts_of(config)


def can_resume(config: Config) -> bool:
    """Whether a new loop process can take over from a crashed one. A half-read or half-written stream cannot."""
    ends = Ends.of(config)
    return not (ends.sink in ("file", "pipe") or ends.source == "pipe" or (ends.source == "file" and config.once))


def radio_only(config: Config) -> Config:
    """With every end but the radio's replaced, for a loop whose one job is to mute it."""
    ends = Ends.of(config)
    source, sink = config.source if ends.source == "sdr" else "ofdm", config.sink if ends.sink == "sdr" else "null"
    return config.model_copy(update={"source": source, "sink": sink})
