"""A run of a loop that is one step, with the state and the outputs of any other run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from ..arithmetic.functions import maximum, where
from ..arithmetic.symbols import Value, is_zero
from ..blocks.methods import start_method
from .evaluation import Evaluation
from .node import Markets, Node, require_blocks
from .operating_point import OperatingPoint
from .run import CycleStart, Noise, Run
from .scenario import NodeSetting, Scenario
from .stage import Inputs, Stage
from .state import Memory, Role, RunState
from .stock_point import ROUNDING, StockPoint
from .whole import at_node, market_positions, whole_method

_ZERO = OperatingPoint(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)


def begin_run(
    nodes: Sequence[Node],
    scenario: Scenario,
    start: Markets,
    points: Sequence[OperatingPoint],
    evaluation: Evaluation,
    cycle: CycleStart | None = None,
) -> Run:
    """Return a run in which the nodes take turns or, if they cannot, one step moves them all."""
    if nodes[0].whole:
        return WholeRun(nodes, scenario, start, points, evaluation)
    return Run(nodes, scenario, start, points, evaluation, cycle)


class WholeRun(Run):
    """`serve` works the whole period out, and `advance` keeps its next state."""

    def __init__(
        self,
        nodes: Sequence[Node],
        scenario: Scenario,
        start: Markets,
        points: Sequence[OperatingPoint],
        evaluation: Evaluation,
    ) -> None:
        first, loop = nodes[0], nodes[0].whole
        assert loop is not None
        method, positions = whole_method(loop), market_positions(loop)
        is_linear, is_real, _ = evaluation.traits(first, method)
        if (
            is_real
            and not is_linear
            and not all(is_zero(x.safety_stock) for x in scenario.settings)
        ):
            raise ValueError(
                f"safety_stock has no policy to act on in {type(loop).__name__}, whose nonlinear "
                "step sees the real stock; make the target one of its fields."
            )
        self._nodes, self.inputs = nodes, scenario.inputs(nodes)
        self._noises = [Noise(x, names, evaluation) for x, names in scenario.drawn]
        self._market_inputs = [scenario.markets.get(i) for i in positions]

        levels, steady = [start.get(i, 0.0) for i in positions], points[0].states["whole"]
        # Without an equilibrium there are no departures, and a step sees real quantities.
        in_departures = 0 if is_real else points[0].is_steady
        self._centres = [in_departures * level for level in levels]
        self._memory = Memory(None, "", loop.states, steady)
        if loop._has_own_initial or not is_real:
            self._memory.values = evaluation.as_written(start_method(loop))((), levels)[0]
        self._memory.origin = [in_departures * x for x in steady]
        self._step = evaluation.in_own_units(first, method)
        if share := scenario.surplus_share:  # the stock rises as a little less is sold
            less = ((1 - share) * x - at for x, at in zip(levels, self._centres, strict=True))
            self._memory.values = self._step(self._memory.values, *less)[0]

        slack = ROUNDING * len(loop.states) * sum(map(abs, levels))
        self._reported = [
            _ReportedPoint(node, point, setting, in_departures, slack)
            for node, point, setting in zip(nodes, points, scenario.settings, strict=True)
        ]
        self.stock_points, self._limits = [*self._reported], set()
        self.clock = Memory(None, "", ["period"], [0], Role.RECORD)
        others = [*(own.record for own in self._reported), *(x.memory for x in self._noises)]
        self.state = RunState([self._memory, *others, self.clock])

    def serve(self, values: Sequence[Value]) -> None:
        series = dict(zip(self.inputs, values, strict=True))
        for noise in self._noises:
            noise.draw(series)
        demand = (series[name] if name else 0.0 for name in self._market_inputs)
        self._next_state, outputs = self._step(
            self._memory.values, *(x - at for x, at in zip(demand, self._centres, strict=True))
        )
        for own in self._reported:
            own.take(at_node(outputs, own.node.position))

    def decide(self, chosen: Mapping[int, Value]) -> None:
        if chosen:
            require_blocks(self._nodes, "an order from outside", "call order() with no argument")

    def advance(self) -> None:
        self._memory.values = self._next_state
        self.clock.values = [self.clock.values[0] + 1]


@dataclass(slots=True)
class _StageSignals:
    """What the metrics read of a stage."""

    wip: Value
    pipeline: Value
    seen: Value


class _ReportedPoint(StockPoint):
    """A node that only holds the signals that the step gave it, for the metrics to read."""

    def __init__(
        self,
        node: Node,
        point: OperatingPoint,
        setting: NodeSetting,
        in_departures: Value,
        slack: Value,
    ) -> None:
        self.node, self.setting, self.slack = node, setting, slack
        self.shortfalls, self.cycle, self.limits = None, None, []
        self.record = Memory(node, "", ["last_forecast"], [point.forecast], Role.RECORD)
        # What is added to the step's signals: in real units, only the safety stock.
        real = _ZERO._replace(net_stock=setting.safety_stock)
        names = _ZERO._fields[: -len(_ZERO._field_defaults)]
        self.point = OperatingPoint(
            *(where(in_departures, getattr(point, x), getattr(real, x)) for x in names)  # type: ignore[arg-type]
        )

    def take(self, signals: Sequence[Value]) -> None:
        """Note this period's ``ALL_SIGNALS``."""
        orders, net_stock, wip, forecast, demand, faced, seen = signals
        self.given, self.stage = Inputs(faced, demand), cast(Stage, _StageSignals(wip, wip, seen))
        self.orders, self.order_departure = self.point.orders + orders, orders
        self.net_stock = self.point.net_stock + net_stock
        self.asked = maximum(self.point.demand + faced, 0.0)
        self.backlog = self.shortage = maximum(-self.net_stock, 0.0)
        (self.previous_forecast,) = self.record.values
        self.forecast = self.point.forecast + forecast
        self.record.values = [self.forecast]

    def before_orders(self) -> tuple[Value, Value, Value]:
        return self.net_stock, self.point.wip + self.stage.wip, self.forecast
