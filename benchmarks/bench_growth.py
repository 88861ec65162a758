"""How time and memory grow. Here "ours" is the smaller size, so linear growth is a ratio of 10."""

import numpy as np
from harness import Row, peak_megabytes, race

import bullwhip as bw

TREND = bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.OrderUpTo(), 2)
SETUP = """
import numpy as np, bullwhip as bw
loop = bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.OrderUpTo(), 2)
adaptive = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), 2)
bw.sweep(loop, {"alpha": [1e-9, 0.1]}), bw.monte_carlo(adaptive, paths=4)
"""


def grid(size):
    return {"alpha": np.linspace(0.01, 0.99, size // 1000), "beta": np.linspace(0.01, 0.99, 1000)}


def tenfold(name, small, prepare):
    return race(
        f"{name} {small:,}", f"{10 * small:,}", prepare(small), prepare(10 * small), repeats=3
    )


def sweep_of(policy):
    def prepare(lead_time):
        loop = bw.Echelon(bw.ExponentialSmoothing(0.2), policy, lead_time)
        return lambda: bw.sweep(loop, {"alpha": np.linspace(0.1, 0.9, 100_000)})

    return prepare


def simulation_of(periods):
    demand = bw.ARIMA().sample(periods, seed=0)
    return lambda: bw.simulate(TREND, demand)


def chain_of(alpha, ti):
    def prepare(count):
        chain = bw.Chain(
            [bw.Echelon(bw.ExponentialSmoothing(alpha), bw.ProportionalOrderUpTo(ti), 2)] * count
        )
        return lambda: bw.variances(chain)

    return prepare


def run():
    yield tenfold("sweep, grid points", 1_000_000, lambda size: lambda: bw.sweep(TREND, grid(size)))
    yield tenfold("simulate, periods", 100_000, simulation_of)
    yield tenfold("sweep with Ti = Tw, lead time", 30, sweep_of(bw.APVIOBPCS(4, 4)))
    yield tenfold("sweep with Ti and Tw apart, lead time", 30, sweep_of(bw.APVIOBPCS(5, 4)))
    yield tenfold("variances with alpha = 0.4 and Ti = 1.5, echelons", 2, chain_of(0.4, 1.5))
    yield tenfold("variances with alpha = 0.05 and Ti = 6, echelons", 2, chain_of(0.05, 6))
    work = "bw.sweep(loop, {'alpha': np.linspace(0, 1, 10_000), 'beta': np.linspace(0, 1, 1000)})"
    yield Row(
        "Peak memory of a sweep of 10 million points",
        "its result plus 500 MB",
        peak_megabytes(SETUP, work),
        670,
        1,
        "MB",
    )
    # The floor of 1 MB stands for a peak that did not move.
    peaks = (
        max(peak_megabytes(SETUP, f"bw.monte_carlo(adaptive, paths={n}, periods={20 * n})"), 1)
        for n in (500, 5000)
    )
    yield Row(
        "Peak memory of Monte Carlo, 500 paths x 10,000", "5,000 x 100,000", *peaks, unit="MB"
    )
