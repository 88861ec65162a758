"""Ordering policies: the forecast, plus corrections for the stock and pipeline errors."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from ..arithmetic.symbols import Value
from ..parameters.paths import normalise, replaced
from ..support import checks
from ..support.errors import UnstableError
from .filters import Filter
from .from_function import Gains, call_of, caption_of, checked_gains, made_from, ranges_of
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


@dataclass(frozen=True, repr=False)
class APVIOBPCS(_TwoErrors):
    """Proportional feedback on the inventory and WIP errors, each with its own gain.

    o = f(L) + (TNS + cover f(L) - ns) / ti + (f(1) + ... + f(Tp) - wip) / tw, with L = Tp + 1.

    Parameters
    ----------
    ti, tw : float
        The gains on the inventory and WIP errors are ``1 / ti`` and ``1 / tw``. With
        ``tw=np.inf`` there is no pipeline feedback, and `tune` leaves it so.
    cover : float
        The periods of forecast demand that are added to the stock target.
    """

    ti: float
    tw: float
    cover: float = 0.0

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        return [(name, 1, 100) for name in ("ti", "tw") if getattr(self, name) != math.inf]

    def __post_init__(self) -> None:
        normalise(self, may_be_infinite=["tw"])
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
                controller = _one_output(name, controller)
            object.__setattr__(self, name, controller)

    @staticmethod
    def from_function(make: Callable[..., object], /, **gains: float) -> LinearPolicy:
        """Return a policy whose controllers follow some gains, which are then its parameters.

        Parameters
        ----------
        make : function
            From the gains, by name, to the controller for ``stock``, or to a pair with that for
            ``pipeline``, which is otherwise 0.
        **gains : float
            Their values. One stays a whole number only if ``make`` needs that, as a delay does.

        Examples
        --------
        >>> import control
        >>> z = control.tf([1, 0], [1], dt=1)
        >>> def make(kp, ki):
        ...     return kp + ki * z / (z - 1)
        >>> pi = bw.LinearPolicy.from_function(make, kp=0.2, ki=0.01)
        >>> bw.sweep(bw.Echelon(bw.Constant(), pi, 2), {"kp": [0.2, 0.9]}).stable.values
        array([ True, False])
        """
        return PolicyFromFunction(None, None, make=make, gains=checked_gains(make, gains))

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


@dataclass(frozen=True, repr=False, kw_only=True)
class PolicyFromFunction(LinearPolicy):
    """What `LinearPolicy.from_function` returns."""

    make: Callable[..., object]
    gains: Gains = field(metadata={"rebuilt": True})

    def __post_init__(self) -> None:
        normalise(self)
        made = made_from(self.make, self.gains)
        pair = made if isinstance(made, tuple | list) else (made, 0.0)
        if len(pair) != 2:
            raise ValueError(
                f"make returned {len(pair)} controllers; return one for the stock, or a pair for "
                "the stock and the pipeline."
            )
        for name, controller in zip(("stock", "pipeline"), pair, strict=True):
            object.__setattr__(self, name, _one_output(name, controller))

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        return ranges_of(self.gains)

    def _with_symbols(self) -> Self:
        filters = {"stock": self.stock.with_symbols(), "pipeline": self.pipeline.with_symbols()}
        return replaced(self, filters, check=False)

    def _caption(self) -> str:
        return caption_of("LinearPolicy", self.gains)

    def _shown(self) -> dict[str, object]:
        return {**self.gains, "cover": self.cover}

    def __repr__(self) -> str:
        cover = f".replace(cover={self.cover})" if self.cover else ""
        return call_of("LinearPolicy", self.make, self.gains) + cover


def _one_output(name: str, system: object) -> Filter:
    controller = Filter(name, system)
    if len(controller.c) != 1:
        raise ValueError(f"{name} has {len(controller.c)} outputs; pass a system with one.")
    return controller
