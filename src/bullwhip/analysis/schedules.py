"""A simulation's start, warm-up, safety stock and plan, checked and timed as the loop's inputs."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.block import Name
from ..blocks.demand import ARIMA
from ..blocks.methods import BY_PERIOD
from ..kernels.starting_level import starting_levels
from ..loops.conditions import Limits
from ..loops.loop import Loop
from ..loops.markets import Disturbances, named_disturbances
from ..loops.setting import limit_schedules
from ..model.graph import positions_of
from ..model.node import Node, forecasts_listed
from ..model.scenario import refuse_inputs_by_period, values_by_period
from ..model.walk import pass_through
from ..parameters.frozen import FrozenMap
from ..recorded.transfer_functions import entries
from ..recording.arguments import Array
from ..support import checks
from ..support.series import Series, as_series

ByNode = ArrayLike | Mapping[Name, ArrayLike]


class EndDemand(NamedTuple):
    """Series at some markets, as ``rows[market, series, period]``, with the first one's labels."""

    series: Series
    rows: Array
    markets: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, loop: Loop, given: Any, *, batch: bool = True, shortest: int = 1) -> EndDemand:
        """Check a ``demand`` argument, and copy it, since the caller's may change later."""
        found = {
            i: as_series(name, values, batch=batch, shortest=shortest)
            for i, (name, values) in by_market(loop, "demand", given).items()
        }
        first = next(iter(found.values()))
        for i, series in found.items():
            labels = zip((series.index, series.columns), (first.index, first.columns), strict=True)
            differ = any(a is not None and b is not None and not a.equals(b) for a, b in labels)
            if differ or series.values.shape != first.values.shape:
                raise ValueError(
                    f"demand[{loop.graph[i].name!r}] has other periods than the first market's, "
                    f"with shapes {series.values.shape} and {first.values.shape}; align them."
                )
        rows = np.array([series.rows for series in found.values()])
        own = dataclasses.replace(first, values=rows[0].reshape(first.values.shape))
        return cls(own, rows, tuple(found))

    def starts(self, loop: Loop, start: Any, holdout: int = 0) -> Array:
        """Return the steady demand before period 0, as ``[market, series]``.

        The default is estimated from the series, without their last ``holdout`` periods.
        """
        if start is None:
            return starting_levels(self.rows[:, :, : max(self.series.periods - holdout, 1)])
        each = [start] * len(self.markets)
        if loop.axis == "node" and np.ndim(start) + isinstance(start, Mapping):
            each = [value for _, value in self.matching(loop, "start", _by_label(start))]
        return np.array([starts_for(self.series, value) for value in each])

    def matching(self, loop: Loop, argument: str, given: Any) -> list[tuple[str, Any]]:
        """Return another argument's name and value at each of these markets."""
        found = by_market(loop, argument, given, self.markets)
        if tuple(found) != self.markets:
            names = [loop.graph[i].name for i in sorted({*found} ^ {*self.markets})]
            raise ValueError(
                f"{argument} and demand differ in the markets {checks.show(names)}; give both the "
                "same."
            )
        return list(found.values())


def _by_label(given: Any) -> Any:
    return given.to_dict() if hasattr(given, "to_dict") and given.ndim == 1 else given


def by_market(
    loop: Loop, argument: str, given: Any, markets: Sequence[int] = ()
) -> dict[int, tuple[str, Any]]:
    """Return an argument's name and value at each market, by position in rising order."""
    if loop.axis != "node":
        return {0: (argument, given)}
    if not (isinstance(given, Mapping) or hasattr(given, "columns")):
        markets = markets or [node.position for node in loop.graph if node.has_market]
        if len(markets) == 1:
            return {markets[0]: (argument, given)}
        given = {}
    names = list(given.keys())
    if not names or len({*names}) < len(names):
        raise ValueError(
            f"{argument} does not tell the markets apart; pass a DataFrame with one column for "
            "each, named as its node, or a dict by node."
        )
    found = zip(positions_of(loop.graph, names, argument), names, strict=True)
    return {i: (f"{argument}[{name!r}]", given[name]) for i, name in sorted(found)}


def safety_stocks(loop: Loop, given: Any, demand: Series | None = None) -> list[float | Array]:
    """Return each node's safety stock: a number or, where there is a ``demand``, a series."""
    return [
        schedule("safety_stock", stock, demand)
        if demand is not None and np.ndim(stock)
        else checks.real("safety_stock", stock)
        for stock in for_each_node(loop, "safety_stock", given, 0)
    ]


def initial_stocks(loop: Loop, given: Any) -> list[float | None]:
    """Return each node's net stock before period 0, with None for that of its equilibrium."""
    if given is None:
        return []
    stocks = for_each_node(loop, "initial_stock", given, None)
    return [None if x is None else checks.real("initial_stock", x) for x in stocks]


def for_each_node(loop: Loop, argument: str, given: Any, default: object) -> Sequence[Any]:
    """Spread an argument over the nodes: one value for all, one for each, or some by name."""
    count, named = len(loop.graph), given if isinstance(given, Mapping) else None
    if loop.axis == "node" and hasattr(given, "keys"):  # a pandas object goes by its labels too
        named = dict(given.items())
    if named is not None:
        positions_of(loop.graph, named, argument)
        given = [named.get(node.name, default) for node in loop.graph]
    elif loop.shape and hasattr(given, "columns"):
        given = [given[column] for column in given.columns]
    elif not loop.shape or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0:
        given = [given] * count
    if len(given) != count:
        raise ValueError(
            f"{argument} has {len(given)} entries for a {type(loop).__name__.lower()} of "
            f"{count}; pass one number, or a list with one entry for each {loop.axis}."
        )
    return list(checks.ordered(argument, given, "values by node"))


def schedule(name: str, values: ArrayLike, demand: Series) -> Array:
    """Check a series that starts with the demand, and may run on past it."""
    series = as_series(name, values, batch=False)
    if series.periods < demand.periods:
        raise ValueError(
            f"{name} has {series.periods} periods but demand has {demand.periods}; pass a value "
            "for every period."
        )
    labelled = series.index is not None and demand.index is not None
    if labelled and not series.index[: demand.periods].equals(demand.index):
        raise ValueError(
            f"{name} starts at {series.index[0]} with an index that is not the demand's; align "
            "the two, or pass plain values with .to_numpy()."
        )
    return series.values


def disturbance_inputs(
    loop: Loop, given: Mapping[str, ARIMA | ArrayLike] | None, demand: Series
) -> tuple[Disturbances, dict[str, Array]]:
    """Part disturbances into models, which have None for each series, and those series by input."""
    models: dict[str, ARIMA | None] = {}
    inputs: dict[str, Array] = {}
    for name, value in named_disturbances(loop, given).items():
        models[name] = value if isinstance(value, ARIMA) else None
        if not isinstance(value, ARIMA):
            values = schedule(f"disturbances[{name!r}]", value, demand)[: demand.periods].copy()
            inputs |= {f"{own}/{i}": values for i, own in entries(loop.graph, name)}
    return FrozenMap(models), inputs


def limit_inputs(loop: Loop, limits: Limits | None, demand: Series) -> dict[str, Array]:
    """Return each limit that varies by period, by its input's name."""
    inputs = {}
    for name, schedules in limit_schedules(loop, limits).items():
        for i, own in schedules.items():
            given = np.array(own)
            given = Series(given, own.labels).like(given)
            inputs[f"{name}/{i}"] = schedule(name, given, demand)[: demand.periods]
    return inputs


def block_inputs(loop: Loop, names: Iterable[str], demand: Series) -> dict[str, Array]:
    """Return those of a run's inputs that its blocks read by period, matched to the demand."""
    wanted: dict[int, list[str]] = defaultdict(list)
    for name in names:
        if name.startswith(BY_PERIOD):
            wanted[int(name.rpartition("/")[2])].append(name)
    inputs: dict[str, Array] = {}
    for i, own in wanted.items():
        if len(demand.rows) > 1:
            require_one_series([loop.graph[i]])
        source = values_by_period(loop.graph[i])
        assert source is not None
        inputs |= zip(own, source.read(len(own), demand), strict=True)
    return inputs


def require_one_series(nodes: Iterable[Node]) -> None:
    """Raise if one series' inputs by period would be used for a table of series."""
    refuse_inputs_by_period(nodes, "a table of series", "pass each series with a loop of its own")


def timed_inputs(
    nodes: Sequence[Node], stocks: list[float | Array], plans: Mapping[int, Array], periods: int
) -> dict[str, Array]:
    """Return what each echelon knows in each period. A schedule holds its last value for ever."""
    listed = [forecasts_listed(node) for node in nodes]
    reaches = [max(node.lead_time + 1, x) for node, x in zip(nodes, listed, strict=True)]
    inputs, longest = {}, periods + max(reaches)
    passed = pass_through(nodes, {i: _extended(x, longest) for i, x in plans.items()})
    for i, (node, stock) in enumerate(zip(nodes, stocks, strict=True)):
        risk = node.lead_time + 1
        # An order carries the target for the last period before the next one arrives.
        last = node.lead_time + node.cycle
        inputs[f"safety_stock/{i}"] = _extended(stock, periods + last)[last:]
        if plans and node.sees_end_demand:
            ahead = np.lib.stride_tricks.sliding_window_view(
                _extended(passed[i], periods + reaches[i]), reaches[i] + 1
            )
            inputs[f"plan/{i}"] = ahead[:, 0]
            inputs[f"forecast/{i}"] = ahead[:, 1]
            inputs[f"arrival_forecast/{i}"] = ahead[:, risk]
            inputs[f"lead_time_forecast/{i}"] = ahead[:, 1:risk].sum(axis=1)
            inputs |= {f"forecasts[{k}]/{i}": ahead[:, k + 1] for k in range(listed[i])}
    return inputs


def _extended(values: ArrayLike, periods: int) -> Array:
    values = np.atleast_1d(values)[:periods]
    return np.pad(values, (0, periods - len(values)), mode="edge")


def warmup_for(series: Series, warmup: int) -> int:
    if checks.whole("warmup", warmup, 0) >= series.periods:
        raise ValueError(
            f"warmup={warmup} leaves none of the {series.periods} periods; pass a smaller one."
        )
    return int(warmup)


def starts_for(series: Series, start: Any) -> Array:
    """Check a given ``start``, and return one for each series."""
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
