"""An echelon whose lead times and window are symbols, to be solved once for all their values."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, NoReturn, TypeVar, cast

from ..arithmetic.symbols import (
    SYMBOL,
    Expression,
    NeedsNumberError,
    Trace,
    Value,
    ancestry,
    fingerprint,
    is_zero,
)
from ..blocks.block import MAX_DELAY, dot, has_custom_code
from ..blocks.forecaster import Forecaster, Outlook
from ..blocks.inheritance import defined_in, overrides
from ..blocks.methods import State, Stepped, every_forecast, forecaster_method
from ..blocks.on_symbols import record
from ..blocks.plant import Plant, Supply
from ..blocks.policy import Policy
from ..blocks.policy_signals import named_signals
from ..blocks.units import linear_binding
from ..model.node import Node, supply
from ..parameters.custom_code import trial_copy
from ..parameters.paths import Parameters, is_built_in
from ..recording.delays import backshift, moving_sum, require_lengths
from ..recording.linearisation import linear_terms
from ..recording.lookups import Lookup

T = TypeVar("T")
MOST_NODES = 32  # of a loop that is recorded as a whole with its lengths as symbols
MOST_STATES = 8  # of a forecaster whose gains are looked up: a larger one's are mostly zeros


def for_any_length(build: T, most_nodes: int = MOST_NODES) -> T:
    """Mark a build that can take its nodes' lead times and windows as symbols."""
    build.free_integers = partial(_free_integers, most_nodes)  # type: ignore[attr-defined]
    return build


def _free_integers(most_nodes: int, parameters: Parameters) -> tuple[str, ...]:
    """Return the paths of the lengths that no user's code reads: it is promised a true int."""
    nodes: Sequence[Node] = parameters.roots[""].graph  # type: ignore[attr-defined]
    if len(nodes) > most_nodes:
        return ()
    custom, lengths = set(parameters.custom), []
    for node in nodes:
        forecaster, policy = node.path + "forecaster", node.path + "policy"
        lengths += [f"{node.path}plant.{name}" for name in node.plant._delays]
        if forecaster not in custom:
            lengths.append(node.path + "lead_time")
            lengths += [f"{forecaster}.{name}" for name in node.forecaster._delays]
        elif _ignores_horizon(trial_copy(node.forecaster), node.lead_time + 1):
            lengths.append(node.path + "lead_time")
        custom -= {forecaster, policy}
    return () if custom else tuple(lengths)


class _UnreadableHorizon:
    """Stands in for a horizon, and notes any use of itself that arithmetic would not refuse."""

    is_read = False

    def _read(self, *_: object) -> NoReturn:
        self.is_read = True
        raise TypeError("the horizon was read")

    __eq__ = __ne__ = __hash__ = __bool__ = __repr__ = __index__ = _read
    __class__ = property(_read)


def _ignores_horizon(forecaster: Forecaster, horizon: int) -> bool:
    """Tell whether a user's step gives the same flat forecast without a horizon as with one."""
    hooks = "outlook", "time_invariant_form"
    if is_built_in(forecaster.step) or any(overrides(forecaster, x, Forecaster) for x in hooks):
        return False
    trace, stand_in, results = Trace(), _UnreadableHorizon(), []
    state, demand = [trace.signal() for _ in forecaster.states], trace.signal()
    with contextlib.suppress(Exception), trace.running_blocks():
        for given in stand_in, horizon, 1, MAX_DELAY:
            updated, forecast = forecaster.step(list(state), demand, given)  # type: ignore[arg-type]
            results.append([*map(fingerprint, updated), fingerprint(cast(Value, forecast))])
    return len(results) == 4 and all(x == results[0] for x in results) and not stand_in.is_read


@dataclass(frozen=True)
class _AfterDelay(Plant):
    """A plant with no lead time of its own, behind a delay."""

    prompt: Plant
    periods: Expression
    counted: Value  # the moving sum that is work in progress
    is_run: bool

    @property
    def states(self) -> Sequence[str]:
        return [*self.prompt.states, "last_order"]

    def output(self, state: State, demand: Value) -> tuple[Value, Value]:
        return self.prompt.output(state[:-1], demand)[0], self.counted * state[-1]

    def update(self, state: State, orders: Value, demand: Value) -> State:
        if self.is_run:
            delayed = backshift(self.periods) * orders
        else:  # the algebra takes a delay in terms of its moving sum
            delayed = orders - moving_sum(self.periods) * (orders - state[-1])
        return [*self.prompt.update(state[:-1], delayed, demand), orders]

    def random_supply(self) -> Supply | None:
        return self.prompt.random_supply()

    def add_stock(self, state: State, amount: Value) -> State:
        return self.prompt.add_stock(state, amount)


def with_any_lead_time(node: Node, *, is_run: bool = False) -> tuple[Node, list[Expression]]:
    """Return a node to solve, or to run, even if its lead times are symbols, and those symbols."""
    prompt, true = node.plant._without_delay() or (node.plant, None)
    counts_own = node.wip == "own_orders" and isinstance(node.lead_time, Expression)
    if not isinstance(true, Expression):
        if counts_own:
            raise NeedsNumberError(node.lead_time, "a count of orders")  # type: ignore[arg-type]
        return node, []
    counted: Any = node.lead_time if counts_own else true
    if is_run and supply(node):
        raise NeedsNumberError(true, "the draws of a random yield")
    plant = _AfterDelay(prompt, true, moving_sum(counted), is_run)
    node = node._replace(plant=plant, wip="measured" if counts_own else node.wip)
    return node, [true] if counted is true else [true, counted]


def require_lengths_for(trace: Trace, policy: Policy) -> None:
    """Refuse symbols for a policy with modes of its own, which an empty pipeline may cut off."""
    if trace.integers and (
        policy.states or {*named_signals(policy)} & {"forecasts", "pipeline", "last_order"}
    ):
        require_lengths(trace, "a policy with states")


def require_true_pipeline(trace: Trace, node: Node) -> None:
    """Refuse symbols where the plant would report a count of orders as its goods in transit."""
    if node.wip == "own_orders":
        require_lengths(trace, "the goods in transit")


def is_iterated(forecaster: Forecaster) -> bool:
    """Tell whether the class that wrote a forecaster's step vouches for ``iterated_forecasts``."""
    vouched = vars(defined_in(type(forecaster), "step")).get("iterated_forecasts", False)
    return bool(vouched) and not overrides(forecaster, "outlook", Forecaster)


def forecasts_of(
    trace: Trace, forecaster: Forecaster, state: State, demand: Value, horizon: int
) -> Stepped:
    """Step a forecaster, and return its forecasts from 1 to so many periods ahead."""
    return linear_binding(trace)(every_forecast(forecaster, horizon))(state, demand)


@dataclass(frozen=True)
class _Weighted(Forecaster):
    """A forecaster at a lead time that acts as a weighted sum of the lead times 0, 1, 2, ..."""

    inner: Forecaster
    weights: Sequence[Value]

    @property
    def states(self) -> Sequence[str]:
        return self.inner.states

    def outlook(self, state: State, demand: Value, lead_time: int, preview: int) -> Outlook:
        trace = next(x.trace for x in self.weights if isinstance(x, Expression))
        state, ahead = forecasts_of(trace, self.inner, state, demand, len(self.weights))
        before = [0, *accumulate(ahead[:-1])]
        return state, ahead[0], dot(self.weights, ahead), dot(self.weights, before)


def with_weighted_forecasts(node: Node, weights: Sequence[Value]) -> Node:
    return node._replace(forecaster=_Weighted(node.forecaster, weights))


@dataclass(frozen=True)
class _LookedUp(Forecaster):
    """A forecaster whose later forecasts are its next state times some gains."""

    inner: Forecaster
    gains: Lookup

    @property
    def states(self) -> Sequence[str]:
        return self.inner.states

    def outlook(self, state: State, demand: Value, lead_time: int, preview: int) -> Outlook:
        state, (first,) = every_forecast(self.inner, 1).function(state, demand)
        return state, first, dot(self.gains.row, state), dot(self.gains.totals, state)


def with_any_horizon(trace: Trace, node: Node) -> Node:
    """Return a node whose forecaster, if it is time-invariant, can take a symbol as lead time."""
    if not isinstance(lead_time := node.lead_time, Expression):
        return node
    if has_custom_code(forecaster := node.forecaster) or not is_iterated(forecaster):
        return node  # it is flat, or will ask for a number
    if not 0 < (order := len(forecaster.states)) <= MOST_STATES:
        raise NeedsNumberError(lead_time, "a forecast")
    given, demand = [trace.signal() for _ in range(order)], trace.signal()

    def first_rows(count: int) -> list[list[Value]]:
        state, ahead = forecasts_of(trace, forecaster, given, demand, count)
        return _gains([*map(trace.lift, state)], [*map(trace.lift, ahead)], lead_time)

    # A mode that one lead time's forecasts show must be one that every lead time's do.
    method = forecaster_method(forecaster, 0)
    step = record(method, trace, linear_binding(trace)(method))
    seen, used = (step.behind(x) for x in (step.outputs.values(), step.results))
    if (used - seen) & {*step.states, *step.inputs.values()}:
        raise NeedsNumberError(lead_time, "a forecast")
    first_rows(order + 1)  # later forecasts repeat the form of these
    row, totals = ([trace.parameter() for _ in given] for _ in range(2))
    trace.lookups.append(gains := Lookup(lead_time, row, totals, first_rows))
    return node._replace(forecaster=_LookedUp(forecaster, gains))


def ready_to_run(trace: Trace, node: Node) -> Node:
    """Return a node that can be stepped through time, even if its lengths are symbols."""
    return with_any_lead_time(with_any_horizon(trace, node), is_run=True)[0]


def _gains(
    state: Sequence[Expression], forecasts: Sequence[Expression], lead_time: Expression
) -> list[list[Value]]:
    """Return each forecast's gains on the next state, from which alone it must be made."""
    known: dict[int, dict[int, Value]] = {x.serial: {i: 1} for i, x in enumerate(state)}
    for node in ancestry(forecasts, known):
        if node.serial in known or not node.is_signal:
            continue
        if node.operation == SYMBOL:
            raise NeedsNumberError(lead_time, "a forecast")
        own = known[node.serial] = {}
        for source, gain in linear_terms(node):
            if not source.is_signal and not is_zero(source):  # a constant, such as a drift
                raise NeedsNumberError(lead_time, "a forecast")
            for i, x in known.get(source.serial, {}).items():
                term = gain * x
                own[i] = own[i] + term if i in own else term
    return [[known.get(f.serial, {}).get(i, 0) for i in range(len(state))] for f in forecasts]
