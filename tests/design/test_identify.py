"""Fitting a loop to orders that were stepped by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

SMOOTHING = bw.ExponentialSmoothing(0.5)
OUT = bw.Echelon(SMOOTHING, bw.OrderUpTo(), 2)
GENERAL = bw.Echelon(SMOOTHING, bw.APVIOBPCS(2, 2), 2)


def record(seed, alpha=0.2, ti=1, tw=1, noise=0.0, lead_time=2, periods=150, fed_back=True):
    """A planner's record, which begins in mid-stream. Slips are in the orders, or in the books."""
    rng = np.random.default_rng(seed)
    demand, slips = rng.normal(100, 10, periods + 30), rng.normal(0, noise, periods + 30)
    forecast, stock, pipeline, orders = 100, 0, [100] * (lead_time + 1), []
    for sold, slip in zip(demand, slips, strict=True):
        stock += pipeline.pop(0) - sold
        forecast += alpha * (sold - forecast)
        order = forecast - stock / ti + (lead_time * forecast - sum(pipeline)) / tw
        pipeline.append(order + slip * fed_back)
        orders.append(order + slip)
    return demand[30:], np.array(orders[30:])


def test_a_rule_is_recovered_with_its_lead_time():
    found = bw.identify(OUT, *record(0, lead_time=4), ["alpha", "lead_time"])
    assert found.values == pytest.approx({"alpha": 0.2, "lead_time": 4}, rel=1e-6)
    assert found.loop.lead_time == 4
    assert found.fit == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:The data cannot tell")
@pytest.mark.parametrize("fed_back", [True, False])
@pytest.mark.parametrize(
    ("loop", "truth"), [(OUT, {"alpha": 0.2}), (GENERAL, {"alpha": 0.1, "ti": 2, "tw": 3})]
)
def test_standard_errors_cover(loop, truth, fed_back):
    runs = [bw.identify(loop, *record(s, **truth, noise=2, fed_back=fed_back)) for s in range(40)]
    scores = np.array([[(x.values[k] - truth[k]) / x.stderr[k] for k in truth] for x in runs])
    print(f"coverage {list(truth)} {fed_back}: {np.mean(abs(scores) < 1.96):.1%}")
    assert np.mean(abs(scores) < 1.96) >= 0.88
    assert scores.std() > 0.5  # so they are not simply wide


def test_two_gains_that_can_be_swapped_draw_a_warning():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.15), bw.ProportionalOrderUpTo(2.5), 2)
    with pytest.warns(UserWarning, match="cannot tell this fit apart from"):
        found = bw.identify(loop, *record(1, 0.2, 2, 2, noise=0.3))
    assert_allclose([found.values["alpha"], found.values["ti"]], [0.2, 2], rtol=0.1)


def test_a_parameter_without_effect_has_no_finite_error():
    with pytest.warns(UserWarning, match="cannot tell apart the values of tw"):
        found = bw.identify(GENERAL.replace(lead_time=0), *record(2, 0.1, 2, 3, 0.3, lead_time=0))
    assert found.stderr["tw"] == np.inf


def test_a_gain_outside_its_usual_range_gaps_and_dates():
    demand, orders = (pd.Series(x, pd.date_range("2024", periods=150)) for x in record(3, 1.2))
    found = bw.identify(OUT, demand, orders.mask(np.arange(150) % 17 == 5))
    assert found.values["alpha"] == pytest.approx(1.2)
    assert_allclose(found.fitted, orders)
    assert found.fitted.index.equals(demand.index)


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_orders_in_other_units_draw_a_warning():
    demand, orders = record(4)
    with pytest.warns(UserWarning, match="in the units of demand"):
        bw.identify(OUT, demand, 12 * orders)


def test_limits_and_chains():
    demand, limits = bw.ARIMA(mean=10, sigma=6).sample(80, seed=0), bw.Limits(no_returns=True)
    chain = bw.Chain([OUT.replace(alpha=0.3)] * 2)
    orders = bw.simulate(chain, demand, limits=limits).orders[-1]
    found = bw.identify(chain.replace({"*alpha": 0.6}), demand, orders, ["*alpha"], limits=limits)
    assert found.values["*alpha"] == pytest.approx(0.3, rel=1e-5)


@pytest.mark.parametrize(
    ("cut", "keys", "message"),
    [(8, None, "pass the same 12 to"), (99, ["alfa"], "did you mean"), (99, "alpha", "not a list")],
)
def test_refusals(cut, keys, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bw.identify(OUT, *(x[:cut] for x in record(0)), keys)


def lead_time_fit(demand, orders):
    """Return the fitted lead time, and the notes about it."""
    found = bw.identify(GENERAL, demand, orders, ["alpha", "ti", "tw", "lead_time"])
    return found.values["lead_time"], " ".join(x for x in found.notes if "lead_time" in x)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_lead_time_is_right_or_its_rivals_are_named():
    fits = [lead_time_fit(*record(s, 0.3, noise=3, lead_time=3, periods=40)) for s in (2, 3)]
    wrong = [notes for value, notes in fits if value != 3]
    assert wrong
    assert all(re.search(r"cannot settle lead_time: [^.]*\b3\b", notes) for notes in wrong)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_lead_time_that_the_data_settle_is_not_doubted():
    assert lead_time_fit(*record(0, 0.1, 2, 4, noise=1, lead_time=3)) == (3, "")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_lead_time_from_a_rule_of_another_form_or_out_of_range_is_doubted():
    demand, _ = record(0)
    averaging = bw.Echelon(bw.MovingAverage(6), bw.OrderUpTo(), 2)
    assert "another form" in lead_time_fit(demand, bw.simulate(averaging, demand).orders)[1]
    with pytest.warns(UserWarning, match="lead_time may be over 12"):
        bw.identify(OUT, *record(0, lead_time=15), ["alpha", "lead_time"])
