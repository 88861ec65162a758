"""A block's method, run on symbols to record it."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..arithmetic.symbols import (
    SUPPORTED,
    HiddenStateError,
    NeedsNumberError,
    Trace,
    Value,
    untyped,
)
from ..recording.equations import Equations
from ..support.errors import NotRecordableError
from .methods import TRIAL_LEVEL, Function, Method, State, Stepped, initial_state


def record(method: Method, trace: Trace, function: Function | None = None) -> Equations:
    """Record one period of a method, or of a ``function`` that stands for it."""
    call = function or on_symbols(method, trace)

    def step(state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
        state, outputs = call(state, *inputs)
        return state, dict(zip(method.outputs, outputs, strict=True))

    return Equations.record(trace, step, method.block.states, method.inputs)


def on_symbols(method: Method, trace: Trace) -> Function:
    """Return a method's function for symbols. It may raise `NotRecordableError`."""
    return partial(_call, method, trace)


def _call(method: Method, trace: Trace, state: State, *inputs: Value) -> Stepped:
    name = type(method.block).__name__
    try:
        with trace.running_blocks():
            state, outputs = method.function(state, *inputs)
            for value in (*state, *outputs):
                trace.lift(value)  # a state that is no number has no place in a recording
    except ZeroDivisionError:
        raise
    except HiddenStateError:
        raise HiddenStateError(name) from None
    except Exception as error:
        if refusal := NeedsNumberError.behind(error):
            raise NotRecordableError(f"{name} {refusal}") from error
        if _fails_alike_on_numbers(method, trace, error):
            raise
        raise NotRecordableError(
            f"{name} failed when it was recorded on symbols ({error}). A signal cannot go to "
            f"SciPy or other compiled code; {SUPPORTED}."
        ) from error
    return [*map(untyped, state)], [*map(untyped, outputs)]


def _fails_alike_on_numbers(method: Method, trace: Trace, error: Exception) -> bool:
    """Tell whether an error is the block's own, and no fault of the symbols."""
    try:
        with trace.running_blocks(), np.errstate(all="ignore"):
            method.function(initial_state(method.block, TRIAL_LEVEL), *method.trial_inputs(1))
    except Exception as other:
        return type(other) is type(error) and str(other) == str(error)
    return False
