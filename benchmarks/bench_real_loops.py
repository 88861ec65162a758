"""Sweeps of 10,000 points over sources, production lags and seasons, against SciPy's filters."""

import itertools

import numpy as np
from harness import race
from scipy.signal import lfilter

import bullwhip as bw

STAGE = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), 4)
TI, SAMPLE = np.linspace(1.1, 5, 100), 7  # the peer takes every so many points
PULSE = np.eye(1, 600)[0]


def sourcing(share, ti):
    orders = lfilter([1 / ti], [1, 1 / ti - 1], PULSE)
    stock = (lfilter([0, 0, 1 - share, *[0] * 6, share], [1], orders) - PULSE).cumsum()
    upstream = (lfilter([0] * 5 + [0.5], [1, -0.5], orders) - orders).cumsum()
    return stock @ stock + ((1 - share) ** 2 + share**2) * (upstream @ upstream)


def lagged(mean, ti):
    orders, rate = lfilter([1 / ti], [1, 1 / ti - 1], PULSE), 1 / (1 + mean)
    stock = (lfilter([0, rate], [1, rate - 1], orders) - PULSE).cumsum()
    return stock @ stock


def seasonal(ar, ti):
    demand = lfilter([1], [1, *[0] * 11, -ar], PULSE)
    orders = lfilter([1 / ti], [1, 1 / ti - 1], demand)
    stock = (lfilter([0] * 5 + [1], [1], orders) - demand).cumsum()
    return stock @ stock


def against(work, plain, loop, keys, values, demand=None):
    points = list(itertools.product(values, TI))[::SAMPLE]

    def ours():
        found = bw.sweep(loop, dict(zip(keys, (values, TI), strict=True)), demand, ["net_stock"])
        return found.net_stock.values.reshape(10_000, -1)[::SAMPLE].sum(axis=1)

    def theirs():
        return [plain(*point) for point in points]

    np.testing.assert_allclose(ours(), theirs(), 1e-8)
    return race(
        f"{work}, 100 x 100, per point", "lfilter", ours, theirs, 10, units=(10_000, len(points))
    )


def run():
    links = [bw.Link(x, "buyer", share=0.5, lead_time=n) for x, n in (("near", 1), ("far", 8))]
    network = bw.Network(dict.fromkeys(["buyer", "near", "far"], STAGE), links)
    shares = np.linspace(0.01, 0.99, 100)
    yield against("Two sources", sourcing, network, ["far.share", "buyer.ti"], shares)
    factory = STAGE.replace(plant=bw.ProductionLag(4))
    yield against("A production lag", lagged, factory, ["plant.mean", "ti"], 1 + 7 * shares)
    demand = bw.ARIMA(seasonal_ar=[0.5], period=12)
    yield against("Seasonal demand", seasonal, STAGE, ["seasonal_ar.0", "ti"], 0.7 * shares, demand)
