"""A pair in ``worst_over`` is a range, and the worst case may lie inside it."""

import numpy as np
import pytest

import bullwhip as bw

COUNTING = bw.Echelon(bw.ExponentialSmoothing(0.1), bw.APVIOBPCS(4, 4), 2, wip="own_orders")
POUT = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)
DEMAND = bw.ARIMA(ar=[0.6])
CORRELATIONS = {"demand.ar.0": np.linspace(-0.9, 0.95, 2001)}


def robust(worst_over, objective="net_stock"):
    return bw.tune(COUNTING, DEMAND, objective, parameters=["ti", "tw"], worst_over=worst_over)


@pytest.mark.parametrize("pair", [(1, 5), [1, 5], np.array([5, 1])])
def test_a_pair_of_whole_numbers_holds_all_between(pair):
    best = robust({"plant.lead_time": pair})
    assert best.loop == robust({"plant.lead_time": [1, 2, 3, 4, 5]}).loop
    assert bw.sweep(best.loop, {"plant.lead_time": range(1, 6)}).stable.all()


def test_the_boundary_names_a_case_on_the_edge_of_stability():
    best = robust({"plant.lead_time": (1, 5)})
    assert best.boundary == ("stability", "nearly unstable at plant.lead_time=4")
    nudged = best.loop.replace({"tw": 0.99 * best.parameters["tw"], "plant.lead_time": 4})
    assert not bw.stability(nudged).stable
    assert robust({"plant.lead_time": (1, 5)}, "sum").boundary == ()


def test_the_worst_of_a_real_range_is_found_inside_it():
    ends = {"demand.ar.0": (-0.9, 0.95)}
    best = bw.tune(POUT, DEMAND, {"bullwhip": 1, "nsamp": 1}, parameters=["ti"], worst_over=ends)
    dense = bw.sweep(POUT, {"ti": np.linspace(1, 6, 501), **CORRELATIONS}, DEMAND)
    total = dense.bullwhip + dense.nsamp
    assert best.value == pytest.approx(float(total.max("demand.ar.0").min()), 2e-4)
    assert 0.3 < best.worst_case["demand.ar.0"] < 0.9


def test_a_cap_holds_all_through_a_real_range():
    options = {"at_most": {"bullwhip": 1.5}, "worst_over": {"demand.ar.0": (-0.9, 0.95)}}
    best = bw.tune(POUT, DEMAND, "nsamp", parameters=["ti"], **options)
    reached = bw.sweep(best.loop, CORRELATIONS, DEMAND).bullwhip
    assert float(reached.max()) == pytest.approx(1.5, 2e-4)
    assert reached[[0, -1]].max() < 1.45


def test_ranges_and_lists_combine():
    ranges = {"plant.decay": (0, 0.1), "plant.lead_time": (1, 4), "plant.yield_rate": (0.7, 1)}
    best = robust(ranges)
    grid = {key: np.linspace(*ends, 4 if "lead" in key else 31) for key, ends in ranges.items()}
    dense = bw.sweep(best.loop, grid, DEMAND, ["stable", "net_stock"])
    assert dense.stable.all()
    assert best.value == pytest.approx(float(dense.net_stock.max()) ** 0.5, 1e-3)
    assert [*best.worst_case] == [*ranges]


def test_each_series_of_a_table_has_its_own_worst_case():
    table = dict(enumerate(bw.ARIMA([0.6], mean=9).sample(60, 2, seed=0)))
    options = {"parameters": ["ti"], "worst_over": {"alpha": (0.05, 0.9)}}
    found = bw.tune(POUT, table, **options)
    assert [found[i].value for i in table] == [
        bw.tune(POUT, x, **options).value for x in table.values()
    ]


def test_a_limit_has_a_range_too():
    series = bw.ARIMA(mean=9).sample(60, seed=0)
    best = bw.tune(POUT, series, "orders", worst_over={"review_period": (1, 3)})
    runs = [bw.simulate(best.loop, series, limits=bw.Limits(review_period=n)) for n in (1, 2, 3)]
    spreads = [run.orders.std() for run in runs]
    assert best.value == pytest.approx(max(spreads))
    assert best.worst_case == {"review_period": 1 + np.argmax(spreads)}


@pytest.mark.parametrize(
    ("ranges", "message"),
    [({"plant.lead_time": (0, 2000)}, "2,001 points"), ({"tw": (2, np.inf)}, "without an end")],
)
def test_a_range_that_cannot_be_searched_is_refused(ranges, message):
    with pytest.raises(ValueError, match=message):
        bw.tune(COUNTING, parameters=["ti"], worst_over=ranges)
