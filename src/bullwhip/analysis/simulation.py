"""A loop driven by given demand."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.program import Array
from ..algebra.recurrence import Recurrence
from ..kernels.tape import LANES
from ..loops.base import SIGNALS, Loop, require_loop
from ..loops.conditions import Costs, Limits
from ..loops.operation import Setting
from ..support import checks
from ..support.memory import require_memory
from ..support.parallel import run_chunks
from ..support.results import Result
from ..support.series import Series, as_series
from .model import Model
from .runs import SERVICE, moments, recurrence, sample_figures
from .schedules import safety_stocks, schedule, timed_inputs
from .tables import beside_linear, signal_frame

if TYPE_CHECKING:
    import pandas as pd

FIGURES = ("bullwhip", "nsamp", *SERVICE)
CHUNK = 100_000  # series times periods


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The result of `simulate`.

    Arrays are shaped ``([echelon,] [series,] period)``. With pandas demand they are pandas
    objects on its index. Sample figures have no period axis.

    Attributes
    ----------
    demand, orders, net_stock, wip, forecast
        In real units. ``forecast[t]`` is made at t for t + 1.
    gains : dict
        Each time-varying parameter of the forecaster, by name. ``gain`` is the first, or None.
    bullwhip, nsamp
        Ratios of sample variances. NaN if demand is constant.
    availability, fill_rate, cost
        The share of periods whose demand was all met from stock, the share of demand so met, and
        the mean cost per period.
    hits : dict
        For each limit in force, the share of periods in which it bound.
    linear : Simulation or None
        With limits, the same run without them.
    loop
        The loop simulated.
    """

    demand: Any
    orders: Any
    net_stock: Any
    wip: Any
    forecast: Any
    gains: dict[str, Any]
    bullwhip: Any
    nsamp: Any
    availability: Any
    fill_rate: Any
    cost: Any
    hits: dict[str, Any]
    linear: Simulation | None
    loop: Loop

    @property
    def gain(self) -> Any:
        """The forecaster's first time-varying parameter, or None."""
        return next(iter(self.gains.values()), None)

    def _summary(self) -> dict[str, object]:
        return beside_linear(self, FIGURES)

    def to_frame(self) -> pd.DataFrame:
        """Return the signals and gains, with a row for each period."""
        signals = {name: getattr(self, name) for name in SIGNALS} | self.gains
        return signal_frame(self.loop, self.demand, signals)

    def plot(self, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw demand and orders, net stock and any gain, and return the axes.

        Parameters
        ----------
        ax : sequence of matplotlib axes, optional
            Two, or three to show a gain.
        label : str, optional
            A name for the legend.
        """
        from ..plots.responses import simulation

        return simulation(self, ax, label)


def simulate(
    loop: Loop,
    demand: Any,
    start: Any = None,
    safety_stock: Any = 0,
    *,
    plan: Any = None,
    limits: Limits | None = None,
    costs: Costs | None = None,
    warmup: int = 0,
) -> Simulation:
    """Run a loop on one demand series or a batch.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : array or pandas object
        One series, an array shaped (series, periods), or a DataFrame with a column per series.
    start : float or array, optional
        The demand at which the loop rests before period 0, for all series or for each. The
        default is the first value of the plan, if there is one, else of the demand.
    safety_stock : float or series
        The target net stock. In a series, the target for period t shapes the order placed at
        t - lead_time - 1. For a chain, a number or a list with one entry per echelon.
    plan : series, optional
        The expected demand of each period, known in advance. A forecaster that sees end demand
        then forecasts only the departures from it. Orders placed before period 0 knew neither
        plan nor target, so the first lead_time + 1 periods can miss them.
    limits : Limits, optional
        Departures from the linear model.
    costs : Costs, optional
        The default is 1 for holding and 9 for backlog.
    warmup : int
        The first periods, which the sample figures leave out.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=1)
    >>> bw.simulate(loop, [10, 10, 12, 12, 12], safety_stock=5).orders
    array([10., 10., 16., 12., 12.])
    """
    require_loop(loop)
    series = as_series("demand", demand)
    warmup = warmup_for(series, warmup)
    stocks = safety_stocks(loop, safety_stock, series)
    plan = None if plan is None else schedule("plan", plan, series)
    starts = starts_for(series, plan[0] if start is None and plan is not None else start)
    setting = Setting.of(
        loop,
        [np.ravel(stock)[0] for stock in stocks],
        limits,
        costs,
        moving_target=any(map(np.ndim, stocks)),
        planned=plan is not None,
    )
    scheduled = setting.moving_target or setting.planned
    inputs = timed_inputs(loop, stocks, plan, series.periods) if scheduled else {}
    run = _simulate(loop, setting, series, starts, inputs, warmup)
    if not run.hits:
        return run
    free = dataclasses.replace(setting, limits=Limits())
    return dataclasses.replace(run, linear=_simulate(loop, free, series, starts, inputs, warmup))


def warmup_for(series: Series, warmup: Any) -> int:
    if checks.whole("warmup", warmup, 0) >= series.periods:
        raise ValueError(
            f"warmup={warmup} leaves none of the {series.periods} periods; pass a smaller one."
        )
    return int(warmup)


def starts_for(series: Series, start: Any) -> Array:
    """Return each series' resting demand."""
    if start is None:
        return series.rows[:, 0]
    if not np.ndim(start):
        return np.full(len(series.rows), checks.real("start", start))
    if series.columns is not None and hasattr(start, "reindex"):
        start = start.reindex(series.columns)
    starts = as_series("start", start, batch=False).values
    if len(starts) != len(series.rows):
        raise ValueError(
            f"start has {len(starts)} values for {len(series.rows)} series; pass one number, or "
            "one for each series."
        )
    return starts


def _simulate(
    loop: Loop,
    setting: Setting,
    series: Series,
    starts: Array,
    inputs: dict[str, Array],
    warmup: int,
) -> Simulation:
    model, limits = Model(loop, setting=setting), setting.limits._active
    compiled = model.compiled(recurrence, (*SERVICE, *limits), "history")
    history, figures = run_batch(compiled, model, series, starts, inputs, warmup)
    count = len(loop._echelons)

    def signal(name: str) -> Any:
        labels = [f"{name}/{i}" for i in range(count)]
        if name in SIGNALS:  # side by side in the history, so a view will do
            first = compiled.recorded.index(labels[0])
            return _dress(loop, series, history[:, first : first + count].swapaxes(0, 1), name)
        found = dict(zip(compiled.recorded, history.swapaxes(0, 1), strict=True))
        absent = np.full(series.rows.shape, np.nan)
        return _dress(loop, series, np.array([found.get(x, absent) for x in labels]), "gain")

    def figure(name: str) -> Any:
        if not loop._shape:
            return series.each(figures[name], name)
        if series.columns is None:
            return figures[name].T.reshape(count, *series.values.shape[:-1])
        import pandas as pd

        return pd.DataFrame(figures[name].T, pd.RangeIndex(count, name="echelon"), series.columns)

    gains = [name.rpartition("/")[0] for name in compiled.recorded if name.startswith("gain:")]
    return Simulation(
        demand=series.like(series.values.copy(), "demand"),
        **{name: signal(name) for name in SIGNALS},
        gains={name.removeprefix("gain:"): signal(name) for name in gains},
        **{name: figure(name) for name in FIGURES},
        hits={name: figure(name) for name in limits},
        linear=None,
        loop=loop,
    )


def run_batch(
    compiled: Recurrence,
    model: Model,
    series: Series,
    starts: Array,
    inputs: dict[str, Array],
    warmup: int,
) -> tuple[Array, dict[str, Array]]:
    """Return ``history[series, output, period]`` and ``figures[name][series, echelon]``."""
    count, periods = series.rows.shape
    shape = count, len(compiled.recorded), periods
    require_memory(
        8 * int(np.prod(shape)), f"demand of shape {series.values.shape}", "simulate it in parts"
    )
    history = np.empty(shape)
    shared = [inputs[name] for name in compiled.inputs[1:]]

    def run(part: slice) -> dict[str, Array]:
        rows = series.rows[part]
        lanes = len(rows)
        arguments = model.arguments.take(np.zeros(lanes, int)).extended(starts[part])
        sources = np.array(
            [np.arange(lanes), *(np.full(lanes, lanes + i) for i in range(len(shared)))]
        )
        tally = compiled.start(lanes, (warmup, periods))
        compiled.run(
            arguments, np.vstack([rows, *shared]) if shared else rows, sources, tally, history[part]
        )
        return moments(tally)

    step = LANES * -(-CHUNK // (LANES * periods))
    parts = list(
        run_chunks(run, [slice(i, i + step) for i in range(0, count, step)], label="Simulating")
    )
    return history, sample_figures(
        {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
    )


def _dress(loop: Loop, series: Series, values: Array, name: str) -> Any:
    """Dress ``values[echelon, series, period]`` as the demand was dressed."""
    if not loop._shape:
        return series.like(values[0], name)
    if series.index is None:
        return values.reshape(len(values), *series.values.shape)
    import pandas as pd

    return pd.concat(dict(enumerate(map(series.like, values))), axis=1, names=["echelon"])
