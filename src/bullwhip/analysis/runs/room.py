"""Whether each node's limits can pass its mean flow of orders."""

from __future__ import annotations

from collections.abc import Sequence

from ...algebra.transfer import transfer
from ...arithmetic.functions import is_unbounded, minimum, where
from ...arithmetic.symbols import Trace, Value, is_zero
from ...blocks.on_symbols import record
from ...blocks.units import linear_binding
from ...loops.conditions import active_kinds
from ...loops.loop import Loop
from ...loops.markets import Demand, Disturbances, levels
from ...loops.setting import Setting, node_settings
from ...model.equilibrium import entering_at, nominal
from ...model.limits import mean_range
from ...model.node import Entry, Node, methods
from ...model.walk import customers_first, walk
from ...recorded.equilibrium import RecordedEquilibrium
from ...recorded.evaluation import OnSymbols
from ...recording.arguments import Arguments, Array
from ...recording.program import Program
from ..model import Model


def room(model: Model) -> Array:
    """Return ``[point, node]``: 1, 0 or -1 for a mean order inside, on or past its limits.

    It is 1 too where the mean order is not known before a run.
    """

    def compute(program: Program, at: Arguments, _: object) -> dict[str, Array]:
        return {"": program(at)}

    return model.gather(compute, _program, tuple(model.obstacles))[""]


def _program(
    trace: Trace,
    loop: Loop,
    demand: Demand,
    disturbances: Disturbances,
    setting: Setting,
    unrecorded: Sequence[Entry],
) -> Program:
    nodes, evaluation = loop.graph, OnSymbols(trace)
    solver, settings = (
        RecordedEquilibrium(evaluation),
        node_settings(nodes, setting.safety_stock, disturbances),
    )
    may_be_less = any(kind.turns_demand_away for kind in active_kinds(setting.limits).values())
    signs: dict[int, Value] = {}

    def needs_one_flow(node: Node) -> bool:
        """Tell whether a plant's stock integrates. One that decays settles at any flow."""
        plant = methods(node).plant
        if (node.position, "plant") in unrecorded or not evaluation.traits(node, plant).is_linear:
            return False
        factors = transfer(record(plant, trace, linear_binding(trace)(plant))).factors
        return any(is_zero(factor.at_one()) for factor in factors)

    def take_turn(node: Node, faced: Value, end_demand: Value) -> Value:
        if not (all(i in signs for i, _ in node.customers) and needs_one_flow(node)):
            return 0
        entering = entering_at(settings[node.position])
        orders = solver.on_target(node, nominal(node, faced, end_demand), entering).orders
        low, high = mean_range(setting.limits_at(node))
        rooms = [] if is_unbounded(low) else [orders - low]
        rooms += [] if is_unbounded(high) or may_be_less else [high - orders]
        signs[node.position] = 1
        for gap in rooms:
            sign = where(gap > 0, 1, -1) * (abs(gap) > 1e-12 * abs(orders))
            signs[node.position] = minimum(signs[node.position], sign)
        return orders

    walk(customers_first(nodes), levels(nodes, demand), take_turn, 0)
    return Program.of(trace, [signs.get(node.position, 1) for node in nodes])
