"""A sweep's files: the CSV, and beside it until the sweep is done a hidden journal, from which it can resume."""

import csv
import hashlib
import io
import json
from contextlib import suppress
from dataclasses import astuple, fields
from pathlib import Path

from emulator.base.atomic import check_writable, write_whole
from emulator.base.errors import InvalidValueError
from fadeline.sweeps.points import Point


def as_csv(points: list[Point]) -> bytes:
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    table.writerow(field.name for field in fields(Point))
    for model, *figures in map(astuple, points):
        name = "'" * model.startswith(tuple("=+-@\t\r")) + model  # or a spreadsheet would run it
        table.writerow([name, *(f"{each:.6g}" if isinstance(each, float) else each for each in figures)])
    return text.getvalue().encode()


class Journal:
    """Points are kept only for the same `conditions`: all that a point depends on but its rate and SNR."""

    def __init__(self, csv_file: Path | None, html_file: Path | None, conditions: object, resume: bool) -> None:
        if csv_file and html_file and csv_file.resolve() == html_file.resolve():
            raise InvalidValueError(f"{csv_file} is named as both the CSV and the HTML file")
        for path in filter(None, (csv_file, html_file)):
            check_writable(path)
        files = [path for path in (csv_file, html_file) if path and (path.is_file() or not path.exists())]
        self._csv, self._path = csv_file, files[0].with_name(f".{files[0].name}.resume") if files else None
        self._conditions = hashlib.sha256(json.dumps(conditions, sort_keys=True, default=repr).encode()).hexdigest()
        self.kept: list[Point] = []
        self.is_of_another = False
        if resume and self._path and (csv_file not in files or (csv_file and csv_file.exists())):
            with suppress(OSError, ValueError, LookupError, TypeError):
                document = json.loads(self._path.read_bytes())
                self.is_of_another = document["conditions"] != self._conditions
                self.kept = [] if self.is_of_another else [Point(*values) for values in document["points"]]

    def keep(self, points: list[Point]) -> None:
        every = points + [point for point in self.kept if point not in points]
        if self._path:
            write_whole(
                self._path, json.dumps({"conditions": self._conditions, "points": list(map(astuple, every))}).encode()
            )
        if self._csv and (self._csv.is_file() or not self._csv.exists()):
            write_whole(self._csv, as_csv(every))

    def finish(self, points: list[Point]) -> None:
        if self._csv:
            write_whole(self._csv, as_csv(points))
        if self._path:
            self._path.unlink(missing_ok=True)
