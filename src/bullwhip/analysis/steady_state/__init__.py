"""Equilibrium, variances and service: exact where that can be, and else from runs."""
