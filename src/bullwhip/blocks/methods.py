"""Each kind of block as one function: from a state and named inputs, to a state and named outputs.

The function checks the form of what the block returns. It runs on floats as it stands, and
`on_symbols` records it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

import numpy as np

from ..arithmetic.symbols import (
    Expression,
    Value,
    is_zero,
)
from ..support import checks
from .policy_signals import MAX_PREVIEW, named_signals

if TYPE_CHECKING:
    from ..support.series import Array, Series
    from .forecaster import Forecaster
    from .plant import Plant
    from .policy import Policy

State = Sequence[Value]
Forecasts = Value | list[Value]  # one flat forecast, or those 1, 2, ... periods ahead
Stepped = tuple[State, Sequence[Value]]  # the next state, and the outputs
Function = Callable[..., Stepped]  # (state, *inputs)

OUTLOOK = ("forecast", "arrival_forecast", "lead_time_forecast")  # f(1), f(Tp + 1), f(1 to Tp)
ORDER_LIMITS = ("least_order", "most_order")
BY_PERIOD = "given"  # the name of the inputs that a block reads by period, which are numbered
NO_LIMITS = -math.inf, math.inf
TRIAL_LEVEL = 100.0  # the steady demand at which a block is tried on numbers


class Stateful(Protocol):
    @property
    def states(self) -> Sequence[str]: ...

    def initial(self, level: Value) -> State: ...


class InputsByPeriod(Protocol):
    """Values in units of demand that a forecaster reads in each period, one for each horizon."""

    def __len__(self) -> int:
        """Return the number of periods that have values."""

    def read(self, count: int, demand: Series) -> Array:
        """Return ``[input, period]`` for the periods of a series, or raise if any is missing."""


class Method(NamedTuple):
    """A block's ``function(state, *inputs)``, with the names of the signals that it links."""

    block: Stateful
    function: Function
    inputs: Sequence[str]
    outputs: Sequence[str]
    role: str = ""  # "forecaster", "policy", "plant", or "whole" for a whole loop
    whole: Method | None = None  # all of the block's dynamics, where this is a part of them
    by_period: Sequence[str] = ()  # the last of the inputs, which only a given series comes with

    def trial_inputs(self, lead_time: int) -> list[float]:
        """Return the inputs under a steady demand, with stock on target."""
        on_order = lead_time * TRIAL_LEVEL
        steady = {"lead_time_forecast": on_order, "wip": on_order, "stock_less_target": 0.0}
        steady |= {"period": 0} | dict(zip(ORDER_LIMITS, NO_LIMITS, strict=True))
        return [steady.get(name, TRIAL_LEVEL) for name in self.inputs]


Binding = Callable[[Method], Function]  # gives the function on departures that stands for a method


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)]


def author_of(block: Stateful) -> Stateful:
    """Return the block whose code a method runs: the block itself, or one that it wraps."""
    return getattr(block, "_wrapped", block)


def has_own_initial(block: Stateful) -> bool:
    """Tell whether a block says where it starts, in place of the default of zeros."""
    return sum("initial" in vars(base) for base in type(author_of(block)).__mro__) > 1


def initial_state(block: Stateful, level: Any) -> State:
    """Return a block's ``initial``. A whole loop's takes a level for each market."""
    return getattr(block, "_initial_state", block.initial)(level)


def start_method(block: Stateful) -> Method:
    """Return a block's ``initial``, as a method from a steady demand to a state."""

    def start(_: State, level: Value) -> Stepped:
        state = list(initial_state(block, level))
        if len(state) != len(block.states):
            raise ValueError(
                f"{type(block).__name__}.initial returned {len(state)} values; return "
                f"{len(block.states)}, one for each name in its states."
            )
        return state, ()

    return Method(block, start, ["level"], ())


SEQUENCES = tuple, list


def checked_state(block: Stateful, name: str, state: object, size: int) -> State:
    """Return the state that a method returned, if it has the right form."""
    if type(state) is list and len(state) == size:
        return state
    kind = type(block).__name__
    if isinstance(block.states, str) and size > 1:
        raise TypeError(
            f"{kind} has states={block.states!r}, which is no tuple; write ({block.states!r},)."
        )
    if not isinstance(state, tuple | list | np.ndarray) or len(state) != size:
        raise ValueError(
            f"{kind}.{name} returned a state that does not fit states="
            f"{checks.show(block.states)}; return a list of {size}, one value for each name."
        )
    return list(state)


def checked_pair(block: Stateful, returned: object, size: int) -> tuple[State, Value]:
    """Return what a ``step`` returned, if it has the right form."""
    if not isinstance(returned, SEQUENCES) or len(returned) != 2:
        raise ValueError(
            f"{type(block).__name__}.step did not return a pair; return (next state, output)."
        )
    state, output = returned
    if type(state) is not list or len(state) != size:
        state = checked_state(block, "step", state, size)
    return state, output


def one_value(block: object, name: str, value: object) -> Value:
    """Return an output if it is one number, in any wrapping."""
    if isinstance(value, Expression | int):
        return value
    if value is not None and not isinstance(value, str):
        values = np.ravel(np.array(value, object))
        if len(values) == 1:
            return values[0] if isinstance(values[0], Expression) else float(values[0])
    raise ValueError(
        f"{type(block).__name__} returned {checks.show(value)} as its {name}; return one value."
    )


def stepped(
    forecaster: Forecaster, state: State, demand: Value, horizon: int
) -> tuple[State, Forecasts]:
    """Return the next state, and a list of ``horizon`` forecasts or one flat forecast."""
    returned = forecaster.step(list(state), demand, horizon)
    state, forecasts = checked_pair(forecaster, returned, len(state))
    if type(forecasts) is float:
        return state, forecasts
    if (
        isinstance(forecasts, Expression)
        or not hasattr(forecasts, "__len__")
        or getattr(forecasts, "ndim", 1) == 0
    ):
        return state, one_value(forecaster, "forecast", forecasts)
    if len(forecasts) < horizon:
        raise ValueError(
            f"{type(forecaster).__name__} gives {len(forecasts)} forecasts, but its lead_time and "
            f"any preview need {horizon}, with any review period; give one per horizon, or a "
            "single flat forecast."
        )
    ahead = list(cast(Sequence[Value], forecasts))[:horizon]
    return state, [x if type(x) is float else one_value(forecaster, "forecast", x) for x in ahead]


def forecaster_method(forecaster: Forecaster, lead_time: int, listed: int = 0) -> Method:
    """Return a forecaster's outlook, followed by its first ``listed`` forecasts."""
    markets = numbered("market", len(forecaster.markets_read()))
    preview, outlook = listed - lead_time - 1 if listed else 0, forecaster.outlook
    has_inputs = forecaster._inputs_by_period() is not None
    by_period = numbered(BY_PERIOD, lead_time + 1 + preview) if has_inputs else ()

    def forecast(state: State, demand: Value, *read: Value) -> Stepped:
        seen: Any = (demand, *read) if read else demand
        state, forecasts, arrival, total = outlook(state, seen, lead_time, preview)
        if isinstance(forecasts, list):
            return state, [forecasts[0], arrival, total, *forecasts[:listed]]
        return state, [forecasts, arrival, total, *[forecasts] * listed]

    outputs = *OUTLOOK, *numbered("forecasts", listed)
    inputs = "seen_demand", *markets, *by_period
    return Method(forecaster, forecast, inputs, outputs, "forecaster", by_period=by_period)


def every_forecast(forecaster: Forecaster, horizon: int) -> Method:
    """Return a forecaster's step, with an output for each forecast up to a horizon."""

    def forecast(state: State, demand: Value) -> Stepped:
        state, forecasts = stepped(forecaster, state, demand, horizon)
        return state, forecasts if isinstance(forecasts, list) else [forecasts] * horizon

    return Method(
        forecaster, forecast, ["seen_demand"], numbered("forecasts", horizon), "forecaster"
    )


def policy_method(policy: Policy, lead_time: int, *, has_limits: bool = False) -> Method:
    """Return a policy's decision. After its four signals come those that its ``step`` names."""
    inputs, step = [*OUTLOOK[1:], "stock_less_target", "wip"], policy.step
    places: dict[str, int | slice] = {}
    for name in named_signals(policy):
        first = len(inputs)
        if name == "forecasts":
            inputs += numbered("forecasts", forecasts_read(policy, lead_time))
        elif name == "pipeline":
            inputs += numbered("own_order", lead_time)
        elif name != "order_limits":
            inputs.append(name)
        elif has_limits:
            inputs += ORDER_LIMITS
        places[name] = slice(first, len(inputs)) if name in _SEVERAL else first

    def decide(state: State, *signals: Value) -> Stepped:
        if places:
            named = {name: _signal(name, signals[place]) for name, place in places.items()}
            returned = step(list(state), *signals[:4], **named)
        else:
            returned = step(list(state), *signals)
        state, order = checked_pair(policy, returned, size)
        return state, [order if type(order) is float else one_value(policy, "order", order)]

    size = len(policy.states)
    return Method(policy, decide, inputs, ("requested",), "policy")


_SEVERAL = ("forecasts", "pipeline", "order_limits")


def _signal(name: str, given: Value | tuple[Value, ...]) -> Any:
    if not isinstance(given, tuple):
        return given
    return (given or NO_LIMITS) if name == "order_limits" else list(given)


def forecasts_read(policy: Policy, lead_time: int) -> int:
    """Return how many forecasts a policy reads one by one."""
    if "forecasts" not in named_signals(policy):
        return 0
    return lead_time + 1 + checks.whole("preview", policy.preview, 0, MAX_PREVIEW)


def departure_from_mean(plant: Plant, orders: Value, shares: Mapping[int, Value]) -> State:
    """Return the change of state if shares of an order arrive before the longest lead time."""
    random = plant.random_supply()
    assert random is not None
    longest = max(random.lead_times)
    change: list[Value] = [0] * len(plant.states)
    for lead_time, share in shares.items():
        if lead_time != longest and not is_zero(share):
            sooner, later = (plant.delivery(share * orders, k) for k in (lead_time, longest))
            for i, (gained, lost) in enumerate(zip(sooner, later, strict=True)):
                if not (is_zero(gained) and is_zero(lost)):
                    change[i] = change[i] + (gained - lost)
    return change


def plant_methods(plant: Plant) -> tuple[Method, Method, Method]:
    """Return a plant's output, its update, and the two as one."""

    def observe(state: State, demand: Value) -> Stepped:
        pair = plant.output(list(state), demand)
        if not isinstance(pair, SEQUENCES) or len(pair) != 2:
            raise ValueError(
                f"{type(plant).__name__}.output did not return a pair; return (net_stock, wip)."
            )
        net_stock, wip = pair
        if type(net_stock) is float and type(wip) is float:
            return (), pair
        return (), (one_value(plant, "net stock", net_stock), one_value(plant, "wip", wip))

    def advance(state: State, orders: Value, demand: Value) -> Stepped:
        return checked_state(
            plant, "update", plant.update(list(state), orders, demand), len(state)
        ), ()

    def step(state: State, orders: Value, demand: Value) -> Stepped:
        outputs = observe(state, demand)[1]
        return advance(state, orders, demand)[0], outputs

    whole = Method(plant, step, ("orders", "demand"), ("net_stock", "wip"), "plant")
    output = Method(plant, observe, ("demand",), ("net_stock", "pipeline"), "plant", whole)
    return output, Method(plant, advance, ("orders", "demand"), (), "plant", whole), whole
