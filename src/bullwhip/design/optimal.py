"""The linear rule that no other beats: the LQG solution of the replenishment problem."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ..analysis.linear.h2_norms import METRICS, exact_variances
from ..analysis.model import Model
from ..blocks.demand import (
    ARIMA,
    demand_model,
    invertible,
    is_beyond_random_walk,
    require_at_most_random_walk,
)
from ..blocks.forecasters import DiscountedMMSE
from ..blocks.inventory import Inventory
from ..blocks.policies import ProportionalOrderUpTo
from ..loops.echelon import Echelon
from ..loops.loop import Loop
from ..loops.markets import is_integrated
from ..model.node import is_separable
from ..recording.arguments import Array
from ..support import checks
from .central import CentralBenchmark, counts_only_orders
from .evaluators import Evaluator
from .objectives import Bound, Objective
from .pareto import Frontier, checked_extent
from .problem import Problem

SLOWEST = 1e-9  # the least gain that is searched


def optimal_loop(demand: ARIMA | None, lead_time: int, weight: float) -> Echelon:
    """Return the loop that minimises Var(ns) + weight Var(o) among all linear rules.

    With MMSE forecasts f, L = Tp + 1 and the gain g that solves ``weight = (1 - g) / g^2``::

        o = g (f(1) + ... + f(Tp) - ns - wip) + g sum over j >= 0 of (1 - g)^j f(L + j)

    That is `ProportionalOrderUpTo` with ``ti = 1 / g``, fed by `DiscountedMMSE`. It is optimal on
    the default plant. With ``d=1`` it weighs the orders' excess variance.

    Parameters
    ----------
    demand : ARIMA
        None is i.i.d.
    lead_time : int
    weight : float
        The price of order variance, from 0, which gives order-up-to.

    Examples
    --------
    >>> round(bw.optimal_loop(bw.ARIMA(), lead_time=2, weight=1).policy.ti, 4)
    1.618
    """
    ti = (1 + np.sqrt(1 + 4 * checks.positive("weight", weight, or_zero=True))) / 2
    if weight:
        require_at_most_random_walk(demand, "no smoothing keeps the stock's variance finite")
    return _with_gain(invertible(demand_model(demand)), lead_time, 1 / ti)


def optimal_frontier(
    demand: ARIMA | None, lead_time: int, *, points: int = 60, spread: float = 4.0
) -> Frontier:
    """Return the least NSAmp that any linear rule can have at each bullwhip.

    Its loops are those of `optimal_loop`. `plot` overlays it on a family's `pareto_frontier`.

    Parameters
    ----------
    demand : ARIMA
        With ``d=0``. None is i.i.d.
    lead_time : int
    points : int
    spread : float
        The frontier stops where NSAmp is this many times its least value.

    Returns
    -------
    Frontier

    Examples
    --------
    >>> bw.optimal_frontier(bw.ARIMA(), lead_time=0, points=2).nsamp.round(6)
    array([4., 1.])
    """
    points, family = checked_extent(points, spread), _Family(demand, lead_time)
    slowest = family.gain_where("nsamp", spread * family.ratios(np.ones(1))["nsamp"][0])
    gains = np.geomspace(slowest, 1, points)
    found, loops = family.ratios(gains), tuple(map(family.loop, gains))
    return Frontier(found["bullwhip"], found["nsamp"], loops, loops[-1])


def least_nsamp(demand: ARIMA, lead_time: int, bullwhip: float) -> float:
    """Return the least NSAmp of any linear rule with at most this bullwhip."""
    family = _Family(demand, lead_time)
    return float(family.ratios(np.array([family.gain_where("bullwhip", bullwhip)]))["nsamp"][0])


class Benchmark(NamedTuple):
    """A tuning problem whose best linear rule lies on the optimal frontier."""

    demand: ARIMA
    lead_time: int
    objective: Objective
    bounds: Sequence[Bound]

    @classmethod
    def of(cls, problem: Problem) -> Benchmark | CentralBenchmark | str:
        """Return a problem's benchmark, or the circumstance in which it has none."""
        model, metrics = problem.evaluator.model, [bound.metric for bound in problem.bounds]
        if problem.evaluator.name == "series" and not problem.scenarios:
            return "for a series"
        node, others = model.loop.graph[0], {*problem.objective.weights, *metrics} - {*METRICS}
        obstacles: dict[str, object] = {
            "with worst_over": problem.scenarios,
            "with disturbances": model.disturbances,
            "under limits": problem.evaluator.limits,
            "with d=2 or seasonal differencing": is_beyond_random_walk(model.demand),
            "for a loop without separate plants": not is_separable(model.loop.graph),
            f"where {sorted(others)} count": others,
        }
        if model.loop.shape:
            obstacles["for several nodes under caps or floors"] = problem.bounds
            obstacles["for several nodes with d=1"] = is_integrated(model.demand)
        else:
            obstacles[f"for plant={node.plant}"] = node.plant != Inventory(node.lead_time)
        for obstacle in filter(obstacles.get, obstacles):
            return obstacle
        if model.loop.shape:
            return CentralBenchmark(model.demand, problem.objective)
        return cls(cast(ARIMA, model.demand), node.lead_time, problem.objective, problem.bounds)

    @property
    def tends_to_zero(self) -> bool:
        """Whether only the orders' variance counts, which no reaction at all would remove."""
        alone = counts_only_orders(self.objective) and not self.demand.is_integrated
        return alone and all(
            b.metric in ("orders", "bullwhip") and not b.is_floor for b in self.bounds
        )

    def solve(self, _tuned: Loop) -> tuple[Echelon, float]:
        """Return that rule and its objective, by closing in on the best of a grid of gains."""
        demand, low, high = invertible(self.demand), SLOWEST, 1.0
        evaluator = Evaluator(Model(_with_gain(demand, self.lead_time, 0.5), demand))
        problem = Problem(evaluator, self.objective, self.bounds)
        for _ in range(7):
            gains = np.geomspace(low, high, 201)
            found = problem.assess(np.zeros(len(gains), int), _points(gains))
            over = np.max([np.zeros(len(gains)), *found.excess], axis=0)
            best = np.lexsort([found.value, over])[0]
            low, high = gains[max(best - 1, 0)], gains[min(best + 1, len(gains) - 1)]
        return _with_gain(demand, self.lead_time, gains[best]), float(found.value[best])


class _Family:
    """The optimal loops by their gain. Bullwhip rises with it, and NSAmp falls."""

    def __init__(self, demand: ARIMA | None, lead_time: int) -> None:
        self.demand, self.lead_time = invertible(demand_model(demand)), lead_time
        if self.demand.is_integrated:
            raise ValueError(
                f"demand={demand} has no finite variance, so no bullwhip and no frontier; pass "
                "d=0, or use bw.optimal_loop."
            )
        self._model = Model(self.loop(0.5), self.demand)

    def loop(self, gain: float) -> Echelon:
        return _with_gain(self.demand, self.lead_time, gain)

    def ratios(self, gains: Array) -> dict[str, Array]:
        found = exact_variances(self._model.at(_points(gains), len(gains)))
        return {name: found[name][:, 0] for name in ("bullwhip", "nsamp")}

    def gain_where(self, name: str, value: float) -> float:
        """Return the gain at which a ratio has a value, or the end that comes nearest."""
        from scipy.optimize import brentq

        def gap(log_gain: float) -> float:
            return self.ratios(np.exp([log_gain]))[name][0] / value - 1

        ends = np.log(SLOWEST), 0.0
        if gap(ends[0]) * gap(ends[1]) >= 0:
            return float(np.exp(min(ends, key=lambda end: abs(np.log1p(gap(end))))))
        return float(np.exp(brentq(gap, *ends, xtol=1e-13)))


def _points(gains: Array) -> dict[str, Array]:
    return {"policy.ti": 1 / gains, "forecaster.discount": 1 - gains}


def _with_gain(demand: ARIMA, lead_time: int, gain: float) -> Echelon:
    return Echelon(DiscountedMMSE(demand, 1 - gain), ProportionalOrderUpTo(1 / gain), lead_time)
