"""The daemon: a supervising process that serves REST and ZMQ, and a loop process that moves the samples."""
