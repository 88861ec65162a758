"""What a report tunes for, and which periods it holds out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import bullwhip as bw

from . import baselines

OBJECTIVES = {
    "sum": "the standard deviation of orders plus that of net stock",
    "orders": "the standard deviation of orders",
    "net_stock": "the standard deviation of net stock",
    "stock_rms": "the root mean square of net stock about its target",
    "sum_rms": "the standard deviation of orders plus the root mean square stock error",
    "forecast_error": "the root mean squared one-step forecast error",
}
REGIONS = {
    "conventional": "the parameters' usual ranges",
    "bullwhip_avoidance": "the damped trend's bullwhip-avoidance region",
    "stable": "all stable values",
}
WITH_OFFSET = ("sum_rms", "stock_rms")
SHORTEST_HOLDOUT = 4
FEWEST_REVIEWS = 2  # in the held-out periods, so that orders can vary there
# Between reviews stock is above its target by design, and a search must not gain by lowering it.
WITHOUT_OFFSET = {"sum_rms": "sum", "stock_rms": "net_stock"}


@dataclass(frozen=True)
class Goal:
    """What to tune for, and how orders are placed. A ``holdout`` of None is settled by `sized`."""

    objective: str = "sum_rms"
    region: str = "conventional"
    holdout: Any = None
    max_bullwhip: float | None = None
    service_level: float = 0.95
    review_period: int = 1

    @property
    def availability(self) -> str:
        return f"{100 * self.service_level:.10g}% availability"

    def flags(self, loop: bw.Echelon, digits: int = 15) -> str:
        """Return the flags that choose a loop, and how often it orders."""
        review = f" --review-period {self.review_period}" if self.review_period > 1 else ""
        return baselines.flags(loop, digits) + review

    def sized(self, periods: int, lead_time: int, seasons: Sequence[int] = ()) -> Goal:
        """Hold out the last fifth, or a whole season if that is longer.

        One season stays behind to learn from. A series too short to split has nothing held out.
        """
        if self.holdout is not None:
            return self
        fifth, cycle = periods // 5, self.review_period
        shortest, fewest_left = (
            max(SHORTEST_HOLDOUT, FEWEST_REVIEWS * cycle),
            2 * lead_time + 4 * cycle,
        )
        whole_season = max([fifth, *(min(season, periods - season) for season in seasons)])
        for holdout in whole_season, fifth:
            if holdout >= shortest and periods - holdout >= fewest_left:
                return replace(self, holdout=holdout)
        return replace(self, holdout=0)

    def keywords(self, limits: bw.Limits) -> dict[str, Any]:
        """Return the arguments of `tune`."""
        objective, ratio = self.objective, "bullwhip"
        if self.review_period > 1:
            objective, ratio = WITHOUT_OFFSET.get(objective, objective), "cycle_bullwhip"
        cap = None if self.max_bullwhip is None else {ratio: self.max_bullwhip}
        shared = {"objective": objective, "region": self.region, "holdout": self.holdout}
        return shared | {"at_most": cap, "limits": limits if limits.active else None}

    def allows(self, bullwhip: float) -> bool:
        """Tell whether a ratio meets the cap, up to rounding."""
        return self.max_bullwhip is None or bullwhip <= self.max_bullwhip * (1 + 1e-9)

    def with_offset(self, objectives: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the objective, plus what a lasting offset of stock adds to its root mean square.

        Otherwise a loop could win by letting its stock drift away from the target.
        """
        if self.objective in WITH_OFFSET:
            return objectives[self.objective]
        return objectives[self.objective] + objectives["stock_rms"] - objectives["net_stock"]

    def describe(self) -> str:
        cap = "" if self.max_bullwhip is None else f", with bullwhip at most {self.max_bullwhip:g}"
        text = (
            f"The score is {OBJECTIVES[self.objective]}, so lower is better. Tuning searched "
            f"{REGIONS[self.region]}{cap}. If demand is never negative, orders are clipped at zero."
        )
        if self.review_period > 1:
            text += (
                f" Orders go out every {self.review_period:,} periods, so scores and ratios "
                "compare each order with a cycle's demand, and take stock at the bottom of its "
                "saw-tooth. The search itself minimises the variation over every period."
            )
        return text
