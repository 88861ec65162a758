"""Transfer functions of linear equations, by Cramer's rule on their reduced flow graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .equations import Equations
from .flow import Flow
from .polynomial import ONE, Polynomial, shared_unit_roots
from .symbols import is_zero

Row = dict[int, Polynomial]  # by column
MAX_MINORS = 20_000


@dataclass(frozen=True, eq=False)
class Transfer:
    """``numerators[output][input]`` over the product of ``factors``, each of which starts with 1.

    ``live`` lists the states that an input excites and an output shows. A gain of zero freezes
    a state, and so removes it. ``hidden`` holds the unit roots that cancelled from every ratio.
    """

    factors: list[Polynomial]
    numerators: dict[str, list[Polynomial]]
    live: list[int]
    hidden: Polynomial

    @property
    def denominator(self) -> Polynomial:
        return Polynomial.product(self.factors)

    @property
    def order(self) -> int:
        """The number of poles, those at the origin included."""
        return len(self.live) - self.hidden.degree


def transfer(equations: Equations, outputs: Sequence[str] | None = None) -> Transfer:
    """Solve for some outputs. No step divides, so the result holds for all parameter values."""
    flow = Flow(equations)
    inner = set(flow.prune())
    live = [
        i
        for i, (state, update) in enumerate(zip(equations.states, equations.updates, strict=True))
        if state.serial in inner or is_zero(update)  # deadbeat is a pole at 0, not a frozen state
    ]
    loops = flow.reduce()
    factors = [_minors(_rows(flow, loop, []))[(1 << len(loop)) - 1] for loop in loops]

    nodes = [node for loop in loops for node in loop]
    minors = _minors(_rows(flow, nodes, flow.inputs), spare=1)
    numerators = {}
    # A unit root is hidden only if every output hides it.
    marginal = any(is_zero(factor.at_one()) for factor in factors)
    for name, sink in zip(equations.outputs, flow.outputs, strict=True):
        if outputs is not None and name not in outputs and not marginal:
            continue
        # The numerator is the determinant of the system bordered by this output's row.
        border = _expand(minors, _row(flow, sink, nodes, flow.inputs), len(nodes))
        wanted = (((1 << len(nodes)) - 1) | 1 << (len(nodes) + i) for i in range(len(flow.inputs)))
        numerators[name] = [Polynomial() - border.get(mask, Polynomial()) for mask in wanted]

    hidden = ONE
    for i, factor in enumerate(factors):
        common = shared_unit_roots(factor, (n for row in numerators.values() for n in row))
        if common.degree:
            factors[i], hidden = factor // common, hidden * common
            numerators = {name: [n // common for n in row] for name, row in numerators.items()}
    numerators = {name: numerators[name] for name in (numerators if outputs is None else outputs)}
    return Transfer([factor for factor in factors if factor.degree], numerators, live, hidden)


def _row(flow: Flow, node: int, nodes: Sequence[int], inputs: Sequence[int]) -> Row:
    """Return ``node - sum(gain * source)`` by column."""
    gains = flow.sources[node]
    row = {
        column: (ONE if source == node else Polynomial()) - gains.get(source, Polynomial())
        for column, source in enumerate([*nodes, *inputs])
    }
    return {column: entry for column, entry in row.items() if entry}


def _rows(flow: Flow, nodes: Sequence[int], inputs: Sequence[int]) -> list[Row]:
    return [_row(flow, node, nodes, inputs) for node in nodes]


def _minors(rows: list[Row], spare: int = 0) -> dict[int, Polynomial]:
    """Return the rows' minors by bit mask of columns, lacking at most ``spare`` square columns."""
    minors = {0: ONE}
    for i, row in enumerate(rows):
        passed = _mask(range(len(rows))) & ~_mask(c for later in rows[i + 1 :] for c in later)
        minors = {
            mask: minor
            for mask, minor in _expand(minors, row, len(rows)).items()
            if minor and (passed & ~mask).bit_count() <= spare
        }
        if len(minors) > MAX_MINORS:
            raise ValueError(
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
