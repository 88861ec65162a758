"""Whether a simulated loop has a steady state, and which of its variances exist.

A finite run always gives finite numbers. Exact analysis of the loop's linear part says which of
them estimate anything. Where limits or a nonlinear policy decide, the run itself has to show it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ...blocks.forecasters import Constant
from ...blocks.policies import OrderUpTo
from ...loops.echelon import Echelon
from ...loops.loop import Loop, without_derived_forecasts
from ...loops.markets import is_integrated, sources
from ...loops.network import Network
from ...model.graph import downstream
from ...model.limits import UNBOUNDED
from ...model.node import is_separable
from ...model.walk import pass_through
from ...parameters.paths import replaced
from ...recording.arguments import Array
from ...support.caching import cached_property
from ...support.errors import UnstableError
from ...support.results import warn
from ..linear.h2_norms import exact_variances
from ..linear.periodic import CycleStability, has_exact_cycle, phases
from ..linear.stability import are_stable, is_linear, require_stable
from ..model import Model, Points, mean_demand
from .room import room
from .sample_metrics import VARIANCES
from .wandering import endless_variances

SHORTEST = 100  # periods, for a run's two halves to be compared
UNDECIDED = (
    "The runs do not show whether this loop's stock follows its wandering input for ever, or only "
    "for very long, so its variance is NaN and has no interval; raise its smallest gain."
)
CAUSES = {
    "unstable": "it is unstable, and no limit bounds it; lower its gains",
    "diverges": "it diverges; limit its gains",
    "overloaded": (
        "its limits cannot pass the mean flow of orders, so its stock or backlog grows without "
        "end; pass a capacity above the mean order (times any review_period, in whole batches) "
        "and, with no_returns, a demand whose mean is above 0"
    ),
    "marginal": (
        "its mean order lies exactly on a limit, so its stock is a random walk; give demand a mean "
        "strictly between the limits"
    ),
    "wanders": (
        "demand with d=1 strays past any limit on orders, and for ever longer; pass d=0, or use "
        "bw.simulate on a series"
    ),
    "drifts": (
        "its net stock is still drifting or growing at the end of the run; raise the limits on its "
        "orders, lower its gains or, if it is only slow, pass a longer warmup"
    ),
}


def linear_part(loop: Loop, model: Model | None = None) -> Loop | None:
    """Return the loop with its nonlinear forecasters cut off, or None if more is nonlinear.

    A forecaster lies outside the feedback loop, whose poles are the same whatever it does.
    """
    if is_linear(loop, model):
        return loop
    feedback = _with_linear_forecasters(loop)
    return feedback if is_linear(feedback) else None


def _with_linear_forecasters(loop: Loop) -> Loop:
    alone = {
        node.path: Echelon(node.forecaster, OrderUpTo(), node.lead_time)
        for node in loop.graph
        if not (node.reads or node.whole)
    }
    return replaced(
        loop, {f"{p}forecaster": Constant() for p, x in alone.items() if not is_linear(x)}
    )


def forecasters_are_linear(loop: Loop) -> bool:
    return _with_linear_forecasters(loop) is loop


def mean_paths(model: Model) -> list[str]:
    """Return the path of each market's mean, in a model on series."""
    if isinstance(model.demand, Mapping):
        return [f"demand.{name}.mean" for name in model.demand]
    return ["demand.mean"]


class LongRun:
    """The judge of a model's runs. Those on given series are judged at their mean ``levels``."""

    def __init__(self, model: Model, *, linearly_stable: bool = False) -> None:
        self.model, self.linearly_stable = model, linearly_stable
        known = linear_part(model.loop, model)
        self.is_linear = known is model.loop
        self._last_runs: tuple[object, dict[str, Array]] = None, {}
        self.cycles: CycleStability | None = None
        if known and model.is_reviewed:
            if has_exact_cycle(model):
                reviewed = Model(known, model.demand, model.disturbances, model.setting)
                self.cycles = CycleStability(reviewed)
            else:  # the poles without reviews say nothing, so the runs must decide
                known = None
        self.feedback = Model(known, model.demand, model.disturbances) if known else None

    def are_stable(self, points: Points, size: int) -> Array:
        """Tell where the loop is known to be stable without its limits, but for its reviews."""
        if self.cycles:
            inputs_are_stable = are_stable(self.forecasters.at(points, size))
            return self.cycles.are_stable(points, size) & inputs_are_stable
        return are_stable(self.feedback.at(points, size)) if self.feedback else np.zeros(size, bool)

    @cached_property
    def forecasters(self) -> Model:
        """The linear forecasters in plain loops: no limit bounds one that is unstable."""
        loop = _with_linear_forecasters(without_derived_forecasts(self.model.loop))
        if not is_separable(loop.graph):  # no forecaster lies outside its feedback
            loop = Network({x.name: Echelon(Constant(), OrderUpTo(), 0) for x in loop.graph}, [])
        plain: dict[str, object] = {"policy": OrderUpTo(), "plant": None, "wip": "measured"}
        changes = {node.path + name: x for node in loop.graph for name, x in plain.items()}
        return Model(replaced(loop, changes), self.model.demand, self.model.disturbances)

    def require_possible(self) -> None:
        """Raise if it is plain before any run that the model has no steady state."""
        if self.feedback and not self.model.limits:
            return require_stable(self.feedback, "variances")
        require_stable(self.forecasters, "variances")
        is_bounded = any(kind.can_bound_a_loop for kind in self.model.limits.values())
        if self.cycles and not is_bounded and not self.are_stable({}, 1)[0]:
            raise UnstableError(self._explained("unstable"))
        if self.model.limits and (room(self.model) < 0).any():
            raise UnstableError(self._explained("overloaded"))
        return None

    def required(self, found: Mapping[str, Array], periods: int) -> dict[str, Array]:
        """Return one point's metrics that exist, or raise if it has no steady state.

        A random walk is on the edge of one, and has infinite variance as it does with d=1.
        """
        metrics, faults = self.judge(found, {}, periods)
        causes = [name for name, where in faults.items() if where.any()]
        if not causes and np.isnan(metrics["net_stock"]).any():
            warn([UNDECIDED], 2)
        if causes and causes[0] != "marginal":
            raise UnstableError(self._explained(causes[0]))
        if causes:
            warn([self._explained("marginal")], 2)
            walks, nodes = room(self.model) == 0, self.model.loop.graph
            upset = [walks[0, list(downstream(nodes, [i]))].any() for i in range(len(nodes))]
            for name in metrics.keys() - {"demand", "mean_demand", *self.model.limits}:
                value = np.where(walks & (name in ("net_stock", "nsamp", "cost")), np.inf, np.nan)
                metrics[name] = np.where(upset, value, metrics[name])
        return metrics

    def _explained(self, cause: str) -> str:
        setting = self.model.setting
        under = f" under limits={setting.limits}" if setting and self.model.limits else ""
        return (
            f"loop={self.model.loop} has no steady state{under} at a mean demand of "
            f"{mean_demand(self.model)}: {CAUSES[cause]}."
        )

    def judge(
        self, found: Mapping[str, Array], points: Points, periods: int, levels: Points | None = None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the metrics, with infinity or NaN for those that do not exist, and the faults."""
        size, limits = len(found["orders"]), self.model.limits
        stable = self.are_stable(points, size)
        with np.errstate(all="ignore"):
            modest = np.isfinite(found["orders"] + found["net_stock"]).all(axis=1)
            if not (self.is_linear and stable.all()):
                scale = (1e12 * found["demand"] + 1e6 * found["mean_demand"] ** 2).max(axis=1)
                shops = [node.position for node in self.model.loop.graph if not node.customers]
                is_small = found["orders"][:, shops].max(axis=1) <= scale
                modest &= is_small | (stable & self.is_linear)
        faults = {"diverges": ~modest}
        if self.feedback and (not limits or self.linearly_stable):
            faults["unstable"] = ~stable
        else:
            bounding = [name for name, kind in limits.items() if kind.can_bound_a_loop]
            hit = _any_hit(found, bounding) if self.feedback else True
            forecasts = are_stable(self.forecasters.at(points, size))
            faults["unstable"] = ~(stable | (hit & forecasts))
        if limits:
            signs = room(self.model.at({**points, **(levels or {})}, size))
            faults |= {"overloaded": (signs < 0).any(axis=1), "marginal": (signs == 0).any(axis=1)}

        metrics, endless = dict(found), np.zeros(found["orders"].shape, bool)
        wanders = levels is None and is_integrated(self.model.demand)
        disturbances = filter(None, self.model.disturbances.values())
        if levels is None and (wanders or any(map(is_integrated, disturbances))):
            endless = self._drop_endless(metrics, points, size)
            if wanders:
                hits = {name: found[name] * self._wandering for name in (*limits, "orders")}
                faults["wanders"] = _any_hit(hits, self._flow_limits)
        if self.needs_halves and periods >= SHORTEST and "shift" in found:
            with np.errstate(over="ignore", invalid="ignore"):  # such a run has diverged
                drifts, grows = _unsettled(found, on_series=levels is not None)
            if levels is not None:  # a limit may bind for a season, and the loop still be stable
                drifts &= ~stable[:, None]
            faults["drifts"] = ((drifts | (grows & ~stable[:, None])) & ~endless).any(axis=1)
        return metrics, faults

    @property
    def has_unknown_modes(self) -> bool:
        """Whether limits or nonlinear blocks may make a run settle more slowly than its poles."""
        return bool(self.model.limits) or not self.is_linear

    @property
    def needs_halves(self) -> bool:
        """Whether only a comparison of a run's two halves can show that it has settled."""
        return bool(self.model.limits) or not self.feedback

    @cached_property
    def _wandering(self) -> Array:
        """Whether each node's pass-through demand is integrated."""
        nodes = self.model.loop.graph
        walks = {
            at[0]: 1 for process, at in sources(nodes, self.model.demand) if is_integrated(process)
        }
        return np.array(pass_through(nodes, walks)) > 0

    @cached_property
    def _flow_limits(self) -> set[str]:
        """The limits that bound the mean flow of orders."""
        setting, nodes = self.model.setting, self.model.loop.graph
        each = (limit for node in nodes for limit in setting.limits_at(node)) if setting else ()
        return {limit.name for limit in each if limit.mean_range(*UNBOUNDED) != UNBOUNDED}

    def _endless(self, points: Points, size: int) -> dict[str, Array]:
        """Return 1 for each variance that grows with the run's length, or NaN if it may."""
        if self.is_linear and self.cycles:
            variances = phases(self.model.at(points, size), VARIANCES).variances
            return {name: np.isinf(variances[name].sum(axis=0)) + 0.0 for name in VARIANCES}
        if self.is_linear and self.feedback:
            exact = exact_variances(self.feedback.at(points, size), VARIANCES)
            return {name: np.isinf(exact[name]) + 0.0 for name in VARIANCES}
        key = size, *((path, values.tobytes()) for path, values in points.items())
        if self._last_runs[0] != key:  # the same points are judged after each warm-up
            # Reviews stay, since the stock's swing over a cycle follows the level of demand.
            model = self.model if self.model.is_reviewed else self.model.without_limits()
            self._last_runs = key, endless_variances(model.at(points, size))
        return self._last_runs[1]

    def _drop_endless(self, metrics: dict[str, Array], points: Points, size: int) -> Array:
        """Mark the variances that grow with the run's length, and return where net stock's does."""
        endless = dict(self._endless(points, size))
        for name in "demand", "orders":
            endless[name] = np.where(self._wandering, 1, endless.get(name, 0))
        derived = {"bullwhip": "orders", "excess": "orders", "nsamp": "net_stock"}
        causes = {name: name for name in endless} | derived
        causes |= {"cost": "net_stock", "stock_rms": "net_stock"}
        causes |= {"availability": "net_stock", "fill_rate": "net_stock", "bias": "forecast_error"}
        for name in causes.keys() & metrics.keys():
            value = np.nan if name in ("availability", "fill_rate", "bias") else np.inf
            verdict = endless.get(causes[name], 0)
            metrics[name] = np.where(verdict == 0, metrics[name], value * np.maximum(verdict, 1))
        metrics |= {name: np.where(self._wandering, np.nan, metrics[name]) for name in derived}
        if "cycle_bullwhip" in metrics:
            metrics["cycle_bullwhip"] = metrics["cycle_bullwhip"] + 0 * metrics["bullwhip"]
        return endless["net_stock"] != 0


def _unsettled(found: Mapping[str, Array], on_series: bool) -> tuple[Array, Array]:
    """Tell where mean net stock drifts from one half to the next, and where it swings more."""
    early = found["early"] + 1e-18 * found["mean_demand"] ** 2  # rounding is no drift
    # The shift is 12 variances for a ramp, and 4 for a random walk.
    drifts, grows = found["shift"] > 7 * early, found["late"] > 4 * early
    if on_series:  # stock may rightly follow a trend in the data, though not a hundredfold
        drifts &= found["shift"] > 1e4 * found["demand_shift"]
        grows &= found["late"] * found["demand_early"] > 4 * early * found["demand_late"]
        grows &= found["late"] > 100 * found["demand"]
    return drifts, grows


def _any_hit(found: Mapping[str, Array], limits: Iterable[str]) -> Array:
    return sum((found[name] > 0 for name in limits), 0 * found["orders"]).sum(axis=1) > 0
