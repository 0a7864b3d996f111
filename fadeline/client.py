"""A Python client of the daemon.

with Client("http://127.0.0.1:8080") as fader:
    fader.set(model="E", speed_mps=3, snr_db=20)
    print(fader.status().overruns)
"""

import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
from pydantic import TypeAdapter

from emulator.base.errors import ConflictError, FadelineError, InvalidValueError, UnavailableError
from emulator.base.schema import shown
from emulator.base.topology import Topology
from emulator.control.scenario import Scenario
from emulator.control.stage import Progress
from emulator.models.builtin import RESERVED, builtin, is_stock
from emulator.models.files import read_model
from emulator.models.model import Model, check_name
from fadeline.downloads import OnProgress, save_recording
from fadeline.replies import AutosetReply, ChannelReply, ModelReply, RadioReply, Recording, Status
from fadeline.subscriber import Subscriber

DEFAULT_URL = "http://127.0.0.1:8080"
_ERRORS = {
    404: InvalidValueError,
    413: InvalidValueError,
    422: InvalidValueError,
    409: ConflictError,
    503: UnavailableError,
}
_POLL_S = 0.02
_REUSE = httpx.Limits(keepalive_expiry=2)
"""Proxies and older daemons close an idle connection after 5 s, which resets a request that is sent just then."""

Reply = TypeVar("Reply")
_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):  # as numpy's numbers and arrays have
        raise InvalidValueError(f"{shown(value)} is neither a number nor text, and cannot be sent")
    return value.tolist()


class Client:
    """`url` and `token` default to FADELINE_URL and FADELINE_TOKEN. A refusal raises a FadelineError."""

    def __init__(self, url: str | None = None, token: str | None = None, timeout_s: float = 30.0) -> None:
        url = url or os.environ.get("FADELINE_URL") or DEFAULT_URL
        self.url = url if "://" in url else f"http://{url}"
        token = token or os.environ.get("FADELINE_TOKEN")
        self._timeout_s = timeout_s
        try:
            # No proxy from the environment: the daemon is on the bench.
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            has_tls = httpx.URL(self.url).scheme != "http"  # loading the certificates takes longer than a request
            self._http = httpx.Client(
                base_url=self.url, headers=headers, timeout=timeout_s, trust_env=False, verify=has_tls, limits=_REUSE
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            raise InvalidValueError(f"bad URL or token for {self.url}: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def status(self) -> Status:
        return self._call(Status, "GET", "status")

    def start(self, stops: int | None = None) -> Status:
        """With the `stops` of a status, it is refused if anybody has stopped the stream since that status."""
        return self._call(Status, "POST", "stream/start" if stops is None else f"stream/start?stops={stops:d}")

    def stop(self) -> Status:
        """Stop streaming and mute the transmitter."""
        return self._call(Status, "POST", "stream/stop")

    def channel(self) -> ChannelReply:
        return self._call(ChannelReply, "GET", "channel")

    def set(self, **changes: Any) -> ChannelReply:
        """Change channel settings, all at one sample. A `model` that is a path or a Model is saved there too."""
        if "topology" in changes:
            Topology.of(self.status().topology).check_same(changes.pop("topology"))
        model = changes.get("model")
        if isinstance(model := read_model(Path(model)) if isinstance(model, os.PathLike) else model, Model):
            changes |= self._selecting(model)
        return self._call(ChannelReply, "PATCH", "channel", changes)

    def settle(self) -> Status:
        """Wait until the samples that are now in the channel have been transmitted, and then return the status."""
        before, give_up_s = self.status(), time.monotonic() + self._timeout_s
        if before.on_air is not None:  # in cyclic mode, a change stops the old cyclic buffer at once
            while not before.on_air and before.state in ("running", "degraded"):
                if time.monotonic() > give_up_s:
                    raise UnavailableError(f"nothing was transmitted in {self._timeout_s:g} s: {before.detail}")
                time.sleep(_POLL_S)
                before = self.status()
            return before
        wait_s = (before.latency_ms or 0) / 1e3 + 0.2  # loss flags are read ten times a second
        time.sleep(wait_s)
        return self.status()

    def radio(self) -> RadioReply:
        return self._call(RadioReply, "GET", "radio")

    def set_radio(self, **changes: Any) -> RadioReply:
        return self._call(RadioReply, "PATCH", "radio", changes)

    def autoset(self) -> AutosetReply:
        """Set the RX gain once, so that packets are near −15 dBFS. The stream pauses meanwhile."""
        return self._call(AutosetReply, "POST", "radio/autoset")

    def models(self) -> list[ModelReply]:
        return self._call(list[ModelReply], "GET", "models")

    def save_model(self, name: str, model: Model | Mapping[str, Any] | str | os.PathLike[str]) -> ModelReply:
        """From a Model, its fields, or a model file."""
        model = read_model(Path(model)) if isinstance(model, str | os.PathLike) else Model.parse(model)
        return self._call(ModelReply, "PUT", f"models/{check_name(name)}", model.model_dump())

    def delete_model(self, name: str) -> None:
        self._request("DELETE", f"models/{check_name(name)}")

    def play(self, scenario: Mapping[str, Any] | str | os.PathLike[str]) -> Progress:
        """Start a scenario, from its fields or a file."""
        checked = Scenario.read(Path(scenario)) if isinstance(scenario, str | os.PathLike) else Scenario.parse(scenario)
        return self._call(Progress, "PUT", "scenario", checked.given())

    def scenario(self) -> Progress:
        return self._call(Progress, "GET", "scenario")

    def stop_scenario(self) -> Progress:
        return self._call(Progress, "DELETE", "scenario")

    def record(self, duration_s: float, name: str | None = None, wait: bool = True) -> Recording:
        """Record input and output into the daemon's data directory."""
        recording = self._call(Recording, "POST", "recordings", {"duration_s": duration_s, "name": name})
        while wait and recording.state == "recording":
            time.sleep(_POLL_S)
            recording = self.recording(recording.name)
        return recording

    def recordings(self) -> list[Recording]:
        return self._call(list[Recording], "GET", "recordings")

    def download(
        self, name: str, folder: str | os.PathLike[str] = ".", on_progress: OnProgress | None = None
    ) -> Recording:
        """Copy a recording's files into `folder`, and return it with their paths. No file is overwritten."""
        recording = replace(self.recording(name), name=name)  # the server's text must not choose a path
        return save_recording(recording, Path(folder), partial(self._chunks, name), on_progress)

    def recording(self, name: str) -> Recording:
        return self._call(Recording, "GET", f"recordings/{check_name(name)}")

    def stop_recording(self, name: str) -> Recording:
        return self._call(Recording, "POST", f"recordings/{check_name(name)}/stop")

    def tap(self, *topics: str) -> Subscriber:
        """Subscribe to any of `rx`, `tx`, `cir` and `event`."""
        host = self._http.base_url.host
        address = f"tcp://{f'[{host}]' if ':' in host else host}:{self.status().zmq_port}"
        return Subscriber(address, *topics, timeout_s=self._timeout_s)

    def _selecting(self, model: Model) -> dict[str, Any]:
        """The fields of a PATCH that selects `model`. A saved and a built-in model may have the same name."""
        stock = None if model.name.lower() in RESERVED else builtin(model.name)
        if not is_stock(model):
            name = f"{model.name}.changed" if stock and stock.source == model.source else model.name
            return {"model": name, "definition": model.model_dump()}
        if stock and not self._call(ModelReply, "GET", f"models/{model.name}").builtin:
            raise ConflictError(
                f"model: the daemon has a saved model named {model.name}; delete it, or rename this one"
            )
        return {"model": model.name}

    def _call(self, kind: type[Reply], method: str, route: str, body: Any = None) -> Reply:
        response = self._request(method, route, body)
        try:
            reply: Reply = _adapter(kind).validate_json(response.content)
        except ValueError:
            raise FadelineError(f"the server at {self.url} is not a fadeline daemon") from None
        return reply

    def _request(self, method: str, route: str, body: Any = None) -> httpx.Response:
        # NaN is sent unchanged, so that the daemon's refusal names the field.
        content = None if body is None else json.dumps(body, default=_plain)
        try:
            response = self._http.request(
                method, f"/v1/{route}", content=content, headers={"Content-Type": "application/json"}
            )
        except httpx.HTTPError as error:
            raise UnavailableError(f"no daemon answers at {self.url} ({error}); is `fadeline serve` running?") from None
        return self._checked(response)

    def _chunks(self, name: str, file: str) -> Iterator[bytes]:
        try:
            with self._http.stream("GET", f"/v1/recordings/{name}/{file}") as response:
                yield from self._checked(response).iter_bytes()
        except httpx.HTTPError as error:
            raise UnavailableError(f"the download of {file} from {self.url} failed ({error}); try again") from None

    def _checked(self, response: httpx.Response) -> httpx.Response:
        if response.is_success:
            return response
        try:
            detail = json.loads(response.read())["detail"]
        except (ValueError, KeyError, TypeError):
            detail = f"{self.url} answered {response.status_code} {response.reason_phrase}"
        raise _ERRORS.get(response.status_code, FadelineError)(detail)
