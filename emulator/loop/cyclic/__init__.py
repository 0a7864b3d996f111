"""Cyclic mode: the radio repeats a faded buffer from its own memory, and the host replaces it at intervals."""
