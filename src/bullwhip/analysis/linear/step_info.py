"""Rise time, settling time, overshoot and the other measures of a step response."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...recording.arguments import Arguments, Array
from ...recording.recurrence import Recurrence, Tally
from ...support.drawing import Panels, draw
from ...support.memory_limit import require_memory
from ...support.results import Result
from ..labels import Metric, at_one_point, node_frame
from ..model import Model
from .responses import Response, from_zero, step_response
from .settling import settling_times
from .stability import require_stable, spectral_radii

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("rise_time", "settling_time", "overshoot", "itae")
STEP_METRICS = (*MEASURES, *(f"net_stock_{name}" for name in MEASURES), "shortfall")
BAND = 0.02  # of the distance to the final value
LONGEST, LONGEST_IN_A_SWEEP = 2**22, 2**16  # periods


@dataclass(frozen=True, eq=False, repr=False)
class StepInfo(Result):
    """The result of `step_info`. For a chain, each metric is an array by echelon.

    Orders are measured on their way from 0 to their final value, as python-control does. Net stock
    often ends where it began, so it is measured on its way back from its furthest point, and so
    are orders that end at 0. A signal that never moves has NaN for all but its ITAE.

    Attributes
    ----------
    rise_time, net_stock_rise_time : float
        The periods from 10% of that way to 90%.
    settling_time, net_stock_settling_time : float
        The first period, from 0, after which the signal stays within 2% of the way of its end.
    overshoot, net_stock_overshoot : float
        How far it passes its final value, in percent of the way.
    itae, net_stock_itae : float
        The sum over periods t of ``t * abs(signal - final value)``.
    shortfall : float
        The depth of net stock's lowest point, per unit of the step; 0 if it never falls.
    final_orders, final_net_stock : float
        The final values.
    input : str
        The input that was stepped.
    loop
        The loop analysed.
    """

    rise_time: Metric
    settling_time: Metric
    overshoot: Metric
    itae: Metric
    net_stock_rise_time: Metric
    net_stock_settling_time: Metric
    net_stock_overshoot: Metric
    net_stock_itae: Metric
    shortfall: Metric
    final_orders: Metric
    final_net_stock: Metric
    input: str
    loop: Loop
    _response: Response

    @property
    def response(self) -> Response:
        """The step response, until a little after it has settled."""
        return self._response

    def _summary(self) -> dict[str, object]:
        rows = {name: getattr(self, name) for name in (*STEP_METRICS, "final_net_stock")}
        still = np.isnan(self.rise_time + self.net_stock_rise_time).any()
        return rows | ({"note": "NaN marks a signal that never moves"} if still else {})

    def to_frame(self) -> pd.DataFrame:
        """Return the metrics, with a row for each echelon."""
        return node_frame(self, [*STEP_METRICS, "final_orders", "final_net_stock"])

    def plot(self, ax: Panels | None = None, *, label: str | None = None, **style: Any) -> Panels:
        """Draw the step response with its extremes and settling times, and return the two axes.

        Parameters
        ----------
        ax : pair of matplotlib axes, optional
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def step_info(loop: Loop, input: str = "demand") -> StepInfo:
    """Measure the response of orders and net stock to a unit step.

    Parameters
    ----------
    loop : Echelon or Chain
        It must be stable. With random lead times or yield, the response is the mean.
    input : {"demand", "stock", "record", "order", "target"}
        As in ``loop.transfer``.

    Returns
    -------
    StepInfo

    Examples
    --------
    >>> info = bw.step_info(bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=2))
    >>> info.overshoot, info.shortfall, info.net_stock_settling_time
    (300.0, 3.0, 3.0)
    """
    model = Model.excited_by(loop := as_loop(loop), input)
    require_stable(model, "final value to a step")
    found = step_metrics(model, input, [*STEP_METRICS, "final_orders", "final_net_stock"], LONGEST)
    if np.isnan(found["itae"]).any():
        raise ValueError(
            f"loop has a pole of modulus {spectral_radii(model)[0]:.9g}, so its step response "
            f"outlasts the limit of {LONGEST:,} periods; raise its smallest gain."
        )
    settled = np.nan_to_num([found["settling_time"], found["net_stock_settling_time"]]).max()
    response = step_response(model.derived, int(1.3 * settled) + 6, input)
    values = at_one_point(loop, found, found)
    return StepInfo(**values, input=input, _response=response)


def step_metrics(
    model: Model, source: str, names: Sequence[str], longest: int = LONGEST_IN_A_SWEEP
) -> dict[str, Array]:
    """Return ``[point, node]`` for stable points, with NaN where the response outlasts a limit."""
    count, decay = len(model.loop.graph), settling_times(model, 1e-13)

    def compute(compiled: Recurrence, at: Arguments, where: slice | Array) -> dict[str, Array]:
        # Each point's horizon is its own, so that its result is the same in any batch.
        powers = np.ceil(2 * np.log2(decay[where] + compiled.orders(at) + 8))
        table = np.full((len(names), at.points, count), np.nan)
        for power in range(int(powers.min()), int(2 * np.log2(longest)) + 1):
            # Rows of a power of two in length would compete for one set of the cache.
            periods, (points,) = int(2 ** (power / 2)) + 9, (powers == power).nonzero()
            size = max(2**18 // (periods * count), 1)
            for part in (points[i : i + size] for i in range(0, len(points), size)):
                require_memory(80 * periods * count, "the step response", "take a part of the loop")
                tally, lanes = Tally.of((), len(part)), np.zeros((1, len(part)))
                history = compiled.run(at.take(part), np.ones((1, periods)), lanes, tally)
                is_settled = _has_settled(history)
                found = _measure(history[:, :count], history[:, -count:], names)
                table[:, part] = np.where(is_settled[:, None], found, np.nan)
                powers[part[~is_settled]] += 1
        return dict(zip(names, table, strict=True))

    signals = ("net_stock",) if [*names] == ["shortfall"] else ("orders", "net_stock")
    return model.gather(compute, from_zero, source, signals)


def _has_settled(history: Array) -> Array:
    """Tell at which points every signal has stopped moving."""
    points, _, periods = history.shape
    tail = history[..., -max(periods // 16, 2) :]
    largest = np.maximum(history.max(axis=-1), -history.min(axis=-1)).reshape(points, -1)
    return (np.ptp(tail, axis=-1) <= 1e-8 * largest.max(axis=1, keepdims=True)).all(axis=1)


def _measure(orders: Array, stock: Array, names: Sequence[str]) -> list[Array]:
    found = {"shortfall": (0 - stock.min(axis=-1)).clip(0)}
    if [*names] != ["shortfall"]:
        noise = 1e-9 * np.maximum(abs(orders).max(axis=-1), abs(stock).max(axis=-1))
        for name, prefix, signal in (("orders", "", orders), ("net_stock", "net_stock_", stock)):
            final = found[f"final_{name}"] = np.where(
                abs(signal[..., -1]) > noise, signal[..., -1], 0
            )
            if {*names} & {*(own := [prefix + measure for measure in MEASURES])}:
                measures = _approach(signal, final, not prefix and final != 0, noise)
                found.update(zip(own, measures, strict=True))
    return [found[name] for name in names]


def _approach(y: Array, final: Array, from_zero: Array | bool, noise: Array) -> list[Array]:
    """Measure a signal's way to its final value, from 0 before the step or its furthest point."""
    time, error = np.arange(y.shape[-1]), y - final[..., None]
    size = abs(error)
    furthest = size.argmax(axis=-1)
    way = np.take_along_axis(error, furthest[..., None], -1)[..., 0]
    from_zero = from_zero | (abs(final) >= abs(way))
    way, first = np.where(from_zero, -final, way), np.where(from_zero, 0, furthest)
    moves = np.where(abs(way) > noise, 1.0, np.nan)
    left = error / (way * moves)[..., None]
    outside = abs(left) >= BAND * (1 - 1e-9)
    settling = np.where(outside.any(axis=-1), len(time) - outside[..., ::-1].argmax(axis=-1), 0)
    left[time < first[..., None]] = 1
    rise = (left <= 0.1 + 1e-12).argmax(axis=-1) - (left <= 0.9 + 1e-12).argmax(axis=-1)
    past = -left.min(axis=-1)
    itae = np.where(size > 1e-4 * noise[..., None], size * time, 0).sum(axis=-1)
    return [rise * moves, settling * moves, np.where(past > 1e-9, 100 * past, 0) * moves, itae]
