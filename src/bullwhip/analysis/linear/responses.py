"""Impulse and step responses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arithmetic.symbols import Trace
from ...loops.custom import as_loop
from ...loops.loop import Loop, linear_equations
from ...model.graph import deepest_order
from ...model.node import SIGNALS
from ...recorded.lead_times import for_any_length
from ...recorded.transfer_functions import markets_of
from ...recording.arguments import Array
from ...recording.recurrence import Recurrence
from ...support import checks
from ...support.drawing import Panels, draw
from ...support.memory_limit import require_memory
from ...support.results import Result
from ..labels import fields, signal_frame
from ..model import Model
from .settling import settling_times
from .stability import stability

if TYPE_CHECKING:
    import pandas as pd

SETTLED = 1e-4  # of a signal's largest distance from its final value
LONGEST = 1_000_000  # periods, for a horizon that is chosen for the caller


@dataclass(frozen=True, eq=False, repr=False)
class Response(Result):
    """The result of `impulse_response` or `step_response`, as deviations from equilibrium.

    Attributes
    ----------
    demand, orders, net_stock, wip, forecast : ndarray
        By period from 0. For a chain, all but demand are shaped (echelon, period).
    loop
        The loop analysed.
    input : str
        The input that was moved. Where it is a disturbance, ``demand`` is zero.
    excitation : ndarray
        That input, by period.
    """

    demand: Array
    orders: Array
    net_stock: Array
    wip: Array
    forecast: Array
    loop: Loop
    input: str
    excitation: Array

    def _summary(self) -> dict[str, object]:
        return {"periods": len(self.demand), **{name: getattr(self, name) for name in SIGNALS}}

    def to_frame(self) -> pd.DataFrame:
        """Return the signals, with a row for each period."""
        frame = signal_frame(self.loop, self.demand, {n: getattr(self, n) for n in SIGNALS})
        return frame.assign(**{self.input: self.excitation})

    def plot(
        self,
        ax: Panels | None = None,
        *,
        label: str | None = None,
        signal: str | None = None,
        **style: Any,
    ) -> Any:
        """Draw orders and net stock, and return the two axes.

        Parameters
        ----------
        ax : pair of matplotlib axes, optional
        label : str, optional
            A name for the legend.
        signal : {"orders", "net_stock"}, optional
            Draw just that one, on one axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, signal, style=style)


def impulse_response(loop: Loop, periods: int | None = None, input: str = "demand") -> Response:
    """Return the response to one extra unit of demand, or of another input, in period 0.

    Parameters
    ----------
    loop : Echelon or Chain
    periods : int, optional
        By default, until every signal has settled to 0.01% of its swing, or an unstable loop has
        plainly diverged. A loop that would need over a million is refused.
    input : {"demand", "stock", "record", "order", "target"}
        As in ``loop.transfer``. With random lead times or yield, the response is the mean.

    Returns
    -------
    Response

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), lead_time=1)
    >>> bw.impulse_response(loop, 4).net_stock
    array([-1.  , -1.  , -0.5 , -0.25])
    """
    return _respond(loop, periods, input, later=0.0)


def step_response(loop: Loop, periods: int | None = None, input: str = "demand") -> Response:
    """Return the response to one extra unit of demand, or another input, from period 0 on.

    Parameters
    ----------
    loop : Echelon or Chain
    periods, input
        As for `impulse_response`.

    Returns
    -------
    Response
    """
    return _respond(loop, periods, input, later=1.0)


def _respond(loop: Loop, periods: int | None, source: str, later: float) -> Response:
    model = Model.excited_by(loop := as_loop(loop), source)
    found = stability(model.derived)
    settles = found.stable or found.noise_gain > 0  # the mean does, even if the variance grows
    memory = min(len(found.poles), deepest_order(model.derived.graph)) + 5
    if periods is not None:
        length = checks.whole("periods", periods, 1)
    elif settles:
        length = memory + math.ceil(settling_times(model, 1e-10)[0])
        if memory + settling_times(model, SETTLED)[0] > LONGEST:
            raise ValueError(
                f"loop has a pole of modulus {found.spectral_radius:.9g}, so it takes over "
                f"{LONGEST:,} periods to settle; pass the periods that you want to see."
            )
    else:
        hundredfold = math.log(100) / max(math.log(max(found.spectral_radius, 1)), 1e-12)
        length = memory + min(math.ceil(hundredfold), 200)
    require_memory(40 * length * len(loop.graph), f"periods={length}", "pass fewer")

    demand = np.full(length, later)
    demand[0] = 1
    (history,) = model.compiled(from_zero, source).respond(model.arguments, demand[None])
    if periods is None and settles:
        distance = abs(history - history[:, -1:])
        swing = np.maximum(distance.max(axis=1, keepdims=True), 1e-9 * distance.max())
        moving = (distance > SETTLED * swing).any(axis=0).nonzero()[0]
        length = max(moving.max(initial=0) + 5, 10 if length >= 10 else length)
    signals = history[:, :length].reshape(len(SIGNALS), len(loop.graph), -1).copy()
    moved = demand[:length].copy()
    found_signals = fields(loop, SIGNALS, signals)
    return Response(
        moved * bool(markets_of(loop.graph, source)),
        **found_signals,
        input=source,
        excitation=moved,
    )


@for_any_length
def from_zero(
    trace: Trace,
    loop: Loop,
    _demand: object,
    _: object,
    source: str,
    signals: Sequence[str] = SIGNALS,
) -> Recurrence:
    """Compile the loop's outputs under one input, from a state of zero."""
    equations = linear_equations(trace, loop, [source])
    outputs = [name + node.suffix for name in signals for node in loop.graph]
    return Recurrence(equations, [0] * len(equations.states), outputs, [])
