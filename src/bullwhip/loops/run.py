"""A run of a whole loop in real units, one period after another, on floats or on symbols."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

from ..blocks.methods import Function, Method, State
from ..recording.symbols import Value
from .backlogs import Backlogs
from .markets import Demand, Disturbances, Process, by_entry, means, sources
from .node import Markets, Node, methods
from .operating_point import OperatingPoint
from .order_delays import OrderDelays
from .reviews import Reviews
from .setting import Setting
from .stock_point import StockPoint, own_inputs
from .walk import customers_first, walk


class Evaluation(Protocol):
    """How a run calls its blocks: on floats, or on the symbols of a recording."""

    def as_written(self, method: Method) -> Function:
        """Return the method's own function."""

    def sees_real_units(self, method: Method) -> bool: ...

    def bind(self, node: Node, point: OperatingPoint, method: Method) -> Function:
        """Return the method as a function on departures from a node's operating point."""


class Scenario(NamedTuple):
    """What drives a run. The markets are given series, unless they have a ``model``.

    A stock with no initial value starts above its equilibrium by a share of a period's demand.
    """

    setting: Setting
    disturbances: Disturbances
    markets: Sequence[int]
    model: Demand | None = None
    surplus_share: float = 0.0

    def market_names(self) -> dict[int, str]:
        return {i: f"demand/{i}" if len(self.markets) > 1 else "demand" for i in self.markets}

    def drawn(self, nodes: Sequence[Node]) -> list[tuple[Process, list[str]]]:
        """Return each process that is drawn at random, with the names of its series."""
        names, found = self.market_names(), []
        if self.model is not None:
            found = [(x, [names[i] for i in at]) for x, at in sources(nodes, self.model)]
        entering = by_entry(nodes, self.disturbances).items()
        return found + [(x, [f"{name}/{i}"]) for (i, name), x in entering if x]

    def inputs(self, nodes: Sequence[Node]) -> list[str]:
        """Return the names of a run's inputs, the markets' first.

        An input is a given series, unless its name starts with "normal:" or "uniform:", which is
        how to draw it. A node's own end in "/<position>".
        """
        drawn = {name for _, names in self.drawn(nodes) for name in names}
        names = [*self.market_names().values()]
        names += [f"{name}/{i}" for i, name in by_entry(nodes, self.disturbances)]
        names = [f"normal:{name}" if name in drawn else name for name in names]
        return names + [name for node in nodes for name in own_inputs(node, self.setting)]


class Run:
    """A loop that starts from equilibrium. Call `step` for each period, and read its outputs."""

    def __init__(
        self,
        nodes: Sequence[Node],
        scenario: Scenario,
        start: Markets,
        points: Sequence[OperatingPoint],
        evaluation: Evaluation,
    ) -> None:
        setting = scenario.setting
        self.inputs, self._turns = scenario.inputs(nodes), customers_first(nodes)
        self._market_names = scenario.market_names()
        self._markets = [(i, name, start[i]) for i, name in self._market_names.items()]
        self._noises = [_Noise(x, names, evaluation) for x, names in scenario.drawn(nodes)]
        self._departures: dict[int, Value] = {}
        self.order_delays, self._backlogs = OrderDelays(nodes), None
        limits = [setting.limits_at(node) for node in nodes]
        if short := {i for i, own in enumerate(limits) if own.short_supply}:
            waiting = {i for i in start if not limits[i].lost_sales}
            self._backlogs = Backlogs(nodes, short, waiting)
        self.period: Value = 0
        disturbance_means: list[dict[str, Value]] = [{} for _ in nodes]
        steady = means(nodes, scenario.disturbances)
        for i, name in by_entry(nodes, scenario.disturbances):
            disturbance_means[i][name] = steady.get((i, name), 0)
        self.stock_points = []
        stocks = setting.initial_stock or [None] * len(nodes)
        for node, point, own_means, stock in zip(
            nodes, points, disturbance_means, stocks, strict=True
        ):
            is_real = evaluation.sees_real_units(methods(node).plant)
            if is_real and "stock" in own_means:  # such a plant takes in the whole of it
                own_means["stock"] = 0
            bind, has_market = partial(evaluation.bind, node, point), node.position in start
            own = StockPoint(
                node, point, setting, bind, own_means, self._backlogs, has_market=has_market
            )
            own.stage.start(point.demand, point.seen_demand, evaluation.as_written)
            if stock is None and scenario.surplus_share:
                usual = point.net_stock + own.stage.observe(0.0)[0]
                own.start_with(usual + scenario.surplus_share * point.demand, is_own_start=is_real)
            elif stock is not None:
                own.start_with(stock, is_own_start=is_real)
            self.stock_points.append(own)
            if self._backlogs and node.customers:
                asks = {i: quantity * points[i].orders for i, quantity in node.customers}
                net_stock = point.net_stock if stock is None else stock
                self._backlogs.share(node, asks, start.get(node.position, 0), net_stock)

    def step(self, values: Sequence[Value]) -> None:
        """Run one period, given a value of each input."""
        self._series = series = dict(zip(self.inputs, values, strict=True))
        for noise in self._noises:
            noise.draw(series)
        for i, name, level in self._markets:
            self._departures[i] = series[name] - level

        walk(self._turns, self._departures, self._take_turn, 0.0, delay=self.order_delays.pass_on)
        for stock_point in self.stock_points:
            stock_point.end_period(series)

        self.period += 1

    def _take_turn(self, node: Node, demand: Value, end_demand: Value) -> Value:
        own = self.stock_points[node.position]
        given = own.given
        given.demand, given.end_demand, given.period = demand, end_demand, self.period
        if node.reads:
            given.markets = [self._departures.get(i, 0) for i in node.reads]
        market = self._series.get(self._market_names.get(node.position, ""), 0)
        order = own.take_turn(self._series, market)
        if self._backlogs and node.customers:
            asks = {i: q * self._received(node, i) for i, q in node.customers}
            self._backlogs.share(node, asks, market, own.net_stock)
        return order

    def _received(self, supplier: Node, customer: int) -> Value:
        """Return the order that reaches a supplier this period, in real units."""
        own, late = self.stock_points[customer], self.order_delays.received
        if (supplier.position, customer) in late:
            return own.point.orders + late[supplier.position, customer]
        return own.orders

    def reader(self, label: str) -> Callable[[], Value]:
        """Return a function that reads an output, labelled "<name>/<position>", after a step."""
        name, _, position = label.rpartition("/")
        own = self.stock_points[int(position)]
        if name.startswith("gain:"):
            return partial(own.gain, name.removeprefix("gain:"))
        computed = getattr(StockPoint, name, None)
        return partial(computed.fget, own) if computed else partial(getattr, own, name)

    def of_limits(self) -> list[Backlogs | Reviews]:
        """Return the parts that have a state only because of limits."""
        backlogs = [self._backlogs] if self._backlogs else []
        return [*backlogs, *(own.reviews for own in self.stock_points)]

    def _parts(self) -> list[_Noise | Backlogs | OrderDelays | StockPoint]:
        backlogs = [self._backlogs] if self._backlogs else []
        return [*self._noises, *backlogs, self.order_delays, *self.stock_points]

    def save(self) -> list[Value]:
        """Return all that the run remembers."""
        return [
            self.period,
            *(x for part in self._parts() for x in part.save()),
        ]

    def load(self, values: Iterator[Value]) -> None:
        self.period = next(values)
        for part in self._parts():
            part.load(values)


class _Noise:
    """A model of demand or of a disturbance, stepped on standard normal draws."""

    def __init__(self, process: Process, names: Sequence[str], evaluation: Evaluation) -> None:
        self._process, self._names = process, names
        self._step = evaluation.as_written(process._method())
        self._state: State = [0.0] * len(process.states)

    def draw(self, series: dict[str, Value]) -> None:
        innovations = self._process._innovations([series[f"normal:{x}"] for x in self._names])
        self._state, values = self._step(self._state, *innovations)
        for name, mean, value in zip(self._names, self._process._means, values, strict=True):
            series[name] = mean + value

    def save(self) -> list[Value]:
        return list(self._state)

    def load(self, values: Iterator[Value]) -> None:
        self._state = [next(values) for _ in self._state]
