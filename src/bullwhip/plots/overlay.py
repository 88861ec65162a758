"""Several loops on one figure."""

from __future__ import annotations

from typing import Any

from ..analysis.frequency import frequency_response
from ..analysis.responses import impulse_response, step_response
from ..analysis.simulation import simulate
from ..analysis.stability import stability
from ..analysis.tables import labelled
from ..support import checks
from ..support.results import Result
from .canvas import panels
from .frequency import KINDS

RESPONSES = {"impulse": impulse_response, "step": step_response}


def plot(
    loops: Any,
    kind: str = "amplitude",
    *,
    demand: Any = None,
    omega: Any = None,
    periods: int | None = None,
    ax: Any = None,
) -> Any:
    """Overlay loops on one figure, and return its axes.

    Parameters
    ----------
    loops : loop, list or dict
        The loops, by label if a dict. Results of one type, such as Pareto frontiers or
        simulations, may stand in their place, and are drawn by their own ``plot``.
    kind : {"amplitude", "bode", "net_stock_bode", "impulse", "step", "poles", "simulation"}
    demand : ARIMA or series, optional
        The series to simulate, or the demand whose spectrum goes behind a frequency response.
    omega : array, optional
        The frequencies of a frequency response. The default resolves every resonance.
    periods : int, optional
        Of an impulse or step response. The default suits the slowest loop.
    ax : matplotlib axes, optional
        As for the result's ``plot``.

    Examples
    --------
    >>> loops = [bw.Echelon(bw.MovingAverage(n), bw.OrderUpTo(), lead_time=2) for n in (4, 12)]
    >>> orders, net_stock = bw.plot(loops, demand=bw.ARIMA(ar=[0.6]))
    """
    items = labelled("loops", loops)
    checks.choice("kind", kind, [*KINDS, *RESPONSES, "poles", "simulation"])
    if not any(isinstance(item, Result) for item in items.values()):
        results = _analyse(list(items.values()), kind, demand, omega, periods)
        items = dict(zip(items, results, strict=True))
    if len({type(item) for item in items.values()}) > 1:
        raise TypeError("loops mixes types of result, or results and loops; pass one type.")
    if ax is None and any(getattr(item, "gain", None) is not None for item in items.values()):
        ax = panels(None, 3)
    for i, (label, result) in enumerate(items.items()):
        options = (
            {"kind": kind, "demand": None if i else demand} if hasattr(result, "omega") else {}
        )
        ax = result.plot(ax, label=label, **options)
    return ax


def _analyse(
    loops: list[Any], kind: str, demand: Any, omega: Any, periods: int | None
) -> list[Result]:
    if kind in RESPONSES:
        if periods is None:
            periods = max(len(RESPONSES[kind](loop).demand) for loop in loops)
        return [RESPONSES[kind](loop, periods) for loop in loops]
    if kind == "simulation":
        return [simulate(loop, demand) for loop in loops]
    return [
        stability(loop) if kind == "poles" else frequency_response(loop, omega) for loop in loops
    ]
