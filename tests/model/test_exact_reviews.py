"""Exact results under review periods, against reference values, closed forms and runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bullwhip as bw

IID, AR = bw.ARIMA(mean=100, sigma=20), bw.ARIMA([0.6], mean=100, sigma=20)
BASE_STOCK = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 2)
SHOP = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2), 4)
COSTS = bw.Costs(regular=0.1, overtime=0.5, regular_capacity=300, order=50, pipeline=0.2)


def every(periods):
    return bw.Limits(review_period=periods)


@pytest.mark.parametrize(
    ("loop", "demand", "periods", "expected"),
    [
        (BASE_STOCK, IID, 7, [151, 106, 1, 0.9770007759059041]),
        (
            SHOP,
            AR,
            3,
            [36.259646013330695, 34.236421417237075, 2.088061771240538, 0.8578738313911817],
        ),
        (
            bw.Echelon(bw.Holt(0.2, 0.1), bw.APVIOBPCS(2, 3), 7),
            AR,
            5,
            [85.78716140278416, 155.2662708961891, 8.326388575724652, 0.7972571854923725],
        ),
        (
            bw.Echelon(bw.MMSE(bw.ARIMA([0.6], mean=100)), bw.OrderUpTo(), 4),
            AR,
            2,
            [19.823975526563842, 16.98833306624, 2.3899847041023996, 0.8529213988749994],
        ),
    ],
)
def test_the_reference_cases(loop, demand, periods, expected):
    names = ["bullwhip", "nsamp", "cycle_bullwhip", "availability"]
    found = bw.variances(loop, demand, limits=every(periods))
    served = bw.service(loop, demand, 60, limits=every(periods))
    assert_allclose([*(getattr(found, x) for x in names[:3]), served.availability], expected, 1e-10)
    swept = bw.sweep(loop, {"review_period": [1, periods]}, demand, names, safety_stock=60)
    assert swept.attrs["method"] == "exact"
    assert_allclose([swept[name][1] for name in names], expected, 1e-10)
    assert swept.nsamp[0] == pytest.approx(bw.variances(loop, demand).nsamp, 1e-10)


def base_stock_cost(periods, target, order):
    """j periods after a delivery, stock has met Tp + j of the Tp + R periods that it covers."""
    met = np.arange(3, 3 + periods)
    mean, spread = target + 100 * (met[-1] - met), 20 * met**0.5
    backlog = spread * norm.pdf(mean / spread) - mean * norm.sf(mean / spread)
    return np.mean(mean + 10 * backlog) + order / periods


def test_tuning_finds_the_cheapest_review_period_and_safety_stock():
    targets = np.linspace(-100, 100, 401)
    table = [[base_stock_cost(r, x, 900) for x in targets] for r in range(3, 7)]
    best = bw.tune(
        BASE_STOCK,
        IID,
        parameters=["review_period", "safety_stock"],
        bounds={"review_period": (1, 10)},
        costs=bw.Costs(order=900),
    )
    assert best.parameters["review_period"] == 3 + np.argmin(np.min(table, axis=1))
    assert best.value == pytest.approx(np.min(table), 1e-5)
    chosen = (best.parameters[name] for name in ("review_period", "safety_stock"))
    assert best.value == pytest.approx(base_stock_cost(*chosen, 900), 1e-10)


NETWORK = bw.Network(
    {
        "a": SHOP,
        "b": bw.Echelon(bw.KalmanLevel(0.1), bw.PID(0.4, 0.02, pipeline=0.4), 1),
        "depot": BASE_STOCK.replace(plant=bw.Inventory(3, decay=0.02)),
    },
    [bw.Link("depot", "a", order_delay=1), bw.Link("depot", "b", 2)],
)
SEASONAL = bw.Echelon(bw.HoltWinters(0.1, 0.05, 0.2, 4), bw.MPC(3, 2), 3)


@pytest.mark.parametrize(
    ("loop", "periods", "disturbances"),
    [
        (NETWORK, {"a": 2, "b": 3, "depot": 4}, None),
        (bw.Chain([SEASONAL, BASE_STOCK]), {0: 3}, {"order[0]": bw.ARIMA([0.5], mean=4, sigma=9)}),
        (bw.Chain([SHOP.replace(forecaster=bw.MMSE())] * 2), {1: 5}, None),
    ],
)
def test_long_runs_agree(loop, periods, disturbances):
    options = {"limits": every(periods), "disturbances": disturbances}
    runs = bw.monte_carlo(loop, AR, paths=64, periods=1200, safety_stock=70, costs=COSTS, **options)
    exact = bw.variances(loop, AR, **options), bw.service(loop, AR, 70, COSTS, **options)
    names = ["orders", "net_stock", "cycle_bullwhip"], ["availability", "fill_rate", "cost"]
    for found, own in zip(exact, names, strict=True):
        for name in own:
            low, high = np.array(runs.interval(name))
            assert (abs(getattr(found, name) - getattr(runs, name)) < high - low).all(), name
    assert_allclose(exact[1].order_frequency, runs.order_frequency, atol=1e-3)


@pytest.mark.parametrize("metric", ["availability", "fill_rate"])
def test_a_safety_stock_gives_its_service(metric):
    limits = every({"a": 2, "depot": 3})
    stocks = bw.variances(NETWORK, AR, limits=limits).safety_stock(**{metric: 0.97})
    assert_allclose(getattr(bw.service(NETWORK, AR, stocks, limits=limits), metric), 0.97, 1e-9)


def test_stability_is_that_of_a_whole_cycle():
    """With no pipeline feedback and m = Tp // R orders on the way, z^m (z - 1) + 1 / ti = 0."""
    loop, periods = bw.Echelon(bw.Constant(), bw.APVIOBPCS(1.5, np.inf), 6), np.arange(1, 8)
    radii = [abs(np.roots(np.polyadd([1, -1, *[0] * (6 // r)], 1 / 1.5))).max() for r in periods]
    radii = np.array(radii) ** (1 / periods)
    for demand in IID, IID.sample(50, seed=0):
        swept = bw.sweep(loop, {"review_period": periods}, demand, ["stable", "spectral_radius"])
        assert_allclose(swept.spectral_radius, radii, 1e-9)
        assert swept.stable.values.tolist() == [False] * 3 + [True] * 4
    assert np.isfinite(bw.monte_carlo(loop, IID, paths=8, periods=70, limits=every(7)).nsamp)
    for analysis in bw.variances, bw.service, bw.monte_carlo:
        with pytest.raises(bw.UnstableError, match="unstable"):
            analysis(loop, IID, limits=every(3))
    with pytest.raises(bw.UnstableError, match="spectral radius is 1 "):
        bw.variances(loop.replace(policy=bw.LinearPolicy(0, 0)), IID, limits=every(3))


def test_the_saw_tooth_wanders_with_a_random_walk():
    """Without reviews, the naive forecast of three periods misses by a variance of 1 + 4 + 9."""
    loop = BASE_STOCK.replace(forecaster=bw.Naive())
    found = bw.variances(loop, bw.ARIMA(d=1), limits=every(3))
    assert found.orders == found.demand == np.inf
    assert np.isnan(found.nsamp)
    runs = bw.monte_carlo(loop, bw.ARIMA(d=1), paths=4, periods=60, limits=every(3))
    assert found.net_stock == runs.net_stock == np.inf
    assert bw.sweep(loop, {"review_period": [1]}, bw.ARIMA(d=1), "net_stock").net_stock == (
        pytest.approx(14)
    )


def test_a_map_draws_the_boundary_of_the_cycle():
    """With one order on the way and no pipeline feedback, the loop is stable for ti > 1."""
    loop = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(2, np.inf), 6)
    plane = {"ti": (0.65, 3), "alpha": (0.1, 0.9)}
    region = bw.stability_region(loop, plane, 100, limits=every(4), resolution=4, periods=200)
    assert_allclose(np.vstack(region.boundary)[:, 0], 1, 1e-6)
    with pytest.raises(ValueError, match="'gain_margin', which belongs to a time-invariant loop"):
        bw.sweep(loop, {"review_period": [1, 4]}, IID, "gain_margin")


def test_a_long_common_cycle_is_simulated():
    chain, limits = bw.Chain([BASE_STOCK] * 2), every([23, 19])
    found, served = bw.variances(chain, IID, limits=limits), bw.service(chain, IID, limits=limits)
    alone = bw.service(BASE_STOCK, IID, limits=every(23))
    assert found.bullwhip[0] == pytest.approx(1 + 22 * 25, 0.01)
    assert found.bullwhip[0] != pytest.approx(1 + 22 * 25, 1e-9)
    assert_allclose([served.cost[0], served.on_hand[0]], [alone.cost, alone.on_hand], 0.01)


def test_other_limits_and_nonlinear_loops_are_refused():
    for analysis in bw.variances, bw.service:
        with pytest.raises(ValueError, match=r"batch=5.0, which makes the loop nonlinear"):
            analysis(SHOP, IID, limits=bw.Limits(batch=5, review_period=2))
        with pytest.raises(TypeError, match="limits=7"):
            analysis(SHOP, IID, limits=7)
        with pytest.raises(bw.NonlinearError):
            analysis(SHOP.replace(forecaster=bw.TriggLeach()), IID, limits=every(2))
    plain = bw.variances(SHOP, IID, limits=every(1))
    assert plain.cycle_bullwhip == plain.bullwhip == bw.variances(SHOP, IID).bullwhip
