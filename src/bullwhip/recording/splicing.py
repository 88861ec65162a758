"""A program put together from other programs and single steps, far faster than by recording."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arithmetic.operations import ADD
from .arguments import Array
from .program import Program, instructions


class Splice:
    """Values are register numbers, the arguments' first. A step that repeats is made once."""

    def __init__(self, arguments: int) -> None:
        self._arguments = self._size = arguments
        self._constants: dict[float, int] = {}
        self._known: dict[tuple[int, ...], int] = {}
        self._tapes: list[Array] = []
        self._steps: list[int] = []
        self.zero = self.constant(0)

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value], self._size = self._size, self._size + 1
        return self._constants[value]

    def step(self, operation: int, a: int, b: int, c: int = 0) -> int:
        target = self._known.setdefault((operation, a, b, c), self._size)
        if target == self._size:
            self._size += 1
            self._steps += operation, target, a, b, c
        return target

    def added(self, a: int, b: int) -> int:
        return a if b == self.zero else b if a == self.zero else self.step(ADD, a, b)

    def call(self, program: Program, more: Sequence[int] = ()) -> list[int]:
        """Return a program's outputs, given the values of any arguments beyond the splice's own."""
        given = [*range(self._arguments), *more]
        given += [self.zero] * (len(program.arguments) - len(given))
        given += map(self.constant, program.constants.tolist())
        first, self._size = self._size, self._size + program.size - len(given)
        places = np.array([*given, *range(first, self._size)], np.uint32)
        self._tapes += instructions(self._steps), renumbered(program.tape, places)
        self._steps = []
        return places[program.outputs].tolist()

    def program(self, outputs: Sequence[int]) -> Program:
        is_scratch = np.arange(self._size) >= self._arguments
        is_scratch[list(self._constants.values())] = False
        places = is_scratch.argsort(kind="stable").argsort().astype(np.uint32)
        tape = renumbered(np.concatenate([*self._tapes, instructions(self._steps)]), places)
        constants = np.array(list(self._constants), float)
        return Program(tape, np.arange(self._arguments), constants, places[outputs], self._size)


def renumbered(tape: Array, places: Array) -> Array:
    return np.concatenate([tape[:, :1], places[tape[:, 1:]]], axis=1)
