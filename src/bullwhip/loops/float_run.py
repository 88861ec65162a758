"""A run on floats, which takes any Python in a block."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..blocks.block import Block, has_custom_code
from ..blocks.inheritance import overrides
from ..blocks.methods import (
    ORDER_LIMITS,
    TRIAL_LEVEL,
    Function,
    Method,
    State,
    Stepped,
    start_method,
)
from ..blocks.units import about_point, sees_real_units
from ..recording.arguments import Arguments, Array
from ..recording.linearisation import is_affine
from ..recording.program import Program
from ..recording.symbols import HiddenStateError, Trace, Value
from ..support.errors import NotRecordableError
from .node import Node
from .operating_point import OperatingPoint, steady_values
from .recorded_run import HUGE


class Traits(NamedTuple):
    """What recording a block shows of it."""

    obstacle: str | None  # why it cannot be recorded
    is_linear: bool
    real_units: bool


def traits_of(method: Method) -> Traits:
    """Try to record a block whose parameters are plain numbers."""
    obstacle, is_linear = None, not getattr(method.block, "real_units", None)
    if has_custom_code(method.block) or ORDER_LIMITS[0] in method.inputs:
        try:
            trace = Trace()
            is_linear = is_affine((method.whole or method).record(trace))
            start_method(method.block).record(trace)
        except NotRecordableError as error:
            obstacle, is_linear = error.reason, False
        except ZeroDivisionError:
            is_linear = False
    return Traits(obstacle, is_linear, sees_real_units(method, lambda: not is_linear))


def require_fit_to_run(node: Node, method: Method, traits: Traits) -> None:
    """Try a user's nonlinear block on steady demand, and refuse one that would mislead."""
    block = method.block
    starts_at_zero = block.states and not overrides(block, "initial", Block)
    is_unasked = traits.real_units and getattr(block, "real_units", None) is None
    if not (traits.obstacle or (is_unasked and starts_at_zero and not traits.is_linear)):
        return
    first, second = (_trial(method, node.lead_time) for _ in range(2))
    if not np.allclose(first, second, 1e-6, equal_nan=True):
        raise HiddenStateError(type(block).__name__)
    if is_unasked and starts_at_zero and not np.allclose(first, first[:1], equal_nan=True):
        raise ValueError(
            f"{type(block).__name__} is not linear, so it sees real units, and steady demand "
            "moves its states away from zero; give it an initial(level) that returns their "
            "values after a steady demand, or set real_units = False to see deviations."
        )


def _trial(method: Method, lead_time: int) -> Array:
    """Return a block's outputs over some periods of steady demand, or none if it refuses those."""
    outputs, inputs = [], method.trial_inputs(lead_time)
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        state = method.block.initial(TRIAL_LEVEL)
        for _ in range(min(lead_time, 10) + 2):
            state, found = method.function(state, *inputs)
            outputs.append(found)
        return np.array(outputs, float)
    return np.empty(0)


class DivergedError(ArithmeticError):
    """A run has overflowed, or the named block has made NaN or infinity of ordinary inputs."""

    def __init__(self, culprit: str | None) -> None:
        self.culprit = culprit


class OnFloats:
    """Calls blocks on floats. It keeps what it learns of each, for later runs of the loop."""

    def __init__(self) -> None:
        self._traits: dict[Hashable, Traits] = {}
        self._functions: dict[Hashable, Function] = {}

    def traits(self, method: Method) -> Traits:
        if (key := _signature(method)) not in self._traits:
            self._traits[key] = traits_of(method)
        return self._traits[key]

    def function(self, node: Node, method: Method) -> Function:
        traits = self.traits(method)
        if traits.obstacle or traits.is_linear or not has_custom_code(method.block):
            return method.function
        if (key := (_signature(method), node.lead_time)) not in self._functions:
            self._functions[key] = _through_recording(method)
        return self._functions[key]

    def as_written(self, method: Method) -> Function:
        return method.function

    def sees_real_units(self, method: Method) -> bool:
        return self.traits(method).real_units

    def bind(self, node: Node, point: OperatingPoint, method: Method) -> Function:
        traits, function = self.traits(method), self.function(node, method)
        if not traits.is_linear and method.outputs:
            function = _watched(function, method)
        if traits.real_units:
            steady = steady_values(point, method)
            function = about_point(function, method, steady, keeps_ties=not traits.is_linear)
        return function


def _signature(method: Method) -> Hashable:
    return id(method.block), *method.inputs, *method.outputs


def _through_recording(method: Method) -> Function:
    """Run a user's block as it compiles, so that 0 / 0 in an unused branch is no error."""
    equations = method.record(trace := Trace())
    program = Program.of(trace, equations.results, equations.arguments)
    size, no_rows, one_point = len(equations.updates), np.empty(0, np.int64), np.empty((0, 1))

    def function(state: State, *inputs: Value) -> Stepped:
        values = np.array([*state, *inputs], float)
        found = program(Arguments(values, no_rows, one_point))[0].tolist()
        return found[:size], found[size:]

    return function


def _watched(function: Function, method: Method) -> Function:
    """Stop a run at the first block whose output overflows or is NaN."""
    flows = sum(name not in ORDER_LIMITS for name in method.inputs)

    def watched(state: State, *inputs: float) -> Stepped:
        state, outputs = function(state, *inputs)
        if not -HUGE < (total := sum(outputs)) < HUGE:
            is_sudden = sum(map(abs, inputs[:flows])) < HUGE and not math.isfinite(total)
            raise DivergedError(type(method.block).__name__ if is_sudden else None)
        return state, outputs

    return watched


def settled_points(
    nodes: Sequence[Node],
    on_target: Callable[[Sequence[float]], list[OperatingPoint]],
    policies: dict[int, Method],
) -> list[OperatingPoint]:
    """Return the operating points where some ``policies``, by position, cannot be recorded.

    ``on_target`` gives the points at which each stock lies some offset from its target. A policy
    that does not order the steady flow at no offset gets one step of Newton's method, as a
    recorded one does, and keeps the offset if it then does.
    """

    def tried(offsets: Sequence[float]) -> tuple[list[OperatingPoint], dict[int, float]]:
        pairs = zip(on_target(offsets), offsets, strict=True)
        points = [x._replace(stock_less_target=x.stock_less_target + at) for x, at in pairs]
        return points, {i: _excess_order(method, points[i]) for i, method in policies.items()}

    offsets = [0.0] * len(nodes)
    points, excess = tried(offsets)
    sizes = [abs(point.orders) + abs(point.wip) or 1.0 for point in points]
    if not (moving := [i for i, x in excess.items() if abs(x) > 1e-9 * sizes[i]]):
        return points
    steps = [sizes[i] / 1024 if i in moving else 0.0 for i in range(len(nodes))]
    for i, later in tried(steps)[1].items():
        if i in moving and abs(later - excess[i]) > 0:
            offsets[i] = steps[i] * excess[i] / (excess[i] - later)
    for i, left in tried(offsets)[1].items():
        if not abs(left) <= 1e-9 * (sizes[i] + abs(offsets[i])):
            offsets[i] = 0.0
    return tried(offsets)[0]


def _excess_order(policy: Method, point: OperatingPoint) -> float:
    """Return what a policy orders beyond the steady flow, or NaN if it fails at such a point."""
    steady = steady_values(point, policy)
    with contextlib.suppress(Exception):
        state = policy.block.initial(point.demand)
        (order,) = policy.function(state, *(steady[name] for name in policy.inputs))[1]
        return float(order - point.requested)
    return math.nan
