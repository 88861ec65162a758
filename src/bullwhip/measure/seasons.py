"""Find the seasons of a series from its values alone, as sums of harmonics."""

from __future__ import annotations

import math

import numpy as np

from ..support.series import Array, Mask
from .selection import best_count, residual

# Quarters, days of a week, months, four-week periods, weeks and days of a year.
USUAL = (4, 5, 6, 7, 12, 13, 52, 365.25 / 7, 365, 365.25)
OTHER = (*range(2, 61), 104, 168)
MOST_HARMONICS, MOST_SEASONS, SHORTLIST = 30, 2, 3
LONGEST_CYCLE = 31  # of ordering, in periods
# Costs in deviance. An unusual length needs more evidence, and so does one seen in few cycles.
USUAL_COST, OTHER_COST, ONE_CYCLE_COST, TERM_COST = 9.0, 22.0, 24.0, 2.5


def find_seasons(y: Array, seen: Mask, kept: Array, size: Array | None) -> dict[float, Array]:
    """Return the regressors of each season by its length, over all periods.

    ``y`` holds the ``seen`` periods. A season may grow with ``size``, the series' trend.
    """
    found: dict[float, Array] = {}
    for _ in range(MOST_SEASONS):
        known = np.hstack([kept, *found.values()])[seen]
        noise, options = residual(y, known), []
        for period in _shortlist(noise, seen):
            waves = _harmonics(period, len(seen))
            cost = USUAL_COST if period in USUAL else OTHER_COST
            cost += ONE_CYCLE_COST * period / len(y)
            count, score = best_count(y, known, waves[seen], cost, TERM_COST)
            waves = waves[:, : count + count % 2]  # whole harmonics
            if count and period not in found and _repeats(noise, waves[seen]):
                options.append((score, period, waves))
        if not options:
            break
        _, period, waves = min(options, key=lambda option: option[:2])
        if size is not None:
            growing = waves * size[:, None]
            known = np.hstack([known, waves[seen]])
            count, _ = best_count(y, known, growing[seen], TERM_COST, TERM_COST)
            waves = np.hstack([waves, growing[:, : count + count % 2]])
        found[period] = waves
    return found


def fixed_cycle(y: Array, seen: Mask) -> Array:
    """Return a column for each phase but one of the short cycle that best fits ``y``, if any does.

    ``y`` holds the ``seen`` periods, and has mean 0.
    """
    times, scores = np.flatnonzero(seen), []
    for period in range(1, min(len(y) // 4, LONGEST_CYCLE) + 1):
        phases = times % period
        explained = np.bincount(phases, y) ** 2 / np.maximum(np.bincount(phases), 1)
        fit = len(y) * math.log(max(y @ y - explained.sum(), 1e-9))
        scores.append(fit + period * math.log(len(y)) + USUAL_COST * (period > 1))
    period = 1 + int(np.argmin(scores or [0]))
    return np.eye(period)[np.arange(len(seen)) % period, 1:]


def _repeats(noise: Array, waves: Array) -> bool:
    """Say whether both halves of a series show much the same pattern, as one upset does not."""
    halves = np.array_split(np.arange(len(noise)), 2)
    early, late = (waves @ np.linalg.lstsq(waves[h], noise[h], rcond=0.05)[0] for h in halves)
    return bool(early @ late > 0.5 * np.linalg.norm(early) * np.linalg.norm(late))


def _harmonics(period: float, periods: int) -> Array:
    """Return the cosine and sine of each harmonic in turn, slowest first."""
    orders = np.arange(1, min(int(period // 2), MOST_HARMONICS) + 1)
    angles = 2 * np.pi * np.outer(np.arange(periods) % period, orders) / period
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(periods, -1)
    return waves[:, : math.ceil(period) - 1]  # a wave of two periods has no sine


def _shortlist(noise: Array, seen: Mask) -> list[float]:
    """Return the lengths whose harmonics stand furthest out of the periodogram."""
    span = int(np.ptp(np.flatnonzero(seen))) + 1
    periods = sorted({*(p for p in USUAL if 2 * p <= span), *(p for p in OTHER if 3 * p <= span)})
    filled = np.zeros(len(seen))
    filled[seen] = noise
    points = 2 ** math.ceil(math.log2(8 * len(seen)))
    power = np.abs(np.fft.rfft(filled, points)) ** 2
    if not power.any():
        return []
    # Flatten the spectrum of an AR(1), and scale it so that noise is chi-squared with 2 degrees.
    rho = filled[1:] @ filled[:-1] / (filled @ filled)
    power *= 1 + rho**2 - 2 * rho * np.cos(np.linspace(0, np.pi, len(power)))
    power *= 2 * math.log(2) / max(np.median(power), 1e-12 * power.mean())

    frequencies = np.arange(1, MOST_HARMONICS + 1) / np.array(periods)[:, None]
    heights = power[np.rint(np.minimum(frequencies, 0.5) * points).astype(int)]
    gains = np.where(frequencies <= 0.5, heights - 2 * TERM_COST, 0).cumsum(axis=1).max(axis=1)
    enough = max(USUAL_COST, gains.max()) / 2
    ranked = [periods[i] for i in np.argsort(-gains, kind="stable") if gains[i] > enough]
    # A strong season leaks into the harmonics of its multiples, which must not crowd it out.
    usual = [period for period in ranked if period in USUAL]
    other = [period for period in ranked if period not in USUAL]
    return usual[:SHORTLIST] + other[:SHORTLIST]
