"""A graph of filters at one point, whose norms can be differentiated in its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.adjoint import differentiate
from ..kernels.circle import degrees_of
from ..kernels.quadrature import reached
from ..recording.arguments import Array
from .cascade import MAX_PAIRS, NO_FILTER, Cascade, gauss_kronrod

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class DifferentiableCascade(Cascade):
    """Its inputs are white noises. Each polynomial may have a derivative in several parameters."""

    def __init__(self, is_integrated: Sequence[bool], points: int) -> None:
        super().__init__(is_integrated, points)
        self._derivatives: list[Array] = []  # rows of polynomial, parameter, start and stop

    def add_derivatives(
        self, firsts: Array, parameters: Array, table: Array, bounds: Array
    ) -> None:
        """Take in rows of coefficients, each of the polynomials from a first, in a parameter."""
        offsets = sum(map(len, self.pool)) + table.shape[1] * np.arange(len(table))
        starts = offsets[:, None] + bounds[:-1]
        polynomials = firsts[:, None] + np.arange(len(bounds) - 1)
        stops = starts + degrees_of(table, bounds) + 1
        columns = np.broadcast_arrays(polynomials, parameters[:, None], starts, stops)
        self._derivatives.append(np.stack(columns, axis=-1).reshape(-1, 4))
        self.pool.append(table.ravel())

    @property
    def is_resolved(self) -> bool:
        """Whether `norms` has left the panels on which to integrate."""
        return bool(len(self._last_panels) and self._derivatives)

    def jacobian(self, measured: Array, parameters: int) -> csr_array:
        """Return ``[vertex, parameter]``: the derivatives of the norms, summed over the inputs."""
        from scipy.sparse import csr_array

        derivatives = np.concatenate(self._derivatives).astype(np.int64)
        over, (edges, targets) = np.array(self._over), self._incoming()
        slopes, columns = self._slopes(derivatives, edges[2], targets, over)
        behind = self._behind(measured, edges[1], targets)
        spans = np.concatenate(self._spans, axis=1)[0].astype(np.int64)
        values = differentiate(
            np.concatenate(self.pool),
            np.concatenate([spans, derivatives[:, 2:]]),
            np.concatenate([over, over[derivatives[:, 0]]]),
            edges,
            slopes,
            behind,
            self._last_panels,
            gauss_kronrod(),
            len(self._is_integrated),
        )
        counts = np.diff(slopes[0])[behind[1]]
        row_starts = np.append(0, counts.cumsum())[behind[0]]
        entries = values, columns[_ranges(slopes[0][behind[1]], counts)], row_starts
        return csr_array(entries, shape=(len(measured), parameters))

    def _incoming(self) -> tuple[tuple[Array, Array, Array, Array], Array]:
        """Return the edges by the vertex that they enter, and that vertex for each."""
        table, targets = np.array(self._edges, float).reshape(-1, 3), np.array(self._targets)
        sources, numerators = table[:, :2].T.astype(np.int64, "C")
        first_edge = np.searchsorted(targets, np.arange(self._size + 1))
        return (first_edge, sources, numerators, table[:, 2].copy()), targets

    def _slopes(
        self, derivatives: Array, numerators: Array, targets: Array, over: Array
    ) -> tuple[tuple[Array, Array, Array], Array]:
        """Pair each filtered edge with each derivative of its ratio. Return the parameters too."""
        order = np.argsort(derivatives[:, 0], kind="stable")
        first = np.searchsorted(derivatives[order, 0], np.arange(len(over) + 1))
        counts = np.where(numerators == NO_FILTER, 0, np.diff(first)[numerators])
        own = order[_ranges(first[numerators], counts)]
        edges = np.repeat(np.arange(len(numerators)), counts)
        of_denominator = own - (numerators[edges] - over[numerators[edges]])
        first_slope = np.searchsorted(targets[edges], np.arange(self._size + 1))
        pairs = len(over) + np.stack([own, of_denominator], axis=1)
        return (first_slope, edges, pairs), derivatives[own, 1]

    def _behind(self, measured: Array, sources: Array, targets: Array) -> tuple[Array, Array]:
        """List the vertices that reach each measured one, by walking the reversed graph."""
        last = self._size - 1
        first_edge = np.searchsorted(last - targets[::-1], np.arange(self._size + 1))
        starts, found = reached(first_edge, last - sources[::-1], last - measured, 4 * MAX_PAIRS)
        return starts, last - found


def _ranges(starts: Array, counts: Array) -> Array:
    """Return ``range(start, start + count)`` for each pair, one after another."""
    return np.repeat(starts - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
