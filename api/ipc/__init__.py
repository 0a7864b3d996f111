"""What the two processes share: typed messages over a socket, and samples through a ring of shared memory."""
