"""How long a loop must run before it has forgotten its start: by its poles, and by its runs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from ...loops.markets import Process, path_of, poles_of, sources
from ...model.graph import deepest_order, depth
from ...parameters.paths import Parameters, replaced
from ...recording.arguments import Array
from ..linear.settling import settling_times, time_constant
from ..model import Model, Points
from .long_run import LongRun

FALSE_ALARMS = 1e-4  # the chance that a test finds a trend in a steady run
MATERIAL = 0.01  # the share of a variance below which a trend in it is of no account


def periods_to_settle(long_run: LongRun, points: Points, size: int) -> Array:
    """Return the periods in which the known modes of each point fall to 0.1%."""
    from scipy.special import gammainccinv

    model = long_run.model
    needed = deepest_order(model.derived.graph) + _added_states(model, points, size)
    driving = np.zeros(size)
    for path, process in _processes(model):
        driving = np.maximum(driving, _time_constants(path, process, points, size))
    if long_run.cycles:  # as if each node on the longest path had the slowest mode
        slowest = time_constant(long_run.cycles.spectral_radii(points, size))
        needed += slowest * gammainccinv(depth(model.loop.graph), 1e-3)
        return needed + settling_times(long_run.forecasters.at(points, size), 1e-3, driving)
    known = long_run.feedback or long_run.forecasters
    return needed + settling_times(known.at(points, size), 1e-3, driving)


def _added_states(model: Model, points: Points, size: int) -> Array:
    """Return how many states the moving whole numbers add to the loop's longest path."""
    own, added = Parameters({"": model.loop}), np.zeros(size)
    for path in points.keys() & own.places.keys():
        if type(own.value(path)) is int:
            values, places = np.unique(points[path], return_inverse=True)
            loops = (replaced(model.loop, {path: int(x)}, check=False) for x in values)
            orders = np.array([deepest_order(loop.graph) for loop in loops])
            added += (orders - deepest_order(model.loop.graph)).clip(0)[places]
    return added


def _processes(model: Model) -> list[tuple[str, Process]]:
    """Return the models of the markets and the disturbances, each with its path."""
    nodes = model.loop.graph
    found = {path_of(model.demand, nodes[at[0]]): x for x, at in sources(nodes, model.demand)}
    found |= {f"disturbances.{name}": x for name, x in model.disturbances.items() if x}
    return list(found.items())


def _time_constants(path: str, process: Process, points: Points, size: int) -> Array:
    """Return the longest time constant of an input's model, at each point."""
    moving = [
        key for key in points if key.startswith(f"{path}.") and key.split(".")[-2].endswith("ar")
    ]
    if not moving:
        return time_constant(np.full(size, np.abs(poles_of(process)).max(initial=0)))
    table = np.transpose([points[key] for key in moving])
    rows, places = np.unique(table, axis=0, return_inverse=True)
    models = (
        replaced(process, dict(zip(moving, row, strict=True)), path, check=False) for row in rows
    )
    radii = np.array([np.abs(poles_of(model)).max(initial=0) for model in models])
    return time_constant(radii)[np.ravel(places)]


class Progress:
    """What each point's runs have shown so far of how long it takes to settle."""

    def __init__(self, long_run: LongRun, points: Points, size: int, periods: int) -> None:
        self._long_run, self._points, self._periods = long_run, points, periods
        self._levels: dict[int, Array] = {}  # of each point's last run
        self._largest_trends = np.zeros((size, 3, len(long_run.model.loop.graph)))

    def needed(
        self, found: Mapping[str, Array], where: Array, warmups: Array, longest: int
    ) -> Array:
        """Return the warm-ups that the latest runs of some points call for.

        That is five time constants of the stock: over T periods, the variance of a path's mean is
        about 2 tau / T of that within it. It is also longer while all paths move together from one
        half of the run to the next, and for a nonlinear block until a longer one changes nothing.
        A cycle moves all paths too, but its levels then stay within that move.
        """
        own = {name: x for name, x in found.items() if name not in ("levels", "trends")}
        metrics, faults = self._long_run.judge(own, self._points, self._periods)
        is_sound = ~np.any([*faults.values()], axis=0)[:, None]
        stock, orders = (
            is_sound & np.isfinite(metrics[name]) & (metrics[name] > 1e-12 * found["demand"])
            for name in ("net_stock", "orders")
        )
        counts = np.stack([stock, stock, orders], axis=1)
        needed = np.where(stock, 2.5 * self._periods * found["paths_apart"], 0).max(axis=1)
        trends = np.where(counts, found["trends"], 0)
        self._largest_trends = np.maximum(self._largest_trends, trends)
        for i in where[self._largest_trends[where].any(axis=(1, 2))].tolist():
            levels, earlier = found["levels"][i].copy(), self._levels.get(i)
            self._levels[i], has_moved = levels, counts[i]
            if earlier is not None:
                moves = _clear_changes(levels - earlier, levels)
                has_moved = counts[i] & (moves > trends[i])
            if (has_moved & (trends[i] > 0)).any():
                needed[i] = max(needed[i], 2 * warmups[i] + self._periods)
            elif has_moved.any() and not self._long_run.is_linear:
                needed[i] = max(needed[i], min(2 * warmups[i], longest))
        return needed[where]


def halves(paths: Mapping[str, Array]) -> dict[str, Array]:
    """Compare the halves of runs, given their moments as ``[path, point, (mean, variance), node]``.

    "levels" are mean stock and the variances of stock and orders, as ``[point, level, node,
    path]``. "trends" has any clear change in each from one half to the next, and else zero.
    """
    stock, orders, demand = (paths[name] for name in ("net_stock", "orders", "demand"))
    by_point = partial(np.transpose, axes=(1, 2, 3, 0))
    levels = by_point(np.concatenate([stock, orders[:, :, 1:]], axis=2))
    changes, demand_growth = np.split(by_point(paths["changes"]).copy(), [3], axis=1)
    with np.errstate(all="ignore"):
        # What demand's own sample explains is noise, and would hide a trend in the orders.
        ratio = np.nan_to_num(orders[:, :, 1].mean(axis=0) / demand[:, :, 1].mean(axis=0), posinf=0)
        changes[:, 2] -= ratio[..., None] * demand_growth[:, 0]
    return {"levels": levels, "trends": _clear_changes(changes, levels)}


def _clear_changes(changes: Array, levels: Array) -> Array:
    """Return the size of each mean change that matters and that a paired t-test finds, or 0."""
    from scipy.special import stdtrit

    paths = changes.shape[-1]
    with np.errstate(all="ignore"):
        change, error = abs(changes.mean(axis=-1)), changes.std(axis=-1, ddof=1) / paths**0.5
        scales = levels.mean(axis=-1)
        scales[..., 0, :] = (
            5 * scales[..., 1, :] ** 0.5
        )  # a mean counts against the spread about it
        is_clear = change > error * stdtrit(paths - 1, 1 - FALSE_ALARMS / 2)
    return np.where(is_clear & (change > MATERIAL * scales), change, 0)
