"""Variances as squared H2 norms, summed over independent inputs, at many points.

A short chain's transfer functions are multiplied out, which is fastest. Other loops, and points at
which that loses too many digits, go node by node. Where even one node needs more digits, a chain
is multiplied out in decimals. A loop whose nodes feed each other is solved `as_a_whole`, and
`lyapunov` has the plain statement of what all these compute.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...algebra.norms import DIGITS, Norms
from ...algebra.polynomial import ONE, Polynomial
from ...arithmetic.symbols import Trace, is_zero
from ...blocks.demand import ARIMA, shaping_filter
from ...blocks.var import VAR
from ...loops.loop import Loop, has_matrices, is_low_order
from ...loops.markets import Disturbances, by_entry
from ...model.node import is_separable
from ...parameters.family import Where, among, joined
from ...recorded.lead_times import for_any_length
from ...recorded.transfer_functions import (
    Source,
    entries,
    outputs_behind,
    propagate,
    stages,
    supply_noise,
)
from ...recording.arguments import Arguments, Array
from ...support.results import warn_the_caller
from ..model import Model
from .as_a_whole import WholeVariances, from_markets, whole_variances
from .energies import Energies, Noises
from .loop_cascade import NUMERIC, LoopCascade
from .stability import MEAN_SQUARE_LIMIT
from .steady_signals import Stocks, steady_signals, stocks_at

METRICS = ("bullwhip", "nsamp", "demand", "orders", "net_stock", "excess")
STOCK_AND_ORDERS = ("orders", "net_stock")
SHORT = 4  # echelons: such a chain is solved as a whole, and a longer one node by node
BATCH = 2**21  # points times nodes times shocks, in one cascade

_NAN_OR_ONE = np.array([[np.nan], [1.0]])
_Method = Callable[[Model, Where], dict[str, Array]]


def exact_variances(
    model: Model,
    signals: Sequence[str] = STOCK_AND_ORDERS,
    safety_stock: Stocks | None = None,
    from_demand: Array | None = None,
    with_demand: bool = True,
) -> dict[str, Array]:
    """Return ``stable[point]``, and the metrics as ``[point, node]`` with NaN where unstable.

    ``signals`` may add those of `propagate` to the default two. ``from_demand[node]`` stands in for
    the variances of its pass-through demand and its signals, in a model without disturbances.
    Unless ``with_demand``, its variance and the excess may be left out.
    """
    job = _Job(tuple(signals), safety_stock, from_demand, with_demand)
    if not model.points:
        return job.run(model, slice(None))
    fixed: tuple[str, ...] = NUMERIC if type(model.demand) is VAR else ()
    fixed += tuple(x for x in model.points if x.endswith((".d", ".seasonal_d")))
    if model.loop.shape:
        fixed += tuple(x for x in model.points if x.startswith("d") and x.endswith(".period"))
    return model.piecewise(job.run, fixed)


class _Job(NamedTuple):
    """What is wanted. Each method marks the points for which it had too few digits."""

    signals: tuple[str, ...]
    safety_stock: Stocks | None
    from_demand: Array | None
    with_demand: bool

    def run(self, model: Model, where: Where) -> dict[str, Array]:
        if not is_separable(model.loop.graph):
            return self.as_a_whole(model, where)
        if not model.loop.shape:
            return self.multiplied_out(model, where)
        later: list[_Method] = [self.multiplied_out] if model.loop.axis != "node" else []
        if is_short(model.loop):
            found, later = self.multiplied_out(model, where, DIGITS[1]), [self.node_by_node, *later]
        else:
            found = self.node_by_node(model, where)
        for method in later:
            if not len(needs_precision := found["needs_precision"].nonzero()[0]):
                return found
            for name, values in method(
                model.take(needs_precision), among(where, needs_precision)
            ).items():
                found[name][needs_precision] = values
        if (found["needs_precision"] & found["stable"]).any():
            warn_of_lost_digits()
        return found

    def multiplied_out(
        self, model: Model, where: Where, digits: int = DIGITS[-1]
    ) -> dict[str, Array]:
        def compute(compiled: _Expanded, at: Arguments, own: Where) -> dict[str, Array]:
            found = compiled.evaluate(at, digits)
            return self._metrics(
                found, model.take(own) if found.supply else model, among(where, own)
            )

        if not model.points:
            return compute(model.compiled(_Expanded, self.signals), model.arguments, slice(None))
        return model.gather(compute, _Expanded, self.signals)

    def as_a_whole(self, model: Model, where: Where) -> dict[str, Array]:
        def compute(compiled: WholeVariances, at: Arguments, own: Where) -> dict[str, Array]:
            return self._metrics(compiled.evaluate(at, DIGITS[-1]), model, among(where, own))

        found = model.gather(compute, whole_variances, self.signals)
        if (found["needs_precision"] & found["stable"]).any():
            warn_of_lost_digits()
        return found

    def node_by_node(self, model: Model, where: Where) -> dict[str, Array]:
        def compute(batch: Where, _: object) -> dict[str, Array]:
            part = model.take(batch)
            found = _of_cascade(LoopCascade(part, self.signals), part, self.signals)
            return self._metrics(found, part, among(where, batch))

        nodes = model.loop.graph
        width = len(nodes) * (sum(node.has_market for node in nodes) + len(model.disturbances))
        if model.size <= (most := max(BATCH // width, 1)):
            return compute(slice(None), None)
        batches = np.array_split(np.arange(model.size), -(-model.size // most))
        return joined(model.size, compute, ((batch, None) for batch in batches))

    def _metrics(self, found: Energies, model: Model, where: Where) -> dict[str, Array]:
        if self.from_demand is not None:
            given = self.from_demand.reshape(-1, 1).repeat(len(found.stable), axis=1)
            found = found._replace(finite=given, may_lack_demand=True, is_standard=False)
        if found.supply:
            stocks = None if self.safety_stock is None else stocks_at(self.safety_stock, where)
            mean_orders = steady_signals(model, stocks)["orders"].T
            found = _with_random_supply(found, mean_orders, 1 + len(self.signals))
        return _metrics(found, self.signals, self.with_demand)


def is_short(loop: Loop) -> bool:
    """Tell whether a loop's transfer functions are multiplied out."""
    if not is_separable(loop.graph):
        return is_low_order(loop) and not has_matrices(loop)
    return loop.axis != "node" and len(loop.graph) <= SHORT


def _with_random_supply(found: Energies, mean_orders: Array, stride: int) -> Energies:
    """Var(x) = V_x + G_x E[o^2], and E[o^2] = (V_o + mean^2) / (1 - G_o)."""
    stable, needs_precision, finite, growth, *_ = found
    for i, slots, gains in found.supply:
        row = i * stride + 1
        own = gains[slots == row].sum(axis=0)
        stable = stable & (own < MEAN_SQUARE_LIMIT)
        with np.errstate(all="ignore"):
            power = (finite[row] + mean_orders[i] ** 2) / (1 - own)
            power = power if growth is None else np.where(growth[row] > 0, np.inf, power)
            finite[slots] += np.where(gains > 0, gains * power, 0)
    finite[:, ~stable] = np.nan
    return Energies(stable, needs_precision, finite, growth, [])


def _metrics(found: Energies, signals: Sequence[str], with_demand: bool) -> dict[str, Array]:
    metrics = {"stable": found.stable, "needs_precision": found.needs_precision}
    if found.is_standard:
        for i, name in enumerate(signals):
            metrics[name] = found.finite[i, :, None]
        metrics["bullwhip"], metrics["nsamp"] = metrics["orders"], metrics["net_stock"]
        if with_demand:
            metrics["demand"] = _NAN_OR_ONE.take(found.stable, axis=0)
            metrics["excess"] = metrics["orders"] - metrics["demand"]
        return metrics
    shape = -1, 1 + len(signals), len(found.stable)
    values = found.finite.reshape(shape).transpose(1, 2, 0)
    scale = values[0]
    if with_demand:
        metrics["excess"] = values[1] - scale
    if found.growth is not None:
        growth = found.growth.reshape(shape).transpose(1, 2, 0)
        with np.errstate(invalid="ignore"):  # under other unit roots, the excess is undefined
            gap = growth[1] - growth[0]
            endless = np.copysign(np.inf, gap) + 0 * scale
            excess = np.where(abs(gap) > 1e-6 * growth[0], endless, values[1] - scale)
            metrics["excess"] = excess + 0 * gap
        values = values + np.where(growth > 0, np.inf, 0)
        scale = np.where(growth[0] > 0, np.nan, scale)
    if found.may_lack_demand and scale.shape[1] > 1:
        scale = np.where(scale > 0, scale, np.nan)
    for i, name in enumerate(["demand", *signals]):
        metrics[name] = values[i]
    metrics["bullwhip"], metrics["nsamp"] = metrics["orders"] / scale, metrics["net_stock"] / scale
    return metrics


def cascade_variances(
    cascade: LoopCascade, model: Model, signals: Sequence[str]
) -> dict[str, Array]:
    """Return `exact_variances` from the cascade of a model whose supply is not random."""
    return _metrics(_of_cascade(cascade, model, signals), signals, True)


def _of_cascade(cascade: LoopCascade, model: Model, signals: Sequence[str]) -> Energies:
    nodes = model.loop.graph
    pairs, size = cascade.norms(pooled=True), len(nodes) * (1 + len(signals))
    owners = np.array([x.position if x.kind == "supply" else -1 for x in cascade.shocks])
    owners, supply = owners[pairs.inputs], []
    order = np.argsort(owners, kind="stable")
    cuts = np.searchsorted(owners[order], np.arange(len(nodes) + 1))
    for i in sorted(np.diff(cuts).nonzero()[0].tolist(), key=lambda i: nodes[i].tier):
        own = order[cuts[i] : cuts[i + 1]]
        slots, places = np.unique(pairs.vertices[own], return_inverse=True)
        supply.append((i, slots, _totals(places, pairs.norm[own], len(slots))))
    own = order[: cuts[0]]
    finite = _totals(pairs.vertices[own], pairs.norm[own], size)
    finite[:, ~cascade.stable] = np.nan
    growth = _totals(pairs.vertices, pairs.growth, size) if pairs.growth.any() else None
    needs_precision = cascade.stable & np.isnan(finite).any(axis=0)
    return Energies(cascade.stable, needs_precision, finite, growth, supply)


def warn_of_lost_digits() -> None:
    warn_the_caller(
        "Some variances are NaN: they overflow, or poles cluster so near the unit circle that "
        "rounding would spoil them. Move the loop's gains off their extremes."
    )


def _totals(rows: Array, values: Array, size: int) -> Array:
    totals = np.zeros((size, values.shape[1]))
    np.add.at(totals, rows, values)
    return totals


def squared_norms(model: Model, source: str) -> Array:
    """Return ``[node, (orders, net stock)]``: the mean plant's squared H2 norms from one input."""
    if not is_separable(model.loop.graph):
        return from_markets(model, source, STOCK_AND_ORDERS).variances().reshape(-1, 2)
    if not model.loop.shape:
        return model.compiled(_from_one_input, source)(model.arguments)[1].reshape(-1, 2)
    cascade = LoopCascade(model, STOCK_AND_ORDERS, source=source)
    if np.isnan((pairs := cascade.norms()).norm).any():
        warn_of_lost_digits()
    return _totals(pairs.vertices, pairs.norm, 3 * len(model.loop.graph)).reshape(-1, 3)[:, 1:]


def _from_one_input(trace: Trace, loop: Loop, _demand: ARIMA, _: object, name: str) -> Norms:
    source = entries(loop.graph, name)
    ratios = propagate(loop.graph, stages(trace, loop.graph, STOCK_AND_ORDERS, source), source)
    return Norms(trace, [[bottom, *tops.values()] for bottom, tops in ratios])


@partial(for_any_length, most_nodes=SHORT)
class _Expanded:
    """The compiled variances of end demand, then of some signals of every echelon of a chain."""

    def __init__(
        self,
        trace: Trace,
        loop: Loop,
        demand: ARIMA,
        disturbances: Disturbances,
        signals: Sequence[str],
    ) -> None:
        nodes = loop.graph
        models = by_entry(nodes, disturbances)
        noises = {(n.position, name): x for n in nodes for name, x in supply_noise(n).items()}
        noises = {entry: weight for entry, weight in noises.items() if not is_zero(weight)}
        outputs = outputs_behind(signals)
        solved = stages(trace, nodes, outputs, [*models, *noises])
        self._noises = Noises(trace)
        self._owners: list[int | None] = []  # the node whose mean squared order scales each

        self._is_standard = False

        def add(source: Source, model: ARIMA | None) -> None:
            ma, factors = shaping_filter(trace, model) if model else (ONE, [])
            ar = Polynomial.product(factors)
            if model and len(nodes) == 1 and not (models or noises or model.is_integrated):
                self._is_standard = is_zero(model.sigma - 1) and not ar - ma
            own = []
            if not self._owners and not self._is_standard:
                own.append([ar, ma])  # demand's variance comes first
            for bottom, tops in propagate(nodes, solved, source, "faced" in signals):
                own.append([bottom * ar, *(tops[name] * ma for name in signals)])
            self._noises.add(own, model, model.sigma**2 if model else noises[min(source)])
            self._owners.append(None if model else min(source)[0])

        add(entries(nodes, "demand"), demand)
        for entry, model in [*models.items(), *((entry, None) for entry in noises)]:
            add({entry: 1}, model)
        self._norms = self._noises.compiled()
        rows = np.arange(len(nodes) * len(signals)).reshape(len(nodes), -1)
        self._slots = np.pad(1 + rows, [(0, 0), (1, 0)]).ravel() if len(nodes) > 1 else None
        self._signals = (rows + rows // len(signals) + 1).ravel()

    def evaluate(self, at: Arguments, digits: int) -> Energies:
        stable, rows, needs_precision = self._norms.attempt(at, digits)
        if self._is_standard:
            return Energies(stable, needs_precision, rows, None, [], False, True)
        (finite, growth), *others = self._noises.energies(rows)
        if self._slots is not None:
            finite, growth = (
                finite.take(self._slots, axis=0),
                None if growth is None else growth[self._slots],
            )
        supply: dict[int, Array] = {}
        for i, (own, steps) in enumerate(others, 1):
            if (owner := self._owners[i]) is not None:
                supply[owner] = supply.get(owner, 0) + own
                continue
            finite[self._signals] += own
            if steps is not None:
                growth = np.zeros_like(finite) if growth is None else growth
                growth[self._signals] += steps
        listed = [(i, self._signals, supply[i]) for i in sorted(supply)] if supply else []
        return Energies(stable, needs_precision, finite, growth, listed, False)
