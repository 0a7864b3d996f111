"""Serves the dashboard's page and its live data."""

import asyncio
from contextlib import suppress
from pathlib import Path

from fastapi import FastAPI, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from api.daemon.daemon import Daemon
from api.dashboard.frames import Frames
from api.ipc.ring import Want
from api.rest.access import offered_protocols

MAX_DASHBOARDS = 8
_FRAME_EVERY_S = 0.05
_TRY_AGAIN_LATER = 1013
_STATIC = Path(__file__).parent / "static"
_POLICY = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"


def add_dashboard(app: FastAPI, daemon: Daemon) -> None:
    app.mount("/static", StaticFiles(directory=_STATIC))
    wants = daemon.ring.wants

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html", headers={"Content-Security-Policy": _POLICY})

    @app.websocket("/live")
    async def live(socket: WebSocket) -> None:
        await socket.accept("fadeline" if "fadeline" in offered_protocols(socket.scope) else None)
        if wants[Want.DASHBOARD] >= MAX_DASHBOARDS:
            await socket.close(_TRY_AGAIN_LATER, f"The limit of {MAX_DASHBOARDS} dashboards is reached. Close one.")
            return
        frames = Frames(daemon)
        wants[Want.DASHBOARD] += 1

        async def listen() -> None:
            while text := (await socket.receive()).get("text"):
                frames.receive(text)

        hangup = asyncio.ensure_future(listen())
        try:
            with suppress(WebSocketDisconnect, RuntimeError):
                while not hangup.done():
                    await socket.send_json(await run_in_threadpool(frames.next))
                    await asyncio.wait([hangup], timeout=_FRAME_EVERY_S)
        finally:
            hangup.cancel()
            wants[Want.DASHBOARD] -= 1
