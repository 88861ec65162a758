"""The sensitivity of each node's feedback loop, and its stability margins at many points.

The loop is broken where one signal is read. An error added there comes back to the same place
through S = 1 / (1 + L). The forecaster lies outside the loop, and has no part in this.
"""

from __future__ import annotations

import numpy as np

from ...algebra.frequency_domain import Polynomials
from ...algebra.norms import Norms
from ...algebra.polynomial import Polynomial
from ...arithmetic.symbols import Trace
from ...blocks.forecasters import Constant
from ...kernels import crossovers as kernel
from ...loops.loop import Loop
from ...model.node import Node, require_blocks
from ...recorded.lead_times import for_any_length
from ...recorded.transfer_functions import solve_for_any_length
from ...recording.arguments import Arguments, Array
from ..model import Model

# The input that adds an error at each break, and the output that it returns through.
BREAKS = {
    "order": ("order", "orders"),
    "net_stock": ("record", "net_stock"),
    "wip": ("miscount", "wip"),
}
COLUMNS = {
    "gain_margin": kernel.GAIN,
    "phase_margin": kernel.PHASE,
    "delay_margin": kernel.DELAY,
    "disk_margin": kernel.DISK,
    "peak_sensitivity": kernel.PEAK,
    "phase_crossover": kernel.PHASE_CROSSOVER,
    "gain_crossover": kernel.GAIN_CROSSOVER,
    "peak_sensitivity_frequency": kernel.PEAK_FREQUENCY,
}
MARGINS = tuple(COLUMNS)


def feedback_ratio(trace: Trace, node: Node, source: str, output: str) -> list[Polynomial]:
    """Return the numerator and the denominator from a disturbance to an output of its own node."""
    solved = solve_for_any_length(
        trace, node._replace(forecaster=Constant()), [source], [output], alone=True
    )
    return [solved.numerators[output][source], solved.denominator]


def sensitivity(trace: Trace, node: Node, at: str) -> list[Polynomial]:
    """Return S. The order includes the error added to it, and the other outputs do not."""
    top, bottom = feedback_ratio(trace, node, *BREAKS[at])
    return [top if at == "order" else top + bottom, bottom]


@for_any_length
class Sensitivity:
    """A node's S, compiled."""

    def __init__(self, trace: Trace, node: Node, _disturbances: object, at: str) -> None:
        top, bottom = sensitivity(trace, node, at)
        feedback = solve_for_any_length(trace, node._replace(forecaster=Constant()), [], [])
        self.polynomials = Polynomials(trace, [top, bottom])
        self._test = Norms(trace, [[factor] for factor in (bottom, *feedback.factors)])

    def margins(self, at: Arguments, _: object) -> dict[str, Array]:
        values, bounds = self.polynomials.coefficients(at)
        table = kernel.margins(*map(np.ascontiguousarray, np.hsplit(values.real, bounds[1:2])))
        found = {name: table[:, column] for name, column in COLUMNS.items()}
        stable = found["stable"] = self._test(at)[0]
        found["peak_sensitivity"][~stable], found["disk_margin"][~stable] = np.inf, 0
        found["peak_sensitivity_frequency"][~stable] = np.nan
        return found


def require_feedback_path(loop: Loop) -> None:
    """Refuse margins in a loop that has no place at which to break it."""
    remedy = "use bw.stable_intervals on a gain, or control.margin on your own open loop"
    require_blocks(loop.graph, "a stability margin", remedy)


def margins(model: Model, at: str) -> dict[str, Array]:
    """Return the margins, and whether the feedback is stable, as ``[point, node]``."""
    require_feedback_path(model.loop)
    return model.gather_nodes(Sensitivity.margins, Sensitivity, at)
