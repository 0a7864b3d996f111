"""Reduces the ring's samples to a few kilobytes for each frame of the dashboard."""

from dataclasses import asdict
from typing import Any

from api.daemon.daemon import Daemon
from api.ipc.messages import Event
from api.ipc.ring import Cir, Record, RingReader
from emulator.base.topology import rows
from emulator.measure.tally import GateView
from emulator.signals import views

_MOST_RECORDS = 20_000
_MOST_ROWS = 20
"""The most waterfall rows in one frame. A stream that runs faster than real time makes more."""


class Frames:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._reader = daemon, RingReader(daemon.ring)
        self._gate: GateView | None = None
        self._events: list[Event] | None = None
        """These two are sent only when they have changed."""
        layout = daemon.config.layout
        self._links = {
            f"{source + 1} → {sink + 1}": (source, sink)
            for source in range(layout.inputs)
            for sink in range(layout.outputs)
            if source == sink or not layout.is_duplex
        }
        self._link, self._answered = (0, 0), 0

    def receive(self, text: str) -> None:
        """The page sends the link that it wants to see, or a number that marks the frames made from now on."""
        if text.isdecimal():
            self._answered = int(text)
        self._link = self._links.get(text, self._link)

    def next(self) -> dict[str, Any]:
        """The present state, and what the signal has done since the last frame."""
        answered = self._answered  # read first, so that the whole frame is newer
        daemon, report = self._daemon, self._daemon.report
        settings, model = report.revision.state.settings, report.revision.state.model
        frame: dict[str, Any] = {
            "answered": answered,
            "status": asdict(daemon.status()),
            "started_at": daemon.taps.started_at,
            "channel": report.revision.reported(),
            "scenario": asdict(report.progress),
            "radio": {name: value for name, value in vars(daemon.radio()).items() if name != "board"},
            "recording": (recording := daemon.recordings.latest) and asdict(recording),
            "models": [(each.name, daemon.library.family(each)) for each in daemon.library.all()],
            "profile": {
                "description": model.description,
                "longest_ns": float((report.revision.state.delays_ns + model.reaches_ns * settings.delay_scale).max()),
                "delays_ns": report.revision.state.delays_ns,
                "powers_db": views.in_db(model.powers * 10 ** (settings.gain_db / 10)),
            },
            "links": list(self._links),
            "outputs": daemon.config.layout.outputs,
            "rows": [],
        }
        if (gate := report.figures.gate) and gate != self._gate:
            self._gate, frame["gate"] = gate, gate._asdict()
        if (events := list(daemon.taps.recent.copy())) != self._events:
            self._events = frame["events"] = events
        (latest, cirs), (source, sink) = self._catch_up(), self._link
        if latest and (payload := self._reader.samples(latest)) is not None:
            x, y, _ = latest.header.split(payload)
            frame["spectra"] = {"input": views.spectrum_db(rows(x)[source]), "output": views.spectrum_db(rows(y)[sink])}
        for record in cirs[-_MOST_ROWS:]:
            if (gains := self._reader.samples(record)) is not None:
                cir: Cir = record.header
                gains = gains.reshape(*cir.links, -1)[sink % cir.links[0], source % cir.links[1]]
                response = views.response_db(gains, cir.delays_ns, daemon.config.sample_rate_hz)
                frame["rows"].append({"sample": cir.sample, "response_db": response, "output_dbfs": cir.output_dbfs})
                if cir.model == model.name:
                    frame["taps_db"], frame["profile"]["delays_ns"] = views.tap_powers_db(gains), cir.delays_ns
        return frame

    def _catch_up(self) -> tuple[Record | None, list[Record]]:
        """The latest passage with both input and output, and every impulse response."""
        latest, cirs = None, []
        for _ in range(_MOST_RECORDS):
            if not (record := self._reader.next()):
                break
            if isinstance(record.header, Cir):
                cirs.append(record)
            elif record.header.inputs and record.header.outputs:
                latest = record
        return latest, cirs
