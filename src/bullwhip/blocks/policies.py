"""Ordering policies: the forecast, plus corrections for the stock and pipeline errors."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..recording.symbols import Value
from ..support import checks
from ..support.errors import UnstableError
from .filters import Filter
from .methods import State, numbered
from .policy import Policy

Controller = Filter | float


class _TwoErrors(Policy):
    """order = forecast + stock controller(stock error) + pipeline controller(pipeline error)."""

    def _controllers(self) -> tuple[Controller, Controller, Value]:
        """Return the stock and pipeline controllers, each a gain or a Filter, and the cover."""
        raise NotImplementedError

    def added_target(self, forecast: Value) -> Value:
        """Return the cover, times the forecast."""
        return self._controllers()[2] * forecast

    def step(
        self,
        state: State,
        arrival_forecast: Value,
        lead_time_forecast: Value,
        net_stock: Value,
        wip: Value,
    ) -> tuple[State, Value]:
        stock, pipeline, cover = self._controllers()
        split = _order(stock)
        first, for_stock = _respond(stock, state[:split], cover * arrival_forecast - net_stock)
        second, for_pipeline = _respond(pipeline, state[split:], lead_time_forecast - wip)
        return [*first, *second], arrival_forecast + for_stock + for_pipeline


def _order(controller: Controller) -> int:
    return len(controller) if isinstance(controller, Filter) else 0


def _respond(controller: Controller, state: State, error: Value) -> tuple[State, Value]:
    if not isinstance(controller, Filter):
        return [], controller * error
    state, (correction,) = controller.step(state, error)
    return state, correction


def _check_time(name: str, value: float) -> None:
    if value == 0:
        raise UnstableError(
            f"{name}=0 is an infinite gain; pass the number of periods over which an error is "
            "made up, such as 1 for all at once."
        )


@dataclass(frozen=True)
class OrderUpTo(_TwoErrors):
    """Order-up-to (OUT): unit feedback on the inventory and WIP errors.

    o = f(L) + (TNS - ns) + (f(1) + ... + f(Tp) - wip), with L = Tp + 1.
    """

    def _controllers(self) -> tuple[Controller, Controller, Value]:
        return 1, 1, 0


@dataclass(frozen=True)
class ProportionalOrderUpTo(_TwoErrors):
    """Proportional order-up-to (POUT): one gain on the inventory and WIP errors.

    o = f(L) + (TNS - ns + f(1) + ... + f(Tp) - wip) / ti, with L = Tp + 1.

    Parameters
    ----------
    ti : float
        The gain is ``1 / ti``. The policy is stable for ``ti > 1/2`` at any lead time.
    """

    ti: float

    ranges = (("ti", 1, 100),)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_time("ti", self.ti)

    def _controllers(self) -> tuple[Controller, Controller, Value]:
        return 1 / self.ti, 1 / self.ti, 0


@dataclass(frozen=True)
class APVIOBPCS(_TwoErrors):
    """Proportional feedback on the inventory and WIP errors, each with its own gain.

    o = f(L) + (TNS + cover f(L) - ns) / ti + (f(1) + ... + f(Tp) - wip) / tw, with L = Tp + 1.

    Parameters
    ----------
    ti, tw : float
        The gains on the inventory and WIP errors are ``1 / ti`` and ``1 / tw``. For no pipeline
        feedback, use ``LinearPolicy(1 / ti, 0)``.
    cover : float
        The periods of forecast demand that are added to the stock target.
    """

    ti: float
    tw: float
    cover: float = 0.0

    ranges = (("ti", 1, 100), ("tw", 1, 100))

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_time("ti", self.ti)
        _check_time("tw", self.tw)

    def _controllers(self) -> tuple[Controller, Controller, Value]:
        return 1 / self.ti, 1 / self.tw, self.cover


@dataclass(frozen=True)
class LinearPolicy(_TwoErrors):
    """Your own controllers on the stock and pipeline errors.

    Parameters
    ----------
    stock, pipeline : float or python-control system
        A gain, or a system with ``dt=1`` and one output, from target less actual to an addition
        to the order.
    cover : float
        The periods of forecast demand that are added to the stock target.

    Examples
    --------
    >>> import control
    >>> z = control.tf([1, 0], [1], dt=1)
    >>> pi = bw.LinearPolicy(stock=0.3 + 0.02 * z / (z - 1), pipeline=0.3)
    >>> bw.stability(bw.Echelon(bw.Constant(), pi, lead_time=2)).stable
    True
    """

    stock: Any
    pipeline: Any
    cover: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("stock", "pipeline"):
            controller = getattr(self, name)
            if isinstance(controller, numbers.Real):
                controller = checks.real(name, controller)
            elif not isinstance(controller, Filter):
                controller = Filter(name, controller)
                if len(controller.c) != 1:
                    raise ValueError(
                        f"{name} has {len(controller.c)} outputs; pass a system with one."
                    )
            object.__setattr__(self, name, controller)

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        return [
            (name, 0, 1) for name in ("stock", "pipeline") if isinstance(getattr(self, name), float)
        ]

    @property
    def states(self) -> Sequence[str]:
        return numbered("stock", _order(self.stock)) + numbered("pipeline", _order(self.pipeline))

    def _controllers(self) -> tuple[Controller, Controller, Value]:
        return self.stock, self.pipeline, self.cover
