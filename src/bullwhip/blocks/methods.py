"""Each kind of block as one function: from a state and named inputs, to a state and named outputs.

The function checks the form of what the block returns. It runs on floats as it stands, and
`Method.recorded` runs it on symbols.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..recording.equations import Equations
from ..recording.symbols import (
    SUPPORTED,
    Expression,
    HiddenStateError,
    NeedsNumberError,
    Trace,
    Value,
    untyped,
)
from ..support import checks
from ..support.errors import NotRecordableError

State = Sequence[Value]
Stepped = tuple[State, Sequence[Value]]  # the next state, and the outputs
Function = Callable[..., Stepped]  # (state, *inputs)

OUTLOOK = ("forecast", "arrival_forecast", "lead_time_forecast")  # f(1), f(Tp + 1), f(1 to Tp)
ORDER_LIMITS = ("least_order", "most_order")
NO_LIMITS = -math.inf, math.inf
TRIAL_LEVEL = 100.0  # the steady demand at which a block is tried on numbers


class Stateful(Protocol):
    @property
    def states(self) -> Sequence[str]: ...

    def initial(self, level: Value) -> State: ...


class Method(NamedTuple):
    """A block's ``function(state, *inputs)``, with the names of the signals that it links."""

    block: Stateful
    function: Function
    inputs: Sequence[str]
    outputs: Sequence[str]
    whole: Method | None = None  # all of the block's dynamics, where this is a part of them

    def record(self, trace: Trace, function: Function | None = None) -> Equations:
        """Record one period of the method, or of a ``function`` that stands for it."""
        call = function or self.recorded(trace)

        def step(state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
            state, outputs = call(state, *inputs)
            return state, dict(zip(self.outputs, outputs, strict=True))

        return Equations.record(trace, step, self.block.states, self.inputs)

    def recorded(self, trace: Trace) -> Function:
        """Return the function for symbols. It raises `NotRecordableError` if it needs numbers."""
        return partial(self._on_symbols, trace)

    def _on_symbols(self, trace: Trace, state: State, *inputs: Value) -> Stepped:
        name = type(self.block).__name__
        try:
            with trace.running_blocks():
                state, outputs = self.function(state, *inputs)
                for value in (*state, *outputs):
                    trace.lift(value)  # a state that is no number has no place in a recording
        except ZeroDivisionError:
            raise
        except HiddenStateError:
            raise HiddenStateError(name) from None
        except Exception as error:
            if refusal := NeedsNumberError.behind(error):
                raise NotRecordableError(f"{name} {refusal}") from error
            if self._fails_alike_on_numbers(trace, error):
                raise
            raise NotRecordableError(
                f"{name} failed when it was recorded on symbols ({error}). A signal cannot go to "
                f"SciPy or other compiled code; {SUPPORTED}."
            ) from error
        return [*map(untyped, state)], [*map(untyped, outputs)]

    def _fails_alike_on_numbers(self, trace: Trace, error: Exception) -> bool:
        """Tell whether an error is the block's own, and no fault of the symbols."""
        try:
            with trace.running_blocks(), np.errstate(all="ignore"):
                self.function(self.block.initial(TRIAL_LEVEL), *self.trial_inputs(1))
        except Exception as other:
            return type(other) is type(error) and str(other) == str(error)
        return False

    def trial_inputs(self, lead_time: int) -> list[float]:
        """Return the inputs under a steady demand, with stock on target."""
        on_order = lead_time * TRIAL_LEVEL
        steady = {"lead_time_forecast": on_order, "wip": on_order, "stock_less_target": 0.0}
        steady |= {"period": 0} | dict(zip(ORDER_LIMITS, NO_LIMITS, strict=True))
        return [steady.get(name, TRIAL_LEVEL) for name in self.inputs]


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)]


def start_method(block: Stateful) -> Method:
    """Return a block's ``initial``, as a method from a steady demand to a state."""

    def start(_: State, level: Value) -> Stepped:
        state = list(block.initial(level))
        if len(state) != len(block.states):
            raise ValueError(
                f"{type(block).__name__}.initial returned {len(state)} values; return "
                f"{len(block.states)}, one for each name in its states."
            )
        return state, ()

    return Method(block, start, ["level"], ())


SEQUENCES = tuple, list


def checked_state(block: Stateful, name: str, state: object, size: int) -> State:
    """Return the state that a method returned, if it has the right form."""
    if type(state) is list and len(state) == size:
        return state
    kind = type(block).__name__
    if isinstance(block.states, str) and size > 1:
        raise TypeError(
            f"{kind} has states={block.states!r}, which is no tuple; write ({block.states!r},)."
        )
    if not isinstance(state, tuple | list | np.ndarray) or len(state) != size:
        raise ValueError(
            f"{kind}.{name} returned a state that does not fit states="
            f"{checks.show(block.states)}; return a list of {size}, one value for each name."
        )
    return list(state)


def checked_pair(block: Stateful, returned: object, size: int) -> tuple[State, Value]:
    """Return what a ``step`` returned, if it has the right form."""
    if not isinstance(returned, SEQUENCES) or len(returned) != 2:
        raise ValueError(
            f"{type(block).__name__}.step did not return a pair; return (next state, output)."
        )
    state, output = returned
    if type(state) is not list or len(state) != size:
        state = checked_state(block, "step", state, size)
    return state, output


def one_value(block: object, name: str, value: object) -> Value:
    """Return an output if it is one number, in any wrapping."""
    if isinstance(value, Expression | int):
        return value
    if value is not None and not isinstance(value, str):
        values = np.ravel(np.array(value, object))
        if len(values) == 1:
            return values[0] if isinstance(values[0], Expression) else float(values[0])
    raise ValueError(
        f"{type(block).__name__} returned {checks.show(value)} as its {name}; return one value."
    )
