"""The three ways from parameter values to metrics: exact, on a series, or by Monte Carlo.

An evaluator is plain data, so that a sweep or a search can send it to another process.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.linear import frequency
from ..analysis.linear.h2_norms import METRICS, STOCK_AND_ORDERS, exact_variances, is_short
from ..analysis.linear.margins import BREAKS, MARGINS, margins, require_feedback_path
from ..analysis.linear.periodic import has_exact_cycle
from ..analysis.linear.stability import are_stable, is_linear, require_linear, spectral_radii
from ..analysis.linear.step_info import STEP_METRICS, step_metrics
from ..analysis.model import Model, Points, excitation, make_supply_random, require_mean_demand
from ..analysis.nonlinear.attractor import under_steady_demand
from ..analysis.nonlinear.kinds import settle
from ..analysis.runs.float_runner import gather_runs
from ..analysis.runs.forecasting import leading_periods
from ..analysis.runs.long_run import LongRun, mean_paths
from ..analysis.runs.runner import Request, Runner
from ..analysis.runs.sample_metrics import SERVICE, moments, sample_metrics
from ..analysis.runs.sampling import Sampling, pooled
from ..analysis.schedules import (
    ByNode,
    EndDemand,
    block_inputs,
    disturbance_inputs,
    initial_stocks,
    limit_inputs,
    safety_stocks,
    warmup_for,
)
from ..analysis.steady_state.reviewed import exact_cycle_metrics
from ..analysis.steady_state.sampled_service import is_affected
from ..analysis.steady_state.service import exact_service
from ..blocks.demand import ARIMA
from ..blocks.var import VAR
from ..loops.conditions import kinds_of_limit
from ..loops.loop import Loop, reported_signals
from ..loops.markets import Demand, levels
from ..loops.setting import Setting
from ..model.node import awaits_model, require_blocks
from ..model.steady_cycle import common_cycle
from ..model.walk import pass_through
from ..parameters.family import Where, joined
from ..parameters.paths import replaced
from ..recorded.transfer_functions import entries
from ..recording.arguments import Arguments, Array
from ..support import checks
from ..support.caching import cached_property
from ..support.errors import UnstableError
from ..support.series import Series
from .setting_keys import as_parameters, limit_of, named_settings, off_values, sizes

PEAKS = {  # the signal, and the column of (frequency, ratio)
    "peak_ratio": (frequency.ORDERS, 1),
    "peak_frequency": (frequency.ORDERS, 0),
    "net_stock_peak_ratio": (frequency.NET_STOCK, 1),
}
AMPLITUDES = {"amplitude_ratio": frequency.ORDERS, "net_stock_amplitude_ratio": frequency.NET_STOCK}
OF_AN_INPUT = (*PEAKS, *AMPLITUDES, *STEP_METRICS)
OF_THE_LOOP = ("spectral_radius", *OF_AN_INPUT, *MARGINS)  # these need no demand
OF_THE_ATTRACTOR = ("lyapunov", "cycle_length", "kind")
OF_THE_FORECAST = ("forecast_error", "bias")
WHOLE_LOOP = ("stable", "spectral_radius", *OF_THE_ATTRACTOR)  # these have no echelon axis

LONGEST_SWEPT_WARMUP = 64_000  # periods
OPTIONS = {"warmup": None, "seed": 0, "safety_stock": 0, "limits": None, "costs": None}
MODEL_OPTIONS = {"paths": 64, "periods": 1000, **OPTIONS}
SERIES_OPTIONS = {"start": None, "initial_stock": None, **OPTIONS, "warmup": 0}


@dataclass(frozen=True, eq=False)
class Evaluator:
    """The exact evaluator, and the base of the others.

    For a ``search``, a loop must be stable without its limits, and one that gives NaN is no error.
    The exact evaluator has a ``setting`` of its own, which has no limits.
    ``moving_limits`` names the limits that keys move, which may be off in the setting.
    """

    model: Model
    omega: Array | None = None
    input: str = "demand"
    at: str = "order"
    search: bool = False
    setting: Setting | None = None
    moving_limits: Sequence[str] = ()

    name: ClassVar[str] = "exact"
    tolerance: ClassVar[float] = 1e-11  # the relative gain for which a search carries on

    @property
    def loop(self) -> Loop:
        return self.model.loop

    @property
    def metrics(self) -> list[str]:
        return ["stable", *METRICS, "forecast_error", "bias", "stock_rms", *SERVICE, *OF_THE_LOOP]

    @property
    def limits(self) -> list[str]:
        """The names of the limits that are on, at some points or at all."""
        return list(dict.fromkeys([*self.model.limits, *self.moving_limits]))

    @property
    def has_reviews(self) -> bool:
        """Whether some points may have a review period."""
        kinds = kinds_of_limit(type(self.setting.limits)) if self.setting else {}
        return any(kinds[name].spaces_orders for name in self.limits)

    @property
    def roots(self) -> Mapping[str, object]:
        """The models in which keys are looked up."""
        if not self.setting:
            return self._movable
        setting = as_parameters(self.setting, self.moving_limits, self.loop)
        return {**self._movable, "setting": setting}

    @property
    def _movable(self) -> Mapping[str, object]:
        """The models whose parameters can move."""
        return {**self.model.given, "setting": self.setting} if self.setting else self.model.given

    @property
    def description(self) -> dict[str, str]:
        """The demand and the options, in words that any file format can hold."""
        return {"demand": repr(self.model.demand), "options": repr(self._options)}

    @property
    def _options(self) -> dict[str, object]:
        options: dict[str, object] = {} if self.input == "demand" else {"input": self.input}
        options |= {} if self.at == "order" else {"at": self.at}
        if setting := self.setting:
            options |= {
                name: getattr(setting, name) for name in ("safety_stock", "limits", "costs")
            }
            if setting.initial_stock:
                options["initial_stock"] = setting.initial_stock
        given = self.model.disturbances
        return options | {"disturbances": dict(given)} if given else options

    def cost(self, loop: Loop, metrics: Sequence[str]) -> float:
        """Return a rough time per point of such a loop in nanoseconds, for sizing chunks."""
        size, nodes = len(loop.states), loop.graph
        cost = 5 + size**2 / 4 if is_short(loop) else 300 * (size + len(nodes) * len(loop.demands))
        cost += 3e6 * any(awaits_model(node) for node in nodes) * bool(loop.shape)
        cost += 3e6 * bool(self.model.parameters.rebuilt)
        cost += 2000 * bool(set(metrics) & set(SERVICE)) + 8000 * bool(
            set(metrics) & set(STEP_METRICS)
        )
        if set(metrics) & set(OF_THE_LOOP) - set(AMPLITUDES):  # these find roots
            cost += 50 * size * min(size, 100)
        return cost + (0 if self.omega is None else (30 + size) * len(self.omega))

    def check(self, paths: Sequence[str], values: Iterable[float]) -> None:
        """Raise if a block refuses some values of tied parameters. Instability is no refusal."""
        for value in values:
            self.build(dict.fromkeys(paths, value))

    def build(self, changes: Mapping[str, float]) -> None:
        """Run the constructors, and so the checks, of all that some changes touch."""
        given = self._movable
        for name in {x if (x := path.partition(".")[0]) in given else "" for path in changes}:
            with contextlib.suppress(UnstableError):
                replaced(given[name], changes, name)

    def takes(self, path: str, value: float) -> bool:
        """Tell whether a block accepts a value of a parameter."""
        with contextlib.suppress(ValueError):
            self.check([path], [value])
            return True
        return False

    @property
    def is_smooth(self) -> bool:
        """Whether the loop is linear, so that its variances have no kink in the parameters."""
        return True

    @property
    def mean_flows(self) -> Array:
        """Each node's mean pass-through demand."""
        return np.array(pass_through(self.loop.graph, self._mean_demands), float)

    @property
    def _mean_demands(self) -> Mapping[int, Any]:
        return levels(self.loop.graph, self.model.demand)

    @property
    def count(self) -> int:
        """The number of demands that the evaluator holds."""
        return 1

    def __call__(
        self, points: Points, which: int | Array, metrics: Sequence[str]
    ) -> dict[str, Array]:
        """Return "stable", and each metric as ``[point, ...]`` with NaN where that is false.

        ``which`` is the number of points or, where there are several demands, each point's.
        """
        which = np.broadcast_to(0, which) if isinstance(which, int) else which
        return self.by_limits(points, which, lambda own, at, each: own._evaluate(at, each, metrics))

    def by_limits(
        self,
        points: Points,
        which: Array,
        work: Callable[[Self, Points, Array], dict[str, Array]],
    ) -> dict[str, Array]:
        """Join ``work(evaluator, points, which)`` over the groups of points with the same limits.

        A switch or a count of periods changes the form of a model, so each of their combinations
        has the evaluator that a single call would have. Sizes vary within a group.
        """
        moving = {path: name for path in points if (name := limit_of(path))}
        if not (moving and self.setting):  # a linear analysis passes over limits
            return work(self, points, which)
        sized = tuple(path for path, name in moving.items() if name in sizes(self.setting))
        wholes = [path for path in moving if path not in sized]
        if not wholes:
            return work(self._with_limits((), sized), points, which)

        def part(where: Array, row: list[int]) -> dict[str, Array]:
            own = self._with_limits(tuple(zip(wholes, row, strict=True)), sized)
            rest = {path: x[where] for path, x in points.items() if path not in wholes}
            return work(own, rest, which[where])

        table = np.transpose([points[path] for path in wholes]).astype(int)
        rows, group = np.unique(table, axis=0, return_inverse=True)
        members = (np.flatnonzero(group == i) for i in range(len(rows)))
        return joined(len(which), part, zip(members, rows.tolist(), strict=True))

    @cached_property
    def _variants(self) -> dict[object, Self]:
        return {}

    def _with_limits(self, wholes: tuple[tuple[str, int], ...], sized: tuple[str, ...]) -> Self:
        """Return the evaluator with whole values at some paths, and with some sizes switched on."""
        if (wholes, sized) not in self._variants:
            setting = replaced(self.setting, dict(wholes), "setting")
            Setting.of(self.loop, setting.safety_stock, setting.limits, setting.costs)  # a check
            # Any size will do, since each point has its own.
            setting = replaced(setting, dict.fromkeys(sized, 1.0), "setting", check=False)
            model = Model(self.loop, self.model.demand, self.model.disturbances, setting)
            self._variants[wholes, sized] = dataclasses.replace(
                self, model=model.require_fit_to_run(), setting=setting
            )
        return self._variants[wholes, sized]

    def _evaluate(self, points: Points, which: Array, metrics: Sequence[str]) -> dict[str, Array]:
        size = len(which)
        try:
            found = self._measure(points, which, metrics)
        except UnstableError:  # every point divides by zero
            found = {"stable": np.zeros(size, bool)}
        missing = [name for name in dict.fromkeys(metrics) if name not in found]
        if "spectral_radius" in missing:
            with contextlib.suppress(UnstableError):
                found["spectral_radius"] = self.spectral_radii(points, size)
        if {*missing} - {"spectral_radius"} and found["stable"].any():
            self._respond(missing, points, found)
        undefined = (name for name in missing if name not in found)
        return found | {name: np.full((size, *self.shape(name)), np.nan) for name in undefined}

    def spectral_radii(self, points: Points, size: int) -> Array:
        """Return the size of the largest pole, under no limit but any review periods."""
        return self.by_limits(points, np.broadcast_to(0, size), Evaluator._radii)[""]

    def _radii(self, points: Points, which: Array) -> dict[str, Array]:
        if not self.model.is_reviewed:
            return {"": spectral_radii(self._linear.at(points, len(which)))}
        if cycles := self._long_run.cycles:
            return {"": cycles.spectral_radii(points, len(which))}
        return {"": np.full(len(which), np.nan)}

    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self.model, linearly_stable=self.search)

    def shape(self, metric: str) -> tuple[int, ...]:
        """Return the shape of a metric at one point, with an axis even for a lone echelon."""
        if metric in WHOLE_LOOP:
            return ()
        frequencies = (len(self.omega),) if metric in AMPLITUDES and self.omega is not None else ()
        return len(self.loop.graph), *frequencies

    def _measure(self, points: Points, which: Array, metrics: Sequence[str]) -> dict[str, Array]:
        model = self.model.at(points, len(which))
        setting = self.setting and replaced(self.setting, points, "setting", check=False)
        if set(metrics) & {*SERVICE, "bias", "stock_rms"}:
            if set(metrics) & set(SERVICE):
                model.require_fixed_supply("the exact service")
            return exact_service(model, setting or Setting((0.0,) * len(self.loop.graph)))
        if set(metrics) & {*METRICS, "forecast_error"}:
            signals = list(STOCK_AND_ORDERS)
            if "forecast_error" in metrics:
                signals.append("forecast_error")
            with_demand = "demand" in metrics or "excess" in metrics
            stocks = setting.safety_stock if setting else None
            return exact_variances(model, signals, stocks, None, with_demand)
        return {"stable": are_stable(model)}

    @cached_property
    def _linear(self) -> Model:
        """The model whose poles and frequency response count."""
        if self.input == "demand" and not self.model.setting:
            return self.model
        demand = self.model.demand if self.model.derived is not self.loop else None
        return Model(self.loop, demand, excitation(self.loop, self.input))

    def _respond(self, names: Sequence[str], points: Points, found: dict[str, Array]) -> None:
        """Fill in the metrics of the linear loop's responses and margins, where it is stable."""

        def at(stable: Array) -> Model:
            return self._linear.at({p: v[stable] for p, v in points.items()}, stable.sum())

        def keep(name: str, values: Array) -> None:
            found[name] = values
            if not stable.all():
                found[name] = np.full((len(stable), *values.shape[1:]), np.nan)
                found[name][stable] = values

        stable = found["stable"]
        if wanted := [name for name in names if name in MARGINS]:
            table = margins(at(stable), self.at)
            for name in wanted:
                keep(name, np.where(table["stable"], table[name], np.nan))
        if not (wanted := [name for name in names if name in OF_AN_INPUT]):
            return
        if self._linear is not self.model:
            stable = stable & are_stable(self._linear.at(points, len(stable)))
        model, table = at(stable), {}
        for name in wanted if stable.any() else ():
            if name in PEAKS:
                signal, column = PEAKS[name]
                table[name] = frequency.peaks(model, signal, self.input)[..., column]
            elif name in AMPLITUDES and self.omega is not None:
                table[name] = frequency.amplitudes(model, self.omega, AMPLITUDES[name], self.input)
            elif name not in table:
                table |= step_metrics(model, self.input, [x for x in wanted if x in STEP_METRICS])
            keep(name, table[name])


@dataclass(frozen=True, eq=False)
class _Simulated(Evaluator):
    tolerance: ClassVar[float] = 1e-5

    @property
    def _tracked(self) -> tuple[str, ...]:
        return "forecast_error", "stock_rms", *SERVICE, *self.model.run_metrics

    def _cost_of_a_period(self, loop: Loop, saving: float = 1) -> float:
        if self.model.obstacles:
            return 10_000 * len(loop.graph)
        return (5 + len(loop.states)) / saving

    @property
    def is_smooth(self) -> bool:
        return self._long_run.is_linear and not self.limits

    @cached_property
    def metrics(self) -> list[str]:
        sampled = ["stable", *METRICS, "bias", *self._tracked]
        if self.moving_limits:
            sampled += [x for x in (*self.moving_limits, "cycle_bullwhip") if x not in sampled]
        if self._long_run.is_linear:
            return [*sampled, *OF_THE_LOOP]
        return sampled + (list(MARGINS) if self._long_run.feedback else [])

    def _measure(self, points: Points, which: Array, metrics: Sequence[str]) -> dict[str, Array]:
        wanted = {"forecast_error" if name == "bias" else name for name in metrics}
        extras = tuple(name for name in self._tracked if name in {*wanted, *self.model.limits})
        found, faults = self._run(points, extras, which)
        stable = ~functools.reduce(operator.or_, faults.values())
        if self.moving_limits:  # where one of them is off, it is never hit
            never = np.zeros_like(found["orders"])
            found = dict.fromkeys(self.moving_limits, never) | found
            found.setdefault("cycle_bullwhip", found["bullwhip"])
        own = {name: found[name] for name in metrics if name in found}
        if not stable.all():
            own = {name: np.where(stable[:, None], x, np.nan) for name, x in own.items()}
        return own | {"stable": stable}

    def _run(
        self, points: Points, extras: tuple[str, ...], which: Array
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the metrics, and the faults that leave a point without a steady state."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class OnSeries(_Simulated):
    """Sample metrics over a ``window`` of given series. All see the same ``inputs`` and draws.

    ``starts`` that were estimated have seen the window. Forecasts are then scored in runs of their
    own, whose ``leading_starts`` come from some ``leading`` periods that those runs leave out.
    """

    rows: Array  # [market, series, period]
    starts: Array
    window: tuple[int, int]
    inputs: Mapping[str, Array]
    seed: int
    leading: int
    leading_starts: Array
    series: Series  # the first market's, for its labels

    name: ClassVar[str] = "series"

    @classmethod
    def joined(cls, evaluators: Sequence[OnSeries]) -> OnSeries:
        """Join evaluators that differ only in their series."""
        return dataclasses.replace(
            evaluators[0],
            rows=np.hstack([each.rows for each in evaluators]),
            starts=np.hstack([each.starts for each in evaluators]),
            leading_starts=np.hstack([each.leading_starts for each in evaluators]),
        )

    @property
    def count(self) -> int:
        return self.rows.shape[1]

    @property
    def _mean_demands(self) -> Mapping[int, Any]:
        means = self.rows[..., : self.window[1]].mean(axis=(1, 2))
        return dict(zip(sorted(super()._mean_demands), means.tolist(), strict=True))

    @property
    def _movable(self) -> Mapping[str, object]:
        return {name: root for name, root in self.model.given.items() if name != "demand"}

    @property
    def description(self) -> dict[str, str]:
        return super().description | {"demand": _in_words(self.rows)}

    @property
    def _options(self) -> dict[str, object]:
        start = self.starts.item(0) if len(self.starts) == 1 else self.starts[:, 0].tolist()
        own = {"start": start, "warmup": self.window[0], "seed": self.seed}
        return own | super()._options | {name: _in_words(x) for name, x in self.inputs.items()}

    def cost(self, loop: Loop, metrics: Sequence[str]) -> float:
        return super().cost(loop, metrics) + self.window[1] * self._cost_of_a_period(loop)

    @cached_property
    def _matched(self) -> dict[tuple[str, ...], Mapping[str, Array]]:
        return {}

    def feed(self, runner: Runner, rows: Array) -> tuple[Array, Array]:
        """Return a runner's `Runner.feed`. Which inputs its blocks read depends on its point."""
        if (names := tuple(runner.inputs)) not in self._matched:
            self._matched[names] = {**self.inputs, **block_inputs(self.loop, names, self.series)}
        demand = self.rows[..., : self.window[1]]
        return runner.feed(demand, rows, self._matched[names], self.seed, np.zeros(1))

    @cached_property
    def _for_forecasts(self) -> OnSeries:
        window = max(self.window[0], self.leading), self.window[1]
        return dataclasses.replace(self, starts=self.leading_starts, window=window, leading=0)

    def _measure(self, points: Points, which: Array, metrics: Sequence[str]) -> dict[str, Array]:
        errors = [name for name in metrics if name in OF_THE_FORECAST]
        if not (errors and self.leading):
            return super()._measure(points, which, metrics)
        found = self._for_forecasts._measure(points, which, errors)
        if {*metrics} <= {*errors, "stable"}:
            return found
        rest = super()._measure(points, which, [name for name in metrics if name not in errors])
        return rest | {x: np.where(rest["stable"][:, None], found[x], np.nan) for x in errors}

    def _run(
        self, points: Points, extras: tuple[str, ...], which: Array
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        first, last = self.window
        is_one = self.count == 1  # then it serves every search
        rows = np.zeros(len(which), np.int64) if is_one else which.astype(np.int64)

        def compute(compiled: Runner, at: Arguments, where: Where) -> dict[str, Array]:
            tally, own = compiled.start(at.points, self.window), rows[where]
            fed = self.feed(compiled, own)
            run = compiled.run_in_halves if self._long_run.needs_halves else compiled.run
            run(at.extended(*self.starts[:, 0 if is_one else own]), *fed, tally)
            if not self.search:
                compiled.require_numbers(tally)
            return moments(tally)

        model = self.model.at(points, len(which))
        found = sample_metrics(gather_runs(model, compute, Request(extras, "series")))
        means = self.rows[..., first:last].mean(axis=-1)[:, rows] if model.limits else ()
        levels = dict(zip(mean_paths(model), means, strict=False))
        return self._long_run.judge(found, points, last - first, levels)


def _in_words(values: Array) -> str:
    digest = hashlib.sha256(values.tobytes()).hexdigest()[:16]
    return f"a series of {values.size} periods with mean {values.mean():.9g} and SHA-256 {digest}"


@dataclass(frozen=True, eq=False, kw_only=True)
class ByMonteCarlo(_Simulated):
    """Every point sees the same random numbers."""

    sampling: Sampling

    name: ClassVar[str] = "monte_carlo"

    @property
    def _options(self) -> dict[str, object]:
        names = "paths", "periods", "warmup", "seed"
        return {name: getattr(self.sampling, name) for name in names} | super()._options

    def cost(self, loop: Loop, metrics: Sequence[str]) -> float:
        steps = self.sampling.paths * (self.sampling.periods + self.sampling.warmup)
        period = self._cost_of_a_period(loop, saving=10)  # draws are shared
        return super().cost(loop, metrics) + steps * period

    def _run(
        self, points: Points, extras: tuple[str, ...], which: Array
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        found = self._sample(points, len(which), extras, self._longest_warmup)
        is_settled = found.pop("is_settled")[:, None]
        del found["warmup"]
        metrics, faults = self._long_run.judge(found, points, self.sampling.periods)
        return {name: np.where(is_settled, x, np.nan) for name, x in metrics.items()}, faults

    def _sample(
        self, points: Points, size: int, extras: tuple[str, ...], longest: int
    ) -> dict[str, Array]:
        model = self.model.at(points, size)

        def run(sampling: Sampling, where: Array) -> dict[str, Array]:
            part = model if len(where) == model.size else model.take(where)
            return pooled([sampling.run(part, extras, g, not self.search) for g in sampling.groups])

        return self.sampling.until_settled(self._long_run, points, size, longest, run)

    @cached_property
    def _longest_warmup(self) -> int:
        """A search tries many very slow loops, and passes over those slower than where it began."""
        if not self.search:
            return LONGEST_SWEPT_WARMUP
        with contextlib.suppress(UnstableError):  # the loop as given divides by zero
            own = self._sample({}, 1, tuple(self.model.limits), LONGEST_SWEPT_WARMUP)["warmup"]
            return max(4_000 * len(self.loop.graph), 2 * int(own[0]))
        return 4_000 * len(self.loop.graph)


@dataclass(frozen=True, eq=False, kw_only=True)
class OverCycles(ByMonteCarlo):
    """Exact under review periods. Only points whose common cycle is too long are simulated."""

    name: ClassVar[str] = "exact"
    tolerance: ClassVar[float] = 1e-10

    @property
    def _options(self) -> dict[str, object]:
        return super(ByMonteCarlo, self)._options

    @property
    def is_smooth(self) -> bool:
        return True

    def cost(self, loop: Loop, metrics: Sequence[str]) -> float:
        return Evaluator.cost(self, loop, metrics) + 200 * len(loop.states) ** 2

    def _run(
        self, points: Points, extras: tuple[str, ...], which: Array
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        if not has_exact_cycle(self.model):
            return super()._run(points, extras, which)
        assert self.setting is not None
        setting = replaced(self.setting, points, "setting", check=False)
        found = exact_cycle_metrics(self.model.at(points, len(which)), setting, extras)
        return found, {"unstable": ~found.pop("stable")}


@dataclass(frozen=True, eq=False, kw_only=True)
class AtSteadyDemand(Evaluator):
    """What each loop settles to. It is "stable" if it is so without limits, or else if it rests.

    Review periods stay in force for that verdict, and to repeat with them is to rest.
    """

    demand: Sequence[float]
    periods: int

    name: ClassVar[str] = "steady_demand"
    tolerance: ClassVar[float] = 1e-3

    @cached_property
    def metrics(self) -> list[str]:
        return ["stable", *OF_THE_ATTRACTOR, *(OF_THE_LOOP if is_linear(self.loop) else ())]

    @property
    def _movable(self) -> Mapping[str, object]:
        return {name: root for name, root in self.model.given.items() if name != "demand"}

    @property
    def description(self) -> dict[str, str]:
        options = self._options | {"periods": self.periods}
        return {"demand": f"steady at {list(self.demand)}", "options": repr(options)}

    def cost(self, loop: Loop, metrics: Sequence[str]) -> float:
        return self.periods * (
            50_000 * len(loop.graph) if self.model.obstacles else len(loop.states)
        )

    def _measure(self, points: Points, which: Array, metrics: Sequence[str]) -> dict[str, Array]:
        stable = self._linearly_stable(points, len(which))
        if stable is not None and {*OF_THE_ATTRACTOR}.isdisjoint(metrics):
            return {"stable": stable}
        found = settle(self.model.at(points, len(which)), self.demand, self.periods)
        if stable is None:
            assert self.setting is not None
            cycle, length = (
                common_cycle(self.setting.reviewed(self.loop.graph)),
                found["cycle_length"],
            )
            stable = (length > 0) & (cycle % np.maximum(length, 1) == 0)
        return {name: found[name] for name in OF_THE_ATTRACTOR} | {"stable": stable}

    def _linearly_stable(self, points: Points, size: int) -> Array | None:
        """Return the verdict of exact analysis, if there is one."""
        if "spectral_radius" not in self.metrics:
            return None
        if not self.model.is_reviewed:
            return are_stable(self._linear.at(points, size))
        return self._long_run.are_stable(points, size) if self._long_run.cycles else None


def require_offered(evaluator: Evaluator, names: Iterable[str], argument: str = "metrics") -> None:
    """Raise unless an evaluator can give some metrics."""
    for name in names:
        if name in (*OF_AN_INPUT, *MARGINS) and evaluator.has_reviews:
            raise ValueError(
                f"{argument} has {name!r}, which belongs to a time-invariant loop, and one with a "
                "review_period is periodic; ask for 'spectral_radius', or leave the review out."
            )
        if name in MARGINS:
            require_feedback_path(evaluator.loop)
        if name in OF_THE_FORECAST and "forecast" not in reported_signals(evaluator.loop):
            raise ValueError(f"{argument} has {name!r}; return 'forecast' from the loop's step.")
        if name in OF_THE_LOOP and name not in evaluator.metrics:
            require_linear(evaluator.loop)
        checks.choice(argument, name, evaluator.metrics)
        if name in AMPLITUDES and evaluator.omega is None:
            raise ValueError(f"{argument} has {name!r} but omega=None; pass the frequencies.")


def is_model(demand: object) -> TypeGuard[Demand | None]:
    if demand is None or isinstance(demand, ARIMA | VAR):
        return True
    return isinstance(demand, Mapping) and any(isinstance(x, ARIMA) for x in demand.values())


def choose_evaluator(
    loop: Loop,
    demand: Demand | ByNode | None,
    disturbances: Any,
    options: Mapping[str, Any],
    wanted: Collection[object] = (),
    keys: Collection[object] = (),
    *,
    omega: ArrayLike | None = None,
    input: str = "demand",
    at: str = "order",
    search: bool = False,
    holdout: int = 0,
) -> Evaluator:
    """Simulate a series. Be exact on a model, unless the ``wanted`` metrics or options need draws.

    ``keys`` are those that will move. A series' last ``holdout`` periods do not shape its start.
    """
    entries(loop.graph, input)
    named = named_settings(keys, loop, options.get("limits"))
    if "safety_stock" in named:
        options = {"safety_stock": 0, **options}
    if moving := [name for name in named if name in off_values(options.get("limits"))]:
        require_blocks(loop.graph, f"the limit {moving[0]!r}", "make it a field that the step uses")
        options = {"limits": None, **options}
    checks.choice("at", at, BREAKS)
    for name, value, uses, kind in (
        ("input", input, OF_AN_INPUT if input != "demand" else (), "peaks and responses"),
        ("at", at, MARGINS if at != "order" else (), "margins"),
    ):
        if uses and not any(map(callable, wanted)) and not {*uses} & {*wanted}:
            raise ValueError(
                f"{name}={value!r} applies to {kind}, and none is asked for; ask for one, such as "
                f"{uses[0]!r}."
            )
    shared = None if omega is None else frequency.frequencies(omega), input, at, search
    if not {*OF_THE_ATTRACTOR}.isdisjoint(wanted):
        if disturbances:
            raise ValueError("disturbances do not fit a steady demand; leave them out.")
        if keys and any(awaits_model(node) and node.customers for node in loop.graph):
            raise ValueError(
                "A supplier's MMSE() cannot follow the keys under a steady demand; fix its "
                "forecast first, by passing the loop as loop.for_demand(model)."
            )
        model, steady, periods = under_steady_demand(loop, demand, **{"periods": 2000, **options})
        return AtSteadyDemand(model, *shared, model.setting, moving, demand=steady, periods=periods)
    if not wanted or {*wanted} - {"stable", *OF_THE_LOOP}:
        require_mean_demand(loop, demand, keys)
    defaults: Mapping[str, Any] = MODEL_OPTIONS if is_model(demand) else SERIES_OPTIONS
    for name in options.keys() - defaults.keys():
        kind = "a demand model" if is_model(demand) else "a series"
        raise TypeError(
            f"{name}={checks.show(options[name])} is no option with {kind}; "
            f"{checks.suggest(name, defaults)}"
        )
    served = bool({*SERVICE} & {*wanted})
    exact = None
    if is_model(demand) and options.keys() <= {"safety_stock", "costs"}:
        model = Model(loop, demand, disturbances)
        exact = model if is_linear(loop, model) else None
    if exact and not (options or served):
        return Evaluator(exact, *shared)
    given = {**defaults, **options}
    stocks = safety_stocks(loop, given.pop("safety_stock"))
    first = initial_stocks(loop, given.pop("initial_stock", None))
    limits, costs = given.pop("limits"), given.pop("costs")
    setting = Setting.of(
        loop, stocks, limits, costs, initial_stock=first, has_series=not is_model(demand)
    )

    def needs_draws(model: Model) -> bool:
        skewed = is_affected(model).any() or make_supply_random(loop, keys)
        return bool(skewed and (served or "costs" in options))  # stock is then not normal

    if exact and not needs_draws(exact):
        return Evaluator(exact, *shared, setting)
    if is_model(demand):
        model = Model(loop, demand, disturbances, setting).require_fit_to_run()
        kinds = [kinds_of_limit(type(setting.limits))[name] for name in (*model.limits, *moving)]
        is_periodic = (
            kinds
            and all(kind.keeps_linearity for kind in kinds)
            and options.keys() <= {"safety_stock", "costs", "limits"}
            and is_linear(loop, model)
            and has_exact_cycle(model)
            and not (needs_draws(model) or make_supply_random(loop, keys))
        )
        evaluator = OverCycles if is_periodic else ByMonteCarlo
        return evaluator(model, *shared, setting, moving, sampling=Sampling.of(model, **given))
    markets = EndDemand.of(loop, demand, batch=False, shortest=2)
    models, inputs = disturbance_inputs(loop, disturbances, series := markets.series)
    starts = markets.starts(loop, given["start"], holdout)
    warmup = warmup_for(series, given["warmup"])
    leading, leading_starts = 0, starts
    if given["start"] is None:
        leading = warmup or leading_periods(series.periods - holdout)
        leading_starts = markets.starts(loop, None, series.periods - leading)
    return OnSeries(
        Model.on_series(loop, markets.markets, models, setting),
        *shared,
        setting,
        moving,
        rows=markets.rows,
        starts=starts,
        leading=leading,
        leading_starts=leading_starts,
        series=series,
        window=(warmup, series.periods),
        inputs=inputs | limit_inputs(loop, limits, series),
        seed=checks.whole("seed", given["seed"], 0),
    )
