"""Putting the nodes' and the caller's labels on results."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..blocks.block import Block, Name, caption
from ..loops.loop import Loop, reported_signals
from ..model.graph import positions_of
from ..model.node import Node
from ..parameters.frozen import FrozenMap
from ..recording.arguments import Array
from ..support import checks
from ..support.results import figure
from ..support.series import Signal

if TYPE_CHECKING:
    import pandas as pd

Metric: TypeAlias = "float | Array"  # by node, unless the loop is a lone echelon


def label(loop: Loop, name: str, position: int) -> str:
    return name + loop.graph[position].suffix


class NodeArray(np.ndarray):
    """An array by node, whose first index may be a name. A number is a position, as ever."""

    _places: Mapping[str, int] = FrozenMap({})

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and key:
            key = self._place(key[0]), *key[1:]
        found = np.asarray(self)[self._place(key)]
        return found.item() if isinstance(found, np.generic) else found

    def _place(self, key: Any) -> Any:
        if not isinstance(key, str):
            return [*map(self._place, key)] if isinstance(key, list) else key
        if key not in self._places:
            raise KeyError(f"no node is called {key!r}; {checks.suggest(key, self._places)}")
        return self._places[key]

    def __array_wrap__(
        self, array: Array, context: object = None, return_scalar: bool = False
    ) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __str__(self) -> str:
        return str(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (np.asarray(self), self._places)


def _named(values: Array, places: Mapping[str, int]) -> NodeArray:
    named = np.asarray(values).view(NodeArray)
    named._places = places
    return named


def by_node(loop: Loop, values: Array) -> Any:
    """Shape an array whose first axis is the node: for a lone echelon, drop that axis."""
    if not loop.shape:
        return _first(values)
    if loop.axis != "node":
        return values
    return _named(values, {str(node.name): node.position for node in loop.graph})


def _first(values: Array) -> Metric:
    return values.item(0) if values.ndim == 1 else values[0]


def if_reported(loop: Loop, name: str, values: Array) -> Array:
    """Return a signal's values, or NaN in place of a WIP or a forecast that the loop lacks."""
    if name in ("wip", "forecast") and name not in reported_signals(loop):
        return np.full(values.shape, np.nan)
    return values


def fields(loop: Loop, names: Iterable[str], arrays: Iterable[Array]) -> dict[str, Any]:
    """Return the fields of a result: each array shaped by `by_node`, and the loop."""
    arrays = map(partial(if_reported, loop), names := [*names], arrays)
    shaped = map(partial(by_node, loop) if loop.shape else _first, arrays)
    return dict(zip(names, shaped, strict=True), loop=loop)


def at_one_point(loop: Loop, names: Collection[str], found: Mapping[str, Array]) -> dict[str, Any]:
    """Return such fields from metrics ``[point, node]``, of the first point."""
    if loop.axis == "node":
        return fields(loop, names, [found[name][0] for name in names])
    if loop.shape:
        return {name: found[name][0] for name in names} | {"loop": loop}
    return {name: found[name].item(0) for name in names} | {"loop": loop}


def node_at(loop: Loop, given: Name, argument: str) -> Node:
    """Return the node that an argument names: in a chain, by its position."""
    nodes = loop.graph
    if loop.axis == "node":
        return nodes[positions_of(nodes, [given], argument)[0]]
    return nodes[checks.whole(argument, given, -len(nodes), len(nodes) - 1)]


def node_index(loop: Loop) -> pd.Index:
    import pandas as pd

    names = [node.name for node in loop.graph]
    return pd.Index(names if loop.axis == "node" else range(len(names)), name=loop.axis)


def node_frame(result: Any, names: Iterable[str]) -> pd.DataFrame:
    """Return some of a result's metrics, with a row for each node."""
    import pandas as pd

    columns = {name: np.array(getattr(result, name), ndmin=1) for name in names}
    return pd.DataFrame(columns, node_index(result.loop))


def at_node(signal: Any, node: Node) -> Signal:
    """Return one node's part of a network's signal."""
    return signal[node.name if hasattr(signal, "columns") else node.position]


def time_last(loop: Loop, values: Signal) -> Array:
    """Return a result's signal as ``[node, series, period]``, without any pandas labels."""
    array = np.asarray(values).T if hasattr(values, "to_numpy") else np.asarray(values)
    return array.reshape(len(loop.graph), -1, array.shape[-1])


def signal_frame(loop: Loop, demand: Any, signals: Mapping[str, Signal]) -> pd.DataFrame:
    """Return a column for each signal and node. A batch is stacked, series by series.

    ``demand`` is one market's, or a signal like the others.
    """
    import pandas as pd

    if is_by_node := loop.axis == "node" and np.shape(demand) == np.shape(signals["orders"]):
        signals, demand = {"demand": demand, **signals}, at_node(demand, loop.graph[0])
    labelled = hasattr(demand, "to_numpy")
    rows = np.asarray(demand).T if labelled else demand
    index = demand.index if labelled else pd.RangeIndex(rows.shape[-1], name="period")
    if rows.ndim == 2:
        names = demand.columns if labelled else range(len(rows))
        index = pd.MultiIndex.from_product([names, index], names=["series", index.name])
    columns = {
        label(loop, name, i): values.ravel()
        for name, signal in signals.items()
        for i, values in enumerate(time_last(loop, signal))
    }
    return pd.DataFrame(columns if is_by_node else {"demand": rows.ravel(), **columns}, index)


def beside_linear(result: Any, names: Sequence[str]) -> dict[str, object]:
    """Summarise a run, with its linear twin's metrics and its limits' hits if it has limits."""

    def text(value: Metric) -> str:
        return figure(np.asarray(value)[()])

    rows: dict[str, object] = {name: text(getattr(result, name)) for name in names}
    if result.linear is not None:
        rows = {n: f"{rows[n]}  (linear: {text(getattr(result.linear, n))})" for n in names}
    if result.cycle_bullwhip is not result.bullwhip:
        rows = {"cycle_bullwhip": text(result.cycle_bullwhip)} | rows
    return rows | {f"{name} hit": text(share) for name, share in result.hits.items()}


def labelled(name: str, given: Any) -> dict[str, Any]:
    """Return one thing, a list or a dict as a dict by distinct labels."""
    if not isinstance(given, Mapping):
        items = list(given) if isinstance(given, list | tuple) else [given]
        labels = [_describe(item) for item in items]
        given = {
            label if labels.count(label) == 1 else f"{label} ({i + 1})": item
            for i, (label, item) in enumerate(zip(labels, items, strict=True))
        }
    if not given:
        raise ValueError(f"{name} is empty; pass at least one.")
    return dict(given)


def _describe(item: object) -> str:
    block = getattr(item, "loop", item)
    return caption(block) if isinstance(block, Block) else type(item).__name__
