"""Arithmetic that works on floats and on symbols alike."""
