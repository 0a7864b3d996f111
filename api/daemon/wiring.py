"""From a configuration to the loop's source, sink and radio."""

import os
from dataclasses import dataclass

from api.config import Config
from emulator import ofdm
from emulator.errors import InvalidValueError
from emulator.loop.buffering import MAX_BLOCK, Buffering
from emulator.loop.bursts import TAIL_SAMPLES, BurstGate
from emulator.loop.counters import Counters
from emulator.loop.protocols import Sink, Source
from hw.ad936x import streams
from hw.ad936x.board import Board
from hw.ad936x.connection import SCHEMES, check_uri
from hw.files import formats
from hw.files.endpoints import FileSink, file_source
from hw.files.streams import Description
from hw.settings import RadioSettings
from hw.simulated import LoopSource, NullSink, Paced, SimRadio
from hw.zmq_peers import ZmqSink, ZmqSource

_SLOW_LINK = (
    "the link to the radio cannot carry this sample rate. Use --mode burst or a lower --sample-rate "
    "(`fadeline doctor` measures the link); if loss is only occasional, raise --latency."
)
_SLOW_SINK = "the host or its disk does not keep up. Raise --latency, or lower --sample-rate."


@dataclass(frozen=True)
class Ends:
    """What each end of the loop is: `sdr`, `zmq`, `file`, or the built-in `ofdm` and `null`."""

    source: str
    sink: str
    uri: str

    @classmethod
    def of(cls, config: Config) -> "Ends":
        if config.radio.lower() != "sim":
            check_uri(config.radio)
        uris = {name for name in (config.radio, config.source, config.sink) if name.startswith(SCHEMES)}
        if len(uris) > 1:
            raise InvalidValueError(f"one radio at a time, as two share no clock; not {' and '.join(sorted(uris))}")
        for uri in uris:
            check_uri(uri)

        def kind(name: str, built_in: str, other: str) -> str:
            word = name.lower()
            if word == other:
                raise InvalidValueError(f"{name} is a {'sink' if other == 'null' else 'source'} only")
            if name in uris or (word == "radio" and config.radio in uris):
                return "sdr"
            return built_in if word in ("radio", "sim", built_in) else "zmq" if word.startswith("zmq:") else "file"

        source, sink = kind(config.source, "ofdm", "null"), kind(config.sink, "null", "ofdm")
        return cls(source, sink, uris.pop() if "sdr" in (source, sink) else "sim")


def settle_with_files(config: Config) -> Config:
    """Check the ends before anything starts, and take the sample rate and carrier from a source file's metadata."""
    ends = Ends.of(config)
    source_format, sink_format = formats.split_format(
        config.source if ends.source == "file" else ".cf32",
        config.sink if ends.sink == "file" else ".cf32",
        config.format,
        config.out_format,
    )
    config = config.model_copy(update={"format": source_format, "out_format": sink_format})
    if config.mode == "burst" and ends.source == "zmq":
        raise InvalidValueError("mode: burst needs a radio, a file or ofdm as its source, not ZMQ")
    if ends.source == "file" == ends.sink:
        formats.check_distinct(config.source, config.sink)
    if ends.source != "file" or not os.path.isfile(config.source):
        return config
    with formats.open_reader(config.source, config.format) as reader:
        return config.with_description(reader.name, reader.description)


@dataclass(frozen=True)
class Rig:
    source: Source
    sink: Sink
    radio: Board | SimRadio
    ends: Ends
    buffering: Buffering
    loss_remedy: str
    clocked: bool
    """Whether samples come at a fixed rate. If not, the loop runs flat out, and must not outrank its peers."""


def build_rig(config: Config, settings: RadioSettings, counters: Counters) -> Rig:
    ends, rate_hz, burst = Ends.of(config), config.sample_rate_hz, config.mode == "burst"
    window = round(config.window_ms * 1e-3 * rate_hz / 64) * 64
    if burst and window > MAX_BLOCK:
        raise InvalidValueError(f"window_ms: must be at most {MAX_BLOCK / rate_hz * 1e3:.0f} ms at this sample rate")
    buffering = (
        Buffering(rate_hz, window + TAIL_SAMPLES, 2)
        if burst
        else Buffering.choose(rate_hz, config.latency_ms, config.block_size)
    )
    board = Board(ends.uri, settings, rate_hz, ends.source == "sdr", ends.sink == "sdr")

    source: Source
    if ends.source == "sdr":
        source = (
            streams.WindowSource(board, buffering, counters, window)
            if burst
            else streams.ContinuousSource(board, buffering, counters)
        )
    elif ends.source == "zmq":
        source = ZmqSource(config.source, counters)
    else:
        source = (
            LoopSource(ofdm.frames())
            if ends.source == "ofdm"
            else file_source(config.source, config.format, config.once)
        )
        # A radio or a ZMQ peer sets the pace if there is one, and so does the writer of a pipe.
        is_pipe = ends.source == "file" and not os.path.isfile(config.source)
        if burst or not (ends.sink in ("sdr", "zmq") or is_pipe):
            source = Paced(source, buffering, windows=burst)
    clocked = ends.uri != "sim" or isinstance(source, Paced)
    if burst:
        source = BurstGate(source, rate_hz, config.burst_gap_us * 1e-6)

    sink: Sink
    if ends.sink == "sdr":
        sink = (streams.WindowSink if burst else streams.ContinuousSink)(board, buffering, counters)
    elif ends.sink == "file":
        sink = FileSink(
            formats.open_writer(config.sink, Description(rate_hz, config.carrier_hz), config.out_format), counters
        )
    else:
        sink = ZmqSink(config.sink) if ends.sink == "zmq" else NullSink()

    simulated = ends.uri == "sim"
    radio = SimRadio(settings) if simulated else board
    return Rig(source, sink, radio, ends, buffering, _SLOW_SINK if simulated else _SLOW_LINK, clocked)
