"""The bodies of the two PATCHes: some settings, or a whole reply sent back with or without changes."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr, model_validator

from emulator.base.errors import InvalidValueError
from emulator.base.limits import MOTION
from emulator.base.schema import Schema
from emulator.channel.settings import ChannelSettings, one_motion
from emulator.models.model import Model
from fadeline.replies import AutosetReply, ChannelReply, RadioReply
from hw.settings import RadioRequest

_LEVEL_SETTINGS = {"tx_gain_db", "trim_db", "backoff_db", "tx_full_scale_dbm"}
_AUTOSET_FIELDS = {field.name for field in fields(AutosetReply)} - {field.name for field in fields(RadioReply)}


class _Change(Schema):
    _reply: ClassVar[type]
    _echo: dict[str, Any] | None = PrivateAttr(None)

    @property
    def is_echo(self) -> bool:
        return self._echo is not None

    @model_validator(mode="wrap")
    @classmethod
    def _whole_reply(cls, data: Any, handler: Callable[[Any], Self]) -> Self:
        """A whole reply is validated later, in `against`, when it is known which fields were edited."""
        read_only = {field.name for field in fields(cls._reply)} - cls.model_fields.keys()
        is_echo = isinstance(data, Mapping) and read_only <= data.keys()
        if not is_echo:
            return handler(data)
        change = handler({name: data[name] for name in data.keys() & {"definition"}})
        change._echo = {name: value for name, value in data.items() if name != "definition"}
        return change


class ChannelChange(_Change, ChannelSettings):
    _reply = ChannelReply

    definition: Model | None = None
    """A model to save under the name in `model`, and to use. A refused request saves nothing."""

    def against(self, present: ChannelReply) -> dict[str, Any]:
        if self._echo is None:
            return {name: value for name, value in self.given().items() if name != "definition"}
        now, agreed = asdict(present), one_motion(self._echo)
        # If the Doppler and the speed no longer agree, the edited one is used.
        changes = _differences(self._echo, now, ChannelSettings)
        if agreed is self._echo and self._echo["revision"] != present.revision and len(changes.keys() & {*MOTION}) == 1:
            raise InvalidValueError(
                "doppler_hz and speed_mps: the channel has changed since this reply, so it is not clear which of them "
                "was edited; leave one out"
            )
        if self.definition and "model" in self._echo:
            changes["model"] = self._echo["model"]
        if agreed is not self._echo and changes.keys() & {*MOTION, "carrier_hz"}:
            changes = {name: value for name, value in changes.items() if name not in MOTION}
            changes |= {name: agreed[name] for name in MOTION if name in agreed}
        return ChannelSettings.parse(changes).given()


class RadioChange(_Change, RadioRequest):
    _reply = RadioReply

    def against(self, present: RadioReply) -> dict[str, Any]:
        if self._echo is None:
            return self.given()
        if self._echo["uri"] != present.uri:
            raise InvalidValueError(f"uri: is fixed at the start, and is {present.uri}")
        changes = _differences(self._echo, asdict(present) | dict.fromkeys(_AUTOSET_FIELDS), RadioRequest)
        # output_dbm follows from the level settings, so an edit of one of those has priority.
        if changes.keys() & _LEVEL_SETTINGS or self._echo.get("output_dbm") is None:
            changes.pop("output_dbm", None)
        return RadioRequest.parse(changes).given()


def _differences(echo: Mapping[str, Any], present: Mapping[str, Any], schema: type[Schema]) -> dict[str, Any]:
    """The edited settings. Read-only fields are left out. Unknown fields stay, so that the schema refuses them."""
    return {
        name: value
        for name, value in echo.items()
        if name not in present
        or (name in schema.model_fields and (tuple(value) if isinstance(value, list) else value) != present[name])
    }
