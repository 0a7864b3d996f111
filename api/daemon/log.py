"""Logs the daemon's events, and the changes of its state, conditions and notes. The command line adds the handlers."""

import logging
from collections import deque
from collections.abc import Iterable

from api.ipc.messages import Event
from emulator.base.conditions import Code
from fadeline.replies import Status

LOGGER = logging.getLogger("fadeline.daemon")
_EVENTS, _CONDITIONS, _NOTES = map(LOGGER.getChild, ("events", "conditions", "notes"))
_LOSSES = ("overrun", "underrun")
_EVENT_LEVELS = {
    **dict.fromkeys(("channel", "radio", "scenario_step", "swap_started", "swap_finished"), logging.DEBUG),
    **dict.fromkeys((*_LOSSES, "board_changed", "peer_disconnected", "partial_sample"), logging.WARNING),
    **dict.fromkeys(("disconnected", "loop_crashed"), logging.ERROR),
}


class StatusLog:
    """Other threads only append to `events`, so a slow log delays neither the samples nor a request."""

    def __init__(self, known_notes: Iterable[str] = ()) -> None:
        self.events: deque[Event] = deque(maxlen=10_000)
        self._state, self._notes = "running", set(known_notes)
        self._raised: set[tuple[str, str]] = set()

    def update(self, status: Status) -> None:
        raised: set[tuple[str, str]] = {(each.code, each.severity) for each in status.conditions}
        codes = {code for code, _ in raised}
        # During sustained loss, one condition replaces a flood of events and of notes on their cause.
        is_losing = Code.SAMPLES_LOST in codes
        for _ in range(len(self.events)):
            name = (event := self.events.popleft())["event"]
            level = logging.DEBUG if is_losing and name in _LOSSES else _EVENT_LEVELS.get(name, logging.INFO)
            fields = [f"{key}={value}" for key, value in event.items() if key not in ("event", "time", "revision")]
            _EVENTS.log(level, "event %s: %s", name, ", ".join(fields))
        for code in sorted({code for code, _ in self._raised} - codes):
            _CONDITIONS.info("cleared %s", code)
        for each in status.conditions:
            if (each.code, each.severity) not in self._raised:
                _CONDITIONS.log(getattr(logging, each.severity.upper()), "raised %s: %s", each.code, each.text)
        if status.state != self._state:
            _CONDITIONS.info("state %s", status.state)
        self._state, self._raised = status.state, raised
        if not is_losing:
            for note in status.notes:
                if note not in self._notes:
                    _NOTES.info("note: %s", note)
            self._notes = set(status.notes)
