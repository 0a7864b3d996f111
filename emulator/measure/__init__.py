"""Measures an input: its DC offset, its noise floor, its bursts and their levels."""
