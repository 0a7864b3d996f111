"""The driver of AD936x boards: a `Board`, with its sources and sinks for each mode."""

from dataclasses import replace

from emulator.loop.autoset import LevelMeasurement
from emulator.loop.buffering import Buffering
from emulator.loop.losses import Losses
from emulator.loop.protocols import Repeater, Sink, Source
from emulator.verify.cable import Response
from hw.ad936x import autoset, connection, doctor, facts, link, windows
from hw.ad936x.board import Board
from hw.ad936x.capture import ContinuousSource
from hw.ad936x.plan import plan
from hw.ad936x.transmit import ContinuousSink
from hw.protocols import Radio, RadioSpec, Say


class Ad936x(Board, Radio):
    modes = "continuous", "burst", "cyclic"
    max_channels, sample_rates_hz, tx_gains = facts.MOST_BOARD_CHANNELS, facts.SAMPLE_RATES_HZ, facts.TX_GAINS
    rate_gain_db = staticmethod(facts.rate_gain_db)
    loss_advice = (
        "the link to the radio stalled, or cannot carry this sample rate. Use --mode burst, --mode cyclic or a lower "
        "--sample-rate (`fadeline doctor` measures the link); if loss is only occasional, raise --latency."
    )

    def __init__(self, spec: RadioSpec) -> None:
        connection.silence_libiio()
        super().__init__(spec)
        if self.rate_gain_db(spec.sample_rate_hz):
            self.calibration_note = (
                "tx_full_scale_dbm is the level at 20 MS/s or less, and at this rate the output is 6 dB stronger; "
                "if an earlier release measured it above 20 MS/s, give meter_dbm again"
            )

    @staticmethod
    def load_library() -> tuple[str, str]:
        return "libiio", "{}.{}".format(*connection.load_libiio().version)

    def fit(self, buffering: Buffering, shortest_window: int) -> tuple[Buffering, list[str]]:
        cost = link.measure(self)
        if self.spec.mode == "continuous":
            return plan(self, cost, self.spec.latency_ms, self.spec.block_size)
        if self.spec.mode == "burst":
            return replace(buffering, block_size=min(buffering.block_size, windows.longest_block(self))), []
        return replace(buffering, block_size=windows.window_that_fits(self, buffering.block_size, shortest_window)), []

    def open_source(self, buffering: Buffering, losses: Losses) -> Source:
        if self.spec.mode == "continuous":
            return ContinuousSource(self, buffering, losses)
        return windows.WindowSource(self, losses.counters, buffering.block_size)

    def open_sink(self, buffering: Buffering, losses: Losses, source: Source) -> Sink:
        if self.spec.mode == "continuous":
            return ContinuousSink(self, buffering, losses, source if isinstance(source, ContinuousSource) else None)
        return windows.WindowSink(self, losses.counters, buffering.block_size)

    def open_repeater(self, buffering: Buffering, losses: Losses) -> Repeater:
        return windows.CyclicSink(self, losses.counters, buffering.block_size)

    def autoset(self) -> LevelMeasurement:
        return autoset.autoset(self)

    def idle_input_dbfs(self) -> float:
        return max(facts.noise_dbfs(self.settings.rx_gain_db, self.sample_rate_hz), facts.WORST_DC_DBFS)

    def examine(self, say: Say) -> tuple[float | None, float]:
        return doctor.examine(self.spec, say)

    def check_cable(self, say: Say) -> Response | None:
        return doctor.check_cable(self.spec, say)
