"""Choosing among loops: sweeps, stability regions and tuning."""
