"""Expressions assembled into tapes for the kernels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arithmetic import operations as op
from ..arithmetic.symbols import CONSTANT, Expression, Trace, Value, ancestry
from ..compiler.jit import Kernel
from ..compiler.machine import DOUBLES, WIDTH
from ..compiler.memory import Variables, lanes_of, workspace
from ..compiler.numbers import Pair
from ..compiler.signatures import Constants
from ..kernels import tape
from ..support.caching import cached_property
from ..support.parallel import share
from .arguments import Arguments, Array

# What a register holds: a double, or lanes of doubles or of double-doubles.
ONE, LANES, PAIRS = lanes_of(1), lanes_of(WIDTH), lanes_of(DOUBLES, Pair)
UNROLLED = lanes_of(2 * DOUBLES)

HOT = 2**15  # steps of the interpreter, after which more are likely enough to pay for compiling
MOST_UNROLLED = 1500  # operations, so that compiling takes a fraction of a second
SMALL = 2**15  # operations, which take less time than aligning their registers would save
SHARED = 2**22  # operations, which take long enough to be worth waking another thread

FUSED = {  # by the outer and the inner operation
    (op.ADD, op.MUL): op.PLUS_PRODUCT,
    (op.SUB, op.MUL): op.MINUS_PRODUCT,
    (op.ADD, op.ADD): op.PLUS_SUM,
    (op.ADD, op.SUB): op.PLUS_DIFFERENCE,
    (op.MUL, op.LESS): op.TIMES_LESS,
}


class Assembler:
    """Gives out registers: arguments, then constants, then scratch that is reused once dead."""

    def __init__(self, arguments: Sequence[Expression], results: Iterable[Expression]) -> None:
        self.results = list(results)
        self.nodes = ancestry(self.results)
        constants = [node for node in self.nodes if node.operation == CONSTANT]
        self.constants = np.array([constant.value for constant in constants], float)
        self.arguments = np.arange(len(arguments))
        self.register = {node: i for i, node in enumerate([*arguments, *constants])}
        self.size = len(self.register)

    def reserve(self) -> int:
        self.size += 1
        return self.size - 1

    def assemble(self, nodes: Iterable[Expression], keep: Iterable[Expression] = ()) -> Array:
        """Return the tape that computes ``nodes``. Results and ``keep`` stay in their registers."""
        steps = {node: (node.operation, node.operands) for node in nodes if node.operands}
        scratch = steps.keys() - {*self.results, *keep}
        _fuse(steps, scratch)
        last_use = {operand: node for node, (_, given) in steps.items() for operand in given}
        free: list[int] = []
        rows = []
        for node, (operation, given) in steps.items():
            operands = [self.register[operand] for operand in given]
            for operand in dict.fromkeys(given):
                if last_use[operand] is node and operand in scratch:
                    free.append(self.register[operand])
            self.register[node] = free.pop() if free else self.reserve()
            rows.append([operation, self.register[node], *(operands * 3)[:3]])
        return instructions(rows)

    def locate(self, nodes: Iterable[Expression]) -> Array:
        return np.array([self.register[node] for node in nodes], np.uint32)


def _fuse(
    steps: dict[Expression, tuple[int, tuple[Expression, ...]]], scratch: set[Expression]
) -> None:
    """Fold each value that is used once into its user's instruction, where one does both."""
    uses = Counter(operand for _, given in steps.values() for operand in given)
    for node, (operation, given) in list(steps.items()):
        if len(given) != 2:
            continue
        for other, inner in [given] if operation == op.SUB else [given, given[::-1]]:
            fused = FUSED.get((operation, steps[inner][0])) if inner in steps else None
            if fused and uses[inner] == 1 and inner in scratch:
                steps[node] = fused, (*steps.pop(inner)[1], other)
                break


def instructions(rows: Sequence[Sequence[int]] | Sequence[int]) -> Array:
    return np.array(rows, np.uint32).reshape(-1, 5)


class Code:
    """The arrays that tell a kernel what to do. They are compiled in after 32,768 steps."""

    def __init__(
        self,
        kernel: Kernel,
        arrays: Sequence[Array],
        size: int,
        work: float,
        patience: float = 1,
        fewest: int = 0,
    ) -> None:
        """``size`` counts the registers, and ``work`` the operations in one step.

        ``patience`` is how many times longer than usual the code takes to compile, and ``fewest``
        the points that it then needs.
        """
        self._kernel, self._arrays, self._size = kernel, Constants(arrays), size
        self._work, self._fewest = work, fewest
        self._cost = patience * HOT if work <= MOST_UNROLLED else np.inf
        self._credit = -self._cost
        self._own: dict[Hashable, Kernel] = {}

    def __call__(self, element: np.dtype | None, steps: int, at: Arguments, *more: object) -> None:
        """Run so many steps at some points, on registers of a type, or else on decimals."""
        (fixed, rows, varying), points = at.in_lines(), at.points
        if element is None:
            decimals = [None] * self._size
            return self._kernel.function(self._arrays, rows, decimals, fixed, varying, 0, *more)
        own = None
        if element is not PAIRS and points >= self._fewest:
            own = self._own_code(
                element, rows, steps * (points if element is ONE else -(-points // WIDTH))
            )
        if (work := steps * points * self._work) < SMALL and not own:
            registers = np.zeros(self._size, element)
            return self._kernel(self._arrays, rows, registers, fixed, varying, 0, *more)
        kernel = own or partial(self._interpret, rows, element)
        return _shared(kernel, fixed, varying, more, int(work) // SHARED)

    def _interpret(self, rows: Array, element: np.dtype, *given: object) -> None:
        self._kernel(self._arrays, rows, workspace(self._size, element), *given)

    def _own_code(self, element: np.dtype, rows: Array, passes: int) -> Kernel | None:
        if (key := (element, rows.tobytes())) not in self._own:
            self._credit += passes
            if self._credit < 0:
                return None
            registers = Variables(self._size, ONE if element is ONE else UNROLLED)
            own = self._kernel.specialised(tuple(self._arrays), rows.copy(), registers)
            self._own.setdefault(key, own)
            self._credit = -self._cost  # for any other set of varying arguments
        return self._own[key]


def _shared(
    kernel: Callable[..., None], fixed: Array, varying: Array, more: Sequence[object], parts: int
) -> None:
    """Share the lines among threads or, if there is one line, its points."""

    def some_lines(begin: int, end: int) -> None:
        kernel(fixed[begin:end], varying, begin * varying.shape[1], *more)

    def some_points(begin: int, end: int) -> None:
        kernel(fixed, np.ascontiguousarray(varying[:, begin:end]), begin, *more)

    if len(fixed) > 1:
        return share(some_lines, len(fixed), parts, 1)
    return share(some_points, varying.shape[1], parts, WIDTH)


@dataclass(frozen=True, eq=False)
class Program:
    """Values as a function of a trace's parameters: a tape's arrays, and its registers."""

    tape: Array
    arguments: Array
    constants: Array
    outputs: Array
    size: int

    @classmethod
    def of(
        cls, trace: Trace, values: Iterable[Value], signals: Sequence[Expression] = ()
    ) -> Program:
        """Compile ``values``. Any ``signals`` become arguments, after the parameters."""
        assembler = Assembler([*trace.parameters, *signals], map(trace.lift, values))
        steps, outputs = assembler.assemble(assembler.nodes), assembler.locate(assembler.results)
        return cls(steps, assembler.arguments, assembler.constants, outputs, assembler.size)

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.tape, self.arguments, self.constants, self.outputs

    @cached_property
    def _code(self) -> Code:
        return Code(tape.evaluate, self.arrays, self.size, len(self.tape), patience=np.inf)

    def __call__(self, arguments: Arguments, *, extended: bool = False) -> Array:
        """Return ``[point, value]``, as doubles or as double-doubles."""
        parts = np.empty((arguments.points, len(self.outputs), 2 if extended else 1))
        self._code(PAIRS if extended else LANES, 1, arguments, parts)
        return parts.view(complex if extended else float)[..., 0]
