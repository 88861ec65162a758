"""Poles and frequency responses of symbolic ratios."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arithmetic.symbols import Trace
from ..kernels import circle
from ..kernels.roots import roots
from ..recording.arguments import Arguments, Array
from ..recording.derivatives import differentiated
from ..recording.program import Program
from .delayed_polynomials import Delayed
from .polynomial import Polynomial
from .transfer import Transfer

UNSIGNED = 1e-10


class Polynomials:
    """Polynomials whose coefficients are evaluated in double-double."""

    def __init__(self, trace: Trace, polynomials: Sequence[Polynomial]) -> None:
        self._delayed = Delayed(trace, polynomials)
        self._program = functools.lru_cache(64)(self._delayed.program)
        self.reals = list(trace.reals)
        self._derivatives: dict[Program, Program] = {}

    def coefficients(self, arguments: Arguments) -> tuple[Array, Array]:
        """Return ``[point, coefficient]`` and the polynomials' bounds. Zeros may pad their ends."""
        program, bounds = self._program(self._delayed.spans(arguments))
        return program(arguments, extended=True), bounds

    def derivatives(self, arguments: Arguments) -> tuple[Array, Array]:
        """Return ``[point, parameter, coefficient]`` for the ``reals``, and the same bounds."""
        program, bounds = self._program(self._delayed.spans(arguments))
        if program not in self._derivatives:
            self._derivatives[program] = differentiated(program, self.reals)
        table = self._derivatives[program](arguments, extended=True)
        return table.reshape(arguments.points, len(self.reals), bounds[-1]), bounds

    def values(self, arguments: Arguments) -> list[Array]:
        """Return each polynomial's coefficients at the first point, as doubles."""
        table, bounds = self.coefficients(arguments)
        return np.split(table[0].real, bounds[1:-1])

    def roots(self, arguments: Arguments) -> Array:
        """Return ``[point, root]``: the roots in z of all the polynomials."""
        return roots(*self.coefficients(arguments))


class Section(NamedTuple):
    """Adds a ratio times signal ``source`` to signal ``target``. Signal 0 is the input."""

    numerator: Polynomial
    denominator: Polynomial
    source: int
    target: int


class Interconnection:
    """Sections in order of their targets, and the factors that hold their poles."""

    def __init__(
        self, trace: Trace, sections: Sequence[Section], factors: Sequence[Polynomial]
    ) -> None:
        distinct = list(dict.fromkeys(p for section in sections for p in section[:2]))
        place = {polynomial: i for i, polynomial in enumerate(distinct)}
        self._polynomials = Polynomials(trace, distinct)
        self._factors = Polynomials(trace, factors)
        self._sections = np.array([(place[b], place[a], *ends) for b, a, *ends in sections])
        self._behind: dict[int, Array] = {}

    def _sections_for(self, signals: Sequence[int] | Array) -> Array:
        """Return the sections that some signals depend on."""
        if len(signals) > 1:
            return self._sections
        if (signal := signals[0]) not in self._behind:
            needed = {signal}
            for source, target in self._sections[::-1, 2:].tolist():
                needed.add(source if target in needed else signal)
            self._behind[signal] = self._sections[np.isin(self._sections[:, 3], list(needed))]
        return self._behind[signal]

    def _given(
        self, arguments: Arguments, signals: Sequence[int] | Array
    ) -> tuple[Array, Array, Array]:
        return *self._polynomials.coefficients(arguments), self._sections_for(signals)

    def respond(self, arguments: Arguments, omega: Array, signals: Sequence[int] | Array) -> Array:
        """Return some signals as the complex ``[point, signal, frequency]``."""
        return circle.respond(*self._given(arguments, signals), omega, signals)

    def gains(self, arguments: Arguments, omega: Array, signals: Sequence[int] | Array) -> Array:
        """Return the moduli of some signals, likewise."""
        return circle.gains(*self._given(arguments, signals), omega, signals)

    def peaks(self, arguments: Arguments, signal: int) -> Array:
        """Return ``[point, (frequency, gain)]`` where a signal's gain is highest."""
        return circle.peaks(*self._given(arguments, [signal]), self._poles(arguments))

    def landmarks(self, arguments: Arguments, signal: int) -> Array:
        """Return rising frequencies that resolve a signal's gain, and its highest peaks."""
        return circle.landmarks(*self._given(arguments, [signal]), self._poles(arguments))

    def _poles(self, arguments: Arguments) -> Array:
        return self._factors.roots(arguments)


def side_by_side(trace: Trace, solved: Transfer) -> Interconnection:
    """Return some transfer functions of one input, with their outputs as signals 1, 2, ..."""
    tops, bottom = (
        (x for row in solved.numerators.values() for x in row.values()),
        solved.denominator,
    )
    sections = [Section(top, bottom, 0, number) for number, top in enumerate(tops, 1)]
    return Interconnection(trace, sections, solved.factors)


def crossings(function: Callable[[Array], Array], grid: Array) -> tuple[Array, float]:
    """Return where a function changes sign, and its first sign.

    The grid resolves its curvature. A value within 1e-10 of zero has no sign, so touching zero is
    not a crossing.
    """
    grid, values = _refined(function, grid)
    signed = abs(values) > UNSIGNED
    grid, signs = grid[signed], np.sign(values[signed])
    (changes,) = np.diff(signs).nonzero()
    low, high = grid[changes], grid[changes + 1]
    for _ in range(55 if len(changes) else 0):
        middle = (low + high) / 2
        before = np.sign(function(middle)) == signs[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high, signs[0] if len(signs) else 0.0


def _refined(function: Callable[[Array], Array], grid: Array) -> tuple[Array, Array]:
    """Halve each interval in which a function bends enough to pass zero unseen, and evaluate it."""
    values = function(grid)
    for _ in range(55):
        widths = np.diff(grid)
        with np.errstate(all="ignore"):
            bends = abs(np.diff(np.diff(values) / widths)) / (widths[:-1] + widths[1:])
            nearby = sliding_window_view(np.pad(bends, 2), 4).max(axis=1)
            sag = 2 * nearby * widths**2  # eight times that of a parabola with this bend
        clearance = np.minimum(abs(values[:-1]), abs(values[1:]))
        is_unsure = (sag > np.maximum(clearance, UNSIGNED)) & (widths > 1e-14 * grid[1:])
        if not is_unsure.any():
            break
        (before,) = is_unsure.nonzero()
        middles = grid[before] + widths[before] / 2
        grid = np.insert(grid, before + 1, middles)
        values = np.insert(values, before + 1, function(middles))
    return grid, values
