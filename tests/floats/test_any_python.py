"""Blocks that cannot be recorded, against compiled twins and plain loops."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import control
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from plain_python_blocks import Branching

import bullwhip as bw
from bullwhip.analysis.runs import float_runner

DEMAND = bw.ARIMA([0.5], sigma=30, mean=100)
SERIES = DEMAND.sample(80, seed=1)


@dataclass(frozen=True)
class Clipped(bw.Policy):
    gain: float

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        order = arrival_forecast + self.gain * (lead_time_forecast - net_stock - wip)
        return [], np.maximum(order, 0)


@dataclass(frozen=True)
class Median(bw.Forecaster):
    states = ("last", "before")

    def initial(self, level):
        return [level, level]

    def step(self, state, demand, horizon):
        return [demand, state[0]], sorted([demand, *state])[1]


@dataclass(frozen=True)
class Spoiling(bw.Plant):
    """Stock on hand decays, and backlog does not."""

    states = ("stock",)

    def output(self, state, demand):
        return state[0] - demand, 0.0

    def initial(self, level):
        return [level]

    def update(self, state, orders, demand):
        left = state[0] - demand
        return [(0.9 * left if left > 0 else left) + orders]


def twins(lead_time=2):
    return [bw.Echelon(bw.Holt(0.5, 0.2), kind(0.8), lead_time) for kind in (Branching, Clipped)]


def network(stage):
    return bw.Network(dict.fromkeys("abc", stage), [("c", "a"), ("c", "b", 2)])


LIMITS = bw.Limits(capacity=500, short_supply=True, lost_sales=True)
ANALYSES = {
    "simulate": lambda x: bw.simulate(x, SERIES, safety_stock=20).net_stock,
    "batch": lambda x: bw.simulate(x, [SERIES, SERIES[::-1]], warmup=7).cost,
    "plan": lambda x: bw.simulate(x, SERIES, plan=SERIES.round(-1)).orders,
    "network": lambda x: bw.simulate(network(x), {"a": SERIES, "b": SERIES / 2}, limits=LIMITS).wip,
    "monte_carlo": lambda x: bw.monte_carlo(x, DEMAND, paths=4, periods=600, warmup=30).nsamp,
    "sweep": lambda x: bw.sweep(x, {"gain": [0.3, 1], "lead_time": [0, 3]}, SERIES).bullwhip,
    "sweep a model": lambda x: bw.sweep(x, {"alpha": [0, 0.4]}, DEMAND, paths=4, periods=50).nsamp,
    "equilibrium": lambda x: bw.equilibrium(x.replace(plant=bw.Inventory(3)), 100).net_stock,
    "nonlinear_system": lambda x: (
        control.input_output_response(bw.nonlinear_system(x, 100), np.arange(80), SERIES).outputs
    ),
}

pytestmark = pytest.mark.filterwarnings("ignore:This loop runs as plain Python")


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_a_policy_with_an_if_agrees_with_its_compiled_twin(analysis):
    assert_allclose(*map(analysis, twins()), rtol=1e-9, atol=1e-9)


def test_tune_and_identify():
    found = [bw.tune(x, SERIES, parameters=["gain"]).loop.policy.gain for x in twins()]
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    loop = twins()[0]
    orders = bw.simulate(loop.replace(gain=0.37), SERIES).orders
    fit = bw.identify(loop, SERIES, orders, parameters=["gain"])
    assert fit.loop.policy.gain == pytest.approx(0.37, rel=1e-4)


def test_an_executor_changes_nothing():
    loop, grid = twins()[0], {"gain": [0.3, 0.6, 1]}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert bw.sweep(loop, grid, SERIES, executor=pool).equals(bw.sweep(loop, grid, SERIES))


def test_a_forecaster_and_a_plant_against_a_plain_loop():
    loop = bw.Echelon(Median(), bw.OrderUpTo(), 0, Spoiling())
    # In equilibrium a tenth of the stock spoils, and the shortfall from 30 orders just that.
    stock, recent, expected = 100 + 30 / 1.1, [100.0, 100.0], []
    for demand in SERIES:
        stock -= demand
        recent.append(demand)
        expected.append(np.median(recent[-3:]) + 30 - stock)
        stock = min(stock, 0.9 * stock) + expected[-1]
    assert_allclose(bw.simulate(loop, SERIES, 100, 30).orders, expected)


class Fitted:
    """Like most trained models, it is large, has no hash and takes only arrays."""

    __hash__ = None

    def __init__(self, weight):
        self.weights = np.full(2000, weight / 2000)

    def predict(self, rows):
        return np.asarray(rows, float)[:, 0] * self.weights.sum()


@dataclass(frozen=True)
class Learned(bw.Policy):
    model: object
    table: dict
    share: float = 1.0

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        gap = self.model.predict([[lead_time_forecast - net_stock - wip]])
        return [], arrival_forecast + self.share * self.table["scale"] * gap


def test_fields_may_hold_any_object():
    loop = bw.Echelon(bw.Naive(), Learned(model := Fitted(0.5), {"scale": 1}), 1)
    twin = loop.replace(policy=bw.ProportionalOrderUpTo(2))
    assert_allclose(bw.simulate(loop, SERIES).orders, bw.simulate(twin, SERIES).orders)
    assert loop.parameters == {"share": 1, "lead_time": 1}
    model.weights *= 0.5  # refitted in place
    found = bw.sweep(bw.Chain([loop, loop]), {"*share": [1, 2]}, SERIES).nsamp
    assert_allclose(found, bw.sweep(bw.Chain([twin, twin]), {"*ti": [4, 2]}, SERIES).nsamp)
    assert "Learned" in repr(bw.simulate(network(loop), {"a": SERIES, "b": SERIES}).loop)


def test_a_policy_that_calls_a_solver():
    @dataclass(frozen=True)
    class Solved(bw.Policy):
        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            gap = arrival_forecast + lead_time_forecast - net_stock - wip
            return [], scipy.optimize.brentq(lambda order: order - gap, -1e6, 1e6)

    loop = bw.Echelon(bw.MovingAverage(3), Solved(), 2)
    twin = loop.replace(policy=bw.OrderUpTo())
    assert_allclose(bw.simulate(loop, SERIES).orders, bw.simulate(twin, SERIES).orders)


@pytest.mark.parametrize(
    "analysis", [bw.variances, bw.stability, bw.frequency_response, bw.open_loop, bw.step_info]
)
def test_an_exact_analysis_refuses_by_name(analysis):
    with pytest.raises(bw.NonlinearError, match=r"Branching used a signal in `if`.*bw\.simulate"):
        analysis(twins()[0])


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
@pytest.mark.parametrize("kind", [KeyError, ValueError, TypeError, ZeroDivisionError])
def test_an_error_in_a_users_code_reaches_them_as_it_is(analysis, kind):
    @dataclass(frozen=True)
    class Faulty(Branching):
        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            if wip != 200:
                raise kind("my own")
            return super().step(state, arrival_forecast, lead_time_forecast, net_stock, wip)

    with pytest.raises(kind) as caught:
        analysis(twins()[0].replace(policy=Faulty(0.8)))
    assert (type(caught.value), caught.value.args) == (kind, ("my own",))


def test_long_work_says_once_what_kept_it_from_compiling(monkeypatch):
    @dataclass(frozen=True)
    class Slow(Branching):
        pass

    loop = twins()[0].replace(policy=Slow(0.5))
    monkeypatch.setattr(float_runner, "PATIENCE", 0.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bw.sweep(loop, {"gain": [0.2, 0.4]}, SERIES)
        bw.simulate(loop, SERIES)
    (warning,) = caught
    assert "Slow used a signal in `if`" in str(warning.message)


def test_initial_stock():
    loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), 1)
    run = bw.simulate(loop, [10] * 4, safety_stock=5, initial_stock=13)
    assert_allclose([run.net_stock, run.orders], [[13, 13, 9, 7], [6, 8, 9, 9.5]])
    both = bw.simulate(network(loop), {"a": [10] * 4, "b": [1] * 4}, initial_stock={"a": 8})
    assert_allclose(both.net_stock[:2], [[8, 8, 4, 2], [0] * 4], atol=1e-12)
    with pytest.raises(ValueError, match="initial_stock has 3 entries for a chain of 2"):
        bw.simulate(bw.Chain([loop] * 2), [1, 2], initial_stock=[1, 2, 3])
