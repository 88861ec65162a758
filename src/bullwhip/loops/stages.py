"""A loop's transfer functions, echelon by echelon."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from ..algebra.equations import Equations
from ..algebra.polynomial import ONE, Polynomial
from ..algebra.symbols import Trace, Value
from ..algebra.transfer import Transfer, transfer
from ..blocks.base import State
from .base import Loop
from .echelon import Echelon


def stages(trace: Trace, loop: Loop, outputs: Sequence[str]) -> list[Transfer]:
    """Solve each echelon. Input 0 is its own demand; input 1, if any, is shared end demand."""
    solved = []
    for position, echelon in enumerate(loop._linear()._echelons):
        shared = position > 0 and loop._sees_end_demand(position)
        inputs = ["demand", "end_demand"][: 1 + shared]
        solved.append(transfer(recorded(trace, echelon, inputs), outputs))
    return solved


def recorded(trace: Trace, echelon: Echelon, inputs: Sequence[str]) -> Equations:
    """Record one echelon's period. It serves its first input, and forecasts from its last."""
    return Equations.record(trace, partial(_step, echelon), echelon.states, inputs)


def _step(echelon: Echelon, state: State, *demands: Value) -> tuple[State, dict[str, Value]]:
    decision = echelon._decide(state, demands[0], demands[-1])
    return echelon._advance(decision, decision.signals.orders), decision.signals._asdict()


def from_end_demand(
    solved: Sequence[Transfer],
) -> Iterator[tuple[Polynomial, dict[str, Polynomial]]]:
    """Multiply the stages out, and yield each one's denominator and numerators."""
    denominator = orders = ONE
    for stage in solved:
        inputs = orders, denominator  # both over the denominator so far
        numerators = {name: Polynomial() for name in stage.numerators}
        for name, row in stage.numerators.items():
            for gain, signal in zip(row, inputs, strict=False):
                numerators[name].accumulate(gain, signal)
        denominator, orders = denominator * stage.denominator, numerators["orders"]
        yield denominator, numerators
