"""One recording serves every lead time, and gives what a recording of each would."""

import itertools
from dataclasses import dataclass

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import arma, echelons

import bullwhip as bw
from bullwhip.parameters import family

METRICS = ["stable", "orders", "net_stock", "forecast_error"]
PLANTS = [None, bw.Inventory(3), bw.Inventory(2, 0.1, 0.9, 0.05, 0.2, 3)]


def one_by_one(*arguments, **options):
    """Sweep with a recording for each whole number, in which every period of a delay is a state."""
    needs = family.Family._needs
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(family.Family, "_needs", lambda *x: needs(*x)._replace(free=frozenset()))
        return bw.sweep(*arguments, **options)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(echelons, arma, st.sampled_from(PLANTS), st.sampled_from(["measured", "own_orders"]))
def test_a_sweep_agrees_with_single_calls_and_with_a_network(loop, demand, plant, wip):
    loop, noise = loop.replace(plant=plant, wip=wip), {"stock": bw.ARIMA([0.5])}
    grid = {"lead_time": [9, 0, 1, 4], **({"plant.lead_time": [0, 7]} if plant else {})}
    found = bw.sweep(loop, grid, demand, METRICS, disturbances=noise)
    # A network integrates where an echelon reduces.
    network = bw.Network({"x": loop}, [])
    apart = one_by_one(network, grid, demand, METRICS, disturbances=noise)
    together = bw.sweep(network, grid, demand, METRICS, disturbances=noise)
    last = bw.sweep(
        loop, {key: x[-1:] for key, x in grid.items()}, demand, METRICS, disturbances=noise
    )
    for name in METRICS:
        assert_allclose(found[name], apart[name].squeeze(), 1e-8)
        assert_allclose(together[name], apart[name], 1e-8)
        assert_array_equal(found[name].values.ravel()[-1:], last[name].values.ravel())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(echelons, st.sampled_from(PLANTS), st.sampled_from(["measured", "own_orders"]))
def test_so_do_poles_responses_margins_and_service(loop, plant, wip):
    loop = loop.replace(plant=plant and plant.replace(yield_std=0), wip=wip)
    grid = {"lead_time": [11, 0, 3], **({"plant.lead_time": [3, 0]} if plant else {})}
    grid |= {"window": [9, 1]} if "window" in loop.parameters else {}
    metrics = ["stable", "spectral_radius", "peak_ratio", "net_stock_amplitude_ratio"]
    metrics += ["gain_margin", "peak_sensitivity", "availability", "stock_rms"]
    given = bw.ARIMA(mean=2), metrics
    options = {"omega": [0, 0.3, np.pi], "safety_stock": 1, "at": "net_stock"}
    found, apart = (f(loop, grid, *given, **options) for f in (bw.sweep, one_by_one))
    last = {key: x[-1:] for key, x in grid.items()}
    assert found.sel(last).equals(bw.sweep(loop, last, *given, **options))
    for name in metrics:
        assert_allclose(found[name], apart[name], 1e-7, 1e-9, err_msg=name)


def test_windows_by_lead_times_take_one_recording():
    family._programs.clear()
    window, lead_time = np.ogrid[1:13, 0:300]
    grid = {"window": window.ravel(), "lead_time": lead_time.ravel()}
    found = bw.sweep(bw.Echelon(bw.MovingAverage(4), bw.OrderUpTo(), 2), grid)
    share = (lead_time + 1) / window
    assert_allclose(found.bullwhip, 1 + 2 * share + 2 * share**2, 1e-12)
    assert_allclose(found.nsamp, (lead_time + 1) * (1 + share), 1e-12)
    assert len(family._programs) == 1 + 1  # the first tells that the loop is linear


@pytest.mark.parametrize("ti", [0.5001, 3, 1e9])
def test_the_longest_lead_time(ti):
    loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(ti), 0)
    found = bw.sweep(loop, {"lead_time": [0, 5000]})
    assert_allclose(found.nsamp, np.array([0, 5000]) + ti**2 / (2 * ti - 1), 1e-10)


ROUGH = [0, 0.3, 1]  # gains of 0 and 1 change a loop's structure


@pytest.mark.parametrize("policy", [bw.OrderUpTo(), bw.APVIOBPCS(9, 6)])
@pytest.mark.parametrize(
    ("forecaster", "grid"),
    [
        (bw.MovingAverage(3), {"window": [1, 2, 7, 33], "plant.lead_time": [0, 3]}),
        (bw.DampedTrend(0.3, 0.2, 0.9), {"alpha": ROUGH, "beta": ROUGH[:2], "phi": ROUGH}),
        (bw.Holt(0.3, 0.2), {"alpha": [0.3, 1, 3], "beta": ROUGH}),
        (bw.MMSE(bw.ARIMA([0.5, 0.2], [0.4])), {"forecaster.demand.ar.0": [0, 0.5]}),
        (bw.MMSE(bw.ARIMA([0.5], d=1)), {"forecaster.demand.ar.0": [0, 0.5]}),
    ],
)
def test_windows_and_horizons_that_are_symbols(forecaster, grid, policy):
    loop, grid = bw.Echelon(forecaster, policy, 2), grid | {"lead_time": [5, 0, 22]}
    found = bw.sweep(loop, grid, metrics=METRICS)
    apart = one_by_one(loop, grid, metrics=METRICS)
    for name in METRICS:
        assert_allclose(found[name], apart[name].squeeze(), 1e-8)
    for point in itertools.islice(itertools.product(*grid.values()), 0, None, 2):
        where = dict(zip(grid, point, strict=True))
        alone = bw.sweep(loop, {key: [x] for key, x in where.items()}, metrics=METRICS)
        assert_array_equal(found.sel(where).to_dataarray(), alone.to_dataarray().squeeze())


def test_a_trend_by_lead_time_takes_one_recording():
    family._programs.clear()
    loop = bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.OrderUpTo(), 2)
    bw.sweep(loop, {"lead_time": range(50), "alpha": [0.2, 0.4]})
    assert len(family._programs) == 1 + 1


RUN_PLANTS = [None, bw.Inventory(3), bw.Inventory(2, 0.1, 0.9, 0, 0.2, 3)]
LIMITS = [None, bw.Limits(no_returns=True, lost_sales=True), bw.Limits(capacity=14, batch=2)]
SERIES = bw.ARIMA([0.5], mean=10, sigma=2).sample(60, seed=3)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from([bw.MovingAverage(3), bw.ExponentialSmoothing(0.3), bw.Naive(), bw.Constant()]),
    st.sampled_from([bw.OrderUpTo(), bw.APVIOBPCS(9, 6)]),
    st.sampled_from(RUN_PLANTS),
    st.sampled_from(["measured", "own_orders"]),
    st.sampled_from(LIMITS),
)
def test_runs_of_every_length_go_side_by_side(forecaster, policy, plant, wip, limits):
    loop = bw.Echelon(forecaster, policy, 2, plant, wip)
    grid = {"lead_time": [7, 0, 1, 3], **({"plant.lead_time": [0, 5, 3]} if plant else {})}
    grid |= {"window": [9, 1, 2]} if "window" in loop.parameters else {}
    metrics = ["stable", "orders", "net_stock", "fill_rate", "shortfall", "settling_time"]
    options = {"limits": limits, "safety_stock": 3.3, "disturbances": {"stock": SERIES[::-1] / 9}}
    found, apart = (f(loop, grid, SERIES, metrics, **options) for f in (bw.sweep, one_by_one))
    assert_allclose(found.to_dataarray(), apart.to_dataarray(), 1e-9, 1e-9)
    for place in 0, 1, 2:
        point = {key: [x[place]] for key, x in grid.items()}
        assert found.sel(point).equals(bw.sweep(loop, point, SERIES, metrics, **options))


def test_runs_by_window_and_lead_time_follow_the_closed_form():
    family._programs.clear()
    grid = {"window": range(1, 20), "lead_time": range(15)}
    found = bw.sweep(bw.Echelon(bw.MovingAverage(4), bw.OrderUpTo(), 2), grid, SERIES)
    assert len(family._programs) <= 3  # linearity, stability and the run
    demand = SERIES - bw.simulate(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 0), SERIES).start
    for window, lead_time in itertools.product(*grid.values()):
        change = demand - np.append(np.zeros(window), demand[:-window])
        orders = demand + (lead_time + 1) / window * change
        assert_allclose(found.bullwhip[window - 1, lead_time], orders.var() / demand.var(), 1e-12)


TRENDS = [
    bw.DampedTrend(0.3, 0.2, 0.9),
    bw.Holt(0.3, 0.2),
    bw.HoltWinters(0.2, 0.1, 0.3, 4),
    bw.MMSE(bw.ARIMA([0.5, 0.2], [0.4])),
    bw.MMSE(bw.ARIMA([0.5], mean=9)),
]


@pytest.mark.parametrize("limits", LIMITS[:2])
@pytest.mark.parametrize("forecaster", TRENDS)
def test_runs_of_a_trend_at_any_horizon(forecaster, limits):
    loop, grid = bw.Echelon(forecaster, bw.APVIOBPCS(9, 6), 2), {"lead_time": [7, 0, 1, 12, 3]}
    metrics = ["stable", "orders", "net_stock", "forecast_error", "shortfall", "itae"]
    assert_as_if_recorded_apart(loop, grid, SERIES, metrics, limits=limits, safety_stock=3.3)


@pytest.mark.parametrize("forecaster", [bw.TriggLeach(), bw.KalmanLevel(1, 2)])
def test_runs_of_an_adaptive_level_take_one_recording(forecaster):
    loop, grid = bw.Echelon(forecaster, bw.APVIOBPCS(9, 6), 2), {"lead_time": [7, 0, 1, 12, 3]}
    family._programs.clear()
    bw.sweep(loop, {"lead_time": [2]}, SERIES)
    recorded = len(family._programs)
    bw.sweep(loop, grid, SERIES)
    assert len(family._programs) == recorded
    assert_as_if_recorded_apart(loop, grid, SERIES, ["orders", "net_stock", "forecast_error"])


@pytest.mark.parametrize(("demand", "metric"), [(None, "nsamp"), (None, "itae"), (SERIES, "nsamp")])
def test_a_chain_of_trends_by_lead_time_takes_one_recording(demand, metric):
    chain = bw.Chain([bw.Echelon(x, bw.ProportionalOrderUpTo(2), 2) for x in TRENDS[:2] * 2])
    grid = {"echelons.0.lead_time": range(6), "echelons.3.lead_time": [4, 0, 9]}
    family._programs.clear()
    bw.sweep(chain, {key: x[:1] for key, x in grid.items()}, demand, [metric])
    recorded = len(family._programs)
    bw.sweep(chain, grid, demand, [metric])
    assert len(family._programs) == recorded
    assert_as_if_recorded_apart(chain, grid, demand, [metric])


def test_a_users_block_is_recorded_once_unless_it_reads_the_horizon(monkeypatch):
    @dataclass(frozen=True)
    class Latest(bw.Forecaster):
        def step(self, state, demand, horizon):
            return [], demand

    def step(self, state, demand, horizon):
        return [], demand * (type(horizon) is int and horizon < 4)

    family._programs.clear()
    loop, risk = bw.Echelon(Latest(), bw.OrderUpTo(), 2), np.arange(1, 9)
    naive = 1 + 2 * risk + 2 * risk**2
    assert_allclose(bw.sweep(loop, {"lead_time": risk - 1}).bullwhip, naive)
    assert len(family._programs) == 1 + 1
    monkeypatch.setattr(Latest, "step", step)  # which is the same at the loop's own lead time
    assert_allclose(bw.sweep(loop, {"lead_time": risk - 1}).bullwhip, np.where(risk < 4, naive, 1))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(echelons, st.sampled_from(PLANTS), st.sampled_from(["measured", "own_orders"]))
def test_random_walks_at_any_length(loop, plant, wip):
    loop = loop.replace(plant=plant and plant.replace(yield_std=0), wip=wip)
    grid = {"lead_time": [6, 0, 3], **({"plant.lead_time": [0, 3]} if plant else {})}
    grid |= {"window": [5, 1]} if "window" in loop.parameters else {}
    given = bw.ARIMA([0.3], [-0.6], d=1), ["stable", "net_stock", "excess", "forecast_error"]
    apart, last = one_by_one(loop, grid, *given), {key: x[-1:] for key, x in grid.items()}
    for own in loop, bw.Network({"x": loop}, []):
        found = bw.sweep(own, grid, *given)
        assert found.sel(last).equals(bw.sweep(own, last, *given))
        assert_allclose(found.to_dataarray().squeeze(), apart.to_dataarray(), 1e-8, 1e-9)


@pytest.mark.parametrize("plant", [bw.Inventory(2), bw.Inventory(2, 0.1)])
@pytest.mark.parametrize(
    ("stock", "pipeline"), [(0, 0.5), (0, 1), (0.3, control.tf([0.2, 0], [1, -1], 1))]
)
def test_poles_that_cancel_only_at_some_lengths(stock, pipeline, plant):
    loop = bw.Echelon(bw.MovingAverage(3), bw.LinearPolicy(stock, pipeline), 2, plant)
    grid = {"lead_time": [0, 2], "plant.lead_time": [0, 1, 2], "window": [2, 3]}
    for demand in None, SERIES:
        found, apart = (f(loop, grid, demand) for f in (bw.sweep, one_by_one))
        assert apart.stable.any() or not stock  # with no feedback of stock, stock drifts
        assert_allclose(found.to_dataarray(), apart.to_dataarray(), 1e-9)


def test_a_plant_that_is_written_out_is_the_same_plant():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.LinearPolicy(0, 0.5), 2, bw.Inventory(2))
    assert not bw.stability(loop).stable  # nothing brings stock back after a wrong delivery
    for policy in loop.policy, bw.LinearPolicy(0.3, 0.5):
        written, implied = (bw.Echelon(loop.forecaster, policy, 2, x) for x in (loop.plant, None))
        assert bw.stability(written).stable == bw.stability(implied).stable
    assert_allclose(bw.variances(written).nsamp, bw.variances(implied).nsamp)


@st.composite
def chains(draw, plants=PLANTS):
    wips = st.sampled_from(["measured", "own_orders"])
    members = [
        draw(echelons).replace(plant=draw(st.sampled_from(plants)), wip=draw(wips))
        for _ in range(draw(st.integers(1, 4)))
    ]
    chain = bw.Chain(members, share_demand=draw(st.booleans()))
    grid = {"echelons.0.lead_time": [6, 0], f"echelons.{len(members) - 1}.lead_time": [0, 3]}
    has_window = any(isinstance(x.forecaster, bw.MovingAverage) for x in members)
    return chain, grid | ({"*window": [5, 1]} if has_window else {})


def assert_as_if_recorded_apart(loop, grid, *given, **options):
    found, apart = (f(loop, grid, *given, **options) for f in (bw.sweep, one_by_one))
    for name in found:
        assert_allclose(found[name], apart[name], 1e-7, 1e-7, err_msg=name)
    last = {key: x[-1:] for key, x in grid.items()}
    assert found.sel(last).equals(bw.sweep(loop, last, *given, **options))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(chains(), st.sampled_from([bw.ARIMA([0.6], mean=5), bw.ARIMA([], [0.3], d=1)]))
def test_a_chains_variances_at_any_length(case, demand):
    assert_as_if_recorded_apart(*case, demand, METRICS, disturbances={"stock": bw.ARIMA([0.5])})


@settings(max_examples=15, deadline=None, derandomize=True)
@given(chains(RUN_PLANTS))
def test_a_chains_responses_and_service_at_any_length(case):
    metrics = ["peak_ratio", "net_stock_amplitude_ratio", "availability", "shortfall"]
    options = {"omega": [0, 0.3, np.pi], "safety_stock": 1}
    assert_as_if_recorded_apart(*case, bw.ARIMA(mean=2), metrics, **options)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(chains(RUN_PLANTS), st.sampled_from([*LIMITS, bw.Limits(short_supply=True)]))
def test_a_chains_runs_at_any_length(case, limits):
    metrics = ["stable", "orders", "net_stock", "fill_rate"]
    assert_as_if_recorded_apart(*case, SERIES, metrics, limits=limits, safety_stock=3.3)


def test_a_chain_by_window_and_lead_time_takes_one_recording():
    family._programs.clear()
    grid = {"*window": range(1, 13), "*lead_time": range(10)}
    found = bw.sweep(bw.Chain([bw.Echelon(bw.MovingAverage(4), bw.OrderUpTo(), 2)] * 3), grid)
    assert len(family._programs) == 1 + 1
    share = np.arange(1, 11) / np.arange(1, 13)[:, None]
    # Each echelon passes on (1 + share) - share B^window.
    binomial = sum(
        c**2 * (1 + share) ** (6 - 2 * k) * share ** (2 * k) for k, c in enumerate([1, 3, 3, 1])
    )
    assert_allclose(found.bullwhip[..., 2], binomial, 1e-12)


def test_a_count_of_own_orders_is_not_one_of_short_shipments():
    shop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 2, wip="own_orders")
    chain, limits = bw.Chain([shop, shop.replace(wip="measured")]), bw.Limits(short_supply=True)
    assert_as_if_recorded_apart(chain, {"*lead_time": [1, 4]}, SERIES, limits=limits)


@st.composite
def networks(draw):
    names = ["a", "wip", "plant", "d", "e", "f"][: draw(st.integers(2, 6))]
    pairs = draw(st.sets(st.sampled_from([*itertools.combinations(names, 2)]), min_size=1))
    nodes = {x: draw(echelons).replace(plant=draw(st.sampled_from(RUN_PLANTS))) for x in names}
    links = [(*pair, draw(st.sampled_from([0.5, 1, 2]))) for pair in sorted(pairs)]
    return bw.Network(nodes, links, share_demand=draw(st.booleans()))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(networks(), st.sampled_from([*LIMITS, bw.Limits(short_supply=True)]))
def test_a_networks_runs_and_responses_at_any_length(network, limits):
    grid = {"nodes.a.lead_time": [5, 0], "nodes.wip.lead_time": [0, 3]}
    series = {x.name: np.roll(SERIES, x.position) for x in network.graph if x.has_market}
    assert_as_if_recorded_apart(network, grid, series, ["orders", "fill_rate"], limits=limits)
    assert_as_if_recorded_apart(network, grid, None, ["shortfall", "peak_ratio"])


@dataclass(frozen=True)
class Half(bw.Forecaster):
    def step(self, state, demand, horizon):
        return [], demand / 2


@pytest.mark.parametrize("demand", [None, SERIES])
def test_a_long_chain_with_a_users_block_takes_one_recording(demand):
    stage = bw.Echelon(bw.MovingAverage(3), bw.ProportionalOrderUpTo(2), 2)
    chain = bw.Chain([stage, stage.replace(forecaster=Half())] * 4)
    grid, metrics = {"*lead_time": [4, 0, 2], "*window": [3, 1]}, ["nsamp", "peak_ratio"]
    family._programs.clear()
    bw.sweep(chain, {key: x[:1] for key, x in grid.items()}, demand, metrics)
    recorded = len(family._programs)
    bw.sweep(chain, grid, demand, metrics)
    assert len(family._programs) == recorded
    assert_as_if_recorded_apart(chain, grid, demand, metrics)


def test_nodes_that_need_numbers_do_not_cost_a_recording_each():
    family._programs.clear()
    stage = bw.Echelon(bw.HoltWinters(0.1, 0.01, 0.2, 12), bw.OrderUpTo(), 2)
    bw.step_response(bw.Chain([stage] * 12), 200)
    assert len(family._programs) <= 6
    counts = []
    for length in 12, 16:  # without a number of periods, the poles are needed too
        family._programs.clear()
        bw.step_response(bw.Chain([stage] * length))
        counts.append(len(family._programs))
    assert counts[0] == counts[1]


def test_a_lead_time_of_zero_among_longer_ones():
    stages = [bw.Echelon(bw.Constant(), bw.APVIOBPCS(9, 6), n) for n in (0, 4, 0, 3)]
    chain, grid = bw.Chain(stages), {"echelons.1.lead_time": [3, 5]}
    assert_as_if_recorded_apart(chain, grid, None, ["nsamp", "peak_ratio"])
