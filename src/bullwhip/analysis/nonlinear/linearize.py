"""The linear loop that a nonlinear one is near its equilibrium."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...blocks.block import Block
from ...blocks.forecaster import every_forecast
from ...blocks.forecasters import Constant
from ...blocks.linearized import LinearizedForecaster, LinearizedPlant, LinearizedPolicy
from ...blocks.methods import Function, Method, State, Stepped
from ...blocks.policies import OrderUpTo
from ...blocks.policy import forecasts_read
from ...blocks.policy_signals import named_signals
from ...loops.echelon import Echelon
from ...loops.float_run import OnFloats
from ...loops.loop import L
from ...loops.node import Node, methods
from ...loops.stage import Inputs, Stage
from ...loops.walk import customers_first, walk
from ...parameters.paths import replaced
from ...recording.arguments import Arguments, Array
from ...recording.derivatives import differentiated
from ...recording.program import Program
from ...recording.symbols import Trace, Value
from ...support.errors import NonlinearError, NotRecordableError
from ..linear.stability import is_linear
from ..runs.float_runner import FloatRunner
from ..runs.runner import Request
from ..runs.steady_demand import Steady, for_given_model, steady_demand, steady_model
from ..schedules import ByNode

STEP = 1e-6  # of a difference, as a share of the signals' size
LONGEST_SETTLING = 10_000  # periods, for a forecaster


def linearize(loop: L, demand: Steady, *, safety_stock: ByNode = 0) -> L:
    """Return the loop with each nonlinear block replaced by its Jacobian at equilibrium.

    Linear blocks stay as they are, and so does `MPC`, which is linear while no limit binds. The
    result describes small departures from that equilibrium, and not its level.

    Parameters
    ----------
    loop : Echelon, Chain or Network
    demand : float or dict
        The steady demand, at all markets or at each by name.
    safety_stock : float
        As in `simulate`.

    Examples
    --------
    >>> loop = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), lead_time=0)
    >>> round(bw.variances(bw.linearize(loop, demand=100)).bullwhip, 4)  # as with alpha = 0.5
    2.3333
    """
    levels = steady_demand(loop, demand)
    loop = for_given_model(loop, demand)
    if is_linear(loop):
        return loop
    model = steady_model(loop, levels, None, safety_stock, "linearize")
    calls = _LastCalls()
    run = FloatRunner(model, Request((), "series"), calls).begin(list(levels.values()))
    changes: dict[str, Block] = {}

    def take_turn(node: Node, faced: Any, _: object) -> float:
        if "period" in named_signals(node.policy):
            raise NonlinearError(
                f"{type(node.policy).__name__} reads the period, so it has no equilibrium to "
                "linearize at; use bw.simulate."
            )
        own = run.stock_points[node.position]
        size = abs(own.point.demand) * (node.lead_time + 1) + abs(own.point.net_stock) or 1.0
        order = _settle(own.stage, Inputs(faced, 0.0, [0.0] * len(node.reads)), size)
        changes.update({node.path + role: x for role, x in _linear_blocks(node, calls).items()})
        return order

    with np.errstate(all="ignore"):
        walk(customers_first(model.loop.graph), {}, take_turn, 0.0)
    return replaced(loop, changes)


class _LastCalls(OnFloats):
    """Keeps the state and the inputs that each block was last given, in its own units."""

    def __init__(self) -> None:
        super().__init__()
        self.given: dict[tuple[int, int], list[float]] = {}  # by position, and the block's id

    def function(self, node: Node, method: Method) -> Function:
        own = super().function(node, method)

        def noted(state: State, *inputs: Any) -> Stepped:
            self.given[node.position, id(method.block)] = [*state, *inputs]  # type: ignore[list-item]
            return own(state, *inputs)

        return noted


def _settle(stage: Stage, given: Inputs, size: Any) -> float:
    """Put a node at its equilibrium, stable or not, and return its order."""
    from scipy.optimize import least_squares

    start = stage.save()[len(stage.forecaster_state) :]

    def period(forecaster: State, others: Sequence[Any]) -> Any:
        stage.load(iter([*forecaster, *others]))
        order = stage.decide(given)
        stage.advance(order, order)
        return order

    # The forecaster lies outside the feedback, so it can settle first.
    state = stage.forecaster_state
    before: Value = np.nan
    for _ in range(LONGEST_SETTLING):
        period(state, start)
        if abs(stage.forecast - before) <= 1e-13 * size:
            break
        state, before = stage.forecaster_state, stage.forecast

    def change(others: Array) -> Array:
        period(state, (size * others).tolist())
        return np.array(stage.save()[len(state) :]) / size - others

    found = np.array(start, float) / size
    if abs(change(found)).max(initial=0) > 1e-12:
        found = least_squares(change, found, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    if not abs(change(found)).max(initial=0) < 1e-9:
        raise NonlinearError(
            f"demand leaves {stage.node.path}policy={stage.node.policy} with no equilibrium that "
            "could be found; pass a demand that it can meet, or see bw.attractor."
        )
    return float(period(state, (size * found).tolist()))


def _linear_blocks(node: Node, calls: _LastCalls) -> dict[str, Block]:
    """Return the Jacobian of each of a node's nonlinear blocks, by role."""
    plain, found = Echelon(Constant(), OrderUpTo(), node.lead_time), dict[str, Block]()
    _, policy, plant = methods(node)

    def matrices(method: Method) -> tuple[Any, Any]:
        jacobian = _jacobian(method, np.array(calls.given[node.position, id(method.block)], float))
        return jacobian[: len(method.block.states)], jacobian[len(method.block.states) :]

    if not node.reads and not is_linear(plain.replace(forecaster=node.forecaster)):
        horizon = max(forecasts_read(node.policy, node.lead_time), node.lead_time + 1)
        updates, outputs = matrices(every_forecast(node.forecaster, horizon))
        is_flat = (outputs == outputs[0]).all()
        found["forecaster"] = LinearizedForecaster(updates, outputs[:1] if is_flat else outputs)
    if not is_linear(plain.replace(policy=node.policy)):
        signals = tuple(name for name in named_signals(node.policy) if name != "order_limits")
        found["policy"] = LinearizedPolicy(*matrices(policy), signals, node.policy.preview)
    if not is_linear(plain.replace(plant=node.plant)):
        found["plant"] = LinearizedPlant(*matrices(plant))
    return found


def _jacobian(method: Method, at: Array) -> Array:
    """Return ``[update or output, state or input]``: exact if the block can be recorded."""
    try:
        equations = method.record(trace := Trace())
    except NotRecordableError:
        found = _by_differences(method, at)
    else:
        program = Program.of(trace, equations.results, equations.arguments)
        point = Arguments(at, np.empty(0, np.int64), np.empty((0, 1)))
        found = differentiated(program, range(len(at)))(point).reshape(len(at), -1).T
    if not np.isfinite(found).all():
        raise NonlinearError(
            f"{type(method.block).__name__} has a kink or no finite slope at this demand, so no "
            "Jacobian; pass another demand, or use bw.describing_function."
        )
    return found


def _by_differences(method: Method, at: Array) -> Array:
    """Take central differences, with NaN where the two sides disagree."""
    size, step = len(method.block.states), STEP * (abs(at).max() or 1)

    def results(values: Array) -> Array:
        state, outputs = method.function(values[:size].tolist(), *values[size:].tolist())
        return np.array([*state, *outputs], float)

    up, down = (
        np.transpose([results(at + move) - results(at) for move in x * np.eye(len(at))]) / x
        for x in (step, -step)
    )
    slopes = ((up + down) / 2).round(9)  # so that an integrator's gain is exactly 1
    return np.where(abs(up - down) <= 1e-2 * (abs(slopes) + 1e-2), slopes, np.nan)
