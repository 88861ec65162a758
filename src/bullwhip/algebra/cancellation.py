"""Pole-zero cancellation that does not depend on how constants were rounded.

A block that computes ``1 - a`` on a plain number, or has ``0.2 * x + 0.8 * y``, holds constants
that are right only to their last digits. A mode on the unit circle then lands a hair inside or
outside it, and a hair away from the zero that should cancel it. So a value counts as zero if
moving those last digits could make it so.
"""

from __future__ import annotations

import decimal
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from ..arithmetic import operations as op
from ..arithmetic.symbols import CONSTANT, PRIME, Expression, Value, ancestry, is_zero
from ..recording.arguments import Array
from .polynomial import Polynomial

ROUNDING = 2.0**-48  # the relative error allowed to a constant: sixteen last digits
COMMON = 2e-14  # the relative change of two polynomials that may give them a common factor
MAX_DEGREE = 1200  # of two polynomials together, for a numerical search of common factors
_PRECISE = decimal.Context(80, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])


class GenericPoint:
    """The values of expressions, to 80 digits, at one random value of each symbol."""

    def __init__(self) -> None:
        self._known: dict[int, Decimal] = {}

    def __call__(self, value: Value) -> Decimal:
        if not isinstance(value, Expression):
            return Decimal(value)
        if value.serial not in self._known:
            with decimal.localcontext(_PRECISE):
                for node in ancestry([value], self._known):
                    self._known[node.serial] = self._evaluate(node)
        return self._known[value.serial]

    def _evaluate(self, node: Expression) -> Decimal:
        if node.operation == CONSTANT:
            return Decimal(node.value)
        if node.operation not in (op.ADD, op.SUB, op.MUL, op.DIV):
            return Decimal((1 + 2 * node.key / PRIME) / 4)
        a, b = (self._known[operand.serial] for operand in node.operands)
        if node.operation in (op.ADD, op.SUB):
            return a + b if node.operation == op.ADD else a - b
        return a * b if node.operation == op.MUL else a / b

    def is_negligible(self, value: Value) -> bool:
        """Tell whether ``|value| <= ROUNDING * sum(|c * d value / d c|)`` over its constants."""
        if is_zero(value) or not isinstance(value, Expression):
            return is_zero(value)
        size, reach = abs(self(value)), Decimal(0)
        slopes: dict[int, Decimal] = defaultdict(Decimal, {value.serial: Decimal(1)})
        with decimal.localcontext(_PRECISE):
            for node in reversed(ancestry([value])):
                slope = slopes[node.serial]
                if node.operation == CONSTANT and not node.value.is_integer():
                    reach += abs(slope * self(node))
                for operand, partial in zip(node.operands, self._partials(node), strict=False):
                    slopes[operand.serial] += slope * partial
            return size <= Decimal(ROUNDING) * reach

    def _partials(self, node: Expression) -> Sequence[Decimal | int]:
        if node.operation in (op.ADD, op.SUB):
            return 1, 1 if node.operation == op.ADD else -1
        if node.operation not in (op.MUL, op.DIV):
            return ()
        a, b = map(self, node.operands)
        return (b, a) if node.operation == op.MUL else (1 / b, -self(node) / b)

    def cleaned(self, polynomial: Polynomial) -> Polynomial:
        """Drop the terms that only rounding left."""
        terms = polynomial.terms.items()
        return Polynomial(
            {k: c for k, c in terms if abs(self(c)) > 1e-12 or not self.is_negligible(c)}
        )

    def size(self, polynomial: Polynomial) -> float:
        return sum(abs(float(self(c))) for c in polynomial.terms.values())

    def divides(self, divisor: Polynomial, polynomial: Polynomial) -> bool:
        """Tell whether a product of roots of unity divides a polynomial, but for rounding."""
        return all(map(self.is_negligible, (polynomial % divisor).terms.values()))

    def unit_roots(self, polynomial: Polynomial) -> Iterator[Polynomial]:
        """Yield the factors such as 1 - B, 1 + B or 1 + B + B^2 that a polynomial may have."""
        values = np.array([float(self(c)) for c in polynomial.terms.values()])
        periods = np.arange(1, max(polynomial.degree + 2, 31))
        turns = np.outer(1 / periods, list(polynomial.terms))
        small = abs(np.exp(2j * np.pi * turns) @ values) < 1e-9 * abs(values).sum()
        return map(_cyclotomic, periods[small].tolist())


@functools.cache
def _cyclotomic(period: int) -> Polynomial:
    """Return the factor of 1 - B^period that no shorter period has."""
    shorter = (_cyclotomic(k) for k in range(1, period) if period % k == 0)
    return Polynomial({0: 1, period: -1}) // Polynomial.product(shorter)


def lowest_terms(polynomials: Sequence[Array]) -> list[Array]:
    """Divide numerical polynomials by the factor that all share, to within their rounding.

    They are in rising powers of B, and the first starts with a coefficient that is not zero.
    A repeated root moves by a root of the rounding error, so roots cannot be compared. The
    null space of Sylvester's matrix gives the factor's degree, and a first guess of the quotients.
    """
    given = [np.trim_zeros(p, "b") if p.any() else p[:1] for p in polynomials]
    delays = [int((p != 0).argmax()) for p in given]
    places = [i for i, p in enumerate(given) if p.any()]
    cores = [given[i][delays[i] :] for i in places]
    most, sizes = min(map(len, cores)) - 1, [np.linalg.norm(core) for core in cores]
    if len(cores) < 2 or not most or sum(map(len, cores)) > MAX_DEGREE:
        return given
    cores = [core / size for core, size in zip(cores, sizes, strict=True)]
    nullity = int((np.linalg.svd(_sylvester(cores, 1), compute_uv=False) < 1e-12).sum())
    for degree in range(min(nullity, most), 0, -1):
        if quotients := _quotients(cores, degree):
            for i, quotient, size in zip(places, quotients, sizes, strict=True):
                quotient = quotient * (abs(quotient) > COMMON * abs(quotient).max())
                given[i] = np.pad(quotient * size, (delays[i], 0))
            break
    return given


def _times(polynomial: Array, length: int) -> Array:
    """Return the matrix that multiplies a polynomial of ``length`` terms by this one."""
    import scipy.linalg

    return scipy.linalg.convolution_matrix(polynomial, length)


def _sylvester(polynomials: Sequence[Array], degree: int) -> Array:
    """Return the matrix of p[i] q[0] - p[0] q[i] = 0, for the quotients q by a common factor."""
    import scipy.linalg

    first, *others = polynomials
    left = np.vstack([_times(p, len(first) - degree) for p in others])
    right = scipy.linalg.block_diag(*(_times(first, len(p) - degree) for p in others))
    return np.hstack([left, -right])


def _quotients(polynomials: Sequence[Array], degree: int) -> list[Array]:
    """Return the quotients by a common factor that starts with 1, or none if none fits."""
    import scipy.linalg

    lengths, wanted = [len(p) - degree for p in polynomials], np.concatenate(polynomials)
    cuts = np.cumsum(lengths)[:-1]
    joined = np.linalg.svd(_sylvester(polynomials, degree))[2][-1]

    def by_factor() -> Array:
        return np.vstack([_times(q, degree + 1) for q in np.split(joined, cuts)])

    factor = np.linalg.lstsq(by_factor(), wanted)[0]
    for _ in range(8):  # Gauss-Newton on factor * quotient = polynomial
        by_quotients = scipy.linalg.block_diag(*(_times(factor, n) for n in lengths))
        slopes = np.hstack([by_factor()[:, 1:], by_quotients])
        step = np.linalg.lstsq(slopes, wanted - by_quotients @ joined)[0]
        factor[1:] += step[:degree]
        joined = joined + step[degree:]
    fits = abs(by_factor() @ factor - wanted).max() < COMMON
    return np.split(joined * factor[0], cuts) if fits else []


def controllable_part(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Restrict a system to the span of B, AB, A^2 B, ..., if that is not the whole space."""
    basis = np.empty((len(a), 0))
    pending = [(column, np.linalg.norm(column)) for column in b.T]
    while pending and basis.shape[1] < len(a):
        vector, scale = pending.pop(0)
        for _ in range(2):  # once leaves rounding errors along the basis
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > 1e-13 * scale:
            basis = np.column_stack([basis, vector / length])
            pending.append((a @ basis[:, -1], np.linalg.norm(abs(a) @ abs(basis[:, -1]))))
    return (a, b, c) if basis.shape[1] == len(a) else (basis.T @ a @ basis, basis.T @ b, c @ basis)
