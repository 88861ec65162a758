"""Squared H2 norms in an acyclic graph of filters, whose product is never multiplied out."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..arithmetic.symbols import Trace
from ..kernels.circle import degrees_of
from ..kernels.quadrature import ON_THE_CIRCLE, integrate, reached
from ..recording.arguments import Arguments, Array
from .delayed_polynomials import Quotient, in_equilibrium
from .frequency_domain import Polynomials
from .norms import Norms
from .polynomial import Polynomial
from .unit_roots import Roots

NO_FILTER = -1
MAX_PAIRS = 6_000_000  # of an input and a vertex that it reaches
TOLERANCE = 1e-7  # of the coarser rule's error over all panels; the finer rule's is far smaller
ALL_FREQUENCIES = (0.0, np.pi)

Term = tuple[int, float]  # a vertex, and a weight on its signal
Edge = tuple[int, int, float]  # from a vertex, through a numerator and a weight


def split_off_step(
    trace: Trace, numerator: Polynomial, denominator: Polynomial
) -> tuple[Polynomial, Quotient]:
    """Return a ratio's step response as a constant height, and the numerator of its transient."""
    top, bottom = (in_equilibrium(trace, p.at_one()) for p in (numerator, denominator))
    height = Polynomial({0: top / bottom})
    return height, Quotient((numerator - denominator * height).terms)


class Ratios:
    """Groups of a denominator and its numerators, compiled with a test of some factors' stability.

    With ``steps``, each numerator is followed by those of its gain at z = 1 and of its transient.
    """

    def __init__(
        self,
        trace: Trace,
        groups: Iterable[Sequence[Polynomial]],
        factors: Sequence[Polynomial],
        steps: bool,
    ) -> None:
        listed = []
        for bottom, *tops in groups:
            listed.append(bottom)
            for top in tops:
                listed.append(top)
                if steps:
                    height, transient = split_off_step(trace, top, bottom)
                    listed += [height * bottom, transient]
        self.polynomials = Polynomials(trace, listed)
        self._verdict = Norms(trace, [[factor] for factor in factors])

    def store(self, pool: list[Array], at: Arguments) -> dict[str, Array]:
        """Add the coefficients to a pool. Return their ``spans`` in it, and what is ``stable``."""
        values, bounds = self.polynomials.coefficients(at)
        starts = sum(map(len, pool)) + values.shape[1] * np.arange(at.points)[:, None] + bounds[:-1]
        spans = np.stack([starts, starts + degrees_of(values, bounds) + 1], axis=-1, dtype=float)
        pool.append(values.ravel())
        return {"spans": spans, "stable": self._verdict(at)[0]}


class Pairs(NamedTuple):
    """Each input with each measured vertex that it reaches. Arrays are ``[pair, point]``.

    From a random walk, the response h tends to a step. ``growth`` is then the step's square, and
    ``norm`` the sum of h^2 less that square. The norm is NaN where it could not be resolved.
    """

    inputs: Array
    vertices: Array
    norm: Array
    growth: Array


class Cascade:
    """A graph that grows from its inputs, which are white noises or random walks.

    Its filters' coefficients differ from point to point, and its weights do not.
    """

    def __init__(self, is_integrated: Sequence[bool], points: int) -> None:
        self.pool: list[Array] = []
        self.steps, self.stable = any(is_integrated), np.ones(points, bool)
        self._is_integrated, self._size = np.array(is_integrated, bool), len(is_integrated)
        self._spans: list[Array] = []
        self._over: list[int] = []
        self._edges: list[Edge] = []
        self._targets: list[int] = []
        self._integrators: dict[int, tuple[int, Sequence[int]]] = {}  # by numerator: input and lags
        self._last_panels: Array = np.empty((0, 2))

    def register(self, spans: Array, stable: Array, tops: int) -> list[list[int]]:
        """Take in stored groups of so many numerators, and return each one's numerators."""
        stride, first = 3 if self.steps else 1, len(self._over)
        spans, size = spans.reshape(len(self.stable), -1, 2), 1 + stride * tops
        self.stable &= stable.reshape(len(self.stable), -1).all(axis=1)
        self._spans.append(spans)
        bottoms = range(first, first + spans.shape[1], size)
        self._over += [bottom for bottom in bottoms for _ in range(size)]
        return [list(range(bottom + 1, bottom + size, stride)) for bottom in bottoms]

    @property
    def polynomial_count(self) -> int:
        return len(self._over)

    def vertex(self, edges: Sequence[Edge]) -> Term:
        """Return the sum of some filtered signals."""
        self._edges += edges
        self._targets += [self._size] * len(edges)
        self._size += 1
        return self._size - 1, 1.0

    def total(self, terms: Sequence[Term]) -> Term:
        if len(terms) == 1:
            return terms[0]
        return self.vertex([(vertex, NO_FILTER, weight) for vertex, weight in terms])

    def through(self, system: Sequence[Array], given: Sequence[Term]) -> list[Term]:
        """Return the outputs of a fixed, stable state-space system on some stationary signals."""
        import scipy.linalg

        def combined(weights: Array, terms: Sequence[Term]) -> Term:
            pairs = zip(weights.tolist(), terms, strict=True)
            return self.total([(vertex, x * w) for x, (vertex, w) in pairs if x])

        a, b, c, d, *_ = system
        a, basis = scipy.linalg.schur(a) if len(a) else (a, a)
        rows, terms, stop = np.hstack([a, basis.T @ b]), list(given), len(a)
        while stop:  # each diagonal block of the Schur form is driven by the later ones alone
            start = stop - 1 - int(stop > 1 and a[stop - 1, stop - 2] != 0)
            block = a[start:stop, start:stop]
            drives = [combined(row[stop:], terms) for row in rows[start:stop]]
            identity = np.eye(len(block))  # (I - block/z)^-1 / z, by its adjugate
            tops = np.stack([0 * block, identity, block - np.trace(block) * identity], -1)
            numerators = iter(self._fixed(np.poly(block).real, tops.reshape(-1, 3)))
            edges = ([(v, next(numerators), w) for v, w in drives] for _ in drives)
            terms, stop = [*map(self.vertex, edges), *terms], start
        return [combined(row, terms) for row in np.hstack([c @ basis, d])]

    def integrated(self, source: int, lags: Sequence[int]) -> Term:
        """Return a white input over a product of factors 1 - B^lag."""
        factors = [np.eye(1, lag + 1)[0] - np.eye(1, lag + 1, lag)[0] for lag in lags]
        (numerator,) = self._fixed(functools.reduce(np.convolve, factors), np.ones((1, 1)))
        self._integrators[numerator] = source, lags
        return self.vertex([(source, numerator, 1.0)])

    def _persisting(self) -> dict[tuple[int, int], Array]:
        """Tell, by such an input and a vertex, at which points the response never dies out."""
        pool, spans = np.concatenate(self.pool), np.concatenate(self._spans, axis=1).astype(int)
        pool = np.append(pool.real + pool.imag, 0)

        def coefficients(p: int) -> Array:
            starts, stops = np.where(self.stable, spans[:, p].T, 0)[..., None]
            places = starts + np.arange(max((stops - starts).max(), 1))
            return pool[np.where(places < stops, places, -1)]

        found: dict[tuple[int, int], Array] = {}
        for first, (source, lags) in self._integrators.items():
            roots = Roots(lags)
            signals = {source: roots.one()}
            for (start, p, weight), end in zip(self._edges, self._targets, strict=True):
                if start in signals:
                    signal = signals[start] * np.reshape([weight, abs(weight)], (2, 1, 1, 1))
                    if p not in (NO_FILTER, first):
                        with np.errstate(all="ignore"):  # at unstable points
                            ratio = roots.ratio(coefficients(p), coefficients(self._over[p]))
                        signal = roots.product(signal, ratio)
                    signals[end] = signals.get(end, 0) + signal
            found |= {(source, vertex): roots.persists(x) for vertex, x in signals.items()}
        return found

    def delay(self, gains: Array, periods: Array) -> int:
        """Return the numerator of a gain and a pure delay, which may differ from point to point."""
        gains, periods = (np.broadcast_to(x, len(self.stable))[:, None] for x in (gains, periods))
        powers = np.arange(periods.max() + 1)
        one, top = (powers == 0) + 0 * gains, (powers == periods) * gains
        listed = [one, top, one * gains, (powers < periods) * -gains] if self.steps else [one, top]
        starts = sum(map(len, self.pool)) + len(powers) * np.arange(len(gains) * len(listed))
        self.pool.append(np.hstack(listed).ravel().astype(complex))
        spans = np.stack([starts, starts + len(powers)], axis=-1)
        return self.register(spans, np.isfinite(gains), 1)[0][0]

    def _fixed(self, bottom: Array, tops: Array) -> list[int]:
        listed = [bottom, *np.repeat(tops, 3 if self.steps else 1, axis=0)]  # no step comes here
        ends = sum(map(len, self.pool)) + np.cumsum([0, *map(len, listed)])
        self.pool.append(np.concatenate(listed).astype(complex))
        spans = np.tile(np.array([ends[:-1], ends[1:]]).T, (len(self.stable), 1, 1))
        return self.register(spans, self.stable, len(tops))[0]

    def norms(
        self, measured: Array, band: tuple[float, float] = ALL_FREQUENCIES, *, pooled: bool = False
    ) -> Pairs:
        """Integrate over a band of frequencies, at the stable points. The others are NaN.

        With ``pooled``, one pass adds up the inputs' powers, and gives them all as input 0's. That
        holds where no two paths from an input meet.
        """
        pairs = self._integrals(measured, band, pooled)
        persisting = self._persisting() if self._integrators else {}
        for row, key in enumerate(zip(*pairs[:2], strict=True) if persisting else ()):
            is_endless = self.stable & persisting.get(key, False)
            pairs.norm[row, is_endless], pairs.growth[row, is_endless] = 0, np.inf
        return pairs

    def _integrals(self, measured: Array, band: tuple[float, float], pooled: bool) -> Pairs:
        count, table = len(self._is_integrated), np.array(self._edges, float).reshape(-1, 3)
        sources, numerators = table[:, :2].T.astype(np.int64)
        edges: tuple[Array, ...] = (
            sources,
            np.array(self._targets, np.int64),
            numerators,
            table[:, 2],
        )
        if pooled:  # the first input feeds the others
            others = np.arange(1, count)
            more = 0 * others, others, np.full(count - 1, NO_FILTER), np.ones(count - 1)
            edges, count = tuple(map(np.concatenate, zip(edges, more, strict=True))), 1
        flags = np.zeros(self._size, bool)
        flags[measured] = True
        if self.steps:
            edges, flags = self._doubled(*edges), np.append(flags[:count], flags[count:].repeat(2))
        order = np.argsort(edges[0], kind="stable")
        first_edge = np.searchsorted(edges[0][order], np.arange(len(flags) + 1))
        graph = first_edge, edges[1][order], edges[2][order], edges[3][order]
        starts, vertices = reach = reached(first_edge, graph[1], np.arange(count), MAX_PAIRS)
        inputs = np.repeat(np.arange(count), np.diff(starts))[flags[vertices]]
        vertices = vertices[flags[vertices]]

        spans = np.concatenate(self._spans, axis=1)[self.stable].astype(np.int64, "C")
        pool, over = np.concatenate(self.pool), np.array(self._over)
        over[over[list(self._integrators)]] = ON_THE_CIRCLE
        given = pool, spans, over, graph, reach, flags
        found, self._last_panels = integrate(*given, _panels(*band), gauss_kronrod(), pooled)
        result = np.full((3, len(inputs), len(self.stable)), np.nan)
        result[..., self.stable] = found.T
        norm, error, at_one = result
        if len(inputs):  # a signal that cancels to nothing is judged beside its input's others
            largest = np.zeros((count, len(self.stable)))
            with np.errstate(invalid="ignore"):
                np.maximum.at(largest, inputs, norm)
            norm[error > TOLERANCE * norm + 1e-24 * largest[inputs]] = np.nan
        if not self.steps:
            return Pairs(inputs, vertices, norm, np.zeros_like(norm))
        is_step = (vertices - count) % 2 == 0  # its transient is the next pair
        step = np.zeros_like(norm)
        step[1:][is_step[:-1]] = at_one[is_step]
        finite, growth = step_energy(norm[~is_step], step[~is_step], at_one[~is_step])
        return Pairs(inputs[~is_step], count + (vertices[~is_step] - count) // 2, finite, growth)

    def _doubled(
        self, sources: Array, targets: Array, numerators: Array, weights: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Part each vertex but the inputs into a step and, next to it, a transient."""
        count, is_filter = len(self._is_integrated), numerators != NO_FILTER
        is_input = sources < count
        is_walk = is_input & self._is_integrated[sources * is_input]
        step_at, step_to = np.where(is_input, sources, 2 * sources - count), 2 * targets - count
        has_step = is_walk | ~is_input
        kinds = (  # step to step, step to transient, and transient to transient
            (has_step, step_at, step_to, numerators + is_filter),
            (has_step & is_filter, step_at, step_to + 1, numerators + 2),
            (~is_walk, step_at + ~is_input, step_to + 1, numerators),
        )
        columns = zip(*([x[kept] for x in (*own, weights)] for kept, *own in kinds), strict=True)
        return tuple(map(np.concatenate, columns))  # type: ignore[return-value]


def step_energy(transient: Array, step: Array, area: Array) -> tuple[Array, Array]:
    """Return the sum of h^2 - step^2, and step^2, given the transient's squared norm and area."""
    # Weights may miss a sum of 1 by 1e-9, which should not read as an endless drift.
    return transient + 2 * step * area, np.where(abs(step) > 1e-7 * np.sqrt(transient), step**2, 0)


@functools.lru_cache(64)
def _panels(low: float, high: float) -> Array:
    """Cut a band into the kernel's first panels, with the lowest last."""
    cuts = [low, *(x for x in (0.1, 0.5, np.pi / 2) if low < x < high), high]
    return np.array(
        [
            np.tan([a / 2, b / 2]) if a < np.pi / 2 else -np.tan([(np.pi - b) / 2, (np.pi - a) / 2])
            for a, b in itertools.pairwise(cuts)
        ][::-1]
    )


@functools.cache
def gauss_kronrod() -> Array:
    """Return the 31 Gauss-Kronrod points on [-1, 1], their weights and the 15 Gauss weights."""
    gauss, gauss_weights = legendre.leggauss(15)
    x, w = legendre.leggauss(32)
    basis = legendre.legvander(x, 16)
    products = basis[:, :16].T * (w * basis[:, 15]) @ basis
    stieltjes = np.append(np.linalg.solve(products[:, :16], -products[:, 16]), 1)
    added = legendre.legroots(stieltjes).real
    added -= legendre.legval(added, stieltjes) / legendre.legval(added, legendre.legder(stieltjes))
    points = np.concatenate([gauss, added])
    weights = np.linalg.solve(legendre.legvander(points, 30).T, 2 * np.eye(31)[0])
    return np.array([[*points, -1], [*weights, 0], [*gauss_weights, *[0] * 17]])
