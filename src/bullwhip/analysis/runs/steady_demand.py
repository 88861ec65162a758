"""A loop under steady demand, as the nonlinear analyses take it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks.demand import ARIMA
from ...loops.conditions import Limits
from ...loops.loop import L, Loop, require_loop
from ...loops.setting import Setting
from ...model.graph import by_name, positions_of
from ...model.scenario import refuse_inputs_by_period
from ...recorded.transfer_functions import markets_of
from ...support import checks
from ..model import Model
from ..schedules import ByNode, initial_stocks, safety_stocks

Steady = Any  # a number, a model that has it as its mean, or a dict of either by market


def steady_demand(loop: Loop, given: Steady, argument: str = "demand") -> dict[int, float]:
    """Return the demand at each market, by position in rising order."""
    require_loop(loop)
    markets = markets_of(loop.graph, "demand")
    named = by_name(given) if loop.axis == "node" or isinstance(given, Mapping) else None
    named = named or {loop.graph[i].name: given for i in markets}
    positions = positions_of(loop.graph, named, argument)
    if sorted(positions) != markets:
        raise ValueError(
            f"{argument}={checks.show(given)} does not fit {loop.demands}; name each market."
        )
    levels = (_level(argument, value) for value in named.values())
    return dict(sorted(zip(positions, levels, strict=True)))


def _level(argument: str, given: Steady) -> float:
    if isinstance(given, ARIMA):
        return given.mean
    if given is None or np.ndim(given):
        raise TypeError(
            f"{argument}={checks.show(given)} is not a steady demand; pass one number, such as 100."
        )
    return checks.real(argument, given)


def for_given_model(loop: L, given: Steady) -> L:
    """Return the loop with each ``MMSE()`` fixed, if the steady demand was given as a model."""
    named = by_name(given)
    if named and any(isinstance(x, ARIMA) for x in named.values()):
        models = {name: x if isinstance(x, ARIMA) else ARIMA(mean=x) for name, x in named.items()}
        return loop.for_demand(models if loop.axis == "node" else next(iter(models.values())))
    return loop.for_demand(given) if isinstance(given, ARIMA) else loop


def steady_model(
    loop: Loop,
    demand: Mapping[int, float],
    limits: Limits | None,
    safety_stock: ByNode,
    function: str,
    initial_stock: ByNode | None = None,
) -> Model:
    """Return the model that a ``function`` runs, in which nothing may be random."""
    model = Model.without_demand(loop)
    model.require_fixed_supply(function)
    refuse_inputs_by_period(loop.graph, function)
    first = initial_stocks(loop, initial_stock)
    setting = Setting.of(loop, safety_stocks(loop, safety_stock), limits, None, initial_stock=first)
    return Model.on_series(model.derived, demand, None, setting)
