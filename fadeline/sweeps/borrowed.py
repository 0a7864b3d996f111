"""Controls a daemon during a sweep. A stop or a change by another client ends the sweep, and is not undone."""

import hashlib
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict
from typing import Any

from emulator.base.errors import ConflictError, FadelineError
from emulator.models.builtin import is_stock
from emulator.models.model import Model
from fadeline.client import Client
from fadeline.replies import Status
from fadeline.sweeps.plan import model_of

_RADIO_LEVELS = ("rx_carrier_hz", "tx_carrier_hz", "rx_gain_db", "tx_gain_db", "backoff_db", "trim_db")


class Borrowed(AbstractContextManager["Borrowed"]):
    """Restores the channel and the stream on exit. If the stream was stopped, it is stopped first."""

    def __init__(self, fader: Client) -> None:
        self._fader, status = fader, fader.status()
        self._was_running, self._stops = status.state != "stopped", status.stops
        self._channel, self._radio = fader.channel(), self._radio_levels()
        self._revision = self._channel.revision
        self._saved: set[str] = set()
        """The names of the models that the sweep has given to the daemon."""

    def __exit__(self, *_: object) -> None:
        try:
            self._restore()
        except FadelineError as error:
            try:
                self._fader.stop()
            except FadelineError:
                raise FadelineError(
                    f"the transmitter may still be on, as the sweep could not stop it: {error}"
                ) from None
            raise FadelineError(f"the channel could not be put back, so the stream is stopped: {error}") from None

    def start(self) -> Status:
        try:
            return self._fader.start(stops=self._stops)
        except ConflictError:
            self.check()
            raise

    def stop(self) -> None:
        self._fader.stop()
        self._stops = None if self._stops is None else self._stops + 1

    def set(self, model: Model, settings: Mapping[str, Any]) -> None:
        """A model that the daemon lacks is saved under a unique name, so that it does not replace another."""
        self.check()
        chosen: Model | str = model
        if not is_stock(model):
            if any(model_of(reply) == model for reply in self._fader.models() if reply.name == model.name):
                chosen = model.name
            else:
                name = f"{model.name[:48]}.sweep-{hashlib.sha256(model.model_dump_json().encode()).hexdigest()[:8]}"
                chosen = model.model_copy(update={"name": name})
                self._saved.add(name)
        self._fader.set(**{**settings, "model": chosen})
        self._revision += 1

    def check(self) -> None:
        if self._fader.status().stops != self._stops:
            raise ConflictError("another client has stopped the stream, so the sweep ends")
        if self._has_been_changed():
            raise ConflictError(
                "another client has changed the channel or the radio, so the sweep ends. The stream is stopped, "
                "because the settings are now a mix of that client's and the sweep's"
            )

    def _has_been_changed(self) -> bool:
        return self._fader.channel().revision != self._revision or self._radio_levels() != self._radio

    def _radio_levels(self) -> list[float]:
        radio = self._fader.radio()
        return [getattr(radio, name) for name in _RADIO_LEVELS]

    def _restore(self) -> None:
        fader, has_been_changed = self._fader, self._has_been_changed()
        if has_been_changed or not self._was_running:
            self.stop()
        if not has_been_changed:
            fader.set(**asdict(self._channel) | {"revision": self._revision})
        for name in self._saved:
            with suppress(FadelineError):  # it was refused, or it is still in use
                fader.delete_model(name)
        if self._was_running and not has_been_changed:
            with suppress(ConflictError):  # another client has stopped it
                fader.start(stops=self._stops)
