"""A user's block is one small class, and everything works on it."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.special

import bullwhip as bw


@dataclass(frozen=True)
class Brown(bw.Forecaster):
    """Double smoothing, which is Holt's method with tied gains."""

    alpha: float
    states = ("once", "twice")

    def step(self, state, demand, horizon):
        once, twice = state
        once += self.alpha * (demand - once)
        twice += self.alpha * (once - twice)
        slope = self.alpha / (1 - self.alpha) * (once - twice)
        return [once, twice], 2 * once - twice + np.arange(1, horizon + 1) * slope


@dataclass(frozen=True)
class SmoothedOrders(bw.Policy):
    inertia: float
    states = ("last_order",)

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        wanted = arrival_forecast + lead_time_forecast - net_stock - wip
        order = self.inertia * state[0] + (1 - self.inertia) * wanted
        return [order], order


def out(forecaster):
    return bw.Echelon(forecaster, bw.OrderUpTo(), 2)


def smoother(gain):
    @dataclass(frozen=True)
    class Smoother(bw.Forecaster):
        age: float
        states = ("level",)

        def __post_init__(self):
            if not self.age > 0:
                raise ValueError("age must be positive")

        def step(self, state, demand, horizon):
            level = state[0] + gain(self.age) * (demand - state[0])
            return [level], level

    return Smoother


def test_it_sweeps_tunes_and_joins_a_chain():
    alphas = [0, 0.1, 0.5, 0.9]
    twins = [out(bw.Holt(a * (2 - a), a / (2 - a))) for a in alphas]
    grid = bw.sweep(out(Brown(0.2)), {"alpha": [*alphas, 1]}, metrics=["bullwhip", "peak_ratio"])
    np.testing.assert_allclose(grid.bullwhip[:4], [bw.variances(t).bullwhip for t in twins])
    np.testing.assert_allclose(grid.peak_ratio[:4], [bw.frequency_response(t).peak for t in twins])
    assert np.isnan(grid.bullwhip[4])  # the block divides by zero there
    mixed, plain = bw.Chain([out(Brown(0.5)), twins[1]]), bw.Chain(twins[2:0:-1])
    np.testing.assert_allclose(bw.variances(mixed).nsamp, bw.variances(plain).nsamp)
    demand = bw.ARIMA(ma=[-0.5], d=1)
    dense = bw.sweep(
        out(Brown(0.2)), {"alpha": np.linspace(0.01, 0.99, 5000)}, demand, ["net_stock"]
    )
    assert bw.tune(out(Brown(0.2)), demand, "net_stock").value ** 2 == pytest.approx(
        float(dense.net_stock.min())
    )


def test_a_policy_with_a_state():
    loop, z = bw.Echelon(bw.Constant(), SmoothedOrders(0.4), 0), np.exp(0.7j)
    expected = 0.6 / ((1 - 0.4 / z) * (1 - 1 / z) + 0.6 / z)
    assert bw.frequency_response(loop, 0.7).orders[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "gain",
    [
        lambda age: 1 - np.exp(-1 / age),
        lambda age: 1 - 0.5 ** (1 / age),
        lambda age: np.tanh(np.log(1 + age)) * np.sin(age / 9) / np.cos(age / 9) / np.sqrt(age),
        lambda age: np.where(
            (age > 2) & ~np.greater_equal(age, 4), 0.2, np.clip(age**-2, 0.1, 0.7)
        ),
        lambda age: 1 - math.exp(-1 / age),  # the rest need a plain number
        lambda age: 0.5 if age == 2.5 else min(0.9, 1 / age),
        lambda age: scipy.special.erf(age) / 2,
        lambda age: np.linalg.inv([[1 + age]])[0, 0],
    ],
)
def test_any_function_of_a_parameter_gives_the_right_answer(gain):
    ages = [0.5, 1, 2.5, 7]
    found = bw.sweep(out(smoother(gain)(3.0)), {"age": ages, "lead_time": [2]}).bullwhip[:, 0]
    expected = [
        bw.variances(out(bw.ExponentialSmoothing(gain(np.float64(a))))).bullwhip for a in ages
    ]
    np.testing.assert_allclose(found, expected)


def test_a_sweep_respects_the_blocks_own_checks():
    with pytest.raises(ValueError, match="age must be positive"):
        bw.sweep(out(smoother(lambda age: 1 / age)(2.0)), {"age": [-1, 3]})


def test_attributes_derived_in_the_constructor_follow_the_sweep():
    @dataclass(frozen=True)
    class Derived(bw.Forecaster):
        span: float
        states = ("level",)

        def __post_init__(self):
            object.__setattr__(self, "gain", 2 / (self.span + 1))

        def step(self, state, demand, horizon):
            level = state[0] + self.gain * (demand - state[0])
            return [level], level

    found = bw.sweep(out(Derived(3.0)), {"span": [4, 9]}).nsamp
    np.testing.assert_allclose(found, [3 + 9 * a / (2 - a) for a in (0.4, 0.2)])


def test_two_seasons_hide_several_unit_roots():
    @dataclass(frozen=True)
    class TwoSeasons(bw.Forecaster):
        gain: float
        states = tuple("abcdef")

        def step(self, state, demand, horizon):
            error = demand - state[0] - state[2]
            short, long = ([*s[1:], s[0] + self.gain * error] for s in (state[:2], state[2:]))
            return short + long, [short[k % 2] + long[k % 4] for k in range(horizon)]

    loop = out(TwoSeasons(0.2))
    assert bw.variances(loop).bullwhip == pytest.approx(
        (bw.simulate(loop, np.eye(1, 2000)[0], 0).orders ** 2).sum()
    )
    assert abs(loop.system.poles()).max() == pytest.approx(bw.stability(loop).spectral_radius)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda state, d: ([d], d + 5), "adds a constant"),
        (lambda state, d: ([d], d * state[0]), "not linear.*monte_carlo"),
        (lambda state, d: ([d], max(d, 0)), "np.maximum"),
        (lambda state, d: ([d, d], d), "return a list of 1"),
        (lambda state, d: d, "return .next state, output."),
    ],
)
def test_mistakes_in_a_step_are_explained(step, message):
    @dataclass(frozen=True)
    class Faulty(bw.Forecaster):
        states = ("last",)

        def step(self, state, demand, horizon):
            return step(state, demand)

    with pytest.raises((TypeError, ValueError), match=message):
        bw.variances(out(Faulty()))


@dataclass(frozen=True)
class InPlace(bw.Policy):
    ti: float
    states = ("order",)

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        state[0] = arrival_forecast + (lead_time_forecast - net_stock - wip) / self.ti
        return state, state[0]


def test_a_step_may_change_its_state_in_place_and_tune_follows_a_large_value():
    best = bw.tune(bw.Echelon(bw.Constant(), InPlace(4), 2), None, lambda v: v.orders + v.net_stock)
    assert best.loop.policy.ti == pytest.approx((1 + 5**0.5) / 2, rel=1e-4)


def test_a_class_that_is_no_dataclass_says_so():
    class Plain(bw.Forecaster):
        alpha: float

    with pytest.raises(TypeError, match=r"Plain .*@dataclass\(frozen=True\)"):
        Plain(0.3)


@dataclass(frozen=True)
class Preset(bw.Forecaster):
    speed: float
    states = ("level",)

    def step(self, state, demand, horizon):
        assert np.isscalar(self.speed)
        level = state[0] + {2: 0.5, 3: 0.25}.get(self.speed, 0.1) * (demand - state[0])
        return [level], level


@dataclass(frozen=True)
class PresetOnce(Preset):
    def __post_init__(self):
        object.__setattr__(self, "alpha", {2: 0.5, 3: 0.25}.get(self.speed, 0.1))

    def step(self, state, demand, horizon):
        return bw.ExponentialSmoothing.step(self, state, demand, horizon)


@pytest.mark.parametrize("kind", [Preset, PresetOnce])
def test_a_lookup_on_a_parameter_finds_its_entry(kind):
    loop, alpha = bw.Echelon(kind(2), bw.OrderUpTo(), 2), np.array([0.5, 0.25, 0.1])
    expected = 1 + 6 * alpha + 18 * alpha**2 / (2 - alpha)
    assert bw.variances(loop).bullwhip == pytest.approx(expected[0])
    np.testing.assert_allclose(bw.sweep(loop, {"speed": [2, 3, 4]}).bullwhip, expected)
    assert bw.simulate(loop, [0, 8]).forecast[1] == 4


def by_type(alpha):
    return alpha if isinstance(alpha, float) else 0.9


def by_pattern(alpha):
    match alpha * 2:
        case float(double):
            return double / 2
    return 0.9


def by_trial(alpha):
    try:
        return float(alpha)
    except TypeError:
        return 0.9


def by_text(alpha):
    return float(f"{alpha}")


@pytest.mark.parametrize("gain", [by_type, by_pattern, by_trial, by_text])
def test_a_parameter_passes_for_the_float_that_it_is(gain):
    @dataclass(frozen=True)
    class Wary(bw.ExponentialSmoothing):
        def step(self, state, demand, horizon):
            level = state[0] + gain(self.alpha) * (demand - state[0])
            return [level], level

    loop, alpha = bw.Echelon(Wary(0.5), bw.OrderUpTo(), 2), np.array([0.5, 0.25])
    expected = 1 + 6 * alpha + 18 * alpha**2 / (2 - alpha)
    assert bw.variances(loop).bullwhip == pytest.approx(expected[0])
    np.testing.assert_allclose(bw.sweep(loop, {"alpha": alpha}).bullwhip, expected)
    assert bw.simulate(loop, [0, 8]).forecast[1] == 4


def test_states_without_their_comma_say_so():
    @dataclass(frozen=True)
    class Slip(Preset):
        states = "level"

    with pytest.raises(TypeError, match=r"states='level'.*\('level',\)"):
        bw.variances(out(Slip(2)))
