"""A loop that is one step: its dynamics as a method, and the checks on what that step returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from ..arithmetic.symbols import Expression, Value
from ..blocks.methods import SEQUENCES, Method, State, Stepped, checked_state, one_value
from ..support import checks

if TYPE_CHECKING:
    from ..blocks.block import Name

REQUIRED, OPTIONAL = ("orders", "net_stock"), ("wip", "forecast", "demand")
# After those come the demand that drains a node's stock, and the demand that it forecasts.
ALL_SIGNALS = (*REQUIRED, *OPTIONAL, "faced", "seen")
FORM = 'return state, {"orders": [...], "net_stock": [...]}'

Signals = Mapping[str, Sequence[Value]]  # a value for each node, by signal


class Whole(Protocol):
    """A loop whose nodes may feed each other, so that they cannot take turns."""

    @property
    def nodes(self) -> Sequence[Name]: ...

    @property
    def markets(self) -> Sequence[Name]: ...

    @property
    def states(self) -> Sequence[str]: ...

    @property
    def _has_own_initial(self) -> bool: ...

    def initial(self, level: Any) -> State: ...

    def _period(self, state: State, demand: Sequence[Value]) -> tuple[State, Signals]:
        """Return the next state, and the signals that the loop gives."""

    def _known_equilibrium(self, levels: Sequence[Value]) -> tuple[State, Signals] | None:
        """Return the steady state and signals, if they need no search."""


def market_positions(loop: Whole) -> list[int]:
    """Return the position of each market's node, in the order in which the step takes them."""
    place = {name: i for i, name in enumerate(loop.nodes)}
    return [place[name] for name in loop.markets]


def default_demand(markets: Mapping[int, Any], has_market: Sequence[bool]) -> list[Any]:
    """Return each node's own market's demand, or else the total of all markets."""
    total = sum(markets.values())
    return [markets.get(i, 0) if is_own else total for i, is_own in enumerate(has_market)]


def whole_method(loop: Whole) -> Method:
    """Return a period, from each market's demand to ``ALL_SIGNALS``, each at every node."""
    positions, count = market_positions(loop), len(loop.nodes)

    def period(state: State, *demand: Value) -> Stepped:
        state, signals = loop._period(state, demand)
        return state, in_order(signals, dict(zip(positions, demand, strict=True)), count)

    inputs = [f"demand[{name}]" for name in loop.markets]
    outputs = [f"{signal}[{name}]" for signal in ALL_SIGNALS for name in loop.nodes]
    return Method(loop, period, inputs, outputs, "whole")


def in_order(signals: Signals, markets: Mapping[int, Value], count: int) -> list[Value]:
    """List ``ALL_SIGNALS``. A missing WIP or forecast is zero here, and NaN in results."""
    demand = signals.get("demand") or default_demand(markets, [i in markets for i in range(count)])
    defaults = {"wip": [0] * count, "forecast": [0] * count}
    return [x for name in ALL_SIGNALS for x in signals.get(name) or defaults.get(name, demand)]


def at_node(outputs: Sequence[Value], position: int) -> Sequence[Value]:
    """Return one node's ``ALL_SIGNALS``, from the outputs of `whole_method`."""
    return outputs[position :: len(outputs) // len(ALL_SIGNALS)]


def checked_period(loop: Whole, returned: object, size: int) -> tuple[State, Signals]:
    """Return what a user's step returned, if it has the right form."""
    kind = type(loop).__name__
    if not isinstance(returned, SEQUENCES) or len(returned) != 2:
        raise ValueError(f"{kind}.step did not return a pair; {FORM}.")
    state, signals = returned
    if not isinstance(signals, Mapping):
        raise ValueError(f"{kind}.step returned outputs that are not a dict; {FORM}.")
    for name in signals:
        if name not in REQUIRED + OPTIONAL:
            remedy = checks.suggest(name, REQUIRED + OPTIONAL)
            raise ValueError(f"{kind}.step returned the unknown output {name!r}; {remedy}")
    for name in REQUIRED:
        if name not in signals:
            raise ValueError(f"{kind}.step returned no {name!r}; {FORM}.")
    by_node = {name: _by_node(loop, name, values) for name, values in signals.items()}
    state = checked_state(loop, "step", state, size)
    return [x if type(x) is float else one_value(loop, "state", x) for x in state], by_node


def _by_node(loop: Whole, name: str, values: Any) -> list[Value]:
    if isinstance(values, Expression) or checks.is_number(values):
        values = [values]
    is_list = isinstance(values, SEQUENCES) or getattr(values, "ndim", 0) > 0
    if not is_list or len(values) != len(loop.nodes):
        raise ValueError(
            f"{type(loop).__name__}.step returned {name!r} in a form that does not fit nodes="
            f"{checks.show(loop.nodes)}; return a list of {len(loop.nodes)}, one value for each."
        )
    return [x if type(x) is float else one_value(loop, name, x) for x in values]
