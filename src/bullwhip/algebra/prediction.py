"""The steady-state Kalman predictor of a signal in a graph of filters on white noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..recording.arguments import Array

NEGLIGIBLE = 1e-12  # a Hankel singular value, against the largest


class Realisation:
    """A stable state-space system, grown filter by filter.

    Its variables are shocks of unit variance and states, in the order they were added. A signal
    is an array of weights on the variables so far.
    """

    def __init__(self, most_states: int) -> None:
        self._most, self._size = most_states, 0
        self._updates: dict[int, Array] = {}  # each state's next value
        self._is_integrated: dict[int, bool] = {}  # by shock

    def shock(self, *, integrated: bool = False) -> Array:
        """Return a new white noise, or a random walk."""
        self._is_integrated[self._size] = integrated
        self._size += 1
        return np.eye(1, self._size, self._size - 1)[0]

    def _rows(self, signals: Sequence[Array]) -> Array:
        rows = np.zeros((len(signals), self._size))
        for row, signal in zip(rows, signals, strict=True):
            row[: len(signal)] = signal
        return rows

    def total(self, signals: Sequence[Array]) -> Array:
        return self._rows(signals).sum(axis=0)

    def through(self, system: Sequence[Array], given: Sequence[Array]) -> list[Array]:
        """Return the outputs of a state-space system on some signals."""
        a, b, c, d, *_ = system
        if len(self._updates) + len(a) > self._most:
            raise OverflowError
        inputs = self._rows(given)
        self._updates.update(enumerate(np.hstack([b @ inputs, a]), self._size))
        self._size += len(a)
        return list(np.hstack([d @ inputs, c]))

    def filtered(self, bottom: Array, tops: Sequence[Array], given: Sequence[Array]) -> Array:
        """Return the sum of some signals, each through a ratio of polynomials in 1/z."""
        table = np.zeros((max(map(len, [bottom, *tops])), 1 + len(tops)))
        for column, polynomial in zip(table.T, [bottom, *tops], strict=True):
            column[: len(polynomial)] = polynomial
        order, feedback, d = len(table) - 1, table[1:, :1], table[:1, 1:]
        c = np.eye(1, order)  # the observable canonical form
        a, b = np.eye(order, k=1) - feedback @ c, table[1:, 1:] - feedback @ d
        return self.through((a, b, c, d), given)[0]

    def minimal(self, signals: Sequence[Array]) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D from the shocks, with a state for each level that wanders."""
        import scipy.linalg

        states, shocks = list(self._updates), list(self._is_integrated)
        updates, outputs = self._rows(list(self._updates.values())), self._rows(signals)
        a, b, c, d = (x[:, part] for x in (updates, outputs) for part in (states, shocks))
        # The response to a random walk is a step, plus a transient with the same A and C.
        walks = np.array(list(self._is_integrated.values()), bool)
        areas = np.linalg.solve(np.eye(len(a)) - a, b * walks)
        steps, b = d * walks + c @ areas, np.where(walks, -a @ areas, b)
        left, sizes, right = np.linalg.svd(steps, full_matrices=False)
        levels = (sizes > 1e-9 * np.linalg.norm(abs(d) + abs(c) @ abs(areas))).sum()
        a, b, c = _balanced(a, b, c)
        b, c = (
            np.vstack([b, sizes[:levels, None] * right[:levels]]),
            np.hstack([c, left[:, :levels]]),
        )
        return scipy.linalg.block_diag(a, np.eye(levels)), b, c, d


def _gramian_factor(a: Array, b: Array) -> Array:
    """Return F with F F' = sum of A^k B B' A'^k, by doubling. It keeps small directions' digits."""
    for _ in range(64):
        b = np.transpose(np.linalg.qr(np.hstack([b, a @ b]).T, "r"))
        if (size := abs(a := a @ a).max(initial=0)) < 1e-20:
            return b
        if size > 1e30:
            break
    raise np.linalg.LinAlgError


def _balanced(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Drop the modes that are uncontrollable or unobservable, by balanced truncation."""
    reached, shown = _gramian_factor(a, b), _gramian_factor(a.T, c.T)
    left, sizes, right = np.linalg.svd(shown.T @ reached, full_matrices=False)
    kept = sizes > NEGLIGIBLE * max(sizes.max(initial=0), 1e-2)  # the signals have unit size
    into = (shown @ left[:, kept] / np.sqrt(sizes[kept])).T
    back = reached @ right[kept].T / np.sqrt(sizes[kept])
    return into @ a @ back, into @ b, c @ back


def steady_predictor(
    system: Realisation, target: Array, measured: Sequence[Array], horizon: int
) -> tuple[Array, Array, Array]:
    """Return a, b and c: with ``x = a @ x + b @ measured``, the target's forecasts are ``c @ x``.

    ``a`` is in real Schur form. Raises LinAlgError if no stable predictor is optimal.
    """
    import scipy.linalg

    scales = np.array([np.linalg.norm(signal) or 1 for signal in (target, *measured)])
    a, b, c, d = system.minimal([x / s for x, s in zip((target, *measured), scales, strict=True)])
    if not len(a):
        return a, np.zeros((0, len(measured))), np.zeros((horizon, 0))
    gain, _ = _kalman_gain(a, b, c[1:], d[1:])
    forecasts = [scales[0] * c[0]]
    while len(forecasts) < horizon:
        forecasts.append(forecasts[-1] @ a)
    closed, basis = scipy.linalg.schur(a - gain @ c[1:])
    if abs(np.linalg.eigvals(closed)).max() > 1 - 1e-7:
        raise np.linalg.LinAlgError
    return closed, basis.T @ gain / scales[1:], np.array(forecasts) @ basis


def innovations_form(system: Realisation, signal: Array) -> tuple[Array, Array, int, float]:
    """Return the zeros, poles, order of differencing and sigma of a signal's invertible model."""
    a, b, c, d = system.minimal([signal / (scale := np.linalg.norm(signal) or 1)])
    gain, variances = _kalman_gain(a, b, c, d) if len(a) else (b[:, :1], (d**2).sum(axis=1))
    if not variances[0]:
        raise np.linalg.LinAlgError
    stationary = len(a) - int(len(a) and a[-1, -1] == 1)
    zeros, poles = (np.linalg.eigvals(x) for x in (a - gain @ c, a[:stationary, :stationary]))
    return zeros, poles, len(a) - stationary, float(scale * np.sqrt(variances[0]))


def _kalman_gain(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the predictor's gain and the innovations' variances.

    Newton's method on the Riccati equation needs no noise on the measurements, but for its start.
    """
    import scipy.linalg

    def gain_at(p: Array, noise: Array) -> Array:
        return np.linalg.solve(c @ p @ c.T + d @ d.T + noise, (a @ p @ c.T + b @ d.T).T).T

    noise = 1e-3 * np.eye(len(c)) * np.linalg.norm(np.hstack([d, c @ b])) ** 2 + 1e-12 * np.eye(
        len(c)
    )
    p = scipy.linalg.solve_discrete_are(a.T, c.T, b @ b.T, d @ d.T + noise, s=b @ d.T)
    gain, change = gain_at(p, noise), np.inf
    for _ in range(100):
        # A trace of noise keeps measurements that repeat each other apart.
        innovations = np.diag(c @ p @ c.T + d @ d.T)
        noise = 1e-12 * np.diag(innovations + 1e-12) * (len(c) > 1)
        factor = _gramian_factor(a - gain @ c, np.hstack([b - gain @ d, gain @ np.sqrt(noise)]))
        p, last = factor @ factor.T, change
        change = abs(np.diag(c @ p @ c.T + d @ d.T) / (innovations + 1e-300) - 1)[
            innovations > 0
        ].max(initial=0)
        gain = gain_at(p, noise)
        if last < 1e-10 or last < change < 1e-7:  # converged, or down to rounding
            return gain, np.diag(c @ p @ c.T + d @ d.T)
    raise np.linalg.LinAlgError
