"""What a whole loop cannot do is refused by name, and a wrong form shows the right one."""

from dataclasses import dataclass

import control
import numpy as np
import pytest
from coupled import Transshipment, shelf

import bullwhip as bw

SHOPS, SHELF = Transshipment(0.2, 2, 0.2), shelf(0.3, 1.5, 0.1)
SERIES, LIMITS = bw.ARIMA(mean=10).sample(30, seed=0), bw.Limits(no_returns=True)


@pytest.mark.parametrize(
    "call",
    [
        bw.open_loop,
        bw.order_process,
        bw.transient_variances,
        lambda x: x.diagram(),
        lambda x: bw.frequency_response(x).gain_margin,
        lambda x: bw.sweep(x, {"pull": [0.1]}, metrics=["phase_margin"]),
        lambda x: bw.sweep(x, {"capacity": [20]}, SERIES),
        lambda x: bw.simulate(x, SERIES, limits=LIMITS),
        lambda x: bw.monte_carlo(x, bw.ARIMA(), limits=bw.Limits(review_period=2)),
        lambda x: bw.attractor(x, 10, LIMITS),
        lambda x: bw.simulate(x, SERIES, plan=SERIES),
        lambda x: bw.simulate(x, SERIES, initial_stock=3),
        lambda x: bw.simulate(x, SERIES, safety_stock={"shop": SERIES}),
        lambda x: bw.variances(x, disturbances={"record": bw.ARIMA()}),
        lambda x: bw.step_response(x, input="target"),
        lambda x: bw.tune(x, by_echelon=True),
        lambda x: bw.time_varying(x, SERIES),
        lambda x: bw.infer_demand(x, SERIES),
        lambda x: bw.identify(x, SERIES, SERIES),
    ],
)
def test_what_needs_a_block_is_refused_by_name(call):
    with pytest.raises(ValueError, match=r"Shelf is a whole loop in one step; \w+"):
        call(SHELF)


def loop_that_returns(returned, **attributes):
    names = {"nodes": ("a", "b"), "markets": ("a",), "states": ("stock",)} | attributes
    step = {"step": lambda self, state, demand: returned(0.5 * state[0] - demand[0])}
    return dataclass(frozen=True)(type("Mine", (bw.CustomLoop,), names | step))()


def right(x):
    return [x], {"orders": [x, x], "net_stock": [x, x]}


@pytest.mark.parametrize("analysis", [bw.variances, lambda loop: bw.simulate(loop, SERIES)])
@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda x: [x], r"Mine.step did not return a pair; return state, \{"),
        (lambda x: ([x, x], right(x)[1]), "return a list of 1, one value for each name"),
        (lambda x: ([x], [x, x]), "not a dict; return state"),
        (lambda x: ([x], {"orders": [x, x]}), "returned no 'net_stock'; return state"),
        (lambda x: ([x], {"order": [x, x], "net_stock": [x, x]}), "did you mean 'orders'"),
        (lambda x: ([x], {"orders": [x], "net_stock": [x, x]}), "'orders' .* a list of 2"),
        (lambda x: ([x], {"orders": [x, x], "net_stock": x}), "'net_stock' .* a list of 2"),
    ],
)
def test_a_step_of_the_wrong_form(analysis, returned, message):
    with pytest.raises(ValueError, match=message) as caught:
        analysis(loop_that_returns(returned))
    assert not isinstance(caught.value, bw.NonlinearError)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"markets": ("c",)}, "Mine.markets names 'c', which no node is called; choose from 'a'"),
        ({"markets": ()}, r'markets = \("shop",\)'),
        ({"nodes": "a"}, r'nodes = \("shop",\)'),
        ({"nodes": ("a", "a")}, "each name once"),
        ({"states": "stock"}, r'states = \("stock",\)'),
    ],
)
def test_wrong_names(attributes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        loop_that_returns(right, **attributes)


def test_demand_only_at_its_markets_and_metrics_only_of_its_signals():
    loop = loop_that_returns(right)
    with pytest.raises(ValueError, match="'b', which has no market"):
        bw.simulate(loop, {"b": SERIES})
    with pytest.raises(ValueError, match=r"input='demand\[b\]' is unknown"):
        bw.step_response(loop, input="demand[b]")
    with pytest.raises(ValueError, match="return 'forecast'"):
        bw.compare([loop], metrics=["forecast_error"])
    with pytest.raises(ValueError, match="return 'wip'"):
        bw.service(loop, bw.ARIMA(), costs=bw.Costs(pipeline=1))
    with pytest.raises(ValueError, match="make the target one of its fields"):
        bw.simulate(loop_that_returns(lambda x: right(abs(x))), SERIES, safety_stock=3)
    with pytest.raises(bw.UnstableError, match="no equilibrium"):
        bw.equilibrium(loop_that_returns(lambda x: right(2 * x)), 10)


def test_a_constructor_may_not_change_a_swept_value():
    @dataclass(frozen=True)
    class Clipped(Transshipment):
        def __post_init__(self):
            object.__setattr__(self, "share", min(self.share, 0.5))

    with pytest.raises(ValueError, match=r"^share=0.7 is changed"):
        bw.sweep(Clipped(0.2, 2, 0.2), {"share": [0.1, 0.7]})


def named(inputs="demand", outputs=("orders", "net_stock"), dt=1, a=0.5):
    return control.ss(a, 1, np.ones((len(outputs), 1)), 0, dt, inputs=inputs, outputs=[*outputs])


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.ss(0.5, 1, 1, 0, 1), r"input 'u\[0\]'.*inputs=\[\"demand\[a\]\"\]"),
        (named(outputs=["orders", "stock"]), "output 'stock'"),
        (named(outputs=["orders"]), "lack 'net_stock'"),
        (named(outputs=["orders[a]", "orders[b]", "net_stock[a]"]), r"lack 'net_stock\[b\]'"),
        (named("demand[c]", ["orders[a]", "net_stock[a]"]), "market is no node"),
        (named(dt=0), r"continuous-time .*control.c2d\(system, 1\)"),
        (named(a=np.nan), "NaN"),
        (control.nlsys(lambda *_: 0, inputs=1, states=1, dt=1), "not a linear python-control"),
    ],
)
def test_a_system_of_the_wrong_form(system, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bw.variances(system)
    with pytest.raises((TypeError, ValueError), match=message):
        bw.CustomLoop.from_function(lambda k: system, k=0.5)
