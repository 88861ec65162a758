"""A network's nodes, each tuned, and how much of the saving each one gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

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
from ..parameters.paths import Parameters

Markets = Mapping[Name, bw.ARIMA]
Changes = dict[str, float]  # for `Network.replace`

SLOWEST = 0.01  # of a forecaster's gains: at 0 it would never adapt
FEW = 20  # nodes, which can be tuned apart without an adjoint
# A drifting level is an autoregression this close to a random walk, so orders keep a variance.
TUNING_POLE, CHECKING_POLE = 0.99, 0.9999
# A drift is the share of each surprise in demand that lasts. At 1, demand is a random walk.
TUNING_DRIFTS, CHECKING_DRIFTS = (0.03, 0.1, 0.3, 0.7), (0.1, 0.3, 1.0)
MOST_STOCK_RISE = 0.05  # in the summed standard deviation of stock, under each checking drift
HALVINGS = 5


def is_tuned_by_node(network: bw.Network) -> bool:
    """Tell whether each node can have its own values in good time."""
    nodes = network.graph
    return len(nodes) <= FEW or not any(supply(node) or awaits_model(node) for node in nodes)


def drifting(demand: Markets, lasting: float, pole: float) -> dict[Name, bw.ARIMA]:
    """Return markets in whose level a share of each surprise lasts, as in a local level model."""

    def with_drift(model: bw.ARIMA) -> bw.ARIMA:
        ar = -np.convolve([1, *np.negative(model.ar)], [1, -pole])[1:]
        ma = np.convolve([1, *model.ma], [1, lasting - 1])[1:]
        return replace(model, ar=ar.tolist(), ma=np.trim_zeros(ma.tolist(), "b"))

    return {name: with_drift(model) for name, model in demand.items()}


def _ranges(network: bw.Network) -> dict[str, tuple[float, float]]:
    ranges, is_each = {}, is_tuned_by_node(network)
    for node in network.graph:
        for part in "forecaster", "policy":
            for name, low, high in (block := getattr(node, part)).ranges:
                if isinstance(getattr(block, name, None), float):
                    least = max(low, SLOWEST) if part == "forecaster" and low == 0 else low
                    ranges[f"{node.path if is_each else '*.'}{part}.{name}"] = least, high
    return ranges


def summed_deviations(found: bw.Variances) -> list[float]:
    """Return the standard deviations of orders and of net stock, each summed over the nodes."""
    return [float(np.sqrt(x).sum()) for x in (found.orders, found.net_stock)]


def stock_under_drift(network: bw.Network, demand: Markets) -> np.ndarray:
    """Return the standard deviation of net stock, by checking drift and by node."""
    markets = (drifting(demand, drift, CHECKING_POLE) for drift in CHECKING_DRIFTS)
    return np.sqrt([np.asarray(bw.variances(network, each).net_stock) for each in markets])


def tuned_changes(network: bw.Network, demand: Markets) -> Changes:
    """Return values for each node that beat the network as it is, and survive a drifting level.

    Markets that keep their means reward loops so slow that they never follow a new level. So the
    nodes are tuned for markets that drift, ever faster, until their stock varies little more than
    it does now under every checking drift. The values then move back towards the last that
    failed, as far as that still holds.
    """
    if not (ranges := _ranges(network)):
        return {}
    most = (1 + MOST_STOCK_RISE) * stock_under_drift(network, demand).sum(axis=1)

    def survives(changes: Changes) -> bool:
        try:
            stock = stock_under_drift(network.replace(changes), demand)
        except bw.UnstableError:
            return False
        return bool((stock.sum(axis=1) <= most).all())

    def total(changes: Changes) -> float:
        return sum(summed_deviations(bw.variances(network.replace(changes), demand)))

    own = Parameters({"": network})
    safe = {key: float(np.mean([own.value(path) for path in own.matches(key)])) for key in ranges}
    too_slow: Changes = {}
    for drift in TUNING_DRIFTS:
        tuning = bw.tune(network, drifting(demand, drift, TUNING_POLE), "sum", bounds=ranges)
        values = _between(safe, cast(bw.Tuning, tuning).parameters, 1)
        if survives(values):
            safe = values
            break
        too_slow = values
    best = _furthest(safe, too_slow, survives) if too_slow else safe
    return best if survives(best) and total(best) < (1 - 1e-6) * total({}) else {}


def _between(first: Changes, last: Mapping[str, Any], share: float) -> Changes:
    """Return the values a share of the way from some to others, on a scale that is nearly log."""
    ends = np.arcsinh(np.array([[x[key] for key in first] for x in (first, last)]) / SLOWEST)
    values = SLOWEST * np.sinh(ends[0] + share * (ends[1] - ends[0]))
    return {key: float(f"{value:.4g}") for key, value in zip(first, values, strict=True)}


def _furthest(first: Changes, last: Changes, holds: Callable[[Changes], bool]) -> Changes:
    """Return the values furthest from the first towards the last at which a test holds."""
    low, high = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(_between(first, last, middle)) else (low, middle)
    return _between(first, last, low) if low else first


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
