"""Several loops or results on one figure."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.labels import labelled
from ..analysis.linear.frequency import FrequencyResponse, frequency_response
from ..analysis.linear.open_loop import open_loop
from ..analysis.linear.responses import Response, impulse_response, step_response
from ..analysis.linear.stability import Stability, stability
from ..analysis.runs.simulation import Simulation, simulate
from ..blocks.demand import ARIMA
from ..design.evaluators import is_model
from ..loops.loop import Loop
from ..model.node import awaits_model
from ..support import checks
from ..support.drawing import Panels
from ..support.results import Result, warn
from ..support.series import SeriesLike
from .analysis_plots import KINDS
from .canvas import panels, plain

Item = Loop | Result
RESPONSES = {"impulse": impulse_response, "step": step_response}
OF_THE_LOOP_GAIN = ("nyquist", "nichols", "gang_of_four")
# The arguments that each kind of plot takes.
TAKES = {
    **dict.fromkeys(KINDS, ("demand", "omega")),
    **dict.fromkeys(RESPONSES, ("periods",)),
    **dict.fromkeys(("poles", *OF_THE_LOOP_GAIN), ()),
    "simulation": ("demand",),
}


def plot(
    loops: Item | Sequence[Item] | Mapping[str, Item],
    kind: str = "amplitude",
    *,
    demand: ARIMA | SeriesLike | None = None,
    omega: ArrayLike | None = None,
    periods: int | None = None,
    ax: Panels | None = None,
    signal: str | None = None,
    **style: Any,
) -> Any:
    """Overlay loops on one figure, and return its axes.

    Parameters
    ----------
    loops : loop, list or dict
        The loops, by label if a dict. A label follows Matplotlib, so ``"$T_i=2$"`` is a formula.
        Results of any one type that has a ``plot`` may stand in their place, and each is drawn by
        ``plot(ax, label=...)``.
    kind : str
        "amplitude", "bode", "net_stock_bode", "impulse", "step", "poles" or "simulation"; or, of
        the loop gain broken at the order, "nyquist", "nichols" or "gang_of_four".
        For results, any kind that their ``plot`` takes. The default stands for their own.
    demand : ARIMA or series, optional
        The series to simulate, or the demand whose spectrum goes behind a frequency response.
        In any plot, an ``MMSE()`` takes it as its model.
    omega : array, optional
        The frequencies of a frequency response. The default resolves every resonance.
    periods : int, optional
        Of an impulse or step response. The default suits the slowest loop.
    ax : matplotlib axes, optional
        As for the result's ``plot``.
    signal : {"orders", "net_stock"}, optional
        Draw just that one of a response or a simulation, on one axes.
    **style
        Matplotlib's keywords for every line, such as ``linewidth``.

    Warns
    -----
    UserWarning
        If given an argument that this kind of plot does not use.

    Examples
    --------
    >>> loops = [bw.Echelon(bw.MovingAverage(n), bw.OrderUpTo(), lead_time=2) for n in (4, 12)]
    >>> orders, net_stock = bw.plot(loops, demand=bw.ARIMA(ar=[0.6]))
    """
    items: dict[str, Any] = labelled("loops", loops)
    if not isinstance(loops, Mapping):  # these labels were not typed by the caller
        items = {plain(label): item for label, item in items.items()}
    if not (finished := [item for item in items.values() if isinstance(item, Result)]):
        checks.choice("kind", kind, TAKES)
        if demand is not None and kind != "simulation" and any(map(_needs_model, items.values())):
            items = {label: _for_demand(loop, demand) for label, loop in items.items()}
            demand = demand if "demand" in TAKES[kind] else None  # it has had its effect
        if kind in RESPONSES:
            length = periods
            if length is None:
                length = max(len(RESPONSES[kind](loop).demand) for loop in items.values())
            items = {label: RESPONSES[kind](loop, length) for label, loop in items.items()}
        elif kind == "simulation":
            items = {
                label: simulate(loop, cast(SeriesLike, demand)) for label, loop in items.items()
            }
        elif kind in OF_THE_LOOP_GAIN:
            items = {label: open_loop(loop) for label, loop in items.items()}
        elif kind == "poles":
            items = {label: stability(loop) for label, loop in items.items()}
        else:
            items = {label: frequency_response(loop, omega) for label, loop in items.items()}
    if len({type(item) for item in items.values()}) > 1:
        raise TypeError("loops mixes types of result, or results and loops; pass one type.")
    first = next(iter(items.values()))
    takes = inspect.signature(first.plot).parameters if hasattr(first, "plot") else ()
    options: dict[str, Any] = style | ({} if signal is None else {"signal": signal})
    if kind != "amplitude":  # the default stands for a result's own kind
        if "kind" in takes:
            options["kind"] = kind
        elif any(kind not in _kinds(result) for result in finished):
            raise ValueError(
                f"kind={kind!r} cannot be drawn from this {type(first).__name__}; leave it out, "
                "or pass the loops themselves."
            )
    if "label" not in takes:
        raise TypeError(
            f"loops holds a {type(first).__name__}, which cannot be overlaid; pass loops, or "
            "results whose plot() takes a label."
        )
    for name, value in {"demand": demand, "omega": omega, "periods": periods}.items():
        if value is not None:
            _check_effect(name, value, _kinds(first), finished)
    runs = [item for item in items.values() if isinstance(item, Simulation)]
    if ax is None and signal is None and any(run.gain is not None for run in runs):
        ax = panels(None, 3)
    if isinstance(first, FrequencyResponse):
        options["demand"] = demand
    for label, result in items.items():
        ax = result.plot(ax, label=label, **options)
        options.pop("demand", None)  # its spectrum is shaded once
    return ax


def _needs_model(loop: object) -> bool:
    return isinstance(loop, Loop) and any(map(awaits_model, loop.graph))


def _for_demand(loop: Loop, demand: object) -> Loop:
    """Return the loop with each ``MMSE()`` fixed at the forecaster that a model implies."""
    if not is_model(demand):
        raise ValueError(
            f"demand={checks.show(demand)} is a series, and MMSE() needs a demand model; pass "
            "one, or the loop as loop.for_demand(model)."
        )
    return loop.for_demand(demand) if _needs_model(loop) else loop


def _kinds(result: Result) -> Sequence[str]:
    """Return the kinds of plot that a result can give."""
    if isinstance(result, Response):
        first, last = result.excitation[[0, -1]]
        fits = {"impulse": not result.excitation[1:].any(), "step": first == last}
        return [kind for kind, does_fit in fits.items() if does_fit]
    kinds = {FrequencyResponse: KINDS, Stability: ["poles"], Simulation: ["simulation"]}
    return next((names for kind, names in kinds.items() if isinstance(result, kind)), ())


def _check_effect(
    name: str, value: ARIMA | SeriesLike, kinds: Sequence[str], results: Iterable[Result]
) -> None:
    """Refuse an argument that finished results contradict, and warn of one that has no use."""
    shown = f"{name}={checks.show(value)}"
    if not kinds or name not in TAKES[kinds[0]]:
        takers = ", ".join(repr(kind) for kind, names in TAKES.items() if name in names)
        warn([f"{shown} has no effect on this plot; leave it out, or pass a kind of {takers}."], 1)
    elif name != "demand" or "simulation" in kinds:  # a spectrum is only drawn behind
        for result in results:
            own = np.ravel(getattr(result, "omega" if name == "omega" else "demand"))
            own = np.array([len(own)]) if name == "periods" else own
            if not np.array_equal(own, np.asarray(value).ravel()):
                raise ValueError(
                    f"{shown} is not what the {type(result).__name__} was computed with; leave "
                    "it out, or pass the loops themselves."
                )
