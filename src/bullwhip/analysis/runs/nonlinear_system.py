"""Any loop as a python-control nonlinear system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...algebra.statespace import signal_label
from ...blocks.block import Name
from ...loops.graph import by_name, positions_of
from ...loops.loop import Loop
from ...loops.node import SIGNALS
from ...loops.order_delays import OrderDelays
from ...loops.setting import Setting
from ...loops.stage import Stage
from ...loops.transfer_functions import markets_of
from ...recording.arguments import Array
from ...support import checks
from ..model import Model
from .float_runner import FloatRunner
from .runner import Request

if TYPE_CHECKING:
    import control


def nonlinear_system(
    loop: Loop, start: float | Mapping[Name, float] = 0.0
) -> control.NonlinearIOSystem:
    """Return a loop, adaptive or not, as a ``control.NonlinearIOSystem`` in real units.

    The zero state, which is python-control's default, is the loop in equilibrium. Net stock is
    counted from the safety stock.

    Parameters
    ----------
    loop : Echelon or Chain
    start : float or dict
        The steady demand before period 0, at all markets or at each by name.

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

    model = Model.without_demand(loop)
    markets = markets_of(loop.graph, "demand")
    given = by_name(start) or {loop.graph[i].name: start for i in markets}
    if sorted(positions_of(loop.graph, given, "start")) != markets:
        raise ValueError(
            f"start={checks.show(start)} does not fit {loop.demands}; name each market."
        )
    starts = [checks.real("start", given[loop.graph[i].name]) for i in markets]
    model.require_fixed_supply("nonlinear_system")
    loop, setting = model.derived, Setting((0.0,) * len(loop.graph))
    runner = FloatRunner(Model.on_series(loop, markets, None, setting), Request((), "series"))
    run = runner.begin(starts)
    stages: list[Stage | OrderDelays] = [x.stage for x in run.stock_points]
    stages.append(run.order_delays)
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
        inputs=[*map(signal_label, loop.demands)],
        outputs=[*map(signal_label, loop.outputs)],
        states=[*map(signal_label, loop.states), "started"],
    )
