"""Runs of a family of loops, reduced to sample figures. Simulation and Monte Carlo share this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..algebra.parameters import replaced
from ..algebra.program import Array
from ..algebra.recurrence import Recurrence, Tally
from ..algebra.symbols import Trace
from ..blocks.demand import ARIMA
from ..blocks.forecasters import Constant
from ..loops.base import SIGNALS, Loop
from ..loops.operation import Operation, Setting
from .stability import is_linear

VARIANCES = ("orders", "net_stock", "forecast_error")
TRACKED = {  # what each figure needs, beyond the variances of demand, orders and net stock
    "forecast_error": ("forecast_error",),
    "availability": ("availability",),
    "fill_rate": ("asked", "unmet"),
    "cost": ("cost",),
}
SERVICE = ("availability", "fill_rate", "cost")


def recurrence(
    trace: Trace, loop: Loop, demand: ARIMA, setting: Setting, extras: Sequence[str], mode: str
) -> Recurrence:
    """Compile a run that tracks some extra figures.

    In mode "random" the input is the demand model's innovation, and the run starts at its mean.
    Otherwise the input is demand, and ``start`` is a last argument. Mode "history" records the
    signals and gains, "errors" the forecast errors, and "series" nothing.
    """
    if mode == "random":
        operation = Operation(trace, loop, setting, demand.mean, demand)
    else:
        operation = Operation(trace, loop, setting, trace.parameter())
    positions = range(len(loop._echelons))
    names = ["orders", "net_stock", *(name for x in extras for name in TRACKED.get(x, [x]))]
    tracked = ["demand", *(f"{name}/{i}" for name in names for i in positions)]
    recorded = ["forecast_error/0"] * (mode == "errors")
    if mode == "history":
        recorded = [f"{name}/{i}" for name in SIGNALS for i in positions]
        recorded += [name for name in operation.equations.outputs if name.startswith("gain:")]
    return Recurrence(operation.equations, operation.initial, recorded, tracked)


def moments(tally: Tally) -> dict[str, Array]:
    """Return each tracked output as ``[lane, (mean, variance), echelon]``."""
    by_name: dict[str, list[Array]] = {}
    variances = tally.variances
    for label, mean in tally.means.items():
        by_name.setdefault(label.partition("/")[0], []).append(np.array([mean, variances[label]]))
    return {name: np.array(columns).transpose(2, 1, 0) for name, columns in by_name.items()}


def sample_figures(found: Mapping[str, Array]) -> dict[str, Array]:
    """Turn ``[..., (mean, variance), echelon]`` into figures ``[..., echelon]``."""
    means = {name: value[..., 0, :] for name, value in found.items()}
    figures: dict[str, Any] = {
        name: value[..., 1, :] if name in VARIANCES else means[name]
        for name, value in found.items()
    }
    demand = figures["demand"] = np.broadcast_to(found["demand"][..., 1, :], means["orders"].shape)
    with np.errstate(all="ignore"):  # an unstable run overflows, and flat demand has no ratios
        scale = np.where(demand > 0, demand, np.nan)
        figures["bullwhip"] = figures["orders"] / scale
        figures["nsamp"] = figures["net_stock"] / scale
        figures["excess"] = figures["orders"] - demand
        if "asked" in figures:
            figures["fill_rate"] = 1 - figures.pop("unmet") / figures.pop("asked")
        for name in found.keys() - {"demand", *VARIANCES, "asked", "unmet"}:
            figures[name] = figures[name] + 0 * means["net_stock"]  # NaN once the run overflows
        if "forecast_error" in figures:
            figures["bias"] = means["forecast_error"]
    return figures


def diverged(found: Mapping[str, Array]) -> Array:
    """Tell, from moments, where the first echelon's orders dwarf demand or anything overflowed."""
    orders, demand = found["orders"][..., 1, :], found["demand"][..., 1, 0]
    return ~(np.isfinite(orders).all(axis=-1) & (orders[..., 0] <= 1e12 * demand))


def linear_part(loop: Loop) -> Loop | None:
    """Return the loop if it is linear, else its feedback loops alone if they are, else None.

    That part must be stable, whatever an adaptive forecaster outside the feedback does.
    """
    if is_linear(loop):
        return loop
    feedback = replaced(
        loop, {loop._path(i, "forecaster"): Constant() for i in range(len(loop._echelons))}
    )
    return feedback if is_linear(feedback) else None
