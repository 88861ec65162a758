"""The mean signals under demand with a drift, which a forecaster may lag."""

from __future__ import annotations

import math

import numpy as np

from ...blocks.demand import ARIMA
from ...loops.markets import processes
from ...loops.setting import Setting
from ...model.graph import deepest_order
from ...recording.arguments import Arguments, Array
from ..linear.settling import settling_times
from ..linear.steady_signals import Stocks, steady_signals
from ..model import Model
from ..runs.float_runner import gather_runs
from ..runs.runner import Request, Runner
from ..runs.sample_metrics import moments

LONGEST = 1_000_000  # periods


def has_drift(model: Model) -> bool:
    inputs = [*processes(model.demand), *model.disturbances.values()]
    is_moving = any(
        path.startswith(("demand", "disturbances")) and path.endswith(".drift")
        for path in model.points
    )
    return is_moving or any(isinstance(x, ARIMA) and x.drift for x in inputs)


def mean_signals(model: Model, safety_stock: Stocks) -> dict[str, Array]:
    """Return `steady_signals`, with the offsets at which a drift holds stock and forecast.

    They are where a run without noise settles. An offset that grows is infinite.
    """
    found = steady_signals(model, safety_stock)
    if not has_drift(model):
        return found
    nodes = model.loop.graph
    running = Model(model.loop, model.demand, model.disturbances, Setting((0.0,) * len(nodes)))
    running = running.at(model.points, model.size)
    season = math.lcm(*(getattr(x, "period", None) or 1 for x in processes(model.demand)))
    settling = settling_times(model, 1e-12).max() + 2 * deepest_order(model.derived.graph) + 10
    if settling > LONGEST:
        raise ValueError(
            f"loop={model.loop} takes over {LONGEST:,} periods to settle behind a drift; raise its "
            "smallest gain."
        )
    first = math.ceil(settling)

    def compute(runner: Runner, at: Arguments, _: object) -> dict[str, Array]:
        tally = runner.start(at.points, (first, first + 2 * season))
        sources = np.zeros((len(runner.inputs), at.points))
        runner.run_in_halves(at, np.zeros((1, first + 2 * season)), sources, tally)
        return moments(tally)

    run = gather_runs(running, compute, Request(("forecast_error",), "random"))
    stock, error, shift = (run[name][:, 0] for name in ("net_stock", "forecast_error", "shift"))
    offset = stock - steady_signals(model)["net_stock"]
    is_growing = shift > (1e-9 * (abs(run["orders"][:, 0]) + abs(stock))) ** 2
    return found | {
        "net_stock": found["net_stock"] + np.where(is_growing, np.copysign(np.inf, offset), offset),
        "forecast": found["seen_demand"] - error,
    }
