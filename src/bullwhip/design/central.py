"""The best that one controller could do for a whole chain or network: its LQG solution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra.linear_system import LinearSystem
from ..algebra.signal_flow import SignalFlow
from ..algebra.statespace import Matrices, matrices_of
from ..analysis.linear.h2_norms import METRICS, exact_variances
from ..analysis.model import Model
from ..analysis.schedules import for_each_node
from ..arithmetic.symbols import Trace, Value
from ..blocks.block import Name
from ..blocks.demand import ARIMA, invertible
from ..blocks.methods import State, plant_methods
from ..blocks.units import linear_binding
from ..loops.custom import CustomLoop, SystemLoop, as_loop, layout_of
from ..loops.loop import Loop, state_names, without_derived_forecasts
from ..loops.markets import Demand, checked_demand, is_integrated, sources
from ..model.links import OrderDelays
from ..model.node import Node, require_blocks
from ..model.state import Memory, RunState
from ..model.walk import customers_first, walk
from ..model.whole import ALL_SIGNALS
from ..recording.arguments import Array
from ..recording.equations import Equations
from ..support import checks
from .objectives import Objective

MAX_STATES = 1000  # of the plants, the links and the markets
MOST_ROUNDS = 300  # of weights, in the search for the optimum of an objective
LEAST_WEIGHT = 1e-9  # as a share of the largest


def central_loop(
    loop: Loop,
    demand: Demand | None = None,
    weight: float | Sequence[float] | Mapping[Name, float] = 1,
) -> CustomLoop:
    """Return the loop in which one controller places all the orders, at the least cost.

    It sees every stock, pipeline and market, and minimises the sum over the nodes of
    Var(ns) + weight Var(o) among all linear rules. Under steady demand its stocks are on target.
    The plants, the links and the markets may have 1,000 states in all.

    Parameters
    ----------
    loop : Echelon, Chain or Network
        Only its plants and links count. They must be linear, with no random supply.
    demand : ARIMA, dict or VAR, optional
        As in `variances`, and stationary.
    weight : float, list or dict
        The price of order variance, from 0: one number, or one for each node. A node that a dict
        leaves out has 1.

    Examples
    --------
    >>> chain = bw.Chain([bw.Echelon(bw.Naive(), bw.OrderUpTo(), n) for n in (2, 1, 3)])
    >>> demand = bw.ARIMA(ar=[0.6])
    >>> found = bw.variances(bw.central_loop(chain, demand), demand)
    >>> round(float(sum(found.orders + found.net_stock)), 2)
    25.18
    """
    loop = as_loop(loop)
    given = for_each_node(loop, "weight", weight, 1)
    weights = np.array([checks.positive("weight", x, or_zero=True) for x in given])
    call = f"central_loop({loop!r}, {demand!r}, {weight!r})"
    return _Regulator(loop, demand).closed(np.ones(len(weights)), weights, call)


class _Regulator:
    """A loop's plants and markets, in the form of a linear-quadratic problem.

    When orders are placed, the controller knows w = (x, m, d): the plants' states, the markets'
    states and this period's demand. A market's state follows from its past demand.
    """

    def __init__(self, loop: Loop, demand: Demand | None) -> None:
        import scipy.linalg

        require_blocks(loop.graph, "central_loop", "pass a Chain or a Network")
        self.demand = checked_demand(loop, demand)
        if is_integrated(self.demand):
            raise ValueError(
                f"demand={checks.show(demand)} is not stationary, so no orders have a finite "
                "variance; pass d=0."
            )
        nodes, driven = loop.graph, sources(loop.graph, self.demand)
        size = sum(len(node.plant.states) + sum(node.order_delays) for node in nodes)
        if (total := size + sum(len(x.states) for x, _ in driven)) > MAX_STATES:
            raise ValueError(
                f"loop has {total:,} states with its markets, past the limit of {MAX_STATES:,} for "
                "a central controller; take a part of it, or longer periods."
            )
        model = Model(without_derived_forecasts(loop))
        model.require_fixed_supply("central_loop")
        positions = [i for _, own in driven for i in own]
        markets = tuple(sorted({*positions, *(x.position for x in nodes if x.has_market)}))
        matrices = model.compiled(_plants, markets)
        self._plants = LinearSystem(*(m[0] for m in matrices(model.arguments)))

        # m' = F m + G e and d = H m + e. A market with no model is planned for as white noise.
        processes = [invertible(x) if isinstance(x, ARIMA) else x for x, _ in driven]
        forms = zip(*map(matrices_of, processes), strict=True)
        f, g, h, _ = (scipy.linalg.block_diag(*blocks) for blocks in forms)
        placed = np.equal.outer(markets, positions).astype(float)
        self._f, self._g, self._h = f, g @ placed.T, placed @ h
        if abs(np.linalg.eigvals(f - g @ h)).max(initial=0) > 1 - 1e-9:
            raise ValueError(
                f"demand={checks.show(demand)} has an MA root on the unit circle, so its shocks "
                "cannot be told from its past; move that root inside."
            )
        states = [*matrices.states, *(f"market[{i}]" for i in range(len(f)))]
        reported = ["orders", "net_stock", "wip", *(["demand"] if loop.axis == "node" else [])]
        self._layout = layout_of(loop, states, reported)._replace(
            markets=tuple(nodes[i].name for i in markets)
        )

    def closed(self, stock_weights: Array, order_weights: Array, call: str) -> SystemLoop:
        """Return the loop under the gains that minimise a weighted sum of the variances."""
        import scipy.linalg

        plants, f, g, h = self._plants, self._f, self._g, self._h
        size, markets, count = len(plants.a), len(h), len(stock_weights)
        (from_demand, from_orders), (to_outputs, direct) = (
            np.hsplit(m, [markets]) for m in (plants.b, plants.d)
        )
        # w' = A w + B o, and the outputs are C w + D o.
        moved = np.hstack([plants.a, np.zeros((size, len(f))), from_demand])
        a = np.vstack([moved, np.pad(np.vstack([f, h]), [(0, 0), (size, markets)])])
        b = np.pad(from_orders, [(0, len(f) + markets), (0, 0)])
        c = np.hstack([plants.c, np.zeros((len(plants.c), len(f))), to_outputs])

        roots = np.sqrt(np.concatenate([order_weights, stock_weights]))[:, None]
        costly, by_orders = roots * c[: 2 * count], roots * direct[: 2 * count]
        q, r, s = costly.T @ costly, by_orders.T @ by_orders, costly.T @ by_orders
        try:
            p = scipy.linalg.solve_discrete_are(a, b, q, r, s=s)
            gains = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + s.T)  # o = -gains w
        except (np.linalg.LinAlgError, ValueError) as error:
            raise ValueError(
                f"loop has no stable central optimum at these weights ({error}); pass weights "
                "above 0, and plants whose stock follows their orders."
            ) from None

        # The loop's own state is x, and the markets' m from before this period's demand.
        updated = np.hstack([np.zeros((len(f), size)), f - g @ h, g])
        known = np.eye(len(a))
        known[size : size + len(f)] = updated
        following = (moved - from_orders @ gains) @ known
        matrix = np.vstack([following, updated, (c - direct @ gains) @ known])
        return SystemLoop.of(self._layout, matrix, self._on_target(), call)

    def _on_target(self) -> Array:
        """Return the states and the outputs that hold stock on target, per unit of demand."""
        plants, markets = self._plants, len(self._h)
        size, count = len(plants.a), len(plants.c) // len(ALL_SIGNALS)
        stock = slice(count, 2 * count)
        still = np.block([[plants.a - np.eye(size), plants.b], [plants.c[stock], plants.d[stock]]])
        given = np.arange(size, size + markets)
        found = np.linalg.lstsq(np.delete(still, given, axis=1), -still[:, given])[0]
        outputs = np.hstack([plants.c, plants.d]) @ np.insert(found, size, np.eye(markets), axis=0)
        return np.vstack([found[:size], np.zeros((len(self._f), markets)), outputs])


def _plants(
    trace: Trace, loop: Loop, _demand: object, _: object, markets: Sequence[int]
) -> Matrices:
    """Compile the plants and the links alone, from demand and orders to ``ALL_SIGNALS``."""
    nodes, bind = loop.graph, linear_binding(trace)
    plants = [Memory(x, "plant", x.plant.states, [0.0] * len(x.plant.states)) for x in nodes]
    delays = OrderDelays(nodes)
    whole = RunState([*plants, *delays.memories])

    def period(state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
        whole.load(state)
        signals: dict[int, Sequence[Value]] = {}

        def take_turn(node: Node, faced: Value, end_demand: Value) -> Value:
            plant, orders = plants[node.position], inputs[len(markets) + node.position]
            step = bind(plant_methods(node.plant)[-1])
            plant.values, (net_stock, wip) = step(plant.values, orders, faced)
            signals[node.position] = orders, net_stock, wip, 0, end_demand, faced, faced
            return orders

        demand = dict(zip(markets, inputs, strict=False))
        walk(customers_first(nodes), demand, take_turn, 0, delay=delays.pass_on)
        named = enumerate(ALL_SIGNALS)
        return whole.save(), {x + n.suffix: signals[n.position][i] for i, x in named for n in nodes}

    inputs = [*(f"demand/{i}" for i in markets), *(f"orders/{x.position}" for x in nodes)]
    equations = Equations.record(trace, period, state_names(loop, whole), inputs)
    SignalFlow(equations)  # refuses a plant that is not linear
    return Matrices(equations)


def counts_only_orders(objective: Objective) -> bool:
    return bool(objective.weights) and {*objective.weights} <= {"orders", "bullwhip"}


class CentralBenchmark(NamedTuple):
    """A tuning problem of several nodes, whose best linear rule is a central one."""

    demand: Demand
    objective: Objective

    @property
    def tends_to_zero(self) -> bool:
        """Whether only the orders' variance counts, which no reaction at all would remove."""
        return counts_only_orders(self.objective)

    def solve(self, loop: Loop) -> tuple[Loop, float]:
        """Return that rule and its objective, for a loop's plants.

        Each round weighs the variances by the objective's slopes at the last optimum. A sum of
        variances needs one round. A sum of standard deviations falls with each, to its least.
        """
        regulator, count = _Regulator(loop, self.demand), len(loop.graph)
        best: tuple[Loop, float] = loop, np.inf
        weights = np.ones((2, count))
        for _ in range(MOST_ROUNDS):
            central = regulator.closed(weights[0], weights[1], f"<the central optimum of {loop!r}>")
            value, slopes = self._assessed(loop, exact_variances(Model(central, self.demand)))
            if value > best[1] + 1e-6 * abs(best[1]) or not (slopes >= 0).all() or not slopes.any():
                break
            if value >= best[1] - 1e-10 * abs(value):
                return best
            best, weights = (central, value), (slopes / slopes.max()).clip(LEAST_WEIGHT)
        else:
            return best
        raise ValueError(
            "the optimum is not known for this objective; pass one that is a weighted sum of "
            "variances or of standard deviations."
        )

    def _assessed(self, loop: Loop, found: Mapping[str, Array]) -> tuple[float, Array]:
        """Return the objective, and its slopes in each node's variance of stock and of orders."""
        at = np.concatenate([found["net_stock"][0], found["orders"][0]])
        at = at.clip(1e-18 * at.max())
        steps = np.diag(1e-4 * at)
        stock, orders = np.hsplit(np.vstack([at, at + steps, at - steps]), 2)
        demand = np.broadcast_to(found["demand"], stock.shape)
        scale = np.where(demand > 0, demand, np.nan)
        metrics = orders / scale, stock / scale, demand, orders, stock, orders - demand
        measured = dict(zip(METRICS, metrics, strict=True), stable=np.ones(len(stock), bool))
        values = self.objective(loop, measured, {}, _no_other_metric)
        rises = values[1 : 1 + len(at)] - values[1 + len(at) :]
        return float(values[0]), (rises / (2 * steps.diagonal())).reshape(2, -1)


def _no_other_metric(name: str) -> Array:
    raise ValueError(f"the optimum is not known where {name!r} counts; use only the variances.")
