"""The filter from end demand to the orders that leave a loop, and whether it has an inverse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ...algebra.frequency_domain import Polynomials
from ...algebra.polynomial import ONE
from ...algebra.root_moving import polished
from ...arithmetic.symbols import Trace
from ...loops.loop import Loop
from ...model.graph import is_path, last_node
from ...model.node import Node
from ...recorded.transfer_functions import Source, leading_to, propagate, stages, usual_inputs
from ...recording.arguments import Array
from ...support.caching import cached_property
from ...support.results import figure
from ..model import Model

MARGIN = 1e-9  # a zero this near the unit circle counts as on it


@dataclass(frozen=True, eq=False)
class OrderFilter:
    """B^delay times the ``numerators`` over the ``denominators``, in rising powers of B."""

    model: Model
    numerators: list[Array]
    denominators: list[Array]
    delay: int

    @classmethod
    def of(cls, model: Model) -> OrderFilter:
        above, below = (part.values(model.arguments) for part in model.compiled(_factors)[:2])
        delay = sum(int((numerator != 0).argmax()) for numerator in above)
        return cls(model, [np.trim_zeros(n) for n in above], below, delay)

    @property
    def gain(self) -> float:
        """The first value of the impulse response that is not zero."""
        return float(np.prod([numerator[0] for numerator in self.numerators]))

    @property
    def order(self) -> int:
        """The number of poles, those at the origin included."""
        return self.model.compiled(_factors)[2]

    @property
    def is_factored(self) -> bool:
        """Whether each node has a numerator of its own, as in a chain that shares nothing."""
        return len(self.numerators) == len(_behind_last(self.model.derived)[0])

    @cached_property
    def zeros(self) -> Array:
        found = self.model.compiled(_factors)[0].roots(self.model.arguments)[0]
        found = found[np.isfinite(found)]
        if not self.is_factored:  # the clustered roots of one long polynomial can be far out
            parts = self.model.compiled(_stages).values(self.model.arguments)
            slope = partial(_log_slope, *_behind_last(self.model.derived), parts, self.delay)
            found[found != 0] = polished(found[found != 0], slope)
        return found

    @cached_property
    def poles(self) -> Array:
        return self.model.compiled(_factors)[1].roots(self.model.arguments)[0]

    @property
    def radius(self) -> float:
        """The largest zero's modulus."""
        return float(abs(self.zeros).max(initial=0))

    @property
    def is_minimum_phase(self) -> bool:
        """Whether every finite zero is inside the unit circle."""
        return self.radius < 1 - MARGIN

    @property
    def outermost(self) -> str:
        """The largest zero, in words."""
        zero = max(self.zeros, key=abs)
        return f"a zero at {figure(zero if zero.imag else zero.real)} of modulus {abs(zero):.9g}"


def order_filter(loop: Loop) -> OrderFilter:
    """Return the filter of a loop. Its factors stay apart wherever they can."""
    return OrderFilter.of(Model.without_demand(loop))


def _behind_last(loop: Loop) -> tuple[list[Node], Source]:
    return leading_to(loop.graph, last_node(loop.graph), "demand")


def _factors(trace: Trace, loop: Loop, *_: object) -> tuple[Polynomials, Polynomials, int]:
    nodes, source = _behind_last(loop)
    solved = stages(trace, nodes, ["orders"])
    numerators = [stage.numerators["orders"]["demand"] for stage in solved]
    if len(source) > 1 or not is_path(nodes):
        numerators = [propagate(nodes, solved, source)[-1][1]["orders"]]
    denominators = [ONE, *(factor for stage in solved for factor in stage.factors)]
    order = sum(stage.order for stage in solved) + sum(sum(node.order_delays) for node in nodes)
    return Polynomials(trace, numerators), Polynomials(trace, denominators), order


def _stages(trace: Trace, loop: Loop, *_: object) -> Polynomials:
    """Compile each stage's denominator, then its numerator from each input."""
    solved = stages(trace, _behind_last(loop)[0], ["orders"])
    parts = (
        p for stage in solved for p in (stage.denominator, *stage.numerators["orders"].values())
    )
    return Polynomials(trace, list(parts))


def _log_slope(
    nodes: Sequence[Node], source: Source, parts: list[Array], delay: int, b: Array
) -> Array:
    """Return N'/N at ``b`` for the whole numerator less its delay, stage by stage."""
    bottom = np.array([1, 0], complex)[:, None]  # each is a value and its slope
    polynomials, orders = iter(parts), dict[int, Array]()

    def times(coefficients: Array, pair: Array) -> Array:
        value, slope = polyval(b, coefficients), polyval(b, polyder(coefficients))
        return np.array([value * pair[0], value * pair[1] + slope * pair[0]])

    for node in nodes:
        given = {name: source.get((node.position, name), 0) * bottom for name in usual_inputs(node)}
        lags = node.order_delays or [0] * len(node.customers)
        for (i, q), lag in zip(node.customers, lags, strict=True):
            given["demand"] = given["demand"] + times(q * np.eye(1, lag + 1, lag)[0], orders[i])
        own = next(polynomials)
        top = np.sum([times(next(polynomials), signal) for signal in given.values()], axis=0)
        later = {i for other in nodes[node.position + 1 :] for i, _ in other.customers}
        orders = {i: times(own, x) for i, x in orders.items() if i in later} | {node.position: top}
        bottom = times(own, bottom)
    return top[1] / top[0] - delay / b
