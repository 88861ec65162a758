import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inference.oracles import (
    FIGURE_1,
    PAPER_COSTS,
    TABLES,
    error_covariance,
    impulse,
    least_on_simplex,
    random_polynomial,
    table_demand,
    weighted,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import bullwhip as bw
from bullwhip.kernels import simplex_qp

AR1 = bw.ARIMA(ar=[0.5])


@pytest.mark.parametrize("row", TABLES, ids=lambda row: str(row["model"]))
def test_the_papers_tables(row):
    printed = np.array(row["weights"])
    if row["model"] == 6:
        assert printed.sum() == pytest.approx(0.9991)
        printed[3] = 0.0476  # misprinted as 0.0467
    demand = table_demand(row)
    best = bw.optimal_weights(demand, 12, 5)
    found = bw.evaluate_weights(demand, best.weights, 5, costs=PAPER_COSTS)
    assert_allclose(best.weights, printed, rtol=0, atol=2e-4)
    assert_array_equal(best.weights == 0, printed == 0)
    assert_allclose(
        [best.mse, found.paper_inventory, found.simple["mse"], found.simple["paper_inventory"]],
        [row[name] for name in ("mse_optimal", "inventory_optimal", "mse_sma", "inventory_sma")],
        rtol=0,
        atol=1e-4,
    )
    assert best.iterations <= 12
    assert best.kkt_residual < 1e-13
    assert best.mse == pytest.approx(bw.variances(best.loop, demand).net_stock, rel=1e-12)
    assert best.forecaster == bw.WeightedMovingAverage(best.weights)
    assert bw.infer_demand(best.loop, [1.0]).attrs["decay"] < 1


def test_the_papers_best_window():
    found = bw.window_savings(FIGURE_1, range(1, 41), 5, costs=PAPER_COSTS)
    assert found.best_window["paper_inventory"] == found.best_window["inventory"] == 10
    at_ten = found.to_frame().loc[10]
    assert at_ten["paper_inventory_saving"] == pytest.approx(0.0744, abs=5e-5)
    assert at_ten["inventory_saving"] == pytest.approx(0.0306, abs=5e-5)
    assert (np.diff(found.mse) <= 1e-12).all()


def assert_agrees_with_nnls(demand, window, lead_time):
    best = bw.optimal_weights(demand, window, lead_time)
    gram = error_covariance(demand, window, lead_time)
    theirs = least_on_simplex(gram)
    assert_allclose(best.weights, theirs, rtol=0, atol=1e-6)
    assert best.mse == pytest.approx(theirs @ gram @ theirs, rel=1e-8)
    assert best.weights.min() >= 0
    assert best.kkt_residual < 1e-12
    return best


@pytest.mark.parametrize("near_the_circle", [False, True])
@pytest.mark.parametrize("window", [1, 2, 7, 30, 200])
def test_random_models_against_another_solver(window, near_the_circle):
    rng = np.random.default_rng([window, near_the_circle])

    def modulus():
        return 1 - 10 ** rng.uniform(-4, -1) if near_the_circle else rng.uniform(0, 0.95)

    for _ in range(10):
        ar, ma = (random_polynomial(rng, rng.integers(low, 3), modulus) for low in (1, 0))
        demand = bw.ARIMA(-ar, ma, sigma=10 ** rng.uniform(-3, 3))
        assert_agrees_with_nnls(demand, window, int(rng.integers(12)))


@pytest.mark.parametrize(
    ("demand", "zeros"),
    [
        (bw.ARIMA([1.98, -0.9801]), 100),
        (bw.ARIMA([1.9998, -0.99980001]), 190),
        (bw.ARIMA([1 - 1e-10]), 0),
        (bw.ARIMA([-0.99999]), 0),
        (bw.ARIMA([1.7, -0.999]), 5),
        (bw.ARIMA(ma=[1]), 0),
        (bw.ARIMA([0.9], [-2.5, 1]), 0),
    ],
)
def test_hard_models_at_window_200(demand, zeros):
    assert (assert_agrees_with_nnls(demand, 200, 5).weights == 0).sum() >= zeros


def test_the_safeguard_converges_with_no_help_from_newton(monkeypatch):
    monkeypatch.setattr(simplex_qp, "NEWTON_STEPS", 0)
    assert assert_agrees_with_nnls(FIGURE_1, 30, 5).iterations > 1


def test_newton_converges_with_no_help_from_the_safeguard():
    gram = error_covariance(FIGURE_1, 30, 5)
    x, _ = simplex_qp.semismooth_newton(gram / gram.max(), np.zeros(30))
    assert_allclose(x, least_on_simplex(gram), rtol=0, atol=1e-8)


def test_a_numerically_singular_problem_still_ends_at_the_least_error():
    demand = bw.ARIMA(ma=[6, 15, 20, 15, 6, 1])  # a sixfold root on the circle
    gram = error_covariance(demand, 100, 5)
    theirs = least_on_simplex(gram)
    assert bw.optimal_weights(demand, 100, 5).mse == pytest.approx(theirs @ gram @ theirs, rel=1e-9)


def test_integrated_demand_gets_exponential_smoothing():
    best = bw.optimal_weights(bw.ARIMA(ma=[-0.6], d=1), 60, 3)
    assert_allclose(best.weights, 0.4 * 0.6 ** np.arange(60), rtol=0, atol=1e-9)
    assert best.mse == pytest.approx(sum((1 + 0.4 * k) ** 2 for k in range(4)), rel=1e-12)


def test_the_error_keeps_its_digits_when_the_formula_cancels():
    ar = -(1 - 1e-10)  # the variance is a billion times the error
    exact = 1 + (1 + ar) ** 2 + (ar + ar**2 - 1) ** 2
    exact += ((1 + ar) * (ar**2 - 1)) ** 2 / ((1 - ar) * (1 + ar))
    found = bw.evaluate_weights(bw.ARIMA([ar]), [0.5, 0.5], 1)
    assert found.mse == pytest.approx(exact, rel=1e-11)


@given(
    ar=st.floats(-0.95, 0.95),
    ma=st.lists(st.floats(-2, 2), max_size=3),
    d=st.integers(0, 1),
    older=st.lists(st.floats(-1, 1), max_size=6),
    lead_time=st.integers(0, 7),
)
def test_the_error_of_any_weights_is_the_loops_net_stock_variance(ar, ma, d, older, lead_time):
    demand, weights = bw.ARIMA([ar], ma, d, sigma=3), [1 - sum(older), *older]
    mse = bw.evaluate_weights(demand, weights, lead_time).mse
    of_the_loop = bw.variances(weighted(weights, lead_time), demand).net_stock
    assert mse == pytest.approx(of_the_loop, rel=1e-9)


def test_the_two_inventories_by_hand():
    found = bw.evaluate_weights(bw.ARIMA([0.5], sigma=2, mean=20), [1], 1)
    mse = 4 * (1 + 1.5**2 + 1.25**2 / 0.75)  # e[2] + 1.5 e[1] + (0.5 + 0.25 - 2) d[0]
    safety = 1.2815515655446004 * mse**0.5
    assert_allclose(found.to_frame()["weighted"], [mse, 10 + safety, 10 + 1.5 * safety])
    assert_allclose(found.to_frame()["saving"], 0, atol=1e-15)


def test_no_saving_is_claimed_on_an_inventory_of_nothing():
    found = bw.window_savings(AR1, [2, 3], 1, costs=bw.Costs(1, 1))
    assert np.isnan(found.saving["inventory"]).all()
    assert found.best_window["inventory"] is None
    assert "nan" in repr(found)


def test_independent_demand_gets_the_simple_average():
    assert_allclose(bw.optimal_weights(None, 8, 2).weights, 1 / 8)
    assert bw.window_savings(None, range(2, 20), 2).best_window["mse"] == 2


@pytest.mark.parametrize("demand", [FIGURE_1, bw.ARIMA([-0.7], [0.3], sigma=2), bw.ARIMA()])
def test_the_tradeoff_against_another_solver(demand):
    window, risk = 9, 4
    gamma = arma_acovf([1, *np.negative(demand.ar)], [1, *demand.ma], window + 1, demand.sigma**2)
    taps = np.eye(window + 1, 1) + risk * (
        np.eye(window + 1, window) - np.eye(window + 1, window, -1)
    )
    orders, errors = taps.T @ toeplitz(gamma) @ taps, error_covariance(demand, window, risk - 1)
    curve = bw.weight_tradeoff(demand, window, risk - 1)
    for i, blend in enumerate(curve.blends):
        x = least_on_simplex((1 - blend) * errors + blend * orders)
        assert_allclose(curve.weights[i], x, rtol=0, atol=1e-9)
        assert_allclose(curve.mse[i], x @ errors @ x, rtol=1e-9)
        assert_allclose(curve.bullwhip[i], x @ orders @ x / gamma[0], rtol=1e-9)
    assert (np.diff(curve.mse) > -1e-12).all()
    assert (np.diff(curve.bullwhip) < 1e-12).all()
    assert_allclose(bw.optimal_weights(demand, window, risk - 1, blend=1).weights, x, atol=1e-9)
    assert curve.simple.net_stock == pytest.approx(errors.mean())
    assert_array_equal(curve.to_frame().loc[1.0, "bullwhip"], curve.bullwhip[-1])


def test_least_excess_under_integrated_demand():
    demand = bw.ARIMA([0.5], [0.4], d=1)
    curve, response = bw.weight_tradeoff(demand, 5, 2, blends=[1]), impulse(demand, 200)

    def excess(weights):
        orders = response + 3 * np.convolve(np.convolve(weights, [1, -1]), response)[:200]
        return (orders**2 - response**2).sum()

    assert curve.excess[0] == pytest.approx(excess(curve.weights[0]))
    for corner in np.eye(5):
        assert excess(0.999 * curve.weights[0] + 0.001 * corner) > curve.excess[0]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bw.optimal_weights([1, 2], 3, 1), TypeError, r"demand=\[1, 2\]"),
        (lambda: bw.optimal_weights(AR1, 0, 1), ValueError, "window=0"),
        (lambda: bw.optimal_weights(AR1, 501, 1), ValueError, "window=501.*at most 500"),
        (lambda: bw.optimal_weights(AR1, 3, -1), ValueError, "lead_time=-1"),
        (lambda: bw.optimal_weights(AR1, 3, 1, blend=2), ValueError, "blend=2"),
        (lambda: bw.optimal_weights(bw.ARIMA([1e-11 - 1]), 6, 1), ValueError, "deterministic"),
        (lambda: bw.evaluate_weights(AR1, [0.5, 0.4], 1), ValueError, "sum to 0.9"),
        (lambda: bw.evaluate_weights(AR1, 1, 1), TypeError, "weights=1"),
        (lambda: bw.evaluate_weights(AR1, [1], 1, costs=2), TypeError, "costs=2"),
        (lambda: bw.evaluate_weights(AR1, [1], 1, costs=bw.Costs(0)), ValueError, "holding=0"),
        (lambda: bw.window_savings(AR1, 12, 1), ValueError, "windows=12"),
        (lambda: bw.window_savings(AR1, range(5), 1), ValueError, r"windows\[0\]=0"),
        (lambda: bw.weight_tradeoff(AR1, 3, 1, blends=[]), ValueError, "blends is empty"),
        (lambda: bw.weight_tradeoff(AR1, 3, 1, blends=[0, -1]), ValueError, r"blends\[1\]=-1"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
