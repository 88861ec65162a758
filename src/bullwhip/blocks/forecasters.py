"""The linear forecasters that have no trend."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np

from ..arithmetic.symbols import Value, is_zero
from ..parameters.frozen import Fixed
from ..parameters.paths import replaced
from ..recording.delays import moving_total, stored
from ..support import checks
from ..support.errors import UnstableError
from .block import MAX_DELAY, Name, dot, numbers, require
from .demand import ARIMA, outer_root, without_drift
from .filters import Filter
from .forecaster import Forecaster, Outlook
from .from_function import Gains, call_of, caption_of, checked_gains, made_from, ranges_of
from .inheritance import overrides, require_step_of
from .methods import OUTLOOK, Forecasts, State, numbered


@dataclass(frozen=True)
class Constant(Forecaster):
    """A forecast that never moves from the level at which the loop starts."""

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        return [], 0


@dataclass(frozen=True)
class Naive(Forecaster):
    """The latest demand, for every period ahead."""

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        return [], demand


@dataclass(frozen=True)
class MovingAverage(Forecaster):
    """The mean of the latest demands.

    Parameters
    ----------
    window : int
        How many demands, this period's included.
    """

    window: int

    ranges = (("window", 1, 52),)
    _delays = ("window",)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("window", self.window, 1, MAX_DELAY)

    @property
    def states(self) -> Sequence[str]:
        return numbered("past_demand", stored(self.window) - 1)

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        recent = [demand, *state]
        return recent[:-1], moving_total(recent, self.window) / self.window


@dataclass(frozen=True)
class WeightedMovingAverage(Forecaster):
    """A weighted sum of the latest demands.

    Parameters
    ----------
    weights : sequence of float
        The newest demand's weight first. They sum to 1, and may be negative.
    """

    weights: Sequence[float]

    def __post_init__(self) -> None:
        weights = numbers("weights", self.weights)
        total = math.fsum(weights)
        if np.asarray(self.weights).dtype == np.float32 and abs(total - 1) < 1e-6:
            weights, total = (
                tuple(w / total for w in weights),
                1,
            )  # as near as single precision gets
        object.__setattr__(self, "weights", weights)
        if abs(total - 1) > 1e-9:
            raise ValueError(
                f"weights={checks.show(self.weights)} sum to {total:.12g}, not 1; "
                "divide them by their sum."
            )

    @property
    def states(self) -> Sequence[str]:
        return numbered("past_demand", len(self.weights) - 1)

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        recent = [demand, *state]
        return recent[:-1], sum(w * d for w, d in zip(self.weights, recent, strict=True))


@dataclass(frozen=True)
class ExponentialSmoothing(Forecaster):
    """A level that moves by a share of each forecast error.

    Parameters
    ----------
    alpha : float
        The share. The forecast is stable for 0 <= alpha < 2.
    """

    alpha: float

    states = ("level",)
    ranges = (("alpha", 0, 1),)

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        (level,) = state
        level = level + self.alpha * (demand - level)
        return [level], level


@dataclass(frozen=True)
class MMSE(Forecaster):
    """The conditional mean under a demand model: the forecast of least mean squared error.

    Parameters
    ----------
    demand : ARIMA, optional
        The model, whose MA part must be invertible. In a simulation, forecasts revert to its
        mean; if that is left at 0, they revert to the level at which the loop starts. Left out,
        each analysis derives the optimal forecast of whatever the node faces, from what it sees:
        that demand's own past, and with ``share_demand`` the markets' too. See `Loop.for_demand`.
    """

    demand: ARIMA | None = None

    ranges = ()
    iterated_forecasts = True

    def __post_init__(self) -> None:
        if self.derived_form() is self:
            return
        require("demand", self.demand, ARIMA, "bw.ARIMA(ar=[0.5])")
        for factor in self._model._factors():
            name = "seasonal_ma" if outer_root(factor.seasonal_ma) else "ma"
            if root := outer_root(ma := getattr(factor, name)):
                raise UnstableError(
                    f"demand has {name}={checks.show(ma)}, which is not invertible (a root "
                    f"of modulus {root:.6g}), so its innovations cannot be recovered; pass the "
                    "equivalent model with those roots reflected inside the unit circle."
                )

    @property
    def _model(self) -> ARIMA:
        if self.demand is None:
            raise ValueError(
                "MMSE() derives its forecast from a demand model, and has none here; pass "
                "bw.MMSE(model), or the loop as loop.for_demand(model)."
            )
        return self.demand

    def derived_form(self) -> Forecaster | None:
        """Return ``MMSE()``, unless this is a subclass."""
        if type(self) is not MMSE:
            return None
        return self if self.demand is None else MMSE()

    @property
    def states(self) -> Sequence[str]:
        return self.demand.states if self.demand else ()

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        model = self._model
        updated, forecasts = _observed(model, state, demand), []
        ahead = updated
        for _ in range(horizon):
            ahead, forecast = model._drifting_step(ahead, 0)
            forecasts.append(forecast)
        return updated, forecasts

    def time_invariant_form(self) -> Forecaster:
        """Return it without its model's drift, which adds only constants to the forecasts."""
        if self.demand is None or is_zero(self.demand.drift):
            return self
        return replaced(self, {"demand": without_drift(self.demand)}, check=False)

    def reverts_to(self, level: Value) -> Value:
        """Return the model's mean or, if that is 0, the ``level`` at which the loop starts."""
        return self._model.mean + (self._model.mean == 0) * level


def _observed(model: ARIMA, state: State, demand: Value) -> State:
    """Return a model's next state, once it has given this demand."""
    if overrides(model, "step", ARIMA):
        return model.step(state, demand - model.step(state, 0)[1])[0]
    updated = list(state)
    for parts, constant in (model._integrators(), model._slope()), (model._filters(), 0):
        for part in reversed(parts):  # undo each, to get back to the innovation
            state, own = state[: (first := len(state) - len(part.states))], state[first:]
            demand = demand - part.step(own, 0)[1]
            updated[first : first + len(own)] = part.step(own, demand)[0]
        demand = demand - constant
    return updated


@dataclass(frozen=True)
class Predictor(Forecaster):
    """A linear forecaster in state-space form, which may read end demand: what ``MMSE()`` derives.

    With u the demand that the node faces, then that of each market, the next state is
    ``x = a @ x + b @ u`` and the forecasts 1, 2, ... periods ahead are ``c @ x``. They revert to
    the level at which the loop starts.

    Parameters
    ----------
    a, b, c : matrices
    markets : sequence of names
        The nodes whose own end demand it reads.
    """

    a: Sequence[Sequence[float]]
    b: Sequence[Sequence[float]]
    c: Sequence[Sequence[float]]
    markets: Sequence[Name] = ()

    ranges = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "markets", Fixed(self.markets))
        size = len(self.a)
        for name, width in (("a", size), ("b", 1 + len(self.markets)), ("c", size)):
            rows = tuple(numbers(name, row) for row in getattr(self, name))
            if {*map(len, rows)} - {width} or (name == "b" and len(rows) != size):
                raise ValueError(
                    f"{name}={checks.show(rows)} does not fit {size} states and "
                    f"{len(self.markets)} markets; pass rows of {width}."
                )
            object.__setattr__(self, name, rows)

    @property
    def states(self) -> Sequence[str]:
        return numbered("x", len(self.a))

    def markets_read(self) -> Sequence[Name]:
        """Return ``markets``."""
        return self.markets

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        read = cast(list[Value], demand) if self.markets else [demand]
        state = [dot(a, state) + dot(b, read) for a, b in zip(self.a, self.b, strict=True)]
        return state, [dot(c, state) for c in self.c]


@dataclass(frozen=True)
class DiscountedMMSE(MMSE):
    """`MMSE`, which gives the policy a weighted mean of all forecasts from the order's arrival on.

    In place of f(L) the policy reads (1 - w) (f(L) + w f(L + 1) + w^2 f(L + 2) + ...). A policy
    that corrects slowly then orders ahead of demand that it can foresee. `optimal_loop` uses it.

    Parameters
    ----------
    demand : ARIMA
        As in `MMSE`.
    discount : float
        The weight w, from 0, which is `MMSE`, to below 1.
    """

    demand: ARIMA = field()
    discount: float

    ranges = (("discount", 0, 0.999),)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_step_of(ARIMA, self.demand, "its coefficients")
        object.__setattr__(self, "discount", checks.real("discount", self.discount))
        if not 0 <= self.discount < 1:
            raise ValueError(f"discount={self.discount} is out of range; pass 0 to below 1.")

    def outlook(self, state: State, demand: Value, lead_time: int, preview: int) -> Outlook:
        """Return the outlook of `MMSE`, with the weighted mean as the arrival forecast."""
        state, forecasts, _, total = super().outlook(state, demand, lead_time, preview)
        return state, forecasts, self._weighted_mean(state, lead_time), total

    def _weighted_mean(self, state: State, lead_time: int) -> Value:
        model, w = self.demand, self.discount
        for _ in range(lead_time):
            state, _ = model._drifting_step(state, 0)
        # Each filter's coming outputs have the generating function (state + ma input) / ar, in w.
        total: Value = 0
        for parts, constant in (model._filters(), 0), (model._integrators(), model._slope()):
            total = total + constant / (1 - w)
            for part in parts:
                own, state = state[: len(part.states)], state[len(part.states) :]
                ar, ma = (sum(x * w**lag for lag, x in terms.items()) for terms in part[:2])
                total = (sum(x * w**i for i, x in enumerate(own)) + (1 + ma) * total) / (1 - ar)
        return (1 - w) * total


@dataclass(frozen=True, init=False, repr=False)
class LinearForecaster(Forecaster):
    """Your own python-control system as a forecaster.

    Parameters
    ----------
    system : control.StateSpace or control.TransferFunction
        With ``dt=1``, from this period's demand to either one flat forecast, or the forecasts
        1, 2, ... periods ahead. A lead time Tp needs Tp + 1 of those. Common factors are cancelled.

    Examples
    --------
    >>> import control
    >>> smoother = bw.LinearForecaster(control.tf([0.3, 0], [1, -0.7], dt=1))
    >>> round(bw.variances(bw.Echelon(smoother, bw.OrderUpTo(), 2)).bullwhip, 4)
    3.7529
    """

    _filter: Filter

    def __init__(self, system: Any) -> None:
        labels = getattr(system, "output_labels", [])
        if others := {*labels} & {*OUTLOOK[1:], "orders", "net_stock", "wip"}:
            raise ValueError(
                f"system has the outputs {labels}, but they would be read as the forecasts 1, 2, "
                f"... periods ahead, which {min(others)!r} is not; pass the forecaster itself, or "
                "a system with one output for each horizon."
            )
        object.__setattr__(self, "_filter", Filter("system", system))

    def __repr__(self) -> str:
        return f"LinearForecaster({self._filter})"

    @staticmethod
    def from_function(make: Callable[..., object], /, **gains: float) -> LinearForecaster:
        """Return a forecaster whose system follows some gains, which are then its parameters.

        Parameters
        ----------
        make : function
            From the gains, by name, to the system.
        **gains : float
            Their values, as for `LinearPolicy.from_function`.
        """
        return ForecasterFromFunction(None, make, checked_gains(make, gains))  # type: ignore[arg-type]

    @property
    def states(self) -> Sequence[str]:
        return numbered("x", len(self._filter))

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        state, forecasts = self._filter.step(state, demand)
        return state, forecasts if len(forecasts) > 1 else forecasts[0]


@dataclass(frozen=True, repr=False)
class ForecasterFromFunction(LinearForecaster):
    """What `LinearForecaster.from_function` returns."""

    make: Callable[..., object]
    gains: Gains = field(metadata={"rebuilt": True})

    def __post_init__(self) -> None:
        LinearForecaster.__init__(self, made_from(self.make, self.gains))

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        return ranges_of(self.gains)

    def _with_symbols(self) -> Self:
        return replaced(self, {"_filter": self._filter.with_symbols()}, check=False)

    def _caption(self) -> str:
        return caption_of("LinearForecaster", self.gains)

    def _shown(self) -> dict[str, object]:
        return dict(self.gains)

    def __repr__(self) -> str:
        return call_of("LinearForecaster", self.make, self.gains)
