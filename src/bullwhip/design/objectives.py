"""What a search minimises, and the caps that it must respect."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..algebra.parameters import Parameters
from ..algebra.program import Array
from ..analysis.variance import FIGURES
from ..loops.base import Loop
from ..loops.conditions import Costs
from ..support import checks
from .routes import AMPLITUDES, Points, Route

TERMS = ("orders", "net_stock", "forecast_error")
OVER_CAP = 1e100  # a point over a cap ranks below all others, by how far over it is


@dataclass(frozen=True)
class Objective:
    """A weighted sum of standard deviations, or a user's function, added up over echelons."""

    weights: Mapping[str, float]
    function: Any = None
    positions: Any = ...  # the echelons that count

    @classmethod
    def of(cls, objective: Any) -> Objective:
        if callable(objective):
            return cls({}, objective)
        if isinstance(objective, Costs):
            return cls(_cost_weights(objective))
        if isinstance(objective, Mapping) and objective:
            return cls(
                {
                    checks.choice("objective key", name, TERMS): checks.positive(
                        f"objective[{name!r}]", weight, or_zero=True
                    )
                    for name, weight in objective.items()
                }
            )
        name = checks.choice("objective", objective, [*TERMS, "sum", "cost"])
        if name == "cost":
            return cls.of(Costs())
        return cls({"orders": 1, "net_stock": 1} if name == "sum" else {name: 1})

    @property
    def metrics(self) -> list[str]:
        return [*FIGURES, "forecast_error"] if self.function else [*self.weights]

    def __call__(self, loop: Loop, figures: Mapping[str, Array], points: Points) -> Array:
        """Return the value at each point, given figures as ``[point, echelon]``."""
        if self.function:
            return self._call_function(loop, figures, points)
        total: Any = 0 * figures[next(iter(self.weights))][:, :1].clip(0, 1)
        for name, weight in self.weights.items():
            bias = figures.get("bias", 0) if name == "forecast_error" else 0
            if weight:  # an infinite variance may have no weight
                total = total + weight * np.sqrt(figures[name] + bias**2)
        return total[:, self.positions].sum(axis=1)

    def _call_function(self, loop: Loop, figures: Mapping[str, Array], points: Points) -> Array:
        stable, own = figures["stable"], Parameters({"": loop})
        values = np.full(len(stable), np.nan)

        def at(where: Any) -> Any:
            fields = {
                n: figures[n][where].T if loop._shape else figures[n][where, 0]
                for n in self.metrics
            }
            named = {
                own.name(p): points[p][where] if p in points else v
                for p, v in zip(own.paths, own.values, strict=True)
            }
            value = np.asarray(self.function(SimpleNamespace(**fields, parameters=named)), float)
            shape = np.shape(values[where])
            if loop._shape and value.shape == (*loop._shape, *shape):
                value = value[self.positions].sum(axis=0)
            if value.shape != shape:
                raise ValueError(
                    f"objective returned shape {value.shape}; return a number for each loop."
                )
            return value

        try:
            values[stable] = at(stable)
        except (TypeError, ValueError):  # a function written for one loop at a time
            values[stable] = [at(i) for i in stable.nonzero()[0]]
        return values


def _cost_weights(costs: Costs) -> dict[str, float]:
    """Return the least cost per unit of deviation: two newsvendor problems with normal noise."""

    def newsvendor(over: float, under: float) -> float:
        if not over or not under:
            return 0.0
        return (over + under) * NormalDist().pdf(NormalDist().inv_cdf(under / (over + under)))

    weights = {
        "net_stock": newsvendor(costs.holding, costs.backlog),
        "orders": newsvendor(costs.regular, costs.overtime - costs.regular),
    }
    if not math.fsum(weights.values()):
        raise ValueError(
            f"objective={costs} makes variation free; pass holding and backlog above zero."
        )
    return weights


def caps_of(route: Route, at_most: Any) -> dict[str, float]:
    """Check the ``at_most`` argument."""
    if at_most is not None and not isinstance(at_most, Mapping):
        raise TypeError(
            f"at_most={checks.show(at_most)} is not a dict; pass one, such as {{'bullwhip': 1}}."
        )
    offered = [name for name in route.metrics if name not in ("stable", *AMPLITUDES)]
    return {
        checks.choice("at_most key", name, offered): checks.real(f"at_most[{name!r}]", cap)
        for name, cap in (at_most or {}).items()
    }


def overshoot(
    figures: Mapping[str, Array], caps: Mapping[str, Any], positions: Any
) -> Sequence[Array]:
    """Return how far each point is over each cap, relative to the cap: negative where within it."""
    worst = {
        n: figures[n] if figures[n].ndim == 1 else figures[n][:, positions].max(axis=1)
        for n in caps
    }
    return [(worst[name] - cap) / np.where(cap, np.abs(cap), 1) for name, cap in caps.items()]
