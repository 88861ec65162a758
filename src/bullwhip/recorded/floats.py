"""What a trial recording tells a run on floats about users' blocks."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence

import numpy as np

from ..arithmetic.symbols import HiddenStateError, Trace, Value
from ..blocks.block import has_custom_code
from ..blocks.methods import (
    ORDER_LIMITS,
    TRIAL_LEVEL,
    Function,
    Method,
    State,
    Stepped,
    author_of,
    has_own_initial,
    initial_state,
    plant_methods,
    start_method,
)
from ..blocks.on_symbols import record
from ..blocks.units import sees_real_units
from ..model.equilibrium import EquilibriumSolver
from ..model.evaluation import OnFloats, Traits
from ..model.node import Node, dynamics
from ..model.slopes import numerical_jacobian
from ..recording.arguments import Arguments, Array
from ..recording.derivatives import differentiated
from ..recording.linearisation import is_affine
from ..recording.program import Program
from ..support.errors import NotRecordableError
from .evaluation import signature

_NO_ROWS, _ONE_POINT = np.empty(0, np.int64), np.empty((0, 1))


def traits_of(method: Method) -> Traits:
    """Try to record a block whose parameters are plain numbers."""
    obstacle, is_linear = None, not getattr(method.block, "real_units", None)
    if has_custom_code(method.block) or ORDER_LIMITS[0] in method.inputs:
        try:
            trace = Trace()
            is_linear = is_affine(record(method.whole or method, trace))
            record(start_method(method.block), trace)
        except NotRecordableError as error:
            obstacle, is_linear = error.reason, False
        except ZeroDivisionError:
            is_linear = False
    return Traits(is_linear, sees_real_units(method, lambda: not is_linear), obstacle)


def require_fit_to_run(node: Node, method: Method, traits: Traits) -> None:
    """Try a user's nonlinear block on numbers, and refuse one that would mislead."""
    block = author_of(method.block)
    if traits.obstacle:
        first, second = (_trial(method, node.lead_time, 0.1) for _ in range(2))
        if first.shape == second.shape and not np.allclose(first, second, 1e-6, equal_nan=True):
            raise HiddenStateError(type(block).__name__)
    is_unasked = traits.real_units and getattr(block, "real_units", None) is None
    if is_unasked and block.states and not has_own_initial(block) and not traits.is_linear:
        steady = _trial(method, node.lead_time, 0)
        if not np.allclose(steady, steady[:1], equal_nan=True):
            raise ValueError(
                f"{type(block).__name__} is not linear, so it sees real units, and steady demand "
                "moves its states away from zero; give it an initial(level) that returns their "
                "values after a steady demand, or set real_units = False to see deviations."
            )


def _trial(method: Method, lead_time: int, growth: float) -> Array:
    """Return a block's outputs as its inputs grow by a share each period, or none if it raises."""
    outputs, inputs = [], method.trial_inputs(lead_time)
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        state = initial_state(method.block, TRIAL_LEVEL)
        for period in range(min(lead_time, 10) + 2):
            scale = 1 + growth * period
            state, found = method.function(state, *(x and x * scale for x in inputs))
            outputs.append(found)
        return np.array(outputs, float)
    return np.empty(0)


class TriedOnFloats(OnFloats):
    """Calls blocks on floats, and learns their traits from ``copies`` of the loop's nodes.

    It keeps what it learns, for later runs of the loop.
    """

    def __init__(self, copies: Sequence[Node]) -> None:
        self.copies = copies
        self._traits: dict[Hashable, Traits] = {}
        self._functions: dict[Hashable, Function] = {}

    def _copy_of(self, node: Node, method: Method) -> Method:
        """Return the same method of the block's copy."""
        copy = self.copies[node.position]
        if getattr(copy, method.role) is method.block or not has_custom_code(method.block):
            return method
        copy = copy._replace(lead_time=node.lead_time, cycle=node.cycle)
        if method.role == "plant":
            return next(x for x in plant_methods(copy.plant) if x.outputs == method.outputs)
        own = dynamics(copy, has_limits=ORDER_LIMITS[0] in method.inputs)
        return next(x for x in own if x.role == method.role)

    def traits(self, node: Node, method: Method) -> Traits:
        copy = getattr(self.copies[node.position], method.role)
        if (
            key := (id(copy), node.lead_time, ORDER_LIMITS[0] in method.inputs)
        ) not in self._traits:
            self._traits[key] = traits_of(self._copy_of(node, method))
        return self._traits[key]

    def function(self, node: Node, method: Method) -> Function:
        traits = self.traits(node, method)
        if traits.obstacle or traits.is_linear or not has_custom_code(method.block):
            return method.function
        method = self._copy_of(node, method)
        if (key := (signature(method), node.lead_time)) not in self._functions:
            self._functions[key] = _through_recording(method)
        return self._functions[key]


class TriedEquilibrium(EquilibriumSolver):
    """Solves on floats, but calls a recordable block as it compiles, so that both starts agree."""

    def __init__(self, floats: TriedOnFloats, *, settles: bool = False) -> None:
        super().__init__(floats, settles=settles)
        self._floats = floats

    def function(self, node: Node, method: Method) -> Function:
        return self._floats.function(node, method)

    def slopes(self, method: Method, at: Array) -> Array:
        return jacobian(method, at)


def jacobian(method: Method, at: Array) -> Array:
    """Return ``[update or output, state or input]``: exact if the block can be recorded."""
    try:
        equations = record(method, trace := Trace())
    except NotRecordableError:
        return numerical_jacobian(method, at)
    program = Program.of(trace, equations.results, equations.arguments)
    slopes = differentiated(program, range(len(at)))(Arguments(at, _NO_ROWS, _ONE_POINT))
    return slopes.reshape(len(at), -1).T


def _through_recording(method: Method) -> Function:
    """Run a user's block as it compiles, so that 0 / 0 in an unused branch is no error."""
    equations = record(method, trace := Trace())
    program, size = (
        Program.of(trace, equations.results, equations.arguments),
        len(equations.updates),
    )

    def function(state: State, *inputs: Value) -> Stepped:
        values = np.array([*state, *inputs], float)
        found = program(Arguments(values, _NO_ROWS, _ONE_POINT))[0].tolist()
        return found[:size], found[size:]

    return function
