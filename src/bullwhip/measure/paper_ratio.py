"""Trapero and Pedregal's moving ratio: each series has a mean and a deviation at its own pace."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..support.series import Array
from .estimates import INVENTORY, RATIO, Estimate, LogRatio, with_limits
from .smoothing import Moments, find_moments, positive_part


class Term(NamedTuple):
    """One series' side of a `LogRatio`."""

    moments: Moments
    estimate: Array
    seen: Array
    extra_variance: Array


def paper_paths(series: Mapping[str, Array], flags: Array, max_q: float | None) -> Estimate:
    """Estimate every path from demand, orders and perhaps inventory."""
    moments = {name: find_moments(name, values, flags, max_q) for name, values in series.items()}
    found = Estimate({}, {}, {}, [])
    for name, each in moments.items():
        for key, part in ((f"{name}_mean", each.mean), (f"{name}_deviation", each.deviation)):
            found.paths[key] = part.level if part else np.full(len(flags), np.nan)
            found.q[key] = float(part.q) if part else np.nan
            found.jumps[key] = float(part.jump) if part else np.nan

    spread = {name: _log_deviation(each, found.problems) for name, each in moments.items()}
    demand, orders = (
        _log_cv(moments[name], spread[name], found.problems) for name in ("demand", "orders")
    )
    found.paths.update(zip(RATIO, _ratio(orders, demand, 1, flags, found.problems), strict=True))
    if "inventory" in series:
        paths = _ratio(spread["inventory"], spread["demand"], 2, flags, found.problems)
        found.paths.update(zip(INVENTORY, paths, strict=True))
    return found


def _log_deviation(moments: Moments, problems: list[str]) -> Term:
    zeros = np.zeros(len(moments.values))
    if moments.deviation is None or moments.scatter is None:
        problems.append(str(moments.failure))
        return Term(moments, zeros + np.nan, zeros + np.nan, zeros)
    what = f"deviation of {moments.name}"
    deviation = positive_part(what, moments.deviation.level, moments.scatter, problems)
    estimate = np.log(deviation)
    seen = estimate - np.log(moments.kept) + (moments.scatter / deviation - 1)
    return Term(moments, estimate, seen, zeros)


def _log_cv(moments: Moments, spread: Term, problems: list[str]) -> Term:
    if moments.failure:
        return spread
    fit = moments.mean
    mean = positive_part(f"mean of {moments.name}", fit.level, moments.values, problems)
    # The band sees the error of a fixed mean. One that moves, or jumps, is less sure than that.
    moving = np.maximum(fit.variance - fit.noise_variance / np.isfinite(moments.values).sum(), 0)
    seen = spread.seen - np.log(mean) - (moments.values / mean - 1)
    return Term(moments, spread.estimate - np.log(mean), seen, moving / mean**2)


def _ratio(top: Term, bottom: Term, power: int, flags: Array, problems: list[str]) -> Array:
    """Return the ratio and its limits, as three rows."""
    if top.moments.failure or bottom.moments.failure:
        return np.full((3, len(flags)), np.nan)
    extra = (
        top.extra_variance + bottom.extra_variance + _variance_from_q(top.moments, bottom.moments)
    )
    persistence = (_persistence(top.moments) + _persistence(bottom.moments)) / 2
    ratio = LogRatio(top.estimate - bottom.estimate, top.seen - bottom.seen, extra, persistence)
    return with_limits(ratio, power, flags, problems)


def _persistence(moments: Moments) -> float:
    """Return how many times autocorrelation raises the variance of an average deviation.

    Distances from the mean have about the square of the autocorrelation that residuals have. The
    fitted mean lowers that by about its own gain.
    """
    mean, residuals = moments.mean, np.nan_to_num(moments.values - moments.mean.level)
    found = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    rho = float(found + (1 + found) * np.mean(mean.variance / mean.noise_variance))
    return float((1 + min(rho**2, 0.8)) / (1 - min(rho**2, 0.8)))


def _variance_from_q(one: Moments, other: Moments) -> float:
    """Combine two series' errors from q, which cancel as far as the series move together."""
    residuals = np.array([each.values - each.mean.level for each in (one, other)])
    a, b = residuals[:, ~np.isnan(residuals).any(axis=0)]
    shared = min((a @ b / (a @ a)) * (a @ b / (b @ b)), 1.0) if a.any() and b.any() else 0.0
    return (one.q_error - other.q_error) ** 2 + 2 * (1 - shared) * one.q_error * other.q_error
