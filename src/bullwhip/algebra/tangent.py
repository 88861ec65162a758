"""The linear equations that a nonlinear step follows close to rest."""

from __future__ import annotations

import dataclasses

from ..kernels import tape as op
from .equations import Equations
from .symbols import SYMBOL, Expression, Value, ancestry, is_zero


def tangent(equations: Equations) -> Equations:
    """Linearise about zero signals. A limit that lies exactly there counts as not binding."""
    trace = equations.trace
    rests: dict[Expression, Value] = {}
    changes: dict[Expression, Value] = {}
    for node in ancestry([*equations.updates, *equations.outputs.values()]):
        if not node.is_signal:
            rests[node], changes[node] = node, 0
        elif node.operation == SYMBOL:
            rests[node], changes[node] = 0, node
        else:
            at = [trace.lift(rests[operand]) for operand in node.operands]
            rests[node] = trace.apply(node.operation, *at)
            terms = zip(_slopes(node, at, rests[node]), node.operands, strict=True)
            changes[node] = sum(g * changes[x] for g, x in terms if not is_zero(changes[x]))
    return dataclasses.replace(
        equations,
        updates=[trace.lift(changes[update]) for update in equations.updates],
        outputs={name: trace.lift(changes[x]) for name, x in equations.outputs.items()},
    )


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
        case op.WHERE:
            return [0, a != 0, a == 0]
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
    return [0, 0]  # a comparison
