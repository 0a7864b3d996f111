"""The supervising process: requests, ZMQ taps, recordings and the log. It talks to the worker through api.ipc."""
