"""Design at scale: gradients, networks tuned node by node, and python-control's controllers.

Set BULLWHIP_WILLEMS as for bench_networks to add the real networks.
"""

import graphlib
import os
import time

import control
import numpy as np
import pandas as pd
from bench_networks import layered, willems
from harness import Row, peak_megabytes, race
from scipy.optimize import minimize

import bullwhip as bw

STAGE = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2), 2)


def built(stages, links, markets):
    network = bw.Network({k: STAGE.replace(lead_time=x[2]) for k, x in stages.items()}, links)
    bounds = {
        f"{k}.{x}": ends for k in stages for x, ends in (("alpha", (0.01, 1)), ("ti", (1, 20)))
    }
    return network, {name: bw.ARIMA([0.4], sigma=x) for name, x in markets.items()}, bounds


def by_numpy(stages, links, markets):
    """L-BFGS-B on the parameters' logarithms, with an adjoint pass over 288 frequencies."""
    cuts, (x, w) = np.append(0, np.geomspace(0.004, np.pi, 18)), np.polynomial.legendre.leggauss(16)
    half = np.diff(cuts)[:, None] / 2
    b, weights = (
        np.exp(-1j * (cuts[:-1, None] + half * (1 + x)).ravel()),
        (half * w).ravel() / np.pi,
    )
    customers = {name: [c for s, c in links if s == name] for name in stages}
    order = list(graphlib.TopologicalSorter(customers).static_order())
    sources = dict(
        zip(markets, np.diag([*markets.values()])[..., None] / (1 - 0.4 * b), strict=True)
    )

    def value_and_gradient(logs):
        placed, kept, total = {}, {}, 0
        for name, (alpha, ti) in zip(order, np.exp(logs).reshape(-1, 2), strict=True):
            lead, gain, pole = stages[name][2], 1 / ti, 1 - (1 - alpha) * b
            forecast, loop = alpha * (1 - b) / pole, 1 - (1 - gain) * b
            orders, late = (gain + (1 + lead * gain) * forecast) / loop, b ** (lead + 1) / (1 - b)
            stock = late * orders - 1 / (1 - b)
            faced = sum((placed[c] for c in customers[name]), sources.get(name, 0 * b[None]))
            power = weights * (abs(faced) ** 2).sum(axis=0)
            spreads = np.sqrt([power @ abs(orders) ** 2, power @ abs(stock) ** 2]).clip(1e-150)
            by_alpha = (1 + lead * gain) * forecast * (1 - b) / pole / loop
            by_ti = -gain * (1 + lead * forecast - b * orders) / loop
            placed[name], total = orders * faced, total + spreads.sum()
            kept[name] = faced, orders, stock, late, spreads, (by_alpha, by_ti)
        pulls, gradient = dict.fromkeys(order, 0), []
        for name in reversed(order):
            faced, orders, stock, late, spreads, slopes = kept[name]
            on_orders = pulls[name] + weights * placed[name].conj() / spreads[0]
            on_stock = weights * (stock * faced).conj() / spreads[1]
            pull = ((on_orders + late * on_stock) * faced).sum(axis=0)
            gradient.append([(pull @ slope).real for slope in slopes])
            for customer in customers[name]:
                pulls[customer] = pulls[customer] + on_orders * orders + on_stock * stock
        return total, np.ravel(gradient[::-1])

    start, ends = np.log([0.2, 2] * len(order)), np.log([(0.01, 1), (1, 20)] * len(order))
    return minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=ends).fun


def tuning(work, case):
    network, demand, bounds = built(*case)

    def ours():
        return bw.tune(network, demand, bounds=bounds).value

    np.testing.assert_allclose(ours(), by_numpy(*case), 1e-4)
    work = f"Tuning {work}, {len(bounds):,} parameters"
    return race(work, "A NumPy adjoint", ours, lambda: by_numpy(*case), 1, repeats=2)


def gradient(work, case):
    network, demand, _ = built(*case)
    ours, value = (lambda f=f: f(network, demand) for f in (bw.sensitivities, bw.variances))
    return race(f"Every sensitivity of {work}", "The variances alone", ours, value, 0.2, repeats=3)


def largest():
    network, demand, bounds = built(*willems(38))
    started = time.perf_counter()
    bw.tune(network, demand, bounds=bounds)
    yield Row("Tuning Willems 38", "Five minutes", time.perf_counter() - started, 300, 1)
    setup = f"import sys\nsys.path.insert(0, {os.path.dirname(__file__)!r})\n"
    setup += "from bench_gradients import *\nnetwork, demand, bounds = built(*willems(38))"
    peak = peak_megabytes(setup, "bw.tune(network, demand, bounds=bounds)")
    yield Row("The same, memory", "2 GB", peak, 2000, 1, "MB")


def controller():
    z, random = control.tf([1, 0], [1], dt=1), np.random.default_rng(0)

    def make(kp, ki):
        return kp + ki * z / (z - 1)

    loop = bw.Echelon(bw.Constant(), bw.LinearPolicy.from_function(make, kp=0.2, ki=0.01), 2)

    def fresh():  # so that neither side finds its points already recorded
        return {"kp": random.uniform(0.1, 0.3, 15), "ki": random.uniform(0.001, 0.01, 15)}

    def theirs(grid):
        policies = (bw.LinearPolicy(make(kp, ki), 0) for kp in grid["kp"] for ki in grid["ki"])
        return [bw.variances(loop.replace(policy=policy)).nsamp for policy in policies]

    np.testing.assert_allclose(bw.sweep(loop, grid := fresh()).nsamp.values.ravel(), theirs(grid))
    work, peer = "A PI from python-control, 15 x 15", "A loop over LinearPolicy"
    return race(work, peer, lambda: bw.sweep(loop, fresh()), lambda: theirs(fresh()), 1)


def table():
    grid = {"alpha": np.linspace(0.01, 0.9, 300), "ti": np.linspace(1.1, 9, 300)}
    points = pd.MultiIndex.from_product(grid.values(), names=grid).to_frame(index=False)
    ours, theirs = (lambda x=x: bw.sweep(STAGE, x).nsamp.values.ravel() for x in (points, grid))
    np.testing.assert_allclose(ours(), theirs())
    return race("A table of 90,000 points", "The same as a grid", ours, theirs)


def run():
    yield controller()
    yield table()
    yield tuning("a layered network", layered(10))
    if "BULLWHIP_WILLEMS" in os.environ:
        yield tuning("Willems 15", willems(15))
        for number in 15, 38:
            yield gradient(f"Willems {number}", willems(number))
        yield from largest()
