"""From a configuration to the loop's source, sink and radio."""

from api.config import Config
from api.daemon.ends import Ends
from emulator import ofdm
from emulator.errors import InvalidValueError
from emulator.loop.buffering import MAX_BLOCK, Buffering
from emulator.loop.bursts import TAIL_SAMPLES, BurstGate
from emulator.loop.counters import Counters
from emulator.loop.protocols import Sink, Source
from hw.ad936x import streams
from hw.ad936x.board import Board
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
_SLOW_SINK = "the host, its disk or the reader of the sink does not keep up. Raise --latency, or lower --sample-rate."


class Rig:
    def __init__(self, config: Config, settings: RadioSettings, counters: Counters) -> None:
        self._config, self._counters, self._burst = config, counters, config.mode == "burst"
        self.ends = ends = Ends.of(config)
        self.buffering = self._buffering()
        self._board = Board(ends.uri, settings, config.sample_rate_hz, ends.source == "sdr", ends.sink == "sdr")
        self.radio: Board | SimRadio = SimRadio(settings) if ends.uri == "sim" else self._board
        self.loss_remedy = _SLOW_LINK if ends.uri != "sim" and ends.sink in ("sdr", "null") else _SLOW_SINK

        # A radio or a ZMQ peer sets the pace if there is one, and so does the writer of a pipe.
        self._paced = ends.source in ("ofdm", "file") and (self._burst or ends.sink not in ("sdr", "zmq"))
        self.clocked = self._paced or ends.uri != "sim"
        """Whether samples come at a fixed rate. If not, the loop runs flat out, and must not outrank its peers."""
        self.description = Description(config.sample_rate_hz, config.carrier_hz)
        """For a file sink, which reads it when it is closed."""
        self.source, self.sink = self._source(), self._sink()

    def _buffering(self) -> Buffering:
        config, rate_hz = self._config, self._config.sample_rate_hz
        if not self._burst:
            return Buffering.choose(rate_hz, config.latency_ms, config.block_size)
        window = round(config.window_ms * 1e-3 * rate_hz / 64) * 64
        if window > MAX_BLOCK:
            raise InvalidValueError(
                f"window_ms: must be at most {MAX_BLOCK / rate_hz * 1e3:.0f} ms at this sample rate"
            )
        return Buffering(rate_hz, window + TAIL_SAMPLES, 2)

    def _source(self) -> Source:
        config, buffering = self._config, self.buffering
        source: Source
        match self.ends.source:
            case "sdr" if self._burst:
                source = streams.WindowSource(
                    self._board, buffering, self._counters, buffering.block_size - TAIL_SAMPLES
                )
            case "sdr":
                source = streams.ContinuousSource(self._board, buffering, self._counters)
            case "zmq":
                source = ZmqSource(config.source, self._counters)
            case "ofdm":
                source = LoopSource(ofdm.frames())
            case _:
                reader = formats.open_reader(config.source, config.format)
                self.description.sigmf = reader.description.sigmf
                source = file_source(
                    reader, None if config.once else lambda: formats.open_reader(config.source, config.format)
                )
        if self._paced:
            source = Paced(source, buffering, windows=self._burst)
        return BurstGate(source, config.sample_rate_hz, config.burst_gap_us * 1e-6) if self._burst else source

    def _sink(self) -> Sink:
        config = self._config
        match self.ends.sink:
            case "sdr" if self._burst:
                return streams.WindowSink(self._board, self.buffering, self._counters)
            case "sdr":
                return streams.ContinuousSink(self._board, self.buffering, self._counters)
            case "zmq":
                return ZmqSink(config.sink, self._counters)
            case "null":
                return NullSink()
            case _:
                return FileSink(formats.open_writer(config.sink, self.description, config.out_format), self._counters)
