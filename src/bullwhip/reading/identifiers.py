"""Telling identifiers, such as receipt numbers, from the quantities that they look like."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..support.calendars import Ints
from ..support.series import Array
from .body import Body
from .cells import NUMBER
from .names import names_identifier, names_quantity, names_sku
from .values import parse_column

_FEWEST = 10  # distinct numbers, below which rising is no evidence
_MOST_FALLS = 0.1  # a share of the steps; each till's own run of numbers adds one


def identifiers(body: Body, columns: list[int], places: Ints, are_lines: bool) -> list[int]:
    """Return those of some columns that hold identifiers.

    ``places`` are the rows' periods, and ``are_lines`` tells whether rows would be merged.
    Demand may grow in every period too, so rising alone is not enough: the column must be named
    as an identifier, or also rise from one order line to the next within a period.
    """
    found = []
    for i in columns:
        name = body.names[i]
        is_named = names_identifier(name) and not names_sku(name)
        if names_quantity(name) or not (is_named or are_lines):
            continue
        numbers = parse_column(body.columns[i], ".")
        known = (body.kinds[i] == NUMBER) & np.isfinite(numbers)
        if not known.any() or (numbers[known] % 1).any():
            continue
        if (is_named and are_lines) or _counts_up(numbers[known], places[known], is_named):
            found.append(i)
    return found


def _counts_up(numbers: Array, places: Ints, is_named: bool) -> bool:
    """Tell whether a higher number nearly always lies in the same period or a later one."""
    spans = pd.Series(places).groupby(numbers).agg(["min", "max"])
    if len(spans) < _FEWEST:
        return False
    first, last = spans.to_numpy().T
    rises = (first[1:] < last[:-1]).mean() <= _MOST_FALLS
    # Mostly, a number and the next are both found in one period and in no other.
    return bool(rises and (is_named or (last[1:] == first[:-1]).mean() > 0.5))
