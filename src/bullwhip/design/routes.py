"""The three routes from parameter values to figures: exact, on a series, or by Monte Carlo.

A route is plain data, so that a sweep or a search can send it to another process.
"""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..algebra.parameters import Parameters, replaced
from ..algebra.program import Arguments, Array
from ..algebra.recurrence import Recurrence
from ..analysis import frequency
from ..analysis.model import Model
from ..analysis.runs import SERVICE, diverged, linear_part, moments, recurrence, sample_figures
from ..analysis.sampling import Sampling, pooled
from ..analysis.schedules import safety_stocks, starts_for, warmup_for
from ..analysis.stability import are_stable, is_linear, spectral_radii
from ..analysis.variance import FIGURES, STOCK_AND_ORDERS, exact_variances
from ..blocks.demand import ARIMA, IID, demand_model
from ..loops.base import Loop, require_loop
from ..loops.operation import Setting
from ..support import checks
from ..support.errors import UnstableError
from ..support.series import as_series

Points = Mapping[str, Array]

PEAKS = {  # the signal, and the column of (frequency, ratio)
    "peak_ratio": (frequency.ORDERS, 1),
    "peak_frequency": (frequency.ORDERS, 0),
    "net_stock_peak_ratio": (frequency.NET_STOCK, 1),
}
AMPLITUDES = {"amplitude_ratio": frequency.ORDERS, "net_stock_amplitude_ratio": frequency.NET_STOCK}
OF_THE_LOOP = ("spectral_radius", *PEAKS, *AMPLITUDES)  # these need no demand
WHOLE_LOOP = ("stable", "spectral_radius")  # these have no echelon axis


@dataclass(frozen=True, eq=False)
class Route:
    """The exact route, and the base of the others."""

    loop: Loop
    demand: ARIMA = IID
    setting: Setting | None = None
    omega: Array | None = None

    name: ClassVar[str] = "exact"
    tolerance: ClassVar[float] = 1e-11  # the relative gain for which a search carries on

    @property
    def metrics(self) -> list[str]:
        return ["stable", *FIGURES, "forecast_error", *OF_THE_LOOP]

    @property
    def roots(self) -> dict[str, Any]:
        """The models whose parameters can move."""
        return {"": self.loop, "demand": self.demand} | (
            {"setting": self.setting} if self.setting else {}
        )

    def cost(self, metrics: Sequence[str]) -> float:
        """Return a rough time per point in nanoseconds, for sizing chunks."""
        size, echelons = len(self.loop.states), len(self.loop._echelons)
        cost = (30 + size**2) * (1 if echelons < 5 else 100)  # a long chain needs more digits
        if set(metrics) & set(OF_THE_LOOP):
            cost += 50 * size**2 + (0 if self.omega is None else 30 * len(self.omega))
        return cost

    def check(self, path: str, values: Any) -> None:
        """Raise if a block refuses some values of a parameter. Instability is not a refusal."""
        for value in values:
            try:
                roots = {n: replaced(root, {path: value}, n) for n, root in self.roots.items()}
            except UnstableError:
                continue
            if Parameters(roots).value(path) != value:
                raise ValueError(
                    f"{path}={value} is changed by its block's __post_init__, which a sweep "
                    "skips; derive the new value in step instead."
                )

    @property
    def count(self) -> int:
        """The number of demands that the route holds."""
        return 1

    def __call__(self, points: Points, which: Any, metrics: Sequence[str]) -> dict[str, Array]:
        """Return "stable", and each metric as ``[point, ...]`` with NaN where that is false.

        ``which`` is the number of points or, where the route holds several demands, each point's.
        """
        which = np.broadcast_to(0, which) if isinstance(which, int) else which
        size = len(which)
        try:
            found = self._figures(points, which, metrics)
        except UnstableError:  # every point divides by zero
            found = {"stable": np.zeros(size, bool)}
        stable = found["stable"]
        for name in metrics:
            if name not in found:
                found[name] = np.full((size, *self.shape(name)), np.nan)
                if name == "spectral_radius":
                    with contextlib.suppress(UnstableError):
                        found[name] = spectral_radii(self._linear.at(points, size))
                elif stable.any():
                    found[name][stable] = self._of_the_loop(name, points, stable)
        return found

    def shape(self, metric: str) -> tuple[int, ...]:
        """Return the shape of a metric at one point, with an axis even for a lone echelon."""
        if metric in WHOLE_LOOP:
            return ()
        frequencies = (len(self.omega),) if metric in AMPLITUDES and self.omega is not None else ()
        return len(self.loop._echelons), *frequencies

    def _figures(self, points: Points, which: Array, metrics: Sequence[str]) -> dict[str, Array]:
        model = self._linear.at(points, len(which))
        if "forecast_error" in metrics:
            return exact_variances(model, (*STOCK_AND_ORDERS, "forecast_error"))
        if set(metrics) & set(FIGURES):
            return exact_variances(model)
        return {"stable": are_stable(model)}

    @cached_property
    def _linear(self) -> Any:
        """The model whose stability and frequency response count, if there is one."""
        return Model(self.loop, self.demand)

    def _of_the_loop(self, name: str, points: Points, stable: Array) -> Array:
        model = self._linear.at({p: v[stable] for p, v in points.items()}, stable.sum())
        if name in PEAKS:
            return frequency.peaks(model, PEAKS[name][0])[..., PEAKS[name][1]]
        return frequency.amplitudes(model, self.omega, AMPLITUDES[name])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Simulated(Route):
    setting: Setting

    tolerance: ClassVar[float] = 1e-5

    @property
    def _tracked(self) -> tuple[str, ...]:
        return "forecast_error", *SERVICE, *self.setting.limits._active

    @cached_property
    def _linear(self) -> Any:
        known = linear_part(self.loop)
        return known and Model(known, self.demand)

    @cached_property
    def _model(self) -> Model:
        return Model(self.loop, self.demand, self.setting)

    @cached_property
    def metrics(self) -> list[str]:
        sampled = ["stable", *FIGURES, "bias", *self._tracked]
        return sampled + list(OF_THE_LOOP) * is_linear(self.loop)

    def _figures(self, points: Points, which: Array, metrics: Sequence[str]) -> dict[str, Array]:
        wanted = {"forecast_error" if name == "bias" else name for name in metrics}
        model = self._model.at(points, len(which))
        found = self._run(model, tuple(name for name in self._tracked if name in wanted), which)
        stable = ~found.pop("diverged")
        if self._linear:
            stable &= are_stable(self._linear.at(points, len(which)))
        masked = {
            name: np.where(stable[:, None], found[name], np.nan)
            for name in metrics
            if name in found
        }
        return masked | {"stable": stable}

    def _run(self, model: Model, extras: tuple[str, ...], which: Array) -> dict[str, Array]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class OnSeries(_Simulated):
    """Sample figures over a ``window`` of given series."""

    rows: Array
    starts: Array
    window: tuple[int, int]

    name: ClassVar[str] = "series"

    @classmethod
    def joined(cls, routes: Sequence[OnSeries]) -> OnSeries:
        """Join routes that differ only in their series."""
        rows, starts = np.vstack([r.rows for r in routes]), np.hstack([r.starts for r in routes])
        return dataclasses.replace(routes[0], rows=rows, starts=starts)

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def roots(self) -> dict[str, Any]:
        return {"": self.loop, "setting": self.setting}

    def cost(self, metrics: Sequence[str]) -> float:
        return super().cost(metrics) + self.window[1] * (5 + len(self.loop.states))

    def _run(self, model: Model, extras: tuple[str, ...], which: Array) -> dict[str, Array]:
        rows = which % self.count  # one series serves every search

        def compute(compiled: Recurrence, at: Arguments, where: Any) -> dict[str, Array]:
            tally = compiled.start(at.points, self.window)
            series = self.rows[:, : self.window[1]]
            compiled.run(at.extended(self.starts[rows[where]]), series, rows[None, where], tally)
            return moments(tally)

        found = model.gather(compute, recurrence, extras, "series")
        return sample_figures(found) | {"diverged": diverged(found)}


@dataclass(frozen=True, eq=False, kw_only=True)
class ByMonteCarlo(_Simulated):
    """Every point sees the same random numbers."""

    sampling: Sampling

    name: ClassVar[str] = "monte_carlo"

    def cost(self, metrics: Sequence[str]) -> float:
        steps = self.sampling.paths * (self.sampling.periods + self.sampling.warmup)
        return super().cost(metrics) + steps * (5 + len(self.loop.states)) / 10  # draws are shared

    def _run(self, model: Model, extras: tuple[str, ...], which: Array) -> dict[str, Array]:
        return pooled(
            [self.sampling.run(model, extras, g) for g in self.sampling.groups], self.demand
        )


def is_model(demand: Any) -> bool:
    return demand is None or isinstance(demand, ARIMA)


def choose_route(loop: Loop, demand: Any, options: Mapping[str, Any], omega: Any = None) -> Route:
    """Simulate a series; sample a model if the loop is not linear or options ask; else be exact."""
    require_loop(loop)
    omega = None if omega is None else frequency.frequencies(omega)
    if is_model(demand) and not options and is_linear(loop):
        return Route(loop, demand_model(demand), None, omega)
    build: Any = _by_monte_carlo if is_model(demand) else _on_series
    allowed = [*list(inspect.signature(build).parameters)[4:], "safety_stock", "limits", "costs"]
    for name in options.keys() - allowed:
        kind = "a demand model" if is_model(demand) else "a series"
        raise TypeError(
            f"{name}={checks.show(options[name])} is no option with {kind}; "
            f"{checks.suggest(name, allowed)}"
        )
    rest = dict(options)
    stocks = safety_stocks(loop, rest.pop("safety_stock", 0))
    setting = Setting.of(loop, stocks, rest.pop("limits", None), rest.pop("costs", None))
    return build(loop, demand, setting, omega, **rest)


def _on_series(
    loop: Loop, demand: Any, setting: Setting, omega: Any, start: Any = None, warmup: int = 0
) -> Route:
    series = as_series("demand", demand, batch=False, shortest=2)
    window = warmup_for(series, warmup), series.periods
    return OnSeries(
        loop,
        omega=omega,
        setting=setting,
        rows=series.rows,
        starts=starts_for(series, start),
        window=window,
    )


def _by_monte_carlo(
    loop: Loop,
    demand: Any,
    setting: Setting,
    omega: Any,
    paths: int = 64,
    periods: int = 1000,
    warmup: int | None = None,
    seed: int = 0,
) -> Route:
    model = demand_model(demand)
    sampling = Sampling.of(loop, model, paths, periods, warmup, seed)
    return ByMonteCarlo(loop, model, omega=omega, setting=setting, sampling=sampling)
