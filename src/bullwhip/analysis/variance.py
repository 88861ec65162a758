"""Exact variances, as squared H2 norms from the demand's innovation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.norms import Norms
from ..algebra.polynomial import DELAY, DIFFERENCE, ONE, Polynomial
from ..algebra.program import Arguments, Array
from ..algebra.symbols import Trace, Value
from ..algebra.transfer import transfer
from ..blocks.demand import ARIMA
from ..loops.base import Loop
from ..loops.stages import from_end_demand, stages
from ..support import checks
from ..support.results import Result
from .model import Model
from .stability import unstable

if TYPE_CHECKING:
    import pandas as pd

FIGURES = ("bullwhip", "nsamp", "demand", "orders", "net_stock", "excess")
STOCK_AND_ORDERS = ("orders", "net_stock")


@dataclass(frozen=True, eq=False, repr=False)
class Variances(Result):
    """The result of `variances`. For a chain, each figure is an array by echelon.

    Attributes
    ----------
    bullwhip, nsamp : float
        The variances of orders and of net stock over that of end demand. NaN where ``d=1``.
    demand, orders, net_stock : float
        The variances. With ``d=1`` the first two are infinite, and so is the third unless the
        loop follows the level.
    excess : float
        The variance of orders less that of end demand. It stays finite with ``d=1``.
    loop
        The loop analysed.
    """

    bullwhip: Any
    nsamp: Any
    demand: Any
    orders: Any
    net_stock: Any
    excess: Any
    loop: Loop

    def _summary(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in FIGURES}

    def safety_stock(self, availability: float = 0.95) -> Any:
        """Return the mean net stock that leaves no backlog in a given share of periods.

        Parameters
        ----------
        availability : float
            The share of periods, for normal demand.
        """
        z = NormalDist().inv_cdf(checks.probability("availability", availability))
        return z * self.net_stock**0.5

    def to_frame(self) -> pd.DataFrame:
        """Return the figures, with a row for each echelon."""
        import pandas as pd

        columns = {name: np.atleast_1d(getattr(self, name)) for name in FIGURES}
        return pd.DataFrame(columns).rename_axis("echelon")


def variances(loop: Loop, demand: ARIMA | None = None) -> Variances:
    """Compute the exact steady-state variances of orders and net stock.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA, optional
        The end demand; i.i.d. with variance 1 if left out.

    Returns
    -------
    Variances

    Raises
    ------
    UnstableError
        If the loop is unstable. The message names the pole.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(ti=3), lead_time=2)
    >>> bw.variances(loop)
    Variances
      bullwhip   0.2
      nsamp      3.8
      demand     1
      orders     0.2
      net_stock  3.8
      excess     -0.8
    """
    found = exact_variances(Model(loop, demand))
    if not found["stable"][0]:
        raise unstable(loop, "variances")
    return Variances(**loop._fields(FIGURES, [found[name][0] for name in FIGURES]))


def exact_variances(model: Model, signals: Sequence[str] = STOCK_AND_ORDERS) -> dict[str, Array]:
    """Return ``stable[point]``, and the figures as ``[point, echelon]`` with NaN where unstable.

    ``signals`` may add "forecast_error", which is one step ahead, to the default two.
    """
    return model.gather(_Variances.evaluate, _Variances, tuple(signals))


class _Variances:
    """The compiled variances of end demand, then of some signals of every echelon."""

    def __init__(self, trace: Trace, loop: Loop, demand: ARIMA, signals: Sequence[str]) -> None:
        self.signals, self.integrated = signals, bool(demand.d)
        shaping = transfer(demand._arma()._equations(trace))
        ar, ma = shaping.denominator, shaping.numerators["demand"][0]
        groups = [[ar, ma]]
        for denominator, numerators in _ratios(trace, loop, signals):
            groups.append([denominator * ar, *(n * ma for n in numerators)])
        extras: list[Value] = []
        if self.integrated:
            groups, extras = _split_off_steps(groups)
        self.norms = Norms(trace, groups, [*extras, demand.sigma**2])

    def evaluate(self, at: Arguments, _: Any) -> dict[str, Array]:
        stable, rows = self.norms(at)
        values, drifts = rows[:-1], None
        if self.integrated:
            transient, step, area = np.split(values, 3)
            values = transient + 2 * step * area  # the sum of h^2 - step^2
            # Weights may miss a sum of 1 by 1e-9, which should not read as an endless drift.
            drifts = abs(step) > 1e-7 * np.sqrt(transient)
        values *= rows[-1]
        stride = len(self.signals)
        found = {name: values[1 + i :: stride].T for i, name in enumerate(self.signals)}
        demand = scale = values[0][:, None]
        found["excess"] = found["orders"] - demand
        if drifts is not None:
            values[drifts] = np.inf  # these are views
            scale = np.where(drifts[0][:, None], np.nan, demand)
        found["demand"] = demand if len(values) == 1 + stride else demand + 0 * found["excess"]
        found["bullwhip"], found["nsamp"] = found["orders"] / scale, found["net_stock"] / scale
        found["stable"] = stable
        return found


def _ratios(trace: Trace, loop: Loop, signals: Sequence[str]) -> Any:
    """Yield each echelon's denominator, and its numerators from end demand to the signals."""
    solved = stages(trace, loop, [name.removesuffix("_error") for name in signals])
    below = ONE
    for position, (denominator, numerators) in enumerate(from_end_demand(solved)):
        if "forecast_error" in signals:
            shared = loop._sees_end_demand(position)
            seen = denominator if shared else below * solved[position].denominator
            numerators["forecast_error"] = seen - DELAY * numerators["forecast"]
        below = numerators["orders"]
        yield denominator, [numerators[name] for name in signals]


def _split_off_steps(groups: list[list[Polynomial]]) -> tuple[list[list[Polynomial]], list[Value]]:
    """Write each integrated ratio as a step plus a transient that dies.

    Returns the transients, then every step's height and every transient's area.
    """
    transients, heights, areas = [], [], []
    for denominator, *numerators in groups:
        group = [denominator]
        for numerator in numerators:
            heights.append(numerator.at_one() / denominator.at_one())
            group.append((numerator - denominator * Polynomial({0: heights[-1]})) // DIFFERENCE)
            areas.append(group[-1].at_one() / denominator.at_one())
        transients.append(group)
    return transients, heights + areas
