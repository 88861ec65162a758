"""Networks from and to tables and graphs, and what is refused."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from network_stepping import JOINT, LINKS, NET
from numpy.testing import assert_allclose

import bullwhip as bw

STAGE = NET.nodes["depot"]
ABC = dict.fromkeys("abc", STAGE)


@pytest.mark.parametrize("net", [NET, NET.replace(share_demand=["depot"], markets=["plant 1"])])
def test_round_trips(net):
    assert bw.Network.from_frames(*net.to_frames()) == net
    assert bw.Network.from_networkx(net.to_networkx()) == net
    assert pickle.loads(pickle.dumps(net)) == net
    assert eval(repr(net), {name: getattr(bw, name) for name in bw.__all__}) == net


def test_columns_and_attributes_set_parameters():
    nodes = pd.DataFrame({"lead_time": [1, None], "decay": [None, 0.1]}, ["a", "b"])
    links = pd.DataFrame({"supplier": ["b"], "customer": ["a"], "quantity": [2]})
    expected = {"a": STAGE.replace(lead_time=1), "b": STAGE.replace(decay=0.1)}
    assert bw.Network.from_frames(nodes, links, STAGE) == bw.Network(expected, [("b", "a", 2)])
    graph = nx.DiGraph([("b", "a", {"quantity": 2})])
    graph.nodes["a"]["lead_time"], graph.nodes["b"]["decay"] = 1, 0.1
    assert dict(bw.Network.from_networkx(graph, STAGE).nodes) == expected
    with pytest.raises(ValueError, match=r"'leadtime'.*if it is 'lead_time'"):
        bw.Network.from_frames(nodes.assign(leadtime=3), links, STAGE)


def test_a_fitted_var_has_the_moments_that_statsmodels_gives_it():
    from statsmodels.tsa.api import VAR

    fitted = VAR(JOINT.sample(3000, seed=0)).fit(2)
    model = bw.VAR.from_statsmodels(fitted)
    assert_allclose(
        bw.variances(NET, model).demand[["shop A", "shop B"]], np.diag(fitted.acf(2)[0])
    )
    assert_allclose(model.mean, fitted.mean())
    assert_allclose(model.ar[0], JOINT.ar[0], atol=0.07)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bw.Network(ABC, ["ab", "bc"]), "links has 'ab'"),
        (
            lambda: bw.Network(ABC, [("a", "b"), ("b", "c"), ("c", "a")]),
            "cycle: '.' supplies '.' supplies '.' supplies",
        ),
        (lambda: bw.Network(ABC, [("a", "a")]), "cycle: 'a' supplies 'a'"),
        (lambda: bw.Network(ABC, [("a", "z"), ("y", "b")]), "names 'z', 'y'"),
        (lambda: bw.Network([("a", STAGE)] * 2, []), r"repeats \['a'\]"),
        (lambda: bw.Network(ABC, [("a", "b")] * 2), "repeats the one from 'a' to 'b'"),
        (lambda: bw.Network(ABC, [("a", "b", -1)]), "from 'a' to 'b'=-1"),
        (lambda: bw.Network(ABC, [("a", "b", np.nan)]), "from 'a' to 'b'=nan"),
        (lambda: bw.Network(ABC, [], ["z"]), "share_demand names 'z'"),
        (lambda: bw.Network(dict.fromkeys(range(50_001)), []), "limit of 50,000"),
        (lambda: bw.Network(ABC, [()] * 500_001), "limit of 500,000"),
        (lambda: bw.VAR([], [[1, 2, 0], [2, 1, 0], [0, 0, 1]], list("abc")), r"of \['a', 'b'\]"),
        (lambda: bw.VAR([], [[1, 0], [0.5, 1]], list("ab")), "for 'a' with 'b'"),
        (lambda: bw.VAR([[[1.1]]], [[1]], ["a"]), "explosive"),
        (lambda: bw.variances(NET, {"shop": bw.ARIMA()}), "demand names 'shop'"),
        (lambda: bw.variances(bw.Network(ABC, []), JOINT), "demand names 'shop A', 'shop B'"),
        (lambda: bw.variances(NET, JOINT.sample(9)), "bw.simulate"),
        (lambda: bw.simulate(NET, [1, 2]), "does not tell the markets apart"),
        (lambda: bw.simulate(NET, {"shop A": [1, 2], "shop B": [1]}), "other periods"),
        (lambda: bw.simulate(NET, JOINT.sample(9), {"shop A": 1}), r"markets \['shop B'\]"),
        (lambda: bw.simulate(NET, JOINT.sample(9), None, {"z": 1}), "safety_stock names 'z'"),
        (lambda: bw.infer_demand(NET, [1, 2]), "2 markets"),
        (lambda: bw.Network(NET.nodes, LINKS).transfer("orders[z]"), "output="),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
