"""Any loop as a python-control nonlinear system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...blocks.block import Name
from ...loops.conditions import Limits
from ...loops.custom import as_loop
from ...loops.loop import Loop, reported_signals, state_names
from ...model.graph import system_labels
from ...model.state import Role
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

    loop = as_loop(loop)
    starts = steady_demand(loop, start, "start")
    loop = for_given_model(loop, start)
    model = steady_model(loop, starts, limits, safety_stock, "nonlinear_system")
    run = FloatRunner(model, Request((), "series")).begin(list(starts.values()))
    loop, first, moving = model.loop, run.state.save(), run.state.places(Role.FORECAST, Role.FLOW)
    names = state_names(loop, run.state)
    signals = reported_signals(loop)
    readers = [run.reader(f"{name}/{node.position}") for name in signals for node in loop.graph]

    def step(time: float, state: Array, demand: Array) -> None:
        # A rule's memory does not start at zero, and a shifted state would lose its digits.
        (*own, started), values = state.tolist(), list(first)
        for i, value in zip(moving, own, strict=True):
            values[i] = value + (1 - started) * first[i]
        run.state.load(values)
        run.clock.values = [round(time)]
        run.step(np.ravel(demand).tolist())

    def update(time: float, state: Array, demand: Array, _: object) -> Array:
        step(time, state, demand)
        return np.append(np.array(run.state.save(), float)[moving], 1)

    def output(time: float, state: Array, demand: Array, _: object) -> Array:
        step(time, state, demand)
        return np.array([read() for read in readers], float)

    return control.nlsys(
        update,
        output,
        dt=1,
        inputs=system_labels(loop.graph, loop.demands),
        outputs=system_labels(loop.graph, loop.outputs),
        states=signal_labels([*(names[i] for i in moving), "started"]),
    )
