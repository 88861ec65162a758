"""Any loop as a python-control nonlinear system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...blocks.block import Name
from ...blocks.methods import numbered
from ...loops.backlogs import Backlogs
from ...loops.conditions import Limits
from ...loops.graph import system_labels
from ...loops.loop import Loop
from ...loops.node import SIGNALS
from ...loops.order_delays import OrderDelays
from ...loops.reviews import Reviews
from ...loops.stage import Stage
from ...recording.arguments import Array
from ...support.signal_labels import signal_labels
from ..schedules import ByNode
from .float_runner import FloatRunner
from .runner import Request
from .steady_demand import for_given_model, steady_demand, steady_model

if TYPE_CHECKING:
    import control


def nonlinear_system(
    loop: Loop,
    start: float | Mapping[Name, float] = 0.0,
    *,
    limits: Limits | None = None,
    safety_stock: ByNode = 0,
) -> control.NonlinearIOSystem:
    """Return a loop, adaptive or not, as a ``control.NonlinearIOSystem`` in real units.

    The zero state, which is python-control's default, is the loop in equilibrium.

    Parameters
    ----------
    loop : Echelon or Chain
    start : float or dict
        The steady demand before period 0, at all markets or at each by name.
    limits : Limits, optional
        As in `simulate`. What they remember, such as a supplier's backlog, adds states.
    safety_stock : float
        The target net stock, as in `simulate`.

    Examples
    --------
    >>> import control
    >>> loop = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), lead_time=0)
    >>> system = bw.nonlinear_system(loop, start=10)
    >>> run = control.input_output_response(system, np.arange(3), [10, 12, 12])
    >>> run.outputs[0].round(2).tolist()
    [10.0, 13.0, 12.84]
    """
    import control

    starts = steady_demand(loop, start, "start")
    loop = for_given_model(loop, start)
    model = steady_model(loop, starts, limits, safety_stock, "nonlinear_system")
    run = FloatRunner(model, Request((), "series")).begin(list(starts.values()))
    stages: list[Stage | OrderDelays | Backlogs | Reviews] = [x.stage for x in run.stock_points]
    stages += [run.order_delays, *run.of_limits()]
    loop, more = model.loop, sum(len(part.save()) for part in run.of_limits())
    first = [x for stage in stages for x in stage.save()]
    readers = [run.reader(f"{name}/{node.position}") for name in SIGNALS for node in loop.graph]

    def step(time: float, state: Array, demand: Array) -> None:
        # A rule's memory does not start at zero, and a shifted state would lose its digits.
        *own, started = state.tolist()
        values = (x + (1 - started) * at_first for x, at_first in zip(own, first, strict=True))
        for stage in stages:
            stage.load(values)
        run.period = round(time)
        run.step(np.ravel(demand).tolist())

    def update(time: float, state: Array, demand: Array, _: object) -> Array:
        step(time, state, demand)
        return np.array([*(x for stage in stages for x in stage.save()), 1], float)

    def output(time: float, state: Array, demand: Array, _: object) -> Array:
        step(time, state, demand)
        return np.array([read() for read in readers], float)

    return control.nlsys(
        update,
        output,
        dt=1,
        inputs=system_labels(loop.graph, loop.demands),
        outputs=system_labels(loop.graph, loop.outputs),
        states=signal_labels([*loop.states, *numbered("limits", more), "started"]),
    )
