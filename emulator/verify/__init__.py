"""Measures a channel from its samples only, and compares it with theory. docs/verification.md gives the method."""
