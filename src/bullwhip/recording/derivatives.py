"""The derivatives of an assembled program in its arguments, as another program."""

from __future__ import annotations

from collections.abc import Sequence

from ..arithmetic import operations as op
from ..arithmetic.symbols import Expression, Trace, Value
from .linearisation import tangents
from .program import FUSED, Program

_PARTS = {fused: pair for pair, fused in FUSED.items()}
_UNARY = {op.ABS, op.SQRT, op.EXP, op.LOG, op.SIN, op.COS, op.TANH, op.FLOOR, op.ROUND}


def differentiated(program: Program, places: Sequence[int]) -> Program:
    """Return the program of every output's derivative in one argument after another."""
    trace = Trace()
    arguments = [trace.signal() for _ in program.arguments]
    outputs = _replayed(trace, program, arguments)
    slopes: list[Value] = []
    for place in places:
        direction = [int(i == place) for i in range(len(arguments))]
        slopes += tangents(trace, outputs, arguments, arguments, direction)[1]
    return Program.of(trace, slopes, arguments)


def _replayed(trace: Trace, program: Program, arguments: Sequence[Expression]) -> list[Expression]:
    """Run a program's tape on symbols."""
    registers: dict[int, Value] = dict(enumerate([*arguments, *program.constants.tolist()]))
    for operation, target, *places in program.tape.tolist():
        a, b, c = (registers.get(place, 0) for place in places)
        if operation in _PARTS:
            outer, inner = _PARTS[operation]
            registers[target] = trace.apply(outer, c, trace.apply(inner, a, b))
        elif operation == op.COPY:
            registers[target] = a
        elif operation == op.WHERE:
            registers[target] = trace.apply(operation, a, b, c)
        elif operation in _UNARY:
            registers[target] = trace.apply(operation, a)
        else:
            registers[target] = trace.apply(operation, a, b)
    return [trace.lift(registers[place]) for place in program.outputs.tolist()]
