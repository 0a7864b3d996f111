"""Drives the channel: changes from another thread, scenarios, and the replay of a recording."""
