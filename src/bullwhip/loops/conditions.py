"""What real operations add to the linear model: limits and costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks.block import MAX_DELAY, Name, numbers
from ..parameters.frozen import FrozenMap
from ..parameters.paths import normalise
from ..recording.arithmetic import ceil, maximum
from ..recording.symbols import Value
from ..support import checks
from .graph import by_name


@dataclass(frozen=True)
class Limits:
    """Departures from the linear model, for `simulate` and `monte_carlo`. All are off by default.

    Parameters
    ----------
    no_returns : bool
        Orders cannot be negative.
    capacity : float, sequence or dict, optional
        The largest order in a period: one for all nodes, one for each, or some by name.
    lost_sales : bool
        End demand that stock cannot meet is lost, not backlogged. The forecaster still sees it.
    short_supply : bool
        A supplier ships only what it has, in proportion to what it owes each customer, and the
        rest when it can. Suppliers outside the loop never run short.
    batch : float, optional
        Orders are rounded up to a multiple of this, or down if they would then pass the capacity.
    minimum_order : float, optional
        An order is raised to this, or is zero if the policy asks for nothing or for a return.
    review_period : int
        Orders are placed only in period 0 and every so many after. The policy does not know that,
        so add ``review_period - 1`` periods of demand, times any ``ti``, to the safety stock.
    """

    no_returns: bool = False
    capacity: float | Sequence[float] | Mapping[Name, float] | None = None
    lost_sales: bool = False
    short_supply: bool = False
    batch: float | None = None
    minimum_order: float | None = None
    review_period: int = 1

    def __post_init__(self) -> None:
        for name in ("no_returns", "lost_sales", "short_supply"):
            object.__setattr__(self, name, checks.flag(name, getattr(self, name)))
        if (named := by_name(self.capacity)) is not None:
            each_named = {
                name: checks.positive(f"capacity[{name!r}]", x) for name, x in named.items()
            }
            object.__setattr__(self, "capacity", FrozenMap(each_named))
        elif self.capacity is not None:
            each = np.ndim(self.capacity) > 0  # type: ignore[arg-type]
            given = numbers("capacity", self.capacity) if each else [self.capacity]
            values = tuple(checks.positive("capacity", value) for value in given)
            object.__setattr__(self, "capacity", values if each else values[0])
        for name in ("batch", "minimum_order"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.positive(name, getattr(self, name)))
        review = checks.whole("review_period", self.review_period, 1, MAX_DELAY)
        object.__setattr__(self, "review_period", review)
        caps = np.array([*named.values()] if named else self.capacity or np.inf)
        if (caps < (least := lot(self, 1e-6 * (self.batch or 0))) * (1 - 1e-9)).any():
            raise ValueError(
                f"capacity={self.capacity} is below the smallest order of {least:g} that batch and "
                "minimum_order allow; raise it, or lower those."
            )

    def __repr__(self) -> str:
        """Show the rules for lots only where they are set."""
        idle = {"batch": None, "minimum_order": None, "review_period": 1}.items()
        shown = (f"{k}={x!r}" for k, x in vars(self).items() if (k, x) not in idle)
        return f"Limits({', '.join(shown)})"

    @property
    def active(self) -> list[str]:
        """The names of the limits that are on."""
        switches = ("no_returns", "lost_sales", "short_supply")
        sizes = [x for x in ("capacity", "batch", "minimum_order") if getattr(self, x) is not None]
        review = ["review_period"] if self.review_period != 1 else []
        return [*sizes, *(name for name in switches if getattr(self, name)), *review]


def lot(limits: Limits, wanted: Value) -> Value:
    """Return the smallest order that covers an amount, in whole batches and at the minimum."""
    if limits.minimum_order is not None:
        wanted = maximum(wanted, limits.minimum_order)
    return wanted if limits.batch is None else limits.batch * ceil(wanted / limits.batch - 1e-9)


@dataclass(frozen=True)
class Costs:
    """Costs per unit and period.

    Parameters
    ----------
    holding, backlog : float
        Of stock on hand and of backlog at the end of a period. A lost sale costs ``backlog`` once.
    regular, overtime : float
        Of regular capacity, used or not, and of orders beyond it.
    regular_capacity : float, optional
        The regular capacity in a simulation. As the objective of `tune`, the cheapest is taken.
    """

    holding: float = 1.0
    backlog: float = 9.0
    regular: float = 0.0
    overtime: float = 0.0
    regular_capacity: float | None = None

    def __post_init__(self) -> None:
        normalise(self)
        for name in ("holding", "backlog", "regular", "overtime", "regular_capacity"):
            if getattr(self, name) is not None:
                value = checks.positive(name, getattr(self, name), or_zero=True)
                object.__setattr__(self, name, value)
        if self.overtime < self.regular:
            raise ValueError(
                f"overtime={self.overtime} is below regular={self.regular}; pass the full cost "
                "of an overtime unit, not its premium."
            )
