"""Puts the HTTP server together."""

import asyncio
import time
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from uvicorn.protocols.http.h11_impl import H11Protocol

from api.daemon.daemon import Daemon
from api.rest.access import AccessGuard, problem
from api.rest.metrics import StatusCollector
from api.rest.routes import make_router
from api.rest.tickets import Tickets
from emulator.base.errors import ConflictError, FadelineError, InvalidValueError, NotFoundError, UnavailableError
from emulator.base.schema import explain

_STATUSES = ((NotFoundError, 404), (InvalidValueError, 422), (ConflictError, 409), (UnavailableError, 503))
_CANNOT_STORE = 507
MOST_CONNECTIONS = 256
_MOST_BUSY = 2 * MOST_CONNECTIONS
KEEP_IDLE_S = 10**9
"""In effect no timeout: a request that is sent just as a timeout expires would be reset."""


def make_app(daemon: Daemon) -> FastAPI:
    app = FastAPIOffline(
        title="fadeline",
        version=version("fadeline"),
        summary="A hardware-in-the-loop fading emulator.",
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},  # or Swagger UI would send the schema to a website
    )
    tickets = Tickets()
    app.add_middleware(AccessGuard, config=daemon.config, tickets=tickets)
    app.include_router(make_router(daemon, tickets))

    @app.get("/healthz", tags=["stream"])
    async def health() -> dict[str, str]:
        """Answers as long as the daemon runs, even if the radio is disconnected."""
        return {"status": "ok"}

    @app.get("/metrics", tags=["stream"], response_class=Response)
    async def metrics() -> Response:
        """The status for Prometheus."""
        return Response(generate_latest(StatusCollector(daemon.status())), media_type=CONTENT_TYPE_LATEST)

    @app.exception_handler(FadelineError)
    async def refuse(request: Request, error: FadelineError) -> Response:
        status = next((status for kind, status in _STATUSES if isinstance(error, kind)), _CANNOT_STORE)
        return problem(status, str(error))

    @app.exception_handler(RequestValidationError)
    async def refuse_body(request: Request, error: RequestValidationError) -> Response:
        return problem(422, explain({**item, "loc": item["loc"][1:]} for item in error.errors()))

    if daemon.config.token:
        _declare_token(app)
    return app


def _declare_token(app: FastAPI) -> None:
    """Gives /docs its Authorize button; AccessGuard does the checking."""
    schema = app.openapi()
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    schema["security"] = [{"token": []}]


def make_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        log_config=None,  # only the command line configures handlers
        log_level="error",
        lifespan="off",
        ws="websockets-sansio",
        ws_max_size=1024,
        ws_per_message_deflate=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=2,
        timeout_keep_alive=KEEP_IDLE_S,
        http=EvictingProtocol,
    )
    return uvicorn.Server(config)


class EvictingProtocol(H11Protocol):
    """At the limit, the connection that has waited longest for its client is closed. A new one is never refused.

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

    def shutdown(self) -> None:
        """A download may take minutes, so the daemon does not wait for it."""
        if self.cycle and self.cycle.response_started and not self.cycle.response_complete:
            self.transport.abort()
        else:
            super().shutdown()

    def data_received(self, data: bytes) -> None:
        self.last_data_s = time.monotonic()
        super().data_received(data)

    @property
    def is_waiting(self) -> bool:
        """Whether it waits for its client to send a request, to finish one, or to read the reply."""
        return not self.cycle or self.cycle.response_complete or self.cycle.more_body or self.flow.write_paused
