"""A loop's transfer functions: node by node, and from an input through the graph."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..algebra.cancellation import lowest_terms
from ..algebra.delayed_polynomials import is_set_by_lengths
from ..algebra.frequency_domain import Interconnection, Polynomials, Section
from ..algebra.polynomial import DELAY, ONE, Polynomial
from ..algebra.transfer import Transfer, transfer
from ..arithmetic.symbols import Trace, Value, fingerprint, is_zero
from ..blocks.methods import State, numbered
from ..blocks.units import linear_binding
from ..model.graph import behind, is_path, last_node, system_labels
from ..model.node import DISTURBANCES, SIGNALS, Entry, Node, require_blocks, supply
from ..model.stage import Inputs, Stage
from ..model.state import RunState
from ..model.walk import customers_first, pass_through, walk
from ..parameters.family import Build, Family
from ..recording.arguments import Array
from ..recording.delays import require_lengths
from ..recording.equations import Equations
from ..support import checks
from .lead_times import require_lengths_for, with_any_horizon, with_any_lead_time
from .linear_period import free_turn
from .nodes import time_invariant

if TYPE_CHECKING:
    import control

T = TypeVar("T")
Source = Mapping[Entry, float]  # where an input enters, and its gain there
Weighted = tuple[float, int]  # a weight on a numbered signal

Factored = tuple[Polynomials, Polynomials, tuple[Interconnection, Array]]
ZERO = Polynomial()
MAX_EXPANDED = 100  # nodes whose transfer functions are multiplied out into one
ACCURACY = 1e-6  # of an expanded transfer function's response, at every frequency


class Graph(Protocol):
    @property
    def graph(self) -> Sequence[Node]: ...


def markets_of(nodes: Sequence[Node], name: str) -> list[int]:
    """Return the positions of the markets that an input moves: none, for a disturbance."""
    if name == "demand":
        return [node.position for node in nodes if node.has_market]
    return [node.position for node in nodes if name == "demand" + node.suffix]


def entries(nodes: Sequence[Node], name: str) -> dict[Entry, float]:
    """Return where an input enters, and its gain there. With no suffix it enters all it can."""
    kind, bracket, rest = str(name).partition("[")
    if nodes[0].whole:
        if kind in DISTURBANCES:
            require_blocks(nodes, f"the disturbance {name!r}", "let it enter the step as a market")
        markets_named = ("demand" + node.suffix for node in nodes if node.has_market)
        checks.choice("input", name, dict.fromkeys(["demand", *markets_named]))
    if kind == "demand" and (markets := markets_of(nodes, name)):
        return demand_entries(nodes, markets)
    found = [(n.position, kind) for n in nodes if not bracket or n.suffix == bracket + rest]
    if kind not in DISTURBANCES or not found or not isinstance(name, str):
        kinds = "demand", *DISTURBANCES
        options = dict.fromkeys([*kinds, *(k + node.suffix for k in kinds for node in nodes)])
        checks.choice("input", name, options)
    return dict.fromkeys(found, 1)


def demand_entries(nodes: Sequence[Node], markets: Collection[int]) -> dict[Entry, float]:
    """Return where one unit of demand at each of some markets is faced, and where it is read."""
    found: dict[Entry, float] = {(i, "demand"): 1 for i in markets}
    for node, units in zip(nodes, pass_through(nodes, dict.fromkeys(markets, 1)), strict=True):
        if node.reads_end_demand and not is_zero(units):
            found[node.position, "end_demand"] = units
        read = zip(numbered("market", len(node.reads)), node.reads, strict=True)
        found |= {(node.position, name): 1 for name, i in read if i in markets}
    return found


def usual_inputs(node: Node) -> list[str]:
    """Return the inputs through which demand reaches a node."""
    direct = ["demand", "end_demand"] if node.reads_end_demand else ["demand"]
    return direct + numbered("market", len(node.reads))


def seen_input(node: Node) -> str:
    """Return the input that a node's forecaster forecasts."""
    return "end_demand" if node.shares_demand else "demand"


def input_groups(node: Node, inputs: Sequence[T]) -> list[Sequence[T]]:
    """Part inputs into those to solve for together. Each market excites modes of its own."""
    return [[name] for name in inputs] if node.reads else [inputs]


def supply_noise(node: Node) -> dict[str, Value]:
    """Return the inputs by which random supply acts, each with its variance per squared order."""
    if not (random := supply(node)):
        return {}
    late = {f"lead time {k}": p for k, p in random.lead_times.items()}
    return (late if len(late) > 1 else {}) | {"stock": random.yield_std**2}


def _late(inputs: Sequence[str]) -> dict[str, int]:
    return {name: int(name.split()[-1]) for name in inputs if name.startswith("lead time")}


def recorded_period(
    trace: Trace, node: Node, inputs: Sequence[str], outputs: Sequence[str] = SIGNALS
) -> Equations:
    """Record one period of a node on its own, as exact analysis sees it."""
    node, late = time_invariant(trace, node), _late(inputs)

    def step(state: State, *values: Value) -> tuple[State, dict[str, Value]]:
        entering = dict(zip(inputs, values, strict=True))
        moved = {k: entering.pop(name) for name, k in late.items()}
        demand = entering.pop("demand", 0)
        end_demand = entering.pop("end_demand", 0) if node.reads_end_demand else demand
        read = [entering.pop(name, 0) for name in numbered("market", len(node.reads))]
        stage = Stage(node, linear_binding(trace))
        (whole := RunState(stage.memories)).load(state)
        signals = free_turn(stage, Inputs(demand, end_demand, read), entering)
        if moved:
            stage.move_delivery(1, moved)
        return whole.save(), {name: signals[name] for name in outputs}

    return Equations.record(trace, step, node.states, inputs)


def solve(
    trace: Trace, node: Node, inputs: Sequence[str], outputs: Sequence[str], *, alone: bool = False
) -> Transfer:
    """Solve one node for some outputs.

    Unless they stand ``alone``, the poles are those of internal stability: they take in the other
    outputs' and those that an error in the order excites, such as a stock that is not fed back.
    """
    if alone:
        solved = transfer(recorded_period(trace, node, inputs, outputs), outputs)
    else:
        probed = list(dict.fromkeys([*inputs, "order"]))
        solved = transfer(recorded_period(trace, node, probed, SIGNALS), outputs)
        for row in solved.numerators.values() if "order" not in inputs else ():
            del row["order"]
    late, odds = _late(inputs), supply_noise(node)
    for row in solved.numerators.values() if late else ():
        mean = Polynomial()  # the noise is one lead time's effect less the mean of them all
        for name in late:
            mean.accumulate(Polynomial({0: odds[name]}), row[name])
        row.update({name: row[name] - mean for name in late})
    return solved


def solve_for_any_length(
    trace: Trace, node: Node, inputs: Sequence[str], outputs: Sequence[str], *, alone: bool = False
) -> Transfer:
    """`solve` a node whose lead times and window may be symbols.

    They must be numbers wherever a pole could cancel at some of their values and not at others.
    """
    require_lengths_for(trace, node.policy)
    node = with_any_lead_time(with_any_horizon(trace, time_invariant(trace, node)))[0]
    solved = solve(trace, node, inputs, outputs, alone=alone)
    if solved.has_unit_root or any(is_set_by_lengths(trace, x) for x in solved.factors):
        require_lengths(trace, "a root of unity")
    return solved


def stages(
    trace: Trace, nodes: Sequence[Node], outputs: Sequence[str], more: Collection[Entry] = ()
) -> list[Transfer]:
    """Solve each node, from the demand that it faces and reads and from ``more`` inputs."""
    inputs = [dict.fromkeys(usual_inputs(node)) for node in nodes]
    for i, name in more:
        inputs[i][name] = None
    return [
        solve_for_any_length(trace, node, list(inputs[node.position]), outputs) for node in nodes
    ]


def propagate(
    nodes: Sequence[Node], solved: Sequence[Transfer], source: Source, served: bool = False
) -> list[tuple[Polynomial, dict[str, Polynomial]]]:
    """Multiply the stages out, and return each node's denominator and numerators from a source.

    The nodes must stand after their customers. Where the forecast is among the outputs, so is the
    one-step "forecast_error". With ``served``, so are the demand that the node "faced", and its
    "opening_stock" before that.
    """
    if len(nodes) > MAX_EXPANDED:
        raise ValueError(
            f"loop has {len(nodes):,} nodes behind that signal, past the limit of {MAX_EXPANDED} "
            "for one transfer function; use bw.frequency_response or bw.impulse_response."
        )
    found: list[tuple[Polynomial, dict[str, Polynomial]]] = []
    own_denominators: list[Polynomial] = []

    def add(
        _: _Numerator | None, terms: Sequence[tuple[float, _Numerator | None]]
    ) -> _Numerator | None:
        total = None
        for quantity, orders in terms:
            if orders is not None:
                top = functools.reduce(operator.mul, own_denominators[orders.nodes :], orders.top)
                top = Polynomial({0: quantity}) * top
                total = _Numerator(top if total is None else total.top + top, len(own_denominators))
        return total

    def take_turn(node: Node, demand: _Numerator | None, _: object) -> _Numerator | None:
        stage, denominator = solved[node.position], found[-1][0] if found else ONE
        gains = {name: gain for (i, name), gain in source.items() if i == node.position}
        given = {name: denominator * Polynomial({0: gain}) for name, gain in gains.items()}
        if demand is not None:
            given["demand"] = given.get("demand", ZERO) + demand.top
        numerators = {name: Polynomial() for name in stage.numerators}
        for name, row in stage.numerators.items():
            for entry, signal in given.items():
                numerators[name].accumulate(row[entry], signal)
        own = stage.denominator if given else ONE
        if "forecast" in numerators:
            seen = given.get(seen_input(node), ZERO)
            numerators["forecast_error"] = seen * own - DELAY * numerators["forecast"]
        if served:
            numerators["faced"] = given.get("demand", ZERO) * own
            numerators["opening_stock"] = numerators["faced"] + numerators["net_stock"]
        own_denominators.append(own)
        found.append((denominator * own, numerators))
        if not given or "orders" not in numerators:
            return None
        return _Numerator(numerators["orders"], len(own_denominators))

    def delay(_: Node, __: int, orders: _Numerator | None, periods: int) -> _Numerator | None:
        return orders and orders._replace(top=Polynomial({periods: 1}) * orders.top)

    walk(nodes, {}, take_turn, None, add, delay)
    return found


class _Numerator(NamedTuple):
    """A transfer function, over the product of the denominators of the first so many nodes."""

    top: Polynomial
    nodes: int


def interconnection(
    trace: Trace, nodes: Sequence[Node], solved: Sequence[Transfer], source: Source
) -> tuple[Interconnection, Array]:
    """Link the stages without expanding them, and number their signals as ``[node, output]``."""
    sections: list[Section] = []
    given: dict[int, list[tuple[str, float, int]]] = {node.position: [] for node in nodes}
    for (i, name), gain in source.items():
        given[i].append((name, gain, 0))  # signal 0 is the source
    constants: dict[int, Polynomial] = {}
    numbers: dict[int, list[int]] = {}
    new_signal = itertools.count(1).__next__

    def constant(gain: Value) -> Polynomial:
        return constants.setdefault(fingerprint(gain), Polynomial({0: gain}))

    def delay(_: Node, __: int, orders: Weighted | None, periods: int) -> Weighted | None:
        assert orders is not None
        sections.append(Section(Polynomial({periods: 1}), ONE, orders[1], later := new_signal()))
        return orders[0], later

    def add(_: Weighted | None, terms: Sequence[tuple[float, Weighted | None]]) -> Weighted | None:
        weighted = [(quantity * x[0], x[1]) for quantity, x in terms if x]
        if len(weighted) < 2:
            return weighted[0] if weighted else None
        total = new_signal()  # add the orders up first, to filter them once
        sections.extend(Section(constant(weight), ONE, at, total) for weight, at in weighted)
        return 1, total

    def take_turn(node: Node, demand: Weighted | None, _: object) -> Weighted:
        stage, links = solved[node.position], given[node.position]
        if demand:
            links.append(("demand", *demand))
        denominator, numbers[node.position] = stage.denominator, []
        for row in stage.numerators.values():
            numbers[node.position].append(output := new_signal())
            ratios = [(constant(q) * row[name], at) for name, q, at in links] or [(ZERO, 0)]
            sections.extend(Section(top, denominator, at, output) for top, at in ratios)
        return 1, numbers[node.position][0]  # orders come first

    walk(customers_first(nodes), {}, take_turn, None, add, delay)
    linked = Interconnection(trace, sections, [f for stage in solved for f in stage.factors])
    return linked, np.array([numbers[node.position] for node in nodes])


def leading_to(nodes: Sequence[Node], last: Node, name: str) -> tuple[list[Node], Source]:
    """Return a node and those whose orders reach it, numbered anew, and where an input enters."""
    kept, places = behind(nodes, last.position)
    found = entries(nodes, name).items()
    return kept, {(places[i], own): gain for (i, own), gain in found if i in places}


def transfer_function(
    loop: Graph, output: str, source: str, build: Build[Factored]
) -> control.TransferFunction:
    """Expand one transfer function in lowest terms, if its coefficients can hold it."""
    family = Family({"": loop})
    above, below, (linked, numbers) = family.compiled(build, output, source)
    tops, bottoms = above.values(family.arguments), below.values(family.arguments)
    for i in range(len(tops)):  # factor by factor: a product's clustered roots would seem common
        for j in range(len(bottoms)):
            bottoms[j], tops[i] = lowest_terms([bottoms[j], tops[i]])
    top, bottom = (functools.reduce(np.convolve, factors) for factors in (tops, bottoms))

    omega = np.geomspace(1e-3, 3, 200)
    exact, delay = linked.respond(family.arguments, omega, numbers[-1])[0, 0], np.exp(-1j * omega)
    error = abs(polyval(delay, top) / polyval(delay, bottom) - exact)
    if (error > ACCURACY * (abs(exact) + 1e-3 * np.median(abs(exact)))).any():
        raise ValueError(
            f"output={output!r} has poles that cluster too closely for the coefficients of one "
            "transfer function; use loop.system, or bw.frequency_response."
        )
    return as_transfer_function(top, bottom, *system_labels(loop.graph, [source, output]))


def as_transfer_function(
    top: Array, bottom: Array, source: str, output: str
) -> control.TransferFunction:
    """Return a ratio of polynomials in 1/z as one in z, with named signals."""
    import control

    top, bottom = (np.trim_zeros(p, "b") for p in (top, bottom if top.any() else np.ones(1)))
    size = max(len(top), len(bottom))
    padded: list[Array] = [np.pad(p / bottom[0], (0, size - len(p))) + 0.0 for p in (top, bottom)]
    return control.tf(*padded, 1, inputs=source, outputs=output, name=f"{source} to {output}")


def factored(trace: Trace, loop: Graph, output: str, name: str) -> Factored:
    """Compile a numerator's and a denominator's factors, and their unexpanded form."""
    signal, bracket, rest = output.partition("[")
    named = (node for node in loop.graph if node.suffix == bracket + rest)
    nodes, source = leading_to(loop.graph, next(named, last_node(loop.graph)), name)
    solved = []
    for node in nodes:
        inputs = ["demand"] if node.customers else []
        inputs += [name for i, name in source if i == node.position]
        wanted = signal if node is nodes[-1] else "orders"
        solved.append(solve(trace, node, list(dict.fromkeys(inputs)), [wanted], alone=True))
    first, own = min(source, default=(len(nodes), ""))
    reached = solved[first:]
    if len(source) == 1 and is_zero(source[first, own] - 1) and is_path(nodes):
        pairs = zip(reached, [own, *["demand"] * (len(reached) - 1)], strict=True)
        tops = [row[entry] for stage, entry in pairs for row in stage.numerators.values()]
    else:
        tops = [propagate(nodes, solved, source)[-1][1][signal]]
        touched = {i for i, _ in source}
        for node in nodes:
            touched |= {node.position for i, _ in node.customers if i in touched}
        reached = [solved[i] for i in sorted(touched)]
    bottoms = [ONE, *(factor for stage in reached for factor in stage.factors)]
    linked = interconnection(trace, nodes, solved, source)
    return Polynomials(trace, tops), Polynomials(trace, bottoms), linked


def outputs_behind(signals: Collection[str]) -> list[str]:
    """Return the outputs to solve a node for, so that `propagate` can give some signals."""
    if "forecast_error" in signals:
        return ["orders", "net_stock", "forecast"]
    return ["orders", "net_stock"]
