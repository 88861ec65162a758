"""Transfer functions of linear equations, by Cramer's rule on their reduced flow graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..arithmetic.symbols import is_zero
from ..recording.equations import Equations
from .cancellation import GenericPoint
from .polynomial import ONE, Polynomial
from .signal_flow import SignalFlow

Row = dict[int, Polynomial]  # by column
MAX_MINORS = 20_000


class TooDenseError(ValueError):
    """Equations couple so many states that their determinant has too many minors."""


@dataclass(frozen=True, eq=False)
class Transfer:
    """``numerators[output][input]`` over the product of ``factors``, each of which starts with 1.

    ``live`` lists the states that are linked to an input and to an output. A gain of zero cuts
    such a link, and so removes a state. ``hidden`` holds the unit roots that cancelled.
    """

    factors: list[Polynomial]
    numerators: dict[str, dict[str, Polynomial]]
    live: list[int]
    hidden: Polynomial
    has_unit_root: bool  # one that did not cancel

    @property
    def denominator(self) -> Polynomial:
        return Polynomial.product(self.factors)

    @property
    def order(self) -> int:
        """The number of poles, those at the origin included."""
        return len(self.live) - self.hidden.degree


def transfer(
    equations: Equations, outputs: Sequence[str] | None = None, most_minors: int = MAX_MINORS
) -> Transfer:
    """Solve for some outputs. No step divides, so the result holds for all parameter values."""
    flow = SignalFlow(equations)
    inner = set(flow.prune())
    live = [
        i
        for i, (state, update) in enumerate(zip(equations.states, equations.updates, strict=True))
        if state.serial in inner or is_zero(update)  # deadbeat is a pole at 0, not a frozen state
    ]
    loops = flow.reduce()
    factors = [_minors(_rows(flow, loop, []), most_minors)[(1 << len(loop)) - 1] for loop in loops]
    point = GenericPoint()
    factors, marginal = _split_off_unit_roots(point, map(point.cleaned, factors))

    nodes = [node for loop in loops for node in loop]
    needed = marginal or outputs is None or outputs
    minors = _minors(_rows(flow, nodes, flow.inputs), most_minors, spare=1) if needed else {}
    numerators, square = {}, (1 << len(nodes)) - 1
    # A unit root is hidden only if every output hides it.
    for name, sink in zip(equations.outputs, flow.outputs, strict=True):
        if outputs is not None and name not in outputs and not marginal:
            continue
        # The numerator is the determinant of the system bordered by this output's row.
        border = _expand(minors, _row(flow, sink, nodes, flow.inputs), len(nodes))
        numerators[name] = {
            source: Polynomial() - border.get(square | 1 << column, Polynomial())
            for column, source in enumerate(equations.inputs, len(nodes))
        }

    hidden = ONE
    for root in marginal:
        if all(point.divides(root, n) for row in numerators.values() for n in row.values()):
            hidden *= root
            for row in numerators.values():
                row.update({source: n // root for source, n in row.items()})
        else:
            factors.append(root)
    numerators = {name: numerators[name] for name in (numerators if outputs is None else outputs)}
    return Transfer(
        [factor for factor in factors if factor.degree],
        numerators,
        live,
        hidden,
        hidden.degree < sum(x.degree for x in marginal),
    )


def _split_off_unit_roots(
    point: GenericPoint, factors: Iterable[Polynomial]
) -> tuple[list[Polynomial], list[Polynomial]]:
    """Return the factors without their roots of unity, and those roots in exact form."""
    rests, roots = [], []
    for factor in factors:
        for root in point.unit_roots(factor) if factor.degree else ():
            rest, found = factor, []
            while rest.degree >= root.degree and point.divides(root, rest):
                rest //= root
                found.append(root)
            # A cluster of poles near the root is small there too, but so is what it leaves.
            if found and point.size(factor % root) <= 1e-7 * point.size(rest % root):
                factor = rest
                roots += found
        rests.append(factor)
    return rests, roots


def _row(flow: SignalFlow, node: int, nodes: Sequence[int], inputs: Sequence[int]) -> Row:
    """Return ``node - sum(gain * source)`` by column."""
    gains = flow.sources[node]
    row = {
        column: (ONE if source == node else Polynomial()) - gains.get(source, Polynomial())
        for column, source in enumerate([*nodes, *inputs])
    }
    return {column: entry for column, entry in row.items() if entry}


def _rows(flow: SignalFlow, nodes: Sequence[int], inputs: Sequence[int]) -> list[Row]:
    return [_row(flow, node, nodes, inputs) for node in nodes]


def _minors(rows: list[Row], most: int, spare: int = 0) -> dict[int, Polynomial]:
    """Return the rows' minors by bit mask of columns, lacking at most ``spare`` square columns."""
    minors = {0: ONE}
    for i, row in enumerate(rows):
        passed = _mask(range(len(rows))) & ~_mask(c for later in rows[i + 1 :] for c in later)
        minors = {
            mask: minor
            for mask, minor in _expand(minors, row, len(rows)).items()
            if minor and (passed & ~mask).bit_count() <= spare
        }
        if len(minors) > most:
            raise TooDenseError(
                f"a block couples about {len(rows)} states so densely that it is past the limit "
                "of exact analysis; write it in a sparser form, such as a canonical one."
            )
    return minors


def _expand(minors: dict[int, Polynomial], row: Row, square: int) -> dict[int, Polynomial]:
    """Extend minors by one row (Laplace), taking at most one column past the square."""
    larger: dict[int, Polynomial] = defaultdict(Polynomial)
    for mask, minor in minors.items():
        for column, entry in row.items():
            if not mask >> column & 1 and not (column >= square and mask >> square):
                sign = -1 if (mask >> column).bit_count() % 2 else 1
                larger[mask | 1 << column].accumulate(entry, minor, sign)
    return larger


def _mask(columns: Iterable[int]) -> int:
    return sum(1 << column for column in set(columns))
