"""The moving mean and deviation of one series, and where they cannot be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..support.series import Array
from .fitting import Fit, error_from_q, fit, runs_to_infinity
from .inputs import flag_changes

FEWEST_PROMOTED = 5  # below this, a jump in a deviation would only fit the noise
FLOOR = 0.01  # of the average. Through a run of zeros a smoother decays, but never arrives


@dataclass(frozen=True, eq=False)
class Moments:
    """The paper's two fits: one to the series, and one to its distance from the first.

    ``scatter`` is that distance, rescaled to the size it has on average (``kept``) in this
    series: a fitted mean leans towards each observation, and further at some than at others.
    ``q_error`` is the doubt in the log deviation that comes from estimating the mean's q.
    """

    name: str
    values: Array
    mean: Fit
    deviation: Fit | None = None
    scatter: Array | None = None
    kept: float = 1.0
    q_error: float = 0.0
    failure: str | None = None


def find_moments(name: str, values: Array, flags: Array, max_q: float | None) -> Moments:
    """Fit the mean and the deviation. Without a deviation, ``failure`` says why."""
    cap = math.inf if max_q is None else max_q
    mean = fit(values, flags, max_q=cap)
    if math.isinf(mean.log_likelihood):
        failure = f"The deviation of {name} is zero, promotions apart; pass a series that varies."
        return Moments(name, values, mean, failure=failure)
    if max_q is None and runs_to_infinity(values, flags, mean):
        return Moments(name, values, mean, failure=_infinite("mean", name, mean.q))

    # A lone promoted period is fitted exactly, and says nothing about the deviation.
    free = np.where(np.isnan(values), np.nan, 1 - mean.variance / mean.noise_variance)
    kept = np.sqrt(np.where(free > 1e-8, free, np.nan))
    distance = np.where(np.isnan(kept), np.nan, np.abs(values - mean.level))
    jumps = deviation_flags(flags, distance)
    deviation = fit(distance, jumps, max_q=cap)
    if max_q is None and runs_to_infinity(distance, jumps, deviation):
        return Moments(name, values, mean, failure=_infinite("deviation", name, deviation.q))
    usual = float(np.nanmean(kept))
    q_error = error_from_q(values, flags, mean) if 0 < mean.q < cap else 0.0
    return Moments(name, values, mean, deviation, distance * usual / kept, usual, q_error)


def deviation_flags(flags: Array, values: Array) -> Array:
    """Return the flags, or zeros where too few periods would support a jump."""
    return flags if flag_changes(flags, values, FEWEST_PROMOTED) else np.zeros_like(flags)


def positive_part(what: str, path: Array, data: Array, problems: list[str]) -> Array:
    """Return ``path`` with NaN where it is as good as zero or below, and record the problem."""
    usable = path > FLOOR * np.nanmean(np.abs(data))
    if not usable.all():
        problems.append(
            f"The smoothed {what} is not positive (or is under {FLOOR:.0%} of its average) in "
            f"{(~usable).sum()} of {len(path)} periods, which get no ratio; pass positive "
            "quantities, sum them into longer periods, or leave out the idle stretch."
        )
    return np.where(usable, path, np.nan)


def advised_cap(name: str) -> float:
    """Return the cap to suggest. Stock swings slowly, and a quick mean would hide that."""
    return 0.001 if name == "inventory" else 0.1


def _infinite(part: str, name: str, q: float) -> str:
    found = "" if math.isinf(q) else f" (in effect: q={q:.3g})"
    return (
        f"q runs to infinity for the {part} of {name}{found}, so it follows every observation and "
        f"a ratio would be noise; cap q, for example with max_q={advised_cap(name)}."
    )
