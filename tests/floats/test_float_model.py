"""The float model against the compiled one, over all blocks, plants, limits and graphs."""

from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from strategies import forecasters, number, policies

import bullwhip as bw
from bullwhip.analysis.runs import batch
from bullwhip.analysis.runs.float_runner import FloatRunner

PERIODS = 40
VARYING = [
    bw.TriggLeach(),
    bw.TriggLeachHolt(),
    bw.TriggLeachHoltWinters(period=3),
    bw.TriggLeachSwitch(),
    bw.Gudehus(),
    bw.RetunedSmoothing(every=7),
    bw.Croston(0.2),
    bw.KalmanLevel(0.1),
    bw.KalmanTrend(0.1, 0.01),
    bw.KalmanForecaster([[0.9]], [1], [[1]], 1, [[1]]),
    bw.DiscountedMMSE(bw.ARIMA([0.6], [0.2]), 0.5),
    bw.Predictor([[0.5]], [[0.4]], [[1], [0.9], [0.8], [0.7], [0.6]]),
]
lead_times = st.integers(0, 4)
plants = st.none() | st.builds(
    bw.Inventory,
    lead_times | st.just({0: 0.3, 2: 0.5, 3: 0.2}),
    decay=st.sampled_from([0, 0.1]),
    yield_rate=st.sampled_from([1, 0.8]),
    yield_std=st.sampled_from([0, 0.05]),
    returns=st.sampled_from([0, 0.2]),
    return_delay=st.integers(0, 3),
)
echelons = st.builds(
    bw.Echelon,
    forecasters | st.sampled_from(VARYING),
    policies | st.builds(bw.LinearPolicy, number(0.1, 0.5), number(0.1, 0.5)),
    lead_times,
    plants,
    st.sampled_from(["measured", "own_orders"]),
)
LINKS = [
    [("c", "a"), ("c", "b")],
    [("b", "a", 0.3), ("c", "a", 0.7)],
    [("b", "a", 2), ("c", "a"), ("c", "b")],
]
networks = st.builds(
    bw.Network,
    st.fixed_dictionaries(dict.fromkeys("abc", echelons)),
    st.sampled_from(LINKS),
    st.booleans(),
)
chains = st.builds(bw.Chain, st.lists(echelons, min_size=2, max_size=3), st.booleans())


@st.composite
def cases(draw):
    loop = draw(echelons | chains | networks)
    random = np.random.default_rng(draw(st.integers(0, 99)))
    demand = random.normal(100, 30, PERIODS)
    if loop.axis == "node":
        markets = [node.name for node in loop.graph if node.has_market]
        demand = {name: random.normal(100, 30, PERIODS) for name in markets}
    limits = bw.Limits(
        no_returns=draw(st.booleans()),
        capacity=draw(st.sampled_from([None, 400.3])),
        lost_sales=draw(st.booleans()),
        short_supply=draw(st.booleans()) and bool(loop.shape),
        batch=draw(st.sampled_from([None, None, 7.3])),
        minimum_order=draw(st.sampled_from([None, None, 31.7])),
        review_period=draw(st.sampled_from([1, 1, 3])),
    )
    options = {
        "start": 101.234,
        "safety_stock": draw(st.sampled_from([0, 55])),
        "limits": draw(st.sampled_from([None, limits])),
        "initial_stock": draw(st.sampled_from([None, 20])),
        "disturbances": draw(
            st.sampled_from([None, {"record": bw.ARIMA([0.5])}, {"stock": bw.ARIMA(mean=1)}])
        ),
    }
    return loop, demand, options


def outcome(loop, demand, options):
    run = bw.simulate(loop, demand, **options)
    names = "orders", "net_stock", "wip", "forecast", "bullwhip", "nsamp", "cost", "fill_rate"
    return {name: getattr(run, name) for name in names} | run.hits | run.gains


@settings(max_examples=150)
@given(cases())
def test_floats_give_the_compiled_result(case):
    compiled = outcome(*case)
    with mock.patch.object(batch, "runner_for", side_effect=FloatRunner) as runner:
        on_floats = outcome(*case)
    assert runner.called
    for name, values in compiled.items():
        assert_allclose(on_floats[name], values, rtol=1e-8, atol=1e-8, err_msg=name)
