"""The filter from end demand to the orders that leave a loop, and whether it has an inverse."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyadd

from ..algebra.network import Polynomials
from ..algebra.polynomial import ONE, Polynomial
from ..algebra.program import Array
from ..algebra.spectral import root_radius
from ..algebra.symbols import Trace
from ..blocks.demand import ARIMA
from ..loops.base import Loop
from ..loops.stages import from_end_demand, stages
from ..support.results import figure
from .model import Model

MARGIN = 1e-9  # a zero this near the unit circle counts as on it
MAX_DIGITS = 1000
ZERO = Polynomial()


@dataclass(frozen=True, eq=False)
class OrderFilter:
    """B^delay times the ``numerators`` over the ``denominators``, in rising powers of B."""

    model: Model
    numerators: list[Array]
    denominators: list[Array]
    delay: int

    @property
    def gain(self) -> float:
        """The first value of the impulse response that is not zero."""
        return float(np.prod([numerator[0] for numerator in self.numerators]))

    @cached_property
    def zeros(self) -> Array:
        found = self.model.compiled(_factors)[0].roots(self.model.arguments)[0]
        return found[np.isfinite(found)]

    @cached_property
    def poles(self) -> Array:
        return self.model.compiled(_factors)[1].roots(self.model.arguments)[0]

    @cached_property
    def radius(self) -> float:
        """The largest zero's modulus."""
        radius = float(abs(self.zeros).max(initial=0))
        if len(self.numerators) == len(self.model.loop._echelons) or not radius:
            return radius
        # Shared demand leaves one long polynomial, whose clustered roots can be far out. So they
        # are only a guess, to be checked with ten more digits for each pole that may cluster.
        with localcontext(Context(min(50 + 10 * len(self.poles), MAX_DIGITS))):
            return root_radius(_shared_numerator(self.model)[self.delay :], radius)

    @property
    def is_minimum_phase(self) -> bool:
        """Whether every finite zero is inside the unit circle."""
        return self.radius < 1 - MARGIN

    @property
    def outermost(self) -> str:
        """The largest zero, in words."""
        zero = max(self.zeros, key=abs)
        place = f"at {figure(zero if zero.imag else zero.real)} "
        return (
            f"a zero {place * bool(np.isclose(abs(zero), self.radius))}of modulus {self.radius:.9g}"
        )


def order_filter(loop: Loop) -> OrderFilter:
    """Return the filter of a stable loop. Its factors stay apart wherever they can."""
    model = Model(loop)
    above, below = (part.values(model.arguments) for part in model.compiled(_factors))
    delay = sum(int(numerator.nonzero()[0][0]) for numerator in above)
    return OrderFilter(model, [np.trim_zeros(n) for n in above], below, delay)


def _factors(trace: Trace, loop: Loop, _: ARIMA) -> tuple[Polynomials, Polynomials]:
    solved = stages(trace, loop, ["orders"])
    numerators = [stage.numerators["orders"][0] for stage in solved]
    if loop._sees_end_demand(1):
        numerators = [list(from_end_demand(solved))[-1][1]["orders"]]
    denominators = [ONE, *(factor for stage in solved for factor in stage.factors)]
    return Polynomials(trace, numerators), Polynomials(trace, denominators)


def _shared_stages(trace: Trace, loop: Loop, _: ARIMA) -> Polynomials:
    """Compile each stage's denominator, its gain on the orders below, and that on end demand."""
    rows = [[s.denominator, *s.numerators["orders"], ZERO] for s in stages(trace, loop, ["orders"])]
    return Polynomials(trace, [polynomial for row in rows for polynomial in row[:3]])


def _shared_numerator(model: Model) -> Array:
    """Multiply out the numerator of a chain that shares demand, in decimal arithmetic."""
    compiled = model.compiled(_shared_stages)
    pairs = compiled.coefficients(model.arguments)[0]
    exact = np.array([Decimal(pair.real) + Decimal(pair.imag) for pair in pairs])
    parts = np.split(exact, compiled.bounds[1:-1])
    numerator = denominator = np.array([Decimal(1)])
    for own, on_orders, on_demand in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        numerator = polyadd(np.convolve(on_orders, numerator), np.convolve(on_demand, denominator))
        denominator = np.convolve(own, denominator)
    return numerator
