"""From a configuration to the loop's source, sink and radio."""

from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from api.ipc.messages import Setup
from api.setup.config import Config
from api.setup.ends import Ends, facts_of
from emulator.base.errors import InvalidValueError
from emulator.loop.buffering import MAX_BLOCK, Buffering
from emulator.loop.bursts import TAIL_SAMPLES, BurstGate, finder_for
from emulator.loop.health import Advice
from emulator.loop.losses import Losses
from emulator.loop.packets import SHORTEST_GAP, PacketFinder
from emulator.loop.protocols import Sink, Source
from emulator.signals import ofdm
from hw.ad936x import link
from hw.ad936x.board import Board
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.plan import plan
from hw.ad936x.transmit import ContinuousSink
from hw.ad936x.windows import LONGEST_WINDOW, WindowSink, WindowSource
from hw.files import formats
from hw.files.encoding import Encoding
from hw.files.endpoints import FileSink, PipeSink, file_source
from hw.simulated import LoopSource, NullSink, Paced, SimRadio
from hw.zmq_peers import ZmqSink, ZmqSource

_SLOW_LINK = (
    "the link to the radio cannot carry this sample rate. Use --mode burst or a lower --sample-rate "
    "(`fadeline doctor` measures the link); if loss is only occasional, raise --latency."
)
_SLOW_SOURCE = f"the source does not keep up, or {_SLOW_LINK}"
_SHORTEST_WINDOW = 512
_USUAL_GAP_US = 1.6
"""Stored configurations have it at any sample rate, so it is raised where another value would be refused."""
_SLOW_SINK = "the host, its disk or the reader of the sink does not keep up. Raise --latency, or lower --sample-rate."
_STUCK_LINK = "the link to the radio is far too slow, or has stalled. `fadeline doctor` measures it."


class Rig:
    """The radio comes first, since the buffering depends on it: connect that, `fit`, and then `open_ends`."""

    def __init__(self, config: Config, setup: Setup, silent: bool = False, transmitting: bool = False) -> None:
        self._config, self._burst = config, config.mode == "burst"
        self.ends = ends = Ends.of(config)
        self.buffering = self._buffering()
        self.notes: list[str] = []
        """What is not as it was asked for."""
        self._finder = self._packet_finder() if self._burst else None
        self.gate: BurstGate | None = None
        receives, transmits = ends.source == "sdr", ends.sink == "sdr"
        options: dict[str, Any] = {"serial": setup.serial, "silent": silent, "transmitting": transmitting}
        self._board = Board(ends.uri, setup.radio, config.sample_rate_hz, receives, transmits, **options)
        self.radio: Board | SimRadio = SimRadio(setup.radio) if ends.uri == "sim" else self._board

        # A radio or a ZMQ peer sets the pace if there is one, and so does the writer of a pipe.
        self._paced = ends.source in ("ofdm", "file") and (self._burst or ends.sink not in ("sdr", "zmq"))
        self.clocked = self._paced or ends.uri != "sim"
        """Whether samples come at a fixed rate. If not, the loop runs flat out, and must not outrank its peers."""
        self.description = facts_of(config)
        """For a file sink, which reads it when it is closed."""
        self._file_encoding: Encoding | None = None

    @property
    def advice(self) -> Advice:
        ends = self.ends
        if ends.uri == "sim" or ends.sink not in ("sdr", "null"):
            return Advice(_SLOW_SINK, can_lag=self._paced and not self._burst)
        return Advice(_SLOW_SOURCE) if ends.source in ("zmq", "pipe") else Advice(_SLOW_LINK, _STUCK_LINK)

    def fit(self) -> None:
        """Suit the buffering to the connected radio."""
        config, facts = self._config, self._board.facts
        if self.radio is self._board:
            cost = link.cost(self._board)
            self._board.link_share = cost.share
            if not self._burst:
                self.buffering, self.notes = plan(self._board, cost, config.latency_ms, config.block_size)
            if facts["bandwidth_hz"] < 0.83 * config.sample_rate_hz:  # the band in which the channel is accurate
                self.notes.append(f"the board's analogue filters pass only {facts['bandwidth_hz'] / 1e6:g} MHz")

    def open_ends(self, losses: Losses, resources: ExitStack) -> tuple[Source, Sink]:
        source = resources.enter_context(closing(self._source(losses)))
        return source, resources.enter_context(closing(self._sink(losses, source)))

    def _buffering(self) -> Buffering:
        config, rate_hz = self._config, self._config.sample_rate_hz
        if not self._burst:
            return Buffering.choose(rate_hz, config.latency_ms, config.block_size)
        window = max(round(config.window_ms * 1e-3 * rate_hz / 64) * 64, _SHORTEST_WINDOW)
        if window > MAX_BLOCK:
            raise InvalidValueError(
                f"window_ms: must be at most {MAX_BLOCK / rate_hz * 1e3:.0f} ms at this sample rate"
            )
        return Buffering(rate_hz, min(window, LONGEST_WINDOW) + TAIL_SAMPLES, 2)

    def _packet_finder(self) -> PacketFinder:
        config = self._config
        for name in ("burst_gap_us", "burst_min_us"):
            if (length_us := getattr(config, name) or 0) > config.window_ms * 1e3 / 2:
                raise InvalidValueError(f"{name}: must be at most half of window_ms, not {length_us:g} µs")
        gap_us, least_us = config.burst_gap_us, SHORTEST_GAP / config.sample_rate_hz * 1e6
        if gap_us == _USUAL_GAP_US < least_us:
            gap_us = None
            self.notes.append(f"--burst-gap is {least_us:.4g} µs, the least at this sample rate")
        return finder_for(config.sample_rate_hz, gap_us, config.burst_min_us)

    def _full_scales(self) -> tuple[float | None, ...]:
        config = self._config
        written = formats.encoding_for(config.sink, config.out_format) if self.ends.sink in ("file", "pipe") else None
        return formats.split_full_scale(self._file_encoding, written, config.full_scale)

    def _source(self, losses: Losses) -> Source:
        config, buffering, counters = self._config, self.buffering, losses.counters
        source: Source
        match self.ends.source:
            case "sdr" if self._burst:
                source = WindowSource(self._board, counters, buffering.block_size - TAIL_SAMPLES)
            case "sdr":
                source = ContinuousSource(self._board, buffering, losses)
            case "zmq":
                source = ZmqSource(config.source, counters, losses.announce)
            case "ofdm":
                source = LoopSource(ofdm.frames())
            case _:
                reader = formats.open_reader(config.source, config.format)
                self.description.sigmf, self._file_encoding = reader.description.sigmf, reader.encoding
                scale = self._full_scales()[0]
                reader.encoding = reader.encoding.scaled(scale)
                reopen = partial(formats.open_reader, config.source, config.format, scale)
                source = file_source(reader, None if config.once else reopen)
        if self._paced:
            source = Paced(source, buffering, windows=self._burst)
        if self._finder:
            self.gate = source = BurstGate(source, config.sample_rate_hz, self._finder)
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
