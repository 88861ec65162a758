import json
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference():
    """Expected values, from stepping the equations directly."""
    return json.loads(Path(__file__).with_name("expected.json").read_text("utf-8"))
