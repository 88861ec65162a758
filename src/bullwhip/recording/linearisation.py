"""The Jacobian of recorded equations at an operating point."""

from __future__ import annotations

from collections.abc import Sequence

from ..arithmetic import operations as op
from ..arithmetic.functions import where
from ..arithmetic.symbols import SYMBOL, Expression, Trace, Value, ancestry, is_zero
from ..support.errors import NonlinearError
from .equations import Equations


def linear_terms(node: Expression) -> list[tuple[Expression, Value]]:
    """Return a signal's operands with their gains, or raise if it is not linear in them."""
    a, b = node.operands[0], node.operands[-1]
    if node.operation in (op.ADD, op.SUB):
        return [(a, 1), (b, 1 if node.operation == op.ADD else -1)]
    if node.operation == op.MUL and not (a.is_signal and b.is_signal):
        return [(a, b)] if a.is_signal else [(b, a)]
    if node.operation == op.DIV and not b.is_signal:
        return [(a, 1 / b)]
    if node.operation == op.WHERE and not a.is_signal:
        return [(node.operands[1], where(a, 1, 0)), (b, where(a, 0, 1))]
    raise NonlinearError(
        "a step is not linear in its signals, so the loop has no transfer function; "
        "use simulate or monte_carlo."
    )


def is_affine(equations: Equations) -> bool:
    """Tell whether the equations are linear in their signals, but for added constants."""
    try:
        for node in ancestry(equations.results):
            if node.is_signal and node.operation != SYMBOL:
                linear_terms(node)
    except NonlinearError:
        return False
    return True


def linearise(
    equations: Equations, point: Sequence[Value], deviations: Sequence[Value]
) -> tuple[list[Value], list[Value]]:
    """Return f(point) and J(point) @ deviations, from states and inputs to updates and outputs.

    A constraint that lies exactly at the point counts as not active.
    """
    return tangents(equations.trace, equations.results, equations.arguments, point, deviations)


def tangents(
    trace: Trace,
    results: Sequence[Expression],
    arguments: Sequence[Expression],
    point: Sequence[Value],
    deviations: Sequence[Value],
) -> tuple[list[Value], list[Value]]:
    """Return some results where their signals are at a point, and how they move with those."""
    values = {x.serial: value for x, value in zip(arguments, point, strict=True)}
    changes = {x.serial: change for x, change in zip(arguments, deviations, strict=True)}
    for node in ancestry(results, values):
        if not node.is_signal:
            values[node.serial], changes[node.serial] = node, 0
        elif node.operation != SYMBOL:
            at = [trace.lift(values[operand.serial]) for operand in node.operands]
            value = values[node.serial] = trace.apply(node.operation, *at)
            moves = [changes[operand.serial] for operand in node.operands]
            if node.operation == op.WHERE and not all(map(is_zero, moves[1:])):
                changes[node.serial] = where(at[0], *moves[1:])  # the other branch may be NaN
                continue
            terms = (
                ()
                if all(map(is_zero, moves))
                else zip(_slopes(node, at, value), moves, strict=True)
            )
            changes[node.serial] = sum(slope * move for slope, move in terms if not is_zero(move))
    serials = [result.serial for result in results]
    return [values[serial] for serial in serials], [changes[serial] for serial in serials]


def _slopes(node: Expression, at: list[Expression], value: Value) -> list[Value]:
    """Return an operation's derivative by each operand, where they are ``at`` and it ``value``."""
    a, b, apply = at[0], at[-1], node.trace.apply
    match node.operation:
        case op.ADD | op.SUB:
            return [1, 1 if node.operation == op.ADD else -1]
        case op.MUL:
            return [b, a]
        case op.DIV:
            return [1 / b, -value / b]
        case op.MIN | op.MAX:
            first = a == value if node.operands[0].is_signal else b != value
            return [first, 1 - first]
        case op.ABS:
            return [(a > 0) - (a < 0)]
        case op.SQRT:
            return [0.5 / value]
        case op.POW:
            return [b * apply(op.POW, a, b - 1), value * apply(op.LOG, a)]
        case op.EXP:
            return [value]
        case op.LOG:
            return [1 / a]
        case op.SIN:
            return [apply(op.COS, a)]
        case op.COS:
            return [-apply(op.SIN, a)]
        case op.TANH:
            return [1 - value * value]
        case op.REMAINDER:
            return [1, (value - a) / b]
    return [0] * len(at)  # a comparison or a rounding
