"""A pointwise 95% band for a path that is seen through noise."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import stdtrit

from ..support.series import Array
from .fitting import fit

NUDGE = 1e-5  # in log q, for a derivative


def band(seen: Array, flags: Array, extra_variance: Array) -> tuple[Array, Array]:
    """Return limits for the expected value of ``seen`` in each period.

    A smoother at the best q trades noise for bias, and at q = 0 admits to no movement at all,
    so a band round it misses steps and drifts. This one is undersmoothed: its window is half
    as long, and never over a twelfth of the sample, which leaves noise that can be measured.
    """
    observed = ~np.isnan(seen)
    count = observed.sum()
    q = min(4 * fit(seen, flags).q + (12 / count) ** 2, 1.0)
    fits = fit(np.array([seen, seen]), flags, [q, q * math.exp(NUDGE)])
    centre = fits.level[0]
    if math.isinf(fits.log_likelihood[0]):  # proportional series: there is no noise
        return centre, centre

    # With smoother matrix S, the sum of a row's squared weights is S_tt - dS_tt / dlog q.
    leverage, nudged = fits.variance / fits.noise_variance[:, None]
    squared_weights = leverage - (nudged - leverage) / NUDGE
    freedom = count - (2 * leverage - squared_weights)[observed].sum()
    noise = np.nansum((seen - centre) ** 2) / freedom
    unwatched = np.maximum(leverage - leverage[observed].max(), 0)  # drift during a long gap
    variance = noise * (squared_weights + unwatched) + extra_variance
    half_width = stdtrit(freedom, 0.975) * np.sqrt(variance)
    return centre - half_width, centre + half_width
