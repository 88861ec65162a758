"""Exact means, variances and stability of a linear loop with review periods.

From one cycle to the next the loop is time-invariant. Its Lyapunov equation is solved by Smith's
doubling, whose k-th step adds up the effect of 2^k cycles.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arithmetic.symbols import Trace
from ...blocks.demand import IID
from ...loops.loop import Loop, without_derived_forecasts
from ...loops.markets import Demand, Disturbances, levels
from ...loops.setting import Setting, scenario_of
from ...model.steady_cycle import LONGEST_CYCLE, common_cycle
from ...parameters.frozen import FrozenMap
from ...recorded.cycle import Lifted, RecordedCycle, compressed, squares
from ...recording.arguments import Arguments, Array
from ..model import Model, Points

MOST_STATES = 1000  # of a loop whose cycle is solved, since that takes their cube
MOST_DOUBLINGS = 32
OVERFLOW = 1e100
SIGNALS = ("demand", "orders", "net_stock")

Moments = dict[str, Array]  # by signal, as [period of the cycle, point, node]


class Phases(NamedTuple):
    """A variance is infinite where it grows without end, and all is NaN where not ``stable``."""

    stable: Array
    means: Moments
    variances: Moments


def has_exact_cycle(model: Model) -> bool:
    """Tell whether a linear loop's cycle can be solved. Other limits are not looked at."""
    assert model.setting is not None
    length = common_cycle(model.setting.reviewed(model.loop.graph))
    is_small = length <= LONGEST_CYCLE and len(model.derived.states) <= MOST_STATES
    return is_small and not model.has_random_supply


def phases(model: Model, signals: Sequence[str] = ()) -> Phases:
    """Return the steady moments of demand, orders, net stock and some more of a run's outputs."""
    names = tuple(dict.fromkeys([*SIGNALS, *signals]))

    def work(lifted: Lifted, length: int) -> dict[str, Array]:
        return {"": np.stack(_moments(lifted), axis=1).reshape(len(lifted.means), 2, -1, length)}

    table = _gather(model, names, work)[""]
    table = table.reshape(model.size, 2, len(names), len(model.loop.graph), -1)
    means, variances = np.ascontiguousarray(table.transpose(1, 2, 4, 0, 3))
    stable = np.isfinite(variances[: len(SIGNALS)]).all(axis=(0, 1, 3))
    # Demand that wanders gives any loop an endless variance, and flat demand gives none any.
    demand, has_overflowed = variances[0, 0], np.isnan(variances).any(axis=(0, 1, 3))
    is_unclear = ~has_overflowed & (~stable | (demand == 0).any(axis=1))
    if is_unclear.any():
        part = model.take(is_unclear.nonzero()[0])
        stable[is_unclear] = CycleStability(model).are_stable(part.points, part.size)
    means[:, :, ~stable] = variances[:, :, ~stable] = np.nan
    # What is zero in some periods, as orders between reviews are, must be so exactly.
    for values, rounding in (means, 1e-12), (variances, 1e-13):
        largest = np.nan_to_num(abs(values).max(axis=1, keepdims=True), posinf=0)
        values[abs(values) < rounding * largest] = 0
    return Phases(stable, *(dict(zip(names, x, strict=True)) for x in (means, variances)))


class CycleStability:
    """The stability of a whole cycle, judged under white noise at each of a model's inputs."""

    def __init__(self, model: Model) -> None:
        assert model.setting is not None
        loop = without_derived_forecasts(model.loop)
        markets = {loop.graph[i].name: IID for i in levels(loop.graph, model.demand)}
        self._model = Model(
            loop,
            markets if loop.axis == "node" else None,
            FrozenMap(dict.fromkeys(model.disturbances, IID)),
            Setting((0.0,) * len(loop.graph), model.setting.limits),
        )

    def are_stable(self, points: Points, size: int) -> Array:
        return self._found(lambda lifted, _: {"": _is_stable(lifted)}, points, size)

    def spectral_radii(self, points: Points, size: int) -> Array:
        """Return the share of a disturbance that survives a period, on average over a cycle."""

        def radius(lifted: Lifted, length: int) -> dict[str, Array]:
            is_finite = np.asarray(np.isfinite(lifted.transition).all(axis=(1, 2)))
            sizes = abs(np.linalg.eigvals(np.where(is_finite[:, None, None], lifted.transition, 0)))
            sizes[(sizes > 1 - 1e-12) & _is_stable(lifted)[:, None]] = 0  # such a mode cancels
            return {"": np.where(is_finite, sizes.max(axis=1, initial=0), np.inf) ** (1 / length)}

        return self._found(radius, points, size)

    def _found(self, work: _Work, points: Points, size: int) -> Array:
        ignored = "demand.", "disturbances.", "setting.safety_stock."
        own = {path: x for path, x in points.items() if not path.startswith(ignored)}
        return _gather(self._model.at(own, size), SIGNALS, work)[""]


_Work = Callable[[Lifted, int], Mapping[str, Array]]  # of a loop and the length of its cycle


def _gather(model: Model, signals: tuple[str, ...], work: _Work) -> dict[str, Array]:
    def compute(cycle: RecordedCycle, at: Arguments, _: object) -> dict[str, Array]:
        step = cycle.most_points
        batches = (at.take(slice(i, i + step)) for i in range(0, at.points, step))
        with np.errstate(all="ignore"):
            found = [work(cycle.lifted(batch), cycle.length) for batch in batches]
        return {name: np.concatenate([own[name] for own in found]) for name in found[0]}

    return model.gather(compute, _recorded, signals)


def _recorded(
    trace: Trace,
    loop: Loop,
    demand: Demand,
    disturbances: Disturbances,
    setting: Setting,
    signals: Sequence[str],
) -> RecordedCycle:
    nodes = loop.graph
    means = levels(nodes, demand)
    scenario = scenario_of(nodes, setting, disturbances, list(means), demand)
    labels = [f"{name}/{node.position}" for name in signals for node in nodes]
    return RecordedCycle(trace, nodes, scenario, means, labels)


def _is_stable(lifted: Lifted) -> Array:
    return np.asarray(np.isfinite(_moments(lifted)[1]).all(axis=1))


def _moments(lifted: Lifted) -> tuple[Array, Array]:
    """Return each output's mean and variance, with NaN where the loop overflows."""
    power, mean = lifted.transition.copy(), lifted.drive.copy()
    covariance = lifted.shocks.mT @ lifted.shocks
    pending = np.arange(len(power))
    is_explosive = np.zeros(len(power), bool)
    for doubling in range(MOST_DOUBLINGS):
        covariance[pending] += power.mT @ covariance[pending] @ power
        mean[pending] += mean[pending] @ power
        size = np.einsum("pij,pij->p", power, power)
        # Later than this, rounding alone can make a repeated unit root overflow.
        is_explosive[pending] = ~(size < OVERFLOW) & (doubling < 16)
        is_open = ~(size < 1e-17) & ~is_explosive[pending]
        if not len(pending := pending[is_open]):
            break
        power = power[is_open] @ power[is_open]
    means = lifted.means + (mean @ lifted.gains)[:, 0]
    variances = lifted.direct + np.einsum("pij,pij->pj", covariance @ lifted.gains, lifted.gains)
    means[is_explosive] = variances[is_explosive] = np.nan
    if len(pending):
        means[pending], variances[pending] = _beside_unit_roots(lifted.take(pending))
    return means, variances.clip(0)


def _beside_unit_roots(lifted: Lifted) -> tuple[Array, Array]:
    """Do the same where some states never settle, though outputs that they cancel from may.

    The covariance is kept as a factor, in which its growing part does not swamp the rest.
    """
    power, drive, factor, gains, means, direct = lifted
    means, variances = means + (drive @ gains)[:, 0], direct + squares(factor @ gains)
    least_shift = 1e-12 * abs(means).max(axis=1, keepdims=True)
    least_variance = 1e-24 * variances.max(axis=1, keepdims=True)
    is_shifting, is_growing = np.ones((2, *means.shape), bool)
    for doubling in range(MOST_DOUBLINGS - 2):
        later_drive, later = drive @ power, factor @ power
        shift, growth = (later_drive @ gains)[:, 0], squares(later @ gains)
        means += np.where(is_shifting, shift, 0)
        variances += np.where(is_growing, growth, 0)
        if 2**doubling >= power.shape[1]:  # so that no delay hides a response
            is_shifting &= abs(shift) > 1e-10 * abs(means) + least_shift
            is_growing &= growth > 1e-12 * variances + least_variance
        drive, power = drive + later_drive, power @ power
        factor = compressed(np.hstack([factor, later]))
    has_overflowed = ~(variances < OVERFLOW).all(axis=1, keepdims=True)
    means = np.where(is_shifting, np.copysign(np.inf, means), means)
    return means, np.where(has_overflowed, np.nan, np.where(is_growing, np.inf, variances))
