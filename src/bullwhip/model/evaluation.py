"""How a run calls its blocks, and the way to do so on floats.

The model's own signals are departures from equilibrium. A linear block takes them as they are. A
block in real units has the operating point added to its inputs, and taken off its outputs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from operator import add, sub
from typing import NamedTuple, Protocol

from ..arithmetic.functions import to_short_decimals
from ..arithmetic.symbols import Value
from ..blocks.methods import ORDER_LIMITS, Function, Method, State, Stepped, author_of
from .node import Node
from .operating_point import OperatingPoint, steady_values

HUGE = 1e100  # a signal past this is overflowing

_ALWAYS_REAL = ("period", *ORDER_LIMITS)


class Traits(NamedTuple):
    """What is known of a block's dynamics."""

    is_linear: bool
    real_units: bool
    obstacle: str | None = None  # why it cannot be recorded


class Evaluation(Protocol):
    """Calls blocks on floats, or on the symbols of a recording."""

    def traits(self, node: Node, method: Method) -> Traits: ...

    def as_written(self, method: Method) -> Function:
        """Return the method's own function."""

    def in_own_units(self, node: Node, method: Method) -> Function:
        """Return the method's function, watched for NaN and overflow if it is nonlinear."""

    def bind(self, node: Node, point: OperatingPoint, method: Method) -> Function:
        """Return the method as a function on departures from a node's operating point."""

    def only_if(self, condition: Value, work: Callable[[], State], otherwise: State) -> State:
        """Return what some calls of blocks give if a condition holds, and else other values."""


class DivergedError(ArithmeticError):
    """A run has overflowed, or the named block has made NaN or infinity of ordinary inputs."""

    def __init__(self, culprit: str | None) -> None:
        self.culprit = culprit


class OnFloats:
    """Calls blocks on floats, and takes each one's ``real_units`` at its word."""

    def traits(self, node: Node, method: Method) -> Traits:
        is_real = bool(getattr(author_of(method.block), "real_units", None))
        return Traits(not is_real, is_real)

    def as_written(self, method: Method) -> Function:
        return method.function

    def function(self, node: Node, method: Method) -> Function:
        """Return the function of one of a node's blocks, in that block's own units."""
        return method.function

    def in_own_units(self, node: Node, method: Method) -> Function:
        function, is_linear = self.function(node, method), self.traits(node, method).is_linear
        return function if is_linear or not method.outputs else _watched(function, method)

    def bind(self, node: Node, point: OperatingPoint, method: Method) -> Function:
        traits, function = self.traits(node, method), self.in_own_units(node, method)
        if traits.real_units:
            steady = steady_values(point, method)
            function = about_point(function, method, steady, keeps_ties=not traits.is_linear)
        return function

    def only_if(self, condition: Value, work: Callable[[], State], otherwise: State) -> State:
        return work() if condition else otherwise


def about_point(
    function: Function, method: Method, point: Mapping[str, Value], *, keeps_ties: bool
) -> Function:
    """Return a function in real units as one on departures from a point."""
    inputs_at, outputs_at = ([point[x] for x in names] for names in (method.inputs, method.outputs))
    flows = sum(name not in _ALWAYS_REAL for name in method.inputs)  # they come first
    size = sum(map(abs, inputs_at))

    def on_departures(state: State, *departures: Value) -> Stepped:
        real = list(map(add, inputs_at, departures))
        if keeps_ties:
            # Adding the point rounds. Restore any short decimal, so that a block's ties hold.
            rounded = real[:flows]
            real[:flows] = to_short_decimals(rounded, 1e-13 * sum(map(abs, rounded), size))
        state, outputs = function(state, *real)
        return state, list(map(sub, outputs, outputs_at))

    return on_departures


def _watched(function: Function, method: Method) -> Function:
    """Stop a run at the first block whose output overflows or is NaN."""
    flows = sum(name not in ORDER_LIMITS for name in method.inputs)

    def watched(state: State, *inputs: float) -> Stepped:
        state, outputs = function(state, *inputs)
        if not -HUGE < (total := sum(outputs)) < HUGE:
            is_sudden = sum(map(abs, inputs[:flows])) < HUGE and not math.isfinite(total)
            raise DivergedError(type(author_of(method.block)).__name__ if is_sudden else None)
        return state, outputs

    return watched
