"""Seasonal ARIMA, drift and counts, against filters, closed forms and statsmodels."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import bullwhip as bw

AIRLINE = bw.ARIMA(ma=[-0.4], d=1, seasonal_ma=[-0.6], seasonal_d=1, period=12)
MODELS = [
    bw.ARIMA([0.5], [0.2], seasonal_ar=[0.6], seasonal_ma=[-0.3], period=4, sigma=2),
    bw.ARIMA(ma=[-0.5], d=1, seasonal_ar=[0.4], period=4),
    bw.ARIMA([0.3], d=2),
    bw.ARIMA([0.3], seasonal_d=1, period=4),
    bw.ARIMA(ma=[-0.4], d=1, seasonal_ma=[-0.6], seasonal_d=1, period=4, sigma=3),
    bw.ARIMA(ma=[-0.4], d=2, seasonal_d=1, period=4),
]
FORECASTERS = [
    bw.ExponentialSmoothing(0.3),
    bw.Holt(0.4, 0.2),
    bw.HoltWinters(0.3, 0.2, 0.4, 4),
    bw.MovingAverage(4),
    bw.MMSE(),
]


def polynomials(model):
    def spaced(terms, sign, lag):
        return np.append(1, np.kron(np.multiply(sign, terms), np.eye(lag)[-1]))

    lag = model.period or 1
    top = np.convolve(spaced(model.ma, 1, 1), spaced(model.seasonal_ma, 1, lag))
    bottom = np.convolve(spaced(model.ar, -1, 1), spaced(model.seasonal_ar, -1, lag))
    for x in [1] * model.d + [lag] * model.seasonal_d:
        bottom = np.convolve(bottom, spaced([1], -1, x))
    return model.sigma * top, bottom


def stock_variance(loop, model):
    """Add up the squared response to one innovation, unless that fails to die out."""
    demand = lfilter(*polynomials(model), np.eye(1, 700)[0])
    stock = np.atleast_2d(bw.simulate(loop.for_demand(model), demand, 0).net_stock)
    return np.where(abs(stock[:, -50:]).max(axis=1) < 1e-5, (stock**2).sum(axis=1), np.inf)


def test_the_airline_model(reference):
    for case in reference["seasonal_demand"]:
        name, parameters = case["forecaster"]
        loop = bw.Echelon(getattr(bw, name)(**parameters), bw.OrderUpTo(), case["lead_time"])
        found = bw.variances(loop, bw.ARIMA(**case["demand"]))
        expected = np.inf if case["net_stock"] == "infinite" else case["net_stock"]
        assert found.net_stock == pytest.approx(expected, rel=1e-8)
        assert (found.orders, found.demand) == (np.inf, np.inf)
        assert np.isnan([found.bullwhip, found.excess]).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("forecaster", FORECASTERS)
def test_variances_are_exact_or_infinite(model, forecaster):
    stage = bw.Echelon(forecaster, bw.OrderUpTo(), 3)
    expected = stock_variance(bw.Chain([stage] * 2), model)
    network = bw.Network({"a": stage, "b": stage}, [("b", "a")])
    assert_allclose(bw.variances(stage, model).net_stock, expected[0], rtol=1e-8)
    for loop in bw.Chain([stage] * 2), network:
        assert_allclose(bw.variances(loop, model).net_stock, expected, rtol=1e-7)


def test_markets_of_every_kind_add_up():
    stage = bw.Echelon(FORECASTERS[2], bw.OrderUpTo(), 1)
    net = bw.Network(dict.fromkeys("abcd", stage), [("d", x) for x in "abc"])
    demand = dict(zip("abc", (MODELS[0], MODELS[1], MODELS[4]), strict=True))
    each = np.array([stock_variance(bw.Chain([stage] * 2), x) for x in demand.values()])
    assert_allclose(bw.variances(net, demand).net_stock, [*each[:, 0], each[:, 1].sum()], rtol=1e-7)


def test_sweeps_and_tuning():
    loop = bw.Echelon(bw.HoltWinters(0.3, 0.05, 0.2, 12), bw.OrderUpTo(), 2)
    grid = {"gamma": [0, 0.2], "lead_time": [2, 3], "seasonal_ma": [-0.6, -0.2]}
    found = bw.sweep(loop, grid, AIRLINE, "net_stock").net_stock.values
    assert np.isinf(found[0]).all()
    assert found[1, 0, 0] == pytest.approx(10.5408754)
    other = bw.variances(loop.replace(lead_time=3), AIRLINE.replace(seasonal_ma=[-0.2]))
    assert found[1, 1, 1] == pytest.approx(other.net_stock)
    assert 8.4 <= bw.tune(loop, AIRLINE, "net_stock").value ** 2 < 10
    for each in loop, bw.Chain([loop] * 5):
        swept = bw.sweep(each, {"d": [0, 1, 2]}, AIRLINE, "net_stock").net_stock
        assert_allclose(
            swept, [bw.variances(each, AIRLINE.replace(d=d)).net_stock for d in range(3)]
        )


def test_the_optimal_loop():
    seasonal = MODELS[0]
    top, bottom = polynomials(seasonal.replace(sigma=1))
    plain = bw.ARIMA(-bottom[1:], top[1:], sigma=2)
    one, other = (bw.variances(bw.optimal_loop(x, 2, 3), x) for x in (seasonal, plain))
    assert (one.nsamp, one.bullwhip) == pytest.approx((other.nsamp, other.bullwhip))
    assert bw.variances(bw.optimal_loop(AIRLINE, 2, 0), AIRLINE).net_stock == pytest.approx(8.4)
    with pytest.raises(ValueError, match="seasonal differencing"):
        bw.optimal_loop(AIRLINE, 2, 1)


@pytest.mark.parametrize("model", [*MODELS, AIRLINE.replace(drift=0.3, mean=50)])
def test_a_sample_has_the_models_innovations(model):
    top, bottom = polynomials(model)
    shocks = lfilter(
        1, top, lfilter(bottom, 1, model.sample(20_000, seed=1) - model.mean) - model.drift
    )
    assert (shocks[500:].mean(), shocks[500:].std()) == pytest.approx((0, 1), abs=0.03)
    assert abs(np.corrcoef(shocks[500:-4], shocks[504:])[0, 1]) < 0.03


def test_the_orders_keep_the_season():
    loop = bw.Echelon(FORECASTERS[2], bw.OrderUpTo(), 1)
    orders = bw.order_process(loop, MODELS[4])
    expected = bw.variances(bw.Chain([loop] * 2), MODELS[4]).net_stock[1]
    assert bw.variances(loop, orders).net_stock == pytest.approx(expected)


def test_a_drift_moves_means_only():
    model = bw.ARIMA([0.5], d=1, drift=1, mean=100)  # a slope of 2
    lagging = bw.Echelon(bw.ExponentialSmoothing(0.25), bw.OrderUpTo(), 2)
    assert (
        bw.variances(lagging, model).net_stock
        == bw.variances(lagging, model.replace(drift=0)).net_stock
    )
    offset = -2 * (3 * 0.75 / 0.25 + 1 + 2 + 3)
    assert bw.equilibrium(lagging, model).offset == pytest.approx(offset)
    assert bw.equilibrium(lagging.replace(forecaster=bw.Constant()), model).offset == -np.inf
    for forecaster in bw.Holt(0.3, 0.2), bw.MMSE():
        loop = lagging.replace(forecaster=forecaster)
        assert bw.equilibrium(loop, model).offset == pytest.approx(0, abs=1e-7)
    stock = bw.variances(lagging, model).safety_stock(0.9)
    runs = bw.monte_carlo(lagging, model, safety_stock=stock, paths=64)
    assert runs.availability == pytest.approx(0.9, abs=0.01)
    swept = bw.sweep(lagging, {"drift": [0, 1]}, model, "bias").bias
    assert_allclose(swept, [0, 2 / 0.25], atol=1e-8)


@pytest.mark.parametrize("kind", ["arima", "sarimax"])
def test_statsmodels(kind):
    from statsmodels.tsa.api import ARIMA, SARIMAX

    series = AIRLINE.replace(mean=100, drift=0.1).sample(150, seed=0)
    orders = {"order": (1, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    build, trend = (ARIMA, [0, 0, 1]) if kind == "arima" else (SARIMAX, "c")
    with warnings.catch_warnings(action="ignore"):
        fitted = build(series, **orders, trend=trend).fit()
    model = bw.ARIMA.from_statsmodels(fitted)
    top, bottom = polynomials(model.replace(sigma=1))
    assert_allclose(lfilter(top, bottom, np.eye(1, 31)[0]), fitted.impulse_responses(30), atol=1e-9)
    assert lfilter(bottom, 1, fitted.forecast(60))[-1] == pytest.approx(model.drift)


POISSON = bw.ARIMA.from_distribution(stats.poisson(2))
BASE_STOCK = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 1)


def test_counts_use_their_own_distribution():
    assert bw.variances(BASE_STOCK, POISSON).net_stock == pytest.approx(4)
    sample = POISSON.sample(1000, seed=0)
    assert sample.min() == 0
    assert (sample == sample.round()).all()
    over_risk_period, demands = stats.poisson(4), np.arange(60)
    found = bw.service(BASE_STOCK, POISSON, safety_stock=2)
    assert found.availability == pytest.approx(over_risk_period.cdf(6), abs=2e-3)
    backlog = over_risk_period.pmf(demands) @ (demands - 6).clip(0)
    assert found.cost == pytest.approx(2 + 10 * backlog, rel=0.01)
    assert bw.variances(BASE_STOCK, POISSON).safety_stock(0.99) == pytest.approx(
        over_risk_period.ppf(0.99) - 4
    )
    swept = bw.sweep(BASE_STOCK, {"safety_stock": [2]}, POISSON, "availability", safety_stock=0)
    assert swept.availability[0] == pytest.approx(found.availability, abs=5e-3)
    with pytest.raises(ValueError, match="takes stock as normal"):
        bw.tune(bw.Echelon(bw.Naive(), bw.ProportionalOrderUpTo(2), 1), POISSON, "cost")


@pytest.mark.parametrize(
    "noise", [stats.gamma(1, scale=7), np.random.default_rng(0).exponential(size=5000)]
)
def test_noise_gives_the_shape_alone(noise):
    model = bw.ARIMA([0.5], sigma=3, mean=20, noise=noise)
    shocks = lfilter([1, -0.5], 1, model.sample(50_000, seed=0) - 20)
    assert (shocks.mean(), shocks.std(), stats.skew(shocks)) == pytest.approx((0, 3, 2), abs=0.15)
    assert pickle.loads(pickle.dumps(model)) == model
    assert eval(repr(model), {"ARIMA": bw.ARIMA, "scipy": scipy}) == model
    assert dataclasses.replace(model, sigma=1).noise == model.noise


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bw.ARIMA.from_distribution(stats.t(2)), "distribution=.* variance inf"),
        (lambda: bw.ARIMA(noise=stats.cauchy()), "noise=.* variance"),
        (lambda: bw.ARIMA(noise=[3.0] * 20), "variance 0"),
        (lambda: bw.ARIMA(noise=stats.poisson), "each parameter"),
        (lambda: bw.ARIMA(seasonal_d=1), "period=None"),
        (lambda: bw.ARIMA(seasonal_ar=[1], period=4), "seasonal_ar=.* explosive"),
        (lambda: bw.ARIMA(drift=1), "drift=1"),
        (lambda: bw.ARIMA(d=3), "d=3"),
        (lambda: bw.MMSE(bw.ARIMA(seasonal_ma=[2], period=4)), "seasonal_ma"),
        (lambda: bw.optimal_weights(AIRLINE, 5, 1), "seasonal differencing"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
