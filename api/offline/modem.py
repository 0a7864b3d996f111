"""`fadeline generate` and `fadeline decode`: the reference modem, to and from sample files."""

from collections.abc import Iterator
from dataclasses import replace

from api.offline.streams import OnProgress, Outcome, blocks_of, write_out
from api.setup import inputs
from api.setup.config import Config
from emulator.base.arrays import Samples
from emulator.signals.dot11a.rates import SAMPLE_RATE_HZ
from emulator.signals.dot11a.receiver import Packet, Receiver
from hw.files import formats
from hw.files.streams import Description

_BLOCK = 2**20


def generate(config: Config, packets: int, on_progress: OnProgress) -> Outcome:
    traffic, sample_format = config.traffic(), config.out_format or config.format
    _, scale = formats.split_full_scale(None, formats.encoding_for(config.sink, sample_format), config.full_scale)
    words = f"{packets} IEEE 802.11a packets of {traffic.packet_bytes} bytes at {traffic.rate_mbps} Mbit/s"
    description = Description(SAMPLE_RATE_HZ, sigmf={"global": {"core:description": words}})
    blocks = (traffic.samples(first, min(traffic.batch, packets - first)) for first in range(0, packets, traffic.batch))
    writer = formats.open_writer(config.sink, description, sample_format, scale)
    outcome = write_out(writer, blocks, packets * traffic.period, on_progress)
    return replace(outcome, notes=tuple(inputs.notes_on_output(config.sink, description, sample_format)))


def decode(config: Config, notes: list[str], on_progress: OnProgress) -> Iterator[Packet]:
    """Warnings are appended to `notes`. The list is complete after the last packet."""
    with formats.open_reader(config.source, config.format, config.full_scale) as reader:
        config, said = inputs.settle(config, reader.name, reader.description, speed_matters=False)
        notes += said if "sample_rate_hz" in config.model_fields_set else []
        if config.sample_rate_hz not in (SAMPLE_RATE_HZ, SAMPLE_RATE_HZ / 2, SAMPLE_RATE_HZ / 4):
            notes.append(
                f"{reader.name} has {config.sample_rate_hz / 1e6:g} MS/s, but the decoder needs 80 samples per symbol. "
                "Unless the transmitter was clocked at this rate, resample it to 20 MS/s"
            )

        def blocks() -> Iterator[Samples]:
            for block in blocks_of(reader, _BLOCK):
                yield block
                on_progress(reader.position, reader.total)

        yield from Receiver(config.engine, config.sample_rate_hz).packets(blocks())
        notes += reader.notes
