"""Expressions assembled into tapes for the kernels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels import tape
from .symbols import CONSTANT, Expression, Trace, Value, ancestry

Array = NDArray[Any]


class Arguments(NamedTuple):
    """A program's arguments at many points: ``fixed``, but for ``rows``, which are ``varying``."""

    fixed: Array
    rows: Array
    varying: Array  # (len(rows), points)

    @property
    def points(self) -> int:
        return self.varying.shape[1]

    def take(self, where: Any) -> Arguments:
        return self._replace(varying=np.ascontiguousarray(self.varying[:, where]))

    def extended(self, *values: Any) -> Arguments:
        """Append arguments, each a number or one value per point."""
        varies = [i for i, value in enumerate(values) if np.ndim(value)]
        return Arguments(
            np.append(self.fixed, [0.0 if np.ndim(value) else value for value in values]),
            np.append(self.rows, len(self.fixed) + np.array(varies, np.int64)),
            np.vstack([self.varying, *(values[i] for i in varies)]),
        )


class Assembler:
    """Gives out registers: arguments, then constants, then scratch that is reused once dead."""

    def __init__(self, arguments: Sequence[Expression], results: Iterable[Expression]) -> None:
        self.results = list(results)
        self.nodes = ancestry(self.results)
        constants = [node for node in self.nodes if node.operation == CONSTANT]
        self.constants = np.array([constant.value for constant in constants])
        self.register = {node: i for i, node in enumerate([*arguments, *constants])}
        self.size = len(self.register)

    def reserve(self) -> int:
        self.size += 1
        return self.size - 1

    def assemble(self, nodes: Iterable[Expression], keep: Iterable[Expression] = ()) -> Array:
        """Return the tape that computes ``nodes``. Results and ``keep`` stay in their registers."""
        steps = [node for node in nodes if node.operands]
        scratch = set(steps) - {*self.results, *keep}
        last_use = {operand: node for node in steps for operand in node.operands}
        free: list[int] = []
        rows = []
        for node in steps:
            # The target is never an operand: overlap would stop the lanes from vectorising.
            self.register[node] = free.pop() if free else self.reserve()
            operands = [self.register[operand] for operand in node.operands]
            rows.append([node.operation, self.register[node], *(operands * 3)[:3]])
            for operand in dict.fromkeys(node.operands):
                if last_use[operand] is node and operand in scratch:
                    free.append(self.register[operand])
        return instructions(rows)

    def locate(self, nodes: Iterable[Expression]) -> Array:
        return np.array([self.register[node] for node in nodes], np.uint32)


def instructions(rows: Sequence[Sequence[int]]) -> Array:
    return np.array(rows, np.uint32).reshape(-1, 5)


def workspace(size: int, points: int, zero: Any = 0.0) -> Array:
    """Return ``size`` registers in the precision of ``zero``."""
    return np.full((size + 1, min(points, tape.LANES)), zero)


@dataclass(frozen=True, eq=False)
class Program:
    """Values as a function of a trace's parameters."""

    tape: Array
    outputs: Array
    constants: Array
    size: int

    @classmethod
    def of(
        cls, trace: Trace, values: Iterable[Value], signals: Sequence[Expression] = ()
    ) -> Program:
        """Compile ``values``. Any ``signals`` become arguments, after the parameters."""
        assembler = Assembler([*trace.parameters, *signals], map(trace.lift, values))
        steps = assembler.assemble(assembler.nodes)
        return cls(steps, assembler.locate(assembler.results), assembler.constants, assembler.size)

    def bind(self, arguments: Arguments, zero: Any = 0.0) -> tuple[Array, ...]:
        """Return the leading arguments of a kernel that runs this program."""
        registers = workspace(self.size, arguments.points, zero)
        fixed = np.concatenate((arguments.fixed, self.constants))
        return self.tape, self.outputs, registers, fixed, arguments.rows, arguments.varying

    def __call__(self, arguments: Arguments, *, extended: bool = False) -> Array:
        """Return ``[point, value]``, as doubles or as double-doubles."""
        zero = 0j if extended else 0.0
        result = np.empty((arguments.points, len(self.outputs)), type(zero))
        tape.evaluate(*self.bind(arguments, zero), result)  # type: ignore[call-arg]
        return result
