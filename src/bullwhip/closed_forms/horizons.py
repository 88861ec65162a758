"""A forecaster at a lead time that is a symbol."""

from __future__ import annotations

from collections.abc import Sequence

from ..arithmetic.symbols import SYMBOL, NeedsNumberError, Trace, Value, ancestry
from ..blocks.methods import State, forecaster_method
from ..blocks.on_symbols import record
from ..model.node import Node
from ..recorded.lead_times import forecasts_of, is_iterated, with_weighted_forecasts
from ..recording.equations import Equations
from ..recording.linearisation import linear_terms
from .field import Field, Ratio, SwellError, eliminated
from .sequences import MAX_RECURRENCE, power_modulo


def at_any_horizon(trace: Trace, field: Field, node: Node, x: Ratio) -> Node:
    """Return a node whose forecaster can be recorded. ``x`` is a generator to borrow."""
    try:
        record(forecaster_method(node.forecaster, node.lead_time), trace)
    except (TypeError, ValueError) as error:
        if not NeedsNumberError.behind(error) and not isinstance(error, TypeError):
            raise
    else:
        return node
    if not is_iterated(node.forecaster):
        raise ValueError(
            f"symbols has a lead time, but {type(node.forecaster).__name__} lists its forecasts, "
            "and nothing proves how the list goes on. Give the lead time a value or, if "
            "each forecast applies one fixed linear map to the state behind the last, set "
            "iterated_forecasts = True on the class."
        )
    # The running sums of the forecasts obey the forecasts' recurrence, times x - 1.
    own = _recurrence(trace, field, node)
    recurrence = [a - b for a, b in zip([0 * x, *own], [*own, 0 * x], strict=True)]
    weights = [trace.parameter() for _ in recurrence[1:]]
    found = power_modulo(recurrence, x, field.of(node.lead_time))
    field.known.update(zip((weight.serial for weight in weights), found, strict=True))
    return with_weighted_forecasts(node, weights)


def _recurrence(trace: Trace, field: Field, node: Node) -> list[Ratio]:
    """Return the least polynomial whose recurrence the forecasts 1, 2, ... periods ahead obey."""
    count = min(len(node.forecaster.states) + 3, MAX_RECURRENCE + 2)

    def step(state: State, demand: Value) -> tuple[State, dict[str, Value]]:
        state, forecasts = forecasts_of(trace, node.forecaster, state, demand, count)
        return state, {str(k): forecast for k, forecast in enumerate(forecasts)}

    equations = Equations.record(trace, step, node.forecaster.states, ["demand"])
    rows = eliminated(list(zip(*_gains(field, equations), strict=True)))[0]
    if (order := len(rows)) >= count - 1:
        raise SwellError
    if not all(row[i] for i, row in enumerate(rows)):
        raise ValueError(
            f"{type(node.forecaster).__name__} sets iterated_forecasts, but its forecasts obey no "
            "fixed recurrence; unset it, and give the lead time a value."
        )
    return [*(-row[order] for row in rows), field.number(1)]


def _gains(field: Field, equations: Equations) -> list[Sequence[Ratio]]:
    """Return each output's gains on the states and the input."""
    given, zero = equations.arguments, field.number(0)
    gains = {x.serial: [zero + int(x is other) for other in given] for x in given}
    for node in ancestry(equations.outputs.values()):
        if node.is_signal and node.operation != SYMBOL:
            terms = [(gains[x.serial], field.of(g)) for x, g in linear_terms(node) if x.is_signal]
            gains[node.serial] = [
                sum((row[i] * g for row, g in terms), zero) for i in range(len(given))
            ]
    return [gains.get(x.serial, [zero] * len(given)) for x in equations.outputs.values()]
