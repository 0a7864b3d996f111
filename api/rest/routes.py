"""The /v1 routes. Each calls a method of the daemon."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query
from fastapi.responses import FileResponse
from pydantic import Field, StrictStr

from api.daemon.daemon import Daemon
from api.rest.bodies import DocumentRoute
from api.rest.changes import ChannelChange, RadioChange
from api.rest.tickets import Tickets
from emulator.base.schema import Range, Schema
from emulator.control.scenario import Scenario
from emulator.control.stage import Progress
from emulator.models.model import NAME_PATTERN, Model, check_name
from fadeline.replies import AutosetReply, ChannelReply, ModelReply, Problem, RadioReply, Recording, Status

_NAME: dict[str, Any] = {"pattern": f"^{NAME_PATTERN}$"}
Name = Annotated[str, Path(json_schema_extra=_NAME)]


class RecordRequest(Schema):
    duration_s: Annotated[float, Range(1e-4, 1e6, "s")]
    name: StrictStr | None = Field(None, json_schema_extra=_NAME)
    """Default: the date and time."""


class Download(FileResponse):
    media_type = "application/octet-stream"
    chunk_size = 2**20


def _example(**value: Any) -> Any:
    return Body(openapi_examples={"example": {"value": value}})


def make_router(daemon: Daemon, tickets: Tickets) -> APIRouter:
    router = APIRouter(prefix="/v1", route_class=DocumentRoute, responses={"4XX": {"model": Problem}})
    stopper = ThreadPoolExecutor(1, "stop")  # other requests may have taken every shared thread

    @router.get("/status", tags=["stream"])
    async def get_status() -> Status:
        """State, conditions, counters, levels, load and latency."""
        return daemon.status()

    @router.post("/stream/start", tags=["stream"])
    async def start_stream(
        stops: Annotated[int | None, Query(description="Start only if the status still has this `stops`.")] = None,
    ) -> Status:
        """Start streaming. If a stop arrives while this request is waiting, the start is refused."""
        return await asyncio.to_thread(daemon.start_stream, daemon.worker.stops if stops is None else stops)

    @router.post("/stream/stop", tags=["stream"])
    async def stop_stream() -> Status:
        """Stop streaming and mute the transmitter."""
        return await asyncio.wrap_future(stopper.submit(daemon.stop_stream))

    @router.get("/channel", tags=["channel"])
    async def get_channel() -> ChannelReply:
        return daemon.channel()

    @router.patch("/channel", tags=["channel"])
    async def change_channel(
        changes: Annotated[ChannelChange, _example(model="E", speed_mps=3, snr_db=20)],
    ) -> ChannelReply:
        """Change the given fields, all at the same sample. The reply comes when the channel uses them."""
        # A plain `def` would take a second trip to the thread pool, to write the reply.
        given = changes.against(daemon.channel())
        return await asyncio.to_thread(daemon.change_channel, given, changes.definition, changes.is_echo)

    @router.get("/radio", tags=["radio"])
    async def get_radio() -> RadioReply:
        return daemon.radio()

    @router.patch("/radio", tags=["radio"])
    def change_radio(changes: Annotated[RadioChange, _example(rx_gain_db=20)]) -> RadioReply:
        """Change the given fields. They are checked against the radio's limits. The reply has the values read back."""
        return daemon.change_radio(changes.against(daemon.radio()))

    @router.post("/radio/autoset", tags=["radio"])
    def autoset() -> AutosetReply:
        """Set the RX gain once, so that packets are near −15 dBFS and do not clip. The stream pauses meanwhile."""
        return daemon.autoset()

    @router.get("/models", tags=["models"])
    def list_models() -> list[ModelReply]:
        return [daemon.describe(model) for model in daemon.library.all()]

    @router.get("/models/{name}", tags=["models"])
    def get_model(name: Name) -> ModelReply:
        return daemon.describe(daemon.library.get(name))

    @router.put("/models/{name}", tags=["models"])
    def save_model(
        name: Name,
        model: Annotated[Model, _example(taps=[{"delay_ns": 0, "power_db": 0}, {"delay_ns": 130, "power_db": -6}])],
        use: Annotated[bool, Query(description="Also use it. If it cannot be used, it is not saved.")] = False,
    ) -> ModelReply:
        """Save a model, from JSON, TOML or a table. Replacing the model in use changes the channel."""
        return daemon.save_model(model.model_copy(update={"name": check_name(name)}), use)

    @router.delete("/models/{name}", tags=["models"], status_code=204)
    def delete_model(name: Name) -> None:
        daemon.delete_model(name)

    @router.get("/scenario", tags=["scenario"])
    async def get_scenario() -> Progress:
        return daemon.report.progress

    @router.put("/scenario", tags=["scenario"])
    def play_scenario(
        scenario: Annotated[Scenario, _example(steps=[{"model": "E", "duration_s": 10, "ramp": {"snr_db": [30, 5]}}])],
    ) -> Progress:
        """Check a scenario, in JSON or TOML, and start it."""
        return daemon.play(scenario)

    @router.delete("/scenario", tags=["scenario"])
    def stop_scenario() -> Progress:
        """Stop the scenario. The settings keep their present values."""
        return daemon.stop_scenario()

    @router.get("/recordings", tags=["recordings"])
    def list_recordings() -> list[Recording]:
        return daemon.recordings.all()

    @router.post("/recordings", tags=["recordings"], status_code=202)
    def start_recording(request: Annotated[RecordRequest, _example(duration_s=0.1)]) -> Recording:
        """Start recording the channel's input and output to the data directory."""
        return daemon.record(request.name, request.duration_s)

    @router.get("/recordings/{name}", tags=["recordings"])
    def get_recording(name: Name) -> Recording:
        return daemon.recordings.get(name)

    @router.post("/recordings/{name}/stop", tags=["recordings"])
    def stop_recording(name: Name) -> Recording:
        """End a recording early, and keep the samples that were recorded."""
        daemon.recordings.stop("it was stopped", name)
        return daemon.recordings.get(name)

    @router.get("/recordings/{name}/{file}", tags=["recordings"], response_class=Download, status_code=200)
    def download(name: Name, file: str) -> Download:
        """One of the `files` of a finished recording."""
        return Download(daemon.recordings.file(name, file), media_type=Download.media_type, filename=file)

    @router.post("/recordings/{name}/{file}/ticket", tags=["recordings"])
    def issue_ticket(name: Name, file: str) -> dict[str, str]:
        """For browsers: for 60 s, `?ticket=…` replaces the token in a download of this file."""
        daemon.recordings.file(name, file)
        return {"ticket": tickets.issue(f"{router.prefix}/recordings/{name}/{file}")}

    @router.delete("/recordings/{name}", tags=["recordings"], status_code=204)
    def delete_recording(name: Name) -> None:
        daemon.recordings.delete(name)

    return router
