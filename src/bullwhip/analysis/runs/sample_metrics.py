"""From the moments that a run tracks to its sample metrics."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from ...recording.arguments import Array
from ...recording.recurrence import Tally

VARIANCES = ("orders", "net_stock", "forecast_error")
CYCLE = ("ends_cycle", "cycle_orders", "cycle_demand")
TRACKED = {"fill_rate": ("asked", "unmet"), "cycle_bullwhip": CYCLE}  # the outputs behind those
USUAL_SERVICE = ("availability", "fill_rate", "cost")  # what the summary of a run shows
SERVICE = (*USUAL_SERVICE, "order_frequency")


def moments(tally: Tally) -> dict[str, Array]:
    """Return each tracked output as ``[lane, (mean, variance), node]``.

    After a run in halves, the means of "shift", "early" and "late" are the squared move of
    mean net stock from one half to the next, and its variance in each. Demand has the same.
    "changes" has that move, and the growth of the variances of stock, orders and demand.
    """
    count, spans = min(tally.elapsed, tally.window[1]) - tally.window[0], _spans(tuple(tally.names))
    table = tally.moments.copy()
    table[1] /= count
    found = {name: table[:, own].transpose(2, 0, 1) for name, own in spans.items()}
    if tally.halfway is None:
        return found
    first, moves, growths = count // 2, [], []
    for name, prefix in ("net_stock", ""), ("orders", None), ("demand", "demand_"):
        mean, squares = tally.moments[:, spans[name]]
        early_mean, early = tally.halfway[:, spans[name]]
        with np.errstate(all="ignore"):
            shift = (mean - early_mean) * count / (count - first)
            late = squares - early - shift**2 * first * (count - first) / count
            halves = {"shift": shift**2, "early": early / first, "late": late / (count - first)}
            growths.append(halves["late"] - halves["early"])
        moves.append(shift)
        for own, x in halves.items() if prefix is not None else ():
            found[f"{prefix}{own}"] = np.array([x, np.zeros_like(x)]).transpose(2, 0, 1)
    return found | {"changes": np.array(np.broadcast_arrays(moves[0], *growths)).transpose(2, 0, 1)}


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
        for name in found.keys() - {"demand", *VARIANCES, "asked", "unmet", *CYCLE}:
            metrics[name] = metrics[name] + 0 * means["net_stock"]  # NaN once the run overflows
        if "ends_cycle" in metrics:  # the totals are zero in all other periods
            share, *totals = (metrics.pop(name) for name in CYCLE)
            orders, faced = (
                (found[name][..., 1, :] + mean**2) / share - (mean / share) ** 2
                for name, mean in zip(CYCLE[1:], totals, strict=True)
            )
            metrics["cycle_bullwhip"] = orders / np.where(faced > 1e-9 * scale, faced, np.nan)
        if "stock_rms" in metrics:  # tracked as net stock less its target
            metrics["stock_rms"] = np.sqrt(
                metrics["stock_rms"] ** 2 + found["stock_rms"][..., 1, :]
            )
    if "forecast_error" in metrics:
        metrics["bias"] = means["forecast_error"]
    return metrics | {"mean_demand": means["demand"]}
