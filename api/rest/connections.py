"""Bounds the number of connections without ever turning a new one away for the sake of idle ones."""

import asyncio
import time

from uvicorn.protocols.http.h11_impl import H11Protocol

MOST_CONNECTIONS = 256
_MOST_BUSY = 2 * MOST_CONNECTIONS
KEEP_IDLE_S = 10**9
"""For ever: whatever the timeout, a request that is sent as it runs out meets a reset."""


class EvictingProtocol(H11Protocol):
    """At the limit, the connection that has waited longest for its client is closed.

    uvicorn's own limit answers 503 to everybody, so idle sockets could block a stop.
    """

    heard_s = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.heard_s = time.monotonic()
        if len(self.connections) <= MOST_CONNECTIONS:
            return
        others = [each for each in self.connections if isinstance(each, EvictingProtocol) and each is not self]
        # If all are being answered, the client of the oldest has had the longest to give up.
        spare = [each for each in others if each.is_waiting] or others * (len(others) >= _MOST_BUSY)
        if oldest := min(spare, key=lambda each: each.heard_s, default=None):
            self.connections.discard(oldest)
            oldest.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.heard_s = time.monotonic()
        super().data_received(data)

    @property
    def is_waiting(self) -> bool:
        """For a request, for the rest of one, or for its client to read."""
        return not self.cycle or self.cycle.response_complete or self.cycle.more_body or self.flow.write_paused
