"""Generated user blocks, in several coding styles, against their own steps on plain floats."""

import math
from dataclasses import dataclass
from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import bullwhip as bw

READS = [  # ways to get at a parameter
    lambda a: a,
    lambda a: min(a, 0.8),
    lambda a: math.pow(a, 1.5),
    lambda a: 1 - np.exp(-a),
    lambda a: a if a > 0.3 else 0.25,
    lambda a: round(a, 1) + a % 0.1 / 2,
    lambda a: np.clip(a, 0.2, 0.6),
]
BLENDS = [  # ways to move `old` towards `new`
    lambda old, new, a: old + a * (new - old),
    lambda old, new, a: a * new + (1 - a) * old,
    lambda old, new, a: np.dot([1 - a, a], [old, new]),
    lambda old, new, a: (np.array([[a, 1 - a]]) @ np.array([new, old]))[0],
    lambda old, new, a: (new + (1 / a - 1) * old) * a,
    lambda old, new, a: sum(np.array([old, new]) * [1 - a, a]),
]
BENDS = [  # nonlinear maps that keep a signal's size
    lambda x: 6 * np.ceil(x / 6),
    lambda x: math.floor(x) + math.ceil(x / 9) - math.trunc(x / 7),
    lambda x: round(x, 1) + np.round(x, -1) / 9 - np.rint(x / 9),
    lambda x: x - x % 4 + np.fmod(x, 3),
    lambda x: x // 2.5 * 2.5 + divmod(x, -3)[1],
    lambda x: np.where(np.logical_and(x > 3, np.floor(x) % 2), x, x / 2),
    lambda x: np.where(np.logical_or(x <= 9, np.logical_not(np.trunc(x) % 3)), x, 9),
    lambda x: np.where(np.logical_xor(x > 5, x >= 12) | (x < 0) & (x > -2), x, 0.9 * x),
    lambda x: np.clip(x, 0, np.inf) + np.sign(x) * np.sqrt(abs(x)) / 9,
    lambda x: np.where(x > 10, np.array([x, 1]), [2, x]).sum(),
]


def generated(seed, nonlinear):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    read, blend, period = pick(READS), pick(BLENDS), int(pick([1, 2, 5]))
    real = nonlinear or pick([True, False, None])
    bends = [pick(BENDS) if nonlinear else lambda x: x for _ in range(2)]
    trend, offset = pick([0, 0.1]), 3 * bool(real and nonlinear)

    @dataclass(frozen=True)
    class Forecast(bw.Forecaster):
        alpha: float
        states = ("level", "slope", *(f"season{i}" for i in range(period)))
        real_units = real

        def initial(self, level):
            return [level if real else 0, 0, *[0] * period]

        def step(self, state, demand, horizon):
            old, slope, *seasons = state
            level = blend(old + slope, demand - seasons[0], read(self.alpha))
            slope = blend(slope, level - old, trend) if trend else slope
            seasons = [*seasons[1:], blend(seasons[0], demand - level, 0.2)]
            ahead = [level + (k + 1) * slope + seasons[k % period] for k in range(horizon)]
            return np.array([level, slope, *seasons]), [bends[0](f) for f in ahead]

    @dataclass(frozen=True)
    class Order(bw.Policy):
        share: float
        states, real_units = ("gap",), real

        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            state[0] = blend(state[0], lead_time_forecast - net_stock - wip, 0.7)
            return state, bends[1](arrival_forecast + read(self.share) * state[0] + offset)

    values = random.uniform(0.15, 0.6, 2)
    return bw.Echelon(Forecast(values[0]), Order(values[1]), int(random.integers(4)))


def on_floats(loop, demand, start=0.0, stock=0.0, gap=0.0):
    """Return [signal, period] in real units, from a pipeline of ``start``."""
    lead_time, shift = loop.lead_time, 0 if loop.policy.real_units else start
    memory, rule = loop.forecaster.initial(start), [gap]
    placed, rows = [start] * (lead_time + 1), []
    for d in demand:
        stock += placed.pop(0) - d
        memory, ahead = loop.forecaster.step(list(memory), d - shift, lead_time + 1)
        wip = sum(placed)
        seen = ahead[-1], sum(ahead[:-1]), stock, wip - lead_time * shift
        rule, order = loop.policy.step(list(rule), *seen)
        placed.append(float(order) + shift)
        rows.append((placed[-1], stock, wip, float(ahead[0]) + shift))
    return np.transpose(rows)


def signals(result):
    return [result.orders, result.net_stock, result.wip, result.forecast]


@pytest.mark.parametrize("seed", range(40))
def test_linear_blocks(seed):
    loop, pulse = generated(seed, False), np.eye(1, 1500)[0]
    h, omega = on_floats(loop, pulse), np.array([0.2, 1.1, np.pi])
    assert abs(h[:, -1]).max() < 1e-9
    spectrum = h @ np.exp(-1j * np.outer(np.arange(1500), omega))
    found = bw.variances(loop)
    assert_allclose([found.orders, found.net_stock], (h[:2] ** 2).sum(axis=1), rtol=1e-8)
    assert_allclose(signals(bw.impulse_response(loop, 1500)), h, atol=1e-10)
    assert_allclose(bw.frequency_response(loop, omega).net_stock, spectrum[1], atol=1e-7)
    assert_allclose(loop.system(np.exp(1j * omega))[:, 0], spectrum, atol=1e-7)
    assert_allclose(loop.transfer()(np.exp(1j * omega)), spectrum[0], atol=1e-7)
    assert abs(loop.system.poles()).max() == pytest.approx(bw.stability(loop).spectral_radius)
    assert_allclose(bw.transient_variances(loop, periods=20).orders, (h[0, :20] ** 2).cumsum())
    twice = on_floats(loop, h[0])[0]
    assert bw.variances(bw.Chain([loop, loop])).orders[1] == pytest.approx((twice**2).sum())
    other = on_floats(loop.replace(alpha=0.33), pulse)[0]
    assert bw.sweep(loop, {"alpha": [0.33, 0.5]}).bullwhip[0] == pytest.approx((other**2).sum())
    demand = np.random.default_rng(seed).normal(50, 5, 60)
    assert_allclose(signals(bw.simulate(loop, demand, 47)), on_floats(loop, demand, 47), atol=1e-9)


def first_state(loop, start):
    """Return the stock and the policy's state at the start: on target, or else at rest."""
    state = bw.Simulator(loop, start).state
    first = state["plant_opening_stock"] - start, state["policy_gap"]
    if not np.allclose(first, 0):
        assert_allclose(on_floats(loop, [start] * 3, start, *first)[0], start)
    return first


@pytest.mark.parametrize("seed", range(40))
def test_nonlinear_blocks_in_real_units(seed):
    loop, demand = generated(seed, True), np.random.default_rng(seed).gamma(3, 4, 60)
    start = 4 * np.pi  # so that no rounding lands on a tie
    run = bw.simulate(loop, demand, start)
    expected = on_floats(loop, demand, start, *first_state(loop, start))
    assert_allclose(signals(run), expected, atol=1e-8)
    replay = control.input_output_response(bw.nonlinear_system(loop, start), np.arange(60), demand)
    assert_allclose(replay.outputs, expected, atol=1e-8)
    swept = bw.sweep(loop, {"share": [0.37, 0.41, 0.43]}, demand, ["orders"], start=start).orders
    other = loop.replace(share=0.41)
    expected = on_floats(other, demand, start, *first_state(other, start))
    assert swept[1] == pytest.approx(expected[0].var())
    with pytest.raises(bw.NonlinearError):
        bw.variances(loop)


def policy(rule, real=True):
    @dataclass(frozen=True)
    class Rule(bw.Policy):
        gain: float = 1.5
        real_units = real

        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            return [], rule(arrival_forecast + lead_time_forecast, net_stock + wip)

    return bw.Echelon(bw.Constant(), Rule(), 1)


def test_whole_cases_and_intermittent_demand():
    cases = policy(lambda wanted, held: 12 * np.ceil((wanted - held) / 12))
    assert bw.simulate(cases, [12, 13, 5, 6, 30]).orders.tolist() == [12, 24, 0, 0, 36]

    @dataclass(frozen=True)
    class Periodic(bw.Policy):
        states, real_units = ("period",), True

        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            wanted = 3 * arrival_forecast + lead_time_forecast - net_stock - wip
            return [state[0] + 1], np.where(state[0] % 3 == 0, wanted, 0)

    assert bw.simulate(cases.replace(policy=Periodic()), [10] * 4).orders.tolist() == [30, 0, 0, 30]

    @dataclass(frozen=True)
    class Intermittent(bw.Forecaster):
        states, real_units = ("size", "gap", "since"), True

        def initial(self, level):
            return [level, 0, 0]

        def step(self, state, demand, horizon):
            size, gap, since = state
            size = np.where(demand > 0, size + 0.1 * (demand - size), size)
            gap = np.where(demand > 0, gap + 0.1 * (since - gap), gap)
            return [size, gap, np.where(demand > 0, 0, since + 1)], size / (gap + 1)

    stage = bw.Echelon(Intermittent(), bw.OrderUpTo(), 1)
    chain = bw.Chain([bw.Echelon(bw.Constant(), bw.OrderUpTo(), 0), stage])
    demand = np.tile([9.0, 0, 0, 0, 0, 0, 3, 0, 0, 0], 200)
    assert bw.simulate(stage, demand).forecast[-1] == pytest.approx(1.15625)
    assert bw.simulate(chain, demand).forecast[1, -1] == pytest.approx(1.15625)


def test_a_base_stock_level_in_real_units_is_linear_and_sets_the_equilibrium():
    linear = policy(lambda _, held: 250 - held)
    assert (bw.variances(linear).bullwhip, bw.variances(linear).nsamp) == (1, 2)
    assert bw.impulse_response(linear, 3).orders.tolist() == [1, 0, 0]
    for loop in (linear, policy(lambda _, held: np.maximum(250 - held, 0))):
        assert bw.equilibrium(loop, 100, safety_stock=5).offset == pytest.approx(50)
        assert_allclose(bw.simulate(loop, [100] * 5).net_stock, 50)


def test_ties_hold_after_a_start_that_is_no_whole_number():
    loop = policy(lambda _, held: np.where(held <= 40, 90 - held, 0))
    for seed in range(40):
        demand = np.random.default_rng(seed).poisson(20, 400)
        position, orders = 2 * Fraction(demand.mean()), []
        for d in demand.tolist():
            orders.append(90 - (position - d) if position - d <= 40 else 0)
            position += orders[-1] - d
        assert_allclose(bw.simulate(loop, demand, demand.mean()).orders, np.array(orders, float))


def test_an_equilibrium_that_newtons_step_misses_is_found_by_a_run():
    assert bw.equilibrium(policy(lambda _, held: np.maximum(50 - held, 0)), 100).offset == -150
    with pytest.raises(bw.NonlinearError, match="still moving"):
        bw.equilibrium(policy(lambda wanted, held: 12 * np.ceil((wanted - held) / 12)), 13)


def test_a_nonlinear_block_that_has_not_chosen_sees_real_units():
    def rule(wanted, held):
        return np.maximum(wanted - held, 0)

    demand = [100, 100, 20, -30, 150, 90]  # a return, which the floor does not pass on
    undecided, real = (bw.simulate(policy(rule, x), demand).orders for x in (None, True))
    assert_allclose([undecided, real], [[100, 100, 20, 0, 120, 90]] * 2, atol=1e-12)


def buffered(wanted, held):
    buffer = np.zeros(2)
    buffer[0] = held
    return buffer.sum()


def added_in_place(wanted, held):
    buffer = np.zeros(2)
    buffer += held
    return buffer[0]


def forgiving(wanted, held):
    try:
        return float(held)
    except TypeError:
        return 0


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (lambda _, held: scipy.stats.norm.ppf(0.5, loc=held), r"Rule .*np\.where"),
        (buffered, r"Rule .*list, not in np\.zeros"),
        (added_in_place, r"Rule .*x = x \+ y"),
        (forgiving, r"Rule used a signal in float\(\)"),
        (lambda _, held: held.real, "Rule failed when it was recorded"),
    ],
)
def test_what_cannot_be_recorded_runs_on_floats_and_has_no_exact_analysis(rule, reason):
    loop, demand = policy(lambda wanted, held: wanted - rule(wanted, held)), [10, 12, 14, 9]
    assert_allclose(bw.simulate(loop, demand, 10).orders, demand)
    with pytest.raises(bw.NonlinearError, match=reason):
        bw.variances(loop)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda _, held: np.sqrt(held - 1e3), r"Rule returned NaN.*np\.where"),
        (lambda _, held: np.maximum(1, np.log(held - 1e3)), "Rule returned NaN"),
        (lambda _, held: [held, held], "Rule returned .* as its order"),
    ],
)
@pytest.mark.parametrize(
    "analysis",
    [
        lambda loop: bw.simulate(loop, [10, 12, 14]),
        lambda loop: bw.monte_carlo(loop, paths=4, periods=9),
        lambda loop: bw.sweep(bw.Chain([loop, loop]), {"*gain": [2, 3]}, [10, 12, 14]),
        lambda loop: bw.tune(loop, 10 + np.sin(np.arange(20)), bounds={"lead_time": (1, 2)}),
    ],
)
def test_a_fault_names_the_block_and_the_remedy(rule, message, analysis):
    with pytest.raises((TypeError, ValueError), match=message):
        analysis(policy(rule))


def test_a_rule_that_divides_zero_by_zero_is_named():
    @dataclass(frozen=True)
    class Signal(bw.AdaptiveForecaster):
        memory = {"error": 0, "size": 0}  # noqa: RUF012

        def rule(self, memory, error, forecast):
            mean, size = 0.1 * error + 0.9 * memory[0], 0.1 * abs(error) + 0.9 * memory[1]
            return [mean, size], abs(mean / size)

    with pytest.raises(ValueError, match="Signal returned NaN"):
        bw.forecast_errors(Signal(), [10, 12, 14])
    assert bw.forecast_errors(Signal(), [10, 12, 14], start=9).tolist() == [1, 2, 2]
