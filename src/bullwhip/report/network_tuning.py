"""A network's nodes, each tuned, and how much of the saving each one gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

import bullwhip as bw

from ..analysis.model import Model
from ..blocks.block import Name
from ..design.evaluators import Evaluator
from ..design.gradients import Gradients
from ..design.objectives import Objective
from ..design.problem import Problem
from ..design.search_space import spaces
from ..model.node import awaits_model, supply

Markets = Mapping[Name, bw.ARIMA]

SLOWEST = 0.01  # of a forecaster's gains: at 0 it would never adapt
FEW = 20  # nodes, which can be tuned apart without an adjoint


def is_tuned_by_node(network: bw.Network) -> bool:
    """Tell whether each node can have its own values in good time."""
    nodes = network.graph
    return len(nodes) <= FEW or not any(supply(node) or awaits_model(node) for node in nodes)


def _ranges(network: bw.Network, parts: Sequence[str]) -> dict[str, tuple[float, float]]:
    ranges, is_each = {}, is_tuned_by_node(network)
    for node in network.graph:
        for part in parts:
            for name, low, high in (block := getattr(node, part)).ranges:
                if isinstance(getattr(block, name, None), float):
                    least = max(low, SLOWEST) if part == "forecaster" and low == 0 else low
                    ranges[f"{node.path if is_each else '*.'}{part}.{name}"] = least, high
    return ranges


def summed_deviations(found: bw.Variances) -> list[float]:
    """Return the standard deviations of orders and of net stock, each summed over the nodes."""
    return [float(np.sqrt(x).sum()) for x in (found.orders, found.net_stock)]


def tuned_changes(network: bw.Network, demand: Markets, parts: Sequence[str]) -> dict[str, float]:
    """Return the best values for some parts of each node, if they beat the network as it is."""
    if not (ranges := _ranges(network, parts)):
        return {}
    best = cast(bw.Tuning, bw.tune(network, demand, "sum", bounds=ranges))
    if best.value >= (1 - 1e-6) * sum(summed_deviations(bw.variances(network, demand))):
        return {}
    return {key: float(f"{value:.4g}") for key, value in best.parameters.items()}


def tuned_nodes(network: bw.Network, demand: Markets, changes: Mapping[str, float]) -> pd.DataFrame:
    """Return each node's tuned values and its share of the saving, the largest first.

    A share is the integral of the objective's slope in a node's parameters, on the way from the
    given values to the tuned ones. So it counts what a calmer node spares its suppliers.
    """
    own = {
        path: node
        for node in network.graph
        for path in (f"{node.path}forecaster", f"{node.path}policy")
    }
    given = Model(network, demand)
    # A value that stays saves nothing, and the adjoint has no slope for one that stays at 0 or 1.
    moved = {key: x for key, x in changes.items() if x != given.parameters.value(key)}
    (space,) = spaces(network, None, None, {key: (x, x) for key, x in moved.items()})
    ends = np.array([[given.parameters.value(key) for key in moved], list(moved.values())])
    problem = Problem(Evaluator(given), Objective.of("sum", {}, network))
    slopes = Gradients(problem, space, ends.min(axis=0) - 1, ends.max(axis=0) + 1)
    first, last = np.arcsinh(ends / SLOWEST)
    savings = np.zeros(len(moved))
    for place, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
        between = first + (last - first) * (1 + place) / 2
        gradient = slopes(SLOWEST * np.sinh(between)).gradient
        savings -= weight * gradient * np.cosh(between) * (last - first)
    rows: dict[Name, dict[str, float]] = {}
    shares = dict(zip(moved, savings / savings.sum(), strict=True))
    for key, value in changes.items():
        block, _, name = key.rpartition(".")
        row = rows.setdefault(own[block].name, {"saving_share": 0.0})
        row[name], row["saving_share"] = value, row["saving_share"] + shares.get(key, 0)
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="node"))
    return table.iloc[np.argsort(-table["saving_share"].round(7).to_numpy(), kind="stable")]
