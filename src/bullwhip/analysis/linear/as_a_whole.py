"""Exact analysis of a loop whose nodes cannot be solved in turn.

Its transfer functions are polynomials where its order is low, and those compile. Otherwise it is
analysed by its matrices, point by point.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...algebra.frequency_domain import Polynomials
from ...algebra.linear_system import LinearSystem, Systems
from ...algebra.norms import Norms
from ...algebra.polynomial import DELAY, ONE, Polynomial
from ...algebra.transfer import Transfer
from ...arithmetic.symbols import Trace, Value, fingerprint
from ...blocks.demand import ARIMA, shaping_filter
from ...loops.loop import Loop, has_matrices, low_order_transfer, market_inputs, systems
from ...loops.markets import Demand, Disturbances, Process, innovations, shaping_transfer, sources
from ...model.whole import ALL_SIGNALS
from ...recorded.transfer_functions import markets_of
from ...recording.arguments import Arguments, Array
from ..model import Model
from .energies import Energies, Noises
from .lyapunov import Lyapunov, terms_of

MOST_VAR_STATES = 6  # whose polynomials are worth finding


class Modes:
    """A whole loop's poles, and the verdict on its stability."""

    def __init__(self, trace: Trace, loop: Loop, *_: object) -> None:
        self._size, self._order = len(loop.states), None
        if solved := self._transfer(trace, loop):
            self._factors, self._order = Polynomials(trace, solved.factors), solved.order
            self._test = Norms(trace, [[factor] for factor in solved.factors])
        else:
            self._systems = systems(trace, loop)

    def _transfer(self, trace: Trace, loop: Loop) -> Transfer | None:
        """Polynomials keep a delay's poles at the origin, where eigenvalues would scatter."""
        return low_order_transfer(trace, loop, market_inputs(loop), ())

    def evaluate(self, at: Arguments) -> dict[str, Array]:
        if self._order is None:
            stable = np.array([bool(system and system.is_stable) for system in self._systems(at)])
        else:
            stable = self._test(at)[0]
        return {"stable": stable, "gain": np.zeros(at.points)}

    def roots(self, at: Arguments) -> Array:
        """Return ``[point, pole]``, with any number of those at the origin."""
        if self._order is not None:
            return self._factors.roots(at)
        table = np.zeros((at.points, self._size), complex)
        for row, system in zip(table, self._systems(at), strict=True):
            row[: len(system.poles) if system else None] = system.poles if system else np.nan
        return table

    def orders(self, at: Arguments) -> Array:
        """Return each point's number of poles."""
        if self._order is not None:
            return np.full(at.points, float(self._order))
        return np.array([len(system.poles) if system else 0 for system in self._systems(at)], float)


class WholeVerdict(Modes):
    """The same, where only the verdict counts."""

    def _transfer(self, trace: Trace, loop: Loop) -> Transfer | None:
        return None if has_matrices(loop) else super()._transfer(trace, loop)


def _systems(trace: Trace, loop: Loop, *_: object) -> Systems:
    return systems(trace, loop)


def from_markets(model: Model, source: str, signals: Sequence[str]) -> LinearSystem:
    """Return a model at its one point, from one input to some signals, node by node."""
    nodes, system = model.loop.graph, next(model.compiled(_systems)(model.arguments))
    assert system is not None
    moved = markets_of(nodes, source)
    inputs = np.array([[node.position in moved] for node in nodes if node.has_market], float)
    rows = [ALL_SIGNALS.index(x) * len(nodes) + node.position for node in nodes for x in signals]
    return system.between(inputs, np.eye(len(system.c))[rows])


def whole_variances(
    trace: Trace, loop: Loop, demand: Demand, disturbances: Disturbances, signals: Sequence[str]
) -> WholeVariances:
    """Compile the variances of each node's pass-through demand and of some signals."""
    driven, signals = sources(loop.graph, demand), ("demand", *signals)
    names = {x.removeprefix("last_") for signal in signals for x in terms_of(signal)}
    outputs = [name + node.suffix for name in sorted(names) for node in loop.graph]
    is_small = all(isinstance(x, ARIMA) or len(x.states) <= MOST_VAR_STATES for x, _ in driven)
    is_wanted = is_small and not has_matrices(loop)
    if is_wanted and (solved := low_order_transfer(trace, loop, market_inputs(loop), outputs)):
        return _ByPolynomials(trace, loop, demand, solved, signals)
    return Lyapunov(trace, loop, demand, disturbances, signals[1:])


class _ByPolynomials:
    """The squared H2 norms from each independent shock to each node's signals."""

    def __init__(
        self, trace: Trace, loop: Loop, demand: Demand, solved: Transfer, signals: Sequence[str]
    ) -> None:
        nodes, bottom = loop.graph, solved.denominator
        self._noises = Noises(trace)
        self._reached: list[tuple[Array, Array]] = []  # by shock: slots, and the norm of each
        self._slots = len(nodes) * len(signals)

        def numerator(signal: str, suffix: str, market: int) -> Polynomial:
            total = Polynomial()
            for name, weight in terms_of(signal).items():
                row = solved.numerators[name.removeprefix("last_") + suffix]
                delay = DELAY if name.startswith("last_") else ONE
                total.accumulate(delay, row["demand" + nodes[market].suffix], weight)
            return total

        for process, markets in sources(nodes, demand):
            tops = [[numerator(x, n.suffix, i) for i in markets] for n in nodes for x in signals]
            ar, columns = _shocks(trace, process, len(markets))
            for column in columns:
                # A signal that is just a market's demand needs none of the loop's poles.
                direct, through = _Distinct(), _Distinct()
                for slot, row in enumerate(tops):
                    is_direct = all(not top or not top - bottom for top in row)
                    total = Polynomial()
                    for top, ma in zip(row, column, strict=True):
                        total.accumulate(ONE if is_direct and top else top, ma)
                    (direct if is_direct else through).add(slot, total)
                groups = [[ar, *direct.polynomials], [bottom * ar, *through.polynomials]]
                model = process if isinstance(process, ARIMA) else None
                self._noises.add(groups, model, model.sigma**2 if model else 1)
                later = [len(direct.polynomials) + i for i in through.places]
                slots, places = [*direct.slots, *through.slots], [*direct.places, *later]
                self._reached.append((np.array(slots, int), np.array(places, int)))
        self._norms = self._noises.compiled()

    def evaluate(self, at: Arguments, digits: int) -> Energies:
        stable, rows, needs_precision = self._norms.attempt(at, digits)
        finite, growth = np.zeros((self._slots, at.points)), None
        for (slots, places), (own, steps) in zip(
            self._reached, self._noises.energies(rows), strict=True
        ):
            for slot, place in zip(slots, places, strict=True):
                finite[slot] += own[place]
            if steps is not None:
                growth = np.zeros_like(finite) if growth is None else growth
                growth[slots] += steps[places]
        np.copyto(finite, np.nan, where=~stable)
        return Energies(stable, needs_precision, finite, growth, [])


WholeVariances = _ByPolynomials | Lyapunov


class _Distinct:
    """The different polynomials, other than zero, that some slots have."""

    def __init__(self) -> None:
        self.polynomials: list[Polynomial] = []
        self.slots: list[int] = []
        self.places: list[int] = []
        self._known: dict[tuple[int, ...], int] = {}

    def add(self, slot: int, polynomial: Polynomial) -> None:
        if not polynomial:
            return
        key = tuple(map(fingerprint, polynomial.coefficients()))
        if key not in self._known:
            self._known[key] = len(self.polynomials)
            self.polynomials.append(polynomial)
        self.slots.append(slot)
        self.places.append(self._known[key])


def _shocks(
    trace: Trace, process: Process, count: int
) -> tuple[Polynomial, list[list[Polynomial]]]:
    """Return a process's denominator, and the numerators ``[independent shock][series]``."""
    if isinstance(process, ARIMA):
        ma, factors = shaping_filter(trace, process)
        return Polynomial.product(factors), [[ma]]
    solved, columns = shaping_transfer(trace, process), []
    for shock in range(count):
        weights: Sequence[Value] = innovations(process, [int(i == shock) for i in range(count)])
        columns.append(column := [Polynomial() for _ in range(count)])
        for total, row in zip(column, solved.numerators.values(), strict=True):
            for weight, top in zip(weights, row.values(), strict=True):
                total.accumulate(Polynomial({0: weight}), top)
    return solved.denominator, columns
