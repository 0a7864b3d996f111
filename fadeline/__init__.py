"""A multipath fading channel, and a client of the daemon that applies it to a radio. docs/python.md is the manual."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emulator.base.errors import ConflictError, FadelineError, InvalidValueError, UnavailableError
from emulator.channel.channel import Channel
from emulator.control.stage import Progress
from emulator.models.model import Model
from fadeline.replies import AutosetReply, ChannelReply, ModelReply, RadioReply, Recording, Status

if TYPE_CHECKING:
    from fadeline.client import Client
    from fadeline.subscriber import Message, Subscriber
    from fadeline.sweeps.points import Point
    from fadeline.sweeps.run import Watcher, sweep

__all__ = [
    "AutosetReply",
    "Channel",
    "ChannelReply",
    "Client",
    "ConflictError",
    "FadelineError",
    "InvalidValueError",
    "Message",
    "Model",
    "ModelReply",
    "Point",
    "Progress",
    "RadioReply",
    "Recording",
    "Status",
    "Subscriber",
    "UnavailableError",
    "Watcher",
    "sweep",
]
_ON_FIRST_USE = {
    "Client": "client",
    "Message": "subscriber",
    "Subscriber": "subscriber",
    "Point": "sweeps.points",
    "Watcher": "sweeps.run",
    "sweep": "sweeps.run",
}
"""These import HTTP and ZMQ libraries, which would slow the start of a program that only uses Channel."""


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'fadeline' has no attribute {name!r}")
    return getattr(import_module(f"fadeline.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return __all__
