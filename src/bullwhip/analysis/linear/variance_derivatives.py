"""Exact derivatives of a loop's variances, from the same filters as their values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...algebra.cascade import Ratios
from ...algebra.cascade_derivatives import DifferentiableCascade
from ...model.node import is_separable
from ...parameters.family import Assembly
from ...recording.arguments import Arguments, Array
from ..model import Model
from .h2_norms import STOCK_AND_ORDERS, cascade_variances
from .loop_cascade import LoopCascade

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DIFFERENTIABLE = ("bullwhip", "nsamp", "demand", "orders", "net_stock", "excess", "forecast_error")


class Derivatives(NamedTuple):
    """Metrics as ``[1, node]``, and derivatives as ``[node, path]`` in the ``known`` paths."""

    values: dict[str, Array]
    slopes: dict[str, csr_array]
    known: Array


def adjoint_derivatives(
    model: Model, paths: Sequence[str], metrics: Sequence[str]
) -> Derivatives | None:
    """Differentiate at a model's one point, in the parameters that were recorded as symbols.

    Return None where the loop is unstable, or its variances are not plain H2 norms: under
    integrated demand and random supply. The pass goes node by node, so it needs a graph of them.
    """
    if not is_separable(model.loop.graph):
        return None
    signals = [*STOCK_AND_ORDERS, *({"forecast_error"} & {*metrics})]
    others = ("links.", *model.numeric_paths)
    columns = np.full(len(model.parameters.paths), -1)
    for column, path in enumerate(paths):
        if not path.startswith(others):
            columns[model.parameters.places[path]] = column
    if any(path.startswith(model.numeric_paths) for path in model.points):
        return None
    cascade = _Cascade(model, signals, columns, len(paths))
    if cascade.is_integrated or any(shock.kind == "supply" for shock in cascade.shocks):
        return None
    values = cascade_variances(cascade, model, signals)
    if not values["stable"][0] or values["needs_precision"][0] or not cascade.is_resolved:
        return None
    needs_demand = bool({"bullwhip", "nsamp", "demand", "excess"} & {*metrics})
    slopes = cascade.jacobians(["demand", *signals] if needs_demand else signals)
    if needs_demand:
        slopes["excess"] = slopes["orders"] - slopes["demand"]
        scale = np.where(values["demand"].T > 0, values["demand"].T, np.inf)
        for ratio, signal in ("bullwhip", "orders"), ("nsamp", "net_stock"):
            change = slopes[signal] - slopes["demand"] * np.nan_to_num(values[ratio].T)
            slopes[ratio] = (change * (1 / scale)).tocsr()
    return Derivatives(values, {name: slopes[name] for name in metrics}, cascade.known)


class _Cascade(LoopCascade):
    """``columns`` gives the column of each of the model's parameters, or -1 if it is not wanted."""

    graph_type = DifferentiableCascade
    _graph: DifferentiableCascade

    def __init__(self, model: Model, signals: Sequence[str], columns: Array, count: int) -> None:
        self._columns, self.known = columns, np.zeros(count, bool)
        self._recordings: list[tuple[Ratios, Arguments]] = []
        super().__init__(model, signals)

    @property
    def is_resolved(self) -> bool:
        return self._graph.is_resolved

    def _store(self, ratios: Ratios, at: Arguments, where: object) -> dict[str, Array]:
        self._recordings.append((ratios, at))
        number = np.full(at.points, len(self._recordings) - 1.0)
        places = {"recording": number, "point": np.arange(at.points, dtype=float)}
        return super()._store(ratios, at, where) | places

    def _register(
        self, parts: Sequence[str | Assembly], stored: Mapping[str, Array], tops: int
    ) -> list[list[int]]:
        firsts = self._graph.polynomial_count + stored["spans"].shape[2] * np.arange(len(parts))
        numerators = super()._register(parts, stored, tops)
        numbers, points = stored["recording"][0], stored["point"][0]
        for number in np.unique(numbers) if self._graph.stable[0] else ():
            (members,), (ratios, at) = (numbers == number).nonzero(), self._recordings[int(number)]
            places = np.array([self._model.places_in(parts[i]) for i in members], int)
            columns = self._columns[places[:, ratios.polynomials.reals]]
            if (is_wanted := columns >= 0).any():
                table, bounds = ratios.polynomials.derivatives(at.take(points[members].astype(int)))
                own = firsts[members][is_wanted.nonzero()[0]]
                self._graph.add_derivatives(own, columns[is_wanted], table[is_wanted], bounds)
                self.known[columns[is_wanted]] = True
        return numerators

    def jacobians(self, names: Sequence[str]) -> dict[str, csr_array]:
        """Return ``[node, column]`` for the variances of some signals."""
        slots = self._slots.reshape(-1, 1 + len(self._signals), 2)
        own = [slots[:, ("demand", *self._signals).index(name)] for name in names]
        (vertices, weights), nodes = np.concatenate(own).T, len(slots)
        whole = self._graph.jacobian(vertices.astype(np.int64), len(self.known))
        whole.data *= np.repeat(weights**2, np.diff(whole.indptr))
        return {name: whole[i * nodes : (i + 1) * nodes] for i, name in enumerate(names)}
