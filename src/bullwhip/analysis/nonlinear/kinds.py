"""What a loop settles to under steady demand, at many points."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...parameters.family import Where
from ...recording.arguments import Arguments, Array
from ..linear.stability import is_linear, spectral_radii
from ..model import Model
from ..runs.float_runner import compiled_or_on_floats
from ..runs.long_run import LongRun, forecasters_are_linear, mean_paths
from ..runs.room import room
from .orbit import CLOSED, NEAR, RESCALE, CompiledOrbit, FloatOrbit, Stretch, Watch

KINDS = ("equilibrium", "cycle", "quasi-periodic", "chaotic", "divergent", "undetermined")
EQUILIBRIUM, CYCLE, QUASI_PERIODIC, CHAOTIC, DIVERGENT, UNDETERMINED = range(6)
FEWEST_PERIODS, MOST_PERIODS = 200, 10_000_000
ENDLESS = 1e9  # periods of demand


def settle(model: Model, demand: Sequence[float], periods: int, kept: int = 0) -> dict[str, Array]:
    """Return each point's "lyapunov", "cycle_length" and "kind", by its place in ``KINDS``.

    The first half of the run is dropped. With ``kept``, the "history" of so many more periods is
    ``[point, signal and node, period]``, after a first column for period 0.
    """
    is_fed_back = any(kind.holds_back_shipments for kind in model.limits.values())
    is_outside = not is_fed_back and forecasters_are_linear(model.loop)

    def observe(run: Callable[[int], Stretch]) -> dict[str, Array]:
        first = run(1).history
        found = _judged([run(periods // 4).watch for _ in range(4)], periods // 4)
        if kept:
            found["history"] = np.concatenate([first, run(kept).history], axis=-1)
        return found

    def compiled(orbit: CompiledOrbit, at: Arguments, _: Where) -> Mapping[str, Array]:
        return observe(orbit.stretches(at, demand))

    def on_floats(part: Model, _: Where) -> Mapping[str, Array]:
        return observe(FloatOrbit(part, demand, is_outside).stretch)

    with np.errstate(all="ignore"):
        found = compiled_or_on_floats(
            model, lambda: model.gather(compiled, CompiledOrbit, is_outside, bool(kept)), on_floats
        )
        return _with_known_modes(model, demand, found, is_outside)


def _judged(quarters: Sequence[Watch], length: int) -> dict[str, Array]:
    """Tell the kind of each run from its four quarters."""
    rates = [
        (later.rescalings * np.log(RESCALE) + np.log(later.size / earlier.size)) / length
        for earlier, later in itertools.pairwise(quarters[1:])
    ]
    third, last = quarters[2:]
    lyapunov = np.where(third.has_vanished + last.has_vanished, -np.inf, np.mean(rates, axis=0))
    doubt = 2.5 / length  # a neutral tangent may change its size this much, in logarithms
    reach = np.array([x.farthest for x in quarters])
    is_closed = (last.has_returned > 0) & (last.miss < CLOSED) & ~(lyapunov > 2 * doubt)
    has_grown = (reach[1:] > 1.2 * reach[:-1]).all(axis=0)
    # A stock that only fills or drains ends each quarter at its farthest from the start.
    is_straight = (last.miss == last.farthest) & (third.miss == third.farthest)
    is_level = abs(last.farthest - third.farthest) < 0.6 * last.farthest
    conditions = {
        DIVERGENT: ~(reach.max(axis=0) < ENDLESS) | (has_grown & (last.farthest > 1e3)),
        EQUILIBRIUM: is_closed & (last.farthest < NEAR),
        CYCLE: is_closed & (last.periods_away > 1),
        CHAOTIC: (np.min(rates, axis=0) > 2 * doubt) & (lyapunov > 0) & ~has_grown,
        QUASI_PERIODIC: (abs(lyapunov) < doubt)
        & is_level
        & ~is_straight
        & (last.has_returned == 0),
    }
    kind = np.select(list(conditions.values()), list(conditions), UNDETERMINED)
    return {
        "lyapunov": np.where(np.isfinite(reach).all(axis=0), lyapunov, np.nan),
        "cycle_length": last.periods_away,  # kept only where the kind turns out to be a cycle
        "kind": kind.astype(float),
        "is_limited": third.has_hit_limit + last.has_hit_limit > 0,
    }


def _with_known_modes(
    model: Model, demand: Sequence[float], found: dict[str, Array], is_outside: bool
) -> dict[str, Array]:
    """Add what is known exactly: the poles where no limit binds, and whether the flow fits."""
    points, size = model.points, model.size
    kind, lyapunov, long_run = found["kind"], found["lyapunov"], LongRun(model)
    kind[np.isnan(kind)] = DIVERGENT  # an infinite gain
    if is_outside:
        lyapunov[:] = np.maximum(
            lyapunov, np.log(spectral_radii(long_run.forecasters.at(points, size)))
        )
    if is_linear(model.loop) and all(kind.is_linear_until_hit for kind in model.limits.values()):
        radii = spectral_radii(Model(model.loop).at(points, size))
        is_free = (radii < 1) & ~found["is_limited"] & (kind != DIVERGENT) | (not model.limits)
        is_leaving = (radii > 1 + 1e-12) & ~found["is_limited"] & (kind != DIVERGENT)
        kind[is_leaving] = UNDETERMINED  # it has yet to reach a limit
        lyapunov[is_free] = np.log(radii[is_free])
        kind[is_free & (radii < 1 - 1e-12)] = EQUILIBRIUM
        kind[is_free & (radii > 1 + 1e-12)] = DIVERGENT
    if model.limits:
        means = {path: np.full(size, x) for path, x in zip(mean_paths(model), demand, strict=True)}
        kind[(room(model.at({**points, **means}, size)) < 0).any(axis=1)] = DIVERGENT
    lengths = np.select([kind == EQUILIBRIUM, kind == CYCLE], [1, found["cycle_length"]], 0.0)
    return found | {"cycle_length": lengths}
