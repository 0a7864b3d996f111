"""The client under the name that it was first released with. New programs import it from `fadeline`."""

from fadeline import (
    ChannelReply,
    Client,
    ConflictError,
    FadelineError,
    InvalidValueError,
    Message,
    Model,
    ModelReply,
    Progress,
    RadioReply,
    Recording,
    Status,
    Subscriber,
    UnavailableError,
)

__all__ = [
    "ChannelReply",
    "Client",
    "ConflictError",
    "FadelineError",
    "InvalidValueError",
    "Message",
    "Model",
    "ModelReply",
    "Progress",
    "RadioReply",
    "Recording",
    "Status",
    "Subscriber",
    "UnavailableError",
]
