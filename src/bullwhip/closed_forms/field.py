"""Rational functions with whole coefficients, in lowest terms, and the way to them from a trace."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint
import sympy
from flint.utils.flint_exceptions import DomainError

from ..algebra.cancellation import ROUNDING
from ..arithmetic import operations as op
from ..arithmetic.symbols import CONSTANT, Expression, Value, ancestry
from ..support.caching import cached_property

Polynomial = Any  # flint.fmpz_mpoly
Formula = Any  # a SymPy expression

MAX_TERMS = 100_000  # in a numerator or a denominator on the way
MAX_WORK = 600_000_000  # products of two terms, in all
GENERATORS = 8, 40  # symbols, roots, powers and the like. Eight exponents fit a machine word.

_ARITHMETIC = {
    op.ADD: operator.add,
    op.SUB: operator.sub,
    op.MUL: operator.mul,
    op.DIV: operator.truediv,
}
_FUNCTIONS: dict[int, Callable[..., Formula]] = {
    op.WHERE: lambda c, a, b: sympy.Piecewise((a, sympy.Ne(c, 0)), (b, True)),
    op.MIN: sympy.Min,
    op.MAX: sympy.Max,
    op.ABS: sympy.Abs,
    op.LESS: lambda a, b: sympy.Piecewise((1, a < b), (0, True)),
    op.AT_MOST: lambda a, b: sympy.Piecewise((1, a <= b), (0, True)),
    op.EQUAL: lambda a, b: sympy.Piecewise((1, sympy.Eq(a, b)), (0, True)),
    op.SQRT: sympy.sqrt,
    op.POW: sympy.Pow,
    op.EXP: sympy.exp,
    op.LOG: sympy.log,
    op.SIN: sympy.sin,
    op.COS: sympy.cos,
    op.TANH: sympy.tanh,
}


class SwellError(Exception):
    """The formulas have outgrown their limits."""


class GeneratorsError(SwellError):
    """The field has too few generators."""


def exact(number: float) -> Fraction:
    """Return the simple fraction that a number is a rounding of, or else its decimal."""
    simple = Fraction(number).limit_denominator(10**5)
    is_near = abs(simple - Fraction(number)) <= ROUNDING * abs(number)
    return simple if is_near else Fraction(repr(float(number)))


class Field:
    """Each generator stands for a SymPy expression, and is taken to be independent of the rest."""

    def __init__(self, generators: int) -> None:
        self.context = flint.fmpz_mpoly_ctx.get(("x", generators), "lex")
        self.meanings: list[Formula] = []
        self.known: dict[int, Ratio] = {}  # by an expression's serial
        self.irreducibles: list[Polynomial] = []
        self._work, self._degrees = 0, list[int]()
        self._formulas: dict[tuple[int, tuple[Formula, ...]], Formula] = {}

    def generator(self, meaning: Formula) -> Ratio:
        if meaning.is_Rational:
            return self.number(Fraction(meaning.p, meaning.q))
        if meaning not in self.meanings:
            if len(self.meanings) == self.context.nvars():
                raise GeneratorsError
            self.meanings.append(meaning)
        return self.ratio(self.context.gen(self.meanings.index(meaning)))

    def ratio(self, polynomial: Polynomial) -> Ratio:
        return Ratio(self, polynomial)

    def number(self, value: Fraction | int) -> Ratio:
        return Ratio(self, self.context.constant(value.numerator), value.denominator)

    def product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        self._work += len(a) * len(b)
        if self._work > MAX_WORK or len(found := a * b) > MAX_TERMS:
            self._degrees = [x + y for x, y in zip(a.degrees(), b.degrees(), strict=True)]
            raise SwellError
        return found

    def factored(self, polynomial: Polynomial) -> tuple[int, Counter[int]]:
        """Return a whole number, and the powers of the irreducible polynomials."""
        # Over the rationals, since python-flint overflows when it sorts factors over the integers.
        rationals = flint.fmpq_mpoly_ctx.from_context(self.context)
        scale, found = flint.fmpq_mpoly(polynomial, rationals).factor()
        factors = [(self.context.from_dict({m: int(c) for m, c in x.terms()}), n) for x, n in found]
        self.irreducibles += [x for x, _ in factors if x not in self.irreducibles]
        return int(scale), Counter({self.irreducibles.index(x): int(n) for x, n in factors})

    def expanded(self, powers: Counter[int]) -> Polynomial:
        factors = (self.irreducibles[i] for i in powers.elements())
        return functools.reduce(self.product, factors, self.context.constant(1))

    def divided(self, top: Polynomial, powers: Counter[int]) -> tuple[Polynomial, Counter[int]]:
        """Divide by those of some factors that leave no remainder, and return them too."""
        done = Counter[int]()
        for i, power in powers.items():
            with contextlib.suppress(DomainError):
                while done[i] < power:
                    top = top / self.irreducibles[i]
                    done[i] += 1
        return top, done

    def formula(self, index: int, names: tuple[Formula, ...]) -> Formula:
        """Return an irreducible polynomial, in some names for the generators."""
        if (index, names) not in self._formulas:
            terms = (
                sympy.Mul(int(c), *(x ** int(n) for x, n in zip(names, powers, strict=False) if n))
                for powers, c in self.irreducibles[index].terms()
            )
            self._formulas[index, names] = sympy.Add(*terms)
        return self._formulas[index, names]

    def costliest(self, symbols: Mapping[str, Formula]) -> list[str]:
        """Return some symbols' keys, by falling degree in the product that was too large."""
        degrees = dict(zip(self.meanings, self._degrees, strict=False))
        return sorted(symbols, key=lambda key: -degrees.get(symbols[key], 0))

    def of(self, value: Value) -> Ratio:
        """Return a recorded value, once its symbols are ``known``."""
        if not isinstance(value, Expression):
            return self.number(exact(value))
        for node in ancestry([value], self.known) if value.serial not in self.known else ():
            operands = [self.known[operand.serial] for operand in node.operands]
            if node.operation == CONSTANT:
                found = self.number(exact(node.value))
            elif node.operation in _ARITHMETIC:
                found = _ARITHMETIC[node.operation](*operands)
            else:
                found = self.generator(_FUNCTIONS[node.operation](*(x.formula() for x in operands)))
            self.known[node.serial] = found
        return self.known[value.serial]


class Ratio:
    """A polynomial over a whole ``scale`` and ``powers`` of the field's irreducible polynomials.

    With the denominator in factors, exact divisions keep it in lowest terms. Greatest common
    divisors would take three times as long.
    """

    def __init__(
        self, field: Field, top: Polynomial, scale: int = 1, powers: Counter[int] | None = None
    ) -> None:
        common = math.gcd(int(top.content()), scale) if scale > 1 else 1
        self.field, self.top, self.scale = field, top / common, scale // common
        self.powers = powers if powers and top else Counter[int]()

    @cached_property
    def bottom(self) -> Polynomial:
        return self.field.expanded(self.powers) * self.scale

    def _lift(self, other: Ratio | int) -> Ratio:
        return other if isinstance(other, Ratio) else self.field.number(other)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self.top, self.scale, self.powers)

    def __add__(self, other: Ratio | int) -> Ratio:
        if not (other := self._lift(other)) or not self:
            return self or other
        field, powers = self.field, self.powers | other.powers
        scale = math.lcm(self.scale, other.scale)
        a, b = (
            field.product(x.top, field.expanded(powers - x.powers) * (scale // x.scale))
            for x in (self, other)
        )
        top, cancelled = field.divided(a + b, self.powers & other.powers)
        return Ratio(field, top, scale, powers - cancelled)

    def __mul__(self, other: Ratio | int) -> Ratio:
        other, field = self._lift(other), self.field
        (a, first), (b, second) = (
            field.divided(x.top, y.powers) for x, y in ((self, other), (other, self))
        )
        powers = self.powers + other.powers - first - second
        return Ratio(field, field.product(a, b), self.scale * other.scale, powers)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Ratio | int) -> Ratio:
        return self + -other

    def __rsub__(self, other: int) -> Ratio:
        return -self + other

    def __truediv__(self, other: Ratio | int) -> Ratio:
        if not (other := self._lift(other)):
            raise ZeroDivisionError
        return self * other._inverse

    @cached_property
    def _inverse(self) -> Ratio:
        scale, powers = self.field.factored(self.top)
        return Ratio(self.field, self.bottom if scale > 0 else -self.bottom, abs(scale), powers)

    def __rtruediv__(self, other: int) -> Ratio:
        return self._lift(other) / self

    def __pow__(self, power: int) -> Ratio:
        return functools.reduce(operator.mul, [self] * power, self.field.number(1))

    @property
    def place(self) -> int:
        """The number of the generator that this is."""
        return list(self.top.degrees()).index(1)

    def depends_on(self, x: Ratio) -> bool:
        return max(self.top.degrees()[x.place], self.bottom.degrees()[x.place]) > 0

    def parts(self) -> tuple[Ratio, Ratio]:
        return self.field.ratio(self.top), self.field.ratio(self.bottom)

    def coefficients(self, x: Ratio) -> list[Ratio]:
        """Return those of the rising powers of a generator, which the denominator must lack."""
        place, bottom = x.place, self.field.ratio(self.bottom)
        rows: list[dict[tuple[int, ...], int]] = [
            {} for _ in range(max(self.top.degrees()[place], 0) + 1)
        ]
        for powers, coefficient in self.top.terms():
            rows[powers[place]][(*powers[:place], 0, *powers[place + 1 :])] = coefficient
        return [self.field.ratio(self.field.context.from_dict(row)) / bottom for row in rows]

    def at(self, x: Ratio, value: Ratio | int) -> Ratio:
        """Return the function with a value in place of a generator."""
        top, bottom = (polynomial(part.coefficients(x), value) for part in self.parts())
        return top / bottom

    def slope(self, x: Ratio) -> Ratio:
        (top, bottom), ratio = self.parts(), self.field.ratio
        return (
            ratio(top.top.derivative(x.place)) - self * ratio(bottom.top.derivative(x.place))
        ) / bottom

    def factors(self) -> list[tuple[Ratio, int]]:
        """Return the numerator's irreducible factors that are not constant, with their powers."""
        field = self.field
        powers = field.factored(self.top)[1].items()
        return [(field.ratio(field.irreducibles[i]), power) for i, power in powers]

    def formula(self, meanings: Mapping[Formula, Formula] | None = None) -> Formula:
        """Return the function in factors, with other meanings for some generators."""
        field = self.field
        names = tuple((meanings or {}).get(meaning, meaning) for meaning in field.meanings)
        scale, powers = field.factored(self.top)
        powers.subtract(self.powers)
        factors = (field.formula(i, names) ** n for i, n in powers.items())
        return sympy.Mul(sympy.Rational(scale, self.scale), *factors)


def polynomial(coefficients: Sequence[Ratio], x: Ratio | int) -> Ratio:
    """Return the polynomial in x that has some coefficients, the lowest power first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def eliminated(rows: Sequence[Sequence[Ratio]]) -> tuple[list[list[Ratio]], Ratio | int]:
    """Return a matrix's reduced row echelon form and, if it is square, its determinant."""
    pending, done, determinant = [list(row) for row in rows], list[list[Ratio]](), 1
    for column in range(len(rows[0]) if rows else 0):
        if (at := next((i for i, row in enumerate(pending) if row[column]), None)) is None:
            determinant = 0
            continue
        row = pending.pop(at)
        pivot, determinant = [x / row[column] for x in row], row[column] * determinant * (-1) ** at
        for other in (*done, *pending):
            other[:] = [x - other[column] * y for x, y in zip(other, pivot, strict=True)]
        done.append(pivot)
    return done, determinant
