"""What an estimator of the moving ratios returns, and the band round a ratio."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..support.series import Array
from .observations import SHORTEST
from .smoothing import deviation_flags, fit

RATIO = ("ratio", "lower", "upper")
INVENTORY = ("inventory_ratio", "inventory_lower", "inventory_upper")
NUDGE = 1e-5  # in log q, for a derivative


class Estimate(NamedTuple):
    """Paths and parameters by name, and the problems for which a ratio is withheld."""

    paths: dict[str, Array]
    q: dict[str, float]
    jumps: dict[str, float]
    problems: list[str]


# From the series by name, the promotions' regressor and the cap on q.
Estimator = Callable[[Mapping[str, Array], Array, float | None], Estimate]


class LogRatio(NamedTuple):
    """A log ratio in each period, and what its band needs.

    ``seen`` adds each period's own first-order influence to the estimate. That makes it a noisy
    observation of the true value, whose noise keeps its size as the deviations move.
    ``persistence`` is how many times autocorrelation raises the variance of an average of it.
    ``whole_sample`` is how far below and above the whole sample's ratio its own limits lie.
    """

    estimate: Array
    seen: Array
    extra_variance: Array
    persistence: float
    whole_sample: tuple[float, float] = (0.0, 0.0)


def with_limits(ratio: LogRatio, power: int, flags: Array, problems: list[str]) -> Array:
    """Return a power of the ratio and its limits, as three rows."""
    estimate, seen = ratio.estimate, ratio.seen
    if np.isfinite(seen).sum() < SHORTEST - 1:  # a lone promoted period may be among the least
        if np.isfinite(estimate).any():
            problems.append("Too few usable periods are left for any ratio; pass more data.")
        return np.full((3, len(flags)), np.nan)
    lower, upper = _band(ratio, deviation_flags(flags, seen))
    limits = [estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)]
    with np.errstate(over="ignore"):
        return np.exp(power * np.array(limits))


def _band(ratio: LogRatio, flags: Array) -> tuple[Array, Array]:
    """Return limits for the expected value of ``seen`` in each period.

    A smoother at the best q trades noise for bias, and at q = 0 admits to no movement at all,
    so a band round it misses steps and drifts. This one is undersmoothed: its window is half
    as long, and never over a twelfth of the sample, which leaves noise that can be measured.
    Swings of demand that outlast the sample move every period's ratio the same way. They make the
    whole sample's limits reach further on one side, and the band takes that excess too.
    """
    _, seen, extra_variance, persistence, whole_sample = ratio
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
    variance = persistence * noise * (squared_weights + unwatched) + extra_variance
    reach = np.square(whole_sample)
    one_sided = reach - reach.min() if reach.min() < math.inf else reach
    below, above = np.sqrt(stdtrit(freedom, 0.975) ** 2 * variance + one_sided[:, None])
    return centre - below, centre + above
