"""A loop's operating point at many values of its parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arithmetic.symbols import Trace
from ...loops.loop import Loop
from ...loops.markets import Demand, Disturbances, levels
from ...loops.setting import node_settings
from ...model.node import SIGNALS
from ...parameters.family import Where
from ...recorded.equilibrium import RecordedEquilibrium, Roots
from ...recorded.evaluation import OnSymbols
from ...recorded.lead_times import for_any_length, require_true_pipeline
from ...recording.arguments import Arguments, Array
from ...recording.program import Program
from ...support.errors import UnstableError
from ..model import Model

USUAL = (*SIGNALS, "demand", "seen_demand", "added_target")

Stocks = Sequence[float | Array] | Array  # each node's safety stock, for all points or for each


def stocks_at(stocks: Stocks, where: Where) -> Stocks:
    """Return each node's safety stock at some points."""
    return [x[where] if isinstance(x, np.ndarray) else x for x in stocks]


def steady_signals(
    model: Model, safety_stock: Stocks | None = None, names: tuple[str, ...] = USUAL
) -> dict[str, Array]:
    """Return a linear loop's signals in equilibrium at the inputs' means, as ``[point, node]``."""
    stocks = [0.0] * len(model.loop.graph) if safety_stock is None else safety_stock

    def compute(compiled: tuple[Program, Roots], at: Arguments, where: Where) -> dict[str, Array]:
        program, roots = compiled
        at = roots.completed(at.extended(*stocks_at(stocks, where)))
        found = program(at, extended=True).real
        values, is_steady = found[:, :-1], found[:, -1] > 0
        if not is_steady.any():
            raise UnstableError(
                f"loop={model.loop} has no equilibrium, since steady demand moves its state for "
                "ever; feed its stock back into its orders."
            )
        values[~is_steady] = np.nan
        table = values.reshape(at.points, -1, len(names))
        return dict(zip(names, np.moveaxis(table, -1, 0), strict=True))

    return model.gather(compute, _program, names)


@for_any_length
def _program(
    trace: Trace, loop: Loop, demand: Demand, disturbances: Disturbances, names: tuple[str, ...]
) -> tuple[Program, Roots]:
    nodes = loop.graph
    for node in nodes if "pipeline" in names else ():
        require_true_pipeline(trace, node)
    stocks = [trace.parameter() for _ in nodes]
    solver = RecordedEquilibrium(OnSymbols(trace))
    points = solver.points(nodes, levels(nodes, demand), node_settings(nodes, stocks, disturbances))
    is_found = points[0].is_steady if solver.roots else 1  # a formula needs no search
    values = [getattr(point, name) for point in points for name in names]
    return Program.of(trace, [*values, is_found]), solver.roots
