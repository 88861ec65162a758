"""The linear loop that a nonlinear one is near its equilibrium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from ...blocks.block import Block
from ...blocks.forecasters import Constant
from ...blocks.linearized import LinearizedForecaster, LinearizedPlant, LinearizedPolicy
from ...blocks.methods import Function, Method, State, Stepped, every_forecast, forecasts_read
from ...blocks.policies import OrderUpTo
from ...blocks.policy_signals import named_signals
from ...loops.custom import SystemLoop, as_loop, layout_of
from ...loops.echelon import Echelon
from ...loops.loop import L, Loop, reported_signals
from ...model.node import Node, dynamics, is_separable, methods
from ...model.scenario import NodeSetting
from ...model.slopes import numerical_jacobian
from ...model.whole import market_positions
from ...parameters.paths import replaced
from ...recorded.floats import TriedEquilibrium, TriedOnFloats, jacobian
from ...recording.arguments import Array
from ...support.errors import NonlinearError
from ..linear.stability import is_linear
from ..model import Model
from ..runs.float_runner import FloatRunner
from ..runs.runner import Request
from ..runs.steady_demand import Steady, for_given_model, steady_demand, steady_model
from ..schedules import ByNode


def linearize(loop: L, demand: Steady, *, safety_stock: ByNode = 0) -> L:
    """Return the loop with each nonlinear block replaced by its Jacobian at equilibrium.

    Linear blocks stay as they are, and so does `MPC`, which is linear while no limit binds. The
    result describes small departures from that equilibrium, and not its level. A block with a
    kink there has no Jacobian, and is refused.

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
    loop = cast(L, as_loop(loop))
    levels = steady_demand(loop, demand)
    loop = for_given_model(loop, demand)
    if is_linear(loop):
        return loop
    model = steady_model(loop, levels, None, safety_stock, "linearize")
    if not is_separable(loop.graph):
        return cast(L, _linear_whole(model, levels))
    calls, steady = _LastCalls(model.floats.copies), list(levels.values())
    run = FloatRunner(model, Request((), "series"), settles=True).begin(steady, calls)
    with np.errstate(all="ignore"):
        for _ in range(2):  # some blocks' memories mark their first period
            run.step(steady)
    for own in run.stock_points:
        if "period" in named_signals(policy := own.node.policy):
            raise NonlinearError(
                f"{type(policy).__name__} reads the period, so it has no equilibrium to linearize "
                "at; use bw.simulate."
            )
        if not own.point.is_steady:
            raise NonlinearError(
                f"demand leaves {own.node.path}policy={policy} with no equilibrium that could be "
                "found; pass a demand that it can meet, or see bw.attractor."
            )
    with np.errstate(all="ignore"):
        blocks = ((node, _linear_blocks(node, calls)) for node in model.derived.graph)
        return replaced(
            loop, {node.path + role: x for node, own in blocks for role, x in own.items()}
        )


def _linear_whole(model: Model, levels: Mapping[int, float]) -> Loop:
    """Return the Jacobian of a loop that is one step."""
    loop, nodes = model.loop, model.floats.copies
    solver = TriedEquilibrium(model.floats, settles=True)
    point = solver.points(nodes, levels, [NodeSetting()] * len(nodes))[0]
    if not point.is_steady:
        raise NonlinearError(
            f"demand leaves loop={loop} with no equilibrium that could be found; give it an "
            "initial(level) near one, or see bw.attractor."
        )
    (method,), size = dynamics(nodes[0]), len(loop.states)
    assert nodes[0].whole is not None
    markets = market_positions(nodes[0].whole)
    with np.errstate(all="ignore"):
        at = np.array([*point.states["whole"], *(levels[i] for i in markets)], float)
        slopes = _jacobian(method, at)
    layout = layout_of(loop, loop.states, reported_signals(loop))
    return SystemLoop.of(layout, slopes[:, [*range(size), *(size + np.argsort(markets))]])


class _LastCalls(TriedOnFloats):
    """Keeps the state and the inputs that each block was last given, in its own units."""

    def __init__(self, copies: Sequence[Node]) -> None:
        super().__init__(copies)
        self.given: dict[tuple[int, int], list[float]] = {}  # by position, and the block's id

    def function(self, node: Node, method: Method) -> Function:
        own = super().function(node, method)

        def noted(state: State, *inputs: Any) -> Stepped:
            self.given[node.position, id(method.block)] = [*state, *inputs]  # type: ignore[list-item]
            return own(state, *inputs)

        return noted


def _linear_blocks(node: Node, calls: _LastCalls) -> dict[str, Block]:
    """Return the Jacobian of each of a node's nonlinear blocks, by role."""
    plain, found = Echelon(Constant(), OrderUpTo(), node.lead_time), dict[str, Block]()
    copy = calls.copies[node.position]
    _, policy, plant = methods(copy)

    def matrices(method: Method) -> tuple[Any, Any]:
        slopes = _jacobian(method, np.array(calls.given[node.position, id(method.block)], float))
        return slopes[: len(method.block.states)], slopes[len(method.block.states) :]

    if not node.reads and not is_linear(plain.replace(forecaster=node.forecaster)):
        horizon = max(forecasts_read(node.policy, node.lead_time), node.lead_time + 1)
        updates, outputs = matrices(every_forecast(copy.forecaster, horizon))
        is_flat = (outputs == outputs[0]).all()
        found["forecaster"] = LinearizedForecaster(updates, outputs[:1] if is_flat else outputs)
    if not is_linear(plain.replace(policy=node.policy)):
        signals = tuple(name for name in named_signals(node.policy) if name != "order_limits")
        found["policy"] = LinearizedPolicy(*matrices(policy), signals, node.policy.preview)
    if not is_linear(plain.replace(plant=node.plant)):
        found["plant"] = LinearizedPlant(*matrices(plant))
    return found


def _jacobian(method: Method, at: Array) -> Array:
    """Return ``[update or output, state or input]``, unless the outputs would show a kink."""
    slopes, count = jacobian(method, at), len(method.block.states)
    has_kink = ~np.isfinite(slopes) | np.isnan(numerical_jacobian(method, at))
    acts = (slopes != 0) | has_kink
    is_seen = np.arange(len(slopes)) >= count  # the outputs, and then the states behind them
    while (more := acts[is_seen, :count].any(axis=0) & ~is_seen[:count]).any():
        is_seen[:count] |= more
    if has_kink[is_seen].any():
        raise NonlinearError(
            f"{type(method.block).__name__} has a kink or no finite slope at this demand, so no "
            "Jacobian; pass another demand, or use bw.describing_function."
        )
    return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)
