"""What users stored with format versions 2 and 3 still opens, and means the same."""

import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import bullwhip as bw

STORED = [
    stored
    for version in (2, 3)
    for stored in json.loads(Path(__file__).with_name(f"format_{version}.json").read_text())
]


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["repr"][:40])
def test_pickles_and_reprs(stored):
    thing = pickle.loads(base64.b64decode(stored["pickle"]))
    pasted = eval(stored["repr"], {name: getattr(bw, name) for name in bw.__all__})
    assert repr(thing) == stored["repr"]
    assert (pasted, hash(pasted)) == (thing, hash(thing))
    if "states" in stored:
        assert list(getattr(thing, "states", ())) == stored["states"]
    if "nsamp" in stored:
        assert thing.replace(stored["parameters"]) == thing
        found = bw.variances(thing, bw.ARIMA([0.4], mean=10)).nsamp
        np.testing.assert_allclose(np.ravel(found), stored["nsamp"], rtol=1e-12)
