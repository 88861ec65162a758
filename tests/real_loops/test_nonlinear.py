"""Linearisation, describing functions and attractors, against stepping and closed forms."""

import math
from dataclasses import dataclass

import control
import numpy as np
import pytest
from hypothesis import given, settings
from strategies import loops

import bullwhip as bw

NO_RETURNS = bw.Limits(no_returns=True)
SMOOTH = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(2, 4), 2)
WILD = bw.Echelon(bw.Constant(), bw.APVIOBPCS(0.4, 0.4), 1)


@dataclass(frozen=True)
class Biased(bw.Policy):
    """It rests where tanh(gap / 30) = 1/2, so its gain there is 3/4 of 1/3."""

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        return state, arrival_forecast - 5 + 10 * self.squash(
            (lead_time_forecast - wip - net_stock) / 30
        )

    def squash(self, gap):
        return np.tanh(gap)


@dataclass(frozen=True)
class BiasedOnFloats(Biased):
    def squash(self, gap):
        return math.tanh(gap)


@dataclass(frozen=True)
class Clipped(bw.Policy):
    ti: float
    tw: float

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        return state, max(
            0, arrival_forecast - net_stock / self.ti + (lead_time_forecast - wip) / self.tw
        )


@dataclass(frozen=True)
class Geometric(bw.Forecaster):
    alpha: float
    states = ("level",)

    def initial(self, level):
        return [level]

    def step(self, state, demand, horizon):
        level = demand**self.alpha * state[0] ** (1 - self.alpha)
        return [level], level


@dataclass(frozen=True)
class Congested(bw.Plant):
    states = ("stock", "wip")

    def initial(self, level):
        return [level, level]

    def output(self, state, demand):
        return state[0] - demand, state[1]

    def update(self, state, orders, demand):
        done = 200 * (state[1] + orders) / (400 + state[1] + orders)
        return [state[0] - demand + done, state[1] + orders - done]


@dataclass(frozen=True)
class Sluggish(bw.Policy):
    preview = 2

    def step(
        self, state, arrival_forecast, lead_time_forecast, net_stock, wip, forecasts, last_order
    ):
        wanted = forecasts[-1] + (lead_time_forecast - wip - net_stock) / 4
        return state, np.sqrt(wanted * last_order)


@pytest.mark.parametrize("policy", [Biased(), BiasedOnFloats()])
def test_a_policy_is_linearized_at_its_true_equilibrium(policy):
    chain = bw.Chain([bw.Echelon(Geometric(0.3), policy, 2)] * 2)
    same = bw.Chain([bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(4), 2)] * 2)
    linear = bw.linearize(chain, 100)
    np.testing.assert_allclose(bw.variances(linear).nsamp, bw.variances(same).nsamp, 1e-7)
    assert eval(repr(linear), {x: getattr(bw, x) for x in bw.__all__}) == linear


@pytest.mark.parametrize(
    "loop",
    [
        SMOOTH.replace(plant=Congested(), ti=6),
        SMOOTH.replace(forecaster=bw.Holt(0.3, 0.1), policy=Sluggish()),
        SMOOTH.replace(forecaster=Geometric(0.2), policy=bw.PID(0.2, 0.01)),
    ],
)
def test_small_cycles_see_the_linearized_loop(loop):
    omega = [0.2, 1, 2.5]
    linear = bw.frequency_response(bw.linearize(loop, 100), omega)
    found = bw.describing_function(loop, 100, 0.01, omega)
    np.testing.assert_allclose(
        found.ratio[0], linear.amplitude_ratio * np.exp(1j * linear.phase), 1e-4
    )


def test_an_adaptive_forecaster_keeps_its_resting_gain():
    loop = SMOOTH.replace(forecaster=bw.TriggLeachSwitch())
    gain = bw.simulate(loop, [100] * 3).gain[-1]
    expected = bw.variances(SMOOTH.replace(alpha=gain)).bullwhip
    assert bw.variances(bw.linearize(loop, 100)).bullwhip == pytest.approx(expected)
    assert bw.linearize(SMOOTH, 100) is SMOOTH


@pytest.mark.parametrize(
    "limits",
    [
        NO_RETURNS,
        bw.Limits(True, 130, True),
        bw.Limits(short_supply=True),
        bw.Limits(batch=7, review_period=3),
    ],
)
def test_the_nonlinear_system_has_the_limits(limits):
    chain, sales = bw.Chain([SMOOTH] * 2), bw.ARIMA(mean=100, sigma=40).sample(40, seed=0)
    system = bw.nonlinear_system(chain, 100, limits=limits, safety_stock=20)
    found = control.input_output_response(system, np.arange(40), sales).outputs
    run = bw.simulate(chain, sales, 100, 20, limits=limits)
    np.testing.assert_allclose(found[:4], [*run.orders, *run.net_stock], atol=1e-8)


def test_the_reference_describing_functions(reference):
    cases = reference["describing_function"]
    found = bw.describing_function(
        SMOOTH, 100, [x["amplitude"] for x in cases], np.pi / 6, NO_RETURNS
    )
    expected = [x["amplitude_ratio"] * np.exp(1j * x["phase"]) for x in cases]
    np.testing.assert_allclose(found.ratio[:, 0], expected, 1e-6)
    sales = 100 + 100 * np.cos(np.pi / 6 * np.arange(1200))
    stock = bw.simulate(SMOOTH, sales, 100, limits=NO_RETURNS).net_stock[-12:]
    assert found.net_stock_shift[2, 0] == pytest.approx(stock.mean(), 1e-6)
    assert found.net_stock_ratio[2, 0] == pytest.approx(np.fft.rfft(stock)[1] / 600, 1e-6)
    assert abs(found.orders_shift).max() < 1e-4


def test_without_limits_it_is_the_frequency_response():
    chain, omega = bw.Chain([SMOOTH.replace(ti=40)] * 2), [0, 0.01, 0.777, 3.1, np.pi]
    found, linear = (
        bw.describing_function(chain, 100, [1, 50], omega),
        bw.frequency_response(chain, omega),
    )
    for ratio in found.ratio.swapaxes(0, 1):
        np.testing.assert_allclose(ratio, linear.amplitude_ratio * np.exp(1j * linear.phase), 1e-5)
    assert found.to_frame().shape == (20, 6)


def test_a_response_that_diverges_is_nan():
    with pytest.warns(UserWarning, match="does not settle"):
        assert np.isnan(bw.describing_function(WILD, 100, 1, 1).ratio).all()


@pytest.mark.parametrize("on_floats", [False, True])
@pytest.mark.parametrize("case", range(5))
def test_the_reference_attractors(reference, case, on_floats):
    case = reference["attractors"][case]
    policy = (Clipped if on_floats else bw.APVIOBPCS)(case["ti"], case["tw"])
    loop = bw.Echelon(bw.Constant(), policy, case["lead_time"])
    found = bw.attractor(loop, 100, None if on_floats else NO_RETURNS, periods=8000)
    assert found.lyapunov == pytest.approx(case["lyapunov"], abs=0.02)
    assert found.cycle_length == case["cycle_length"]
    assert found.kind == {0: "chaotic", 1: "equilibrium"}.get(found.cycle_length, "cycle")
    assert found.initial_stock == pytest.approx(1)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(loops)
def test_without_limits_the_exponent_is_that_of_the_largest_pole(loop):
    radius = bw.stability(loop).spectral_radius
    assert np.exp(bw.attractor(loop, 100, periods=400).lyapunov) == pytest.approx(radius, abs=1e-9)


def test_the_tangent_finds_the_poles_of_a_nonlinear_chain():
    chain = bw.Chain([bw.Echelon(Geometric(0.4), Biased(), 2), SMOOTH.replace(tw=2, alpha=0.5)])
    found = bw.attractor(chain, 100)
    assert (found.kind, found.lyapunov) == ("equilibrium", pytest.approx(np.log(0.75), abs=1e-3))


def test_a_forecasters_hidden_mode_does_not_count():
    forecaster = bw.HoltWinters(0.5, 0.3, 0.5, 2)
    found = bw.attractor(WILD.replace(forecaster=forecaster, ti=2), 100, NO_RETURNS)
    radius = bw.stability(bw.Echelon(forecaster, bw.OrderUpTo(), 1)).spectral_radius
    assert found.lyapunov == pytest.approx(max(np.log(radius), -0.347), abs=1e-3)


def test_the_other_kinds():
    assert bw.attractor(SMOOTH, 100, bw.Limits(capacity=99.9)).kind == "divergent"
    assert bw.attractor(WILD, 100).kind == "divergent"
    assert bw.attractor(WILD.replace(ti=-5), 100, NO_RETURNS).kind == "divergent"
    # With this gain the poles lie on the unit circle, at an angle that is no fraction of a turn.
    rotation = bw.Echelon(bw.Constant(), bw.LinearPolicy(1.3, 0.3), 1)
    assert bw.stability(rotation).spectral_radius == pytest.approx(1)
    assert bw.attractor(rotation, 100, NO_RETURNS, initial_stock=30).kind == "quasi-periodic"
    slow = bw.attractor(rotation.replace(stock=1.301), 100, NO_RETURNS, periods=400)
    assert slow.kind == "undetermined"
    assert "more periods" in repr(slow)
    assert bw.attractor(SMOOTH.replace(ti=5000), 100, NO_RETURNS, periods=400).kind == "equilibrium"
    batches = bw.attractor(SMOOTH.replace(ti=1, tw=1), 100, bw.Limits(batch=300))
    assert (batches.kind, batches.cycle_length) == ("cycle", 3)


def test_short_supply_in_a_chain_and_a_predictive_policy():
    chain, limits = bw.Chain([SMOOTH.replace(tw=2)] * 2), bw.Limits(True, short_supply=True)
    found = bw.attractor(chain, 100, limits, safety_stock=50)
    assert (found.kind, found.lyapunov) == ("equilibrium", pytest.approx(np.log(0.7)))
    planned = bw.attractor(
        WILD.replace(policy=bw.MPC(4, 2)), 100, bw.Limits(True, 110), periods=400
    )
    assert (planned.kind, planned.lyapunov) == ("equilibrium", pytest.approx(np.log(0.5)))


def test_sweeps_maps_and_bifurcations_agree_with_the_attractor():
    values = [0.4, 0.45, 0.7, 2]
    each = [bw.attractor(WILD.replace(ti=x), 100, NO_RETURNS) for x in values]
    swept = bw.sweep(WILD, {"ti": values}, 100, ["lyapunov", "cycle_length"], limits=NO_RETURNS)
    diagram = bw.bifurcation(WILD, "ti", values, 100, NO_RETURNS)
    region = bw.stability_region(WILD, {"ti": values, "tw": [0.4, 1, 2]}, limits=NO_RETURNS)
    column = region.grid.sel(tw=0.4)
    for found in swept, diagram, column:
        np.testing.assert_allclose(found.lyapunov, [x.lyapunov for x in each], atol=0.02)
        np.testing.assert_array_equal(found.cycle_length, [x.cycle_length for x in each])
    assert diagram.kind.tolist() == column.kind.values.tolist() == [x.kind for x in each]
    np.testing.assert_allclose(
        sorted(diagram.orders[-1, :2]), sorted(each[-1].orders[:2]), atol=1e-9
    )
    assert ((region.grid.kind == "equilibrium") == region.stable).all()
    assert region.boundary


def test_a_limit_is_a_key():
    found = bw.bifurcation(WILD, "capacity", [90, 120, 150], 100, NO_RETURNS)
    assert found.kind[0] == "divergent"
    np.testing.assert_allclose(found.orders[1:].max(axis=1), [120, 150])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bw.describing_function(SMOOTH, 100, 1, 3.2), "omega"),
        (lambda: bw.describing_function(SMOOTH, 100, 1, -0.1), "omega"),
        (lambda: bw.describing_function(SMOOTH, 100, 1, 1e-6), "too slow to run"),
        (lambda: bw.describing_function(SMOOTH, 100, [1, 0], 1), "amplitudes=0"),
        (lambda: bw.attractor(SMOOTH, 0), "demand=0 is zero"),
        (lambda: bw.attractor(SMOOTH, [1, 2]), "not a steady demand"),
        (lambda: bw.attractor(SMOOTH, 1, periods=5), "periods=5"),
        (lambda: bw.attractor(SMOOTH.replace(yield_std=0.1), 1), "random lead time or yield"),
        (lambda: bw.sweep(SMOOTH, {"ti": [1]}, 1, ["lyapunov"], seed=1), "no option under steady"),
        (lambda: bw.linearize(SMOOTH.replace(policy=Clipped(2, 2)), 0), "kink"),
        (lambda: bw.linearize(SMOOTH.replace(plant=Congested()), 300), "no equilibrium"),
        (
            lambda: bw.stability_region(
                WILD, {"ti": (1, 2), "tw": (1, 2)}, limits=bw.Limits(capacity=9)
            ),
            "pass the steady demand",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
