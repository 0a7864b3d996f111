"""A multipath fading channel for complex baseband samples."""

from emulator.base.errors import FadelineError, InvalidValueError
from emulator.channel.channel import Channel
from emulator.models.model import Model

__all__ = ["Channel", "FadelineError", "InvalidValueError", "Model"]
