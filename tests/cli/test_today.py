"""Today's order: its safety stock, its rule and its quantity."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bullwhip as bw
from bullwhip.cli.flags import LoopChoice
from bullwhip.cli.specs import FORECASTERS, POLICIES, parse_loop
from bullwhip.report.baselines import block_name
from bullwhip.report.goal import Goal
from bullwhip.report.recipes import safety_stock_for
from bullwhip.report.today import Formula, Position, decide
from bullwhip.report.today_text import rule_text

DEMAND = pd.Series(np.random.default_rng(0).gamma(4, 25, 37).round())
SMOOTHING = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
SPECS = {"mmse": "mmse:ar=0.6,mean=90", "pid": "pid:kp=0.2,ki=0.01,kd=0.1,pipeline=0.1"}
SPECS |= {"reorder-point": "reorder-point:gap=150", "apviobpcs": "apviobpcs:ti=4,tw=2,cover=1"}


def spec_of(kind):
    return SPECS.get(block_name(kind), block_name(kind))


def limits(cycle=1):
    return bw.Limits(no_returns=True, review_period=cycle)


def evaluate(rule, on_hand, on_order):
    return eval(rule, {"on_hand": on_hand, "on_order": on_order})


@pytest.mark.parametrize(
    ("choice", "cycle"),
    [
        *((LoopChoice(spec_of(x), "pout", 2), 1) for x in FORECASTERS),
        *((LoopChoice("holt", spec_of(x), 4), cycle) for x in POLICIES for cycle in (1, 3)),
        (LoopChoice(lead_time=0), 1),
        (LoopChoice("holt-winters", "apviobpcs", 1), 6),
        (LoopChoice(policy="pout", lead_time=2, plant="production-lag:mean=2.5,stages=2"), 1),
        (LoopChoice(plant="lead_time=1:0.3,3:0.7,yield_std=0.1,yield_rate=0.9"), 1),
        (LoopChoice("holt", "pout", 2, "lead_time=3,decay=0.02,returns=0.1", "own-orders"), 2),
    ],
    ids=str,
)
def test_the_order_is_that_of_simulate_from_the_same_position(choice, cycle):
    loop = parse_loop(choice)
    stock = safety_stock_for(loop, DEMAND, 0.95, cycle)
    y = DEMAND.to_numpy()
    run = bw.simulate(loop, y, safety_stock=stock, limits=limits(cycle))
    # A late loss or gain of goods leads to a position that the plain run never had.
    for surprise in -300, 5000:
        change = {"stock": np.append(np.zeros(len(y) - 1), surprise)}
        moved = bw.simulate(loop, y, run.start, stock, limits=limits(cycle), disturbances=change)
        position = Position(moved.net_stock[-1], moved.wip[-1])
        today = decide(loop, DEMAND, Goal(review_period=cycle), position)
        assert today.order == pytest.approx(moved.orders[-1], abs=1e-7)
        assert isinstance(today.rule, Formula) != ("reorder" in choice.policy)
        if isinstance(today.rule, Formula):
            assert max(today.rule.order(*position), 0) == pytest.approx(today.order, abs=1e-5)


@pytest.mark.parametrize(("cycle", "forecasts"), [(1, (1, 0, 4)), (3, (3, 1, 3))])
def test_the_formula_has_the_gains_and_forecasts_of_the_textbook(cycle, forecasts):
    loop = bw.Echelon(bw.MovingAverage(5), bw.APVIOBPCS(4, 2), 4)
    today = decide(loop, DEMAND, Goal(review_period=cycle), Position(-20, 130))
    covered, until_arrival, pipeline = np.multiply(forecasts, DEMAND[-5:].mean())
    target = today.safety_stock + until_arrival
    assert today.rule == pytest.approx((covered, 0.25, target, 0.5, pipeline, 0))
    assert today.order == pytest.approx(covered + (target + 20) / 4 + (pipeline - 130) / 2)


def test_a_reorder_point_is_described_by_where_it_orders():
    loop = bw.Echelon(bw.MovingAverage(5), bw.ReorderPoint(40), 1)
    today = decide(loop, DEMAND, Goal(), None)
    up_to = today.safety_stock + 2 * DEMAND[-5:].mean()
    assert today.rule == pytest.approx((up_to - 40, 40), abs=1e-3)
    assert f"orders 40.00 once stock is down to {up_to - 40:.1f}" in rule_text(today)


@pytest.mark.parametrize("kp", [0, -0.05])
def test_a_loop_that_ignores_or_chases_its_stock_has_a_formula_too(kp):
    loop = bw.Echelon(bw.Naive(), bw.PID(kp), 1, plant=bw.Inventory(1, decay=0.2))
    today = decide(loop, DEMAND, Goal(), Position(10, 100))
    assert today.rule.stock_gain == kp
    assert np.isnan(today.safety_stock) == (kp == 0)
    assert today.order == pytest.approx(max(today.rule.order(10, 100), 0))


def test_demand_with_returns_may_order_less_than_nothing():
    loop = SMOOTHING.replace(forecaster=bw.Naive())
    today = decide(loop, DEMAND - 80, Goal(), Position(5000, -10))
    assert today.order == pytest.approx(3 * (DEMAND.iloc[-1] - 80) + today.safety_stock - 4990)


@pytest.mark.parametrize(
    ("loop", "cycle", "level"),
    [
        (SMOOTHING, 1, 0.95),
        (SMOOTHING, 1, 0.6),
        (SMOOTHING, 5, 0.98),
        (SMOOTHING.replace({"plant.decay": 0.2, "policy": bw.ProportionalOrderUpTo(3)}), 1, 0.9),
    ],
)
def test_the_safety_stock_serves_later_demand_and_no_more(loop, cycle, level):
    served = []
    for y in np.random.default_rng(1).normal(100, 15, (20, 900)):
        stock = safety_stock_for(loop, pd.Series(y[:401]), level, cycle)
        run = bw.simulate(loop, y, 100, stock, limits=limits(cycle))
        served.append(np.mean(run.net_stock[401:] >= 0))
    assert np.mean(served) == pytest.approx(level, abs=0.2 * (1 - level) + 0.005)


def test_a_long_history_gives_the_safety_stock_of_the_closed_form():
    demand = pd.Series(np.random.default_rng(2).normal(100, 10, 20_000))
    nsamp = 3 + 3**2 * 0.3 / (2 - 0.3)
    expected = norm.ppf(0.98) * 10 * np.sqrt(nsamp)
    assert safety_stock_for(SMOOTHING, demand, 0.98) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("cycle", [1, 2])
def test_every_output_has_the_order(report, sales, cycle):
    found = report(
        f"tune sales.csv --lead-time 3 --service-level 0.9 --review-period {cycle} "
        "--on-hand -150 --on-order 2500.5"
    )
    (today,), again = found.json["tables"]["today"], found.reproduce()
    advice = found.json["settings"]["advice"]
    assert (today["loop"], today["period"]) == (advice["recommended"], "2023-12")
    assert today["order"] == pytest.approx(again["order"])
    assert today["order"] == pytest.approx(evaluate(today["rule"], -150, 2500.5), rel=1e-4)
    row = found.csv.dropna(subset="today_order").loc[today["loop"]]
    assert row["today_order"] == pytest.approx(today["order"])
    for text in found.terminal, found.page.text:
        assert f"order {today['order']:,.0f} now" in text
        assert today["rule"] in text
        assert "For 90% availability, set the safety stock to" in text
        assert "95% availability" not in text

    # The advice was judged under the same reviews, of which the last period is one.
    assert advice["flags"].endswith("--review-period 2") == (cycle == 2)
    y = sales.to_numpy()[cycle - 1 :]
    start = bw.simulate(SMOOTHING, y[:-12]).start
    run = bw.simulate(
        again["advised"], y, start, advice["safety_stock_after"], limits=limits(cycle)
    )
    assert np.sort(run.net_stock[-12:])[1] == pytest.approx(0, abs=1e-7)  # 90% of 12 is 11
    assert advice["on_hand_after"] == pytest.approx(run.net_stock[-12:].clip(0).mean())
    assert advice["orders_std_after"] == pytest.approx(
        run.orders[::cycle].repeat(cycle)[: len(y)][-12:].std()
    )


@pytest.fixture
def shop(folder):
    table = pd.DataFrame(np.random.default_rng(3).poisson([20, 5, 50], (60, 3)), dtype=float)
    table.columns, table.iloc[:7, 1], table.iloc[-2:, 2] = ["tea", "007", "oil"], np.nan, np.nan
    table.rename_axis("period").to_csv("shop.csv")
    Path("stock.csv").write_text("SKU;On hand;On order\n007;-4;3\noil;9;0\ntea;12,5;0\njam;1;1\n")


def test_each_series_of_a_table_gets_the_order_from_its_own_position(report, shop):
    flags = "--on-hand stock.csv --on-order stock.csv --review-period 3 --max-bullwhip 2"
    found = report(f"tune shop.csv {flags}")
    today, again = found.table("today"), found.reproduce()
    for name, position in {"tea": (12.5, 0), "007": (-4, 3)}.items():
        row = found.csv.loc[name]
        _, forecaster, _, policy, *_ = row["flags"].split()
        loop, demand = parse_loop(LoopChoice(forecaster, policy)), again["table"][name].dropna()
        assert len(demand) % 3 == 1
        expected = decide(loop, demand, Goal(review_period=3), Position(*position)).order
        assert row["today_order"] == pytest.approx(expected)
        assert evaluate(today.loc[name, "rule"], *position) == pytest.approx(expected, rel=1e-4)
        assert row["bullwhip"] < 2.5  # by cycle; by period it would be many times that
    assert np.isnan(found.csv.loc["oil", "today_order"])
    assert "No order is given for 1 series ('oil')" in found.terminal
    assert "Order now" in found.page.text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("analyze sales.csv --on-hand 5", "--on-hand needs --on-order too"),
        ("tune sales.csv --on-order 5", "--on-order needs --on-hand too"),
        ("tune sales.csv --on-hand 1,200 --on-order 0", "'1,200' is neither a finite number"),
        ("tune sales.csv --on-hand 1 --on-order nan", "--on-order 'nan' is neither"),
        ("tune sales.csv --on-hand 1 --on-order -5", "--on-order -5 is negative"),
        ("tune sales.csv --on-hand 1 --on-order 5 --lead-time 0", "--on-order 5 has no place"),
        ("tune sales.csv --on-hand 1 --on-order 5 --holdout 0", "need an advised loop"),
        ("analyze sales.csv --service-level 95", "--service-level 95 is out of range"),
        ("analyze sales.csv --review-period 0", "--review-period 0 is too small"),
        ("analyze sales.csv --review-period 30", "--review-period 30 is too long for the 60"),
        ("tune sales.csv --review-period 4 --holdout 6", "--holdout 6 is too short"),
        ("tune shop.csv --on-hand 50 --on-order 0", "--on-hand 50 is one number for 3 series"),
        ("tune shop.csv --on-hand sales.csv --on-order 0", "no row has the headings"),
        ("tune shop.csv --on-hand few.csv --on-order 0", "no on_hand for '007', 'oil'"),
        ("tune shop.csv --on-hand twice.csv --on-order 0", "several rows for 'tea'"),
        ("tune shop.csv --on-hand stock.csv --on-order 0 --csv stock.csv", "it is the input"),
    ],
)
def test_bad_and_partial_flags_are_refused(refuse, sales, shop, line, words):
    Path("few.csv").write_text("series,on_hand\ntea,1\noil,\n")
    Path("twice.csv").write_text("series,on_hand\ntea,1\ntea,2\n")
    assert words in refuse(line)
