"""A dict is read with its values, or refused. It is never taken for the list of its keys."""

import numpy as np
import pandas as pd
import pytest

import bullwhip as bw

SHOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)
NODES, LINKS = dict.fromkeys("abc", SHOP), [("b", "a"), ("c", "b")]
PLANE, UNWANTED = {"ti": (1, 2), "alpha": (0, 1)}, {"nsamp": False}


def test_a_chain_reads_dicts_by_position():
    chain = bw.Chain([SHOP] * 3, {1: True, 2: False}, order_delay={0: 2, 1: 1})
    assert chain == bw.Chain([SHOP] * 3, [1], order_delay=[2, 1])
    assert bw.Chain([SHOP] * 3, order_delay={1: 2}).order_delay == (0, 2)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_network_reads_switches_by_name(kind):
    net = bw.Network(NODES, LINKS, kind({"b": False, "c": True}), markets=kind({"b": 1, "c": 0}))
    assert net == bw.Network(NODES, LINKS, ["c"], markets=["b"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bw.Chain([SHOP] * 3, order_delay={2: 1}), "order_delay has the key 2"),
        (lambda: bw.Chain([SHOP] * 3, order_delay={2, 1}), "order_delay=.* is a set"),
        (lambda: bw.Chain([SHOP] * 3, {1: "no"}), r"share_demand\[1\]='no' is not a switch"),
        (lambda: bw.Chain([SHOP] * 3, {7: False}), "share_demand names 7"),
        (lambda: bw.Chain([SHOP] * 3, np.array([False, False, True])), "share_demand names"),
        (lambda: bw.Chain(NODES), "echelons=.* is a dict"),
        (lambda: bw.Network(NODES, [{"a": 1, "b": 2}]), "links has"),
        (lambda: bw.Costs(holding={3, 2}), "holding=.* is a set"),
        (lambda: bw.service(bw.Chain([SHOP] * 2), None, {9, 5}), "safety_stock=.* is a set"),
        (lambda: bw.VAR([], np.eye(2), {"a": 1, "b": 2}), "names=.* is a dict"),
        (lambda: bw.VAR([], np.eye(2), {"a", "b"}), "names=.* is a set"),
        (lambda: bw.FactoredARIMA(factors={bw.ARIMA([0.5]): 2}), "factors=.* is a dict"),
        (lambda: bw.sweep(SHOP, {"ti": [1]}, metrics=UNWANTED), "metrics=.* is a dict"),
        (lambda: bw.compare([SHOP], metrics=UNWANTED), "metrics=.* is a dict"),
        (lambda: bw.stability_region(SHOP, PLANE, metrics=UNWANTED), "metrics=.* is a dict"),
        (lambda: bw.compare_forecasters([bw.Naive()], [1, 2, 4], shifts={1: 2}), "shifts=.* dict"),
    ],
)
def test_what_would_be_misread_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
