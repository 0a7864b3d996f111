"""The client under the name that it was first released with. New programs import it from `fadeline`."""

from fadeline import *  # noqa: F403
