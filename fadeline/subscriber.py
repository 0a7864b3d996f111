"""Reads the daemon's ZMQ taps as numpy arrays, and reports what was missed."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zmq

from emulator.base.arrays import Samples
from emulator.base.errors import InvalidValueError, UnavailableError
from emulator.base.topology import parted

TOPICS = ("rx", "tx", "cir", "event")
_QUEUED_MESSAGES = 256


@dataclass(frozen=True)
class Message:
    topic: str
    header: dict[str, Any]
    samples: Samples
    """Read-only, with a row for each channel. `cir` has the path gains, as [output, input, path]. `event` has none."""
    dropped: int
    """Messages of this topic that this subscriber missed just before this one."""
    gap: int
    """For `rx` and `tx`: samples missing just before this message, whether dropped here or never captured."""
    restarted: bool = False
    """The daemon restarted after this topic's last message. The loss is unknown, so `dropped` and `gap` are 0."""


class Subscriber(Iterator[Message]):
    """An endless iterator of messages. It raises a FadelineError if no message comes for `timeout_s`."""

    def __init__(self, address: str, *topics: str, timeout_s: float = 30.0) -> None:
        if not topics or not set(topics) <= set(TOPICS):
            raise InvalidValueError(f"topics: must be one or more of {', '.join(TOPICS)}; not {topics}")
        self._address, self._timeout_s = address, timeout_s
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        for option, value in ((zmq.LINGER, 0), (zmq.RCVHWM, _QUEUED_MESSAGES), (zmq.IPV6, int("[" in address))):
            self._socket.set(option, value)
        for topic in topics:
            self._socket.subscribe(topic)
        self._socket.connect(address)
        self._expected: dict[str, tuple[int, int, float | None]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __next__(self) -> Message:
        if not self._socket.poll(round(self._timeout_s * 1e3)):
            raise UnavailableError(f"nothing came from {self._address} in {self._timeout_s:g} s")
        name, text, payload = self._socket.recv_multipart()
        topic, header, samples = name.decode(), json.loads(text), np.frombuffer(payload, "<c8")
        sequence, sample, started_at = now = header["sequence"], header["sample"], header.get("started_at")
        next_sequence, next_sample, was_started_at = self._expected.get(topic, now)
        samples = (
            samples.reshape(*header["links"], -1) if "links" in header else parted(samples, header.get("channels", 1))
        )
        self._expected[topic] = (sequence + 1, sample + samples.shape[-1], started_at)
        dropped, gap = sequence - next_sequence, sample - next_sample if topic in ("rx", "tx") else 0
        # After a crash, the new worker process may begin a little before the last sample of the old one.
        if started_at != was_started_at or min(dropped, gap) < 0:
            return Message(topic, header, samples, 0, 0, restarted=True)
        return Message(topic, header, samples, dropped, gap)

    def close(self) -> None:
        self._socket.close()
