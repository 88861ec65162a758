"""How a block's own code is called: on symbols, in its chosen units, with its faults explained."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..algebra.equations import Equations
from ..algebra.linearisation import is_affine, linearise
from ..algebra.parameters import is_built_in
from ..algebra.symbols import SUPPORTED, Expression, NeedsNumberError, Trace, Value, untyped
from ..kernels.tape import ROUND, WHERE
from ..support import checks
from ..support.errors import NonlinearError

State = Sequence[Value]
Result = tuple[State, Sequence[Value]]  # the next state, and the outputs


class Stateful(Protocol):
    @property
    def states(self) -> Sequence[str]: ...

    def initial(self, level: Value) -> State: ...


class Method(NamedTuple):
    """A block's ``function(state, *inputs)``, with the names of the signals that it links."""

    block: Stateful
    function: Callable[..., Result]
    inputs: Sequence[str]
    outputs: Sequence[str]
    whole: Method | None = None  # all of the block's dynamics, where this is a part of them

    def record(self, trace: Trace, units: Units | None = None) -> Equations:
        """Record the function, as it is written or through some ``units``."""

        def step(state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
            result = units(trace, self, state, inputs) if units else self(trace, state, inputs)
            return result[0], dict(zip(self.outputs, result[1], strict=True))

        return Equations.record(trace, step, self.block.states, self.inputs)

    def __call__(self, trace: Trace, state: State, inputs: Sequence[Value]) -> Result:
        try:
            with trace.running_blocks():
                state, outputs = self.function(state, *inputs)
            return [*map(untyped, state)], [*map(untyped, outputs)]
        except NeedsNumberError as error:  # the block caught it, and carried on
            raise TypeError(f"{type(self.block).__name__} {error}") from error


# Runs a method on deviations from equilibrium, whatever its block sees.
Units = Callable[[Trace, Method, State, Sequence[Value]], Result]


def about_zero(trace: Trace, method: Method, state: State, inputs: Sequence[Value]) -> Result:
    """Run a method for exact analysis, which drops the constants of a block in real units."""
    if not in_real_units(trace, method):
        return method(trace, state, inputs)
    equations, deviations = method.record(trace), [*state, *inputs]
    if not is_affine(equations):
        raise NonlinearError(
            f"{type(method.block).__name__} is not linear in its signals, so the loop has no "
            "transfer function; use simulate or monte_carlo."
        )
    _, changes = linearise(equations, [0] * len(deviations), deviations)
    return changes[: len(equations.updates)], changes[len(equations.updates) :]


def about(point: Mapping[str, Value]) -> Units:
    """Return the units of a run whose signals deviate from the real values in ``point``."""

    def run(trace: Trace, method: Method, state: State, inputs: Sequence[Value]) -> Result:
        if not in_real_units(trace, method):
            return method(trace, state, inputs)
        real = [point[name] + x for name, x in zip(method.inputs, inputs, strict=True)]
        if not is_affine(method.record(trace)):
            scale = sum(
                abs(point[name]) + abs(x) for name, x in zip(method.inputs, real, strict=True)
            )
            real = [_tidied(trace, x, scale) for x in real]
        state, outputs = method(trace, state, real)
        return state, [y - point[name] for name, y in zip(method.outputs, outputs, strict=True)]

    return run


def _tidied(trace: Trace, value: Value, scale: Value) -> Value:
    """Restore a short decimal that adding the operating point has rounded, so that ties hold."""
    short = trace.apply(ROUND, value * 1_000_000) / 1_000_000
    return trace.apply(WHERE, abs(value - short) <= 1e-13 * scale, short, value)


def has_own_dynamics(block: object) -> bool:
    """Tell whether a user wrote the methods that see a block's signals."""
    names = "step", "output", "update"
    return any(callable(f := getattr(type(block), n, None)) and not is_built_in(f) for n in names)


def in_real_units(trace: Trace, method: Method) -> bool:
    """Tell whether a block sees real quantities, as a user's nonlinear one does unasked."""
    block = method.block
    choice = getattr(block, "real_units", None)
    if not has_own_dynamics(block):  # linear dynamics act alike in either case
        owners = (base for base in type(block).__mro__ if is_built_in(base))
        return bool(choice) and any(vars(base).get("real_units") for base in owners)
    if choice is None:
        choice = not is_affine((method.whole or method).record(trace))
    if choice:
        _require_real_states(block)
    return bool(choice)


def _require_real_states(block: Stateful) -> None:
    """Refuse a block in real units that inherits states which start as deviations."""
    owner, start = (defined_in(type(block), name) for name in ("states", "initial"))
    if (
        is_built_in(owner)
        and is_built_in(start)
        and block.states
        and not vars(owner).get("real_units")
    ):
        raise ValueError(
            f"{type(block).__name__} sees real units, but has the states of {owner.__name__}, "
            "which start as deviations; give it an initial(level) that returns their real values, "
            "or set real_units = False."
        )


def defined_in(cls: type, name: str) -> type:
    """Return the class from which an attribute is inherited."""
    return next(base for base in cls.__mro__ if name in vars(base))


def overrides(block: object, name: str, base: type) -> bool:
    """Tell whether a block has replaced an attribute of one of its base classes."""
    return getattr(type(block), name) is not getattr(base, name)


def require_step_of(base: type, block: object, what: str) -> None:
    """Refuse a subclass with dynamics of its own, for which a formula of its base is wrong."""
    if overrides(block, "step", base):
        raise ValueError(
            f"{type(block).__name__} overrides the step of {base.__name__}, so {what} do not "
            "describe it; use bw.stability and bw.variances, which follow its step."
        )


def call(block: object, name: str, *arguments: object) -> Any:
    """Call a block's method. An error that a symbol may have caused names the block."""
    try:
        return getattr(block, name)(*arguments)
    except (TypeError, ValueError, AttributeError) as error:
        who, refusal = f"{type(block).__name__}.{name}", NeedsNumberError.behind(error)
        if refusal:
            raise TypeError(f"{who} {refusal}") from error
        if not isinstance(error, TypeError | AttributeError) or is_built_in(
            getattr(type(block), name, None)
        ):
            raise
        raise TypeError(
            f"{who} failed when it was recorded on symbols ({error}). A signal cannot go to SciPy "
            f"or other compiled code; {SUPPORTED}."
        ) from error


def next_state(block: Stateful, name: str, state: object) -> State:
    """Return the state that a method returned, if it has the right form."""
    kind, count = type(block).__name__, len(block.states)
    if isinstance(block.states, str) and count > 1:
        raise TypeError(
            f"{kind} has states={block.states!r}, which is no tuple; write ({block.states!r},)."
        )
    if not isinstance(state, tuple | list | np.ndarray) or len(state) != count:
        raise ValueError(
            f"{kind}.{name} returned a state that does not fit states="
            f"{checks.show(block.states)}; return a list of {count}, one value for each name."
        )
    return list(state)


def checked(block: Stateful, returned: object) -> tuple[State, Value]:
    """Return what a ``step`` returned, if it has the right form."""
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ValueError(
            f"{type(block).__name__}.step did not return a pair; return (next state, output)."
        )
    return next_state(block, "step", returned[0]), returned[1]


def single(block: object, name: str, value: Value) -> Value:
    """Return an output if it is one value."""
    if isinstance(value, Expression):
        return value
    if value is None or np.size(value) != 1:
        raise ValueError(
            f"{type(block).__name__} returned {checks.show(value)} as its {name}; return one value."
        )
    return np.ravel(value).tolist()[0]
