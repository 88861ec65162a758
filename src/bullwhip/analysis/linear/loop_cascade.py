"""A loop as a graph of filters, from its independent shocks to the signals of every node."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...algebra.cascade import ALL_FREQUENCIES, MAX_PAIRS, NO_FILTER, Cascade, Pairs, Ratios, Term
from ...algebra.polynomial import DELAY, Polynomial
from ...arithmetic.symbols import Trace
from ...blocks.demand import (
    ARIMA,
    IID,
    arma_factors,
    integrator_lags,
    is_beyond_random_walk,
    shaping_filter,
)
from ...blocks.var import VAR
from ...loops.markets import from_normals, path_of, sources
from ...model.graph import supplier_counts
from ...model.node import Node
from ...model.walk import customers_first, walk
from ...parameters.family import Assembly
from ...recorded.lead_times import for_any_length
from ...recorded.transfer_functions import (
    ZERO,
    entries,
    input_groups,
    markets_of,
    outputs_behind,
    seen_input,
    solve_for_any_length,
    supply_noise,
    usual_inputs,
)
from ...recording.arguments import Arguments, Array
from ..model import Model, random_when_moved

NUMERIC = ("demand.ar.", "demand.cov.")  # a VAR's, which must not vary within one cascade


class Shock(NamedTuple):
    """An independent noise: of "demand", of a disturbance, or of a node's random "supply"."""

    kind: str
    position: int
    name: str = ""  # of the input that it enters, if that is not demand
    path: str = ""  # of its ARIMA model, if it has one


class LoopCascade:
    """The graph at each point of a model. ``scales`` multiply some markets' demand, by position.

    Its slots are each node's pass-through demand and ``signals``, node by node. With a ``source``,
    one white noise at that input stands in for all the shocks.
    """

    graph_type: ClassVar[type[Cascade]] = Cascade

    def __init__(
        self,
        model: Model,
        signals: Sequence[str],
        scales: Mapping[int, float] | None = None,
        source: str | None = None,
    ) -> None:
        self._model, self._signals = model, tuple(signals)
        nodes = model.derived.graph
        self.shocks = _entering(nodes, source) if source else _shocks(model)
        trees = model.parameters.subtrees
        self._processes: dict[str, Any] = {x.path: trees[x.path][0] for x in self.shocks if x.path}
        processes = [self._processes.get(x.path, IID) for x in self.shocks]
        walks = [x.is_integrated and not is_beyond_random_walk(x) for x in processes]
        self._graph = graph = self.graph_type(walks, model.size)
        series = [graph.vertex([(0, NO_FILTER, 1)])] * len(walks) if source else self._shaped()
        markets: dict[int, Term] = {}
        given: dict[int, list[Term]] = defaultdict(list)
        for shock, (vertex, weight) in zip(self.shocks, series, strict=True):
            if shock.kind == "demand":
                markets[shock.position] = vertex, weight * (scales or {}).get(shock.position, 1)
            else:
                given[shock.position].append((vertex, weight))
        self._slots = np.array(self._linked(nodes, markets, given)).reshape(-1, 2)
        self.stable, self.is_integrated = graph.stable, any(x.is_integrated for x in processes)

    def _store(self, ratios: Ratios, at: Arguments, _: object) -> dict[str, Array]:
        return ratios.store(self._graph.pool, at)

    def _register(
        self, parts: Sequence[str | Assembly], stored: Mapping[str, Array], tops: int
    ) -> list[list[int]]:
        """Put some stored parts of the model into the graph, and return their numerators."""
        return self._graph.register(stored["spans"], stored["stable"], tops)

    def _shaped(self) -> list[Term]:
        """Pass each shock through its model."""
        model, graph = self._model, self._graph
        by_length, filters = defaultdict(list), dict[str, list[int]]()
        for path, process in self._processes.items():
            by_length[len(arma_factors(process))].append(path)
        for length, paths in by_length.items():
            found = model.gather_each(paths, self._store, _shaping, graph.steps)
            numerators = iter(self._register(paths, found, 1))
            filters |= {path: [next(numerators)[0] for _ in range(length)] for path in paths}
        series = []
        for vertex, shock in enumerate(self.shocks):
            term = vertex, 1.0
            if is_beyond_random_walk(process := self._processes.get(shock.path, IID)):
                term = graph.integrated(vertex, integrator_lags(process))
            for numerator in filters.get(shock.path, ()):
                term = graph.vertex([(term[0], numerator, 1.0)])
            series.append(term)
        if isinstance(model.demand, VAR):
            count = len(model.demand.names)
            outputs = graph.through(from_normals(model.demand), series[:count])
            series[:count] = [graph.vertex([(v, NO_FILTER, w)]) for v, w in outputs]
        return series

    def _stages(self) -> dict[int, list[int]]:
        """Return each node's numerators, by output and then by input."""
        model, graph, found = self._model, self._graph, dict[int, list[int]]()
        noises: dict[int, tuple[str, ...]] = defaultdict(tuple)
        for shock in self.shocks:
            if shock.kind == "supply":
                noises[shock.position] += (shock.name,)
        outputs = tuple(name for name in self._signals if name != "faced")
        for kind, members in model.kinds_of_node().items():
            alike = defaultdict(list)
            for node in members:
                alike[noises[node.position]].append(node)
            for own, nodes in alike.items():
                parts = [model.parts_of(node) for node in nodes]
                stored = model.gather_some(
                    parts, self._store, _stage, kind, own, outputs, graph.steps
                )
                inputs = [*usual_inputs(nodes[0]), *kind[1], *own]
                tops = len(outputs) * len(input_groups(nodes[0], inputs)[0])
                numerators = np.reshape(
                    self._register(parts, stored, tops),
                    (len(nodes), len(inputs), -1),
                )
                by_output = numerators.swapaxes(1, 2).reshape(len(nodes), -1).tolist()
                found.update(zip([node.position for node in nodes], by_output, strict=True))
        return found

    def _linked(
        self, nodes: Sequence[Node], markets: Mapping[int, Term], given: Mapping[int, list[Term]]
    ) -> list[list[Term]]:
        graph, stages, nothing = self._graph, self._stages(), self._graph.vertex([])
        slots: dict[int, list[Term]] = {}  # pass-through demand is first, orders second

        links = self._links()
        filtered = {supplier for supplier, _ in links}

        def faced(node: Node, slot: int) -> Term:
            """Add up the customers' pass-through demands (0) or orders (1), link by link."""
            vertex, weight = markets.get(node.position, nothing)
            edges = [(vertex, NO_FILTER, weight)]
            for i, quantity in node.customers:
                vertex, weight = slots[i][slot]
                if link := links.get((node.position, i)):
                    edges.append((vertex, graph.delay(link[0], link[1] * slot), weight))
                else:
                    edges.append((vertex, NO_FILTER, quantity * weight))
            return graph.vertex(edges)

        def add(own: Term, terms: Sequence[tuple[float, Term]]) -> Term:
            weighted = [(vertex, quantity * weight) for quantity, (vertex, weight) in terms]
            return graph.total(weighted if own is nothing else [own, *weighted])

        def take_turn(node: Node, demand: Term, end_demand: Term) -> Term:
            if node.position in filtered:
                demand, end_demand = faced(node, 1), faced(node, 0)
            inputs = [demand, end_demand] if node.reads_end_demand else [demand]
            inputs += [markets.get(market, nothing) for market in node.reads]
            inputs += given.get(node.position, ())
            numerators, own = iter(stages[node.position]), [end_demand]
            for name in self._signals:
                if name == "faced":
                    own.append(demand)
                else:
                    own.append(graph.vertex([(v, next(numerators), w) for v, w in inputs]))
            slots[node.position] = own
            return own[1]

        walk(customers_first(nodes), markets, take_turn, nothing, add)
        return [slots[node.position] for node in nodes]

    def _links(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """Return the weight and the order delay, at each point, of the links that need a filter."""
        points, found = self._model.points, {}
        for supplier, customer, terms, path, delay_path in self._model.loop.routes:
            moving = {
                x: points[f"{path}.{x}"] for x in ("quantity", "share") if f"{path}.{x}" in points
            }
            if moving or terms.order_delay or delay_path in points:
                weight = dataclasses.replace(terms, **moving).weight  # type: ignore[arg-type]
                delay = points.get(delay_path, terms.order_delay)
                found[supplier, customer] = np.asarray(weight), np.asarray(delay)
        return found

    @property
    def _has_single_paths(self) -> bool:
        """Whether the shocks are stationary, and each reaches each signal by one path at most."""
        nodes = self._model.derived.graph
        return not (
            self.is_integrated
            or isinstance(self._model.demand, VAR)
            or any(shock.kind == "supply" for shock in self.shocks)
            or any(node.reads or node.reads_end_demand for node in nodes)
            or max(supplier_counts(nodes).values(), default=0) > 1
        )

    def norms(self, band: tuple[float, float] = ALL_FREQUENCIES, *, pooled: bool = False) -> Pairs:
        """Return the pairs of a shock and a slot. If ``pooled``, one may stand for all shocks."""
        vertices, weights = self._slots[:, 0].astype(np.int64), self._slots[:, 1] ** 2
        try:
            pairs = self._graph.norms(vertices, band, pooled=pooled and self._has_single_paths)
        except OverflowError:
            raise ValueError(
                f"loop has {len(self.shocks):,} independent shocks that together reach over "
                f"{MAX_PAIRS:,} signals, which is the limit; merge some markets, or analyse a part."
            ) from None
        order = np.argsort(pairs.vertices, kind="stable")  # slots may share a vertex
        first, last = (
            np.searchsorted(pairs.vertices[order], vertices, x) for x in ("left", "right")
        )
        slots = np.repeat(np.arange(len(vertices)), last - first)
        chosen = order[np.arange(len(slots)) + (last - np.cumsum(last - first))[slots]]
        scale = weights[slots, None]
        growth = np.where(scale > 0, pairs.growth[chosen], 0) * scale
        return Pairs(pairs.inputs[chosen], slots, pairs.norm[chosen] * scale, growth)


def _shocks(model: Model) -> list[Shock]:
    """List the markets' shocks, then the disturbances', then those of random supply."""
    nodes, demand = model.loop.graph, model.demand
    found = [
        Shock("demand", i, "", "" if isinstance(demand, VAR) else path_of(demand, nodes[i]))
        for _, positions in sources(nodes, demand)
        for i in positions
    ]
    for key in model.disturbances:
        found += [Shock(name, i, name, f"disturbances.{key}") for i, name in entries(nodes, key)]
    moves_plants = any("plant." in path for path in model.points)
    for node in nodes:
        names = list(supply_noise(node))
        if not names and moves_plants and not random_when_moved(node).isdisjoint(model.points):
            names = ["stock"]
        found += [Shock("supply", node.position, name) for name in names]
    return found


def _entering(nodes: Sequence[Node], source: str) -> list[Shock]:
    markets = [Shock("demand", i) for i in markets_of(nodes, source)]
    return markets or [Shock(name, i, name) for i, name in entries(nodes, source)]


def _shaping(trace: Trace, process: ARIMA, steps: bool) -> Ratios:
    filters = [shaping_filter(trace, factor) for factor in arma_factors(process)]
    groups = [[Polynomial.product(factors), top] for top, factors in filters]
    groups[0][1] *= Polynomial({0: process.sigma})
    return Ratios(trace, groups, [factor for _, factors in filters for factor in factors], steps)


@for_any_length
def _stage(
    trace: Trace,
    node: Node,
    disturbances: Sequence[str],
    noises: Sequence[str],
    signals: Sequence[str],
    steps: bool,
) -> Ratios:
    """Compile a node's ratios to each signal, from each input and each noise at unit orders."""
    variances, groups, factors = supply_noise(node), [], []
    outputs = outputs_behind(signals)
    inputs = [(name, 1) for name in (*usual_inputs(node), *disturbances)]
    inputs += [(name, np.sqrt(variances.get(name, 0))) for name in noises]
    for group in input_groups(node, inputs):
        names = [name for name, _ in group]
        if variances.keys() & names:  # each is a departure from the others
            names += variances
        solved = solve_for_any_length(trace, node, list(dict.fromkeys(names)), outputs)
        bottom, rows = solved.denominator, solved.numerators
        rows["opening_stock"] = {
            name: top + bottom if name == "demand" else top
            for name, top in rows["net_stock"].items()
        }
        rows["forecast_error"] = {
            name: (bottom if name == seen_input(node) else ZERO) - DELAY * top
            for name, top in rows.get("forecast", {}).items()
        }
        tops = (rows[signal][name] * Polynomial({0: x}) for name, x in group for signal in signals)
        groups.append([bottom, *tops])
        factors += solved.factors
    return Ratios(trace, groups, factors, steps)
