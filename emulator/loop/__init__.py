"""The real-time loop: capture, channel and transmit, overlapped."""
