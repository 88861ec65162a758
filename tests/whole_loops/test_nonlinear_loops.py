"""A nonlinear `CustomLoop` runs on the one model, compiled or as plain Python."""

from dataclasses import dataclass

import control
import numpy as np
import pytest
from coupled import Transshipment, stepped
from numpy.testing import assert_allclose

import bullwhip as bw

DEMAND = bw.ARIMA(mean=20, sigma=4).sample(60, seed=0)


@dataclass(frozen=True)
class Saturating(bw.CustomLoop):
    """Orders saturate. Under a steady demand d, stock settles at -gap atanh(d / 50)."""

    gap: float

    nodes, markets, states = ("depot", "shop"), ("shop",), ("stock", "order")

    def step(self, state, demand):
        stock = state[0] + state[1] - demand[0]
        order = self.order(stock)
        return [stock, order], {"orders": [0.5 * order, order], "net_stock": [0, stock]}

    def order(self, stock):
        return -50 * np.tanh(stock / self.gap)


@dataclass(frozen=True)
class PlainPython(Saturating):
    def order(self, stock):
        return super().order(float(stock))


@dataclass(frozen=True)
class Started(Saturating):
    def initial(self, level):
        return [-3, level[0]]


@dataclass(frozen=True)
class Logistic(bw.CustomLoop):
    rate: float

    nodes, markets, states = ("shop",), ("shop",), ("share",)

    def initial(self, level):
        return [0.3]

    def step(self, state, demand):
        (x,) = state
        return [self.rate * x * (1 - x) * demand[0] / 100], {"orders": [x], "net_stock": [-x]}


KINDS = pytest.mark.parametrize("kind", [Saturating, PlainPython])


@pytest.mark.parametrize("kind", [Saturating, PlainPython, Started])
def test_a_run_starts_from_equilibrium_or_its_own_initial(kind):
    loop, steady = kind(80), -80 * np.arctanh(0.4)
    expected = stepped(loop, [-3 if kind is Started else steady, 20], DEMAND[:, None])
    run = bw.simulate(loop, DEMAND, start=20)
    assert_allclose([run.orders, run.net_stock], [*expected.values()], atol=1e-9)
    assert_allclose(run.demand, [DEMAND, DEMAND])
    assert_allclose(bw.equilibrium(loop, 20).net_stock["shop"], steady)


@KINDS
def test_it_is_linearised_at_its_equilibrium(kind):
    with pytest.raises(bw.NonlinearError, match=kind.__name__):
        bw.variances(kind(80))
    gain, linear = 50 / 80 * (1 - 0.4**2), bw.linearize(kind(80), 20)
    assert_allclose(bw.variances(linear).bullwhip["shop"], gain / (2 - gain), rtol=1e-6)


@KINDS
def test_a_sweep_is_its_runs(kind):
    found = bw.sweep(kind(80), {"gap": [60, 90]}, DEMAND, ["bullwhip", "cost"])
    for gap in 60, 90:
        run = bw.simulate(kind(gap), DEMAND)
        assert_allclose(found.sel(gap=gap).to_array(), [run.bullwhip, run.cost], rtol=1e-9)


def test_monte_carlo_and_tuning_agree_with_the_linearisation_under_small_noise():
    loop, demand = Saturating(80), bw.ARIMA(mean=20, sigma=0.1)
    exact = bw.variances(bw.linearize(loop, 20))
    assert_allclose(bw.monte_carlo(loop, demand).bullwhip, exact.bullwhip, rtol=0.03)
    objective = {"bullwhip": 0.8, "nsamp": 1}  # so the shop's best gain is the golden ratio's
    best = bw.tune(loop, demand, objective, bounds={"gap": (30, 200)}, paths=8)
    assert_allclose(42 / best.loop.gap, 0.618, rtol=0.05)


def test_attractors():
    assert bw.attractor(Logistic(2.5), 100).kind == "equilibrium"
    assert bw.attractor(Logistic(3.2), 100).cycle_length == 2
    chaos = bw.attractor(Logistic(4), 100)
    assert (chaos.kind, round(chaos.lyapunov, 2)) == ("chaotic", round(np.log(2), 2))
    orders = stepped(Saturating(15), [-6.7, 20], [[20]] * 400)["orders"][1, -40:]
    length = bw.attractor(PlainPython(15), 20, periods=400).cycle_length
    assert length == len(np.unique(orders.round(6))) > 1
    linear = bw.attractor(Transshipment(0.2, 2, 0.2), 100)
    assert_allclose(linear.lyapunov, np.log(0.8))


@pytest.mark.parametrize("kind", [Saturating, PlainPython, Started])
def test_a_simulator_and_a_nonlinear_system_give_its_run(kind):
    loop = kind(80)
    run, sim = bw.simulate(loop, DEMAND, start=20), bw.Simulator(loop, 20)
    for period, demand in enumerate(DEMAND):
        if period == 30:
            saved = sim.state
        assert_allclose(sim.serve(demand).net_stock, run.net_stock[:, period], atol=1e-9)
        sim.order()
    assert_allclose(sim.result().cost, run.cost)
    assert_allclose(saved[["stock", "order"]], [run.net_stock[1, 29], run.orders[1, 29]])
    sim.state = saved
    sim.serve(DEMAND[30])
    with pytest.raises(ValueError, match=f"{kind.__name__} is a whole loop"):
        sim.order({"shop": 3})
    assert_allclose(sim.order().orders, run.orders[:, 30])

    system = bw.nonlinear_system(loop, 20)
    outputs = control.input_output_response(system, np.arange(60), DEMAND).outputs
    assert_allclose(outputs, [*run.orders, *run.net_stock], atol=1e-9)


def test_a_step_in_deviations_has_the_equilibrium_of_its_jacobian():
    @dataclass(frozen=True)
    class InDeviations(Saturating):
        real_units = False

    run = bw.simulate(loop := InDeviations(80), DEMAND, start=20)
    expected = stepped(loop, [0, 0], DEMAND[:, None] - 20)
    assert_allclose(run.orders[1], 20 + expected["orders"][1])
    assert_allclose(run.net_stock[1], -20 * 80 / 50 + expected["net_stock"][1])


@pytest.mark.parametrize("kind", [Saturating, PlainPython])
def test_a_loop_with_no_equilibrium_starts_from_zeros(kind):
    run = bw.simulate(kind(80), [70, 70], start=70)  # its orders cannot pass 50
    assert_allclose(run.net_stock, stepped(kind(80), [0, 0], [[70], [70]])["net_stock"])
    with pytest.raises(bw.NonlinearError, match="still moving"):
        bw.equilibrium(kind(80), 70)


def test_nan_names_the_loop():
    @dataclass(frozen=True)
    class Rooted(Started):
        def order(self, stock):
            return np.sqrt(stock)

    with pytest.raises(ValueError, match="Rooted returned NaN"):
        bw.simulate(Rooted(1), DEMAND, start=20)
