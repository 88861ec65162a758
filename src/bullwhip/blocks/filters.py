"""A user's python-control system, held as a value that can be stepped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.cancellation import controllable_part, lowest_terms
from ..arithmetic.symbols import Value
from ..parameters.frozen import Fixed
from ..recording.arguments import Array
from ..support import checks
from .block import dot
from .methods import State

MAX_DENSE = 8  # states; a larger full matrix is rotated to Hessenberg form for exact analysis
MAX_REDUCED = 400  # states; past this, only unit roots cancel

Rows = tuple[tuple[float, ...], ...]


class Filter:
    """A minimal realisation of a discrete-time system with one input."""

    def __init__(self, name: str, system: Any) -> None:
        matrices = _matrices(name, system)
        self.a, self.b, self.c, self.d = (tuple(map(tuple, m.tolist())) for m in matrices)
        self._key = self.a, self.b, self.c, self.d

    def step(self, state: State, signal: Value) -> tuple[list[Value], list[Value]]:
        """Return the next state and the outputs."""

        def apply(left: Rows, right: Rows) -> list[Value]:
            given = (*state, signal)
            rows = (a + b for a, b in zip(left, right, strict=True))
            return [dot(row, given) for row in rows]

        return apply(self.a, self.b), apply(self.c, self.d)

    def with_symbols(self) -> Filter:
        """Return it with coefficients that are recorded as symbols, so that many share a program.

        A root on the unit circle may cancel another only at these very numbers, so those stay.
        """
        size = len(self)
        a, b = np.reshape(self.a, (size, size)), np.reshape(self.b, (size, 1))
        poles = np.poly(a) if size else np.ones(1)
        for c, (d,) in zip(self.c, self.d, strict=True):
            if size and _is_near_circle(np.poly(a - b * c) + (d - 1) * poles):
                return self
        return _Coefficients(Fixed(self.a) if _is_near_circle(poles) else self.a, *self._key[1:])

    def __len__(self) -> int:
        return len(self.a)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Filter) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        matrices = ([list(row) for row in matrix if row] for matrix in self._key)
        return f"control.ss({', '.join(map(str, matrices))}, dt=1)"


@dataclass(frozen=True)
class _Coefficients(Filter):
    a: Rows
    b: Rows
    c: Rows
    d: Rows


def _is_near_circle(polynomial: Array) -> bool:
    return bool((abs(abs(np.roots(polynomial)) - 1) < 1e-4).any())


def _matrices(name: str, system: Any) -> list[np.ndarray]:
    import control

    if checks.is_number(system):  # a gain
        gain = np.array([[checks.real(name, system)]])
        return [np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0)), gain]
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise TypeError(
            f"{name}={checks.show(system)} is not a python-control system; pass one, such as "
            "control.tf([0.2, 0], [1, -0.8], dt=1)."
        )
    if system.ninputs != 1:
        raise ValueError(f"{name} has {system.ninputs} inputs; pass a system with one.")
    if is_ratio := isinstance(system, control.TransferFunction):
        given = [np.array(p[0], float) for p in (*system.num, *system.den)]
    else:
        given = [np.array(m, float) for m in (system.A, system.B, system.C, system.D)]
    if not all(np.isfinite(values).all() for values in given):
        raise ValueError(f"{name} has a NaN or infinite coefficient; pass finite ones.")
    a, b, c, d = _realise(name, given) if is_ratio else _minimal(*given)
    if len(a) and system.dt != 1:
        kind = "is continuous-time" if system.dt == 0 else "does not step by one period"
        raise ValueError(
            f"{name} {kind} (dt={system.dt}); build it with dt=1, or convert a continuous-time "
            "design with control.c2d(system, 1)."
        )
    if len(a) > MAX_DENSE and np.count_nonzero(a) > a.size / 2:
        import scipy.linalg

        a, q = scipy.linalg.hessenberg(a, calc_q=True)
        b, c = q.T @ b, c @ q
    return [a, b, c, d]


def _minimal(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, ...]:
    """Drop the uncontrollable and unobservable modes. python-control would need slycot."""
    if len(a) <= MAX_REDUCED:
        a, b, c = controllable_part(a, b, c)
        a, c, b = (m.T for m in controllable_part(a.T, c.T, b.T))
    return a, b, c, d


def _realise(name: str, polynomials: list[Array]) -> tuple[Array, ...]:
    """Put numerators, then as many denominators, in lowest terms and in companion form."""
    import scipy.linalg

    count = len(polynomials) // 2
    rows: dict[tuple[float, ...], dict[int, Array]] = {}  # numerators by denominator and output
    for output, (top, bottom) in enumerate(zip(polynomials, polynomials[count:], strict=False)):
        if len(top) > len(bottom):
            raise ValueError(
                f"{name} has more zeros than poles, so it would read the future; pass a proper "
                "system, for example by dividing by z."
            )
        top = np.pad(top, (len(bottom) - len(top), 0))
        rows.setdefault(tuple(bottom / bottom[0]), {})[output] = top / bottom[0]
    parts, d = [], np.zeros((count, 1))
    for denominator, numerators in rows.items():
        reduced = lowest_terms([np.array(denominator), *numerators.values()])
        size = max(map(len, reduced)) - 1
        bottom, *tops = (np.pad(p, (0, size + 1 - len(p))) / reduced[0][0] for p in reduced)
        a, c = np.eye(size, k=-1), np.zeros((count, size))
        a[:1] = -bottom[1:]
        for output, top in zip(numerators, tops, strict=True):
            c[output], d[output] = top[1:] - top[0] * bottom[1:], top[0]
        parts.append((a, np.eye(size, 1), c))
    blocks, columns, readings = zip(*parts, strict=True)
    return scipy.linalg.block_diag(*blocks), np.vstack(columns), np.hstack(readings), d
