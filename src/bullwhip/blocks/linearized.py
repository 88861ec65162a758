"""Blocks that stand for the Jacobian of a nonlinear one. Their signals are departures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..arithmetic.symbols import Value
from ..parameters.frozen import Fixed
from .block import Block, dot
from .forecaster import Forecaster
from .methods import Forecasts, State, numbered
from .plant import Plant
from .policy import Policy

Rows = Sequence[Sequence[float]]


@dataclass(frozen=True)
class _Jacobian(Block):
    updates: Rows  # from the state and then the inputs, to the next state
    outputs: Rows  # and from the same, to the outputs

    def __post_init__(self) -> None:
        for name in "updates", "outputs":
            rows = (tuple(map(float, row)) for row in getattr(self, name))
            object.__setattr__(self, name, Fixed(rows))

    @property
    def states(self) -> Sequence[str]:
        return numbered("x", len(self.updates))

    def _times(self, rows: Rows, state: State, *inputs: Value) -> list[Value]:
        if len(given := [*state, *inputs]) != len(self.outputs[0]):
            raise ValueError(
                f"{type(self).__name__} was made at another lead time; change the nonlinear "
                "loop, and linearize it again."
            )
        return [dot(row, given) for row in rows]


@dataclass(frozen=True)
class LinearizedForecaster(_Jacobian, Forecaster):
    """A forecaster's Jacobian, as `linearize` gives it.

    Parameters
    ----------
    updates, outputs : matrix
        From the state and demand, to the next state and to the forecasts, or one flat forecast.
    """

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        forecasts = self._times(self.outputs, state, demand)
        flat = len(forecasts) == 1
        return self._times(self.updates, state, demand), forecasts[0] if flat else forecasts


@dataclass(frozen=True)
class LinearizedPolicy(_Jacobian, Policy):
    """A policy's Jacobian, as `linearize` gives it.

    Parameters
    ----------
    updates, outputs : matrix
        From the state and the signals, to the next state and to the order.
    signals : tuple of str
        Those that it reads after the first four.
    periods_ahead : int
        Its ``preview``.
    """

    signals: tuple[str, ...] = ()
    periods_ahead: int = 0

    @property
    def preview(self) -> int:  # type: ignore[override]
        return self.periods_ahead

    def step(
        self, state: State, *usual: Value, **named: Value | list[Value]
    ) -> tuple[State, Value]:
        given = list(usual)
        for signal in named.values():
            given += signal if isinstance(signal, list) else [signal]
        (order,) = self._times(self.outputs, state, *given)
        return self._times(self.updates, state, *given), order


@dataclass(frozen=True)
class LinearizedPlant(_Jacobian, Plant):
    """A plant's Jacobian, as `linearize` gives it.

    Parameters
    ----------
    updates, outputs : matrix
        From the state, orders and demand, to the next state, and to net stock and WIP.
    """

    def output(self, state: State, demand: Value) -> tuple[Value, Value]:
        net_stock, wip = self._times(self.outputs, state, 0, demand)
        return net_stock, wip

    def update(self, state: State, orders: Value, demand: Value) -> State:
        return self._times(self.updates, state, orders, demand)
