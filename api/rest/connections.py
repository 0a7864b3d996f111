"""Limits the number of connections. It closes idle ones, and never refuses a new one."""

import asyncio
import time

from uvicorn.protocols.http.h11_impl import H11Protocol

MOST_CONNECTIONS = 256
_MOST_BUSY = 2 * MOST_CONNECTIONS
KEEP_IDLE_S = 10**9
"""In effect no timeout: a request that is sent just as a timeout expires would be reset."""


class EvictingProtocol(H11Protocol):
    """At the limit, the connection that has waited longest for its client is closed.

    uvicorn's own limit answers 503 to everybody, so idle sockets could block a stop.
    """

    last_data_s = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.last_data_s = time.monotonic()
        if len(self.connections) <= MOST_CONNECTIONS:
            return
        others = [each for each in self.connections if isinstance(each, EvictingProtocol) and each is not self]
        spare = [each for each in others if each.is_waiting]
        if not spare and len(others) >= _MOST_BUSY:
            spare = others  # all are being answered, and the oldest is the most likely to have lost its client
        if oldest := min(spare, key=lambda each: each.last_data_s, default=None):
            self.connections.discard(oldest)
            oldest.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.last_data_s = time.monotonic()
        super().data_received(data)

    @property
    def is_waiting(self) -> bool:
        """Whether it waits for its client to send a request, to finish one, or to read the reply."""
        return not self.cycle or self.cycle.response_complete or self.cycle.more_body or self.flow.write_paused
