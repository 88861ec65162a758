"""A run of a whole loop in real units, on floats or on symbols.

A period is `serve`, `decide` and `advance`. Between periods, ``state`` is all that it remembers.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ..arithmetic.symbols import Value
from .equilibrium import steady_asks
from .evaluation import Evaluation
from .links import OrderDelays
from .metrics import reader
from .node import Markets, Node
from .operating_point import OperatingPoint
from .scenario import Process, Scenario, reviewed, shortfalls_of
from .shortfalls import MARKET
from .state import Memory, Role, RunState
from .stock_point import StockPoint
from .walk import customers_first, walk


class CycleStart(NamedTuple):
    """How the start of a steady cycle differs from the equilibrium."""

    moves: dict[object, Sequence[Value]]  # of the memories, by their keys
    net_stocks: dict[int, Value]  # in the period before, by position


class Run:
    """A loop that starts in equilibrium or on a cycle. After a period, `reader` gives outputs."""

    def __init__(
        self,
        nodes: Sequence[Node],
        scenario: Scenario,
        start: Markets,
        points: Sequence[OperatingPoint],
        evaluation: Evaluation,
        cycle: CycleStart | None = None,
    ) -> None:
        nodes = reviewed(nodes, scenario.settings)
        self.inputs, self._turns = scenario.inputs(nodes), customers_first(nodes)
        self._noises = [Noise(x, names, evaluation) for x, names in scenario.drawn]
        self._departures: dict[int, Value] = {}
        self._chosen: Mapping[int, Value] = {}
        self._delays = OrderDelays(nodes)
        self._shortfalls = shortfalls = shortfalls_of(nodes, scenario.settings, start)
        self.clock = Memory(None, "", ["period"], [0], Role.RECORD)

        self.stock_points: list[StockPoint] = []
        for node, point, setting in zip(nodes, points, scenario.settings, strict=True):
            has_market, stock = node.position in start, setting.initial_stock
            own = StockPoint(node, point, setting, evaluation, shortfalls, has_market=has_market)
            self.stock_points.append(own)
            if stock is not None:
                own.start_with(stock - cycle.net_stocks.get(node.position, 0) if cycle else stock)
            elif scenario.surplus_share:
                usual = point.net_stock + own.stage.observe(0.0)[0]
                own.start_with(usual + scenario.surplus_share * point.demand)
            if shortfalls:
                shortfalls.start(node, steady_asks(node, points, start), point.net_stock)
        for (_, customer), link in self._delays.items():
            link.memory.origin = [points[customer].orders] * len(link.memory.values)

        self._markets = [(self.stock_points[i], x, start[i]) for i, x in scenario.markets.items()]
        self._shops = [own for own in self.stock_points if not own.node.customers]
        self._limits = {limit.name for own in scenario.settings for limit in own.limits}
        self._receiving = [own for own in self.stock_points if own.has_inputs]
        self._has_sharing = any(node.shares_demand for node in nodes)
        self.state = RunState(
            [
                *(memory for own in self.stock_points for memory in own.stage.memories),
                *self._delays.memories,
                *(shortfalls.memories if shortfalls else ()),
                *(memory for own in self.stock_points for memory in own.memories),
                *(noise.memory for noise in self._noises),
                self.clock,
            ]
        )
        if cycle:
            self.state.move(cycle.moves)
        for node, setting in zip(nodes, scenario.settings, strict=True):
            if shortfalls and setting.initial_stock is not None:
                shortfalls.start(node, steady_asks(node, points, start), setting.initial_stock)

    @property
    def flows(self) -> list[Memory]:
        """The memories of the policies, the plants and the links."""
        stages = (own.stage for own in self.stock_points)
        blocks = [x for stage in stages for x in stage.memories if x is not stage.forecaster]
        debts = self._shortfalls.memories if self._shortfalls else ()
        return [*blocks, *self._delays.memories, *debts]

    def step(self, values: Sequence[Value]) -> None:
        """Run one period, given a value of each input."""
        self.serve(values)
        self.decide({})
        self.advance()

    def serve(self, values: Sequence[Value]) -> None:
        """Receive what arrives, serve the shops' markets, and forecast from end demand."""
        self._series = series = dict(zip(self.inputs, values, strict=True))
        for noise in self._noises:
            noise.draw(series)
        for own, name, level in self._markets:
            own.market = series[name]
            self._departures[own.node.position] = own.market - level
        for own in self._receiving:
            own.receive(series)
            own.given.period = self.clock.values[0]
            if own.node.reads:
                own.given.markets = [self._departures.get(i, 0) for i in own.node.reads]
        for own in self._shops:
            own.given.demand = own.given.end_demand = self._departures.get(own.node.position, 0.0)
            own.serve()
            own.update_forecast()
        if self._has_sharing:
            walk(self._turns, self._departures, self._show_end_demand, 0.0)

    def decide(self, chosen: Mapping[int, Value]) -> None:
        """Place each node's order, customers first: its policy's, or one ``chosen`` by position."""
        self._chosen = chosen
        walk(self._turns, self._departures, self._take_turn, 0.0, delay=self._delays.pass_on)

    def advance(self) -> None:
        """Move the goods on, to the start of the next period."""
        for own in self.stock_points:
            own.advance(self._series)
        self.clock.values = [self.clock.values[0] + 1]

    def _show_end_demand(self, node: Node, _: Value, end_demand: Value) -> Value:
        if node.shares_demand:
            own = self.stock_points[node.position]
            own.given.end_demand = end_demand
            own.update_forecast()
        return end_demand

    def _take_turn(self, node: Node, demand: Value, end_demand: Value) -> Value:
        own = self.stock_points[node.position]
        if node.customers:  # a supplier's demand is known only now
            own.given.demand, own.given.end_demand = demand, end_demand
            own.serve()
            if not node.shares_demand:
                own.update_forecast()
            if self._shortfalls:
                asks = {i: quantity * self._received(node, i) for i, quantity in node.customers}
                self._shortfalls.share(node, asks | {MARKET: own.market}, own.net_stock)
        return own.decide(self._chosen.get(node.position))

    def _received(self, supplier: Node, customer: int) -> Value:
        """Return the order that reaches a supplier this period, in real units."""
        own, link = self.stock_points[customer], self._delays.get((supplier.position, customer))
        return own.point.orders + link.received if link else own.orders

    def reader(self, label: str) -> Callable[[], Value]:
        """Return a function that reads an output, labelled "<name>/<position>", after a period."""
        name, _, position = label.rpartition("/")
        return reader(self.stock_points[int(position)], name, self._limits)


class Noise:
    """A model of demand or of a disturbance, stepped on standard normal draws."""

    def __init__(self, process: Process, names: Sequence[str], evaluation: Evaluation) -> None:
        self._process, self._names = process, names
        self._step = evaluation.as_written(process._method())
        self.memory = Memory(None, names[0], process.states, [0.0] * len(process.states))

    def draw(self, series: dict[str, Value]) -> None:
        innovations = self._process._innovations([series[f"normal:{x}"] for x in self._names])
        self.memory.values, values = self._step(self.memory.values, *innovations)
        for name, mean, value in zip(self._names, self._process._means, values, strict=True):
            series[name] = mean + value
