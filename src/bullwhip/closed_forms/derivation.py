"""A loop's transfer functions, variances and stability, as rational functions of some symbols."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy

from ..algebra.polynomial import Polynomial
from ..algebra.transfer import Transfer, transfer
from ..arithmetic.symbols import Expression, NeedsNumberError, Trace, Value
from ..blocks.demand import require_at_most_random_walk
from ..blocks.methods import numbered
from ..blocks.var import VAR
from ..loops.loop import Loop, linear_equations, market_inputs
from ..loops.markets import Demand, Process, levels, shaping_transfer, sources
from ..model.node import Node
from ..model.scenario import NodeSetting
from ..model.walk import customers_first, walk
from ..model.whole import ALL_SIGNALS
from ..recorded.equilibrium import linear_operating_points
from ..recorded.lead_times import with_any_lead_time
from ..recorded.nodes import time_invariant
from ..recorded.transfer_functions import markets_of, solve, supply_noise, usual_inputs
from ..recording.delays import moving_sum
from . import jury
from .field import Field, Formula, Ratio, polynomial
from .horizons import at_any_horizon
from .sequences import Energy, delayed_energy, energy

Z, OMEGA = sympy.Symbol("z"), sympy.Symbol("omega", real=True)
SIGNALS = ("demand", "orders", "net_stock")
LEAD_TIME = "symbols has a lead time, but {}; give the lead time a value."

Responses = dict[str, list[Ratio]]  # by signal, then by node


class Derivation:
    """The formulas of a recorded graph, whose parameters the field knows."""

    def __init__(self, trace: Trace, field: Field, loop: Loop, demand: Demand) -> None:
        self._trace, self._field, self._demand = trace, field, demand
        self._b = field.generator(sympy.Dummy("B"))
        self._delays: list[tuple[Ratio, Ratio]] = []  # each one's moving sum, and its length
        self._positives: list[Ratio] = []
        self._solve(loop)

    def _solve(self, loop: Loop) -> None:
        self._nodes = [*map(self._recordable, loop.graph)]
        self._stages = [*map(self._solved, self._nodes)]

    def _recordable(self, node: Node) -> Node:
        trace, field = self._trace, self._field
        node = time_invariant(trace, node)
        if isinstance(node.lead_time, Expression):
            node = at_any_horizon(trace, field, node, self._b)
        try:
            node, delays = with_any_lead_time(node)
        except NeedsNumberError:
            raise ValueError(LEAD_TIME.format("the loop counts its own orders over it")) from None
        for periods in delays:
            n = (length := field.of(periods)).formula()
            own = field.known[moving_sum(periods).serial] = field.generator(
                (1 - Z**-n) / (1 - 1 / Z)
            )
            if all(own - other for other, _ in self._delays):
                self._delays.append((own, length))
        return node

    def _solved(self, node: Node) -> dict[str, dict[str, Ratio]]:
        inputs = list(dict.fromkeys([*usual_inputs(node), *supply_noise(node)]))
        return self._ratios(solve(self._trace, node, inputs, SIGNALS[1:]))

    def _ratios(self, solved: Transfer) -> dict[str, dict[str, Ratio]]:
        """Return some transfer functions, and note the conditions for their stability."""

        def in_b(own: Polynomial) -> Ratio:
            return polynomial([*map(self._field.of, own.coefficients())], self._b)

        bottom = self._b**0
        for factor in map(in_b, solved.factors):
            if any(factor.depends_on(own) for own, _ in self._delays):
                cause = "the poles depend on it, as they do unless stock and WIP have one gain"
                raise ValueError(LEAD_TIME.format(cause))
            self._positives += jury.conditions(factor, self._b)
            bottom *= factor
        rows = solved.numerators.items()
        return {name: {x: in_b(top) / bottom for x, top in row.items()} for name, row in rows}

    def _responses(
        self, markets: Mapping[int, Ratio], noise: tuple[int, str] | None = None
    ) -> Responses:
        zero = 0 * self._b
        found: dict[str, dict[int, Ratio]] = {name: {} for name in SIGNALS}

        def take_turn(node: Node, demand: Ratio, end_demand: Ratio) -> Ratio:
            i, given = node.position, {"demand": demand, "end_demand": end_demand}
            read = (markets.get(market, zero) for market in node.reads)
            given |= zip(numbered("market", len(node.reads)), read, strict=True)
            found["demand"][i] = end_demand
            for name, row in self._stages[i].items():
                own = row[noise[1]] if noise and noise[0] == i else zero
                found[name][i] = sum((row[x] * given[x] for x in usual_inputs(node)), own)
            return found["orders"][i]

        def delay(_: Node, __: int, orders: Ratio, periods: int) -> Ratio:
            return orders * self._b**periods

        walk(customers_first(self._exact_links), markets, take_turn, zero, delay=delay)
        return {name: [x[i] for i in sorted(x)] for name, x in found.items()}

    @property
    def _exact_links(self) -> list[Any]:
        links = ([(i, self._field.of(q)) for i, q in node.customers] for node in self._nodes)
        return [node._replace(customers=x) for node, x in zip(self._nodes, links, strict=True)]  # type: ignore[arg-type]

    def _energy(self, h: Ratio) -> Energy:
        delays = [delay for delay in self._delays if h.depends_on(delay[0])]
        if len(delays) > 1 or any(h.slope(own).depends_on(own) for own, _ in delays):
            raise ValueError(LEAD_TIME.format("a signal passes through two such delays"))
        return delayed_energy(h, self._b, *delays[0]) if delays else energy(h, self._b)

    def _shocks(
        self, process: Process, positions: Sequence[int]
    ) -> Iterator[tuple[Ratio, dict[int, Ratio]]]:
        """Yield weights and the markets' responses, whose squared norms add up to a variance."""
        rows = self._ratios(shaping_transfer(self._trace, process)).values()
        columns = zip(*(row.values() for row in rows), strict=True)
        shocks = [dict(zip(positions, column, strict=True)) for column in columns]
        if not isinstance(process, VAR):
            require_at_most_random_walk(process, "there is no closed form here")
            markets = {i: x / (1 - self._b) ** process.d for i, x in shocks[0].items()}
            yield self._field.of(process.sigma) ** 2, markets
            return
        cov = [[*map(self._field.of, row)] for row in process.cov]
        for i, shock in enumerate(shocks):  # 2 <a, b> = |a + b|^2 - |a|^2 - |b|^2
            yield 2 * cov[i][i] - sum(cov[i]), shock
        for (i, a), (j, b) in itertools.combinations(enumerate(shocks), 2):
            yield cov[i][j], {market: a[market] + b[market] for market in a}

    def variances(self) -> dict[str, list[Formula]]:
        """Return the fields of `bullwhip.variances`, by node."""
        zero, count = 0 * self._b, len(self._nodes)
        finite: dict[str, list[Ratio]] = defaultdict(lambda: [zero] * count)
        growth: dict[str, list[Ratio]] = defaultdict(lambda: [zero] * count)

        def add(weight: Ratio, responses: Responses) -> None:
            for name, i in itertools.product(SIGNALS, range(count)) if weight else ():
                own = self._energy(responses[name][i])
                finite[name][i] += weight * own.finite
                growth[name][i] += weight * own.step**2

        for source in sources(self._nodes, self._demand):
            for weight, markets in self._shocks(*source):
                add(weight, self._responses(markets))
        for node in (node for node in customers_first(self._nodes) if supply_noise(node)):
            i, noises = node.position, supply_noise(node).items()
            if growth["orders"][i] or self._delays:
                raise ValueError(
                    "loop has random supply, which has no closed form here with d=1 or a lead "
                    "time as a symbol; pass d=0, and give the lead time a value."
                )
            each = [(self._field.of(x), self._responses({}, (i, name))) for name, x in noises]
            room = 1 - sum(x * self._energy(own["orders"][i]).finite for x, own in each)
            self._positives.append(zero + room)
            power = (finite["orders"][i] + self._field.of(self._mean_orders()[i]) ** 2) / room
            for weight, responses in each:
                add(weight * power, responses)
        rows = [
            _metrics({x: finite[x][i] for x in SIGNALS}, {x: growth[x][i] for x in SIGNALS})
            for i in range(count)
        ]
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _mean_orders(self) -> list[Value]:
        nodes = self._nodes
        points = linear_operating_points(
            self._trace, nodes, levels(nodes, self._demand), [NodeSetting()] * len(nodes)
        )
        return [point.orders for point in points]

    def stable(self) -> Formula:
        """Return the condition for all that has been derived so far."""
        return jury.as_condition(self._positives)

    def transfer_functions(self) -> dict[str, list[Formula]]:
        b = self._b
        found = self._responses(dict.fromkeys(markets_of(self._nodes, "demand"), b**0))
        in_z = {
            name: [h.at(b, 1 / b).formula({b.formula(): Z}) for h in found[name]]
            for name in SIGNALS[1:]
        }
        return in_z | {
            "squared_amplitude_ratio": [*map(self._squared_gain, found["orders"], in_z["orders"])]
        }

    def _squared_gain(self, h: Ratio, in_z: Formula) -> Formula:
        if any(h.depends_on(own) for own, _ in self._delays):
            return abs(in_z.subs(Z, sympy.exp(sympy.I * OMEGA))) ** 2
        cosine = self._field.generator(sympy.cos(OMEGA))

        def power(part: Ratio) -> Ratio:
            a, waves = part.coefficients(self._b), [cosine**0, cosine]
            while len(waves) < len(a):  # cos(k omega), by Chebyshev's recurrence
                waves.append(2 * cosine * waves[-1] - waves[-2])
            lags = (sum(x * y for x, y in zip(a, a[k:], strict=False)) for k in range(len(a)))
            return sum((waves[k] * lag * (2 if k else 1) for k, lag in enumerate(lags)), 0 * cosine)

        top, bottom = h.parts()
        return (power(top) / power(bottom)).formula()


class WholeDerivation(Derivation):
    """The same for a loop whose nodes feed each other, and so are solved together."""

    def _solve(self, loop: Loop) -> None:
        self._nodes = list(loop.graph)
        equations = linear_equations(self._trace, loop, market_inputs(loop), ALL_SIGNALS)
        outputs = [name + node.suffix for name in SIGNALS for node in self._nodes]
        self._whole = self._ratios(transfer(equations, outputs))

    def _responses(
        self, markets: Mapping[int, Ratio], noise: tuple[int, str] | None = None
    ) -> Responses:
        def total(row: Mapping[str, Ratio]) -> Ratio:
            terms = (row["demand" + self._nodes[i].suffix] * x for i, x in markets.items())
            return sum(terms, 0 * self._b)

        return {x: [total(self._whole[x + node.suffix]) for node in self._nodes] for x in SIGNALS}


def _metrics(finite: Mapping[str, Ratio], growth: Mapping[str, Ratio]) -> dict[str, Formula]:
    gap, scale = growth["orders"] - growth["demand"], finite["demand"]
    found = {"excess": (finite["orders"] - scale).formula()}
    if gap:
        found["excess"] = sympy.oo * sympy.sign(gap.formula())
    for name, signal in (("bullwhip", "orders"), ("nsamp", "net_stock")):
        found[name] = (
            sympy.nan if growth["demand"] or not scale else (finite[signal] / scale).formula()
        )
    stock = finite["net_stock"].formula()
    if growth["net_stock"]:
        stock = sympy.Piecewise(
            (stock, sympy.Eq(growth["net_stock"].formula(), 0)), (sympy.oo, True)
        )
    return found | {"net_stock_variance": stock}
