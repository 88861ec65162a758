"""x' = A x + B u and y = C x + D u in plain matrices, for an order too high for polynomials."""

from __future__ import annotations

import graphlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..recording.arguments import Arguments, Array
from ..recording.equations import Equations
from ..support.caching import cached_property
from .signal_flow import SignalFlow
from .statespace import Matrices, System

STABLE = 1 - 1e-12  # a pole on the unit circle can round either way
RESIDUAL = 1e-9  # of the Lyapunov equation, as a share of the terms of a state's variance
BATCH = 2**20  # entries of the matrices that are read off at a time


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A discrete-time system at one point of its parameters."""

    a: Array
    b: Array
    c: Array
    d: Array
    states: Sequence[str] = ()

    def variances(self) -> Array:
        """Return each output's variance under white inputs of variance 1. It must be stable.

        The state's covariance solves P = A P A' + B B', and the outputs' is C P C' + D D'.
        """
        through_state = np.einsum("ij,ij->i", self.c @ self._covariance, self.c)
        return through_state.clip(0) + (self.d**2).sum(axis=1)

    @classmethod
    def first_of(cls, system: System) -> LinearSystem:
        """Return the first of some stacked systems."""
        return cls(system.a[0], system.b[0], system.c[0], system.d[0], system.states)

    @cached_property
    def _covariance(self) -> Array:
        """P, or NaN where rounding has spoilt it."""
        import scipy.linalg

        if not len(self.a):
            return self.a
        # In block triangular form, large variances downstream do not swamp small ones upstream.
        order = np.concatenate(self._blocks)
        a, b = self.a[np.ix_(order, order)], self.b[order]
        p = scipy.linalg.solve_discrete_lyapunov(a, b @ b.T, method="bilinear")
        added, own = (b**2).sum(axis=1), p.diagonal()
        residual = np.einsum("ij,ij->i", a @ p, a) + added - own
        terms = (abs(a) @ np.sqrt(abs(own))) ** 2 + added + 1e-4 * added.max()
        back = np.argsort(order)
        return p[np.ix_(back, back)] * (1 if (abs(residual) <= RESIDUAL * terms).all() else np.nan)

    def variances_below(self, omega: float) -> Array:
        """Return the part of each output's variance that frequencies from 0 to ``omega`` carry.

        With the autocovariances R, it is (omega R[0] + 2 sum of R[k] sin(k omega) / k) / pi.
        """
        import scipy.linalg

        # With the input among the states, R[k] = C A^k P C', and the sum is a logarithm.
        inputs = self.b.shape[1]
        a, c = np.pad(np.hstack([self.a, self.b]), [(0, inputs), (0, 0)]), np.c_[self.c, self.d]
        p, identity = scipy.linalg.block_diag(self._covariance, np.eye(inputs)), np.eye(len(a))
        sines = -scipy.linalg.logm(identity - np.exp(1j * omega) * a).imag
        return np.einsum("ij,ij->i", c @ (omega * identity + 2 * sines) @ p, c) / np.pi

    @cached_property
    def _blocks(self) -> list[Array]:
        """The sets of states that feed each other, each before those that feed it."""
        from scipy.sparse import csgraph, csr_array

        if not len(self.a):
            return []
        rows, columns = self.a.nonzero()
        count, labels = csgraph.connected_components(csr_array(self.a), connection="strong")
        order = graphlib.TopologicalSorter[int](dict.fromkeys(range(count), ()))
        is_between = labels[rows] != labels[columns]
        for fed, feeding in zip(labels[rows[is_between]], labels[columns[is_between]], strict=True):
            order.add(int(feeding), int(fed))
        return [np.flatnonzero(labels == label) for label in order.static_order()]

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of A, block by block, so that those which repeat do not scatter."""
        blocks = (self.a[np.ix_(block, block)] for block in self._blocks)
        each = (x[0] if len(x) == 1 else np.linalg.eigvals(x) for x in blocks)
        return np.concatenate([np.empty(0, complex), *each])

    @property
    def is_stable(self) -> bool:
        return bool(abs(self.poles).max(initial=0) < STABLE)

    @cached_property
    def reduced(self) -> LinearSystem:
        """It without the states that a zero gain cuts off, or the unit roots that cancel."""
        links, is_driven = self.a != 0, np.asarray(self.b.any(axis=1))
        is_live = _reached(links, is_driven) & _reached(links.T, np.asarray(self.c.any(axis=0)))
        is_deadbeat = ~(links.any(axis=1) | is_driven)
        stacked = System(self.a[None], self.b[None], self.c[None], self.d[None], [*self.states])
        found = self.first_of(stacked := stacked.keep(np.flatnonzero(is_live | is_deadbeat)))
        angles = abs(np.angle(found.poles[abs(abs(found.poles) - 1) < 1e-7]))
        for angle in {round(x, 6): x for x in angles.tolist()}.values():
            cosine = np.cos(angle)
            factor = [1, -round(cosine)] if abs(np.sin(angle)) < 1e-6 else [1, -2 * cosine, 1]
            for _ in "unobservable", "uncontrollable":
                stacked = (
                    stacked.without_unobservable(factor) if stacked.states else stacked
                ).dual()
        return self.first_of(stacked) if len(angles) else found

    def between(self, inputs: Array, outputs: Array) -> LinearSystem:
        """Return it from new inputs, which ``inputs[old, new]`` mixes, to ``outputs[new, old]``."""
        return LinearSystem(self.a, self.b @ inputs, outputs @ self.c, outputs @ self.d @ inputs)

    def after(self, first: LinearSystem) -> LinearSystem:
        """Return it in series with another, whose outputs are its inputs."""
        below = np.zeros((len(first.a), len(self.a)))
        return LinearSystem(
            np.block([[self.a, self.b @ first.c], [below, first.a]]),
            np.vstack([self.b @ first.d, first.b]),
            np.hstack([self.c, self.d @ first.c]),
            self.d @ first.d,
        )

    def with_delayed(self, outputs: Array) -> LinearSystem:
        """Return it with further outputs: the values that some had a period earlier."""
        count, size = len(outputs), len(self.a)
        return LinearSystem(
            np.pad(np.vstack([self.a, self.c[outputs]]), [(0, 0), (0, count)]),
            np.vstack([self.b, self.d[outputs]]),
            np.vstack([np.pad(self.c, [(0, 0), (0, count)]), np.eye(count, size + count, size)]),
            np.pad(self.d, [(0, count), (0, 0)]),
        )

    def integrated(self, column: int, lag: int) -> tuple[LinearSystem, Array]:
        """Pass an input through 1 / (1 - z^-lag), and split the impulse response in two.

        Return the system of the part that dies out, and the ``[output, period]`` that repeats.
        """
        but_one = np.linalg.matrix_power(self.a, lag - 1)
        total = np.linalg.solve(np.eye(len(self.a)) - self.a @ but_one, self.b[:, column])
        b, d = self.b.copy(), self.d.copy()
        b[:, column], d[:, column] = self.b[:, column] - total, -self.c @ but_one @ total
        repeating = [self.d[:, column] - d[:, column]]
        for _ in range(lag - 1):
            repeating.append(self.c @ total)
            total = self.a @ total
        return LinearSystem(self.a, b, self.c, d), np.transpose(repeating)

    def gain_at_one(self) -> Array:
        """Return the steady ``[state and then output, input]``. There must be no pole at 1."""
        states = np.linalg.solve(np.eye(len(self.a)) - self.a, self.b)
        return np.vstack([states, self.c @ states + self.d])

    def respond(self, omega: Array, outputs: Sequence[int] | Array) -> Array:
        """Return C (zI - A)^-1 B + D from the first input, as ``[output, frequency]``."""
        triangle, b, c = self._schur_form
        z, x = np.exp(1j * omega), np.zeros((len(b), len(omega)), complex)
        for i in reversed(range(len(b))):
            x[i] = (b[i] + triangle[i, i + 1 :] @ x[i + 1 :]) / (z - triangle[i, i])
        return c[outputs] @ x + self.d[outputs, :1]

    @cached_property
    def _schur_form(self) -> tuple[Array, Array, Array]:
        import scipy.linalg

        if not len(self.a):
            return self.a, self.b[:, 0], self.c
        order = np.concatenate(self._blocks)
        triangle, basis = scipy.linalg.schur(self.a[np.ix_(order, order)], "complex")
        return triangle, basis.conj().T @ self.b[order, 0], self.c[:, order] @ basis

    def zeros(self) -> Array:
        """Return the finite zeros from the first input to the first output.

        They are the poles under the feedback that holds the output at zero, less one at the origin
        for each period of delay.
        """
        b, c, gain, size = self.b[:, 0], self.c[0], self.d[0, 0], 0.0
        for delay in range(len(self.a) + 1):
            if abs(gain) > 1e-12 * size:
                held = LinearSystem(self.a - np.outer(b, c) / gain, self.b, self.c, self.d)
                return held.poles[np.argsort(abs(held.poles))[delay:]]
            gain, size, c = c @ b, abs(c) @ abs(b), c @ self.a
        return np.empty(0, complex)


def _reached(links: Array, start: Array) -> Array:
    """Tell which states some others lead to, where ``links[to, from]`` is true."""
    found, latest = start.copy(), start
    while latest.any():
        latest = links[:, latest].any(axis=1) & ~found
        found |= latest
    return found


Systems = Callable[[Arguments], Iterator[LinearSystem | None]]  # None where a gain is not finite


def systems_of(equations: Equations) -> Systems:
    """Compile linear equations into their reduced system at each point."""
    SignalFlow(equations)  # refuses a step that is not linear
    matrices = Matrices(equations)
    size = max(BATCH // max(len(equations.arguments) * len(equations.results), 1), 1)

    def at_each_point(at: Arguments) -> Iterator[LinearSystem | None]:
        for first in range(0, at.points, size):
            for a, b, c, d in zip(*matrices(at.take(slice(first, first + size))), strict=True):
                is_finite = all(np.isfinite(matrix).all() for matrix in (a, b, c, d))
                yield LinearSystem(a, b, c, d, matrices.states).reduced if is_finite else None

    return at_each_point
