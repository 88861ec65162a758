"""The model on symbols: runs, transfer functions, lead times, and equilibria for sweeps."""
