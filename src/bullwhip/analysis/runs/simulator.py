"""The model, stepped one period at a time by its caller."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import call
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...blocks.block import Name
from ...loops.conditions import Costs, Limits
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.setting import Setting, limit_schedules
from ...model.evaluation import DivergedError
from ...model.graph import by_name, positions_of
from ...model.scenario import values_by_period
from ...recording.arguments import Array
from ...support import checks
from ...support.errors import UnstableError
from ...support.results import Result
from ...support.series import Series
from ..labels import Metric, fields, node_frame
from ..model import Model
from ..schedules import (
    ByNode,
    EndDemand,
    block_inputs,
    initial_stocks,
    limit_inputs,
    safety_stocks,
    timed_inputs,
)
from .batch import Batch
from .float_runner import FloatRunner, add_moments
from .runner import Request, not_a_number, stream
from .sample_metrics import SERVICE, moments, sample_metrics
from .saved_state import SavedStates
from .simulation import Simulation, simulation_of

if TYPE_CHECKING:
    import pandas as pd

Amounts = float | Mapping[Name, float]

OBSERVED = ("net_stock", "wip", "forecast")
OUTCOMES = ("orders", "net_stock", "cost")


@dataclass(frozen=True, eq=False, repr=False)
class Observation(Result):
    """The result of `Simulator.serve`. For a chain or a network, each value is an array by node.

    Attributes
    ----------
    net_stock, wip : float
        After arrivals and the node's own market, and before any of its customers' orders.
    forecast : float
        The latest of the next period's demand. A supplier that forecasts from its customers'
        orders has yet to see this period's.
    loop
        The loop simulated.
    """

    net_stock: Metric
    wip: Metric
    forecast: Metric
    loop: Loop

    def _summary(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in OBSERVED}

    def to_frame(self) -> pd.DataFrame:
        """Return the values, with a row for each node."""
        return node_frame(self, OBSERVED)


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Result):
    """The result of `Simulator.order`. For a chain or a network, each value is an array by node.

    Attributes
    ----------
    orders : float
        As they were placed, after any limits.
    net_stock, cost : float
        At the end of the period.
    loop
        The loop simulated.
    """

    orders: Metric
    net_stock: Metric
    cost: Metric
    loop: Loop

    def _summary(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in OUTCOMES}

    def to_frame(self) -> pd.DataFrame:
        """Return the values, with a row for each node."""
        return node_frame(self, OUTCOMES)


class _Period(NamedTuple):
    number: int
    demand: Sequence[float]
    outputs: Array


class Simulator:
    """A loop that you step one period at a time, so that a controller of your own can drive it.

    Call `serve` and then `order` for each period. Left to its policies, it gives the numbers of
    `simulate`. A call that raises leaves the state as it was.

    Parameters
    ----------
    loop : Echelon, Chain or Network
    start : float or dict
        The steady demand before period 0, at all markets or at each by name. As the demand of
        `simulate` does, a dict names the markets.
    safety_stock, limits, costs, seed, initial_stock
        As in `simulate`. A safety stock that varies by period keeps its last value.

    Examples
    --------
    >>> sim = bw.Simulator(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1), start=10, safety_stock=5)
    >>> sim.serve(12).net_stock
    3.0
    >>> sim.order().orders  # the policy's
    16.0
    >>> seen = sim.serve(12)
    >>> sim.order(30 - seen.net_stock - seen.wip).orders  # a base stock of 30
    13.0
    """

    def __init__(
        self,
        loop: Loop,
        start: Amounts,
        safety_stock: ByNode = 0,
        limits: Limits | None = None,
        costs: Costs | None = None,
        seed: int = 0,
        initial_stock: ByNode | None = None,
    ) -> None:
        loop = as_loop(loop)
        self.loop, self._seed = loop, checks.whole("seed", seed, 0)
        if by_name(start) is None:
            level = checks.real("start", start)
            start = {node.name: level for node in loop.graph if node.has_market}
        starts = dict(sorted(self._by_position("start", start).items()))
        if not starts or (loop.axis != "node" and [*starts] != [0]):
            raise ValueError(
                f"start={checks.show(start)} does not name the markets; pass a number."
            )
        self._markets = tuple(starts)

        stocks = safety_stocks(loop, safety_stock, Series(np.empty(0)))
        setting = Setting.of(
            loop,
            [np.ravel(stock)[0] for stock in stocks],
            limits,
            costs,
            moving_target=any(map(np.ndim, stocks)),
            initial_stock=initial_stocks(loop, initial_stock),
            has_series=True,
        )
        self._model = model = Model.on_series(loop, self._markets, None, setting)
        self._runner = runner = FloatRunner(
            model, Request((*SERVICE, *model.run_metrics), "history")
        )
        self._labels = list(dict.fromkeys([*runner.recorded, *runner.tracked]))
        self._outcomes = np.array(
            [[self._labels.index(f"{x}/{i}") for i in range(len(loop.graph))] for x in OUTCOMES]
        )

        lengths = [len(x) for own in limit_schedules(loop, limits).values() for x in own.values()]
        sources = map(values_by_period, loop.graph)
        self._end = min([*lengths, *(len(x) for x in sources if x is not None)], default=None)
        self._ends_first = "limits" if self._end in lengths else "loop"
        scheduled = Series(np.empty(self._end or 0))
        self._inputs = limit_inputs(loop, limits, scheduled)
        self._inputs |= block_inputs(loop, runner.inputs, scheduled)
        if setting.moving_target:
            nodes = setting.reviewed(loop.graph)
            self._inputs |= timed_inputs(nodes, stocks, {}, max(map(np.size, stocks)))
        self._draws: dict[str, Array] = {}

        self._history: list[_Period] = []
        self._demand: list[float] | None = None  # this period's, once it has been served
        self._is_unaided = True  # whether the policies alone have brought it here
        self._begin([*starts.values()])
        self._saved_states = SavedStates(loop, self._markets, self._run.state)

    def _begin(self, start: Sequence[float]) -> None:
        self._start, self._run = list(start), self._runner.begin(start)
        self._readers = [*map(self._run.reader, self._labels)]

    def __repr__(self) -> str:
        waiting = "order" if self._demand else "serve"
        return f"<Simulator in period {self._period}, ready for {waiting}(), of {self.loop!r}>"

    def serve(self, demand: Amounts) -> Observation:
        """Begin a period: receive what arrives, and serve the markets.

        Parameters
        ----------
        demand : float or dict
            This period's: a number where there is one market, or else a dict by market.
        """
        self._require_between_periods("serve()")
        if by_name(demand) is None and len(self._markets) == 1:
            given = {self._markets[0]: checks.real("demand", demand)}
        else:
            given = self._by_position("demand", demand)
        if given.keys() != {*self._markets}:
            names = [self.loop.graph[i].name for i in self._markets]
            raise ValueError(
                f"demand={checks.show(demand)} does not fit the markets {checks.show(names)}; give "
                "each one's demand, or name other markets in start."
            )
        values = [given[i] for i in self._markets]
        others = [self._input(name) for name in self._runner.inputs[len(values) :]]
        with self._undone_on_error():
            self._run.serve([*values, *others])
            seen = [own.before_orders() for own in self._run.stock_points]
        self._demand = values
        return Observation(**fields(self.loop, OBSERVED, np.array(seen, float).T))

    def order(self, orders: Amounts | None = None) -> Outcome:
        """End the period: place each node's order, and move the goods on.

        Parameters
        ----------
        orders : float or dict, optional
            A number for an echelon, or a dict by node. A node that is left out follows its
            policy, which is stepped in any case. Limits apply to all.
        """
        if self._demand is None:
            raise ValueError(
                f"order() came before period {self._period}'s demand; call serve() first."
            )
        if orders is not None and by_name(orders) is None and not self.loop.shape:
            chosen = {0: checks.real("orders", orders)}
        else:
            chosen = {} if orders is None else self._by_position("orders", orders)
        period = self._period
        with self._undone_on_error():
            self._run.decide(chosen)
            self._run.advance()
            outputs = np.array([*map(call, self._readers)], float)
        self._history.append(_Period(period, self._demand, outputs))
        self._demand, self._is_unaided = None, self._is_unaided and not chosen
        return Outcome(**fields(self.loop, OUTCOMES, outputs[self._outcomes]))

    @property
    def state(self) -> pd.Series:
        """All that the next period depends on, by name. It can be read and set between periods.

        Stocks, orders and policies' states are in real units. A forecaster's are as it sees them,
        which for most is as departures from ``start``. Setting an earlier period's state drops the
        later periods from `result`.
        """
        self._require_between_periods("state")
        return self._saved_states.read(self._run.state, self._start)

    @state.setter
    def state(self, state: pd.Series | Mapping[str, float]) -> None:
        self._require_between_periods("state")
        saved = self._saved_states.checked(state)
        if saved.start != self._start:
            self._begin(saved.start)
        self._run.state.load(saved.departures(self._run.state))
        self._run.clock.values = [saved.period]
        while self._history and self._history[-1].number >= saved.period:
            self._history.pop()
        self._is_unaided = False

    def result(self) -> Simulation:
        """Return the periods that it has run so far, as `simulate` would.

        Once an order or a state has come from outside, there is no ``linear`` run to compare with.
        """
        if not self._history:
            raise ValueError("result() has no period yet; call serve() and order() first.")
        _, demand, outputs = zip(*self._history, strict=True)
        rows, table, runner = np.transpose(demand)[:, None], np.transpose(outputs), self._runner
        markets = EndDemand(Series(rows[0, 0]), rows, self._markets)
        periods = len(self._history)
        inputs = {name: np.pad(x, (0, periods), "edge") for name, x in self._inputs.items()}
        batch = Batch(self._model, markets, np.transpose([self._start]), 0, inputs, self._seed)
        tally = runner.start(1, (0, periods))
        with np.errstate(all="ignore"):
            add_moments(tally, 0, table[[*map(self._labels.index, runner.tracked)]], 0)
        tally.elapsed = periods
        signals = batch.by_name(runner.recorded, table[: len(runner.recorded), None])
        return simulation_of(
            batch, signals, sample_metrics(moments(tally)), with_linear=self._is_unaided
        )

    @property
    def _period(self) -> int:
        return int(self._run.clock.values[0])

    def _require_between_periods(self, what: str) -> None:
        if self._demand is not None:
            raise ValueError(
                f"{what} came in the middle of period {self._period}, whose demand has been "
                "served; call order() first."
            )

    def _by_position(self, argument: str, given: object) -> dict[int, float]:
        named = given.to_dict() if hasattr(given, "to_dict") else given
        if not isinstance(named, Mapping):
            example = {self.loop.graph[0].name: 100}
            raise TypeError(
                f"{argument}={checks.show(given)} does not say which {self.loop.axis} it is for; "
                f"pass a dict, such as {example}."
            )
        positions = positions_of(self.loop.graph, named, argument)
        values = (checks.real(f"{argument}[{name!r}]", x) for name, x in named.items())
        return dict(zip(positions, values, strict=True))

    def _input(self, name: str) -> float:
        """Return this period's value of a schedule, or its draw, which is that of `simulate`."""
        period = self._period
        if self._end is not None and period >= self._end:
            raise ValueError(
                f"{self._ends_first} has values for {self._end:,} periods, and none for period "
                f"{period:,}; pass a longer series."
            )
        if name in self._inputs:
            return self._inputs[name].item(min(period, len(self._inputs[name]) - 1))
        if period >= len(self._draws.get(name, ())):
            self._draws[name] = self._runner.draws(name, stream(name, self._seed, 0))(
                2 * period + 64
            )
        return self._draws[name].item(period)

    @contextlib.contextmanager
    def _undone_on_error(self) -> Iterator[None]:
        before = self._run.state.save()
        try:
            with np.errstate(all="ignore"):
                yield
        except BaseException as error:
            self._run.state.load(before)
            if not isinstance(error, DivergedError):
                raise
            if error.culprit:
                raise not_a_number(error.culprit) from None
            raise UnstableError(
                f"loop={self.loop} has overflowed by period {self._period:,}; lower its gains, or "
                "give it limits."
            ) from None
