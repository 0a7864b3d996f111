"""`fadeline generate` and `fadeline decode`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from api.cli import options as o
from api.cli.files import In, Out, report
from api.cli.output import print_table, progress_bar, warn
from api.setup.config import Config, typed

if TYPE_CHECKING:
    from emulator.signals.dot11a.receiver import Packet


@o.settings(*o.TRAFFIC, "format", "out_format", "full_scale")
def generate(
    sink: Out,
    flags: o.Flags,
    packets: Annotated[int, typer.Option(min=1, max=2**32, metavar="K", help="The number of packets.")] = 1000,
) -> None:
    """Write numbered IEEE 802.11a packets with a valid FCS, at 20 MS/s and −15 dBFS."""
    from api.offline import modem

    with progress_bar("generating") as show:
        report(modem.generate(Config.parse(typed(flags) | {"sink": sink}), packets, show), "write floats")


@o.settings("sample_rate_hz", "format", "full_scale", "engine")
def decode(source: In, flags: o.Flags, as_json: o.Json = False) -> None:
    """Decode IEEE 802.11a packets with the reference receiver."""
    from api.offline import modem

    config, notes = Config.parse(typed(flags) | {"source": source}), list[str]()
    with progress_bar("decoding") as show:
        rows = [_described(packet) for packet in modem.decode(config, notes, show)]
    warn(*notes)
    good = sum(row["good"] for row in rows)
    if as_json:
        print(json.dumps({"packets": len(rows), "good": good, "each": rows}))
        return
    if rows:
        print_table([list(rows[0]), *(["–" if value is None else value for value in row.values()] for row in rows)])
    print(f"packets {len(rows)}, good {good}")


def _described(packet: "Packet") -> dict[str, Any]:
    return {
        "sample": packet.sample,
        "rate_mbps": packet.rate_mbps,
        "bytes": len(packet.frame),
        "good": packet.good,
        "number": packet.number,
        "level_dbfs": round(packet.level_dbfs, 2),
        "frequency_offset_hz": round(packet.frequency_offset_hz),
        "evm_db": packet.evm_db and round(packet.evm_db, 2),
    }
