"""From a configuration to the loop's source, sink and radio."""

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

from api.ipc.messages import Setup
from api.setup.config import Config
from api.setup.ends import BUILT_IN, Ends, facts_of
from api.worker.windows import buffering_for, frame_samples, shortest_window, tally_for
from emulator.control.stage import Stage, Tap
from emulator.loop.bursts import TAIL_SAMPLES, BurstGate
from emulator.loop.cyclic.cycle import Cycle
from emulator.loop.cyclic.stretches import Stretches
from emulator.loop.health import Advice
from emulator.loop.losses import Losses
from emulator.loop.pipeline import Pipeline
from emulator.loop.protocols import Flow, Sink, Source
from emulator.signals.builtin import built_in_signal
from hw.ad936x import link
from hw.ad936x.board import Board
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.cyclic import CyclicSink, window_that_fits
from hw.ad936x.plan import plan
from hw.ad936x.transmit import ContinuousSink
from hw.ad936x.windows import WindowSink, WindowSource
from hw.files import formats
from hw.files.encoding import Encoding
from hw.files.endpoints import FileSink, PipeSink, file_source
from hw.simulated import LoopSource, NullRepeater, NullSink, Paced, SimRadio
from hw.zmq_peers import ZmqSink, ZmqSource

_SLOW_LINK = (
    "the link to the radio stalled, or cannot carry this sample rate. Use --mode burst, --mode cyclic or a lower "
    "--sample-rate (`fadeline doctor` measures the link); if loss is only occasional, raise --latency."
)
_SLOW_SOURCE = f"the source does not keep up, or {_SLOW_LINK}"
_SLOW_SINK = "the disk, or the reader of the sink, does not keep up. Raise --latency, or lower --sample-rate."
_STUCK_LINK = "the link to the radio is far too slow, or has stalled. `fadeline doctor` measures it."


class Rig:
    """The radio comes first, since the buffering depends on it: connect that, `fit`, and then `open_flow`."""

    def __init__(self, config: Config, setup: Setup, silent: bool = False, transmitting: bool = False) -> None:
        self._config, self._burst, self._cyclic = config, config.mode == "burst", config.mode == "cyclic"
        self.ends = ends = Ends.of(config)
        self.notes: list[str] = []
        """What is not as it was asked for."""
        self.buffering = buffering_for(config, ends)
        self.tally = None if config.mode == "continuous" else tally_for(config, self.notes)
        receives, transmits = ends.source == "sdr", ends.sink == "sdr"
        options: dict[str, Any] = {"serial": setup.serial, "silent": silent, "transmitting": transmitting}
        if ends.uri != "sim":
            options["engine"] = config.engine
        self._board = Board(
            ends.uri, setup.radio, config.sample_rate_hz, receives, transmits, topology=config.layout, **options
        )
        self.radio: Board | SimRadio = SimRadio(setup.radio) if ends.uri == "sim" else self._board
        # A radio or a ZMQ peer sets the pace if there is one, and so does the writer of a pipe.
        is_unpaced = self._cyclic or (not self._burst and ends.sink in ("sdr", "zmq"))
        self._paced = ends.source in (*BUILT_IN, "file") and not is_unpaced
        self.clocked = self._paced or self._cyclic or ends.uri != "sim"
        """Whether samples come at a fixed rate. If not, the loop runs flat out, and must not outrank its peers."""
        self.counts_queued_packets = self._burst or (ends.source == "dot11a" and not self._cyclic)
        self.description = facts_of(config)
        """For a file sink, which reads it when it is closed."""
        self._file_encoding: Encoding | None = None

    @property
    def advice(self) -> Advice:
        ends = self.ends
        if self._cyclic:
            return Advice(_STUCK_LINK, "a loop is on its way; a shorter --window takes less time.")
        if ends.uri == "sim" or ends.sink not in ("sdr", "null"):
            return Advice(_SLOW_SINK, can_lag=self._paced and not self._burst)
        return Advice(_SLOW_SOURCE) if ends.source in ("zmq", "pipe") else Advice(_SLOW_LINK, _STUCK_LINK)

    def fit(self) -> None:
        """Suit the buffering to the connected radio."""
        config, facts = self._config, self._board.facts
        if self.radio is self._board:
            cost = link.cost(self._board)
            self._board.link_share = cost.share
            if self._cyclic:
                window = window_that_fits(self._board, self.buffering.block_size, shortest_window(config, self.ends))
                self.buffering = replace(self.buffering, block_size=window)
            elif not self._burst:
                self.buffering, self.notes = plan(self._board, cost, config.latency_ms, config.block_size)
            if self._board.rate_gain_db and config.tx_full_scale_dbm is not None:
                self.notes.append(
                    "tx_full_scale_dbm is the level at 20 MS/s or less, and at this rate the output is 6 dB stronger; "
                    "if an earlier release measured it above 20 MS/s, give meter_dbm again"
                )
            if facts["bandwidth_hz"] < 0.83 * config.sample_rate_hz:  # the band in which the channel is accurate
                self.notes.append(f"the board's analogue filters pass only {facts['bandwidth_hz'] / 1e6:g} MHz")

    def open_flow(self, stage: Stage, tap: Tap, losses: Losses, resources: ExitStack, fades: int = 0) -> Flow:
        source, size = resources.enter_context(closing(self._source(losses))), self.buffering.block_size
        if not (self._cyclic and self.tally):
            sink = resources.enter_context(closing(self._sink(losses, source)))
            return Pipeline(source, stage, sink, tap, self.buffering, losses, self.tally)
        frame = frame_samples(self._config, self.ends)
        is_exact = self.ends.source in BUILT_IN and not self._config.frame_ms
        stretches = Stretches(source, size, frame, is_exact, self.tally, losses.counters)
        repeater = CyclicSink(self._board, losses.counters, size) if self.ends.sink == "sdr" else NullRepeater()
        cycle = Cycle(stretches, stage, repeater, tap, self._config.dwell_s, losses, fades)
        cycle.check(stage.core.state.settings, stage.core.state.model)
        return cycle

    def _full_scales(self) -> tuple[float | None, ...]:
        config = self._config
        written = formats.encoding_for(config.sink, config.out_format) if self.ends.sink in ("file", "pipe") else None
        return formats.split_full_scale(self._file_encoding, written, config.full_scale)

    def _source(self, losses: Losses) -> Source:
        config, buffering, counters = self._config, self.buffering, losses.counters
        source: Source
        match self.ends.source:
            case "sdr" if self._burst or self._cyclic:
                source = WindowSource(self._board, counters, buffering.block_size - TAIL_SAMPLES * self._burst)
            case "sdr":
                source = ContinuousSource(self._board, buffering, losses)
            case "zmq":
                source = ZmqSource(config.source, counters, losses.announce)
            case "ofdm" | "dot11a" as name:
                period = config.traffic().period if name == "dot11a" else None
                source = LoopSource(built_in_signal(name, config.traffic(), config.layout.inputs), period)
            case _:
                reader = formats.open_reader(config.source, config.format, channels=config.layout.inputs)
                self.description.sigmf, self._file_encoding = reader.description.sigmf, reader.encoding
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
        config, counters = self._config, losses.counters
        match self.ends.sink:
            case "sdr" if self._burst:
                return WindowSink(self._board, counters, self.buffering.block_size)
            case "sdr":
                receiver = source if isinstance(source, ContinuousSource) else None
                return ContinuousSink(self._board, self.buffering, losses, receiver)
            case "zmq":
                return ZmqSink(config.sink, counters, losses.announce)
            case "null":
                return NullSink()
            case _:
                writer = formats.open_writer(config.sink, self.description, config.out_format, self._full_scales()[1])
                return (PipeSink if self.ends.sink == "pipe" else FileSink)(writer, counters)
