"""Forecasts of demand that is zero in many periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..arithmetic.functions import maximum, where
from ..arithmetic.symbols import Value
from ..support import checks
from .forecaster import Forecaster
from .methods import Forecasts, State


@dataclass(frozen=True)
class Croston(Forecaster):
    """Smooth the size of demands and the interval between them, and forecast their ratio.

    The block is not linear, so it is simulated. Its first forecast is the run's ``start``, which
    says nothing of how often a sale comes. So a first sale that is larger sets the size, and
    lengthens the interval in proportion. If ``start`` is zero, the wait for it is the interval.

    Parameters
    ----------
    alpha : float
        The smoothing constant of both, from 0 to 1.
    variant : {"sba", "classic", "tsb"}
        "classic" forecasts size / interval, which is too high on average, and "sba" multiplies it
        by 1 - alpha / 2. "tsb" smooths the probability of a demand in every period instead, so
        its forecast falls while nothing sells.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Croston(0.5, "classic"), bw.OrderUpTo(), lead_time=0)
    >>> bw.simulate(loop, [0, 0, 6, 0, 0, 0, 0, 10], start=0).forecast
    array([0., 0., 2., 2., 2., 2., 2., 2.])
    """

    alpha: float
    variant: str = "sba"

    real_units = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("variant", self.variant, ("sba", "classic", "tsb"))
        if not 0 <= self.alpha <= 1:
            raise ValueError(f"alpha={self.alpha} is out of range; pass a value from 0 to 1.")

    @property
    def states(self) -> Sequence[str]:
        return "size", "probability" if self.variant == "tsb" else "interval", "waited", "has_sold"

    def initial(self, level: Value) -> State:
        return [maximum(level, 0), 1, 0, 0]

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        size, rate, waited, has_sold = state
        sold, waited = demand > 1e-9 * size, waited + 1  # a customer's orders carry rounding
        gain = where(size > 0, self.alpha, 1)
        is_first = sold * (1 - has_sold) * (size > 0)
        scale = where(is_first, maximum(demand, size) / where(is_first, size, 1), 1)
        size, rate = size * scale, rate / scale if self.variant == "tsb" else rate * scale
        size = size + sold * gain * (demand - size)
        if self.variant == "tsb":
            rate = where(state[0] > 0, rate + gain * (sold - rate), 1 / waited)
            forecast = size * rate
        else:
            rate = rate + sold * gain * (waited - rate)
            forecast = size / rate * (1 - self.alpha / 2 if self.variant == "sba" else 1)
        return [size, rate, waited * (1 - sold), maximum(has_sold, 1 * sold)], forecast
