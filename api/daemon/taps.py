"""Publishes the ring's samples and the daemon's events over ZMQ, from the supervising process."""

import json
import socket
import threading
import time
from collections import Counter, deque
from contextlib import suppress
from itertools import takewhile
from typing import Any

import zmq

from api.ipc.messages import Event
from api.ipc.ring import Cir, Passage, Record, Ring, RingReader, Want
from emulator.base.errors import FadelineError
from emulator.base.topology import interleaved

_QUEUED_MESSAGES = 128
"""The queue of each subscriber: 32 MiB at most. Queues that hold the same message share its memory."""
_QUEUED_EVENTS = 10_000
_RECENT_EVENTS = 50
_REPEATING = ("overrun", "underrun", "partial_sample", "peer_disconnected")
_POLL_MS = 1
"""How often the ring is read while there is a subscriber."""
_PORT_TRIES = 50


class _Port:
    """An XPUB socket. It works like a PUB socket, and also reports the subscriptions."""

    def __init__(self, context: zmq.Context[Any], host: str, port: int) -> None:
        self.socket: zmq.Socket[bytes] = context.socket(zmq.XPUB)
        self.socket.sndhwm, self.socket.linger, self.socket.maxmsgsize = _QUEUED_MESSAGES, 0, 4096
        self.socket.ipv6 = ":" in host
        self.socket.set(zmq.XPUB_VERBOSER, 1)
        self.socket.set(zmq.XPUB_NODROP, 1)
        self._prefixes: Counter[bytes] = Counter()
        address = f"[{host}]" if ":" in host else "127.0.0.1" if host == "localhost" else host
        try:
            self.socket.bind(f"tcp://{address}:{port or '*'}")
        except zmq.ZMQError as error:
            self.socket.close()
            raise FadelineError(
                f"cannot publish on {host}:{port}: {zmq.strerror(error.errno or 0)}; --zmq-port needs 3 ports in a row"
            ) from None
        self.number = int(self.socket.get_string(zmq.LAST_ENDPOINT).rsplit(":", 1)[1])

    def read_subscription(self) -> None:
        message = self.socket.recv()
        if message[:1] in (b"\0", b"\1"):
            self._prefixes[message[1:]] += 1 if message[0] else -1
            self._prefixes = +self._prefixes

    def subscribers(self, topic: bytes = b"") -> int:
        return sum(count for prefix, count in self._prefixes.items() if topic.startswith(prefix))

    def send(self, topic: bytes, frames: list[Any]) -> bool:
        """False if a subscriber's queue was full. A PUB socket would drop the message and not report it."""
        try:
            self.socket.send_multipart(frames, zmq.NOBLOCK)
        except zmq.Again:
            if self.subscribers(topic) > 1:  # the others must not miss it
                self.socket.set(zmq.XPUB_NODROP, 0)
                self.socket.send_multipart(frames)
                self.socket.set(zmq.XPUB_NODROP, 1)
            return False
        return True


class Taps:
    def __init__(self, ring: Ring, host: str, port: int, sample_rate_hz: float) -> None:
        self.dropped = 0
        self._ring, self._reader, self._rate_hz = ring, RingReader(ring), sample_rate_hz
        self._context = zmq.Context()
        self._ports = self._bind(host, port)
        self.port = self._ports[0].number
        self._events: deque[Event] = deque(maxlen=_QUEUED_EVENTS)
        self.recent: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        """For the dashboard."""
        self._folding = threading.Lock()
        self._sequence: Counter[bytes] = Counter()
        self._serials: dict[type, int] = {Passage: 0, Cir: 0}
        self.started_at = time.time()
        self._closing = False
        self._waker, self._wake_up = socket.socketpair()
        self._waker.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="taps", daemon=True)
        self._thread.start()

    def announce(self, event: Event) -> None:
        """Any thread may call this."""
        self._events.append(event := {"time": time.time()} | event)
        self._remember(event)
        self._wake()

    def _remember(self, event: Event) -> None:
        """A fault replaces its own kind in the latest run of faults, and gets a `count` and a `first_time`."""
        with self._folding:
            for old in list(takewhile(lambda each: each["event"] in _REPEATING, reversed(self.recent))):
                if (old["event"], old.get("end")) == (event["event"], event.get("end")):
                    self.recent.remove(old)
                    event = event | {"count": old.get("count", 1) + 1, "first_time": old.get("first_time", old["time"])}
            self.recent.append(event)

    def close(self) -> None:
        self._closing = True
        self._wake()
        self._thread.join()
        self._waker.close()
        self._wake_up.close()
        self._context.destroy(linger=200)

    def _bind(self, host: str, port: int) -> list[_Port]:
        for tries_left in reversed(range(1 if port else _PORT_TRIES)):
            ports: list[_Port] = []
            try:
                ports.append(_Port(self._context, host, port))
                ports.extend(_Port(self._context, host, ports[0].number + step) for step in (1, 2))
                break
            except FadelineError:
                for bound in ports:
                    bound.socket.close()
                if not tries_left:
                    raise
        return ports

    def _run(self) -> None:
        framed, bare_input, bare_output = self._ports
        poller, wants = zmq.Poller(), self._ring.wants
        for port in self._ports:
            poller.register(port.socket, zmq.POLLIN)
        poller.register(self._wake_up, zmq.POLLIN)
        closing = False
        while not closing:
            is_tapped = wants[Want.RX] or wants[Want.TX] or wants[Want.CIR]
            if ready := dict(poller.poll(_POLL_MS if is_tapped else None)):
                if self._wake_up.fileno() in ready:
                    self._wake_up.recv(4096)
                for port in self._ports:
                    if port.socket in ready:
                        port.read_subscription()
                if not is_tapped and self._reader.position != self._ring.written:  # those records were for others
                    self._reader, self._serials = RingReader(self._ring), {}
                wants[Want.RX] = bool(framed.subscribers(b"rx") or bare_input.subscribers())
                wants[Want.TX] = bool(framed.subscribers(b"tx") or bare_output.subscribers())
                wants[Want.CIR] = bool(framed.subscribers(b"cir"))
            closing = self._closing
            while self._events:
                self._publish(b"event", self._events.popleft(), b"")
            for _ in range(256):  # the limit keeps subscriptions and events from waiting behind samples
                if not (record := self._reader.next()):
                    break
                self._forward(record)

    def _wake(self) -> None:
        with suppress(OSError):  # either the socket is closed, or it is full and the thread will wake anyway
            self._waker.send(b"\0")

    def _forward(self, record: Record) -> None:
        header: Passage | Cir = record.header
        wanted = {b"cir": Want.CIR} if isinstance(header, Cir) else {b"rx": Want.RX, b"tx": Want.TX}
        topics = [topic for topic, want in wanted.items() if self._ring.wants[want]]
        payload = self._reader.samples(record) if topics else None
        missed = max(0, header.serial - 1 - self._serials.get(type(header), header.serial)) + (payload is None)
        self._serials[type(header)] = header.serial
        for topic in topics:
            self._sequence[topic] += missed
            self.dropped += missed
        if payload is None:
            return
        fields: dict[str, Any] = {"sample": header.sample, "revision": header.revision}
        if isinstance(header, Cir):
            fields |= {"links": header.links} if header.links != (1, 1) else {}
            self._publish(b"cir", fields | {"model": header.model, "delays_ns": header.delays_ns}, payload)
            return
        for topic, samples, bare in zip(wanted, header.split(payload), self._ports[1:], strict=False):
            if samples.size:
                shape, samples = {"channels": len(samples)} if samples.ndim > 1 else {}, interleaved(samples)
                self._publish(topic, fields | shape, samples)
                if bare.subscribers():
                    self.dropped += not bare.send(b"", [samples])

    def _publish(self, topic: bytes, fields: dict[str, Any], payload: Any) -> None:
        if self._ports[0].subscribers(topic):
            header = fields | {"sample_rate_hz": self._rate_hz, "sequence": self._sequence[topic]}
            header["started_at"] = self.started_at
            self._sequence[topic] += 1
            self.dropped += not self._ports[0].send(topic, [topic, json.dumps(header).encode(), payload])
