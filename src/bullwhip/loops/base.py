"""What an echelon and a chain have in common."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..algebra.equations import Equations
from ..algebra.symbols import Trace, Value
from ..blocks.base import Block, State, require

if TYPE_CHECKING:
    from .echelon import Echelon


class Signals(NamedTuple):
    """One echelon's outputs in one period."""

    orders: Value
    net_stock: Value
    wip: Value
    forecast: Value


SIGNALS = Signals._fields


class Loop(Block):
    """Echelons in series, the one that meets end demand first."""

    @property
    def _echelons(self) -> Sequence[Echelon]:
        raise NotImplementedError

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape of a figure that every echelon has."""
        raise NotImplementedError

    def _sees_end_demand(self, position: int) -> bool:
        """Tell whether an echelon forecasts from end demand, and not from the orders below."""
        return position == 0

    def _linear(self) -> Loop:
        """Return the time-invariant loop that exact analysis sees."""
        raise NotImplementedError

    def _label(self, name: str, position: int) -> str:
        return f"{name}[{position}]" if self._shape else name

    def _path(self, position: int, name: str) -> str:
        """Return the dotted path of something in one of the echelons."""
        return f"echelons.{position}.{name}" if self._shape else name

    def _split(self, state: State) -> Iterator[tuple[int, Echelon, State]]:
        start = 0
        for position, echelon in enumerate(self._echelons):
            stop = start + len(echelon.states)
            yield position, echelon, state[start:stop]
            start = stop

    def _step(self, state: State, demand: Value) -> tuple[State, dict[str, Value]]:
        """Step every echelon without limits, and return its signals by label."""
        updated: list[Value] = []
        stages = []
        drain = demand
        for position, echelon, own in self._split(state):
            seen = demand if self._sees_end_demand(position) else drain
            decision = echelon._decide(own, drain, seen)
            drain = decision.signals.orders
            updated += echelon._advance(decision, drain)
            stages.append(decision.signals)
        return updated, {
            self._label(name, position): getattr(signals, name)
            for name in SIGNALS
            for position, signals in enumerate(stages)
        }

    def _equations(self, trace: Trace) -> Equations:
        linear = self._linear()
        return Equations.record(trace, linear._step, linear.states, ["demand"])

    def _by_echelon(self, values: Any) -> Any:
        """Shape an array whose first axis is the echelon: for a lone one, drop that axis."""
        if self._shape:
            return values
        return values[0].item() if values.ndim == 1 else values[0]

    def _fields(self, names: Iterable[str], arrays: Iterable[Any]) -> dict[str, Any]:
        """Return the fields of a result: each array shaped by `_by_echelon`, and the loop."""
        return dict(zip(names, map(self._by_echelon, arrays), strict=True)) | {"loop": self}


def require_loop(loop: Any, name: str = "loop") -> None:
    require(name, loop, Loop, "bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), 2)")
