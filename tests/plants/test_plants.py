"""Real plants and disturbances, against known values and direct stepping."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plant_stepping import run
from strategies import brisk_loops, number

import bullwhip as bw

KNOWN = json.loads(Path(__file__).with_name("known_plants.json").read_text())
INPUTS = ("stock", "record", "order", "target")
SIGNALS = ("orders", "net_stock", "wip", "forecast")
ES, OUT = bw.ExponentialSmoothing(0.2), bw.OrderUpTo()
LOOP = bw.Echelon(ES, bw.APVIOBPCS(3, 3), 2)
RANDOM = bw.Inventory({0: 0.2, 2: 0.5, 5: 0.3}, 0.02, 0.9, 0.15, 0.1, 2)
DEMAND = bw.ARIMA([0.6], mean=10, sigma=2)

plants = st.builds(
    bw.Inventory,
    st.integers(0, 4),
    st.sampled_from([0, 0.05]),
    st.sampled_from([1, 0.8]),
    st.just(0),
    st.sampled_from([0, 0.3]),
    st.integers(0, 3),
)
echelons = st.builds(
    bw.Echelon,
    st.builds(bw.ExponentialSmoothing, number(0.1, 0.9)),
    st.builds(bw.APVIOBPCS, number(4, 7), number(2, 6), number(0, 1)),
    st.integers(0, 3),
    plants,
    st.sampled_from(["measured", "own_orders"]),
)
loops = st.one_of(
    echelons, st.builds(bw.Chain, st.lists(echelons, min_size=2, max_size=3), st.booleans())
)
loops = loops.filter(lambda loop: bw.stability(loop).spectral_radius < 0.97)


def signals(result):
    return np.array([np.atleast_2d(getattr(result, name)) for name in SIGNALS])


@pytest.mark.parametrize("case", KNOWN)
def test_known_values(case):
    blocks = [getattr(bw, case[part][0])(**case[part][1]) for part in ("forecaster", "policy")]
    plant = {"lead_time": case["lead_time"]} | case.get("plant", {})
    if isinstance(odds := plant["lead_time"], dict):
        plant["lead_time"] = {int(k): p for k, p in odds.items()}
    loop = bw.Echelon(
        *blocks, case["lead_time"], bw.Inventory(**plant), case.get("wip", "measured")
    )
    demand = bw.ARIMA(**case.get("demand", {}))
    disturbances = {name: bw.ARIMA(**x) for name, x in case.get("disturbances", {}).items()}
    swept = bw.sweep(loop, {"ti": [loop.policy.ti]}, demand, disturbances=disturbances)
    assert bw.stability(loop).stable == swept.stable.item() == (case["expect"] != "unstable")
    if case["expect"] == "unstable":
        assert np.isnan(swept.nsamp.item())
        for analysis in (bw.variances, bw.monte_carlo):
            with pytest.raises(bw.UnstableError, match=r"pole|mean-square"):
                analysis(loop, demand)
        return
    for found in (bw.variances(loop, demand, disturbances), swept.squeeze()):
        expected = [case["expect"][name] for name in ("bullwhip", "nsamp")]
        assert_allclose([found.bullwhip, found.nsamp], expected, rtol=1e-8)
    for name, value in case["expect"].get("equilibrium_at_100", {}).items():
        assert getattr(bw.equilibrium(loop, 100), name) == pytest.approx(value, rel=1e-8)


@settings(max_examples=25)
@given(loops, st.integers(0, 99))
def test_a_run_starts_from_equilibrium_and_follows_the_equations(loop, seed):
    random, count = np.random.default_rng(seed), len(loop.graph)
    demand = np.append(100, random.normal(100, 10, 39))
    inputs = {(name, random.integers(count)): random.normal(0, 5, 40) for name in INPUTS}
    named = {name + loop.graph[i].suffix: series for (name, i), series in inputs.items()}
    found = bw.simulate(loop, demand, 100, safety_stock=30, disturbances=named)
    assert_allclose(signals(found), run(loop, demand, inputs, target=30)[..., 0], atol=1e-7)
    steady = run(loop, [100], target=30, record=2, stock=-1)[..., 0, 0]
    biases = {"record": bw.ARIMA(mean=2), "stock": bw.ARIMA(mean=-1)}
    found = bw.equilibrium(loop, 100, 30, biases)
    assert_allclose(signals(found)[:, 0], steady, atol=1e-7)
    assert_allclose(found.offset, steady[1] - 30, atol=1e-7)


@settings(max_examples=25)
@given(loops, st.sampled_from(["demand", *INPUTS]), st.integers(0, 2))
def test_every_view_of_an_input_agrees_with_its_impulse_response(loop, kind, position):
    pulse, node = np.eye(1, 1500)[0], loop.graph[position % len(loop.graph)]
    if kind == "demand":
        name, h = kind, run(loop, pulse, run_in=0)[..., 0]
    else:
        name = kind + node.suffix
        h = run(loop, 0 * pulse, {(kind, node.position): pulse}, run_in=0)[..., 0]
        more = bw.variances(loop, None, {name: bw.ARIMA(sigma=2)})
        assert_allclose(more.orders - bw.variances(loop).orders, 4 * (h[0] ** 2).sum(-1), atol=1e-9)
    assert_allclose(signals(bw.impulse_response(loop, 1500, name)), h, atol=1e-9)
    assert_allclose(signals(bw.step_response(loop, 50, name)), h[..., :50].cumsum(-1), atol=1e-9)
    omega = np.array([0, 0.4, 3])
    spectrum = h @ np.exp(-1j * np.outer(np.arange(1500), omega))
    found = bw.frequency_response(loop, omega, name)
    assert_allclose(np.atleast_2d(found.net_stock), spectrum[1], atol=1e-8)
    assert_allclose(found.noise_bandwidth, np.pi * (h[0] ** 2).sum(-1), atol=1e-8)
    key = {loop.graph[0].path + "policy.ti": [loop.graph[0].policy.ti]}
    swept = bw.sweep(loop, key, omega=omega, input=name).amplitude_ratio
    assert_allclose(swept.values.reshape(-1, 3), abs(spectrum[0]), atol=1e-8)
    for output, expected in zip(loop.outputs, spectrum.reshape(-1, 3), strict=True):
        assert_allclose(loop.transfer(output, name)(np.exp(1j * omega)), expected, atol=1e-6)


def test_the_transfer_function_is_minimal_and_named():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.3), OUT, 2)
    system = loop.transfer()
    assert (system.input_labels, system.output_labels, system.dt) == (["demand"], ["orders"], 1)
    assert_allclose([system.num[0][0], system.den[0][0]], [[1.9, -1.6], [1, -0.7]], rtol=1e-15)
    assert loop.transfer("orders", "record").den[0][0].tolist() == [1, 0]
    assert loop.transfer("forecast", "stock").num[0][0].tolist() == [0]
    assert len(LOOP.transfer().poles()) == 2  # the lead time cancels where ti = tw
    tied = bw.Echelon(bw.MMSE(bw.ARIMA([0.5], [-0.5])), bw.ProportionalOrderUpTo(2), 900)
    assert_allclose(tied.transfer().poles(), [0.5])
    with pytest.raises(ValueError, match="cluster too closely"):
        bw.Chain([LOOP.replace(alpha=0.02, ti=30, tw=30)] * 12).transfer()


@given(brisk_loops)
def test_a_transfer_function_has_no_common_root(loop):
    if len(loop.graph) == 1:
        system, z = loop.transfer(), np.exp(0.7j)
        assert system(z) == pytest.approx(np.ravel(bw.frequency_response(loop, 0.7).orders)[0])
        assert (abs(np.subtract.outer(system.poles(), system.zeros())) > 1e-12).all()


def test_own_orders_limit_the_gain_where_the_lead_time_is_wrong():
    loop = bw.Echelon(ES, bw.ProportionalOrderUpTo(3), 2, bw.Inventory(3), "own_orders")
    ((low, _),) = bw.stable_intervals(loop, "ti")
    assert low == pytest.approx(1.46557, abs=1e-5)


@pytest.mark.parametrize(
    "loop",
    [
        LOOP.replace(plant=RANDOM),
        LOOP.replace(plant=bw.Inventory({1: 0.5, 3: 0.5}, yield_std=0.3), wip="own_orders"),
        bw.Chain([LOOP.replace(plant=RANDOM), LOOP, LOOP.replace(plant=RANDOM)], True),
    ],
)
def test_random_plants_agree_with_stepping_and_monte_carlo(loop):
    noise = {"record": bw.ARIMA(sigma=3)}
    exact = bw.variances(loop, DEMAND, noise)
    errors = np.random.default_rng(1).normal(0, 3, (3, 700, 1500))
    inputs = {("record", i): errors[i] for i in range(len(loop.graph))}
    stepped = run(loop, DEMAND.sample(700, 1500, seed=0).T, inputs, 0)[:2, :, 200:]
    assert_allclose(
        stepped.var(axis=(2, 3)), np.vstack([exact.orders, exact.net_stock]), rtol=0.015
    )
    assert_allclose(stepped[0].mean(axis=(1, 2)), bw.equilibrium(loop, 10).orders, rtol=0.005)
    runs = bw.monte_carlo(loop, DEMAND, disturbances=noise)
    for name in ("orders", "net_stock"):
        low, high = runs.interval(name, 0.9999)
        assert np.all((low < getattr(exact, name)) & (getattr(exact, name) < high))
    long = bw.simulate(loop, DEMAND.sample(400_000, seed=2), 10, disturbances=noise, seed=3)
    assert_allclose(long.nsamp, exact.nsamp, rtol=0.04)
    series = DEMAND.sample(200_000, seed=4)
    assert_allclose(
        bw.periodogram_variances(loop, series).nsamp, bw.variances(loop, DEMAND).nsamp, rtol=0.03
    )


def test_many_lead_times_have_the_closed_form_of_crossing_orders():
    # Under order-up-to each order is outstanding or not, on its own: E[o^2] q (1 - q) for each age.
    odds = np.random.default_rng(0).dirichlet(np.ones(40))
    loop = bw.Echelon(bw.Constant(), OUT, 20, bw.Inventory(dict(enumerate(odds))))
    out = 1 - odds.cumsum()
    expected = 4 * (1 + out @ out) + (4 + 100) * out @ (1 - out)
    assert bw.variances(loop, bw.ARIMA(mean=10, sigma=2)).net_stock == pytest.approx(expected)
    fixed = bw.sweep(loop, {"plant.lead_time": [3, 5]}).nsamp
    assert_allclose(fixed, [4, 6])


def test_draws_come_from_the_seed_and_each_series_has_its_own():
    loop, flat = LOOP.replace(plant=RANDOM), np.full((2, 60), 10.0)
    first, again, other = (bw.simulate(loop, flat, seed=seed).orders for seed in (1, 1, 2))
    assert (first == again).all()
    assert abs(first - other).max() > 0.1 < abs(first[0] - first[1]).max()
    series = DEMAND.sample(80, seed=0)
    swept = bw.sweep(loop, {"ti": [3, 5]}, series, ["nsamp", "cost"], seed=4).sel(ti=3)
    single = bw.simulate(loop, series, seed=4)
    assert_allclose([swept.nsamp, swept.cost], [single.nsamp, single.cost])


def test_mean_square_stability_has_its_closed_form():
    # o = -ns / ti at no lead time: a unit of stock gives the orders an energy of 1 / (2 ti - 1).
    loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), 0, bw.Inventory(0, yield_std=1.5))
    assert bw.stability(loop).noise_gain == pytest.approx(1.5**2 / 3)
    assert bw.stable_intervals(loop, "ti")[0][0] == pytest.approx((1 + 1.5**2) / 2)
    assert bw.stable_intervals(loop, "plant.yield_std") == [(0, pytest.approx(3**0.5))]
    assert bw.variances(loop, bw.ARIMA(d=1)).net_stock == np.inf


def test_sweeps_and_tuning_reach_the_plant_and_the_disturbances():
    grid = {"lead_time": [1, 3], "plant.decay": [0, 0.1], "yield_std": [0, 0.2]}
    grid["disturbances.stock.sigma"] = [1, 2]
    found = bw.sweep(LOOP, grid, DEMAND, disturbances={"stock": bw.ARIMA()}).nsamp
    for (lead_time, decay, std, sigma), value in found.to_series().items():
        loop = LOOP.replace(lead_time=lead_time, plant=bw.Inventory(lead_time, decay, 1, std))
        noise = {"stock": bw.ARIMA(sigma=sigma)}
        assert value == pytest.approx(bw.variances(loop, DEMAND, noise).nsamp)
    apart = bw.sweep(bw.Chain([LOOP] * 2), {"1.lead_time": [1], "1.plant.lead_time": [2, 3]})
    both = bw.Chain([LOOP, LOOP.replace(lead_time=1, plant=bw.Inventory(3))])
    assert_allclose(apart.nsamp[0, 1], bw.variances(both).nsamp)

    loop, noise = LOOP.replace(plant=RANDOM), {"record": bw.ARIMA([0.5], sigma=4)}
    best = bw.tune(loop, DEMAND, "net_stock", parameters=["ti"], disturbances=noise)
    dense = bw.sweep(
        loop, {"ti": np.geomspace(1, 100, 9999)}, DEMAND, ["net_stock"], disturbances=noise
    )
    assert best.value**2 == pytest.approx(float(dense.net_stock.min()), rel=1e-6)
    assert (
        bw.tune(LOOP, DEMAND, "net_stock", bounds={"plant.decay": (0, 0.2)}).loop.plant.decay == 0.2
    )


def test_workers_give_the_same_numbers():
    loop = bw.Chain([LOOP.replace(plant=RANDOM, forecaster=bw.TriggLeach()), LOOP])
    options = {"disturbances": {"order": bw.ARIMA()}, "limits": bw.Limits(True, 30), "paths": 70}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        here, there = (
            bw.sweep(loop, {"0.plant.decay": [0, 0.1]}, DEMAND, executor=x, **options)
            for x in (None, pool)
        )
        tuned = bw.tune(LOOP.replace(plant=RANDOM), DEMAND, executor=pool)
    assert here.stable.all()
    assert here.identical(there)
    assert tuned.loop == bw.tune(LOOP.replace(plant=RANDOM), DEMAND).loop


def test_limits_act_on_the_real_order_and_lost_sales_leave_no_backlog():
    loop = LOOP.replace(plant=bw.Inventory(3, 0.02, 0.8, 0, 0.2, 0), wip="own_orders")
    demand = np.append(100, np.random.default_rng(0).normal(100, 30, 99))
    found = bw.simulate(loop, demand, 100, limits=bw.Limits(capacity=110))
    assert_allclose(signals(found), run(loop, demand, capacity=110)[..., 0], atol=1e-7)
    assert 0.1 < found.hits["capacity"] < 0.9
    lossy = bw.simulate(loop, demand, safety_stock=10, limits=bw.Limits(lost_sales=True))
    sold = (0.98 * lossy.net_stock[3:-1] + 0.8 * lossy.orders[:-4] - lossy.net_stock[4:]) / 0.8
    short = lossy.net_stock[4:] < 1e-9
    assert 0.1 < short.mean() < 0.9
    assert_allclose(sold[~short], demand[4:][~short])
    assert (sold[short] < demand[4:][short]).all()
    assert lossy.net_stock.min() >= 0


@pytest.mark.parametrize(
    "loop",
    [
        LOOP.replace(plant=bw.Inventory(4)),
        LOOP.replace(plant=bw.Inventory(2, 0.1, 0.8, 0.02), cover=1),
        bw.Chain([LOOP.replace({"plant.decay": 0.1}), LOOP], True),
        LOOP.replace(forecaster=bw.MMSE(bw.ARIMA([0.6], mean=12))),
    ],
)
def test_safety_stock_allows_for_the_offset(loop):
    noise = {"record": bw.ARIMA(mean=3)}
    target = bw.variances(loop, DEMAND, noise).safety_stock(0.8)
    runs = bw.monte_carlo(loop, DEMAND, safety_stock=target, disturbances=noise)
    assert_allclose(runs.availability, 0.8, atol=0.004)


def test_a_supplier_sees_the_flow_that_the_plant_needs():
    loop = bw.Echelon(ES, OUT, 2, bw.Inventory(2, yield_rate=0.8, returns=0.5))
    assert bw.order_process(loop, DEMAND).mean == pytest.approx(10 * 0.5 / 0.8)
    demand = DEMAND.sample(50, seed=0)
    assert_allclose(bw.infer_demand(loop, bw.simulate(loop, demand, 9).orders, 9), demand)
    system = bw.nonlinear_system(loop, demand[0])
    replay = control.input_output_response(system, np.arange(50), demand).outputs
    assert_allclose(replay, signals(bw.simulate(loop, demand, demand[0]))[:, 0])
    assert "random" in bw.compare_sharing(LOOP.replace(plant=RANDOM), LOOP, DEMAND).obstacle


@dataclass(frozen=True)
class Perishable(bw.Plant):
    keep: float
    states = ("last_stock", "new", "older", "arriving")

    def output(self, state, demand):
        return self.keep * state[0] + state[3] - demand, state[1] + state[2]

    def update(self, state, orders, demand):
        return [self.output(state, demand)[0], orders, state[1], state[2]]


def test_a_users_plant_gets_every_analysis():
    own, twin = LOOP.replace(plant=Perishable(0.9)), LOOP.replace({"plant.decay": 0.1})
    noise, series = {name: bw.ARIMA() for name in INPUTS}, DEMAND.sample(50, seed=0)
    for analysis in (
        lambda loop: bw.variances(bw.Chain([loop, loop]), DEMAND, noise).nsamp,
        lambda loop: bw.equilibrium(loop, 10, 5).orders,
        lambda loop: bw.frequency_response(loop, 1.0, "stock").orders,
        lambda loop: bw.frequency_response(loop).phase_margin,
        lambda loop: loop.transfer("net_stock").den[0][0],
        lambda loop: bw.tune(loop, DEMAND).value,
        lambda loop: (
            bw.simulate(loop, series, limits=bw.Limits(True, 12, True), disturbances=noise).cost
        ),
        lambda loop: (
            bw.time_varying(loop.replace(forecaster=bw.TriggLeach()), series).spectral_radius
        ),
    ):
        assert_allclose(analysis(own), analysis(twin), rtol=1e-8)
    kept = np.linspace(0.5, 1, 11)
    assert_allclose(bw.sweep(own, {"keep": kept}).nsamp, bw.sweep(LOOP, {"decay": 1 - kept}).nsamp)
    assert Perishable(0.9).system.output_labels == ["net_stock", "wip"]


def test_a_plant_in_real_units_may_be_nonlinear():
    @dataclass(frozen=True)
    class Spoils(bw.Plant):
        states, real_units = ("stock", "on_order"), True

        def initial(self, level):
            return [level, level]

        def output(self, state, demand):
            return state[0] - demand, state[1]

        def update(self, state, orders, demand):
            left = state[0] - demand
            return [left - 0.1 * np.maximum(left, 0) + state[1], orders]

    loop = bw.Echelon(bw.Naive(), bw.APVIOBPCS(2, 2, cover=1), 1, Spoils())
    # In equilibrium 10 is in stock, and the 1 of it that spoils is ordered too.
    demand, state, orders = DEMAND.sample(40, seed=0), [20, 11], []
    for d in demand:
        stock, wip = Spoils().output(state, d)
        orders.append(d + (3 + d - stock) / 2 + (d - wip) / 2)
        state = Spoils().update(state, orders[-1], d)
    assert_allclose(bw.simulate(loop, demand, 10, 3).orders, orders)
    with pytest.raises(bw.NonlinearError):
        bw.variances(loop)
    # 0.1 ns = o - 10, and o = 10 + (10 - ns + 10 - o) / 2.
    assert bw.equilibrium(loop, 10).net_stock == pytest.approx(10 / 1.3)


def test_the_default_demand_is_refused_for_a_random_plant():
    for analysis in (bw.variances, bw.tune, lambda loop: bw.sweep(loop, {"ti": [3]})):
        with pytest.raises(ValueError, match="demand=None"):
            analysis(LOOP.replace(plant=RANDOM))


def test_replacing_blocks():
    loop = LOOP.replace(forecaster=bw.Holt(0.3, 0.1), beta=0.2, policy=OUT, plant=RANDOM)
    assert loop == bw.Echelon(bw.Holt(0.3, 0.2), OUT, 2, RANDOM)
    assert loop.replace(plant=None).plant == bw.Inventory(2)
    chain = bw.Chain([LOOP] * 2).replace({"*policy": OUT, "1.forecaster": bw.Naive()})
    assert chain == bw.Chain([bw.Echelon(ES, OUT, 2), bw.Echelon(bw.Naive(), OUT, 2)])
    following = LOOP.replace(decay=0.1, wip="own_orders")
    assert following.replace(lead_time=4).plant == bw.Inventory(4, 0.1)
    for each in (loop, following):
        assert eval(repr(each), {name: getattr(bw, name) for name in bw.__all__}) == each
        assert pickle.loads(pickle.dumps(each)) == each


@dataclass(frozen=True)
class TwoStocks(Perishable):
    def output(self, state, demand):
        return state[0] + state[1] - demand, 0

    def update(self, state, orders, demand):
        return [state[0] + orders - demand, 0.5 * state[1] + 0.1 * demand, 0, 0]


WILD, FLAT = LOOP.replace(plant=RANDOM), [10.0] * 9
REFUSALS = {
    "sum to 0.9, not 1": lambda: bw.Inventory({1: 0.4, 2: 0.5}),
    r"lead_time\[1\]=-0.5 is out of range": lambda: bw.Inventory({1: -0.5, 2: 1.5}),
    "lead_time=1.5 is not a whole": lambda: bw.Inventory({1.5: 1}),
    r"lead_time=\[1, 2\] is not usable": lambda: bw.Inventory([1, 2]),
    "decay=1.2 is out of range": lambda: bw.Inventory(1, decay=1.2),
    "decay=-0.1 is out of range": lambda: bw.sweep(LOOP, {"plant.decay": [-0.1, 0]}),
    "yield_rate=0.0 is out of range": lambda: bw.Inventory(1, yield_rate=0),
    "yield_std=-1.0 is out of range": lambda: bw.Inventory(1, yield_std=-1),
    "returns=1.0 is out of range": lambda: bw.Inventory(1, returns=1),
    "plant=3 is not a Plant": lambda: bw.Echelon(ES, OUT, 2, 3),
    "wip='own' is unknown": lambda: bw.Echelon(ES, OUT, 2, wip="own"),
    "policy=Naive.. is not a Policy": lambda: LOOP.replace(policy=bw.Naive()),
    "'policy' is ambiguous": lambda: bw.Chain([LOOP] * 2).replace(policy=OUT),
    "disturbances key='demand' is unknown": lambda: bw.variances(LOOP, None, {"demand": DEMAND}),
    r"\['stock'\]=.* is not an ARIMA": lambda: bw.variances(LOOP, None, {"stock": FLAT}),
    "both 'order' and": lambda: bw.variances(
        bw.Chain([LOOP] * 2), None, {"order": DEMAND, "order[1]": DEMAND}
    ),
    "has 2 periods but demand has 9": lambda: bw.simulate(
        LOOP, FLAT, disturbances={"order": [1, 2]}
    ),
    "input='stok' is unknown": lambda: bw.step_response(LOOP, input="stok"),
    "output='stock' is unknown": lambda: LOOP.transfer("stock"),
    "input='order' applies to peaks": lambda: bw.sweep(LOOP, {"ti": [2]}, input="order"),
    "'stock' has no place in TwoStocks": lambda: LOOP.replace(plant=TwoStocks(1)).transfer(
        input="stock"
    ),
    "no equilibrium": lambda: bw.simulate(
        bw.Echelon(ES, bw.LinearPolicy(0, 0), 1, bw.Inventory(1, yield_rate=0.9)), FLAT
    ),
    "which time_varying cannot": lambda: bw.time_varying(WILD, FLAT),
    "which transient_variances cannot": lambda: bw.transient_variances(WILD),
    "which order_process cannot": lambda: bw.order_process(WILD),
    "which infer_demand cannot": lambda: bw.infer_demand(WILD, FLAT),
    "which nonlinear_system cannot": lambda: bw.nonlinear_system(WILD),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_has_no_meaning_is_refused(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSALS[message]()
