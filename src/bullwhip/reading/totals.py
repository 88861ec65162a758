"""Totals that stand among their parts, as if they were one more series."""

from __future__ import annotations

import re

import numpy as np

from ..support.series import Array, Mask
from .body import Body
from .description import Remarks
from .names import fold, is_total, names_total, some
from .options import Options
from .records import Records


def without_totals(
    records: Records, body: Body, columns: list[int], options: Options, remarks: Remarks
) -> Records:
    """Leave out the rows that are called totals in one of ``columns``, and add up as totals do.

    Rows that show only one of those signs are refused where they would be merged with others.
    """
    if options.totals == "keep" or not columns:
        return records
    rows = np.searchsorted(body.numbers, records.rows)
    labelled = {i: body.columns[i].labels() for i in columns}
    merged = [i for i in columns if i not in records.skus.columns]
    marked, names, is_merged = np.zeros(len(rows), bool), [], False
    for i, (codes, labels) in labelled.items():
        if 0 < len(called := _called_totals(labels)) < len(labels):
            marked |= np.isin(codes, called)[rows]
            names += [labels[j] for j in called]
            is_merged |= i in merged
    if names and not marked.all():
        if options.totals == "drop" or _times_over(records, marked):
            records, rows = _without(records, marked, names, remarks), rows[~marked]
        elif is_merged:
            raise _in_doubt(f"{some(names)} is not the sum of the other rows")
    for i in merged:
        codes, labels = labelled[i][0][rows], labelled[i][1]
        largest = int(np.bincount(codes, abs(_values(records))).argmax())
        marked = codes == largest
        if len(np.unique(codes)) > 2 and _times_over(records, marked) == 1:
            if options.totals is None:
                raise _in_doubt(f"{labels[largest]!r} in {body.names[i]!r} is the sum of the rest")
            records, rows = _without(records, marked, [labels[largest]], remarks), rows[~marked]
    return records


def _without(records: Records, marked: Mask, names: list[str], remarks: Remarks) -> Records:
    remarks.notes.append(f"The totals in {some(names)} were not read.")
    parts = records.take(~marked)
    return parts.with_skus(np.unique(parts.skus.codes).tolist())


def _in_doubt(finding: str) -> ValueError:
    return ValueError(
        f"{finding}, and may be a total or a part; pass totals='drop' to leave it out, or "
        "totals='keep' to count it."
    )


def _called_totals(labels: list[str]) -> list[int]:
    """Return the places of "Total", "All shops" and "North total", but not of "Total Care"."""
    words = [fold(label) for label in labels]
    known = set(words)

    def is_called(name: str) -> bool:
        if is_total(name) or re.fullmatch(r"all( \w+s)?|overall|.+ (sub)?total", name):
            return True
        return names_total(name) and name.partition(" ")[2] in known

    return [i for i, name in enumerate(words) if is_called(name)]


def _values(records: Records) -> Array:
    return np.nan_to_num(next(iter(records.values.values())))


def _times_over(records: Records, marked: Mask) -> int:
    """Return how many times the marked rows count all the others in every period; else 0."""
    places, values = records.periods.places, _values(records)
    totals, parts = (np.bincount(places, np.where(rows, values, 0)) for rows in (marked, ~marked))
    if not parts.sum():
        return 0
    times = round(totals.sum() / parts.sum())
    return times if np.allclose(totals, times * parts, rtol=0.005) else 0
