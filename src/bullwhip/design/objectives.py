"""What a search minimises, and the caps and floors that it must respect."""

from __future__ import annotations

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
from ..loops.by_node import require_nodes_of, varies_by_node
from ..loops.conditions import Costs, costs_at, is_charged
from ..loops.loop import Loop
from ..parameters.paths import Parameters
from ..recording.arguments import Array
from ..support import checks
from .evaluators import AMPLITUDES, OF_THE_LOOP
from .setting_keys import ORDER_COSTS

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


def counted_nodes(name: str, measured: Mapping[str, Array], positions: Positions) -> Array:
    """Return the positions of the nodes at which a metric counts, at the first point."""
    values = measured[name][:1]
    return _counted(name, 0 * values + np.arange(values.shape[1]), positions)[0].astype(int)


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

    weights: Mapping[str, float | Array]  # each for all nodes, or by node
    function: Callable[[SimpleNamespace], ArrayLike] | None = None
    positions: Positions = ...
    takes_stock_as_normal: bool = False

    @classmethod
    def of(cls, objective: object, options: Mapping[str, object], loop: Loop) -> Objective:
        """Check an objective. The ``options`` say what "cost" means."""
        if callable(objective):
            return cls({}, objective)
        if isinstance(objective, Costs):
            of_flows = {"cost": 1} if flow_costs(objective) else {}
            return cls(_cost_weights(objective, loop) | of_flows, takes_stock_as_normal=True)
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
            return cls(_cost_weights(Costs(), loop), takes_stock_as_normal=True)
        return cls(dict.fromkeys(SUMS.get(name, [name]), 1))

    @property
    def metrics(self) -> list[str]:
        return [*METRICS] if self.function else [*self.weights]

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
            if isinstance(weight, np.ndarray):  # an infinite variance may have no weight
                values, weight = np.where(weight > 0, weight * values, 0), 1
            values = _counted(name, values, self.positions)
            if name in MAXIMISED:
                total -= weight * values.min(axis=1).clip(max=AMPLE)
            elif weight:
                total += weight * (values[:, 0] if values.shape[1] == 1 else values.sum(axis=1))
        return total

    def slopes(self, measured: Mapping[str, Array]) -> dict[str, Array]:
        """Return the derivative in each variance or ratio by node, at the first point."""
        found = {}
        for name, weight in self.weights.items():
            values = measured[name][0]
            slope = 0.5 / np.sqrt(np.where(values > 0, values, np.inf)) if name in DEVIATIONS else 1
            found[name] = np.zeros(len(values))
            found[name][self.positions] = (weight * slope * np.isfinite(values))[self.positions]
        return found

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


def flow_costs(objective: object) -> Costs | None:
    """Return the part of a `Costs` that does not grow with variation, if it has one.

    Such an objective reads it as the metric "cost", so a search must be run at these costs.
    """
    if not isinstance(objective, Costs) or not any(is_charged(objective, x) for x in ORDER_COSTS):
        return None
    return Costs(0, 0, order=objective.order, pipeline=objective.pipeline)


def _cost_weights(costs: Costs, loop: Loop) -> dict[str, float | Array]:
    """Return the least cost per unit of standard deviation: two newsvendor problems."""

    def newsvendor(over: float, under: float) -> float:
        if not over or not under:
            return 0.0
        return (over + under) * NormalDist().pdf(NormalDist().inv_cdf(under / (over + under)))

    require_nodes_of(costs, loop)
    is_each = varies_by_node(costs)
    each = [costs_at(costs, node) for node in (loop.graph if is_each else loop.graph[:1])]
    weights = {
        "net_stock": [newsvendor(x.holding, x.backlog) for x in each],
        "orders": [newsvendor(x.regular, x.overtime - x.regular) for x in each],
    }
    if not any(map(any, weights.values())):
        raise ValueError(
            f"objective={costs} makes variation free; pass holding and backlog above zero."
        )
    return {name: np.array(x) if is_each else x[0] for name, x in weights.items()}


class Bound(NamedTuple):
    """A cap on a metric, or a floor.

    Its ``value`` may be an array: by frequency for an amplitude ratio, and otherwise by search.
    """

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

    def excesses(self, measured: Mapping[str, Array], positions: Positions, which: Array) -> Array:
        """Return ``[point, each node and frequency]``: how far past the bound, relative to it."""
        values, limit = _counted(self.metric, measured[self.metric], positions), self.value
        if isinstance(limit, np.ndarray) and self.metric not in AMPLITUDES:
            limit = limit[which, None]
        over = np.where(np.isinf(limit), -np.sign(limit), (values - limit) / self.scale(limit))
        return (-over if self.is_floor else over).clip(-AMPLE, AMPLE).reshape(len(over), -1)

    @staticmethod
    def scale(limit: float | Array) -> Array:
        return np.where(limit, np.abs(limit), 1)


def bounds_of(
    argument: str, given: Mapping[str, ArrayLike] | None, omega: ArrayLike | None = None
) -> list[Bound]:
    """Check the form of ``at_most`` or ``at_least``."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(
            f"{argument}={checks.show(given)} is not a dict; pass one, such as {{'bullwhip': 1}}."
        )
    bounds = []
    for name, value in (given or {}).items():
        label, is_floor = f"{argument}[{name!r}]", argument == "at_least"
        if name in AMPLITUDES and np.ndim(value) and omega is not None:
            bounds.append(Bound(name, _by_frequency(label, value, np.size(omega)), is_floor))
        elif name in AMPLITUDES and omega is None:
            raise ValueError(f"{argument} has {name!r} but omega=None; pass the frequencies.")
        else:
            bounds.append(Bound(name, checks.real(label, value), is_floor))
    return bounds


def _by_frequency(label: str, given: ArrayLike, count: int) -> Array:
    values = np.array(given)
    if values.shape != (count,) or values.dtype.kind not in "iuf" or not (values >= 0).all():
        raise ValueError(
            f"{label}={checks.show(given)} does not fit the {count} frequencies of omega; pass one "
            "ratio of 0 or more, or one for each, with np.inf for no cap."
        )
    return values.astype(float)


def require_use_of_costs(options: Mapping[str, object], metrics: Sequence[object]) -> None:
    """Refuse costs that neither the objective nor a cap would read."""
    if options.get("costs") is not None and not any(x == "cost" or callable(x) for x in metrics):
        raise ValueError(
            f"costs={options['costs']} would have no effect, as the cost is neither minimised nor "
            "capped; pass objective='cost' to tune, or leave costs out."
        )
