"""Every key of a sweep or a search gives what the single call gives."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bullwhip as bw
from bullwhip.parameters.paths import Parameters

SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)
BASE_STOCK = bw.Echelon(bw.Constant(), bw.OrderUpTo(), 4)
CHAIN = bw.Chain([SHOP] * 2)
MODEL = bw.ARIMA(mean=20, sigma=12)
SERIES = MODEL.sample(90, seed=0)
DRAWS = {"paths": 8, "periods": 300, "seed": 3}
METRICS = ["bullwhip", "nsamp", "cost", "fill_rate"]
LIMITS = [field.name for field in dataclasses.fields(bw.Limits)]


def values_of(limit):
    """Return two values of the right kind for a limit."""
    off = getattr(bw.Limits(), limit)
    return [30.0, 45.0] if off is None else [False, True] if off is False else [off, off + 2]


def single(demand, loop=CHAIN, **options):
    if demand is MODEL:
        return bw.monte_carlo(loop, MODEL, **DRAWS, **options)
    return bw.simulate(loop, demand, **options)


@pytest.mark.parametrize("demand", [MODEL, SERIES], ids=["model", "series"])
@pytest.mark.parametrize("limit", LIMITS)
def test_a_swept_limit_equals_the_single_call(limit, demand):
    values, draws = values_of(limit), DRAWS if demand is MODEL else {}
    found = bw.sweep(CHAIN, {limit: values}, demand, [*METRICS, limit], **draws)
    assert not np.allclose(*found.cost)
    for value in values:
        point, alone = found.sel({limit: value}), single(demand, limits=bw.Limits(**{limit: value}))
        assert_allclose([point[x] for x in METRICS], [getattr(alone, x) for x in METRICS], 1e-9)
        assert_allclose(point[f"{limit}_hit"], alone.hits.get(limit, 0), 1e-9)


@pytest.mark.parametrize("limit", LIMITS)
def test_a_tuned_limit_has_the_cost_of_the_single_call(limit):
    def cost(value):
        return single(SERIES, limits=bw.Limits(**{limit: value})).cost.sum()

    ends = values_of(limit)
    best = bw.tune(CHAIN, SERIES, bounds={limit: ends})
    assert type(best.parameters[limit]) is type(ends[0])
    assert best.value == pytest.approx(cost(best.parameters[limit]), 1e-9)
    assert best.value <= min(map(cost, ends)) * (1 + 1e-9)


@pytest.mark.parametrize("limit", LIMITS)
def test_a_limit_is_a_key_under_steady_demand(limit):
    hasty, values = bw.Chain([SHOP.replace(ti=0.45)] * 2), values_of(limit)
    found = bw.sweep(hasty, {limit: values}, 20, ["kind", "lyapunov"])
    diagram = bw.bifurcation(hasty, limit, values, 20, periods=2000)
    alone = [bw.attractor(hasty, 20, bw.Limits(**{limit: x}), periods=2000).kind for x in values]
    assert found.kind.values.tolist() == diagram.kind.tolist() == alone


@pytest.mark.parametrize("limit", LIMITS)
def test_a_limit_is_an_axis_of_a_map(limit):
    plane = {"*ti": (0.3, 2), limit: values_of(limit)}
    region = bw.stability_region(CHAIN, plane, 20, limits=bw.Limits(), resolution=3, periods=400)
    assert_allclose(np.vstack(region.boundary)[:, 0], 0.5)


def test_a_review_period_acts_under_a_demand_model():
    """Orders are R periods' demand once in R, so the bullwhip is 1 + (R - 1) (mean / sigma)²."""
    demand = bw.ARIMA(mean=100, sigma=20)
    grid, metrics = {"review_period": [1, 2, 5]}, ["bullwhip", "cycle_bullwhip"]
    found = bw.sweep(BASE_STOCK, grid, demand, metrics, safety_stock=57)
    assert_allclose(found.bullwhip, [1, 26, 101], 0.03)
    assert_allclose(found.cycle_bullwhip, 1, 1e-3)
    best = bw.tune(BASE_STOCK, demand, bounds={"review_period": (1, 7)}, safety_stock=57)
    assert best.parameters == {"review_period": 1}


def test_a_safety_stock_can_cover_the_longest_review_period():
    loop, demand = BASE_STOCK.replace(lead_time=0), bw.ARIMA(mean=100, sigma=5).sample(96, seed=0)
    keys = {"parameters": ["review_period", "safety_stock"], "bounds": {"review_period": (12, 12)}}
    best = bw.tune(loop, demand, **keys)
    shortfalls = -bw.simulate(loop, demand, limits=bw.Limits(review_period=12)).net_stock
    expected = np.quantile(shortfalls, 0.9, method="inverted_cdf")
    assert best.parameters["safety_stock"] == pytest.approx(expected, 1e-3)


def test_limits_move_together_and_beside_those_that_are_given():
    given = {"lost_sales": [True, False], "review_period": {1: 2}}
    rows = pd.DataFrame(
        {
            "no_returns": [True, False, True],
            "lost_sales.0": [False, True, True],
            "review_period.1": [1, 3, 2],
            "batch": [4.0, 1.0, 9.0],
            "*ti": [1, 2, 3],
        }
    )
    found = bw.sweep(CHAIN, rows, SERIES, ["cost"], limits=bw.Limits(**given))
    for cost, (switch, lost, review, batch, ti) in zip(found.cost, rows.values, strict=True):
        limits = bw.Limits(switch, None, [lost, False], batch=batch, review_period={1: review})
        assert_allclose(cost, single(SERIES, CHAIN.replace({"*ti": ti}), limits=limits).cost, 1e-9)


def test_a_switch_needs_no_bounds_and_survives_a_file(tmp_path):
    best = bw.tune(SHOP, SERIES, "orders", parameters=["no_returns"])
    assert best.parameters == {"no_returns": True}
    found = bw.sweep(SHOP, {"no_returns": [False, True]}, SERIES)
    found.to_netcdf(tmp_path / "sweep.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "sweep.nc"), found)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"no_returns": [0, 2]}, "no_returns=2 is not a switch"),
        ({"review_period": [0, 1]}, "review_period=0 is too small"),
        ({"short_supply": [False, True]}, "needs a supplier"),
        ({"*period": [1, 2]}, "is not a parameter"),
    ],
)
def test_a_limit_that_cannot_act_is_refused(grid, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bw.sweep(SHOP, grid, MODEL, safety_stock=5)


def test_a_key_that_fits_a_node_and_its_link_is_ambiguous():
    near = bw.Link("near", "buyer", share=0.3)
    far = bw.Link("far", "buyer", share=0.7, lead_time=6)
    net = bw.Network(dict.fromkeys(["buyer", "near", "far"], SHOP), [near, far])
    for call in (
        lambda: bw.sweep(net, {"far.lead_time": [2, 8]}),
        lambda: bw.tune(net, bounds={"far.lead_time": (2, 8)}),
        lambda: bw.sensitivities(net, parameters=["far.lead_time"]),
        lambda: net.replace({"far.lead_time": 8}),
    ):
        with pytest.raises(
            ValueError, match=r"ambiguous.*nodes.far.lead_time.*far.buyer.lead_time"
        ):
            call()
    assert net.replace({"far.buyer.lead_time": 8}).links[1].lead_time == 8
    for key, node in {"nodes.far": "far", "near": "near", "buyer": "buyer"}.items():
        moved = net.replace({f"{key}.lead_time": 8})
        assert (moved.nodes[node].lead_time, moved.links) == (8, net.links)


STORE = SHOP.replace(
    forecaster=bw.DampedTrend(0.3, 0.2, 0.8),
    policy=bw.APVIOBPCS(3, 4, cover=0.5),
)
LOSSY = BASE_STOCK.replace(plant=bw.Inventory(3, decay=0.02, yield_rate=0.9))
NET = bw.Network(
    {"shop": STORE, "near": SHOP.replace(forecaster=bw.MovingAverage(3)), "far": LOSSY},
    [
        bw.Link("near", "shop", share=0.3, lead_time=2, order_delay=1),
        bw.Link("far", "shop", share=0.7, lead_time=4),
    ],
)
GIVEN = {
    "loop": NET,
    "demand": bw.ARIMA([0.5], [0.2], sigma=4, mean=20),
    "disturbances.record": bw.ARIMA([0.3], sigma=2, mean=1),
    "costs": bw.Costs(1, 9, 2, 3, 21, order=4, pipeline=0.3),
    "safety_stock": [5.0, 3.0, 8.0],
}
IDLE_FIELDS = ("d", "seasonal_d", "drift")  # these need a model of another kind


def every_key():
    """Yield each key with a new value, and with what that changes in the single call."""
    for name in "loop", "demand", "disturbances.record":
        own = Parameters({"": GIVEN[name]})
        for key, old in zip(own.paths, own.values, strict=True):
            if key not in IDLE_FIELDS:
                new = old + 1 if isinstance(old, int) else 0.9 * old or 0.05
                prefix = "" if name == "loop" else f"{name}."
                yield prefix + key, new, {name: GIVEN[name].replace({key: new})}
    for key, old in vars(GIVEN["costs"]).items():
        yield key, 1.1 * old, {"costs": dataclasses.replace(GIVEN["costs"], **{key: 1.1 * old})}
    for i in range(3):
        stocks = [9.0 if i == j else x for j, x in enumerate(GIVEN["safety_stock"])]
        yield f"safety_stock.{i}", 9.0, {"safety_stock": stocks}


def arguments(changes, method):
    given = GIVEN | changes
    given["disturbances"] = {"record": given.pop("disturbances.record")}
    if method is bw.simulate:
        given["demand"] = SERIES
    return given | (DRAWS if method is bw.monte_carlo else {})


@pytest.mark.parametrize("method", [bw.service, bw.simulate, bw.monte_carlo])
def test_every_other_key_equals_the_single_call(method):
    for key, value, changes in every_key():
        if method is bw.simulate and "demand" in changes:
            continue
        if "yield_std" in key and method is bw.service:  # both are then sampled, on other draws
            continue
        found = bw.sweep(grid={key: [value]}, metrics=METRICS[2:], **arguments({}, method))
        alone = method(**arguments(changes, method))
        for name in METRICS[2:]:
            assert_allclose(found[name][0], getattr(alone, name), 1e-7, err_msg=key)
