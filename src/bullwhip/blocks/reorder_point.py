"""The (s, S) policy."""

from __future__ import annotations

from dataclasses import dataclass

from ..arithmetic.functions import where
from ..arithmetic.symbols import Value
from ..support import checks
from .methods import State
from .policy import Policy


@dataclass(frozen=True)
class ReorderPoint(Policy):
    """The (s, S) policy: order what `OrderUpTo` would if that is at least ``gap``, or else nothing.

    S = TNS + f(1) + ... + f(Tp + 1), and an order goes out once the inventory position has fallen
    to s = S - gap. So the safety stock is the top of the saw-tooth: the net stock expected in the
    period in which an order arrives. The policy has no state. It is not linear, so it is simulated.

    Parameters
    ----------
    gap : float
        S - s, from 0, in the units of demand. It is the smallest order.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ReorderPoint(gap=25), lead_time=0)
    >>> bw.simulate(loop, [10] * 7, safety_stock=20).orders
    array([ 0.,  0., 30.,  0.,  0., 30.,  0.])
    """

    gap: float

    real_units = True
    _lot_sizes = ("gap",)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("gap", self.gap, or_zero=True)

    def step(
        self,
        state: State,
        arrival_forecast: Value,
        lead_time_forecast: Value,
        net_stock: Value,
        wip: Value,
    ) -> tuple[State, Value]:
        wanted = arrival_forecast + lead_time_forecast - net_stock - wip
        # Whole units often land on s exactly, and rounding must not decide the tie.
        return state, where(wanted >= self.gap * (1 - 1e-9), wanted, 0.0)
