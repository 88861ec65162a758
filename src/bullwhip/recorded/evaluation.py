"""Calling a run's blocks on symbols."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable

from ..arithmetic.functions import where
from ..arithmetic.symbols import Expression, Trace, Value
from ..blocks.block import has_custom_code
from ..blocks.methods import ORDER_LIMITS, Function, Method, State, Stepped, author_of
from ..blocks.on_symbols import on_symbols, record
from ..blocks.units import in_real_units
from ..model.evaluation import HUGE, Traits, about_point
from ..model.node import Node
from ..model.operating_point import OperatingPoint, steady_values
from ..recording.linearisation import is_affine


class OnSymbols:
    """``fault`` tells which of the nonlinear ``suspects`` first gave NaN, by its number from 1.

    It is -1 after an overflow.
    """

    def __init__(self, trace: Trace, *, keeps_ties: bool = True) -> None:
        """Keeping a block's ties rounds its inputs by a hair, which leaves them no derivative."""
        self.trace, self._keeps_ties = trace, keeps_ties
        self.suspects: list[str] = []
        self.fault: Value = 0
        self._traits: dict[Hashable, tuple[Traits, object]] = {}

    def traits(self, node: Node, method: Method) -> Traits:
        if (key := signature(method := method.whole or method)) not in self._traits:
            is_real = in_real_units(self.trace, method)
            is_suspect = is_real or has_custom_code(method.block)
            is_linear = not is_suspect or is_affine(record(method, self.trace))
            self._traits[key] = Traits(is_linear, is_real), method.block  # which keeps its id
        return self._traits[key][0]

    def as_written(self, method: Method) -> Function:
        return on_symbols(method, self.trace)

    def in_own_units(self, node: Node, method: Method) -> Function:
        function = self.as_written(method)
        return function if self.traits(node, method).is_linear else self._watched(function, method)

    def bind(self, node: Node, point: OperatingPoint, method: Method) -> Function:
        function, (is_linear, is_real, _) = self.as_written(method), self.traits(node, method)
        if is_real:
            steady, keeps_ties = steady_values(point, method), self._keeps_ties and not is_linear
            function = about_point(function, method, steady, keeps_ties=keeps_ties)
        return function if is_linear or not method.outputs else self._watched(function, method)

    def only_if(self, condition: Value, work: Callable[[], State], otherwise: State) -> State:
        """Record the work in any case. A fault in it counts only where the condition holds."""
        if not isinstance(condition, Expression):
            return work() if condition else otherwise
        fault, found = self.fault, work()
        if self.fault is not fault:
            self.fault = where(condition, self.fault, fault)
        return [where(condition, *pair) for pair in zip(found, otherwise, strict=True)]

    def _watched(self, function: Function, method: Method) -> Function:
        """Note the first block to go from ordinary inputs to NaN or infinity."""
        self.suspects.append(type(author_of(method.block)).__name__)
        number, flows = len(self.suspects), sum(x not in ORDER_LIMITS for x in method.inputs)

        def watched(state: State, *inputs: Value) -> Stepped:
            state, outputs = function(state, *inputs)
            size = sum(map(abs, outputs))
            is_sudden = (sum(map(abs, inputs[:flows])) < HUGE) * (1 - (size <= sys.float_info.max))
            fault = where(size < HUGE, 0, where(is_sudden, number, -1))
            self.fault = where(self.fault, self.fault, fault)
            return state, outputs

        return watched


def signature(method: Method) -> Hashable:
    """Return what tells a block's method from others, for as long as the block lives."""
    return id(method.block), *method.inputs, *method.outputs
