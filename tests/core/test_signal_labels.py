"""Every signal has a label of its own, whatever its node is called."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bullwhip as bw
from bullwhip.support.signal_labels import signal_labels

NAMES = ["a.b", "a_b", "a..b", "a__b"]
LABELS = ["a___b", "a_b", "a____b", "a__b"]


def shop(lead_time):
    return bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), lead_time)


NODES = {name: shop(i + 1) for i, name in enumerate([*NAMES, "St. Louis"])}
NET = bw.Network(NODES, [bw.Link("St. Louis", name, order_delay=1) for name in NAMES])
DEMAND = dict.fromkeys(NAMES, np.arange(5.0))


@given(st.lists(st.text("a._", min_size=1, max_size=4), max_size=12))
def test_labels_are_distinct_and_a_name_without_a_dot_is_kept(names):
    labels = signal_labels(names)
    assert len(set(labels)) == len(names)
    assert "." not in "".join(labels)
    assert all(labels[names.index(name)] == name for name in names if "." not in name)


@pytest.mark.parametrize(
    "build",
    [
        lambda: NET.system,
        lambda: bw.nonlinear_system(NET),
        lambda: bw.time_varying(NET, DEMAND).frozen(0),
    ],
)
def test_every_signal_of_a_system_has_its_own_label(build):
    system = build()
    assert system.input_labels == [f"demand[{x}]" for x in LABELS]
    assert system.output_labels[:5] == [f"orders[{x}]" for x in [*LABELS, "St_ Louis"]]
    assert len(set(system.output_labels)) == system.noutputs == 20
    assert len(set(system.state_labels)) == system.nstates


@pytest.mark.parametrize("name", NAMES)
def test_a_label_picks_its_own_node(name):
    own = NET.transfer(f"orders[{name}]", f"demand[{name}]")
    picked = NET.system[own.output_labels[0], own.input_labels[0]]
    assert picked(1j) == pytest.approx(control.evalfr(NODES[name].transfer(), 1j))


def test_a_node_has_one_label_among_inputs_and_outputs():
    system = bw.Network({"a.b": shop(1), "a_b": shop(2)}, [("a_b", "a.b")]).system
    assert (system.input_labels, system.output_labels[0]) == (["demand[a__b]"], "orders[a__b]")


def test_states_whose_names_run_together_stay_apart():
    links = [("c", "a_to_b"), ("b_to_c", "a")]
    nodes = {name: shop(1) for link in links for name in link}
    system = bw.Network(nodes, [bw.Link(*link, order_delay=1) for link in links]).system
    assert len(set(system.state_labels)) == system.nstates


def test_links_whose_keys_run_together_are_refused():
    links = [bw.Link("a.b", "c", order_delay=1), bw.Link("a", "b.c", order_delay=2)]
    with pytest.raises(ValueError, match=r"share the key 'a\.b\.c'"):
        bw.Network(dict.fromkeys(["a.b", "c", "a", "b.c"], shop(2)), links)


def test_the_loop_gain_of_each_node_is_labelled_by_it():
    labels = [x.output_labels[0] for x in bw.open_loop(NET).system]
    assert labels == [f"order_returned[{x}]" for x in [*LABELS, "St_ Louis"]]


def test_frames_keep_the_names_as_they_are():
    frame = bw.simulate(NET, DEMAND).to_frame()
    assert frame.columns.is_unique
    assert {f"orders[{name}]" for name in NAMES} <= {*frame.columns}
