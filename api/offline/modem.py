"""`fadeline generate` and `fadeline decode`: the reference modem, to and from sample files."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from api.offline.streams import OnProgress, Outcome, blocks_of, write_out
from api.setup import inputs
from api.setup.config import Config
from emulator.base.arrays import Samples, energy
from emulator.signals.dot11a.rates import SAMPLE_RATE_HZ, WIDTHS_HZ, check_sample_rate, true_mbps
from emulator.signals.dot11a.receiver import Packet
from emulator.signals.dot11a.search import Reading, choose, widths_at
from hw.files import formats
from hw.files.streams import Description

_BLOCK = 2**20


def generate(config: Config, packets: int, on_progress: OnProgress) -> Outcome:
    traffic, sample_format = config.traffic(), config.out_format or config.format
    _, scale = formats.split_full_scale(None, formats.encoding_for(config.sink, sample_format), config.full_scale)
    rate_hz, width_hz = config.sample_rate_hz, config.channel_width_hz
    mbps = true_mbps(traffic.rate_mbps, width_hz or rate_hz)
    words = f"{packets} IEEE 802.11a packets of {traffic.packet_bytes} bytes at {mbps:g} Mbit/s"
    if width_hz:
        words += f", in a channel of {width_hz / 1e6:g} MHz"
    description = Description(rate_hz, sigmf={"global": {"core:description": words}})
    blocks = (traffic.samples(first, min(traffic.batch, packets - first)) for first in range(0, packets, traffic.batch))
    writer = formats.open_writer(config.sink, description, sample_format, scale)
    outcome = write_out(writer, blocks, packets * traffic.period, on_progress)
    notes = inputs.notes_on_output(config.sink, description, sample_format)
    if not width_hz and rate_hz != SAMPLE_RATE_HZ:
        notes.append(
            f"the packets are not resampled, so they are {rate_hz / 1e6:.10g} MHz wide and carry {mbps:g} Mbit/s; "
            "to resample them, give --channel-width"
        )
    return replace(outcome, notes=tuple(notes))


def decode(config: Config, swaps_iq: bool, notes: list[str], on_progress: OnProgress) -> Iterator[Packet]:
    """Warnings are appended to `notes`. The list is complete after the last packet."""
    with formats.open_reader(config.source, config.format, config.full_scale) as reader:
        config, said = inputs.settle(config, reader.name, reader.description, speed_matters=False)
        notes += said if "sample_rate_hz" in config.model_fields_set else []
        loudest, most_energy = np.zeros(0, np.complex64), 0.0

        def blocks() -> Iterator[Samples]:
            nonlocal loudest, most_energy
            for block in blocks_of(reader, _BLOCK):
                if not has_good and (block_energy := energy(block)) > most_energy:
                    loudest, most_energy = block.copy(), block_energy
                yield block
                on_progress(reader.position, reader.total)

        has_good = has_any = False
        readings = [Reading(config.sample_rate_hz, width_hz, swaps_iq) for width_hz in _widths(config)]
        reading, skipped, rest = choose(readings, blocks(), config.engine)
        for packet in reading.packets(rest, config.engine):
            has_good, has_any = has_good or packet.good, True
            yield replace(packet, sample=packet.sample + skipped) if skipped else packet
        notes += reader.notes
        if has_any and not reading.width_hz:
            notes.append(
                f"{reader.name}: the packets are {reading.sample_rate_hz / 1e6:.10g} MHz wide, which is no standard "
                "width; rate_mbps is what they would carry at 20 MHz"
            )
        if not has_good and (hint := _hint(reading, loudest, config.engine)):
            notes.append(f"{reader.name}: {hint}")
        elif not has_any and "sample_rate_hz" not in config.model_fields_set:
            notes.append(f"{reader.name}: no packets were found at the assumed 20 MS/s; give its --sample-rate")


def _widths(config: Config) -> list[float | None]:
    """Above 20 MS/s, a file is an oversampled capture, or it holds packets that were sent on a faster clock."""
    if config.channel_width_hz:
        check_sample_rate(config.sample_rate_hz, config.channel_width_hz)
        return [config.channel_width_hz]
    return [SAMPLE_RATE_HZ, None] if config.sample_rate_hz > max(WIDTHS_HZ) else widths_at(config.sample_rate_hz)[:1]


def _hint(used: Reading, x: Samples, engine: str) -> str | None:
    """Name the flags with which `x` has good packets."""
    for width_hz in dict.fromkeys([used.width_hz, *widths_at(used.sample_rate_hz)]):
        for swaps_iq in (used.swaps_iq, not used.swaps_iq):
            other = Reading(used.sample_rate_hz, width_hz, swaps_iq)
            if other == used or not (good := other.score(x, engine)[0]):
                continue
            flags = []
            if width_hz != used.width_hz:
                flags.append(f"give --channel-width {width_hz / 1e6:g}e6" if width_hz else "leave out --channel-width")
            if swaps_iq != used.swaps_iq:
                flags.append("give --swap-iq, because I and Q are swapped" if swaps_iq else "leave out --swap-iq")
            return f"at least {good} packets are good if you {' and '.join(flags)}"
    return None
