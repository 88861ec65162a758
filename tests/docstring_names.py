"""The names that the examples in docstrings take for granted, wherever the package lies."""

import numpy as np
import pytest

import bullwhip as bw


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(bw=bw, np=np)
