import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inference.oracles import FIGURE_1, impulse, weighted
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw

OUT, POUT = bw.OrderUpTo(), bw.ProportionalOrderUpTo(3)
SMOOTHER = bw.Echelon(bw.ExponentialSmoothing(0.3), OUT, 2)
AVERAGER = bw.Echelon(bw.MovingAverage(5), POUT, 1)
SLOW = bw.Echelon(bw.ExponentialSmoothing(0.05), bw.ProportionalOrderUpTo(6), 2)
LAGGING = weighted([0, 1], 1)  # orders / demand = 1 + 2B - 2B^2, with a zero at -1 - sqrt(3)
MARGINAL = weighted([0.375, 0.625], 1)  # 1.75 + 0.5B - 1.25B^2, with a zero at -1
LATE = bw.Echelon(bw.Constant(), bw.LinearPolicy(control.tf([0.2], [1, 0, 0], dt=1), 0.2), 1)
UNSTABLE = bw.Echelon(bw.Naive(), bw.ProportionalOrderUpTo(0.4), 1)

INVERTIBLE = {
    "constant": bw.Echelon(bw.Constant(), OUT, 0),
    "smoother": SMOOTHER,
    "averager": AVERAGER,
    "long window": bw.Echelon(bw.MovingAverage(200), OUT, 30),
    "trend": bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.8), bw.APVIOBPCS(4, 3, cover=1), 3),
    "seasonal": bw.Echelon(bw.HoltWinters(0.3, 0.1, 0.02, 4), OUT, 3),
    "frozen": bw.Echelon(bw.Holt(0.3, 0), POUT, 1),
    "mmse": bw.Echelon(bw.MMSE(bw.ARIMA([0.6], [0.2], mean=80)), OUT, 2),
    "chain": bw.Chain([SMOOTHER, AVERAGER, SLOW]),
    "shared": bw.Chain([SMOOTHER, AVERAGER, SLOW], share_demand=True),
}
LOOPS = INVERTIBLE | {
    "lagging": LAGGING,
    "seasonal zeros": bw.Echelon(bw.HoltWinters(0.3, 0.1, 0.1, 4), POUT, 1),
    "late": LATE,
    "twice lagging": bw.Chain([LAGGING] * 2),
    "complex zeros": weighted([0] * 40 + [1], 3),
    "marginal": MARGINAL,
}
DEMAND = FIGURE_1.sample(300, seed=0)


def last_orders(loop, demand, start=None):
    orders = bw.simulate(loop, demand, start).orders
    return orders[-1] if isinstance(loop, bw.Chain) else orders


def autocovariances(response, lags=60):
    return np.array([response[k:] @ response[: len(response) - k] for k in range(lags)])


@pytest.mark.parametrize(
    "demand", [FIGURE_1, bw.ARIMA([0.3], [-2.5, 1.2], sigma=2), bw.ARIMA(ma=[-0.4], d=1, mean=7)]
)
@pytest.mark.parametrize("name", LOOPS)
def test_the_order_process_has_the_autocovariances_of_stepped_orders(name, demand):
    model = bw.order_process(LOOPS[name], demand)
    pair = last_orders(LOOPS[name], impulse(demand, 3000), 0), impulse(model, 3000)
    stepped, modelled = (autocovariances(np.diff(np.append(0, x), demand.d)) for x in pair)
    assert_allclose(modelled, stepped, rtol=0, atol=1e-9 * stepped[0])
    assert (model.d, model.mean) == (demand.d, demand.mean)
    if name != "marginal":
        bw.MMSE(model)  # refuses a model that is not invertible


def test_known_order_processes():
    ar1 = bw.ARIMA([0.5], sigma=2)
    model = bw.order_process(bw.Echelon(bw.MMSE(ar1), OUT, 1), ar1)  # Lee, So and Tang
    assert_allclose([*model.ar, *model.ma, model.sigma], [0.5, -0.75 / 1.75, 3.5])
    walk = bw.ARIMA(ma=[-0.7], d=1)
    model = bw.order_process(SMOOTHER, walk)  # Graves: the smoother's pole cancels
    assert_allclose([*model.ar, *model.ma, model.sigma], [0.3 / 1.9 - 1, 1.9])
    model = bw.order_process(bw.Echelon(bw.MMSE(FIGURE_1), OUT, 4), FIGURE_1)
    assert_allclose(model.ar, FIGURE_1.ar)  # and so does a complex pair
    assert bw.order_process(LAGGING).sigma == pytest.approx(1 + 3**0.5)


def test_a_zero_on_the_circle_stays_there():
    assert abs(np.roots([1, *bw.order_process(MARGINAL).ma])).max() == pytest.approx(1, abs=1e-14)


@given(
    older=st.lists(st.integers(-8, 8), max_size=5),
    lead_time=st.integers(0, 3),
    ar=st.floats(-0.95, 0.95),
    d=st.integers(0, 1),
)
def test_the_order_process_feeds_the_next_echelon(older, lead_time, ar, d):
    retailer = weighted(np.array([8 - sum(older), *older]) / 8, lead_time)
    demand = bw.ARIMA([ar], d=d)
    whole = bw.variances(bw.Chain([retailer, SMOOTHER]), demand)
    alone = bw.variances(SMOOTHER, bw.order_process(retailer, demand))
    assert_allclose([alone.net_stock, alone.orders], [whole.net_stock[1], whole.orders[1]], 1e-9)


@pytest.mark.parametrize("share", [False, True])
def test_a_slow_chain_is_modelled_well(share):
    for count in range(1, 13):
        chain = bw.Chain([SLOW] * count, share)
        model = bw.order_process(chain)
        assert_allclose(bw.variances(SLOW, model).demand, bw.variances(chain).orders[-1], 3e-8)


@pytest.mark.parametrize("name", INVERTIBLE)
def test_inference_undoes_simulation(name):
    loop = INVERTIBLE[name]
    unaided = np.asarray(bw.infer_demand(loop, last_orders(loop, DEMAND)))
    assert not (abs(unaided - DEMAND) > 1e-3).any()
    assert_allclose(bw.infer_demand(loop, last_orders(loop, DEMAND, 5), 5), DEMAND, rtol=1e-10)


def test_inference_undoes_the_papers_order_equation():
    weights = bw.optimal_weights(FIGURE_1, 12, 5).weights
    level = 6 * np.convolve(DEMAND, weights, "valid")
    inferred = bw.infer_demand(
        weighted(weights, 5), orders := DEMAND[12:] + np.diff(level), orders[0]
    )
    error = abs(inferred - DEMAND[12:])
    assert error[0] > 0.1
    assert (error < 10 * inferred.attrs["decay"] ** np.arange(len(error)) + 1e-12).all()


def test_the_start_up_error_dies_at_the_stated_rate():
    inferred = bw.infer_demand(SMOOTHER, last_orders(SMOOTHER, DEMAND, 50), start=30)
    error = (inferred - DEMAND)[:40]
    assert inferred.attrs["decay"] == pytest.approx(1.6 / 1.9)
    assert_allclose(error[1:] / error[:-1], inferred.attrs["decay"])
    assert inferred.attrs["decay"] ** inferred.attrs["half_life"] == pytest.approx(0.5)


@pytest.mark.parametrize("count", [3, 12, 20])
def test_a_long_slow_chain_that_shares_demand(count):
    chain = bw.Chain([SLOW] * count, share_demand=True)
    inferred = bw.infer_demand(chain, last_orders(chain, DEMAND, 32), 32)
    assert_allclose(inferred, DEMAND, rtol=1e-10)
    system = chain.system[count - 1, 0]
    zeros = np.linalg.eigvals(system.A - system.B @ system.C / system.D)
    assert inferred.attrs["decay"] == pytest.approx(abs(zeros).max(), rel=1e-9)


def test_a_long_slow_cascade_is_inverted_until_rounding_hides_demand():
    chain = bw.Chain([SLOW] * 8)
    assert_allclose(bw.infer_demand(chain, last_orders(chain, DEMAND, 32), 32), DEMAND, rtol=1e-6)
    with pytest.raises(ValueError, match="magnifies the orders' rounding"):
        bw.infer_demand(bw.Chain([SLOW] * 20), DEMAND)


def test_demand_that_has_not_yet_shown_in_the_orders_is_nan():
    inferred = bw.infer_demand(LATE, last_orders(LATE, DEMAND, 30))
    assert_allclose(inferred, [*DEMAND[:-2], np.nan, np.nan], rtol=1e-12)
    assert np.isnan(bw.infer_demand(LATE, [3, 3])).all()


def test_batches_and_labels():
    frame = pd.DataFrame({"a": DEMAND, "b": DEMAND[::-1]}, pd.date_range("2020", periods=300))
    start = pd.Series({"b": 10.0, "a": 40.0})
    orders = bw.simulate(SMOOTHER, frame, start).orders
    labelled = bw.infer_demand(SMOOTHER, orders, start)
    one = bw.infer_demand(SMOOTHER, orders["a"], 40)
    plain = bw.infer_demand(SMOOTHER, orders.to_numpy().T, [40, 10])
    pd.testing.assert_frame_equal(labelled, frame, rtol=1e-12)
    pd.testing.assert_series_equal(one, frame["a"].rename("demand"), rtol=1e-12)
    assert_array_equal(plain, labelled.T)
    assert labelled.attrs == one.attrs == plain.attrs == plain[0].attrs
    assert (type(plain - 1), type(plain.mean())) == (np.ndarray, np.float64)


@pytest.mark.parametrize(
    ("loop", "error", "message"),
    [
        (LAGGING, ValueError, "not minimum phase.* zero at -2.73205 "),
        (bw.Chain([SMOOTHER, LAGGING]), ValueError, "zero at -2.73205 "),
        (bw.Chain([LAGGING, LAGGING], True), ValueError, "zero at -4.82843 "),
        (MARGINAL, ValueError, "zero at -1 of modulus 1,"),
        (UNSTABLE, bw.UnstableError, "pole at -1.5"),
        (bw.Echelon(bw.TriggLeach(), OUT, 1), bw.NonlinearError, "TriggLeach"),
        (bw.Echelon(bw.KalmanLevel(0.1), OUT, 1), bw.NonlinearError, "steady_state"),
        (bw.Naive(), TypeError, "loop=Naive"),
    ],
)
def test_loops_that_cannot_be_inverted(loop, error, message):
    with pytest.raises(error, match=message):
        bw.infer_demand(loop, DEMAND)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bw.infer_demand(SMOOTHER, [1, np.nan]), ValueError, "orders has a gap"),
        (lambda: bw.infer_demand(SMOOTHER, [1, 2], [1, 2]), ValueError, "start has 2 values"),
        (lambda: bw.order_process(UNSTABLE), bw.UnstableError, "no order process"),
        (lambda: bw.order_process(SMOOTHER, [1, 2]), TypeError, "demand="),
        (lambda: bw.order_process(SMOOTHER, bw.ARIMA(ma=[0] * 1000)), ValueError, "limit of 1,000"),
        (lambda: bw.compare_sharing(SMOOTHER, bw.Naive()), TypeError, "supplier=Naive"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_sharing_against_a_supplier_stepped_by_hand():
    demand = impulse(FIGURE_1, 600)
    orders = last_orders(AVERAGER, demand, 0)
    views = orders, bw.infer_demand(AVERAGER, orders, 0), demand
    table = bw.compare_sharing(AVERAGER, weighted([0.5, 0.3, 0.2], 2), FIGURE_1).to_frame()
    assert list(table.index) == ["no sharing", "inference", "full sharing"]
    for seen, row in zip(views, table.itertuples(), strict=True):
        placed = orders + 3 * np.diff(np.convolve(seen, [0.5, 0.3, 0.2])[:600], prepend=0)
        stock = np.cumsum(np.append([0, 0, 0], placed[:-3]) - orders)
        variances = np.array([stock @ stock, placed @ placed])
        assert_allclose([row.net_stock, row.orders], variances, rtol=1e-10)
        assert_allclose([row.nsamp, row.bullwhip], variances / (demand @ demand), rtol=1e-10)


@pytest.mark.parametrize(("retailer", "why"), [(LAGGING, "-2.73205"), (LATE, "delay of 2")])
def test_sharing_says_when_inference_is_impossible(retailer, why):
    found = bw.compare_sharing(retailer, SMOOTHER)
    assert why in repr(found)
    assert found.to_frame().isna().all(axis=1).tolist() == [False, True, False]
