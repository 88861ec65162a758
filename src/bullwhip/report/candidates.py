"""What a series shows of trend, season and intermittence, and the loops that those call for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

import bullwhip as bw

from .baselines import CROSTON, HOLT, MEAN, SEASONAL, beside_plain, plant_specs
from .page import Source
from .text import number

CYCLES = {"monthly": 12, "quarterly": 4, "weekly": 52, "daily": 7, "working days": 5, "hourly": 24}
TRENDING = 0.3  # the share of variance on a straight line
INTERMITTENT = 0.25  # the share of zeros


class Traits(NamedTuple):
    """A trend per period and a season's length, each 0 if there is none, and the share of zeros."""

    trend: float
    period: int
    zeros: float

    @classmethod
    def of(cls, demand: pd.Series, period: int = 0) -> Traits:
        y, t = demand.to_numpy(), np.arange(len(demand))
        if len(y) < 8 or not np.ptp(y):
            return cls(0.0, 0, 0.0)
        slope, changes = np.polyfit(t, y, 1)[0], np.diff(y) - np.diff(y).mean()
        repeats = changes[period:] @ changes[: len(changes) - period] if period < len(y) else 0
        least = max(0.25, 2.5 / np.sqrt(len(y))) * (changes @ changes)
        return cls(
            slope * bool(slope**2 * t.var() > TRENDING * y.var()),
            period * bool(len(y) >= 3 * period and repeats > least),
            (y == 0).mean() * bool(y.min() >= 0),
        )


def traits_of(source: Source, demand: pd.Series) -> Traits:
    cycle = source.facts.get("period") or CYCLES.get(source.facts["frequency"], 0)
    return Traits.of(demand, cycle)


def rivals_for(
    loop: bw.Echelon, source: Source, demand: pd.Series, holdout: int
) -> dict[str, bw.Echelon]:
    """Return the untuned loops to compare. The held-out periods have no say in which."""
    seen = demand.iloc[: len(demand) - holdout]
    traits = traits_of(source, seen)
    called_for: dict[str, bw.Forecaster] = {}
    if len(seen):
        called_for[MEAN] = bw.MMSE(bw.ARIMA(mean=float(f"{seen.mean():.6g}")))
    if traits.trend:
        called_for[HOLT] = bw.Holt(0.3, 0.1)
    if traits.period:
        called_for[SEASONAL] = bw.HoltWinters(0.2, 0.05, 0.3, traits.period)
    if traits.zeros >= INTERMITTENT:
        called_for[CROSTON] = bw.Croston(0.1)
    more = {k: loop.replace(forecaster=x, policy=bw.OrderUpTo()) for k, x in called_for.items()}
    return beside_plain(loop) | {name: x for name, x in more.items() if x != loop}


def intermittence(demand: pd.Series) -> list[str]:
    zeros = Traits.of(demand).zeros
    text = (
        f"Demand is zero in {zeros:.0%} of periods. Croston's forecaster is made for that "
        "(--forecaster croston), or --every sums it into longer periods."
    )
    return [text] if zeros >= INTERMITTENT else []


def cause_of_offset(loop: bw.Echelon, demand: pd.Series, holdout: int) -> str:
    """Name the largest part of a loop's held-out offset, found by running it on each part."""
    y, t = demand.to_numpy(), np.arange(len(demand))
    course = np.polynomial.Polynomial.fit(t, y, 3 if Traits.of(demand).trend else 0)(t)
    level, slope = course[0], np.diff(course)[-holdout:].mean()

    def offset(values: np.ndarray, start: float) -> float:
        target = getattr(loop.policy, "cover", 0) * start
        return float(bw.simulate(loop, values, start).net_stock[-holdout:].mean() - target)

    steady = offset(level + 0 * t, level)
    parts = {
        "plant": steady * bool(plant_specs(loop)),
        "trend": offset(course, level) - steady,
    }
    if slope * parts["trend"] > 0:  # a slow loop still lags a trend that has since turned
        slope = np.diff(course).mean()
    parts["shift"] = (
        total := offset(y, np.asarray(bw.simulate(loop, y[:-holdout]).start).item())
    ) - sum(parts.values())
    return {
        "plant": "The cause is the plant; bw.equilibrium gives the offset that it leaves.",
        "trend": f"The cause is a trend of {number(slope)} a period, which the forecast lags.",
        "shift": "The cause is that the level of demand moved, and the forecast did not keep up.",
    }[max(parts, key=lambda name: parts[name] * total)]
