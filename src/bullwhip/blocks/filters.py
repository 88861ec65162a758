"""A user's python-control system, held as a value that can be stepped."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..algebra.symbols import Value
from ..support import checks
from .base import State

MAX_DENSE = 8  # states; a larger full matrix is rotated to Hessenberg form for exact analysis


class Filter:
    """The matrices of a discrete-time system with one input."""

    def __init__(self, name: str, system: Any) -> None:
        matrices = _matrices(name, system)
        if not all(np.isfinite(matrix).all() for matrix in matrices):
            raise ValueError(f"{name} has a NaN or infinite coefficient; pass finite ones.")
        self.a, self.b, self.c, self.d = (tuple(map(tuple, m.tolist())) for m in matrices)
        self._key = self.a, self.b, self.c, self.d

    def step(self, state: State, signal: Value) -> tuple[list[Value], list[Value]]:
        """Return the next state and the outputs."""

        def apply(left: Any, right: Any) -> list[Value]:
            given = (*state, signal)
            rows = (a + b for a, b in zip(left, right, strict=True))
            return [sum(g * x for g, x in zip(row, given, strict=True) if g) for row in rows]

        return apply(self.a, self.b), apply(self.c, self.d)

    def __len__(self) -> int:
        return len(self.a)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Filter) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        matrices = ([list(row) for row in matrix if row] for matrix in self._key)
        return f"control.ss({', '.join(map(str, matrices))}, dt=1)"


def _matrices(name: str, system: Any) -> list[np.ndarray]:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise TypeError(
            f"{name}={checks.show(system)} is not a python-control system; pass one, such as "
            "control.tf([0.2, 0], [1, -0.8], dt=1)."
        )
    if system.ninputs != 1:
        raise ValueError(f"{name} has {system.ninputs} inputs; pass a system with one.")
    if isinstance(system, control.TransferFunction):
        a, b, c, d = _realise(name, system)
    else:
        a, b, c, d = (np.array(m, float) for m in (system.A, system.B, system.C, system.D))
    if len(a) and system.dt != 1:
        kind = "is continuous-time" if system.dt == 0 else "does not step by one period"
        raise ValueError(
            f"{name} {kind} (dt={system.dt}); build it with dt=1, or convert a continuous-time "
            "design with control.c2d(system, 1)."
        )
    if len(a) > MAX_DENSE and np.count_nonzero(a) > a.size / 2 and np.isfinite(a).all():
        import scipy.linalg

        a, q = scipy.linalg.hessenberg(a, calc_q=True)
        b, c = q.T @ b, c @ q
    return [a, b, c, d]


def _realise(name: str, system: Any) -> tuple[np.ndarray, ...]:
    """Put each distinct denominator in companion form. python-control would need slycot."""
    ratios = [(n[0] / a[0][0], a[0] / a[0][0]) for n, a in zip(system.num, system.den, strict=True)]
    starts: dict[tuple[float, ...], int] = {}
    size = 0
    for _, denominator in ratios:
        if tuple(denominator) not in starts:
            starts[tuple(denominator)] = size
            size += len(denominator) - 1
    a, b = np.eye(size, k=-1), np.zeros((size, 1))
    c, d = np.zeros((len(ratios), size)), np.zeros((len(ratios), 1))
    for output, (numerator, denominator) in enumerate(ratios):
        if len(numerator) > len(denominator):
            raise ValueError(
                f"{name} has more zeros than poles, so it would read the future; pass a proper "
                "system, for example by dividing by z."
            )
        numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
        d[output] = numerator[0]
        if len(denominator) > 1:
            first = starts[tuple(denominator)]
            own = slice(first, first + len(denominator) - 1)
            a[first], b[first] = 0, 1
            a[first, own] = -denominator[1:]
            c[output, own] = numerator[1:] - numerator[0] * denominator[1:]
    return a, b, c, d
