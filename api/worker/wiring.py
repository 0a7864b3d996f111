"""Builds the radio, the source, the sink and the flow that a configuration names."""

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from api.ipc.messages import Setup
from api.setup.config import Config, sockets_of
from api.setup.endpoints import BUILT_IN, Endpoints, facts_of
from api.worker.windows import buffering_for, frame_samples, shortest_window, tally_for
from emulator.control.stage import Stage, Tap
from emulator.loop.bursts import TAIL_SAMPLES, BurstGate
from emulator.loop.cyclic.captures import Captures
from emulator.loop.cyclic.cycle import Cycle
from emulator.loop.health import Advice
from emulator.loop.losses import Losses
from emulator.loop.pipeline import Pipeline
from emulator.loop.protocols import Flow, Sink, Source
from emulator.signals.builtin import built_in_signal
from hw import radios
from hw.files import formats
from hw.files.encoding import Encoding
from hw.files.endpoints import FileSink, PipeSink, file_source
from hw.protocols import RadioSpec
from hw.simulated import LoopSource, NullRepeater, NullSink, Paced
from hw.zmq_peers import ZmqSink, ZmqSinks, ZmqSource, ZmqSources

_SLOW_SINK = "the disk, or the reader of the sink, does not keep up. Raise --latency, or lower --sample-rate."
_STUCK_LINK = "the link to the radio is far too slow, or has stalled. `fadeline doctor` measures it."
_ACCURATE_BAND = 0.83
"""The share of the sample rate in which the channel is accurate."""


class Wiring:
    """The buffering depends on the radio. So connect the radio first, then call `fit`, and then `open_flow`."""

    def __init__(self, config: Config, setup: Setup, silent: bool = False, transmitting: bool = False) -> None:
        self._config, self._burst, self._cyclic = config, config.mode == "burst", config.mode == "cyclic"
        self.endpoints = endpoints = Endpoints.of(config)
        self.notes: list[str] = []
        """What is not as it was asked for."""
        self.pipe_notes: list[str] = []
        """The reader adds these when samples arrive. Those on a file are known before the start."""
        self.buffering = buffering_for(config, endpoints)
        self.tally = None if config.mode == "continuous" else tally_for(config, self.notes)
        spec = RadioSpec(
            endpoints.uri,
            setup.radio,
            config.sample_rate_hz,
            receives=endpoints.source == "radio",
            transmits=endpoints.sink == "radio",
            topology=config.layout,
            mode=config.mode,
            latency_ms=config.latency_ms,
            block_size=config.block_size,
            engine=config.engine,
            serial=setup.serial,
            silent=silent,
            transmitting=transmitting,
        )
        self.radio = radios.create(spec)
        # A radio, a ZMQ peer or the writer of a pipe sets the pace. Without one of them, the host's clock does.
        sink_sets_pace = self._cyclic or (not self._burst and endpoints.sink in ("radio", "zmq"))
        self._paced = endpoints.source in (*BUILT_IN, "file") and not sink_sets_pace
        self.clocked = self._paced or self._cyclic or endpoints.has_radio
        """Whether samples come at a fixed rate. If not, real-time priority would starve the peers."""
        self.counts_queued_packets = self._burst or (endpoints.source == "dot11a" and not self._cyclic)
        self.description = facts_of(config)
        """A file sink reads this when it is closed."""
        self._file_encoding: Encoding | None = None

    @property
    def advice(self) -> Advice:
        if self._cyclic:
            return Advice(_STUCK_LINK, "a cyclic buffer is on its way; a shorter --window takes less time.")
        if not self.endpoints.has_radio or self.endpoints.sink not in ("radio", "null"):
            return Advice(_SLOW_SINK, can_lag=self._paced and not self._burst)
        if self.endpoints.source in ("zmq", "pipe"):
            return Advice(f"the source does not keep up, or {self.radio.loss_advice}")
        return Advice(self.radio.loss_advice, _STUCK_LINK)

    def fit(self) -> None:
        """Adapt the buffering to the connected radio."""
        config, radio = self._config, self.radio
        self.buffering, notes = radio.fit(self.buffering, shortest_window(config, self.endpoints))
        self.notes += notes
        if radio.calibration_note and config.tx_full_scale_dbm is not None:
            self.notes.append(radio.calibration_note)
        if (bandwidth_hz := radio.facts.get("bandwidth_hz", math.inf)) < _ACCURATE_BAND * config.sample_rate_hz:
            self.notes.append(f"the board's analogue filters pass only {bandwidth_hz / 1e6:g} MHz")

    def open_flow(self, stage: Stage, tap: Tap, losses: Losses, resources: ExitStack, fades: int = 0) -> Flow:
        source, buffering = resources.enter_context(closing(self._source(losses))), self.buffering
        if not (self._cyclic and self.tally):
            sink = resources.enter_context(closing(self._sink(losses, source)))
            return Pipeline(source, stage, sink, tap, buffering, losses, self.tally)
        frame = frame_samples(self._config, self.endpoints)
        is_exact = self.endpoints.source in BUILT_IN and not self._config.frame_ms
        captures = Captures(source, buffering.block_size, frame, is_exact, self.tally, losses.counters)
        repeater = self.radio.open_repeater(buffering, losses) if self.endpoints.sink == "radio" else NullRepeater()
        cycle = Cycle(captures, stage, repeater, tap, self._config.dwell_s, losses, fades)
        cycle.check(stage.core.state.settings, stage.core.state.model)
        return cycle

    def _full_scales(self) -> tuple[float | None, ...]:
        config, is_written = self._config, self.endpoints.sink in ("file", "pipe")
        written = formats.encoding_for(config.sink, config.out_format) if is_written else None
        return formats.split_full_scale(self._file_encoding, written, config.full_scale)

    def _source(self, losses: Losses) -> Source:
        config, buffering = self._config, self.buffering
        match self.endpoints.source:
            case "radio":
                tail = TAIL_SAMPLES if self._burst else 0  # the burst gate adds these to each block
                source = self.radio.open_source(replace(buffering, block_size=buffering.block_size - tail), losses)
            case "zmq" if len(specs := sockets_of(config.source)) > 1:
                source = ZmqSources(specs, losses.counters, losses.announce)
            case "zmq":
                source = ZmqSource(config.source, losses.counters, losses.announce)
            case "ofdm" | "dot11a" as name:
                period = config.traffic().period if name == "dot11a" else None
                source = LoopSource(built_in_signal(name, config.traffic(), config.layout.inputs), period)
            case _:
                reader = formats.open_reader(config.source, config.format, channels=config.layout.inputs)
                self.description.sigmf, self._file_encoding = reader.description.sigmf, reader.encoding
                if self.endpoints.source == "pipe":
                    self.pipe_notes = reader.notes
                scale = self._full_scales()[0]
                reader.encoding = reader.encoding.scaled(scale)
                reopen = partial(formats.open_reader, config.source, config.format, scale, config.layout.inputs)
                source = file_source(reader, None if config.once else reopen)
        if self._paced:
            source = Paced(source, buffering, windows=self._burst)
        if self._burst and self.tally:
            source = BurstGate(source, config.sample_rate_hz, self.tally)
        return source

    def _sink(self, losses: Losses, source: Source) -> Sink:
        config = self._config
        match self.endpoints.sink:
            case "radio":
                return self.radio.open_sink(self.buffering, losses, source)
            case "zmq" if len(specs := sockets_of(config.sink)) > 1 or isinstance(source, ZmqSources):
                return ZmqSinks(specs, losses.counters, losses.announce, self.endpoints.source == "zmq")
            case "zmq":
                return ZmqSink(config.sink, losses.counters, losses.announce)
            case "null":
                return NullSink()
            case kind:
                writer = formats.open_writer(config.sink, self.description, config.out_format, self._full_scales()[1])
                return (PipeSink if kind == "pipe" else FileSink)(writer, losses.counters)
