"""What was read, as plain data that can be printed or saved as JSON."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..support.series import Array
from .names import some
from .records import Records
from .remarks import Remarks

_LISTED = 20  # pandas copies attrs at every operation, so lists stay short


def count_values(records: Records, tables: list[Array]) -> dict[str, Any]:
    """Return the counts and the span of the values as the file has them, before any filling."""
    periods = records.periods
    known = np.any([~np.isnan(table).all(axis=1) for table in tables], axis=0)
    if not known.any():
        raise ValueError(
            f"every value of {some(list(records.values))} is missing; choose another with "
            "column=NAME or sku=NAME."
        )
    listed = np.zeros(len(known), bool)
    listed[periods.places] = True
    absent = np.flatnonzero(~listed)
    missing = sum(int(np.isnan(table).sum()) for table in tables)
    return {
        "series": sum(table.shape[1] for table in tables),
        "skus": len(records.skus.labels),
        "count": sum(table.size for table in tables) - missing,
        "first": periods.label(int(known.argmax())),
        "last": periods.label(len(known) - 1 - int(known[::-1].argmax())),
        "frequency": periods.frequency,
        "missing_values": missing,
        "missing_periods": len(absent),
        "first_missing_periods": [periods.label(place) for place in absent[:_LISTED]],
        "stray_period": next((periods.label(place) for place in _strays(listed)), None),
    }


def _strays(listed: Array) -> list[int]:
    """Return the first or last period if a long gap parts it from a full calendar: a wrong year."""
    (places,) = listed.nonzero()
    gaps = np.diff(places)
    ends = [end for end in (0, -1) if len(gaps) > 5 and gaps[end] > max(10, 5 * np.median(gaps))]
    return [places[end] for end in ends]


def finish(facts: dict[str, Any], remarks: Remarks) -> dict[str, Any]:
    """Add the rows passed over, the notes and a one-line summary."""
    runs = remarks.passed_over
    notes = [*_gap_notes(facts), *remarks.notes]
    if facts["stray_period"]:
        notes.append(f"Period {facts['stray_period']} lies far from the others; check its date.")
    if runs:
        more = ", ..." if len(runs) > 5 else ""
        notes.append(f"Passed over: {', '.join(map(_run, runs[:5]))}{more}.")
    return facts | {
        "rows_passed_over": sum(run["last"] - run["first"] + 1 for run in runs),
        "passed_over": runs[:_LISTED],
        "notes": notes,
        "summary": _summary(facts),
    }


def _run(run: dict[str, Any]) -> str:
    first, last = run["first"], run["last"]
    return (f"row {first}" if first == last else f"rows {first} to {last}") + f" ({run['why']})"


def _gap_notes(facts: dict[str, Any]) -> list[str]:
    labels = {
        "missing_values": "Missing values",
        "missing_periods": "Periods absent from the file",
        "filled": "Values filled in",
        "dropped_periods": "Periods left out for want of a value",
        "merged": "Repeats merged",
    }
    examples = {"missing_periods": f" ({some(facts['first_missing_periods'], 3)})"}
    return [
        f"{label}: {facts[key]:,}{examples.get(key, '')}."
        for key, label in labels.items()
        if facts[key]
    ]


def _summary(facts: dict[str, Any]) -> str:
    what = "the table" if facts["layout"] == "wide" else some(facts["columns"], 4)
    if facts["sku"] is not None:
        what = repr(facts["sku"]) if facts["layout"] == "wide" else f"{what} for {facts['sku']!r}"
    elif facts["sku_columns"]:
        by = f"{facts['skus']:,} series by {some(facts['sku_columns'])}"
        what = by if facts["layout"] == "wide" else f"{what} in {by}"
    sheet = f", sheet {facts['sheet']!r}" if facts["sheet"] else ""
    span = f"{facts['frequency']}, {facts['first']} to {facts['last']}"
    span = "undated, taken as oldest first" if facts["frequency"] == "undated" else span
    return f"Read {what} from {facts['file']}{sheet}: {facts['count']:,} values, {span}."
