"""The client under the name that it was first released with. New programs import it from `fadeline`."""

from fadeline import Client, Message, Status, Subscriber

__all__ = ["Client", "Message", "Status", "Subscriber"]
