"""Simulated pairs whose true ratios are known."""

import numpy as np
from scipy.signal import lfilter


def true_ratio(shape, periods):
    time = np.linspace(0, 1, periods)
    paths = {"constant": 2 + 0 * time, "step": np.where(time < 0.5, 1.5, 3), "drift": 1 + 2 * time}
    return paths[shape]


def pair(rng, ratio, correlation=0.0, wander=0.0):
    """Demand and orders about one mean, with noise whose sizes are in ``ratio``."""
    own, other, steps = rng.standard_normal((3, len(ratio)))
    mean = 300 + wander * steps.cumsum()
    noise = correlation * own + np.sqrt(1 - correlation**2) * other
    return mean + 10 * own, mean + 10 * ratio * noise


def autoregression(rng, rho, shape):
    """Stationary AR(1) noise of variance 1."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks)
