"""Figures of a loop over a grid of parameters."""

from __future__ import annotations

import dataclasses
import math
import operator
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.parameters import replaced
from ..algebra.program import Array
from ..analysis.stability import require_linear
from ..loops.base import Loop
from ..support import checks
from ..support.memory import require_memory
from ..support.parallel import run_chunks
from .grid import Axis, axes_of, box_sides, boxes, evaluate, own_shape, within
from .routes import AMPLITUDES, OF_THE_LOOP, WHOLE_LOOP, Route, choose_route

if TYPE_CHECKING:
    import xarray as xr

CHUNK_TIME = 3e7  # nanoseconds: an interrupt is seen between chunks
CHUNK_POINTS = 2**16
REMOTE = 8  # a chunk that travels is this much larger, to pay for the trip
MAX_CHUNKS = 1_000_000


def sweep(
    loop: Loop,
    grid: Mapping[str, Any],
    demand: Any = None,
    metrics: Sequence[str] = ("stable", "bullwhip", "nsamp"),
    executor: Any = None,
    *,
    omega: Any = None,
    lazy: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Compute figures of a loop at every point of a grid of parameters.

    Figures are exact for a linear loop and a demand model. They are simulated for a series, and
    come from Monte Carlo, with the same random numbers at every point, for an adaptive loop or
    when ``options`` are given. ``attrs["method"]`` says which.

    Parameters
    ----------
    loop : Echelon or Chain
    grid : dict
        The values of each parameter, by bare name where that is unique, else by dotted path, as
        in ``"demand.ar.0"`` or ``"echelons.1.lead_time"``. A key with ``*``, as in ``"*alpha"``,
        moves every path that it matches.
    demand : ARIMA or series, optional
    metrics : sequence of str
        ``stable``; the fields of `variances`; ``forecast_error`` (the one-step variance);
        ``spectral_radius``, ``peak_ratio``, ``peak_frequency``, ``net_stock_peak_ratio``; with
        ``omega``, ``amplitude_ratio`` and ``net_stock_amplitude_ratio``; and when simulated,
        ``bias``, ``availability``, ``fill_rate``, ``cost`` and each limit's share of hits.
    executor : optional
        A ``concurrent.futures`` executor or a Dask client. It does not change the result.
    omega : array, optional
        Frequencies for the amplitude ratios.
    lazy : bool
        Return Dask arrays, computed by whatever scheduler is current when they are needed.
    progress : bool, optional
        Whether to show a progress bar. By default, only if the work is long.
    **options
        ``safety_stock``, ``limits``, ``costs`` and ``warmup``; for a series ``start``; for a model
        ``paths`` (64), ``periods`` (1000) and ``seed``. See `simulate` and `monte_carlo`.

    Returns
    -------
    xarray.Dataset
        With a dimension for each key, then ``echelon`` for a chain and ``omega`` where needed.
        Where the loop is unstable or the demand model explosive, ``stable`` is false and all but
        the spectral radius are NaN.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(1), lead_time=2)
    >>> bw.sweep(loop, {"ti": [0.4, 1, 3]}).bullwhip.values
    array([nan, 1. , 0.2])
    """
    import xarray as xr

    route = choose_route(loop, demand, options, omega)
    axes, metrics = axes_of(route, grid), _metrics(route, metrics)
    values = (
        _lazily(route, metrics, axes) if lazy else compute(route, metrics, axes, executor, progress)
    )
    coords: dict[str, Any] = {axis.key: axis.values for axis in axes}
    variables = {}
    for name in metrics:
        own: dict[str, Any] = {}
        if loop._shape and name not in WHOLE_LOOP:
            own["echelon"] = np.arange(*loop._shape)
        if name in AMPLITUDES:
            own["omega"] = route.omega
        # A limit's hits share its name, which the grid may already have taken.
        variables[f"{name}_hit" if name in grid else name] = [*grid, *own], values[name]
        coords |= own
    return xr.Dataset(variables, coords, {"loop": repr(loop), "method": route.name})


def _metrics(route: Route, metrics: Any) -> list[str]:
    names = [metrics] if isinstance(metrics, str) else list(dict.fromkeys(metrics))
    if not names:
        raise ValueError(f"metrics={metrics} is empty; pass at least one, such as 'bullwhip'.")
    offered = route.metrics
    for name in names:
        if name in OF_THE_LOOP and name not in offered:
            require_linear(route.loop)
        if name not in offered and name in ("bias", "availability", "fill_rate", "cost"):
            raise ValueError(
                f"metrics has {name!r}, which needs a simulation; pass a series as demand, "
                "or paths=64."
            )
        checks.choice("metrics", name, offered)
        if name in AMPLITUDES and route.omega is None:
            raise ValueError(f"metrics has {name!r} but omega=None; pass the frequencies.")
    return names


def _sides(route: Route, metrics: Sequence[str], axes: Sequence[Axis], scale: int) -> list[int]:
    largest = {
        path: axis.values.max().item() for axis in axes if axis.is_integer for path in axis.paths
    }
    cost = dataclasses.replace(route, loop=replaced(route.loop, largest)).cost(metrics)
    sides = box_sides(axes, int(scale * min(CHUNK_POINTS, max(CHUNK_TIME / cost, 1))))
    count = math.prod(-(-len(axis.values) // side) for axis, side in zip(axes, sides, strict=True))
    if count > MAX_CHUNKS:
        raise ValueError(
            f"grid needs {count:,} chunks of work, past the limit of {MAX_CHUNKS:,}; "
            "sweep it in parts."
        )
    return sides


def _kind(metric: str) -> type:
    return bool if metric == "stable" else float


def compute(
    route: Route,
    metrics: Sequence[str],
    axes: Sequence[Axis],
    executor: Any = None,
    progress: bool | None = None,
) -> dict[str, Array]:
    """Return each metric over the whole grid, working through it box by box."""
    shape = tuple(len(axis.values) for axis in axes)
    shapes = {name: shape + own_shape(route, name) for name in metrics}
    require_memory(
        sum(np.dtype(_kind(name)).itemsize * math.prod(shapes[name]) for name in metrics),
        f"grid of {' x '.join(f'{n:,}' for n in shape)} points is too large for memory: it",
        "use fewer points, or lazy=True",
    )
    cuts = boxes(axes, _sides(route, metrics, axes, 1 if executor is None else REMOTE))
    results: dict[str, Array] = {name: np.empty(shapes[name], _kind(name)) for name in metrics}
    work, chunks = partial(evaluate, route, metrics), [within(axes, box) for box in cuts]
    parts = run_chunks(work, chunks, executor=executor, label="Sweeping", progress=progress)
    for box, part in zip(cuts, parts, strict=True):
        for name, values in part.items():
            results[name][box] = values
    return results


def _lazily(route: Route, metrics: Sequence[str], axes: Sequence[Axis]) -> dict[str, Any]:
    try:
        import dask.array as da
    except ImportError as error:
        raise ImportError("lazy=True needs Dask; install bullwhip's `cluster` extra.") from error

    sides = _sides(route, metrics, axes, 2 * REMOTE)
    index = tuple(range(len(axes)))
    inputs = [
        x for i, axis in enumerate(axes) for x in (da.from_array(axis.values, sides[i]), (i,))
    ]
    # Each block is a dict of all the metrics, so that they are computed together.
    work = partial(
        _evaluate_block, route, metrics, [axis._replace(values=np.empty(0)) for axis in axes]
    )
    blocks = da.blockwise(
        work, index, *inputs, meta=np.empty((0,) * len(axes), object), token="sweep"
    )
    arrays = {}
    for name in metrics:
        own = dict(enumerate(own_shape(route, name), len(axes)))
        meta: Array = np.empty((0,) * (len(axes) + len(own)), _kind(name))
        arrays[name] = da.blockwise(
            operator.itemgetter(name), (*index, *own), blocks, index, new_axes=own, meta=meta
        )
    return arrays


def _evaluate_block(
    route: Route, metrics: Sequence[str], axes: Sequence[Axis], *values: Array
) -> dict[str, Array]:
    return evaluate(
        route, metrics, [axis._replace(values=v) for axis, v in zip(axes, values, strict=True)]
    )
