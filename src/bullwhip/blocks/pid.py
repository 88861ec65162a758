"""The PID controller as an ordering policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..arithmetic.functions import clip, maximum, minimum
from ..arithmetic.symbols import Value, is_zero
from .methods import State
from .policy import Policy


@dataclass(frozen=True)
class PID(Policy):
    """Proportional, integral and derivative action on net stock, with anti-windup.

    o = f(L) - (kp + ki / (1 - B) + kd (1 - B)) (ns - TNS) + pipeline (f(1) + ... + f(Tp) - wip)

    Under limits the integral grows only as far as the order can follow, and it may always unwind.

    Parameters
    ----------
    kp, ki, kd : float
        The gains on the stock error, on its sum and on its change.
    pipeline : float
        The gain on the WIP error.

    Examples
    --------
    >>> bw.stability(bw.Echelon(bw.Constant(), bw.PID(0.2, 0.01), lead_time=2)).stable
    True
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    pipeline: float = 0.0

    real_units = True  # as the limits are
    states = ("integral", "last_error")

    def step(  # type: ignore[override]
        self,
        state: State,
        arrival_forecast: Value,
        lead_time_forecast: Value,
        net_stock: Value,
        wip: Value,
        order_limits: Sequence[Value],
    ) -> tuple[State, Value]:
        (integral, last_error), error = state, -net_stock
        growth = self.ki * error
        order = arrival_forecast + self.pipeline * (lead_time_forecast - wip)
        order += self.kp * error + integral + growth + self.kd * (error - last_error)
        beyond = order - clip(order, *order_limits)
        if not is_zero(beyond):
            growth -= clip(beyond, minimum(growth, 0), maximum(growth, 0))
        return [integral + growth, error], order
