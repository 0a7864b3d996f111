"""What commands print, and where the log goes. Users' text is printed as it is, never read as markup."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from fadeline import Status


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


class _LineHandler(logging.Handler):
    def __init__(self, write: Callable[[str], None], pattern: str) -> None:
        super().__init__()
        self._write = write
        self.setFormatter(logging.Formatter(pattern, "%H:%M:%S"))

    def emit(self, record: logging.LogRecord) -> None:
        self._write(printable(self.format(record)))


def log_daemon_to(write: Callable[[str], None], level: str) -> None:
    """Send the daemon's log to `write`, and not to stderr like the rest."""
    logger = logging.getLogger("fadeline.daemon")
    logger.handlers, logger.propagate = [_LineHandler(write, "%(asctime)s %(levelname)-7s %(message)s")], False
    logger.setLevel(level.upper())


# sys.stderr is looked up for each line, because a progress bar replaces it while it is shown.
_LOG = logging.getLogger("fadeline")
_LOG.addHandler(_LineHandler(lambda line: print(line, file=sys.stderr, flush=True), "fadeline: %(message)s"))
_LOG.setLevel(logging.INFO)
log = _LOG.getChild("cli")


def warn(*texts: str) -> None:
    for text in texts:
        log.warning(text)


def print_table(rows: Iterable[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar(label: str, over_stdout: bool = False) -> Iterator[Callable[[float, float | None], None]]:
    """On stderr, and only where that is a terminal. Yields a function of the work done and the total.

    With `over_stdout`, what is printed meanwhile to the same terminal goes above the bar.
    """
    console = Console(stderr=True)
    if not console.is_terminal:  # some releases of rich end even a disabled bar with a new line
        yield lambda done, total: None
        return
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=over_stdout and sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def status_line(status: Status) -> str:
    def figure(value: float | None, unit: str) -> str:
        return "–" if value is None else f"{value:.1f} {unit}"

    parts = [
        " ".join([status.state, *(f"[{each.code}]" for each in status.conditions if each.code != status.state)]),
        f"model {status.model}",
        f"over/underruns {status.overruns}/{status.underruns}",
        f"clipped {status.clipped_samples}",
        f"in {figure(status.input_dbfs, 'dBFS')}",
        f"load {status.load:.0%}",
        figure(status.latency_ms, "ms"),
    ]
    if status.mode == "burst":
        parts.append(f"{status.bursts_forwarded} bursts, duty {status.duty_cycle:.0%}")
    if status.mode == "cyclic":
        parts.append(f"buffer {status.swaps}, {status.distinct_frames} distinct frames, duty {status.duty_cycle:.0%}")
    return " | ".join(parts)
