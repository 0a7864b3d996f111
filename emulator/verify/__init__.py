"""Measures a channel from its samples alone, and compares with theory. docs/verification.md gives the method."""
