"""The units in which a block sees its signals.

The model's own signals are departures from equilibrium. A linear block takes them as they are. A
block in real units has the operating point added to its inputs, and taken off its outputs.
"""

from __future__ import annotations

from collections.abc import Callable

from ..arithmetic.symbols import Trace, Value
from ..parameters.paths import is_built_in
from ..recording.linearisation import is_affine, linearise
from ..support.errors import NonlinearError
from .inheritance import defined_in, has_own_dynamics
from .methods import Binding, Function, Method, State, Stateful, Stepped, author_of
from .on_symbols import on_symbols, record
from .policy_signals import named_signals


def linear_binding(trace: Trace) -> Binding:
    """Return the binding of exact analysis, which drops the constants of a block in real units."""

    def bind(method: Method) -> Function:
        if method.by_period:
            raise NonlinearError(
                f"{type(method.block).__name__} holds values for the periods of one demand series, "
                "so the loop has no transfer function; use simulate, sweep or tune on that series."
            )
        if not in_real_units(trace, method):
            return on_symbols(method, trace)
        equations, name = record(method, trace), type(method.block).__name__
        if "period" in method.inputs or not is_affine(equations):
            cause = (
                "reads the period" if "period" in method.inputs else "is not linear in its signals"
            )
            raise NonlinearError(
                f"{name} {cause}, so the loop has no transfer function; use simulate or "
                "monte_carlo."
            )

        def linear_part(state: State, *inputs: Value) -> Stepped:
            departures = [*state, *inputs]
            _, changes = linearise(equations, [0] * len(departures), departures)
            return changes[: len(equations.updates)], changes[len(equations.updates) :]

        return linear_part

    return bind


def in_real_units(trace: Trace, method: Method) -> bool:
    """Tell whether a block sees real quantities, as a user's nonlinear one does unasked."""
    return sees_real_units(method, lambda: not is_affine(record(method.whole or method, trace)))


def sees_real_units(method: Method, is_nonlinear: Callable[[], bool]) -> bool:
    """Apply the rule of `in_real_units`, given a way to tell whether the block is nonlinear."""
    block = author_of(method.block)
    choice = getattr(block, "real_units", None)
    if not has_own_dynamics(block):  # linear dynamics act alike in either case
        owners = (base for base in type(block).__mro__ if is_built_in(base))
        return bool(choice) and any(vars(base).get("real_units") for base in owners)
    if "requested" in method.outputs and {"period", "order_limits"} & {*named_signals(block)}:
        if choice is False:
            raise ValueError(
                f"{type(block).__name__} names period or order_limits, which are real "
                "quantities; leave out real_units = False."
            )
        choice = True
    if choice is None:
        choice = is_nonlinear()
    if choice:
        _require_real_states(block)
    return bool(choice)


def _require_real_states(block: Stateful) -> None:
    """Refuse a block in real units that inherits states which start as deviations."""
    owner, start = (defined_in(type(block), name) for name in ("states", "initial"))
    is_inherited = is_built_in(owner) and is_built_in(start) and block.states
    if is_inherited and not vars(owner).get("real_units"):
        raise ValueError(
            f"{type(block).__name__} sees real units, but has the states of {owner.__name__}, "
            "which start as deviations; give it an initial(level) that returns their real values, "
            "or set real_units = False."
        )
