"""What commands print. Users' text is printed as it is, never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

if TYPE_CHECKING:
    from fadeline.replies import Status


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def warn(message: str) -> None:
    print(f"fadeline: {printable(message)}", file=sys.stderr, flush=True)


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


def status_line(status: "Status") -> str:
    def figure(value: float | None, unit: str) -> str:
        return "–" if value is None else f"{value:.1f} {unit}"

    parts = [
        status.state,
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
        parts.append(f"loop {status.swaps}, {status.distinct_frames} distinct frames, duty {status.duty_cycle:.0%}")
    return " | ".join(parts)
