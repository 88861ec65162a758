"""Service under random lead times or yield, where stock is not normal, from seeded runs."""

from __future__ import annotations

import math

import numpy as np

from ...loops.graph import downstream
from ...loops.node import supply
from ...loops.setting import Setting
from ...recording.arguments import Array
from ..model import Model
from ..runs.long_run import LongRun
from ..runs.sample_metrics import SERVICE
from ..runs.sampling import LONGEST_WARMUP, Sampling, pooled

PATHS, PERIODS = 256, 4000
SHORTAGES = 2000  # the fewest periods of shortage behind a target
RAREST = 1e-5  # the share of shortages past which that takes too long
SEED = 2**31  # so that a check by monte_carlo is on other draws


def is_affected(model: Model) -> Array:
    """Tell which nodes have random supply, or face the orders of one that does."""
    nodes = model.loop.graph
    return np.array([any(supply(nodes[i]) for i in downstream(nodes, [n.position])) for n in nodes])


def sampled_service(model: Model, setting: Setting, periods: int = PERIODS) -> dict[str, Array]:
    """Return the service and the mean backlog of each node."""
    running = Model(model.loop, model.demand, model.disturbances, setting)
    sampling, extras = Sampling.of(running, PATHS, periods, None, SEED), (*SERVICE, "backlog")

    def run(warmed: Sampling, _: Array) -> dict[str, Array]:
        return pooled([warmed.run(running, extras, group) for group in warmed.groups])

    found = sampling.until_settled(LongRun(running), {}, 1, LONGEST_WARMUP, run)
    if not found["is_settled"][0]:
        raise ValueError(
            f"loop={model.loop} has random supply, and is too slow for its service to be "
            "simulated; raise its smallest gain."
        )
    return {name: found[name][0] for name in extras}


def sampled_targets(model: Model, metric: str, goal: float, guess: Array, spread: Array) -> Array:
    """Move the targets that random supply affects from a ``guess`` to where they meet a goal."""
    from scipy.optimize import elementwise

    if (tail := min(goal, 1 - goal)) < RAREST * (1 - 1e-9):
        raise ValueError(
            f"{metric}={goal} is too extreme to find under random lead times or yield; pass a "
            f"share from {RAREST:g} to {1 - RAREST:g}."
        )
    periods = max(PERIODS, math.ceil(SHORTAGES / tail / PATHS))
    stocks, tiers = guess.copy(), np.array([node.tier for node in model.loop.graph])

    def shortfall(trials: Array, nodes: Array) -> Array:
        """Try each node's target in one run, or in more where a node has several."""
        found, left = np.empty(trials.shape), np.arange(trials.size)
        while len(left):
            now = left[np.unique(nodes.flat[left], return_index=True)[1]]
            stocks[nodes.flat[now]] = trials.flat[now]
            served = sampled_service(model, Setting(tuple(stocks.tolist())), periods)[metric]
            found.flat[now], left = goal - served[nodes.flat[now]], np.setdiff1d(left, now)
        return found / tail

    # A target moves only its own stock and its suppliers', so a tier is solved at once.
    is_wanted = is_affected(model) & np.isfinite(spread)
    for tier in np.unique(tiers[is_wanted]):
        (nodes,) = (is_wanted & (tiers == tier)).nonzero()
        around = guess[nodes] - spread[nodes], guess[nodes] + spread[nodes]
        ends = elementwise.bracket_root(shortfall, *around, args=(nodes,), maxiter=20).bracket
        tolerances = {"fatol": 2e-3, "xatol": 1e-6 * spread[nodes].min()}
        stocks[nodes] = elementwise.find_root(
            shortfall, ends, args=(nodes,), tolerances=tolerances
        ).x
    return stocks
