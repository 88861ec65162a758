"""Stepping a loop from outside. That it equals `simulate` for all parts is in test_seams."""

import copy
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
NETWORK = bw.Network(
    dict.fromkeys(["north", "south", "depot"], SHOP), [("depot", "north"), ("depot", "south", 2)]
)
SALES = bw.ARIMA(mean=100, sigma=30).sample(30, seed=0)


def stepped(simulator, sales=SALES):
    for demand in sales:
        simulator.serve(demand)
        simulator.order()
    return simulator


def test_an_outside_controller_equals_the_same_rule_as_a_policy():
    limits, costs = bw.Limits(no_returns=True, capacity=150), bw.Costs(2, 7)
    simulator = bw.Simulator(SHOP.replace(policy=bw.PID(0.1)), 100, 40, limits, costs)
    expected, paid = bw.simulate(SHOP, SALES, 100, 40, limits=limits, costs=costs), []
    for sales in SALES:
        seen = simulator.serve(sales)
        paid.append(simulator.order(40 + 3 * seen.forecast - seen.net_stock - seen.wip).cost)
    found = simulator.result()
    assert_allclose(
        [found.orders, found.net_stock], [expected.orders, expected.net_stock], atol=1e-9
    )
    assert found.cost == pytest.approx(expected.cost) == np.mean(paid)
    assert found.hits == pytest.approx(expected.hits)
    assert found.linear is None
    unaided = stepped(bw.Simulator(SHOP, 100, 40, limits)).result()
    assert_allclose(unaided.linear.orders, expected.linear.orders)


@pytest.mark.parametrize("shares_demand", [False, True])
def test_a_supplier_is_seen_before_its_customers_orders(shares_demand):
    simulator = bw.Simulator(bw.Chain([SHOP] * 2, shares_demand), 100, 50)
    seen = simulator.serve(110)
    assert_allclose([seen.net_stock, seen.wip], [[40, 150], [200, 200]])
    assert_allclose(seen.forecast, [103, 103 if shares_demand else 100])
    done = simulator.order({0: 130})
    assert_allclose(done.net_stock, [40, 20])
    assert_allclose(done.orders, [130, 139 if shares_demand else 157])
    assert done.to_frame().shape == seen.to_frame().shape == (2, 3)


def test_a_dict_of_starts_names_the_markets():
    start, demand = {"north": 100, "depot": 20}, pd.DataFrame({"north": SALES, "depot": SALES / 5})
    simulator = stepped(bw.Simulator(NETWORK, start), (row for _, row in demand.iterrows()))
    expected = bw.simulate(NETWORK, demand, start)
    assert_allclose(simulator.result().orders, expected.orders.T)
    assert simulator.result().start == start
    assert simulator.serve(start).wip["depot"] == pytest.approx(expected.orders["depot"][-2:].sum())


def test_schedules():
    options = {
        "safety_stock": np.arange(30.0),
        "limits": bw.Limits(capacity=np.tile([200, 0, 300], 10)),
    }
    simulator = stepped(bw.Simulator(SHOP, 100, **options))
    assert_allclose(simulator.result().orders, bw.simulate(SHOP, SALES, 100, **options).orders)
    with pytest.raises(ValueError, match="values for 30 periods"):
        simulator.serve(100)


def test_the_state_is_in_real_units_and_can_be_changed():
    simulator = bw.Simulator(SHOP.replace(policy=bw.PID(0.2, 0.01), yield_rate=0.8), 100, 50)
    state = simulator.state
    assert state[["plant_opening_stock", "plant_on_order[0]", "policy_integral"]].tolist() == [
        150,
        125,
        25,
    ]
    state["plant_opening_stock"] -= 30
    simulator.state = state
    assert simulator.serve(100).net_stock == 20


def test_a_state_keeps_its_meaning_under_another_target_and_through_a_file(tmp_path):
    first, second = stepped(bw.Simulator(SHOP, 100, 50)), bw.Simulator(SHOP, 100, 80)
    first.state.to_csv(tmp_path / "state.csv")
    second.state = pd.read_csv(tmp_path / "state.csv", index_col=0)["state"]
    assert second.serve(90).net_stock == pytest.approx(first.serve(90).net_stock)
    assert second.order().orders == pytest.approx(first.order().orders + 30)


def test_going_back_drops_the_periods_that_were_tried():
    simulator = stepped(bw.Simulator(SHOP.replace(yield_std=0.1), 100, seed=4), SALES[:10])
    saved = pickle.dumps(simulator.state)
    stepped(simulator, [500, 0, 500]).state = pickle.loads(saved)
    expected = bw.simulate(simulator.loop, SALES, 100, seed=4)
    assert_allclose(
        stepped(simulator, SALES[10:]).result().net_stock, expected.net_stock, atol=1e-9
    )


def set_state(simulator, state):
    simulator.state = state


BOTH = {"north": 90, "south": 120}
BEFORE = {
    "call serve": lambda x: x.order(),
    "no period yet": lambda x: x.result(),
    "does not say which node": lambda x: x.serve(100),
    "does not fit the markets": lambda x: x.serve({"north": 100}),
    "'east', which no node": lambda x: x.serve({"east": 100}),
    r"demand\['south'\]=nan": lambda x: x.serve(BOTH | {"south": np.nan}),
    "lacks .* another loop": lambda x: set_state(x, bw.Simulator(SHOP, 100).state),
    "from another loop": lambda x: set_state(
        x, bw.Simulator(NETWORK.replace({"*alpha": 0.1}), 1).state
    ),
    r"state\['north_forecaster_level'\]=nan": lambda x: set_state(x, x.state * np.nan),
    "period": lambda x: set_state(x, x.state - 0.5),
    "has no names": lambda x: set_state(x, x.state.to_numpy()),
}
DURING = {
    r"serve\(\) came in the middle": lambda x: x.serve(BOTH),
    "state came in the middle": lambda x: x.state,
    "'plant', which no node": lambda x: x.order({"north": 5, "plant": 5}),
    r"orders\['depot'\]=nan": lambda x: x.order({"north": 5, "depot": np.nan}),
    "orders=5 does not say": lambda x: x.order(5),
}


@pytest.mark.parametrize("message", [*BEFORE, *DURING])
def test_a_refusal_leaves_the_state_as_it_was(message):
    simulator = bw.Simulator(NETWORK, 100)
    if message in DURING:
        simulator.serve(BOTH)
    with pytest.raises((ValueError, TypeError), match=message):
        (BEFORE | DURING)[message](simulator)
    if message in BEFORE:
        simulator.serve(BOTH)
    simulator.order()
    assert simulator.state.equals(stepped(bw.Simulator(NETWORK, 100), [BOTH]).state)


def test_so_does_an_error_in_a_users_block():
    @dataclass(frozen=True)
    class Picky(bw.Policy):
        def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
            if net_stock < -200:
                raise KeyError("too short")
            return [], arrival_forecast + lead_time_forecast - net_stock - wip

    chain = bw.Chain([SHOP, SHOP.replace(policy=Picky())])
    simulator = bw.Simulator(chain, 100)
    simulator.serve(110)
    with pytest.raises(KeyError, match="too short"):
        simulator.order({0: 900})
    simulator.order()
    assert simulator.state.equals(stepped(bw.Simulator(chain, 100), [110]).state)


def test_a_deep_copy_runs_on_by_itself():
    first = stepped(bw.Simulator(SHOP.replace(forecaster=bw.TriggLeach()), 100), SALES[:10])
    second = stepped(copy.deepcopy(first), SALES[10:])
    assert_allclose(second.result().gain, bw.simulate(first.loop, SALES, 100).gain)
    assert first.state["period"] == 10
