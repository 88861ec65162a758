"""Batches, minimum orders, review periods, Croston's method and the offset, stepped by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bullwhip as bw

LOOP = bw.Echelon(bw.ExponentialSmoothing(0.25), bw.OrderUpTo(), 1)
DEMAND = np.random.default_rng(0).normal(20, 6, 80)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(*map(st.sampled_from, ([None, 12.5], [None, 30], [1, 3], [None, 70])))
def test_orders_follow_the_rules(batch, minimum, review, capacity):
    forecast, position, orders = DEMAND[0], 2 * DEMAND[0], []
    for t, sold in enumerate(DEMAND):
        forecast += 0.25 * (sold - forecast)
        position -= sold
        order = (1 + review) * forecast - position
        if minimum:
            order = max(order, minimum) if order > 0 else 0
        if batch:
            order = batch * math.ceil(order / batch)
        if capacity:
            order = min(order, capacity // batch * batch if batch else capacity)
        orders.append(order * (t % review == 0))
        position += orders[-1]
    limits = bw.Limits(capacity=capacity, batch=batch, minimum_order=minimum, review_period=review)
    assert_allclose(bw.simulate(LOOP, DEMAND, DEMAND[0], limits=limits).orders, orders, atol=1e-9)


def test_a_review_period_multiplies_the_variance_as_it_should():
    passing, demand = LOOP.replace(forecaster=bw.Constant()), bw.ARIMA(mean=10, sigma=5)
    found = bw.monte_carlo(passing, demand, limits=bw.Limits(review_period=4))
    assert found.bullwhip == pytest.approx(1 + 3 * 10**2 / 5**2, rel=0.03)
    assert found.hits["review_period"] == pytest.approx(0.75, abs=0.01)
    with pytest.raises(bw.UnstableError, match="cannot pass the mean flow"):
        bw.monte_carlo(passing, demand, limits=bw.Limits(capacity=30, review_period=4))


def test_lots_can_be_swept():
    grid = {"batch": [5.0, 40.0], "review_period": [1, 2]}
    swept = bw.sweep(LOOP, grid, DEMAND, limits=bw.Limits(batch=1)).bullwhip
    for batch, review in (5, 1), (40, 2):
        run = bw.simulate(LOOP, DEMAND, limits=bw.Limits(batch=batch, review_period=review))
        assert swept.sel(batch=batch, review_period=review).item() == pytest.approx(run.bullwhip)


@pytest.mark.parametrize(
    "given",
    [{"batch": 0}, {"review_period": 1.5}, {"batch": 8, "minimum_order": 9, "capacity": 12}],
)
def test_impossible_lots_are_refused(given):
    with pytest.raises((ValueError, TypeError), match=[*given][-1]):
        bw.Limits(**given)


@pytest.mark.parametrize("variant", ["classic", "sba", "tsb"])
def test_croston(variant):
    rng = np.random.default_rng(1)
    demand = np.r_[5, rng.integers(1, 9, 200) * (rng.random(200) < 0.3)]
    size, interval, chance, last, expected = 5, 1, 1, -1, []
    for t, sold in enumerate(demand):
        chance += 0.2 * ((sold > 0) - chance)
        if sold:
            size, interval, last = 0.8 * size + 0.2 * sold, 0.8 * interval + 0.2 * (t - last), t
        share = {"classic": 1 / interval, "sba": 0.9 / interval, "tsb": chance}[variant]
        expected.append(size * share)
    loop = LOOP.replace(forecaster=bw.Croston(0.2, variant))
    assert_allclose(bw.simulate(loop, demand, 5).forecast, expected)
    assert_allclose(bw.simulate(loop, demand / 1e7, 5e-7).forecast * 1e7, expected)
    late = bw.simulate(loop, [0, 0, 0, 8, 0], 0)  # the first demand sets the size and the interval
    assert_allclose(late.forecast[2:4], [0, 1.8 if variant == "sba" else 2])
    assert np.isfinite(late.orders).all()
    with pytest.raises(bw.NonlinearError):
        bw.variances(loop)


def test_the_root_mean_square_of_stock_counts_its_offset():
    rising = DEMAND + 2 * np.arange(80)
    best = bw.tune(LOOP, rising, "sum_rms", safety_stock=7)
    run = bw.simulate(best.loop, rising)
    assert best.value == pytest.approx(run.orders.std() + np.sqrt(np.mean(run.net_stock**2)))
    assert best.loop.forecaster.alpha > bw.tune(LOOP, rising, "sum").loop.forecaster.alpha

    late, model = LOOP.replace(plant=bw.Inventory(3)), bw.ARIMA(mean=4)
    exact = bw.sweep(late, {"alpha": [0.25]}, model, "stock_rms", safety_stock=7).stock_rms.item()
    assert exact**2 == pytest.approx(bw.variances(late, model).net_stock + (2 * 4) ** 2)
