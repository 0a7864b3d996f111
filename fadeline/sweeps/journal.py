"""A sweep's files: the CSV, and a hidden journal beside it, from which an interrupted sweep can resume."""

import csv
import hashlib
import io
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from emulator.base.atomic import write_whole
from fadeline.sweeps.points import Point, table_of


def as_csv(points: list[Point]) -> bytes:
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    names, *rows = table_of(points)
    table.writerow(names)
    for model, *figures in rows:
        name = f"'{model}" if model.startswith(tuple("=+-@\t\r")) else model  # a spreadsheet would run it as a formula
        table.writerow([name, *(f"{each:.6g}" if isinstance(each, float) else each for each in figures)])
    return text.getvalue().encode()


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()


def _is_plain(path: Path) -> bool:
    return path.is_file() or not path.exists()


class Journal:
    """A point is reused only with the same model and `basis`: all else that it depends on, except rate and SNR."""

    def __init__(
        self, csv_file: Path | None, html_file: Path | None, basis: object, models: Mapping[str, object], resume: bool
    ) -> None:
        files = [path for path in (csv_file, html_file) if path and _is_plain(path)]
        self._csv, self._path = csv_file, files[0].with_name(f".{files[0].name}.resume") if files else None
        self._digests = {"conditions": _digest([basis, models]), "basis": _digest(basis)}
        self._models = {name: _digest(model) for name, model in models.items()}
        self.kept: list[Point] = []
        self.is_of_another = False
        self.spares_csv = bool(csv_file and csv_file.is_file() and csv_file.stat().st_size)
        """Whether the CSV holds the results of another sweep. They are kept until this sweep has finished."""
        if resume and self._path and (csv_file not in files or (csv_file and csv_file.exists())):
            with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
                self._load(json.loads(self._path.read_bytes()))

    def keep(self, points: list[Point]) -> None:
        every = self._with_kept(points)
        if self._path:
            document = {"models": self._models, "spares_csv": self.spares_csv, "points": table_of(every)[1:]}
            write_whole(self._path, json.dumps(self._digests | document).encode())
        if self._csv and _is_plain(self._csv) and not self.spares_csv:
            write_whole(self._csv, as_csv(every))

    def finish(self, points: list[Point]) -> None:
        if self._csv:
            write_whole(self._csv, as_csv(self._with_kept(points)))
        if self._path:
            self._path.unlink(missing_ok=True)

    def _load(self, document: dict[str, Any]) -> None:
        """A journal of the first release has only `conditions` and `points`."""
        models = document.get("models", {})
        agrees = all(models.get(name, ours) == ours for name, ours in self._models.items())
        is_same = document["conditions"] == self._digests["conditions"]
        self.is_of_another = not (is_same or (agrees and document.get("basis") == self._digests["basis"]))
        if not self.is_of_another:
            self.kept = [Point(*values) for values in document["points"]]
            self._models, self.spares_csv = models | self._models, bool(document.get("spares_csv"))

    def _with_kept(self, points: list[Point]) -> list[Point]:
        """Adds the points from before the interruption that this sweep did not ask for."""
        return points + [point for point in self.kept if point not in points]
