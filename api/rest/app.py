"""Puts the HTTP server together."""

from importlib.metadata import version

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from api.daemon.daemon import Daemon
from api.rest.access import AccessGuard, problem
from api.rest.connections import KEEP_IDLE_S, EvictingProtocol
from api.rest.metrics import StatusCollector
from api.rest.routes import make_router
from emulator.base.errors import ConflictError, FadelineError, InvalidValueError, NotFoundError, UnavailableError
from emulator.base.schema import explain

_STATUSES = ((NotFoundError, 404), (InvalidValueError, 422), (ConflictError, 409), (UnavailableError, 503))
_CANNOT_STORE = 507


def make_app(daemon: Daemon) -> FastAPI:
    app = FastAPIOffline(
        title="fadeline",
        version=version("fadeline"),
        summary="A hardware-in-the-loop fading emulator.",
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},  # or Swagger UI would send the schema to a website
    )
    app.add_middleware(AccessGuard, config=daemon.config)
    app.include_router(make_router(daemon))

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
