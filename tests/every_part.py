"""Hypothesis strategies for runs, which draw on every block, plant, link, limit and graph."""

from dataclasses import dataclass

import control
import numpy as np
from hypothesis import strategies as st
from strategies import arima, number, weights

import bullwhip as bw

Z = control.tf([1, 0], [1], dt=1)
FORECASTS = np.random.default_rng(0).normal(100, 10, (24, 20))  # [period, horizon]


@dataclass(frozen=True)
class Factory(bw.Plant):
    """A user's linear plant."""

    rate: float
    states = ("stock", "wip")

    def output(self, state, demand):
        return state[0] - demand, state[1]

    def update(self, state, orders, demand):
        done = self.rate * (state[1] + orders)
        return [state[0] - demand + done, state[1] + orders - done]


@dataclass(frozen=True)
class Congested(Factory):
    """A user's nonlinear plant, whose start is no equilibrium."""

    def initial(self, level):
        return [level, level]

    def update(self, state, orders, demand):
        held = state[1] + orders
        done = self.rate * held / (1 + abs(held) / 50_000)
        return [state[0] - demand + done, held - done]


@dataclass(frozen=True)
class Saturating(bw.Policy):
    """A user's nonlinear policy with a state, whose stock rests off its target."""

    gain: float
    states = ("smoothed",)

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        gap = lead_time_forecast - net_stock - wip
        return [(state[0] + gap) / 2], arrival_forecast - 5 + 900 * np.tanh(
            self.gain * (state[0] + gap) / 1800
        )


lead_times = st.integers(2, 4)
FORECASTERS = {
    bw.Constant: st.just(bw.Constant()),
    bw.Naive: st.just(bw.Naive()),
    bw.MovingAverage: st.builds(bw.MovingAverage, st.integers(1, 12)),
    bw.WeightedMovingAverage: st.builds(bw.WeightedMovingAverage, weights),
    bw.ExponentialSmoothing: st.builds(bw.ExponentialSmoothing, number(0, 1.9)),
    bw.Holt: st.builds(bw.Holt, number(0, 1), number(0, 1)),
    bw.DampedTrend: st.builds(bw.DampedTrend, number(0, 1), number(0, 1), number(-0.9, 1)),
    bw.HoltWinters: st.builds(bw.HoltWinters, *[number(0, 0.4)] * 3, st.integers(2, 7)),
    bw.MMSE: st.builds(bw.MMSE, arima | st.just(bw.ARIMA([0.6], mean=90))),
    **{
        type(block): st.just(block)
        for block in (
            bw.TriggLeach(),
            bw.TriggLeachHolt(),
            bw.TriggLeachHoltWinters(period=3),
            bw.TriggLeachSwitch(),
            bw.Gudehus(),
            bw.RetunedSmoothing(every=7),
            bw.KalmanLevel(0.1),
            bw.KalmanTrend(0.1, 0.01),
            bw.KalmanForecaster([[0.9]], [1], [[1]], 1, [[1]]),
            bw.DiscountedMMSE(bw.ARIMA([0.6], [0.2]), 0.5),
            bw.Predictor([[0.5]], [[0.4]], [[0.9**k] for k in range(18)]),
            bw.LinearForecaster(0.3 * Z / (Z - 0.7)),
            bw.LinearizedForecaster([[0.7, 0.3]], [[0.7, 0.3]]),
        )
    },
    bw.GivenForecasts: st.just(bw.GivenForecasts(FORECASTS)),
    bw.Croston: st.builds(bw.Croston, st.just(0.2), st.sampled_from(["sba", "classic", "tsb"])),
}
POLICIES = {
    bw.OrderUpTo: st.just(bw.OrderUpTo()),
    bw.ProportionalOrderUpTo: st.builds(bw.ProportionalOrderUpTo, number(0.6, 9)),
    bw.APVIOBPCS: st.builds(bw.APVIOBPCS, number(3, 9), number(1.5, 9), number(0, 2)),
    bw.LinearPolicy: st.builds(
        bw.LinearPolicy, number(0.1, 0.5) | st.just(0.2 + 0.01 * Z / (Z - 1)), number(0.1, 0.5)
    ),
    bw.PID: st.builds(bw.PID, number(0.1, 0.3), st.sampled_from([0, 0.01]), *[number(0, 0.3)] * 2),
    bw.MPC: st.builds(bw.MPC, st.integers(1, 3), number(0, 4)),
    bw.ReorderPoint: st.just(bw.ReorderPoint(7.7)),
    bw.LinearizedPolicy: st.just(bw.LinearizedPolicy([], [[1, 0.5, -0.5, -0.5]])),
    Saturating: st.builds(Saturating, number(0.2, 0.5)),
}
LOSSLESS_PLANTS = {
    bw.ProductionLag: st.builds(bw.ProductionLag, number(0, 3), st.integers(1, 3)),
    bw.LinearizedPlant: st.just(
        bw.LinearizedPlant([[1, 0.5, 0.5, -1], [0, 0.5, 0.5, 0]], [[1, 0, 0, -1], [0, 1, 0, 0]])
    ),
    Factory: st.builds(Factory, number(0.3, 1)),
    Congested: st.builds(Congested, number(0.3, 0.9)),
}
inventories = st.builds(
    bw.Inventory,
    lead_times,
    decay=st.sampled_from([0, 0.1]),
    yield_rate=st.sampled_from([1, 0.8]),
    returns=st.sampled_from([0, 0.2]),
    return_delay=st.integers(0, 3),
)
random_inventories = st.builds(
    bw.Inventory, st.sampled_from([2, {2: 0.3, 3: 0.5, 5: 0.2}]), yield_std=st.just(0.05)
)
PLANTS = LOSSLESS_PLANTS | {bw.Inventory: inventories}
lossless_plants = st.one_of(
    st.none(), *LOSSLESS_PLANTS.values(), st.builds(bw.Inventory, lead_times)
)
fixed_plants = st.one_of(st.none(), inventories, *PLANTS.values())

# The values that are not off are odd, so that no order lands on a rounding's edge.
LIMITS = {
    "no_returns": True,
    "capacity": 900.3,
    "lost_sales": True,
    "short_supply": True,
    "batch": 7.3,
    "minimum_order": 31.7,
    "review_period": 3,
}
LINK_TERMS = {"quantity", "share", "lead_time", "order_delay"}
GRAPHS = {  # supplier, customer, quantity and share
    "distribution": [("c", "a", 1, None), ("c", "b", 2, None)],
    "assembly": [("b", "a", 2, None), ("c", "a", 1, None)],
    "sources": [("b", "a", 1, 0.3), ("c", "a", 1, 0.7)],
    "diamond": [("b", "a", 2, None), ("c", "a", 1, None), ("c", "b", 1, None)],
    "sources and a part": [("b", "a", 1, 0.3), ("c", "a", 1, 0.7), ("d", "a", 2, None)],
}


def echelons(plants, wips=("measured", "own_orders")):
    blocks = (st.one_of(*kinds.values()) for kinds in (FORECASTERS, POLICIES))
    return st.builds(bw.Echelon, *blocks, lead_times, plants, st.sampled_from(wips))


@st.composite
def networks(draw, stages, order_delays=(0, 1, 2)):
    edges = draw(st.sampled_from(list(GRAPHS.values())))
    nodes = {name: draw(stages) for name in sorted({x for edge in edges for x in edge[:2]})}
    links = []
    for supplier, customer, quantity, share in edges:
        own = nodes[customer]
        takes_lead_time = own.plant_follows_lead_time or not isinstance(own.plant, bw.Inventory)
        lead_time = draw(st.none() | lead_times) if takes_lead_time else None
        delay = 0 if own.plant.random_supply() else draw(st.sampled_from(order_delays))
        terms = {"share": share, "lead_time": lead_time, "order_delay": delay}
        links.append(bw.Link(supplier, customer, quantity, **terms))
    return bw.Network(nodes, links, draw(st.booleans()))


@st.composite
def chains(draw, stages, order_delays=(0, 1, 2)):
    own = draw(st.lists(stages, min_size=2, max_size=3))
    delays = [
        0 if x.plant.random_supply() else draw(st.sampled_from(order_delays)) for x in own[:-1]
    ]
    return bw.Chain(own, draw(st.booleans()), delays)


def loops(plants):
    return st.one_of(echelons(plants), chains(echelons(plants)), networks(echelons(plants)))


@st.composite
def limits(draw, loop, names=tuple(LIMITS)):
    """Each limit is off, on at all nodes, or on at some."""
    chosen, nodes = {}, [node.name for node in loop.graph]
    for name in names:
        where = draw(st.sampled_from(["nowhere", "nowhere", "all", "some"]))
        if where == "nowhere" or (name == "short_supply" and not loop.shape):
            continue
        some = st.lists(st.sampled_from(nodes), min_size=1, unique=True)
        chosen[name] = LIMITS[name] if where == "all" else dict.fromkeys(draw(some), LIMITS[name])
    return bw.Limits(**chosen)
