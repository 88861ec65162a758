"""Metrics of a loop over a grid of parameters."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.labels import node_index
from ..analysis.nonlinear.kinds import DIVERGENT, KINDS
from ..analysis.schedules import ByNode
from ..blocks.demand import ARIMA
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..loops.markets import Demand
from ..parameters.paths import replaced
from ..recording.arguments import Array
from ..support import checks
from ..support.memory_limit import require_memory
from ..support.parallel import Executor, run_chunks
from ..support.version import __version__
from .evaluators import AMPLITUDES, WHOLE_LOOP, Evaluator, choose_evaluator, require_offered
from .grid import (
    Axis,
    Box,
    axes_of,
    box_sides,
    boxes,
    evaluate,
    keys_of,
    metric_names,
    own_shape,
    table_of,
    within,
)

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

CHUNK_TIME = 3e7  # nanoseconds: an interrupt is seen between chunks
CHUNK_POINTS = 2**17
WHOLE = 2**21  # values of a metric: a quick grid up to this size is one chunk, which needs no copy
REMOTE = 4  # a chunk that travels is this much larger, to pay for the trip
MAX_CHUNKS = 1_000_000


def sweep(
    loop: Loop,
    grid: Mapping[Any, ArrayLike] | pd.DataFrame,
    demand: Demand | ByNode | None = None,
    metrics: Sequence[str] = ("stable", "bullwhip", "nsamp"),
    executor: Executor | None = None,
    *,
    omega: ArrayLike | None = None,
    lazy: bool = False,
    progress: bool | None = None,
    disturbances: Mapping[str, ARIMA | ArrayLike] | None = None,
    input: str = "demand",
    at: str = "order",
    **options: Any,
) -> xr.Dataset:
    """Compute metrics of a loop at every point of a grid of parameters.

    Metrics are exact for a linear loop and a demand model, and simulated for a series. They come
    from Monte Carlo, with the same random numbers at every point, for an adaptive loop, for the
    service of a random plant, and for ``options`` other than ``safety_stock`` and ``costs``.
    ``attrs["method"]`` says which.

    Parameters
    ----------
    loop : Echelon or Chain
    grid : dict or DataFrame
        The values of each parameter, by bare name where that is unique, else by dotted path, as
        in ``"demand.ar.0"``, ``"plant.decay"`` or ``"depot.lead_time"``. A key with ``*``, as
        in ``"*alpha"``, moves every path that it matches. A tuple, as in ``("ti", "tw")``, ties its
        keys to one dimension, ``"ti+tw"``, and that string is a key too.
        A DataFrame has a column for each key, and its rows are the points, along ``point``.
    demand : ARIMA or series, optional
    metrics : sequence of str
        ``stable``; the fields of `variances`; ``forecast_error`` (the one-step variance, on a
        series that of `forecast_errors`);
        ``spectral_radius``, ``peak_ratio``, ``peak_frequency``, ``net_stock_peak_ratio``; with
        ``omega``, ``amplitude_ratio`` and ``net_stock_amplitude_ratio``; the margins and
        crossovers of `open_loop`; the metrics of `step_info`; ``bias``, and the ``availability``,
        ``fill_rate``, ``cost`` and ``order_frequency`` of `service`; and with limits, each one's
        share of hits.
        Under a steady ``demand``, the ``lyapunov``, ``cycle_length`` and ``kind`` of `attractor`.
    executor : optional
        A ``concurrent.futures`` executor or a Dask client. It does not change the result.
    omega : array, optional
        Frequencies for the amplitude ratios. If ``metrics`` has neither, that of orders is added.
    lazy : bool
        Return Dask arrays, computed by whatever scheduler is current when they are needed.
    progress : bool, optional
        Whether to show a progress bar. By default, only if the work is long.
    disturbances : dict, optional
        As in `variances`, or with a series as in `simulate`. A model's parameters are keys, as in
        ``"disturbances.record.sigma"``.
    input : str
        The input of the peaks, amplitude ratios and step metrics, as in `frequency_response`.
    at : str
        Where the loop is broken for its margins, as in `open_loop`.
    **options
        ``safety_stock``, ``limits``, ``costs``, ``warmup`` and ``seed``; for a series ``start`` and
        ``initial_stock``; for a model ``paths`` (64) and ``periods`` (1000).
        See `simulate` and `monte_carlo`. ``costs`` adds the metric ``cost``.

    Returns
    -------
    xarray.Dataset
        With a dimension for each key, then ``echelon`` for a chain or ``node`` for a network, and
        ``omega`` where needed.
        Where the loop has no steady state or the demand model is explosive, ``stable`` is false
        and all but the spectral radius are NaN. ``attrs`` record the ``loop``, the ``demand``, the
        ``options``, the ``method`` and the package's ``version``.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(1), lead_time=2)
    >>> bw.sweep(loop, {"ti": [0.4, 1, 3]}).bullwhip.values
    array([nan, 1. , 0.2])
    """
    loop = as_loop(loop)
    if checks.flag("lazy", lazy) and (executor is not None or progress):
        raise ValueError(
            "lazy=True computes nothing yet, so it can use neither executor nor progress; leave "
            "them out, and compute the result under a Dask client or dask.diagnostics.ProgressBar."
        )
    metrics = metric_names(metrics)
    if not metrics:
        raise ValueError("metrics=[] is empty; pass at least one, such as 'bullwhip'.")
    if options.get("costs") is not None and "cost" not in metrics:
        metrics.append("cost")
    if omega is not None and not {*metrics} & {*AMPLITUDES}:
        metrics.append("amplitude_ratio")
    table = cast("pd.DataFrame", grid) if hasattr(grid, "columns") else None
    if table is not None:
        grid = _columns(table)
    moving = with_explicit_plants(loop, keys_of(grid))
    evaluator = choose_evaluator(
        moving,
        demand,
        disturbances,
        options,
        metrics,
        keys_of(grid),
        omega=omega,
        input=input,
        at=at,
    )
    columns = axes_of(evaluator, grid)
    axes = columns if table is None else [table_of(columns)]
    require_offered(evaluator, metrics)
    values = (
        _lazily(evaluator, metrics, axes)
        if lazy
        else compute(evaluator, metrics, axes, executor, progress)
    )
    if "kind" in values:
        values["kind"] = named_kinds(values["kind"])
    coords: dict[str, Any] = {axis.key: axis.labels for axis in axes}
    if table is not None:
        is_plain = table.index.nlevels == 1 and table.index.is_unique
        coords = {"point": np.asarray(table.index if is_plain else range(len(table)))}
    variables, keys, taken = {}, [*coords], [column.key for column in columns]
    for name in metrics:
        own: dict[str, Any] = {}
        if loop.shape and name not in WHOLE_LOOP:
            own[loop.axis] = node_index(loop).to_numpy()
        if name in AMPLITUDES:
            own["omega"] = evaluator.omega
        # A limit's hits share its name, which the grid may already have taken.
        variables[f"{name}_hit" if name in taken else name] = [*keys, *own], values[name]
        coords |= own
    attrs = {"loop": repr(loop), "method": evaluator.name, **evaluator.description}
    found = _labelled(variables, coords, attrs | {"version": __version__})
    if table is None:
        return found
    return found.assign_coords({column.key: ("point", column.labels) for column in columns})


def named_kinds(numbers: Any) -> Any:
    if hasattr(numbers, "map_blocks"):  # a lazy result
        return numbers.map_blocks(named_kinds, dtype=object)
    return np.array(KINDS, object)[np.nan_to_num(numbers, nan=DIVERGENT).astype(int)]


def _columns(table: pd.DataFrame) -> dict[Any, ArrayLike]:
    if not table.columns.is_unique or "point" in table.columns:
        raise ValueError(
            f"grid has the columns {checks.show(list(table.columns))}; pass one for each key, and "
            "put any names of the points in the index."
        )
    return {key: column.infer_objects().to_numpy() for key, column in table.items()}


def _labelled(
    variables: Mapping[str, Any], coords: Mapping[str, Array], attrs: dict[str, str]
) -> xr.Dataset:
    """Return a dataset. Its constructor would build and align indexes, at thrice the cost."""
    import pandas as pd
    import xarray as xr
    from xarray.indexes import PandasIndex

    indexes = {
        key: PandasIndex(pd.Index(x, name=key), key, x.dtype, fastpath=True)
        for key, x in coords.items()
    }
    labels = {key: index.create_variables()[key] for key, index in indexes.items()}
    data = {name: xr.Variable(dims, x, fastpath=True) for name, (dims, x) in variables.items()}
    found = xr.Coordinates(data | labels, indexes).to_dataset().reset_coords()
    found.attrs = attrs
    return found


def _sides(
    evaluator: Evaluator, metrics: Sequence[str], axes: Sequence[Axis], scale: int
) -> list[int]:
    largest = {
        path: axis.values.max().item() for axis in axes if axis.is_integer for path in axis.paths
    }
    if axes[0].is_table:
        rows = axes[0].values
        largest = {x: rows[x].max().item() for x in axes[0].paths if rows[x].dtype.kind == "i"}
    cost = evaluator.cost(replaced(evaluator.loop, largest), metrics)
    values = max(math.prod(evaluator.shape(name)) for name in metrics)
    most = min(CHUNK_POINTS, 2 * CHUNK_POINTS / values, CHUNK_TIME / cost)
    points = math.prod(len(axis.values) for axis in axes)
    if points * cost <= CHUNK_TIME and points * values <= WHOLE:
        most = points
    sides = box_sides(axes, int(scale * max(most, 1)))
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
    evaluator: Evaluator,
    metrics: Sequence[str],
    axes: Sequence[Axis],
    executor: Executor | None = None,
    progress: bool | None = None,
) -> dict[str, Array]:
    """Return each metric over the whole grid, working through it box by box."""
    shape = tuple(len(axis.values) for axis in axes)
    shapes = {name: shape + own_shape(evaluator, name) for name in metrics}
    require_memory(
        sum(np.dtype(_kind(name)).itemsize * math.prod(shapes[name]) for name in metrics),
        f"grid of {' x '.join(f'{n:,}' for n in shape)} points is too large for memory: it",
        "use fewer points, or lazy=True",
    )
    cuts = boxes(axes, _sides(evaluator, metrics, axes, 1 if executor is None else REMOTE))
    work = partial(evaluate, evaluator, metrics)
    run = partial(run_chunks, label="Sweeping", progress=progress)
    if len(cuts) == 1:
        (whole,) = run(work, [axes], executor=executor)
        return _apart(whole)
    results: dict[str, Array] = {name: np.empty(shapes[name], _kind(name)) for name in metrics}

    def keep(box: Box, part: Mapping[str, Array]) -> None:
        for name, values in part.items():
            results[name][box] = values

    if executor is None:  # each thread fills in its own boxes, while they are in its cache
        list(run(lambda box: keep(box, work(within(axes, box))), cuts))
    else:
        parts = run(work, [within(axes, box) for box in cuts], executor=executor)
        for box, part in zip(cuts, parts, strict=True):
            keep(box, part)
    return results


def _apart(found: Mapping[str, Array]) -> dict[str, Array]:
    """Return arrays that a caller may change, each without changing another."""
    own: dict[str, Array] = {}
    for name, values in found.items():
        is_shared = any(np.may_share_memory(values, other) for other in own.values())
        own[name] = np.require(values.copy() if is_shared else values, _kind(name), ["C", "W"])
    return own


def _lazily(evaluator: Evaluator, metrics: Sequence[str], axes: Sequence[Axis]) -> dict[str, Any]:
    try:
        import dask.array as da
    except ImportError as error:
        raise ImportError("lazy=True needs Dask; install bullwhip's `cluster` extra.") from error

    sides = _sides(evaluator, metrics, axes, 2 * REMOTE)
    index = tuple(range(len(axes)))
    inputs = [
        x for i, axis in enumerate(axes) for x in (da.from_array(axis.values, sides[i]), (i,))
    ]
    # Each block is a dict of all the metrics, so that they are computed together.
    work = partial(
        _evaluate_block, evaluator, metrics, [axis._replace(values=np.empty(0)) for axis in axes]
    )
    blocks = da.blockwise(
        work, index, *inputs, meta=np.empty((0,) * len(axes), object), token="sweep"
    )
    arrays = {}
    for name in metrics:
        own = dict(enumerate(own_shape(evaluator, name), len(axes)))
        meta: Array = np.empty((0,) * (len(axes) + len(own)), _kind(name))
        arrays[name] = da.blockwise(
            operator.itemgetter(name), (*index, *own), blocks, index, new_axes=own, meta=meta
        )
    return arrays


def _evaluate_block(
    evaluator: Evaluator, metrics: Sequence[str], axes: Sequence[Axis], *values: Array
) -> dict[str, Array]:
    return evaluate(
        evaluator, metrics, [axis._replace(values=v) for axis, v in zip(axes, values, strict=True)]
    )
