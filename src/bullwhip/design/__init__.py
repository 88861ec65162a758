"""Choosing among loops: sweeps, regions, tuning, weights and safety stock."""
