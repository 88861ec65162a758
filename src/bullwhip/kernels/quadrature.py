"""Squared H2 norms in a graph of filters, by adaptive quadrature on the unit circle.

The frequency response passes through the graph one filter at a time, so nothing is multiplied out
and the cost is linear in the edges. Each panel of frequencies fills the lanes with the 31 points of
a Gauss-Kronrod rule. It is halved until the 15-point Gauss rule inside agrees, for every norm and
for 1 / |denominator|^2 of every filter, which no zero can hide a resonance from.

The variable is t = tan(omega / 2) up to omega = pi / 2, and from pi down it is -t. That needs no
trigonometry, and resolves a pole next to z = 1 or z = -1 to any depth.
"""

from __future__ import annotations

import numpy as np

from ..compiler.ir_values import Number, Value, any_lane, lane, total
from ..compiler.jit import Kernel
from ..compiler.memory import Array, lanes_of, widen, workspace
from ..compiler.numbers import Complex, Pair, fma
from ..compiler.signatures import Cube, Matrix, Registers, Vector
from ..compiler.syntax import helper, inlined
from .circle import precisely
from .roots import rounded

POINTS = 32  # the rule's, and the panel's start
TOLERANCE = 1e-9  # between the two rules; the finer one is then good to about its power 1.6
RESOLVED = 1e-6  # the same for a denominator
FINER = 5  # halvings past what the poles and the delays need, after which only rounding is left
CANCELLED = 1e-5  # a polynomial this far below the sum of its terms is redone in double-double
LOST = 1e-22  # and this far below, even that has too few digits left
DEPTH = 256
MOST_KEPT = 2048  # panels that are handed back; of more, none is
ON_THE_CIRCLE = -1  # marks a denominator whose roots are to cancel, and so are not resolved


@Kernel
def _reach(
    first_edge: Vector[np.int64],
    targets: Vector[np.int64],
    sources: Vector[np.int64],
    last_by: Vector[np.int64],
    starts: Vector[np.int64],
    found: Vector[np.int64],
    most: int,
) -> None:
    count = 0
    for i in range(len(sources)):
        if count > most:
            starts[len(sources)] = count
            break
        last_by[sources[i]], furthest = i, sources[i]
        for vertex in range(sources[i], len(last_by)):
            if vertex > furthest:
                break
            if last_by[vertex] == i:
                if len(found):
                    found[count] = vertex
                count += 1
                for edge in range(first_edge[vertex], first_edge[vertex + 1]):
                    last_by[targets[edge]] = i
                    furthest = max(furthest, targets[edge])
        starts[i + 1] = count


def reached(first_edge: Array, targets: Array, sources: Array, most: int) -> tuple[Array, Array]:
    """Return where each source's list starts, and the lists of the vertices that they reach."""
    starts = np.zeros(len(sources) + 1, np.int64)
    for _ in range(2):  # count, then fill
        found = np.empty(starts[-1], np.int64)
        last_by = np.full(len(first_edge) - 1, -1)
        _reach(first_edge, targets, sources, last_by, starts, found, most)
        if starts[-1] > most:
            raise OverflowError
    return starts, found


def integrate(
    pool: Array,
    spans: Array,
    over: Array,
    edges: tuple[Array, Array, Array, Array],
    reach: tuple[Array, Array],
    measured: Array,
    panels: Array,
    rule: Array,
    in_power: bool,
) -> tuple[Array, Array]:
    """Return ``[point, pair, (norm, its error estimate, gain at z = 1)]``, and the last panels.

    A pair is an input and a ``measured`` vertex that it reaches, in the order of ``reach``.
    Polynomial ``p`` is the double-doubles ``pool[start:stop]``, with those ends in
    ``spans[point, p]``. It stands over the earlier polynomial ``over[p]``, or is a denominator if
    that is ``p`` itself. ``edges`` has each vertex's first edge, and each edge's later vertex,
    numerator (or -1 for none) and weight. ``rule`` has the points and both rules' weights.
    With ``in_power``, a vertex adds up its edges' powers, as of independent signals.
    """
    result = np.zeros((len(spans), np.count_nonzero(measured[reach[1]]), 3))
    longest = (spans[..., 1] - spans[..., 0]).max(initial=1)
    lanes = workspace(longest + len(over) + len(measured), lanes_of(POINTS, Complex))
    powers, ratios, signals = (
        lanes[:longest],
        lanes[longest : -len(measured)],
        lanes[-len(measured) :],
    )
    stack, sums = np.zeros((len(panels) + DEPTH, 3)), np.empty(result.shape[1:])
    work = powers, ratios, signals, stack, sums, np.empty(len(measured), np.int64)
    rule = rule.view(lanes_of(POINTS)).ravel()
    kept = np.zeros((MOST_KEPT, 2))
    given = pool, spans, over, edges, reach, measured, panels, rule
    _integrate(*given, work, result, kept, int(in_power))
    return result, kept[: int(kept[-1, 0])]


@Kernel
def _integrate(
    pool: Vector[np.complex128],
    spans: Cube[np.int64],
    over: Vector[np.int64],
    edges: tuple[Vector[np.int64], Vector[np.int64], Vector[np.int64], Vector[np.float64]],
    reach: tuple[Vector[np.int64], Vector[np.int64]],
    measured: Vector[np.bool_],
    panels: Matrix[np.float64],
    rule: Registers,
    work: tuple[
        Registers, Registers, Registers, Matrix[np.float64], Matrix[np.float64], Vector[np.int64]
    ],
    result: Cube[np.float64],
    kept: Matrix[np.float64],
    in_power: int,
) -> None:
    powers, ratios, signals, stack, sums, degrees = work
    for point in range(len(spans)):
        degree, own = _degree(spans[point], over, edges, degrees), result[point]
        for size in range(len(panels)):
            stack[size, 0], stack[size, 1], stack[size, 2] = panels[size, 0], panels[size, 1], 0
        size, count = len(panels), 0
        for _ in range(_most_panels(spans[point], degree)):
            if not size:
                break
            size -= 1
            low, high, finer = stack[size, 0], stack[size, 1], stack[size, 2]
            b, weights = place_panel(low, high, rule, powers)
            rough = evaluate_ratios(pool, spans[point], over, b, weights, powers, ratios)
            if rough < 0 or size + 2 > len(stack):
                size += 1
                break
            if not rough:
                agree = _propagate(
                    edges, reach, measured, weights, ratios, signals, own, sums, in_power
                )
                if agree or finer >= FINER:
                    if count < len(kept):
                        kept[count, 0], kept[count, 1] = low, high
                    count += 1
                    for pair in range(len(own)):
                        own[pair, 0] += sums[pair, 0]
                        own[pair, 1] += sums[pair, 1]
                        own[pair, 2] += sums[pair, 2] if low == 0 and high > 0 else 0.0
                    continue
                finer += abs(high - low) * degree <= 8
            middle = (low + high) / 2
            stack[size, 0], stack[size, 1], stack[size, 2] = middle, high, finer
            stack[size + 1, 0], stack[size + 1, 1], stack[size + 1, 2] = low, middle, finer
            size += 2
        kept[len(kept) - 1, 0] = count if count < len(kept) else 0
        if size:  # some panels are left unresolved
            for pair in range(len(own)):
                own[pair, 1] = np.inf


@helper
def _most_panels(spans: Array, degree: int) -> int:
    """Return more panels than resolving every delay, and every root to the full depth, takes."""
    terms = 0
    for p in range(len(spans)):
        terms += spans[p, 1] - spans[p, 0]
    return 2 ** (FINER + 2) * degree + 4 * DEPTH * terms


@helper
def _degree(spans: Array, over: Array, edges: Array, degrees: Array) -> int:
    """Return the largest sum of degrees along a path."""
    (first_edge, targets, numerators, _), largest = edges, 0
    for vertex in range(len(degrees)):
        degrees[vertex] = 0
    for vertex in range(len(degrees)):
        largest = max(largest, degrees[vertex])
        for edge in range(first_edge[vertex], first_edge[vertex + 1]):
            p, own = numerators[edge], 0
            if p >= 0:
                own = max(spans[p, 1] - spans[p, 0], spans[over[p], 1] - spans[over[p], 0]) - 1
            degrees[targets[edge]] = max(degrees[targets[edge]], degrees[vertex] + own)
    return largest


@inlined
def place_panel(
    low: float, high: float, rule: Array, powers: Array
) -> tuple[Complex, tuple[Value, Value]]:
    """Return a panel's 1/z in double-double and both rules' weights, and fill in 1/z's powers."""
    half, side, zero = (high - low) / 2, 1.0 if high > 0 else -1.0, widen(rule, 0.0)
    t = Pair(zero + (low + half), zero) + Pair(rule[0] * half, zero)
    scale = Pair(zero + 2 * side, zero) / (Pair(zero + 1, zero) + t * t)
    b = Complex(scale - Pair(zero + side, zero), scale * t)
    powers[0] = 1.0
    for k in range(1, len(powers)):
        powers[k] = powers[k - 1] * rounded(b)
    slope = scale.high * (half / np.pi)
    return b, (rule[1] * slope, rule[2] * slope)


@inlined
def evaluate_ratios(
    pool: Array,
    spans: Array,
    over: Array,
    b: Complex,
    weights: tuple[Value, Value],
    powers: Array,
    ratios: Array,
) -> int:
    """Fill in every ratio. Return 1 if the panel is too wide for a pole, -1 if digits ran out."""
    for p in range(len(over)):
        terms, below = pool[spans[p, 0] : spans[p, 1]], over[p]
        value, size = widen(powers, 0.0), 0.0
        for k in range(len(terms)):
            term = terms[k].real
            if term != 0:
                size += abs(term)
                value = plus(value, term, powers[k])
        if below == ON_THE_CIRCLE:
            value = precisely(terms, b)
            ratios[p] = value.conjugate() * (1.0 / (value.power + 1e-200))
            continue
        power, least = value.power, (CANCELLED * size) ** 2
        # A numerator's zero does no harm, unless the whole panel is that near it.
        if any_lane(power < least) if below == p else total(power) < POINTS * least:
            value = precisely(terms, b)
            power = value.power
            if below == p and any_lane(power < (LOST * size) ** 2):
                return -1
        if below == p:
            inverse = 1.0 / power
            fine, coarse = total(inverse * weights[0]), total(inverse * weights[1])
            if abs(fine - coarse) > RESOLVED * fine:
                return 1
            ratios[p] = value.conjugate() * inverse
        else:
            ratios[p] = value * ratios[below]
    return 0


def plus(z: Complex, weight: Number, other: Complex) -> Complex:
    return Complex(fma(weight, other.real, z.real), fma(weight, other.imag, z.imag))


@inlined
def _propagate(
    edges: Array,
    reach: Array,
    measured: Array,
    rules: tuple[Value, Value],
    ratios: Array,
    signals: Array,
    so_far: Array,
    sums: Array,
    in_power: int,
) -> bool:
    """Pass each input through the graph, leave the panel's ``sums``, and tell if they agree."""
    (first_edge, targets, numerators, weights), (starts, vertices) = edges, reach
    pair, agree = 0, True
    for source in range(len(starts) - 1):
        signals[source] = 1.0
        for vertex in vertices[starts[source] : starts[source + 1]]:
            power = signals[vertex].real
            if measured[vertex]:
                if not in_power:
                    power = signals[vertex].power
                fine = total(power * rules[0])
                error = abs(fine - total(power * rules[1]))
                agree &= not error > TOLERANCE * (fine + so_far[pair, 0])
                sums[pair, 0], sums[pair, 1] = fine, error
                sums[pair, 2] = lane(signals[vertex].real, POINTS - 1)
                pair += 1
            for edge in range(first_edge[vertex], first_edge[vertex + 1]):
                target, p = targets[edge], numerators[edge]
                if in_power:
                    passed = power * (weights[edge] * weights[edge])
                    if p >= 0:
                        passed = passed * ratios[p].power
                    signals[target] = signals[target] + passed
                elif p >= 0:
                    signals[target] = plus(
                        signals[target], weights[edge], signals[vertex] * ratios[p]
                    )
                else:
                    signals[target] = plus(signals[target], weights[edge], signals[vertex])
            signals[vertex] = 0.0
    return agree
