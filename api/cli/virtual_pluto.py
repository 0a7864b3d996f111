"""`fadeline virtual-pluto`: its flags, and the commands that it takes on stdin."""

import json
import math
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from api.cli import options as o
from api.cli.output import warn
from api.setup.config import Config, typed
from emulator.base.errors import FadelineError, InvalidValueError
from emulator.base.limits import DEFAULT_SAMPLE_RATE_HZ

if TYPE_CHECKING:
    from hw.virtual_pluto.board import VirtualBoard
    from hw.virtual_pluto.dma import Pairs
    from hw.virtual_pluto.server import VirtualPluto

_COMMANDS = "stall SECONDS, unplug, plug, busy, free, stats"
_LONGEST_FEED = 2**24

Variant = Literal["wideband", "stock", "old-firmware"]
Registers = Literal["working", "dead", "nonsense"]


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a number.")
    return value


def _number(metavar: str, help: str, least: float, most: float | None = None) -> Any:
    return typer.Option(min=least, max=most, metavar=metavar, help=help, callback=_finite)


@o.settings(
    "format",
    "channel_width_hz",
    "sample_rate_hz",
    sample_rate_hz="For --channel-width: the rate that your program will set. Default: 20e6.",
)
def virtual_pluto(
    flags: o.Flags,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1. 0 takes a free one.")] = 30431,
    source: Annotated[
        str, o.flag("--source", "SOURCE", "The RX signal: ofdm (the default), dot11a, a FILE, or cable.")
    ] = "ofdm",
    record: Annotated[o.Text, o.flag("--record", "FILE", "Record the TX signal. The file is complete at exit.")] = None,
    variant: Annotated[
        Variant, typer.Option(help="stock tunes 325 MHz to 3.8 GHz; old-firmware takes only whole TX buffers.")
    ] = "wideband",
    channels: Annotated[int, typer.Option(min=1, max=2, help="An AD9361 has 2. Files then have as many.")] = 1,
    context: Annotated[Path | None, o.flag("--context", "XML", "Imitate the board of this IIO context.")] = None,
    link: Annotated[float | None, _number("MB_PER_S", "Link speed, RX and TX together; USB 2.0 is 25.", 0.1)] = None,
    round_trip: Annotated[float, _number("MS", "Link delay; USB 2.0 is 0.5.", 0, 500)] = 0.0,
    memory: Annotated[int, typer.Option(min=1, max=4096, metavar="MIB", help="Memory for kernel buffers.")] = 64,
    leftovers: Annotated[
        str, o.flag("--leftovers", "all|NAME,…", "Start as other programs leave a board, such as rx-off or sleep.")
    ] = "",
    analogue: Annotated[bool, typer.Option("--analogue", help="Gains scale the samples; RX has noise and DC.")] = False,
    loss: Annotated[
        float | None, _number("DB", "Attenuation before RX; implies --analogue. Default: 30.", -20, 200)
    ] = None,
    impair: Annotated[
        str, o.flag("--impair", "NAME=N,…", "tilt_db, image_db, evm_db, dropout_ms, delay_ms; implies --analogue.")
    ] = "",
    registers: Annotated[Registers, typer.Option(help="How the loss flags behave.")] = "working",
) -> None:
    """Simulate an AD936x board for libiio and pyadi-iio.

    Faults are typed on stdin: stall SECONDS, unplug, plug, busy, free. `stats` prints its counters as JSON.
    """
    from emulator.loop import realtime
    from hw.files.formats import open_writer
    from hw.files.streams import Description
    from hw.virtual_pluto.analogue import Analogue, Impairments
    from hw.virtual_pluto.attributes import SAMPLE_RATE, Attributes
    from hw.virtual_pluto.board import VirtualBoard
    from hw.virtual_pluto.leftovers import leave
    from hw.virtual_pluto.link import Link
    from hw.virtual_pluto.server import VirtualPluto
    from hw.virtual_pluto.tape import Tape

    config = Config.parse(typed(flags))
    side = Analogue(Analogue.loss_db if loss is None else loss, Impairments.of(impair))
    attributes = Attributes(context, stock=variant == "stock", channels=channels)
    board = VirtualBoard(
        attributes,
        _feed(source, config, channels),
        registers=registers,
        memory_bytes=memory * 2**20,
        analogue=side if analogue or impair or loss is not None else None,
    )
    board.takes_whole_buffers_only = variant == "old-firmware"
    if source == "dot11a" and config.channel_width_hz:
        _warn_of_other_rates(board, config.sample_rate_hz)
    leave(board, leftovers.lower().replace(",", " ").split())
    with ExitStack() as stack:
        if record:
            description = Description(DEFAULT_SAMPLE_RATE_HZ, channels=channels)
            tape = Tape(open_writer(record, description))
            stack.callback(tape.close)

            def on_transmit(first_sample: int, pairs: "Pairs") -> None:
                description.sample_rate_hz = attributes.number(SAMPLE_RATE)
                tape.write(pairs, board.front_end.tx_scale)

            board.on_transmit = on_transmit
        realtime.settle_interpreter()
        realtime.use_fifo_scheduling(realtime.LOOP_PRIORITY + 1)  # hardware does not wait for the host's scheduler
        pluto = stack.enter_context(VirtualPluto(board, Link(link and link * 1e6, round_trip / 1e3), port))
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # in the background, reading stdin would suspend it
        with suppress(KeyboardInterrupt):
            print(f"Virtual Pluto at {pluto.uri}", flush=True)
            threading.Thread(target=_read_commands, args=(pluto,), daemon=True).start()
            while True:
                time.sleep(0.2)
        print(json.dumps(pluto.stats()), flush=True)


def _feed(source: str, config: Config, channels: int) -> "Pairs | None":
    from emulator.signals.builtin import NAMES, built_in_signal
    from hw.files.endpoints import read_all
    from hw.files.formats import open_reader
    from hw.virtual_pluto.front_end import digitise

    if source in ("cable", *NAMES):
        return None if source == "cable" else digitise(built_in_signal(source, config.traffic(), channels))
    with open_reader(source, config.format, channels=channels) as reader:
        if reader.total is None or reader.total > _LONGEST_FEED:
            raise InvalidValueError(
                f"{source}: must be a file of at most {_LONGEST_FEED} samples, to repeat from memory"
            )
        feed = digitise(read_all(reader))
    warn(*reader.notes)
    return feed


def _warn_of_other_rates(board: "VirtualBoard", rate_hz: float) -> None:
    """The RX signal is resampled only once, so the board's rate is checked at each capture."""
    from hw.virtual_pluto.attributes import SAMPLE_RATE

    capture, known_hz = board.capture, {rate_hz}

    def checked(*args: Any, **options: Any) -> "Pairs":
        now_hz = board.attributes.number(SAMPLE_RATE)
        if not any(math.isclose(now_hz, each, rel_tol=1e-5) for each in known_hz):
            known_hz.add(now_hz)
            warn(f"at the board's sample rate, the packets have the wrong width; give --sample-rate {now_hz / 1e6:g}e6")
        return capture(*args, **options)

    board.capture = checked  # type: ignore[method-assign]


def _read_commands(pluto: "VirtualPluto") -> None:
    # Unbuffered: a daemon thread that waits inside sys.stdin makes the interpreter abort at exit.
    with suppress(OSError), open(sys.stdin.fileno(), "rb", 0, closefd=False) as stdin:
        for line in stdin:
            try:
                match line.decode().lower().split():
                    case ["stall", seconds] if 0 <= float(seconds) <= 3600:
                        pluto.link.stall(float(seconds))
                    case ["unplug"]:
                        pluto.unplug()
                    case ["plug"]:
                        pluto.plug_in()
                    case ["busy" | "free" as word]:
                        pluto.board.busy = word == "busy"
                    case ["stats"]:
                        print(json.dumps(pluto.stats()), flush=True)
                    case [_, *_]:
                        raise ValueError
            except ValueError:
                warn(f"the commands are {_COMMANDS}")
            except FadelineError as error:
                warn(str(error))
