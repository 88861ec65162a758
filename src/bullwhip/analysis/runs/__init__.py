"""Loops stepped through time: simulation, Monte Carlo and time-varying gains."""
