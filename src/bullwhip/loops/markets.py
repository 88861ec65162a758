"""The models that drive a loop: its markets' demand, and its disturbances."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from ..algebra.transfer import Transfer, transfer
from ..arithmetic.symbols import Trace, Value
from ..blocks.block import Name, require
from ..blocks.demand import ARIMA, demand_model
from ..blocks.methods import State, Stepped
from ..blocks.on_symbols import on_symbols
from ..blocks.var import VAR
from ..model.graph import positions_of
from ..model.node import DISTURBANCES, Entry, Node
from ..parameters.frozen import FrozenMap
from ..recorded.transfer_functions import entries
from ..recording.arguments import Array
from ..support import checks

T = TypeVar("T")

Process = ARIMA | VAR
Demand = ARIMA | VAR | Mapping[Name, ARIMA]  # a lone ARIMA is a copy at each market
Disturbances = Mapping[str, ARIMA | None]  # by input; None stands for a given series

NO_DISTURBANCES: Disturbances = FrozenMap({})


class Graph(Protocol):
    @property
    def axis(self) -> str: ...

    @property
    def graph(self) -> Sequence[Node]: ...


class Driven(NamedTuple):
    """An independent process, and the position of the market that each of its series drains."""

    process: Process
    positions: list[int]


def checked_demand(loop: Graph, demand: object) -> Demand:
    """Return a ``demand`` argument as models that fit a loop. None is i.i.d."""
    if loop.axis != "node" or demand is None or isinstance(demand, ARIMA):
        return demand_model(demand)  # type: ignore[arg-type]
    if isinstance(demand, VAR):
        _market_positions(loop, demand.names)
        return demand
    if not isinstance(demand, Mapping) or not demand:
        raise (ValueError if isinstance(demand, Mapping) else TypeError)(
            f"demand={checks.show(demand)} is not a model of the markets; pass a dict of ARIMA by "
            "node, or a bw.VAR. Series go to bw.simulate."
        )
    names = [loop.graph[i].name for i in _market_positions(loop, demand)]
    for name, model in demand.items():
        require(f"demand[{name!r}]", model, ARIMA, "bw.ARIMA(sigma=2); series go to bw.simulate")
    return FrozenMap(dict(zip(names, demand.values(), strict=True)))


def _market_positions(loop: Graph, names: Iterable[Name]) -> list[int]:
    """Find the nodes that demand names. Any node may have a market, but a step takes its own."""
    nodes, positions = loop.graph, positions_of(loop.graph, names, "demand")
    for i in positions if nodes[0].whole else ():
        if not nodes[i].has_market:
            markets = [node.name for node in nodes if node.has_market]
            raise ValueError(
                f"demand names {nodes[i].name!r}, which has no market in this loop; "
                + checks.suggest(nodes[i].name, markets)
            )
    return positions


def sources(nodes: Sequence[Node], demand: Demand) -> list[Driven]:
    """Return the independent processes behind end demand, in the order of their first nodes."""
    if isinstance(demand, VAR):
        return [Driven(demand, positions_of(nodes, demand.names, "demand"))]
    if isinstance(demand, ARIMA):
        return [Driven(demand, [node.position]) for node in nodes if node.has_market]
    return [Driven(demand[node.name], [node.position]) for node in nodes if node.name in demand]


def levels(nodes: Sequence[Node], demand: Demand) -> dict[int, Value]:
    """Return each market's mean demand, by position."""
    found = sources(nodes, demand)
    return dict(sorted(pair for x, places in found for pair in zip(places, x._means, strict=True)))


def path_of(demand: Demand, node: Node) -> str:
    """Return the path of the model of a node's market, among a family's parameters."""
    return f"demand.{node.name}" if isinstance(demand, Mapping) else "demand"


def processes(demand: Demand) -> list[Process]:
    return list(demand.values()) if isinstance(demand, Mapping) else [demand]


def shaping_transfer(trace: Trace, process: Process) -> Transfer:
    """Solve a process, but for its unit roots, from its innovations to its series."""
    return transfer((process._arma() if isinstance(process, ARIMA) else process)._equations(trace))


def innovations(process: Process, normals: Sequence[Value]) -> Sequence[Value]:
    """Return the innovations that some standard normal shocks stand for."""
    return process._innovations(normals)


def shaped(trace: Trace, process: Process, state: State, normals: Sequence[Value]) -> Stepped:
    """Record a period of a process, from standard normal shocks."""
    return on_symbols(process._method(), trace)(state, *process._innovations(normals))


def poles_of(process: Process) -> Array:
    """Return a process's poles, but for its unit roots."""
    return process._poles()


def from_normals(process: Process) -> tuple[Array, ...]:
    """Return A, B, C and D from standard normal shocks, and the first state's covariance."""
    return process._from_normals()


def is_integrated(demand: Demand) -> bool:
    """Tell whether any market's demand wanders, and so has no finite variance."""
    return any(isinstance(x, ARIMA) and x.is_integrated for x in processes(demand))


def named_disturbances(loop: Graph, given: Mapping[str, T] | None) -> Mapping[str, T]:
    """Check the keys of a ``disturbances`` argument."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"disturbances={checks.show(given)} is not a dict; pass one, such as "
            "{'record': bw.ARIMA(sigma=2)}."
        )
    each = (name + node.suffix for name in DISTURBANCES for node in loop.graph)
    options, taken = dict.fromkeys([*DISTURBANCES, *each]), dict[object, str]()
    for name in given:
        checks.choice("disturbances key", name, options)
        for entry in entries(loop.graph, name):
            if taken.setdefault(entry, name) != name:
                raise ValueError(f"disturbances has both {taken[entry]!r} and {name!r}; drop one.")
    return given


def checked_disturbances(loop: Graph, given: Disturbances | None) -> Disturbances:
    if given is None or isinstance(given, FrozenMap):
        return given or NO_DISTURBANCES
    for name, model in named_disturbances(loop, given).items():
        example = "bw.ARIMA(sigma=2); a series goes to bw.simulate"
        require(f"disturbances[{name!r}]", model, ARIMA, example)
    return FrozenMap(given)


def by_entry(nodes: Sequence[Node], disturbances: Mapping[str, T]) -> dict[Entry, T]:
    return {e: model for name, model in disturbances.items() for e in entries(nodes, name)}
