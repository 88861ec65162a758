"""A run as equations: `Run`, stepped once on symbols."""

from __future__ import annotations

from collections.abc import Sequence

from ..arithmetic.symbols import Trace, Value, is_zero
from ..blocks.methods import State, numbered
from ..model.node import Markets, Node
from ..model.scenario import Scenario
from ..model.steady_cycle import steady_cycle
from ..model.whole_run import begin_run
from ..recording.delays import require_lengths
from ..recording.equations import Equations
from .equilibrium import RecordedEquilibrium
from .evaluation import OnSymbols
from .lead_times import ready_to_run, require_true_pipeline


class RecordedRun:
    """The ``equations`` of some outputs, and their ``initial`` state.

    The state is the run's own, and then the ``fault`` of `OnSymbols`. The arguments at which it
    runs must be completed by its ``roots``.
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
        evaluation = OnSymbols(trace, keeps_ties=keeps_ties)
        solver = RecordedEquilibrium(evaluation)
        if any(x.holds_back_shipments for own in scenario.settings for x in own.limits) and any(
            node.wip == "own_orders" or node.routes for node in nodes
        ):
            require_lengths(trace, "a count of orders that differ from the shipments")
        for node, own in zip(nodes, scenario.settings, strict=True):
            if not is_zero(own.costs.pipeline):
                require_true_pipeline(trace, node)
        if any(x.spaces_orders for own in scenario.settings for x in own.limits):
            require_lengths(trace, "a review cycle")
        points = solver.points(nodes, start, scenario.settings)
        cycle = steady_cycle(nodes, scenario, start, points, solver, evaluation)
        ready = [ready_to_run(trace, node) for node in nodes]
        run = begin_run(ready, scenario, start, points, evaluation, cycle)
        self.state, self.roots, self.suspects = run.state, solver.roots, evaluation.suspects
        self.initial = [*run.state.save(), 0]

        def step(state: State, *inputs: Value) -> tuple[State, dict[str, Value]]:
            run.state.load(state)
            evaluation.fault = state[-1]
            run.step(inputs)
            found = {label: run.reader(label)() for label in outputs}
            return [*run.state.save(), evaluation.fault], found

        self.equations = Equations.record(trace, step, numbered("x", len(self.initial)), run.inputs)
