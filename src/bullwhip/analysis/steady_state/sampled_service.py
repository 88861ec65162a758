"""Service where stock is not normal, as under counts or random supply, from seeded runs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...loops.conditions import Limits
from ...loops.markets import by_entry, sources
from ...loops.setting import Setting
from ...model.graph import upstream
from ...model.node import supply
from ...recording.arguments import Array
from ..linear.periodic import has_exact_cycle
from ..model import Model
from ..runs.long_run import LongRun
from ..runs.sample_metrics import SERVICE
from ..runs.sampling import LONGEST_WARMUP, Sampling, pooled

PATHS, PERIODS = 256, 4000
SHORTAGES = 2000  # the fewest periods of shortage behind a target
RAREST = 1e-5  # the share of shortages past which that takes too long
SEED = 2**31  # so that a check by monte_carlo is on other draws


def is_affected(model: Model) -> Array:
    """Tell which nodes need runs: random supply or a ``noise`` lies behind, or a long cycle."""
    nodes = model.loop.graph
    if model.limits and not has_exact_cycle(model):
        return np.ones(len(nodes), bool)
    noisy = {i for x, at in sources(nodes, model.demand) if getattr(x, "noise", None) for i in at}
    noisy |= {i for (i, _), x in by_entry(nodes, model.disturbances).items() if x and x.noise}
    affected = upstream(nodes, noisy | {node.position for node in nodes if supply(node)})
    return np.array([node.position in affected for node in nodes])


def sampled_service(model: Model, setting: Setting, periods: int = PERIODS) -> dict[str, Array]:
    """Return the service and the mean backlog of each node."""
    running = Model(model.loop, model.demand, model.disturbances, setting)
    found = sampled_metrics(running, extras := (*SERVICE, "backlog"), periods)
    return {name: found[name][0] for name in extras}


def sampled_metrics(
    running: Model, extras: Sequence[str], periods: int = PERIODS
) -> dict[str, Array]:
    """Return the variances and some further metrics of a model with a setting, as [1, node]."""
    assert running.setting is not None
    longest = max(node.cycle for node in running.setting.reviewed(running.loop.graph))
    periods = longest * max(math.ceil(periods / longest), 8)  # whole cycles
    sampling, long_run = Sampling.of(running, PATHS, periods, None, SEED), LongRun(running)
    extras = *extras, *running.limits

    def run(warmed: Sampling, _: Array) -> dict[str, Array]:
        return pooled([warmed.run(running, extras, group) for group in warmed.groups])

    found = sampling.until_settled(long_run, {}, 1, LONGEST_WARMUP, run)
    del found["warmup"]
    if not found.pop("is_settled")[0]:
        raise ValueError(
            f"loop={running.loop} has no exact result, and is too slow for its "
            "service to be simulated; raise its smallest gain."
        )
    return long_run.required(found, periods) if running.limits else found


def sampled_targets(model: Model, metric: str, goal: float, guess: Array, spread: Array) -> Array:
    """Move the targets of stock that is not normal from a ``guess`` to where they meet a goal."""
    from scipy.optimize import elementwise

    if (tail := min(goal, 1 - goal)) < RAREST * (1 - 1e-9):
        raise ValueError(
            f"{metric}={goal} is too extreme to find where stock is not normal; pass a "
            f"share from {RAREST:g} to {1 - RAREST:g}."
        )
    periods = max(PERIODS, math.ceil(SHORTAGES / tail / PATHS))
    stocks, tiers = guess.copy(), np.array([node.tier for node in model.loop.graph])

    limits = model.setting.limits if model.setting else Limits()

    def shortfall(trials: Array, nodes: Array) -> Array:
        """Try each node's target in one run, or in more where a node has several."""
        found, left = np.empty(trials.shape), np.arange(trials.size)
        while len(left):
            now = left[np.unique(nodes.flat[left], return_index=True)[1]]
            stocks[nodes.flat[now]] = trials.flat[now]
            setting = Setting(tuple(stocks.tolist()), limits)
            served = sampled_service(model, setting, periods)[metric]
            found.flat[now], left = goal - served[nodes.flat[now]], np.setdiff1d(left, now)
        return found / tail

    # A target moves only its own stock and its suppliers', so a tier is solved at once.
    is_wanted = is_affected(model) & np.isfinite(spread)
    for tier in np.unique(tiers[is_wanted]):
        (nodes,) = (is_wanted & (tiers == tier)).nonzero()
        around = guess[nodes] - spread[nodes], guess[nodes] + spread[nodes]
        ends = elementwise.bracket_root(shortfall, *around, args=(nodes,), maxiter=20).bracket
        tolerances = {"fatol": 2e-3, "xatol": 1e-6 * spread[nodes].min()}
        root = elementwise.find_root(shortfall, ends, args=(nodes,), tolerances=tolerances)
        # With counts the service jumps past the goal, and the target is the least that meets it.
        above, scale = np.maximum(*root.bracket), 10.0 ** np.floor(np.log10(spread[nodes]) - 4)
        short = np.round(above / scale) * scale
        if (is_jump := abs(root.f_x) > tolerances["fatol"]).any():
            above = np.where(shortfall(short, nodes) <= 0, short, above)
        stocks[nodes] = np.where(is_jump, above, root.x)
    return stocks
