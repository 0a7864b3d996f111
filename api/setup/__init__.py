"""What is decided before a run starts: its configuration, its source and sink, and what their files' metadata says."""
