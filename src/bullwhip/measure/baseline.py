"""The trend, shifts of level and seasons that demand and orders are measured about.

Both series are regressed on the same columns. A linear loop answers a trend or a season with one
of the same shape, so what is left of orders is its answer to what is left of demand.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..support.series import Array, Mask
from .observations import SHORTEST
from .seasons import find_seasons
from .selection import EXACT, best_count, deviance, orthonormal, residual

HIGHEST_DEGREE, MOST_SHIFTS = 14, 3
WANDERING = 0.95  # the autocorrelation about a trend past which the swings are trend too
SETTLING = 8  # periods
TREND_COST, SHIFT_COST = 6.0, 24.0  # in deviance
DECISIVE = 18.0  # the gain in BIC that slow noise seldom gives a trend or a season
OWN_CYCLE = 10.0  # how much more than their noise orders must amplify a season to have their own


class Baseline(NamedTuple):
    """Regressors shaped (periods, terms), the periods to use, and what is taken out, in words.

    The first ``level_terms`` columns make up the level, and the rest the seasons. ``simpler`` is a
    baseline with fewer columns, if the data cannot rule it out.
    """

    columns: Array
    level_terms: int
    used: Mask
    removed: tuple[str, ...]
    simpler: Baseline | None = None


class Trend(NamedTuple):
    curve: Array
    shifts: Array

    @property
    def columns(self) -> Array:
        return np.hstack([self.curve, self.shifts])


def find_baseline(pair: Array, flags: Array | None = None) -> Baseline:
    """Return the baseline of demand and orders, the two rows of ``pair``, in which NaN is a gap.

    The first column is constant, and the second is ``flags`` if they are given.
    """
    seen = ~np.isnan(pair[0] + pair[1])
    known = np.column_stack([np.ones(len(seen)), *([] if flags is None else [flags])])
    observed = pair[:, seen]
    spread = observed.std(axis=1, keepdims=True)
    if not spread.all() or is_stepped(observed[0]):  # in a step test the step is the signal
        return Baseline(known, known.shape[1], seen, ())
    scores = (observed - observed.mean(axis=1, keepdims=True)) / spread
    curves = _polynomials(seen)
    if flags is not None:
        terms = np.hstack([known, curves[:, :3]])[seen]
        scores = np.array([_even_noise(y, terms, flags[seen] > 0) for y in scores])

    # Each of trend and season hides the other, so look for them in turn.
    seasons = find_seasons(scores[0], seen, np.hstack([known, curves[:, :3]]), None)
    trend = _find_trend(scores, seen, np.hstack([known, *seasons.values()]), curves)
    if trend.columns.size:
        terms = np.hstack([trend.columns, known, *seasons.values()])
        weights = np.linalg.lstsq(terms[seen], scores[0])[0]
        size = trend.columns @ weights[: trend.columns.shape[1]]
        seasons = find_seasons(scores[0], seen, np.hstack([known, trend.columns]), size)
        trend = _find_trend(scores, seen, np.hstack([known, *seasons.values()]), curves)

    columns = np.hstack([known, trend.columns])
    level_terms = columns.shape[1]
    removed = ["a trend"] if trend.curve.size else []
    if count := trend.shifts.shape[1]:
        removed.append("a shift of level" if count == 1 else f"{count} shifts of level")
    seasonal = np.hstack([columns, *seasons.values()])
    if seasons and not _season_is_the_signal(observed, columns[seen], seasonal[seen]):
        columns = seasonal
        removed += [f"a season of {period:.5g} periods" for period in seasons]
    # Orders go on answering a shift for a while, and that is no answer to demand's noise.
    used = seen.copy()
    for start in trend.shifts.argmax(axis=0):
        used[start : start + min(SETTLING, seen.sum() // 10)] = False
    rivals = known, np.hstack([known, columns[:, level_terms:]])
    simpler = (
        Baseline(rival, known.shape[1], seen, ())
        for rival in rivals
        if rival.shape[1] < columns.shape[1]
        and _gain(scores, rival[seen], columns[seen]) < DECISIVE
    )
    return Baseline(columns, level_terms, used, tuple(removed), next(simpler, None))


def is_stepped(values: Array) -> bool:
    """Tell whether a series is held at up to four levels in turn, as in a step test."""
    changes = np.flatnonzero(np.diff(values))
    return len(changes) <= 3 and bool(
        (np.diff(changes, prepend=-1, append=len(values) - 1) > 1).all()
    )


def _gain(scores: Array, few: Array, many: Array) -> float:
    """Return how much the larger set of regressors lowers the two series' average BIC."""
    before, after = (deviance(residual(scores.T, terms).T).mean() for terms in (few, many))
    return float(before - after) - (many.shape[1] - few.shape[1]) * math.log(len(few))


def _polynomials(seen: Mask) -> Array:
    """Return Legendre polynomials from degree 1, which run straight through a gap."""
    times = np.flatnonzero(seen)
    degree = min(int(0.85 * math.sqrt(len(times))), HIGHEST_DEGREE)
    curves = legvander(2 * (times - times[0]) / np.ptp(times) - 1, degree).T[1:]
    return np.column_stack([np.interp(np.arange(len(seen)), times, curve) for curve in curves])


def _even_noise(y: Array, terms: Array, promoted: Mask) -> Array:
    """Shrink louder noise in promotions to the ordinary size, or it would pass for a pattern."""
    noise = residual(y, terms)
    if promoted.all() or not promoted.any() or noise[promoted].std() <= noise[~promoted].std():
        return y
    return y - promoted * noise * (1 - noise[~promoted].std() / noise[promoted].std())


def _find_trend(scores: Array, seen: Mask, kept: Array, curves: Array) -> Trend:
    """Return demand's shifts of level, and a curve that is supple enough for either series."""
    demand, orders = scores
    each = math.log(len(demand))
    shifts = np.empty((len(seen), 0))
    options = []
    for count in range(min(len(demand) // SHORTEST - 1, MOST_SHIFTS) + 1):
        if count:
            start = _likeliest_shift(demand, np.hstack([kept, curves[:, :1], shifts])[seen])
            shifts = np.column_stack([shifts, np.arange(len(seen)) >= np.flatnonzero(seen)[start]])
        terms = np.hstack([kept, shifts])[seen]
        degree, score = best_count(demand, terms, curves[seen], TREND_COST, each)
        options.append((score + count * SHIFT_COST, count, degree))
    _, count, degree = min(options)
    shifts = shifts[:, :count]
    terms = np.hstack([kept, shifts])[seen]
    own, _ = best_count(orders, terms, curves[seen], TREND_COST, each)
    left = residual(demand, np.hstack([terms, curves[seen, :degree]]))
    if (degree or count) and left[1:] @ left[:-1] > WANDERING * (left @ left):
        degree = curves.shape[1]
    return Trend(curves[:, : max(degree, own)], shifts)


def _likeliest_shift(y: Array, terms: Array) -> int:
    """Return the row from which a new level would cut the sum of squares most."""
    basis = orthonormal(terms)
    before = np.arange(1, len(y) + 1)
    unexplained = before - (basis.cumsum(axis=0) ** 2).sum(axis=1)
    gains = residual(y, terms).cumsum() ** 2 / np.maximum(unexplained, 1e-6)
    edge = SHORTEST // 2  # a shorter stretch is an outlier
    return edge + int(gains[edge - 1 : -edge].argmax())


def _season_is_the_signal(observed: Array, plain: Array, seasonal: Array) -> bool:
    """Say whether demand is nothing but its season, or orders have a cycle of their own.

    Ordering on one day of the week is bullwhip, even if demand has a weekly pattern too.
    """
    total, noise = (
        np.array([residual(y, terms).var() for y in observed]) for terms in (plain, seasonal)
    )
    if noise[0] <= EXACT * observed[0].var():
        return True
    cycle, levels = total - noise, observed.mean(axis=1) ** 2
    amplified = cycle[1] * levels[0] > OWN_CYCLE * cycle[0] * levels[1]
    return bool(amplified and cycle[1] * noise[0] > OWN_CYCLE * cycle[0] * noise[1])
