"""What a search minimises, and the caps and floors that it must respect."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from types import EllipsisType, SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.linear.h2_norms import METRICS
from ..analysis.model import Points
from ..analysis.runs.sample_metrics import SERVICE
from ..loops.conditions import Costs
from ..loops.loop import Loop
from ..parameters.paths import Parameters
from ..recording.arguments import Array
from ..support import checks
from .evaluators import AMPLITUDES, OF_THE_LOOP

DEVIATIONS = ("orders", "net_stock", "forecast_error")  # these count as roots of their variances
MAXIMISED = (
    "gain_margin",
    "phase_margin",
    "delay_margin",
    "disk_margin",
    "availability",
    "fill_rate",
)
TERMS = [
    name
    for name in (*METRICS, "forecast_error", "stock_rms", *SERVICE, "cycle_bullwhip", *OF_THE_LOOP)
    if name not in AMPLITUDES
]
SUMS = {"sum": ("orders", "net_stock"), "sum_rms": ("orders", "stock_rms")}
OVER_CAP = 1e100  # a point over a cap ranks below all others, by how far over it is
AMPLE = 1e12  # an infinite margin counts as this

Positions = list[int] | EllipsisType  # the echelons that count


def _counted(name: str, values: Array, positions: Positions) -> Array:
    """Return ``[point, echelon]`` for the echelons that count, or for the loop as a whole."""
    values = values[:, None] if values.ndim == 1 else values[:, positions]
    is_ratio = name in ("bullwhip", "nsamp", "fill_rate")
    if is_ratio and values.shape[1] > 1 and np.isfinite(values).any():
        values = values[:, ~np.isnan(values).all(axis=0)]  # such a node has no market behind it
    return abs(values) if name == "phase_margin" else values  # a lead is as far off as a lag


class _Metrics(SimpleNamespace):
    """What a user's objective reads. A metric beyond the usual ones is computed when asked for."""

    def __getattr__(self, name: str) -> Array:
        if name not in (*TERMS, "bias"):
            raise AttributeError(f"objective reads {name!r}; {checks.suggest(name, TERMS)}")
        return self._compute(name)


@dataclass(frozen=True)
class Objective:
    """A weighted sum of metrics, or a user's function, added up over the echelons.

    A metric that is better when larger is subtracted, at its least over the echelons.
    """

    weights: Mapping[str, float]
    function: Callable[[SimpleNamespace], ArrayLike] | None = None
    positions: Positions = ...
    takes_stock_as_normal: bool = False

    @classmethod
    def of(cls, objective: object, options: Mapping[str, object]) -> Objective:
        """Check an objective. The ``options`` say what "cost" means."""
        if callable(objective):
            return cls({}, objective)
        if isinstance(objective, Costs):
            return cls(_cost_weights(objective), takes_stock_as_normal=True)
        if isinstance(objective, Mapping) and objective:
            weights = {
                checks.choice("objective key", name, TERMS): checks.positive(
                    f"objective[{name!r}]", weight, or_zero=True
                )
                for name, weight in objective.items()
            }
            if not any(weights.values()):
                raise ValueError(f"objective={objective} makes all loops tie; weigh a term.")
            return cls({name: weight for name, weight in weights.items() if weight})
        name = checks.choice("objective", objective, [*SUMS, *TERMS])
        if name == "cost" and options.get("costs") is None and "safety_stock" not in options:
            return cls(_cost_weights(Costs()), takes_stock_as_normal=True)
        return cls(dict.fromkeys(SUMS.get(name, [name]), 1))

    @property
    def metrics(self) -> list[str]:
        return [*METRICS, "forecast_error"] if self.function else [*self.weights]

    @property
    def sign(self) -> int:
        """-1 where the objective is only to be maximised, so that it is reported as it reads."""
        return -1 if self.weights and all(name in MAXIMISED for name in self.weights) else 1

    def __call__(
        self, loop: Loop, measured: dict[str, Array], points: Points, more: Callable[[str], Array]
    ) -> Array:
        """Return the value at each point, given metrics as ``[point, echelon]`` and ``more``."""
        if self.function:
            return self._call_function(self.function, loop, measured, points, more)
        total = np.where(measured["stable"], 0.0, np.nan)
        for name, weight in self.weights.items():
            values = measured[name]
            if name == "forecast_error":
                values = values + measured.get("bias", 0) ** 2
            if name in DEVIATIONS:
                values = np.sqrt(values)
            values = _counted(name, values, self.positions)
            if name in MAXIMISED:
                total -= weight * values.min(axis=1).clip(max=AMPLE)
            elif weight:  # an infinite variance may have no weight
                total += weight * (values[:, 0] if values.shape[1] == 1 else values.sum(axis=1))
        return total

    def _call_function(
        self,
        function: Callable[[SimpleNamespace], ArrayLike],
        loop: Loop,
        measured: dict[str, Array],
        points: Points,
        more: Callable[[str], Array],
    ) -> Array:
        stable, own = measured["stable"], Parameters({"": loop})
        values = np.full(len(stable), np.nan)

        def at(where: Array | np.intp) -> Array:
            def read(name: str) -> Array:
                if name not in measured:
                    measured[name] = more(name)
                table = measured[name]
                return table[where].T if loop.shape or table.ndim == 1 else table[where, 0]

            named = {
                own.name(p): points[p][where] if p in points else v
                for p, v in zip(own.paths, own.values, strict=True)
            }
            usual = {name: read(name) for name in self.metrics}
            value = np.asarray(function(_Metrics(**usual, parameters=named, _compute=read)), float)
            shape = np.shape(values[where])
            if loop.shape and value.shape == (*loop.shape, *shape):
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


class Bound(NamedTuple):
    """A cap on a metric, or a floor. Its ``value`` may differ from search to search."""

    metric: str
    value: float | Array
    is_floor: bool = False

    @property
    def name(self) -> str:
        return f"{self.metric} {'floor' if self.is_floor else 'cap'}"

    def reached(self, measured: Mapping[str, Array], positions: Positions) -> Array:
        """Return each point's metric at the echelon that comes nearest to breaking the bound."""
        values = _counted(self.metric, measured[self.metric], positions)
        return values.min(axis=1) if self.is_floor else values.max(axis=1)

    def excess(self, reached: Array, which: Array) -> Array:
        """Return how far past the bound each point is, relative to it: negative where within."""
        value = self.value[which] if isinstance(self.value, np.ndarray) else self.value
        over = (reached - value) / np.where(value, np.abs(value), 1)
        return (-over if self.is_floor else over).clip(-AMPLE, AMPLE)


def bounds_of(argument: str, given: Mapping[str, float] | None) -> list[Bound]:
    """Check the form of ``at_most`` or ``at_least``."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(
            f"{argument}={checks.show(given)} is not a dict; pass one, such as {{'bullwhip': 1}}."
        )
    return [
        Bound(name, checks.real(f"{argument}[{name!r}]", value), argument == "at_least")
        for name, value in (given or {}).items()
    ]


def require_use_of_costs(options: Mapping[str, object], metrics: Sequence[object]) -> None:
    """Refuse costs that neither the objective nor a cap would read."""
    if options.get("costs") is not None and not any(x == "cost" or callable(x) for x in metrics):
        raise ValueError(
            f"costs={options['costs']} would have no effect, as the cost is neither minimised nor "
            "capped; pass objective='cost' to tune, or leave costs out."
        )
