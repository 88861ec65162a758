"""What a report tunes for, and which periods it holds out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import bullwhip as bw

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


@dataclass(frozen=True)
class Goal:
    """What to tune for. A ``holdout`` of None is settled by `sized`."""

    objective: str = "sum_rms"
    region: str = "conventional"
    holdout: Any = None
    max_bullwhip: float | None = None

    def sized(self, periods: int, lead_time: int, seasons: Sequence[int] = ()) -> Goal:
        """Hold out the last fifth, or a whole season if that is longer.

        One season stays behind to learn from. A series too short to split has nothing held out.
        """
        if self.holdout is not None:
            return self
        fifth = periods // 5
        whole_season = max([fifth, *(min(season, periods - season) for season in seasons)])
        for holdout in whole_season, fifth:
            if holdout >= SHORTEST_HOLDOUT and periods - holdout >= 2 * lead_time + 4:
                return replace(self, holdout=holdout)
        return replace(self, holdout=0)

    def keywords(self, limits: bw.Limits) -> dict[str, Any]:
        """Return the arguments of `tune`."""
        cap = None if self.max_bullwhip is None else {"bullwhip": self.max_bullwhip}
        shared = {name: getattr(self, name) for name in ("objective", "region", "holdout")}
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
        return (
            f"The score is {OBJECTIVES[self.objective]}, so lower is better. Tuning searched "
            f"{REGIONS[self.region]}{cap}. If demand is never negative, orders are clipped at zero."
        )
