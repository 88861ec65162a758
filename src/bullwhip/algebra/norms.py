"""Squared H2 norms of symbolic ratios, each point in the least precision that gets it right."""

from __future__ import annotations

import decimal
import functools
from collections.abc import Sequence

import numpy as np

from ..arithmetic.symbols import Trace, Value
from ..compiler.machine import DOUBLES
from ..kernels.schur_cohn import squared_norms
from ..recording.arguments import Arguments, Array
from ..recording.delays import Spans
from ..recording.program import LANES, ONE, PAIRS, Code
from .delayed_polynomials import Delayed
from .polynomial import Polynomial

DIGITS = (16, 32, 64, 128, 300)
ELEMENTS = {16: LANES, 32: PAIRS}


class Norms:
    """Each group is a denominator and then its numerators. ``extras`` are evaluated alongside."""

    def __init__(
        self,
        trace: Trace,
        groups: Sequence[Sequence[Polynomial]],
        extras: Sequence[Value] = (),
    ) -> None:
        self._polynomials = Delayed(trace, [p for group in groups for p in group], extras)
        self._groups = np.cumsum([0, *map(len, groups)])
        self._rows = int(self._groups[-1]) - len(groups) + len(extras)
        self._code = functools.lru_cache(64)(self._assembled)

    def _assembled(self, spans: Spans) -> Code:
        program, bounds = self._polynomials.program(spans)
        starts = bounds[self._groups]
        work = (bounds[self._groups[:-1] + 1] - starts[:-1]) @ np.diff(starts) / 2
        size = program.size + int(bounds[-1]) + len(bounds)
        arrays = *program.arrays, bounds, self._groups
        return Code(squared_norms, arrays, size, len(program.tape) + work, fewest=2 * DOUBLES)

    def __call__(self, arguments: Arguments) -> tuple[Array, Array]:
        """Return which points are stable, and ``[norm or extra, point]`` with NaN elsewhere."""
        return self.attempt(arguments, DIGITS[-1])[:2]

    def attempt(self, arguments: Arguments, most_digits: int) -> tuple[Array, Array, Array]:
        """Return the same, and then which points need more than so many digits."""
        stable, result, needs_precision = self._run(arguments, DIGITS[0])
        left = needs_precision.nonzero()[0]
        for digits in DIGITS[1:]:
            if not len(left) or digits > most_digits:
                break
            stable[left], result[:, left], needs_precision[left] = self._run(
                arguments.take(left), digits
            )
            left = left[needs_precision[left]]
        return stable, result, needs_precision

    def _run(self, arguments: Arguments, digits: int) -> tuple[Array, Array, Array]:
        result = np.empty((self._rows, size := arguments.points))
        stable, needs_precision = np.empty(size, bool), np.empty(size, bool)
        code = self._code(self._polynomials.spans(arguments))
        if digits in ELEMENTS:
            element = ONE if size == 1 and digits == DIGITS[0] else ELEMENTS[digits]
            code(element, 1, arguments, 10.0**-digits, result, stable, needs_precision)
        else:
            context = decimal.Context(digits + 1, traps=[])
            with decimal.localcontext(context), np.errstate(all="ignore"):
                code(None, 1, arguments, 10.0**-digits, result, stable, needs_precision)
        return stable, result, needs_precision
