"""Any loop as a python-control nonlinear system."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.equations import Equations
from ..algebra.program import Array, Program
from ..algebra.symbols import Trace, Value
from ..blocks.base import State
from ..loops.base import SIGNALS, Loop
from ..loops.rest import rest_of
from ..support import checks
from .model import Model

if TYPE_CHECKING:
    import control


def nonlinear_system(loop: Loop, start: float = 0.0) -> control.NonlinearIOSystem:
    """Return a loop, adaptive or not, as a ``control.NonlinearIOSystem`` in real units.

    The zero state, which is python-control's default, is the loop at rest. Net stock is counted
    from the safety stock.

    Parameters
    ----------
    loop : Echelon or Chain
    start : float
        The demand at which the loop rests before period 0.

    Examples
    --------
    >>> import control
    >>> loop = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), lead_time=0)
    >>> system = bw.nonlinear_system(loop, start=10)
    >>> run = control.input_output_response(system, np.arange(3), [10, 12, 12])
    >>> run.outputs[0].round(2).tolist()
    [10.0, 13.0, 12.86]
    """
    import control

    model, start = Model(loop), checks.real("start", start)
    program, outputs = model.compiled(_program)
    size = len(loop.states) + 1

    def step(state: Any, demand: Any) -> Array:
        return program(model.arguments.extended(start, *state, *np.ravel(demand)))[0]

    return control.nlsys(
        lambda _t, state, demand, _params: step(state, demand)[:size],
        lambda _t, state, demand, _params: step(state, demand)[size:],
        dt=1,
        inputs=["demand"],
        outputs=outputs,
        states=[*loop.states, "started"],
    )


def _program(trace: Trace, loop: Loop, _: Any) -> tuple[Program, list[str]]:
    start = trace.parameter()
    rests = [rest_of(trace, echelon, start, 0) for echelon in loop._echelons]

    def step(state: State, demand: Value) -> tuple[State, dict[str, Value]]:
        # A rule's memory does not start at zero, and a shifted state would lose its digits.
        *state, started = state
        pairs = zip(state, loop.initial(start), strict=True)
        state = [x + (1 - started) * first for x, first in pairs]
        state, outputs = loop._step(state, demand - start)
        for i, rest in enumerate(rests):
            for name, value in zip(SIGNALS, rest, strict=True):
                outputs[loop._label(name, i)] += value
        return [*state, 1], outputs

    equations = Equations.record(trace, step, [*loop.states, "started"], ["demand"])
    values = [*equations.updates, *equations.outputs.values()]
    signals = [*equations.states, *equations.inputs.values()]
    return Program.of(trace, values, signals), list(equations.outputs)
