"""Signals to send through the channel, and summaries of them for display."""
