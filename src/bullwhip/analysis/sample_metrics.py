"""Runs of a family of loops, reduced to sample metrics. Simulation and Monte Carlo share this."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..algebra.arguments import Array
from ..algebra.recurrence import Recurrence, Tally
from ..algebra.symbols import Trace
from ..loops.base import Loop
from ..loops.lead_times import for_any_length
from ..loops.markets import Demand, Disturbances, levels
from ..loops.node import SIGNALS
from ..loops.run import Run, Setting

VARIANCES = ("orders", "net_stock", "forecast_error")
TRACKED = {"fill_rate": ("asked", "unmet")}  # the outputs behind a metric, if not just its own
SERVICE = ("availability", "fill_rate", "cost")


@for_any_length
class CompiledRun(Recurrence):
    """A run that tracks the variances of demand, orders and net stock, and some ``extras``.

    In mode "random" demand is drawn from its model, and the run starts at its mean. Otherwise
    the markets are the first inputs, and their starts the last arguments. Mode "history" records
    the signals and gains, "errors" the forecast errors, and "series" nothing.
    """

    def __init__(
        self,
        trace: Trace,
        loop: Loop,
        demand: Demand,
        disturbances: Disturbances,
        setting: Setting,
        extras: Sequence[str],
        mode: str,
    ) -> None:
        start = levels(loop.graph, demand)
        if mode == "random":
            run = Run(trace, loop, setting, disturbances, start, demand)
        else:
            run = Run(trace, loop, setting, disturbances, {i: trace.parameter() for i in start})
        positions = range(len(loop.graph))
        names = ["orders", "net_stock", *(name for x in extras for name in TRACKED.get(x, [x]))]
        tracked = [f"demand/{i}" for i in (positions if loop.axis == "node" else [0])]
        tracked += [f"{name}/{i}" for name in names for i in positions]
        recorded = ["forecast_error/0"] * (mode == "errors")
        if mode == "history":
            recorded = [f"{name}/{i}" for name in SIGNALS for i in positions]
            recorded += [name for name in run.equations.outputs if name.startswith("gain:")]
        self._faults = run.faults
        super().__init__(run.equations, run.initial, recorded, tracked, list(run.faults))

    def feed(
        self, demand: Array, rows: Array, given: Mapping[str, Array], seed: int, paths: Array
    ) -> tuple[Array, Array]:
        """Return the series of every input, and each lane's row among them.

        The lanes take these ``rows`` of ``demand[market]``, and the draws of these ``paths``, or
        all of one.
        """
        markets, count, periods = demand.shape
        series, sources = [demand.reshape(-1, periods)], [rows + count * i for i in range(markets)]
        for name in self.inputs[markets:]:
            if name in given:
                new = given[name][None, :periods]
            else:
                new = np.array([draws(name, stream(name, seed, path))(periods) for path in paths])
            sources.append(sum(map(len, series)) + np.resize(np.arange(len(new)), len(rows)))
            series.append(new)
        return np.vstack(series) if len(series) > 1 else series[0], np.array(sources)

    def require_numbers(self, tally: Tally) -> None:
        """Raise if a user's block has made NaN or infinity of ordinary inputs."""
        for place, blocks in self._faults.items():
            if (code := int(tally.state[place].max())) > 0:
                raise ValueError(
                    f"{blocks[code - 1]} returned NaN or infinity for finite inputs, as 0 / 0 or "
                    "the root or logarithm of a negative number does. Guard that case, as in "
                    "np.where(size > 0, mean / size, 0), or start its memory above zero."
                )


def stream(name: str, seed: int, number: int) -> np.random.SeedSequence:
    """Return an input's own seed, so that adding an input leaves the others' draws as they are."""
    own = [] if name == "normal:demand" else [zlib.crc32(name.encode())]
    return np.random.SeedSequence([seed, int(number), *own])


def draws(name: str, seed: np.random.SeedSequence) -> Callable[[int | tuple[int, ...]], Array]:
    random = np.random.default_rng(seed)
    return random.random if name.startswith("uniform:") else random.standard_normal


def moments(tally: Tally) -> dict[str, Array]:
    """Return each tracked output as ``[lane, (mean, variance), node]``.

    After a run in halves, the means of "shift", "early" and "late" are the squared move of
    mean net stock from one half to the next, and its variance in each. Demand has the same.
    """
    count, spans = min(tally.elapsed, tally.window[1]) - tally.window[0], _spans(tuple(tally.names))
    table = tally.moments.copy()
    table[1] /= count
    found = {name: table[:, own].transpose(2, 0, 1) for name, own in spans.items()}
    for name, prefix in (("net_stock", ""), ("demand", "demand_")) * (tally.halfway is not None):
        first, (mean, squares) = count // 2, tally.moments[:, spans[name]]
        early_mean, early = tally.halfway[:, spans[name]]  # type: ignore[index]
        with np.errstate(all="ignore"):
            shift = (mean - early_mean) * count / (count - first)
            late = squares - early - shift**2 * first * (count - first) / count
            halves = {"shift": shift**2, "early": early / first, "late": late / (count - first)}
        for own, x in halves.items():
            found[prefix + own] = np.array([x, np.zeros_like(x)]).transpose(2, 0, 1)
    return found


@functools.lru_cache(64)
def _spans(labels: tuple[str, ...]) -> dict[str, slice]:
    """Return the places of each output's nodes, which stand together."""
    names = [label.partition("/")[0] for label in labels]
    return {x: slice(first := names.index(x), first + names.count(x)) for x in dict.fromkeys(names)}


def sample_metrics(found: Mapping[str, Array]) -> dict[str, Array]:
    """Turn ``[..., (mean, variance), node]`` into metrics ``[..., node]``."""
    means = {name: value[..., 0, :] for name, value in found.items()}
    metrics = {n: x[..., 1, :] if n in VARIANCES else means[n] for n, x in found.items()}
    if (demand := found["demand"][..., 1, :]).shape != means["orders"].shape:
        demand = np.broadcast_to(demand, means["orders"].shape)
    metrics["demand"] = demand
    with np.errstate(all="ignore"):  # an unstable run overflows, and flat demand has no ratios
        scale = np.where(demand > 0, demand, np.nan)
        metrics["bullwhip"] = metrics["orders"] / scale
        metrics["nsamp"] = metrics["net_stock"] / scale
        metrics["excess"] = metrics["orders"] - demand
        if "asked" in metrics:
            metrics["fill_rate"] = 1 - metrics.pop("unmet") / metrics.pop("asked")
        for name in found.keys() - {"demand", *VARIANCES, "asked", "unmet"}:
            metrics[name] = metrics[name] + 0 * means["net_stock"]  # NaN once the run overflows
        if "stock_rms" in metrics:  # tracked as net stock less its target
            metrics["stock_rms"] = np.sqrt(
                metrics["stock_rms"] ** 2 + found["stock_rms"][..., 1, :]
            )
    if "forecast_error" in metrics:
        metrics["bias"] = means["forecast_error"]
    return metrics | {"mean_demand": means["demand"]}
