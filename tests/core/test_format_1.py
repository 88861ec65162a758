"""What users stored with format version 1 still opens, and means the same."""

import base64
import dataclasses
import json
import pickle
from pathlib import Path

import control
import numpy as np
import pytest

import bullwhip as bw

STORED = json.loads(Path(__file__).with_name("format_1.json").read_text())


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["repr"][:40])
def test_pickles_and_reprs(stored):
    thing = pickle.loads(base64.b64decode(stored["pickle"]))
    assert repr(thing) == stored["repr"]
    if "Observer" not in stored["repr"]:  # which is not exported
        pasted = eval(
            stored["repr"], {n: getattr(bw, n) for n in bw.__all__} | {"control": control}
        )
        assert (pasted, hash(pasted)) == (thing, hash(thing))
    assert list(getattr(thing, "states", ())) == stored.get("states", [])
    if "parameters" in stored:
        assert thing.parameters.items() >= stored["parameters"].items()
        assert np.isfinite(bw.simulate(thing, [3, 5, 4]).orders).all()
    if "nsamp" in stored:
        np.testing.assert_allclose(bw.variances(thing).nsamp, stored["nsamp"], rtol=1e-12)
        assert thing.system.state_labels == stored["system_states"]


def test_a_default_plant_follows_the_lead_time_and_a_given_one_does_not():
    loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 2)
    given = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 2, loop.plant)
    for change in (dataclasses.replace, bw.Echelon.replace):
        assert change(loop, lead_time=5).plant == bw.Inventory(5)
        assert change(given, lead_time=5).plant == bw.Inventory(2)
        assert change(loop, plant=bw.Inventory(4)).plant == bw.Inventory(4)
