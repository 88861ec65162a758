"""Variances as sums over independent noises, each of which may have unit roots."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from ...algebra.cascade import split_off_step, step_energy
from ...algebra.delayed_polynomials import in_equilibrium
from ...algebra.norms import Norms
from ...algebra.polynomial import Polynomial
from ...algebra.unit_roots import UNCANCELLED
from ...arithmetic.symbols import Trace, Value, is_zero
from ...blocks.demand import ARIMA, is_beyond_random_walk, unit_roots
from ...recording.arguments import Array
from ...recording.delays import require_lengths


class Energies(NamedTuple):
    """Arrays ``[slot, point]``, where a slot is a node's pass-through demand or a signal.

    ``growth`` is what random walks add to a variance each period, and ``finite`` the rest.
    ``supply`` has, for each node whose supply is random, the slots that its noise reaches and
    their variances per unit of its mean squared order. Customers come first.
    """

    stable: Array
    needs_precision: Array  # the points that need more digits
    finite: Array
    growth: Array | None
    supply: list[tuple[int, Array, Array]]
    may_lack_demand: bool = True  # as a node with no market behind it does
    is_standard: bool = False  # a lone echelon's one input has variance 1, and needs no slot


class _Noise(NamedTuple):
    """An independent noise: its rows among the norms, and those of its variance and steps."""

    norms: slice
    extras: slice
    is_divided: bool  # whether it has unit roots that were divided out


class Noises:
    """Gathers the ratios from some independent noises, for one program of all their norms."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._groups: list[list[Polynomial]] = []
        self._extras: list[Value] = []
        self._noises: list[_Noise] = []

    def add(self, groups: list[list[Polynomial]], model: ARIMA | None, variance: Value) -> None:
        """Take in groups of a denominator and its numerators, which lack a model's unit roots."""
        steps: list[Value] = []
        if is_divided := is_beyond_random_walk(model):
            groups, steps = _divided(self._trace, groups, unit_roots(cast(ARIMA, model)))
        elif model and model.d:
            groups, steps = _split_off_steps(self._trace, groups)
        rows, places = sum(len(group) - 1 for group in self._groups), len(self._extras)
        self._groups += groups
        self._extras += [] if is_zero(variance - 1) and not steps else [variance, *steps]
        norms = slice(rows, rows + sum(len(group) - 1 for group in groups))
        self._noises.append(_Noise(norms, slice(places, len(self._extras)), is_divided))

    def compiled(self) -> Norms:
        """Return the program, and let the recording go."""
        norms = Norms(self._trace, self._groups, self._extras)
        del self._trace, self._groups, self._extras
        return norms

    def energies(self, rows: Array) -> list[tuple[Array, Array | None]]:
        """Return each noise's variances and any growth of them, from the program's rows."""
        extras = rows[self._noises[-1].norms.stop :]
        return [_energy(noise, rows, extras) for noise in self._noises]


def _energy(noise: _Noise, rows: Array, extras: Array) -> tuple[Array, Array | None]:
    """Return the finite part of a noise's variances and, if it is integrated, their growth.

    The extras are its own variance, unless that is 1, and then any steps' heights and areas, or
    the sizes of any remainders and of their numerators.
    """
    norms, extras = rows[noise.norms], extras[noise.extras]
    if not len(extras):
        return norms, None
    if len(extras) == 1:
        norms *= extras[0]
        return norms, None
    if noise.is_divided:
        remainders, sizes = np.split(extras[1:], 2)
        return norms * extras[0], np.where(remainders > UNCANCELLED**2 * sizes, np.inf, 0)
    finite, growth = step_energy(norms, extras[1 : 1 + len(norms)], extras[1 + len(norms) :])
    return finite * extras[0], growth * extras[0]


def _divided(
    trace: Trace, groups: list[list[Polynomial]], roots: Polynomial
) -> tuple[list[list[Polynomial]], list[Value]]:
    """Divide each numerator by some unit roots. Return the remainders' and their own sizes too."""
    require_lengths(trace, "a division by unit roots")

    def squares(polynomial: Polynomial) -> Value:
        return sum(c * c for c in polynomial.terms.values())

    tops = [top for group in groups for top in group[1:]]
    sizes = [*(squares(top % roots) for top in tops), *map(squares, tops)]
    return [[bottom, *(top // roots for top in own)] for bottom, *own in groups], sizes


def _split_off_steps(
    trace: Trace, groups: list[list[Polynomial]]
) -> tuple[list[list[Polynomial]], list[Value]]:
    """Return integrated ratios' transients, then every step's height and every transient's area."""
    transients, heights, areas = [], [], []
    for denominator, *numerators in groups:
        steps = [split_off_step(trace, numerator, denominator) for numerator in numerators]
        heights += [height.at_one() for height, _ in steps]
        areas += [
            transient.total(trace) / in_equilibrium(trace, denominator.at_one())
            for _, transient in steps
        ]
        transients.append([denominator, *(transient for _, transient in steps)])
    return transients, heights + areas
