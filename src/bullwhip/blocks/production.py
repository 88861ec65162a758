"""A plant whose delay is spread out, as a factory's is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..arithmetic.symbols import Value
from ..support import checks
from .methods import State, numbered
from .plant import Plant

MAX_STAGES = 200


@dataclass(frozen=True)
class ProductionLag(Plant):
    """A production lag of equal first-order stages in series.

    Each stage takes in what the one before gives out, and gives out the share
    ``1 / (1 + mean / stages)`` of all that it then holds. Work in progress is what they keep.

    Parameters
    ----------
    mean : float
        The mean lead time, which need not be whole. At 0 an order is on hand next period.
    stages : int
        Up to 200. With more, the lag comes closer to a pure delay.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 1, plant=bw.ProductionLag(1))
    >>> round(bw.variances(loop).nsamp, 4)
    1.3333
    """

    mean: float
    stages: int = 1

    ranges = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("mean", self.mean, or_zero=True)
        checks.whole("stages", self.stages, 1, MAX_STAGES)

    @property
    def states(self) -> Sequence[str]:
        return ["opening_stock", *numbered("stage", self.stages)]

    def output(self, state: State, demand: Value) -> tuple[Value, Value]:
        return state[0] - demand, sum(state[1:])

    def update(self, state: State, orders: Value, demand: Value) -> State:
        flow, kept = orders, []
        for held in state[1:]:
            total = held + flow
            flow = total / (1 + self.mean / self.stages)
            kept.append(total - flow)
        return [state[0] - demand + flow, *kept]

    def add_stock(self, state: State, amount: Value) -> State:
        return [state[0] + amount, *state[1:]]
