"""Frequency responses from matrices, with the methods of an `Interconnection`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..recording.arguments import Arguments, Array
from .linear_system import LinearSystem, Systems

ACROSS_A_POLE = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])  # its distances to the circle
CANDIDATES, ZOOMS = 4, 9  # local peaks, and the times that the grid round each is cut to an eighth


class MatrixResponses:
    """The responses of some systems to one input, which has ``weights`` on their own inputs."""

    def __init__(self, systems: Systems, weights: Array) -> None:
        self._systems, self._weights = systems, weights[:, None]
        self._last: tuple[Arguments | None, LinearSystem | None] = None, None

    def _at(self, at: Arguments) -> Iterator[LinearSystem | None]:
        """Yield each point's system. A result asks often for its one point, so that is kept."""
        asked, system = self._last
        if asked is at:
            yield system
            return
        for whole in self._systems(at):
            system = whole and whole.between(self._weights, np.eye(len(whole.c)))
            if at.points == 1:
                self._last = at, system
            yield system

    def respond(self, arguments: Arguments, omega: Array, signals: Sequence[int] | Array) -> Array:
        """Return some signals as the complex ``[point, signal, frequency]``."""
        undefined = np.full((len(signals), len(omega)), np.nan + 0j)
        with np.errstate(all="ignore"):
            return np.array(
                [x.respond(omega, signals) if x else undefined for x in self._at(arguments)]
            )

    def gains(self, arguments: Arguments, omega: Array, signals: Sequence[int] | Array) -> Array:
        """Return the moduli of some signals, likewise."""
        return abs(self.respond(arguments, omega, signals))

    def peaks(self, arguments: Arguments, signal: int) -> Array:
        """Return ``[point, (frequency, gain)]`` where a signal's gain is highest."""
        return np.array([_peak(x, signal) if x else (np.nan,) * 2 for x in self._at(arguments)])

    def landmarks(self, arguments: Arguments, signal: int) -> Array:
        """Return rising frequencies that resolve a signal's gain, and its highest peak."""
        (system,) = self._at(arguments)
        assert system is not None
        return np.union1d(_grid(system), _peak(system, signal)[:1])


def _grid(system: LinearSystem) -> Array:
    """Return frequencies that resolve the ripple of the longest delay, and each resonance."""
    even = np.linspace(0, np.pi, 257 + 4 * len(system.a))
    poles = system.poles[system.poles.imag >= 0]
    sharp = poles[1 - abs(poles) < 8 * even[1]][:, None]
    across = abs(np.angle(sharp)) + (1 - abs(sharp)) * ACROSS_A_POLE
    lowest = max((1 - abs(poles)).min(initial=1), 1e-12) / 8
    found = np.concatenate([even, across.ravel(), np.geomspace(lowest, 0.2, 60)])
    return np.unique(found.clip(0, np.pi).round(14).clip(0, np.pi))


def _peak(system: LinearSystem, signal: int) -> tuple[float, float]:
    """Close in on the highest few local peaks of the grid, and return the highest."""
    omega = _grid(system)
    gains = abs(system.respond(omega, [signal])[0])
    padded = np.pad(gains, 1)
    (tops,) = ((gains >= padded[:-2]) & (gains >= padded[2:])).nonzero()
    tops = tops[np.argsort(-gains[tops], kind="stable")[:CANDIDATES]]
    on_grid = omega[tops[0]], gains[tops[0]]
    low, high = omega[(tops - 1).clip(0)], omega[(tops + 1).clip(max=len(omega) - 1)]
    for _ in range(ZOOMS):
        omega = np.linspace(low, high, 17, axis=1)
        gains = abs(system.respond(omega.ravel(), [signal])).reshape(omega.shape)
        rows, best = np.arange(len(omega)), gains.argmax(axis=1)
        low, high = omega[rows, (best - 1).clip(0)], omega[rows, (best + 1).clip(max=16)]
    if gains.max() <= on_grid[1] * (1 + 1e-14):  # so that a peak at 0 or pi is exactly there
        return on_grid
    return omega.flat[gains.argmax()], gains.max()
