"""What users stored with format version 2 still opens, and means the same."""

import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import bullwhip as bw

STORED = json.loads(Path(__file__).with_name("format_2.json").read_text())


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["repr"][:40])
def test_pickles_and_reprs(stored):
    thing = pickle.loads(base64.b64decode(stored["pickle"]))
    pasted = eval(stored["repr"], {name: getattr(bw, name) for name in bw.__all__})
    assert repr(thing) == stored["repr"]
    assert (pasted, hash(pasted)) == (thing, hash(thing))
    assert list(getattr(thing, "states", ())) == stored["states"]
    if "nsamp" in stored:
        assert thing.replace(stored["parameters"]) == thing
        found = bw.variances(thing, bw.ARIMA([0.4], mean=10)).nsamp
        np.testing.assert_allclose(np.ravel(found), stored["nsamp"], rtol=1e-12)
