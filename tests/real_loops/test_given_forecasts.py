"""Forecasts from a table: the runs that they give, their dates, and what refuses them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw
from bullwhip.analysis.runs import runner
from bullwhip.analysis.runs.float_runner import FloatRunner

START, HORIZON = 100.0, 14
MODEL = bw.ARIMA([0.6], mean=START, sigma=20)
DEMAND = MODEL.sample(60, seed=0)
DATES = pd.date_range("2024-01-07", periods=60 + HORIZON, freq="W")
DATED = pd.Series(DEMAND, DATES[:60])
HOLT = bw.Echelon(bw.Holt(0.3, 0.1), bw.ProportionalOrderUpTo(2), 2)
SIGNALS = ("orders", "net_stock", "wip", "forecast")


def holt_table(demand):
    level, trend, rows = START, 0.0, []
    for sales in demand:
        error = sales - level - trend
        level, trend = level + trend + 0.3 * error, trend + 0.03 * error
        rows.append(level + trend * np.arange(1, HORIZON + 1))
    return np.array(rows)


TABLE = holt_table(DEMAND)
FRAME = pd.DataFrame(TABLE, DATES[:60], range(1, HORIZON + 1))
LONG = pd.DataFrame(
    [("a", DATES[t + k + 1], DATES[t], TABLE[t, k]) for t in range(60) for k in range(HORIZON)],
    columns=["unique_id", "ds", "cutoff", "Holt"],
)


def given(table, loop=HOLT):
    return loop.replace(forecaster=bw.GivenForecasts(table))


def assert_same_run(found, expected):
    for name in (*SIGNALS, "cost"):
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-10, 1e-9, err_msg=name)


@pytest.mark.parametrize("policy", [HOLT.policy, bw.MPC(2, 1), bw.ReorderPoint(250)])
@pytest.mark.parametrize(
    "limits", [None, bw.Limits(True, 130, True), bw.Limits(review_period=3, batch=7.3)]
)
def test_a_table_made_by_a_forecaster_gives_its_run(policy, limits):
    loop = HOLT.replace(policy=policy)
    runs = (bw.simulate(x, DEMAND, START, 30, limits=limits) for x in (given(TABLE, loop), loop))
    assert_same_run(*runs)


@pytest.mark.parametrize("shares_demand", [False, True])
def test_so_does_one_at_a_supplier(shares_demand):
    limits = bw.Limits(no_returns=True, short_supply=True)
    expected = bw.simulate(bw.Chain([HOLT] * 2, shares_demand), DEMAND, START, 40, limits=limits)
    table = TABLE if shares_demand else holt_table(expected.orders[0])
    chain = bw.Chain([given(TABLE), given(table)], shares_demand)
    assert_same_run(bw.simulate(chain, DEMAND, START, 40, limits=limits), expected)


def test_a_simulator_reads_the_table_until_it_ends():
    simulator = bw.Simulator(given(TABLE), START)
    for sales in DEMAND:
        simulator.serve(sales)
        simulator.order()
    assert_same_run(simulator.result(), bw.simulate(HOLT, DEMAND, START))
    with pytest.raises(ValueError, match="values for 60 periods"):
        simulator.serve(100)
    with pytest.raises(ValueError, match=r"GivenForecasts.*only dates match dates.*to_numpy"):
        bw.Simulator(given(FRAME), START)


def test_tables_share_one_compiled_run(monkeypatch):
    first = bw.simulate(given(TABLE), DEMAND, START)
    monkeypatch.setattr(FloatRunner, "__init__", None)
    monkeypatch.setattr(runner, "RecordedRun", None)
    second = bw.simulate(given(TABLE + 1), DEMAND, START)
    assert_allclose(second.forecast, first.forecast + 1)


def test_sweeps_comparisons_and_tuning_give_the_forecasters_results():
    loop, metrics = given(FRAME), ["bullwhip", "cost", "forecast_error"]
    grid = {"ti": [0.4, 1, 3], "lead_time": [0, 4], "review_period": [1, 3]}
    ours, theirs = (bw.sweep(x, grid, DATED, metrics, start=START) for x in (loop, HOLT))
    assert np.isfinite(theirs.cost).sum() >= 8
    for name in metrics:
        assert_allclose(ours[name], theirs[name], 1e-9)
    assert_allclose(*bw.compare([loop, HOLT], DATED, metrics, start=START).to_numpy(), 1e-9)
    both = [loop.forecaster, HOLT.forecaster]
    assert_allclose(*bw.compare_forecasters(both, DATED, start=START).to_numpy(), 1e-9)
    assert_allclose(*(bw.forecast_errors(x, DATED, START) for x in both), 1e-9)
    ours, theirs = (
        bw.tune(x, DATED, parameters=["ti"], holdout=12, start=START) for x in (loop, HOLT)
    )
    assert ours.holdout_value == pytest.approx(theirs.holdout_value, 1e-6)


def test_a_policy_is_identified_from_the_forecasts_that_it_saw():
    orders = bw.simulate(HOLT, DATED, START).orders + np.random.default_rng(0).normal(0, 0.1, 60)
    found = bw.identify(given(FRAME).replace(ti=5), DATED, orders)
    assert found.loop.policy.ti == pytest.approx(2, 0.01)


def test_perfect_foresight_holds_the_stock_on_target():
    ahead = np.lib.stride_tricks.sliding_window_view(DEMAND[1:], 3)
    loop = bw.Echelon(bw.GivenForecasts(ahead), bw.OrderUpTo(), 2)
    assert_allclose(bw.simulate(loop, DEMAND[:-3], safety_stock=5).net_stock[3:], 5)


@pytest.mark.parametrize(
    "forecaster",
    [
        bw.GivenForecasts(FRAME),
        bw.GivenForecasts(FRAME[::-1]),
        bw.GivenForecasts(FRAME.to_period()),
        bw.GivenForecasts(FRAME.set_axis(FRAME.index.strftime("%Y-%m-%d")).astype("Float64")),
        bw.GivenForecasts.from_frame(LONG, "Holt"),
        bw.GivenForecasts.from_frame(LONG.sample(frac=1, random_state=0), "Holt"),
        bw.GivenForecasts.from_frame(LONG.astype({"ds": str, "cutoff": str}), "Holt"),
    ],
)
def test_rows_go_by_date(forecaster):
    expected = bw.simulate(given(TABLE[20:50]), DEMAND[20:50])
    for demand in DATED[20:50], DATED[20:50].to_period():
        assert_same_run(bw.simulate(HOLT.replace(forecaster=forecaster), demand), expected)


@pytest.mark.parametrize(
    "periods",
    [
        pd.date_range("2020-01-31", periods=9, freq="ME"),
        pd.date_range("2020-03-26", periods=9, tz="Europe/Berlin"),
        pd.bdate_range("2020-01-01", periods=9),
        pd.period_range("2020Q1", periods=9, freq="Q"),
        pd.RangeIndex(1, 10),
    ],
)
def test_the_long_form_has_any_calendar(periods):
    rows = [(periods[t], periods[t + k], 10 * t + k) for t in range(7) for k in (1, 2)]
    forecaster = bw.GivenForecasts.from_frame(pd.DataFrame(rows, None, ["cutoff", "ds", "x"]), "x")
    assert_allclose(forecaster.table, 10 * np.arange(7)[:, None] + [1, 2])
    loop = bw.Echelon(forecaster, bw.OrderUpTo(), 1)
    assert bw.simulate(loop, pd.Series(1.0, periods[2:5])).forecast.tolist() == [21, 31, 41]


def without(origin, horizon):
    return LONG[(LONG.cutoff != DATES[origin]) | (LONG.ds != DATES[origin + horizon])]


@pytest.mark.parametrize(
    ("table", "demand", "message"),
    [
        (FRAME.drop(DATES[9]), DATED, "no forecasts made in period 2024-03-10"),
        (FRAME[:-1], DATED, "no forecasts made in period 2025-02-23"),
        (FRAME.shift(1, "D"), DATED, "no forecasts made in period 2024-01-07"),
        (FRAME.tz_localize("UTC"), DATED, "no forecasts made in period 2024-01-07"),
        (LONG[LONG.cutoff != DATES[9]], DATED, "no forecasts made in period 2024-03-10"),
        (without(9, 2), DATED, "nan at horizon 2 in period 2024-03-10"),
        (LONG[LONG.ds != DATES[61]], DATED, "nan at horizon 3 in period 2025-02-16"),
        (FRAME.replace(TABLE[9, 0], np.inf), DATED, "inf at horizon 1 in period 2024-03-10"),
        (FRAME[[1, 2]], DATED, "horizon of 2 in period 2024-01-07, but the loop looks 3"),
        (FRAME, DATED[::2], "other periods than the demand after 2024-01-07"),
        (FRAME, DEMAND, "only dates match dates"),
        (pd.DataFrame(TABLE), DATED, "only dates match dates"),
        (TABLE, DATED[5:], "60 rows without dates, but demand has 55"),
        (TABLE[:50], DEMAND, "50 rows without dates, but demand has 60"),
        (TABLE, [DEMAND, DEMAND], "does not fit a table of series"),
    ],
)
def test_forecasts_that_do_not_cover_the_demand_are_refused(table, demand, message):
    if "ds" in getattr(table, "columns", ()):
        table = bw.GivenForecasts.from_frame(table, "Holt").table
    for call in bw.simulate, bw.tune:
        with pytest.raises(ValueError, match=f"GivenForecasts.*{message}"):
            call(given(table), demand)


def test_only_the_horizons_that_a_loop_reads_must_be_there():
    loop = HOLT.replace(forecaster=bw.GivenForecasts.from_frame(without(9, 4), "Holt"))
    assert_same_run(bw.simulate(loop, DATED), bw.simulate(given(TABLE), DATED))
    for grid in {"lead_time": [2, 3]}, {"review_period": [1, 2]}:
        with pytest.raises(ValueError, match="horizon 4 in period 2024-03-10"):
            bw.sweep(loop, grid, DATED)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bw.GivenForecasts(LONG), "from_frame"),
        (lambda: bw.GivenForecasts([[1, 2], [3]]), "rows of equal length"),
        (lambda: bw.GivenForecasts(FRAME[[1, 2, 4]]), "every horizon from 1"),
        (lambda: bw.GivenForecasts(pd.concat([FRAME, FRAME[9:10]])), "repeated.*2024-03-10"),
        (lambda: bw.GivenForecasts.from_frame(FRAME, "Holt"), "cutoff and ds"),
        (lambda: bw.GivenForecasts.from_frame(LONG, "holt"), "column='holt'.*Holt"),
        (lambda: bw.GivenForecasts.from_frame(pd.concat([LONG] * 2), "Holt"), "more than once"),
        (lambda: bw.GivenForecasts.from_frame(LONG.assign(ds=LONG.cutoff), "Holt"), "after it"),
        (lambda: bw.GivenForecasts.from_frame(LONG.assign(ds=1), "Holt"), "dates in both"),
        (lambda: bw.GivenForecasts.from_frame(LONG.assign(unique_id=LONG.index), "Holt"), "of one"),
    ],
)
def test_a_table_in_the_wrong_form_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


LOOP = given(TABLE)
REFUSING = {
    "system": lambda: LOOP.system,
    "its own system": lambda: LOOP.forecaster.system,
    "transfer": LOOP.transfer,
    "variances": lambda: bw.variances(LOOP),
    "of a supplier": lambda: bw.variances(bw.Chain([HOLT, LOOP])),
    "stability": lambda: bw.stability(LOOP),
    "service": lambda: bw.service(LOOP, MODEL),
    "equilibrium": lambda: bw.equilibrium(LOOP, 100),
    "frequency_response": lambda: bw.frequency_response(LOOP),
    "step_response": lambda: bw.step_response(LOOP),
    "symbolic": lambda: bw.symbolic(LOOP, ["ti"]).bullwhip,
    "time_varying": lambda: bw.time_varying(LOOP, DEMAND),
    "transient_variances": lambda: bw.transient_variances(LOOP, MODEL, 60),
    "monte_carlo": lambda: bw.monte_carlo(LOOP, MODEL),
    "sweep": lambda: bw.sweep(LOOP, {"ti": [1, 2]}, MODEL),
    "tune": lambda: bw.tune(LOOP, MODEL),
    "nonlinear_system": lambda: bw.nonlinear_system(LOOP, 100),
    "linearize": lambda: bw.linearize(LOOP, 100),
    "attractor": lambda: bw.attractor(LOOP, 100),
    "plan": lambda: bw.simulate(LOOP, DEMAND, plan=DEMAND),
}


@pytest.mark.parametrize("call", REFUSING.values(), ids=REFUSING)
def test_all_else_refuses_it_by_name(call):
    with pytest.raises(ValueError, match=r"GivenForecasts.*one demand series"):
        call()


@pytest.mark.parametrize("table", [TABLE[:3], FRAME[:3], FRAME[:3].to_period(), [[1, np.nan]]])
def test_it_is_a_value_like_any_block(table):
    block = bw.GivenForecasts(table)
    for copy in (
        eval(repr(block), {"GivenForecasts": bw.GivenForecasts}),
        pickle.loads(pickle.dumps(block)),
    ):
        assert copy == block != bw.GivenForecasts(TABLE)
        assert hash(copy) == hash(block)


def test_it_keeps_its_own_copy_and_a_short_repr():
    table = np.ones((5000, 3))
    block = bw.GivenForecasts(table)
    table[:] = 2
    assert (block.table.to_frame() == 1).all(axis=None)
    assert len(repr(block)) < 100
