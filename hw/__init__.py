"""Sources and sinks of samples."""
