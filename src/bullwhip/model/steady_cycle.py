"""The steady cycle of a loop with review periods: the state that a whole cycle maps to itself.

Nodes are solved customers first, each on the orders that its customers place through their cycles.
As in an equilibrium, other limits have no part, except that a short supplier's debts do. Where no
cycle is found, a node starts at its equilibrium, whose inventory position is that before a review.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from ..arithmetic.functions import where
from ..arithmetic.symbols import Value, is_zero
from .equilibrium import EquilibriumSolver, entering_at, size_of
from .evaluation import Evaluation
from .links import OrderDelays
from .node import Markets, Node, methods, varying_gains
from .operating_point import OperatingPoint
from .run import CycleStart, Run
from .scenario import Scenario, reviewed
from .state import Memory, RunState
from .stock_point import StockPoint
from .walk import customers_first

LONGEST_CYCLE = 420  # periods, of several nodes' reviews together
MOST_COUPLED = 200  # states, for a loop to be solved as a whole


def steady_cycle(
    nodes: Sequence[Node],
    scenario: Scenario,
    start: Markets,
    points: Sequence[OperatingPoint],
    solver: EquilibriumSolver,
    evaluation: Evaluation,
) -> CycleStart | None:
    """Return how the start of a steady cycle differs from the equilibrium, if any node reviews."""
    nodes = reviewed(nodes, scenario.settings)
    if (length := common_cycle(nodes)) == 1:
        return None
    # A disturbance stays at its mean.
    inputs = {name: start[i] for i, name in scenario.markets.items()}
    for i, own in enumerate(scenario.settings):
        inputs |= {f"{name}/{i}": mean for name, mean in own.disturbances.items()}

    free = Run(nodes, scenario.steady(with_debts=False), start, points, evaluation)
    found = _NodeByNode(free, inputs, solver).solved()
    has_debts = any(x.holds_back_shipments for own in scenario.settings for x in own.limits)
    if not has_debts or length > LONGEST_CYCLE or len(free.state.save()) > MOST_COUPLED:
        return found
    coupled = Run(nodes, scenario.steady(with_debts=True), start, points, evaluation, found)
    return _as_a_whole(coupled, [inputs[name] for name in coupled.inputs], length, solver, found)


def common_cycle(nodes: Sequence[Node]) -> int:
    """Return the periods after which all nodes review together again."""
    return math.lcm(*(node.cycle for node in nodes))


class _NodeByNode:
    """Solves the stock points of a run that has no limit but its review periods."""

    def __init__(self, run: Run, inputs: Mapping[str, Value], solver: EquilibriumSolver) -> None:
        self._run, self._inputs, self._solver = run, inputs, solver
        self._orders: dict[int, Sequence[Value]] = {}  # through a cycle, less their steady values

    def solved(self) -> CycleStart:
        found, nodes = CycleStart({}, {}), [own.node for own in self._run.stock_points]
        for node in customers_first(nodes):
            self._orders[node.position] = [0.0]
            if len(demand := self._demand(node)) > 1:
                with contextlib.suppress(ArithmeticError):  # a run will report it
                    self._solve(self._run.stock_points[node.position], demand, found)
        for (_, customer), link in OrderDelays(nodes).items():
            orders, ages = self._orders[customer], range(1, 1 + len(link.memory.values))
            found.moves[link.memory.key] = [orders[-age % len(orders)] for age in ages]
        return found

    def _demand(self, node: Node) -> list[Value]:
        """Return a node's demand less its mean, until that and its own reviews repeat."""
        length = math.lcm(node.cycle, *(len(self._orders[i]) for i, _ in node.customers))
        if length > max(LONGEST_CYCLE, node.cycle):
            return [0.0] * node.cycle
        demand: list[Value] = [0.0] * length
        delays = node.order_delays or [0] * len(node.customers)
        for (customer, quantity), delay in zip(node.customers, delays, strict=True):
            orders = self._orders[customer]
            demand = [
                x + quantity * orders[(t - delay) % len(orders)] for t, x in enumerate(demand)
            ]
        return demand

    def _solve(self, own: StockPoint, demand: Sequence[Value], found: CycleStart) -> None:
        node, stage, point, solver = own.node, own.stage, own.point, self._solver
        whole = RunState([*stage.memories, *own.memories])
        size = node.cycle * size_of(point, entering_at(own.setting))
        cycle, before = partial(self._step_through, own, demand), _values(stage.memories)

        if _follows_orders(node, solver) and not all(map(is_zero, demand)):
            _settle([stage.forecaster], whole, cycle, size, solver)
        flows = [x for x in stage.memories if x is not stage.forecaster]
        if solver.has_linear_policy(node):
            _settle(flows, whole, cycle, size, solver)
        else:  # even orders give a first guess, which stands if the policy has no steady state
            goods = [x for x in flows if x is not stage.policy]
            _settle(goods, whole, partial(cycle, node.cycle * point.orders), size, solver)
            _settle(flows, whole, cycle, size, solver, (point.at_review or point).is_steady)

        moves, record = _moves(before), _values([own.record])
        self._orders[node.position] = cycle()
        found.moves.update(moves | _moves(record))
        found.net_stocks[node.position] = stage.net_stock

    def _step_through(
        self, own: StockPoint, demand: Sequence[Value], chosen: Value | None = None
    ) -> list[Value]:
        orders = []
        own.given.markets = [0.0] * len(own.node.reads)
        for period, amount in enumerate(demand):
            own.receive(self._inputs)
            own.given.period, own.given.demand = period, amount
            own.serve()
            own.update_forecast()
            orders.append(own.decide(chosen))
            own.advance(self._inputs)
        return orders


def _follows_orders(node: Node, solver: EquilibriumSolver) -> bool:
    """Tell whether a forecaster swings with its customers' orders, and is to be solved for.

    An adaptive one starts where it says, as it does in equilibrium.
    """
    if node.sees_end_demand or varying_gains(node):
        return False
    return not solver.is_real_and_nonlinear(node, methods(node).forecaster)


def _as_a_whole(
    run: Run, inputs: Sequence[Value], length: int, solver: EquilibriumSolver, found: CycleStart
) -> CycleStart:
    """Solve all nodes at once, since a supplier's debts act back on its customers."""

    def cycle() -> None:
        for _ in range(length):
            run.step(inputs)

    points = run.stock_points
    size = length * sum(size_of(own.point, entering_at(own.setting)) for own in points)
    is_steady = math.prod((own.point.at_review or own.point).is_steady for own in points)
    forecasters = [own.stage.forecaster for own in points if _follows_orders(own.node, solver)]
    before = _values(unknown := [*run.flows, *forecasters])
    with contextlib.suppress(ArithmeticError):
        _settle(unknown, run.state, cycle, size, solver, is_steady)
        moves = _moves(before)
        cycle()
        for key, own in moves.items():
            earlier = found.moves.get(key, [0.0] * len(own))
            found.moves[key] = [x + y for x, y in zip(earlier, own, strict=True)]
        found.net_stocks.update({own.node.position: own.stage.net_stock for own in points})
    return found


def _settle(
    memories: Sequence[Memory],
    whole: RunState,
    cycle: Callable[[], object],
    size: Value,
    solver: EquilibriumSolver,
    is_wanted: Value = 1,
) -> None:
    """Set some memories of the ``whole`` state to the values that a cycle brings back."""
    unknown, first = RunState(memories), whole.save()

    def change(values: Sequence[Value]) -> list[Value]:
        whole.load(first)
        unknown.load(values)
        cycle()
        return [x - y for x, y in zip(unknown.save(), values, strict=True)]

    if (guess := unknown.save()) and not is_zero(is_wanted):
        values = solver.root(change, guess, size)[0]
        whole.load(first)
        unknown.load([where(is_wanted, *pair) for pair in zip(values, guess, strict=True)])


def _values(memories: Sequence[Memory]) -> dict[Memory, Sequence[Value]]:
    return {memory: memory.values for memory in memories if memory.values}


def _moves(before: Mapping[Memory, Sequence[Value]]) -> dict[object, Sequence[Value]]:
    """Return how far each memory has moved from its earlier values."""
    return {
        memory.key: [x - y for x, y in zip(memory.values, values, strict=True)]
        for memory, values in before.items()
    }
