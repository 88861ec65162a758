"""The forecast of least mean squared error at a node, derived from all that lies downstream."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..algebra.frequency_domain import Polynomials
from ..algebra.prediction import Realisation, innovations_form, steady_predictor
from ..arithmetic.symbols import Trace
from ..blocks.demand import (
    ARIMA,
    FactoredARIMA,
    arma_factors,
    invertible,
    multiplied_out,
    require_at_most_random_walk,
    shaping_filter,
)
from ..blocks.forecaster import Forecaster
from ..blocks.forecasters import MMSE, Constant, Predictor
from ..blocks.inheritance import require_step_of
from ..blocks.methods import numbered
from ..blocks.var import VAR
from ..model.graph import downstream
from ..model.node import (
    Entry,
    Node,
    Wiring,
    awaits_model,
    forecasts_listed,
    informed,
    supply,
    wired,
    wiring_of,
)
from ..model.walk import customers_first, walk
from ..parameters.family import Family
from ..recorded.transfer_functions import input_groups, solve, usual_inputs
from ..recording.arguments import Array
from ..support.errors import NonlinearError, UnstableError
from .markets import Demand, Disturbances, Process, by_entry, from_normals, sources

MAX_STATES, MAX_PREDICTOR = 1000, 300  # of all that lies downstream, and of its minimal form
MAX_COUPLING = 250_000  # recording a dense forecaster then takes up to ten seconds
NO_INVERSE = "the spectrum of what it faces is zero, or all but zero, at some frequency"


class _UnstableCustomerError(Exception):
    """What a node faces has no steady state, so no forecast of it is the best."""


def optimal_forecasters(
    graph: Sequence[Node], demand: Demand, disturbances: Disturbances
) -> dict[str, Forecaster]:
    """Return a forecaster for each ``MMSE()``, by its path."""
    if not (waiting := list(filter(awaits_model, graph))):
        return {}
    nodes, found = list(graph), dict[str, Forecaster]()
    markets = {i: (process, at) for process, at in sources(nodes, demand) for i in at}
    noises = {entry: x for entry, x in by_entry(nodes, disturbances).items() if x}
    places = {node.name: node.position for node in nodes}
    for node in customers_first(waiting):
        try:
            forecaster = _derived(nodes, node, markets, noises)
        except _UnstableCustomerError:  # the analysis goes on to report the loop as unstable
            forecaster = Constant()
        except NonlinearError as error:
            raise _refusal(node, "a nonlinear block lies downstream") from error
        reads = tuple(places[name] for name in forecaster.markets_read())
        found[node.path + "forecaster"] = forecaster
        nodes[node.position] = informed(
            node._replace(forecaster=forecaster), node.shares_demand, reads
        )
    return found


def _refusal(node: Node, cause: str, kind: type[ValueError] = ValueError) -> ValueError:
    return kind(
        f"{node.path}forecaster=MMSE() cannot derive its forecast, as {cause}; give it a model, as "
        "in bw.MMSE(bw.ARIMA(ar=[0.5])), or choose another forecaster."
    )


def _derived(
    nodes: Sequence[Node],
    node: Node,
    markets: Mapping[int, tuple[Process, list[int]]],
    noises: Mapping[Entry, ARIMA],
) -> Forecaster:
    import scipy.linalg

    below = downstream(nodes, [node.position])
    if any(supply(nodes[i]) for i in below - {node.position}):
        raise _refusal(node, "a lead time or yield downstream is random")
    noises = {entry: x for entry, x in noises.items() if entry[0] in below - {node.position}}
    if not noises and (model := _along_one_path(nodes, node, markets)):
        with contextlib.suppress(UnstableError):
            return MMSE(invertible(model))
        raise _refusal(node, NO_INVERSE, UnstableError)
    if any(isinstance(x, ARIMA) and x.drift for i, (x, _) in markets.items() if i in below):
        raise _refusal(node, "a market has a drift, and it faces more than one path")
    read = sorted(markets.keys() & below) if node.shares_demand else []
    groups: list[Mapping[int, tuple[Process, list[int]]]] = [markets]
    if read and not noises:  # what independent markets cause is forecast apart
        groups = [
            dict.fromkeys(x, markets[x[0]])
            for x in dict.fromkeys(tuple(markets[i][1]) for i in read)
        ]
    parts = [_predictor(nodes, node, group, noises, read) for group in groups]
    if (states := sum(len(a) for a, _, _ in parts)) > MAX_PREDICTOR:
        raise _refusal(node, f"that takes {states} states, past the limit of {MAX_PREDICTOR}")
    a, b, c = zip(*parts, strict=True)
    matrices = scipy.linalg.block_diag(*a), np.vstack(b), np.hstack(c)
    return Predictor(*(x.tolist() for x in matrices), markets=[nodes[i].name for i in read])  # type: ignore[misc]


def _predictor(
    nodes: Sequence[Node],
    node: Node,
    markets: Mapping[int, tuple[Process, list[int]]],
    noises: Mapping[Entry, ARIMA],
    read: Sequence[int],
) -> tuple[Array, Array, Array]:
    """Return a `Predictor`'s matrices for the part of a node's demand that some inputs cause."""
    try:
        system, demand, faced = _upstream(nodes, node, markets, noises, "demand")
        # Without noise, the markets explain the orders fully.
        inputs = [faced if noises or not read else None, *map(demand.get, read)]
        measured = {i: signal for i, signal in enumerate(inputs) if signal is not None}
        horizon = max(node.lead_time + 1, forecasts_listed(node))
        a, gains, c = steady_predictor(system, faced, [*measured.values()], horizon)
    except OverflowError:
        raise _refusal(node, f"over {MAX_STATES:,} states lie downstream") from None
    except np.linalg.LinAlgError:
        raise _refusal(node, NO_INVERSE, UnstableError) from None
    if (size := len(a) ** 3 * len(measured)) > MAX_COUPLING:
        raise _refusal(
            node,
            f"its {len(a)} coupled states, cubed, times its {len(measured)} inputs is {size:,}, "
            f"past the limit of {MAX_COUPLING:,}",
        )
    b = np.zeros((len(a), len(inputs)))
    b[:, list(measured)] = gains
    return a, b, c


def _along_one_path(
    nodes: Sequence[Node], node: Node, markets: Mapping[int, tuple[Process, list[int]]]
) -> ARIMA | None:
    """Return what a node faces as one model and the filters after it, if it is that simple."""
    factors, gain, flow = [], 1.0, 1.0
    while node.customers:
        if len(node.customers) > 1 or node.position in markets or node.shares_demand or node.reads:
            return None
        ((position, quantity),) = node.customers
        node = nodes[position]
        # A derived forecaster holds all that lies below it, so the model would double at each.
        if node.customers and node.forecaster.derived_form() is not None:
            return None
        bottom, top, *others = _orders(node, usual_inputs(node))
        if others or not len(top := np.trim_zeros(quantity * top)):
            return None
        factors.append(ARIMA((-bottom[1:]).tolist(), (top[1:] / top[0]).tolist()))
        gain, flow = gain * abs(top[0]), flow * top.sum() / bottom.sum()
    model = markets[node.position][0] if node.position in markets else None
    if not isinstance(model, ARIMA) or not factors:
        return model if isinstance(model, ARIMA) else None
    for factor in (own := arma_factors(model)):
        require_step_of(ARIMA, factor, "its coefficients")
    factors = [*(ARIMA(*multiplied_out(factor)) for factor in own), *factors[::-1]]
    drift = model._slope() * flow * math.prod(1 - sum(factor.ar) for factor in factors)
    differences: dict[str, Any] = {
        "d": model.d,
        "seasonal_d": model.seasonal_d,
        "period": model.period,
    }
    return FactoredARIMA(sigma=gain * model.sigma, factors=factors, drift=drift, **differences)


def spectral_factor(
    nodes: Sequence[Node], position: int, demand: Demand
) -> tuple[Array, Array, int, float]:
    """Return the zeros, poles, d and sigma of the invertible model of a stable node's orders."""
    markets = {i: (process, at) for process, at in sources(nodes, demand) for i in at}
    try:
        system, _, orders = _upstream(nodes, nodes[position], markets, {}, "orders")
        return innovations_form(system, orders)
    except (OverflowError, np.linalg.LinAlgError):
        raise ValueError(
            f"node={nodes[position].name!r} has orders with over {MAX_STATES:,} states behind it, "
            "or with no variance at some frequency; analyse it together with its supplier."
        ) from None


def _driven(system: Realisation, process: Process) -> list[Array]:
    """Add a process with shocks of its own, and return its series."""
    if isinstance(process, VAR):
        shocks = [system.shock() for _ in process.names]
        return system.through(from_normals(process), shocks)
    require_at_most_random_walk(
        process, "a forecast is derived only along one path that shares nothing"
    )
    signal = process.sigma * system.shock(integrated=bool(process.d))
    for factor in arma_factors(process):
        family = Family({"": factor})
        bottom, top = family.compiled(_shaping).values(family.arguments)
        signal = system.filtered(bottom, [top], [signal])
    return [signal]


def _shaping(trace: Trace, model: ARIMA) -> Polynomials:
    top, factors = shaping_filter(trace, model)
    return Polynomials(trace, [top.product(factors), top])


def _upstream(
    graph: Sequence[Node],
    last: Node,
    processes: Mapping[int, tuple[Process, list[int]]],
    noises: Mapping[Entry, ARIMA],
    wanted: str,
) -> tuple[Realisation, dict[int, Array], Array]:
    """Realise all that lies behind a node. Return the markets, and its "demand" or "orders"."""
    nodes = customers_first([graph[i] for i in sorted(downstream(graph, [last.position]))])
    system, nothing, markets = Realisation(MAX_STATES), np.zeros(0), dict[int, Array]()
    for i in (i for node in nodes for i in (node.position, *node.reads)):
        if i in processes and i not in markets:
            markets.update(zip(processes[i][1], _driven(system, processes[i][0]), strict=True))
    disturbances = {entry: _driven(system, process)[0] for entry, process in noises.items()}

    def add(own: Array, terms: Sequence[tuple[float, Array]]) -> Array:
        return system.total([own, *(quantity * signal for quantity, signal in terms)])

    def take_turn(node: Node, demand: Array, end_demand: Array) -> Array:
        if node.position == last.position and wanted == "demand":
            return demand
        inputs = {"demand": demand, "end_demand": end_demand}
        read = (markets.get(market, nothing) for market in node.reads)
        inputs |= zip(numbered("market", len(node.reads)), read, strict=True)
        own = {name: signal for (at, name), signal in disturbances.items() if at == node.position}
        inputs |= own
        names, each = [x for x in (*usual_inputs(node), *own) if inputs[x].any()], [nothing]
        for group in filter(None, input_groups(node, names)):
            bottom, *tops = _orders(node, group)
            each.append(system.filtered(bottom, tops, [inputs[name] for name in group]))
        return system.total(each)

    def delay(_: Node, __: int, orders: Array, periods: int) -> Array:
        return system.filtered(np.ones(1), [np.eye(1, periods + 1, periods)[0]], [orders])

    found = walk(nodes, markets, take_turn, nothing, add, delay)[last.position]
    return system, markets, system.total([found])


def _orders(node: Node, inputs: Sequence[str]) -> list[Array]:
    """Return the denominator of a node's orders, and their numerator from each input."""
    family = Family({"node": (node.forecaster, node.policy, node.plant, node.lead_time, node.wip)})
    stage, factors = family.compiled(_stage, wiring_of(node), tuple(inputs))
    if abs(factors.roots(family.arguments)).max(initial=0) >= 1 - 1e-12:
        raise _UnstableCustomerError
    return stage.values(family.arguments)


def _stage(
    trace: Trace, blocks: tuple, wiring: Wiring, inputs: tuple[str, ...]
) -> tuple[Polynomials, Polynomials]:
    node = wired(Node(*blocks), wiring)
    solved = solve(trace, node, inputs, ["orders"])
    ratios = [solved.denominator, *(solved.numerators["orders"][name] for name in inputs)]
    return Polynomials(trace, ratios), Polynomials(trace, solved.factors)
