"""Intervals and bands where orders are a filter of persistent demand, against exact variances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import bullwhip as bw
from bullwhip.measure.autoregression import squared_norms, transfer_functions

SMOOTHING = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), 1)
DAMPING = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(3), 2)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def records(loop, ar, periods, count):
    """Return pairs from a settled loop, and their exact variance ratio."""
    model = bw.ARIMA(ar=[ar], mean=200, sigma=10)
    demand = model.sample(periods + 100, count, seed=1)
    pairs = np.stack([demand, bw.simulate(loop, demand).orders], axis=1)[..., 100:]
    return pairs, bw.variances(loop, model).bullwhip


@pytest.mark.parametrize(
    ("loop", "ar", "periods"),
    [(SMOOTHING, 0.5, 36), (SMOOTHING, 0.8, 52), (SMOOTHING, 0.8, 156), (DAMPING, 0.8, 52)],
)
def test_intervals_cover_and_are_not_simply_wide(loop, ar, periods):
    pairs, truth = records(loop, ar, periods, 200)
    found = [bw.bullwhip_ratios(*pair) for pair in pairs]
    lower, upper = np.log([each.intervals["variance_ratio"] for each in found]).T
    assert 0.9 <= np.mean((lower <= np.log(truth)) & (np.log(truth) <= upper)) <= 0.99
    spread = np.ptp(np.quantile(np.log([each.variance_ratio for each in found]), [0.025, 0.975]))
    assert np.median(upper - lower) < 2 * spread


def test_the_moving_band_covers_on_persistent_demand():
    pairs, truth = records(SMOOTHING, 0.9, 52, 60)
    found = [bw.time_varying_bullwhip(*pair) for pair in pairs]
    assert 0.9 <= np.mean([(x.lower**2 <= truth) & (truth <= x.upper**2) for x in found]) <= 0.99


def test_a_trend_that_may_be_slow_noise_does_not_lose_the_truth():
    pairs, truth = records(SMOOTHING, 0.9, 52, 150)
    found = [x for pair in pairs if (x := bw.bullwhip_ratios(*pair, resamples=399)).removed]
    lower, upper = np.transpose([each.intervals["variance_ratio"] for each in found])
    assert len(found) > 10
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.7


@pytest.mark.parametrize("review_period", [2, 4])
def test_periodic_ordering_is_as_certain_as_the_variance_of_demand(review_period):
    demand = np.random.default_rng(0).normal(100, 10, 104)
    orders = bw.simulate(SMOOTHING, demand, limits=bw.Limits(review_period=review_period)).orders
    lower, upper = bw.bullwhip_ratios(demand, orders).intervals["std_ratio"]
    assert np.log(upper / lower) == pytest.approx(2 * 1.96 / np.sqrt(2 * 104), rel=0.35)


def test_gaps_do_not_break_an_exact_rule():
    ((demand, orders),), _ = records(SMOOTHING, 0.5, 400, 1)
    gapped = np.where(np.arange(400) % 9, orders, np.nan)
    whole, holed = (bw.bullwhip_ratios(demand, x).intervals["std_ratio"] for x in (orders, gapped))
    assert np.ptp(holed) < 1.6 * np.ptp(whole)


def test_the_models_variances_solve_lyapunovs_equation():
    coefficients = np.random.default_rng(0).normal(0, 0.2, (2, 6))
    coefficients[0, 0] = coefficients[:, 1] = 0
    mixing = np.linalg.inv(np.eye(2) - coefficients[:, :2])
    a, b = (
        np.vstack([mixing @ coefficients[:, 2:], np.eye(2, 4)]),
        np.vstack([mixing, [[0, 0]] * 2]),
    )
    found = squared_norms(*transfer_functions(coefficients[..., None], 100)).sum(axis=1)[:, 0]
    assert_allclose(found, solve_discrete_lyapunov(a, b @ b.T).diagonal()[:2])


def test_over_ordering_is_bullwhip_and_a_smaller_unit_is_not():
    demand = np.random.default_rng(0).exponential(20, 80)
    orders = {"inflated": np.where(demand > 5, 3 * demand, demand), "in units": 12 * demand}
    table = bw.measure_table(
        demand=pd.DataFrame(dict.fromkeys(orders, demand)), orders=pd.DataFrame(orders)
    )
    assert_allclose(table.to_frame()["cv_ratio"], 1, atol=0.03)
    assert list(table.to_frame()["verdict"]) == ["bullwhip", "unclear"]


def test_beer_game_players_who_order_millions_are_called_bullwhip(data):
    orders = pd.read_csv(data / "beer_game.csv").set_index(["week", "team", "role"])["orders"]
    asked, placed = (orders.xs(role, level="role").unstack() for role in ("retailer", "wholesaler"))
    frame = bw.measure_table(demand=asked, orders=placed).to_frame()
    wild = frame[frame["variance_ratio"] > 10]
    assert (wild["cv_lower"] < 1).any()
    assert set(wild["verdict"]) == {"bullwhip"}
