"""What recording shows of a node's blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from ..arithmetic.symbols import Trace, Value
from ..blocks.block import has_custom_code
from ..blocks.forecaster import Forecaster
from ..blocks.inheritance import overrides
from ..blocks.on_symbols import record
from ..blocks.plant import Plant, Supply
from ..model.node import Node, methods
from ..parameters.custom_code import Part
from ..recording.equations import Equations


def custom_parts(node: Node) -> Iterator[Part]:
    """Yield the recordings that show what any user's code at a node does."""
    if not any(map(has_custom_code, (node.forecaster, node.policy, node.plant))):
        return
    for method in methods(node, has_limits=True):
        if has_custom_code(method.block):
            yield Part(method.block, partial(record, method), method.block.initial)
    forecaster = node.forecaster
    if has_custom_code(forecaster) and overrides(forecaster, "time_invariant_form", Forecaster):

        def record_settled(trace: Trace) -> Equations:
            return record(methods(time_invariant(trace, node)).forecaster, trace)

        yield Part(forecaster, record_settled, lambda _: ())
    if has_custom_code(node.plant) and overrides(node.plant, "random_supply", Plant):
        yield Part(node.plant, lambda trace: _recorded_supply(trace, node.plant), lambda _: ())


def _recorded_supply(trace: Trace, plant: Plant) -> Equations:
    def step(_: Sequence[Value], orders: Value) -> tuple[Sequence[Value], dict[str, Value]]:
        random = plant.random_supply() or Supply({})
        found = [random.yield_std, *random.lead_times, *random.lead_times.values()]
        for lead_time in random.lead_times if len(random.lead_times) > 1 else ():
            found += plant.delivery(orders, lead_time)
        return found, {}

    with trace.running_blocks():
        return Equations.record(trace, step, (), ["orders"])


def time_invariant(trace: Trace, node: Node) -> Node:
    """Return the node that exact analysis sees: a Kalman filter's gain has settled."""
    with trace.running_blocks():
        return node._replace(forecaster=node.forecaster.time_invariant_form())


def gains_follow_demand(trace: Trace, node: Node) -> bool:
    """Tell whether the forecaster's varying gains depend on the data."""
    recorded = record(methods(node).forecaster, trace)
    gains = map(trace.lift, node.forecaster.varying_gains(recorded.updates).values())
    return recorded.inputs["seen_demand"] in recorded.behind(gains)
