"""Whether a measured pair shows bullwhip."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .constant import BullwhipRatios

BULLWHIP, SMOOTHING, UNCLEAR = "bullwhip", "smoothing", "unclear"
TIE = 1e-6  # proportional series have a ratio of 1, but for rounding
MATCHED = 0.1  # the share of periods with an order no larger than demand that shows one unit


def verdict(ratios: BullwhipRatios, demand: ArrayLike, orders: ArrayLike) -> str:
    """Say whether orders vary more than demand, or less, beyond the intervals' doubt.

    The CV ratio decides, since it is free of units. But over-ordering raises the mean of orders
    along with their variance, which hides it from that ratio. So the variance ratio counts too,
    unless a smaller unit for orders may be all that raises it.
    """
    if is_above_one(ratios, "cv_ratio"):
        return BULLWHIP
    if is_above_one(ratios, "variance_ratio") and _share_units(demand, orders):
        return BULLWHIP
    return SMOOTHING if ratios.intervals["cv_ratio"][1] < 1 - TIE else UNCLEAR


def is_above_one(ratios: BullwhipRatios, measure: str) -> bool:
    """Tell whether a measure's whole interval lies above 1."""
    return ratios.intervals[measure][0] > 1 + TIE


def _share_units(demand: ArrayLike, orders: ArrayLike) -> bool:
    """Tell whether orders ever come down to demand, as those counted in a smaller unit do not."""
    asked, placed = np.asarray(demand), np.asarray(orders)
    both = (asked > 0) & (placed > 0)
    return bool(both.any() and np.mean(placed[both] <= asked[both]) >= MATCHED)
