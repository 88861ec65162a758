"""Whether the responses in a graph of filters vanish at some roots of unity.

Each signal is carried as the first terms of its Taylor series at each root, beside a bound on the
size that they would have if nothing cancelled.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..recording.arguments import Array

UNCANCELLED = 3e-9  # of that bound. A forecaster's weights may miss a sum of 1 by 1e-9.


class Roots:
    """The distinct roots of a product of factors 1 - B^m, in the upper half plane."""

    def __init__(self, lags: Sequence[int]) -> None:
        counts = Counter(Fraction(k, m) for m in lags for k in range(m // 2 + 1))
        self._at = np.exp(2j * np.pi * np.array([*map(float, counts)]))
        self._orders = np.arange(max(counts.values()))
        self._is_needed = self._orders[:, None, None] < np.array([*counts.values()])

    def one(self) -> Array:
        """Return ``[(series, bound), order, point, root]`` for a signal that is 1."""
        return np.ones((2, 1, 1, len(self._at)), complex) * (self._orders == 0)[:, None, None]

    def _series(self, coefficients: Array) -> Array:
        from scipy.special import comb

        powers = np.arange(coefficients.shape[1])
        weighted = coefficients * comb(powers, self._orders[:, None])[:, None]
        values = weighted @ self._at ** powers[:, None]  # in the relative distance from each root
        return np.array([values, abs(weighted).sum(axis=-1, keepdims=True) + 0 * values])

    def ratio(self, top: Array, bottom: Array) -> Array:
        """Return such an array for a filter, given its coefficients as ``[point, power]``."""
        found, below = self._series(top), self._series(bottom)[0]
        for k in self._orders:
            for j in range(k):
                found[0, k] -= found[0, j] * below[k - j]
            found[0, k] /= below[0]
        found[1] /= abs(below[0])
        return found

    def product(self, a: Array, b: Array) -> Array:
        terms = [sum(a[:, j] * b[:, k - j] for j in range(k + 1)) for k in self._orders]
        return np.stack(terms, axis=1)

    def persists(self, signal: Array) -> Array:
        """Tell at each point whether a signal lacks a zero, of a root's order, at any root."""
        is_left = abs(signal[0]) > UNCANCELLED * abs(signal[1])
        return np.asarray((is_left & self._is_needed).any(axis=(0, 2)))
