"""A run as equations: `Run`, stepped once on symbols."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from ..blocks.methods import ORDER_LIMITS, Function, Method, State, Stepped, numbered
from ..blocks.units import about_point, in_real_units
from ..recording.arithmetic import where
from ..recording.delays import require_lengths
from ..recording.equations import Equations
from ..recording.symbols import Trace, Value
from .lead_times import ready_to_run
from .markets import means
from .node import Markets, Node
from .operating_point import OperatingPoint, is_nonlinear, operating_points, steady_values
from .run import Run, Scenario

HUGE = 1e100  # a signal past this is overflowing


class RecordedRun:
    """The ``equations`` of some outputs, and their ``initial`` state.

    The first state tells which of the nonlinear ``suspects`` first gave NaN, by its number.
    """

    def __init__(
        self,
        trace: Trace,
        nodes: Sequence[Node],
        scenario: Scenario,
        start: Markets,
        outputs: Sequence[str],
        *,
        keeps_ties: bool = True,
    ) -> None:
        """Keeping a block's ties rounds its inputs by a hair, which leaves them no derivative."""
        self._keeps_ties = keeps_ties
        self._trace, setting = trace, scenario.setting
        self.suspects: list[str] = []
        self._fault: Value = 0  # a suspect's number from 1, or -1 after an overflow
        steady = means(nodes, scenario.disturbances)
        points = operating_points(trace, nodes, start, setting.safety_stock, steady)
        if "short_supply" in setting.limits.active and any(
            node.wip == "own_orders" or node.routes for node in nodes
        ):
            require_lengths(trace, "a count of orders that differ from the shipments")
        self.run = run = Run(
            [ready_to_run(trace, node) for node in nodes], scenario, start, points, self
        )
        self.initial = [0, *run.save()]

        def step(state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
            values = iter(state)
            self._fault = next(values)
            run.load(values)
            run.step(inputs)
            return [self._fault, *run.save()], {label: run.reader(label)() for label in outputs}

        self.equations = Equations.record(trace, step, numbered("x", len(self.initial)), run.inputs)

    def as_written(self, method: Method) -> Function:
        return method.recorded(self._trace)

    def sees_real_units(self, method: Method) -> bool:
        return in_real_units(self._trace, method)

    def bind(self, node: Node, point: OperatingPoint, method: Method) -> Function:
        function, is_linear = self.as_written(method), not is_nonlinear(self._trace, method)
        if self.sees_real_units(method):
            steady = steady_values(point, method)
            function = about_point(
                function, method, steady, keeps_ties=self._keeps_ties and not is_linear
            )
        return function if is_linear or not method.outputs else self._watched(function, method)

    def _watched(self, function: Function, method: Method) -> Function:
        """Note the first block to go from ordinary inputs to NaN or infinity."""
        self.suspects.append(type(method.block).__name__)
        number, flows = len(self.suspects), sum(x not in ORDER_LIMITS for x in method.inputs)

        def watched(state: State, *inputs: Value) -> Stepped:
            state, outputs = function(state, *inputs)
            size = sum(map(abs, outputs))
            is_sudden = (sum(map(abs, inputs[:flows])) < HUGE) * (1 - (size <= sys.float_info.max))
            fault = where(size < HUGE, 0, where(is_sudden, number, -1))
            self._fault = where(self._fault, self._fault, fault)
            return state, outputs

        return watched
