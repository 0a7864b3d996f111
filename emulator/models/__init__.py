"""Tapped-delay-line models: their schema, the built-in tables and users' own."""
