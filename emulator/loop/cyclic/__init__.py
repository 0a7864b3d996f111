"""Cyclic mode: the board repeats a faded loop from its own memory, and the host replaces it now and then."""
