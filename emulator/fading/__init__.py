"""Generates each tap's gain and delay. The engines apply them to the samples."""
