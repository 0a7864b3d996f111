"""What a run is told, settled before it starts: its configuration, its ends, and what files say of themselves."""
