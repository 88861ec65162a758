"""Sparse polynomials in the backshift B = 1/z, with symbolic coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import accumulate

from ..arithmetic.symbols import Value, is_zero

LONG = 12  # terms


class Polynomial:
    """A map from powers of B to coefficients, with no zero among them."""

    __slots__ = ("terms",)

    def __init__(self, terms: Mapping[int, Value] | None = None) -> None:
        self.terms = {power: c for power, c in terms.items() if not is_zero(c)} if terms else {}

    @classmethod
    def product(cls, factors: Iterable[Polynomial]) -> Polynomial:
        total = cls({0: 1})
        for factor in factors:
            total = total * factor
        return total

    @property
    def degree(self) -> int:
        return max(self.terms, default=0)

    def coefficients(self) -> list[Value]:
        """Return every coefficient, lowest power first."""
        return [self.terms.get(power, 0) for power in range(self.degree + 1)]

    def at_one(self) -> Value:
        return sum(self.terms.values())

    def accumulate(self, a: Polynomial, b: Polynomial, sign: int = 1) -> Polynomial:
        """Add ``sign * a * b`` in place."""
        terms = self.terms
        if len(a.terms) > LONG and len(b.terms) > LONG and (product := _by_running_sums(a, b)):
            a, b = product, ONE
        for i, x in a.terms.items():
            for j, y in b.terms.items():
                term = x if type(y) is int and y == 1 else y if type(x) is int and x == 1 else x * y
                if sign < 0:
                    total = terms.pop(i + j, 0) - term
                else:
                    total = terms.pop(i + j) + term if i + j in terms else term
                if not is_zero(total):
                    terms[i + j] = total
        return self

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial(self.terms).accumulate(ONE, other)

    def __sub__(self, other: Polynomial) -> Polynomial:
        return Polynomial(self.terms).accumulate(ONE, other, -1)

    def __mul__(self, other: Polynomial) -> Polynomial:
        return Polynomial().accumulate(self, other)

    def __floordiv__(self, divisor: Polynomial) -> Polynomial:
        """Divide by a factor that starts with 1 and has no root off the unit circle."""
        quotient: dict[int, Value] = {}
        tail = [(i, c) for i, c in divisor.terms.items() if i]
        for k in range(self.degree - divisor.degree + 1):
            quotient[k] = self.terms.get(k, 0) - sum(c * quotient.get(k - i, 0) for i, c in tail)
        return Polynomial(quotient)

    def __mod__(self, divisor: Polynomial) -> Polynomial:
        return self - self // divisor * divisor


def _by_running_sums(a: Polynomial, b: Polynomial) -> Polynomial | None:
    """Multiply in linear time, if one factor is a few runs of equal terms, as a pipeline is."""
    for runs, other in (a, b), (b, a):
        if len((edges := runs * DIFFERENCE).terms) <= LONG / 2:
            return Polynomial(dict(enumerate(accumulate((edges * other).coefficients()))))
    return None


ONE = Polynomial({0: 1})
DELAY = Polynomial({1: 1})
DIFFERENCE = Polynomial({0: 1, 1: -1})
