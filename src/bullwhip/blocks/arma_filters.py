"""The filters of which a demand model is a series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic.symbols import Value
from ..recording.arguments import Array
from .methods import State, numbered


class ArmaFilter(NamedTuple):
    """One filter of a model, in transposed direct form: its coefficients by lag, from 1."""

    ar: Mapping[int, Value]
    ma: Mapping[int, Value]
    states: Sequence[str]

    def step(self, state: State, given: Value) -> tuple[list[Value], Value]:
        """The state is what the past adds to each coming output."""
        coming = [*state, 0]
        output = coming.pop(0) + given
        for lag, a in self.ar.items():
            coming[lag - 1] = coming[lag - 1] + a * output
        for lag, m in self.ma.items():
            coming[lag - 1] = coming[lag - 1] + m * given
        return coming, output


def through(filters: Sequence[ArmaFilter], state: State, signal: Value) -> tuple[State, Value]:
    """Step some filters in series, and return their next state and the last one's output."""
    updated: list[Value] = []
    for part in filters:
        own, signal = part.step(state[len(updated) : len(updated) + len(part.states)], signal)
        updated += own
    return updated, signal


def spaced_filter(
    name: str, ar: Sequence[Value], ma: Sequence[Value], spacing: int = 1
) -> ArmaFilter:
    by_lag = ({spacing * i: x for i, x in enumerate(own, 1)} for own in (ar, ma))
    return ArmaFilter(next(by_lag), next(by_lag), numbered(name, spacing * max(len(ar), len(ma))))


def lag_polynomial(by_lag: Mapping[int, Value], sign: int = 1) -> Array:
    """Return 1 plus or minus some terms, as coefficients in rising powers of the delay."""
    coefficients = np.eye(1, 1 + max(by_lag, default=0))[0]
    coefficients[list(by_lag)] = sign * np.array(list(by_lag.values()), float)
    return coefficients
