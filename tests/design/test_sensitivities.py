"""Derivatives against closed forms, and against differences of variances built from scratch."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bullwhip as bw

METRICS = ["bullwhip", "nsamp", "orders", "net_stock"]
STAGE = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(3, 4, cover=0.5), 2)
AR = bw.ARIMA(ar=[0.5], ma=[0.2], sigma=2, mean=10)


@dataclass(frozen=True)
class Smoothed(bw.Policy):
    gain: float
    memory: float

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip, last_order):
        gain = np.tanh(self.gain) if self.memory > 0.1 else self.gain
        wanted = arrival_forecast + gain * (lead_time_forecast - wip - net_stock)
        return state, self.memory * last_order + (1 - self.memory) * wanted


def by_differences(loop, demand, key, step=1e-4):
    """A fourth-order difference over the public sweep."""
    value = loop.parameters.get(key)
    if value is None:
        value = bw.sensitivities(loop, demand, [key]).parameters[key]
    steps, weights = [-2, -1, 1, 2], [1, -8, 8, -1]
    if value == 1:  # which may be the top of a range
        steps, weights = [0, -1, -2, -3, -4], [25, -48, 36, -16, 3]
    found = bw.sweep(loop, {key: value + step * np.array(steps)}, demand, METRICS)
    return {x: weights @ found[x].values / (12 * step) for x in METRICS}


def diamond(**options):
    links = [("depot", "a"), ("depot", "b", 2), ("east", "depot"), ("west", "depot")]
    links += [("mine", "east"), ("mine", "west"), ("mine", "a", 0.5)]
    names = ["a", "b", "depot", "east", "west", "mine"]
    nodes = {x: STAGE.replace(alpha=0.1 + i / 20, lead_time=i % 3) for i, x in enumerate(names)}
    return bw.Network(nodes, links, **options)


SOURCES = [
    bw.Link("near", "a", share=0.3, lead_time=1),
    bw.Link("far", "a", share=0.7, lead_time=5),
]
CASES = {
    "one echelon": (STAGE, AR),
    "a damped trend": (STAGE.replace(forecaster=bw.DampedTrend(0.3, 0.2, 0.8), lead_time=9), AR),
    "seasons": (STAGE.replace(forecaster=bw.HoltWinters(0.2, 0.05, 0.2, 4)), AR),
    "its own MMSE": (STAGE.replace(forecaster=bw.MMSE(bw.ARIMA(ar=[0.4]))), AR),
    "a derived MMSE": (bw.Chain([STAGE, STAGE.replace(forecaster=bw.MMSE())]), AR),
    "a Kalman filter": (STAGE.replace(forecaster=bw.KalmanLevel(0.2, 1.5)), AR),
    "a decaying stock": (STAGE.replace(plant=bw.Inventory(2, decay=0.05)), AR),
    "a production lag": (STAGE.replace(plant=bw.ProductionLag(2.5)), AR),
    "random yield": (STAGE.replace(plant=bw.Inventory(2, yield_std=0.1)), AR),
    "a PID": (STAGE.replace(policy=bw.PID(0.2, 0.01, 0.1, 0.3)), AR),
    "a user's block": (STAGE.replace(policy=Smoothed(0.4, 0.3)), AR),
    "a shared chain": (bw.Chain([STAGE] * 3, share_demand=True), AR),
    "order delays": (bw.Chain([STAGE] * 3, order_delay=1), AR),
    "seasonal demand": (STAGE, bw.ARIMA(ar=[0.3], seasonal_ar=[0.6], period=4)),
    "a network": (diamond(), {"a": AR, "b": bw.ARIMA(ar=[-0.3], sigma=3)}),
    "two sources": (bw.Network(dict.fromkeys(["a", "near", "far"], STAGE), SOURCES), {"a": AR}),
}


@pytest.mark.parametrize("name", CASES)
def test_every_derivative_agrees_with_differences(name):
    loop, demand = CASES[name]
    found, values = bw.sensitivities(loop, demand), bw.variances(loop, demand)
    moving = found.parameters[found.parameters != 0]
    assert len(moving) >= 4
    for key in moving.index:
        for metric, expected in by_differences(loop, demand, key).items():
            floor = 1e-8 * np.max(getattr(values, metric))
            np.testing.assert_allclose(getattr(found, metric).loc[key], expected, 1e-6, floor, key)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.51, 50), st.integers(0, 40))
def test_the_closed_form_of_proportional_order_up_to(ti, lead_time):
    found = bw.sensitivities(bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(ti), lead_time))
    assert found.bullwhip["ti"] == pytest.approx(-2 / (2 * ti - 1) ** 2, rel=1e-9)
    slope = 2 * ti * (ti - 1) / (2 * ti - 1) ** 2
    assert found.nsamp["ti"] == pytest.approx(slope, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("alpha", [0, 1e-6, 0.3, 1])
def test_smoothing_under_order_up_to_is_one_sided_at_zero(alpha):
    """Bullwhip is 1 + 2 L a + 2 L^2 a^2 / (2 - a), and NSAmp is L + L^2 a / (2 - a)."""
    found = bw.sensitivities(bw.Echelon(bw.ExponentialSmoothing(alpha), bw.OrderUpTo(), 2))
    assert found.bullwhip["alpha"] == pytest.approx(
        6 + 18 * alpha * (4 - alpha) / (2 - alpha) ** 2, 1e-8
    )
    assert found.nsamp["alpha"] == pytest.approx(18 / (2 - alpha) ** 2, 1e-8)


def test_gains_at_zero_move_one_at_a_time():
    stage = bw.Echelon(bw.ExponentialSmoothing(0), bw.OrderUpTo(), 2)
    found = bw.sensitivities(bw.Chain([stage] * 2), parameters=["0.alpha", "1.alpha"])
    np.testing.assert_allclose(found.bullwhip, [[6, 6], [0, 6]], atol=1e-7)


def test_integrated_demand_leaves_the_stock_a_derivative():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(2, 3), 2)
    demand = bw.ARIMA(ma=[-0.6], d=1)
    found = bw.sensitivities(loop, demand)
    with np.errstate(invalid="ignore"):
        expected = by_differences(loop, demand, "alpha")["net_stock"]
    assert found.net_stock["alpha"] == pytest.approx(expected, 1e-7)
    assert found.net_stock["cover"] == np.inf  # the target would follow the random walk
    assert found.orders.isna().all()


def test_correlated_markets():
    def demand(a=0.4, c=0.3):
        return bw.VAR(ar=[[[a, 0.1], [0, 0.2]]], cov=[[1, c], [c, 2]], names=["a", "b"])

    found = bw.sensitivities(loop := diamond(), demand())
    for key, name, at in ("demand.ar.0.0.0", "a", 0.4), ("demand.cov.0.1", "c", 0.3):
        up, down = (bw.variances(loop, demand(**{name: at + x})).orders for x in (1e-5, -1e-5))
        np.testing.assert_allclose(found.orders.loc[key], (up - down) / 2e-5, 1e-6, 1e-8)


def test_a_tie_adds_up_and_tables_are_labelled():
    found = bw.sensitivities(diamond(), parameters=["*alpha", "a.alpha", ("a.ti", "a.tw")])
    each = bw.sensitivities(diamond()).orders
    assert list(found.orders.columns) == ["a", "b", "depot", "east", "west", "mine"]
    pd.testing.assert_series_equal(
        found.orders.loc["*alpha"], each.filter(like="alpha", axis=0).sum(), check_names=False
    )
    assert found.to_frame().shape == (3, 24)
    assert "elasticities at mine" in repr(found)


def test_the_plot_ranks_elasticities():
    found = bw.sensitivities(STAGE, AR)
    assert found.elasticities().orders["sigma"] == pytest.approx(2)
    labels = [x.get_text() for x in found.plot().get_yticklabels()]
    sizes = found.elasticities().loc[labels, ["orders", "net_stock"]].abs().max(axis=1)
    assert sizes.is_monotonic_decreasing
    assert "mean" not in labels


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((STAGE, None, ["lead_time"]), "'lead_time', a whole number"),
        ((STAGE, None, ["alfa"]), "did you mean 'alpha'"),
        ((STAGE, None, []), "is empty"),
        ((STAGE.replace(ti=0.3),), "unstable|not stable"),
        ((STAGE.replace(forecaster=bw.TriggLeach(0.2)),), "monte_carlo"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bw.sensitivities(*arguments)
