"""Any loop as a python-control nonlinear system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..algebra.arguments import Array
from ..algebra.equations import Equations
from ..algebra.program import Program
from ..algebra.statespace import signal_label
from ..algebra.symbols import Trace, Value
from ..blocks.base import Name, State
from ..blocks.calling import about
from ..loops.base import Loop
from ..loops.equilibrium import operating_points
from ..loops.graph import by_name, positions_of
from ..loops.node import SIGNALS, initial, step
from ..loops.transfer import markets_of
from ..support import checks
from .model import Model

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
    model.require_resting_start()
    program = model.compiled(_program)
    size = len(model.derived.states) + 1

    def period(state: Array, demand: Array) -> Array:
        return program(model.arguments.extended(*starts, *state, *np.ravel(demand)))[0]

    return control.nlsys(
        lambda _t, state, demand, _params: period(state, demand)[:size],
        lambda _t, state, demand, _params: period(state, demand)[size:],
        dt=1,
        inputs=[*map(signal_label, loop.demands)],
        outputs=[*map(signal_label, loop.outputs)],
        states=[*map(signal_label, model.derived.states), "started"],
    )


def _program(trace: Trace, loop: Loop, *_: object) -> Program:
    nodes = loop.graph
    start = {i: trace.parameter() for i in markets_of(nodes, "demand")}
    points = operating_points(trace, nodes, start, [0] * len(nodes), {})
    units = [about(point._asdict()) for point in points]
    with trace.running_blocks():
        pairs = zip(nodes, points, strict=True)
        firsts = [x for node, at in pairs for x in initial(node, at.demand, at.seen_demand)]

    def period(state: State, *demand: Value) -> tuple[State, dict[str, Value]]:
        # A rule's memory does not start at zero, and a shifted state would lose its digits.
        *state, started = state
        state = [x + (1 - started) * first for x, first in zip(state, firsts, strict=True)]
        markets = {i: real - start[i] for i, real in zip(start, demand, strict=True)}
        state, outputs = step(trace, nodes, state, markets, units=units)
        for node, point in zip(nodes, points, strict=True):
            for name in SIGNALS:
                outputs[name + node.suffix] += getattr(point, name)
        return [*state, 1], outputs

    equations = Equations.record(trace, period, [*loop.states, "started"], loop.demands)
    return Program.of(trace, equations.results, [*equations.states, *equations.inputs.values()])
