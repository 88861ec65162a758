"""Telling a table's data from its notes and totals, and from a second table below."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..support.checks import show
from ..support.series import Mask
from . import numerals, spellings
from .body import Body
from .cells import BLANK, DATE, MISSING, NUMBER, TAG, TEXT, Cell, Row, filled, text_of, where
from .description import Remarks
from .header import YEAR, covers, is_heading, is_wordy
from .layout import Layout
from .names import fold, is_total, names_total
from .options import Options
from .periods import IN_ORDER
from .values import parse_column


def data_rows(body: Body, layout: Layout, options: Options, remarks: Remarks) -> Body:
    """Return the rows of data. Every other row that is not blank is recorded or refused."""
    blank = (body.kinds == BLANK).all(axis=0)
    data = _dated_rows(body, layout, blank) if layout.down else _valued_rows(body, layout)
    if not data.any():
        raise ValueError("it has no rows of data; check period_column=NAME and header_row=NUMBER.")
    end = _second_table(body, layout, data, blank)
    data[end:] = False
    last = len(data) - 1 - int(data[::-1].argmax())
    total = None
    if not layout.down and not layout.across:
        data |= _holes(body, data, blank, last)
        if blank[0]:
            remarks.pass_over(body.numbers[0], body.numbers[0], "blank")
        if _ends_in_total(body, data, last, options.totals):
            data[last], total = False, last
    for i in np.flatnonzero(~data[:end] & ~blank[:end]).tolist():
        detached = bool(i > last and blank[last:i].any())
        why = "total"
        if i != total:
            why = _excuse(body, layout, data, i, i > last, detached, options.counts)
        remarks.pass_over(body.numbers[i], body.numbers[i], why)
        if why == "unknown period":
            remarks.warn(f"Row {body.numbers[i]} was not read, as its period is not a real one.")
    if end < len(body):
        first, final = body.numbers[end], body.numbers[~blank][-1]
        remarks.pass_over(first, final, "another table")
        remarks.warn(
            f"Rows {first} to {final} are another table and were not read; to read it, pass "
            f"header_row={first}."
        )
    return _refuse_long_rows(body.take(data))


def _dated_rows(body: Body, layout: Layout, blank: Mask) -> Mask:
    kinds = body.kinds[layout.down[-1]]
    usual = body.usual_kind(layout.down[-1])
    data = (kinds == usual) | (kinds == DATE) if usual != TEXT else np.zeros(len(body), bool)
    quarters = body.columns[layout.down[-1]].by_shape(_names_quarter, bool)
    if 0 < 2 * quarters.sum() < data.sum():  # among months, so they may be subtotals
        data &= ~quarters
    if len(body) > 1:  # a date on its own below the table is when the file was made
        last = len(data) - 1 - int(data[::-1].argmax())
        data[last] &= not (blank[last - 1] and len(filled(body.row(last))) == 1)
    return data


def _names_quarter(cell: Cell) -> bool:
    spelling = spellings.split(text_of(cell))
    return spelling is not None and "q" in (spelling.form[0], spelling.prefix)


def _valued_rows(body: Body, layout: Layout) -> Mask:
    everything = range(len(body.columns))
    data = body.has_values(layout.across or list(everything))
    labels = sorted(set(everything) - set(layout.across))
    if layout.across and labels:  # a row of dashes with no SKU is a rule, or units
        data &= ~np.isin(body.kinds, (BLANK, MISSING)).all(axis=0)
    names = {body.names[i] for i in labels}
    for i in labels:
        data &= ~body.columns[i].holds(lambda text: is_total(text) or text in names)
    return data


def _second_table(body: Body, layout: Layout, data: Mask, blank: Mask) -> int:
    """Return the position of a second table's header, or else the number of rows."""
    first = int(data.argmax())
    suspects = ~data & ~blank
    if not layout.down:  # a header of years passes for data
        suspects[1:] |= data[1:] & ~data[:-1]
    suspects[: first + 1] = False
    for i in np.flatnonzero(suspects).tolist():
        following = np.flatnonzero(~blank[i + 1 : i + 50])
        if not following.size:
            break
        row, below = body.row(i), body.row(i + 1 + following[0])
        if _repeats_header(body, row):
            if not _continues(body, layout, data, blank, i):
                return i
        elif is_wordy(row):
            apart = not data[i - 1] or len(filled(row)) >= max(2, len(filled(below)))
            if apart and where(below, NUMBER) and covers(row, below):
                return i
        elif not data[i - 1] and is_heading(row, below, headed=_may_be_data(row, layout)):
            return i
    return len(body)


def _may_be_data(row: Row, layout: Layout) -> bool:
    """Tell whether a row's numbers are too short to be years, as a SKU's 1, 2, 3 are."""
    return not layout.down and any(len(text_of(row[i])) < 4 for i in where(row, NUMBER))


def _repeats_header(body: Body, row: Row) -> bool:
    def names(cells: Row) -> list[str]:
        return [fold(text_of(cells[i])) for i in filled(cells)]

    return names(row) == names(body.header)


def _continues(body: Body, layout: Layout, data: Mask, blank: Mask, i: int) -> bool:
    """Tell whether a repeated header is a page break: no title above it, new rows below."""
    above = i - 1
    while blank[above]:
        above -= 1
    if above == i - 1 or not data[above]:
        return bool(data[above])
    labels = [j for j in range(len(body.columns)) if body.usual_kind(j) in (DATE, TAG, TEXT)]
    below = i + int(data[i:].argmax())
    seen = data[:i].copy()
    for j in {*labels, *layout.down}:
        seen &= body.columns[j].codes[:i] == body.columns[j].codes[below]
    return not seen.any()


def _holes(body: Body, data: Mask, blank: Mask, last: int) -> Mask:
    """Return the rows of an undated table that stand for a period though they have no number.

    Passing over one would shift every later value.
    """
    numeric = [i for i in range(len(body.columns)) if body.usual_kind(i) == NUMBER]
    inside = np.zeros(len(body), bool)
    inside[int(data.argmax()) : last] = True
    if (~blank & data).sum() - 1 <= (blank & inside).sum() or len(filled(body.row(last))) > 1:
        inside &= ~blank  # double spacing, or a break in a table whose rows have several cells
    holes = inside & ~data
    for i in np.flatnonzero(holes & ~blank).tolist():
        row = body.row(i)
        holes[i] = not (_repeats_header(body, row) or any(is_total(text_of(c)) for c in row))
    for i in numeric:
        holes[: last + 2] |= body.columns[i].holds(numerals.is_nearly_number)[: last + 2]
    return holes


def _ends_in_total(body: Body, data: Mask, last: int, totals: str | None) -> bool:
    """Tell whether to drop a last row that is the sum of the others, with no period to go by."""
    numbers = where(body.row(last), NUMBER)
    if not numbers or data.sum() < 5 or not all(_is_sum(body, last, j) for j in numbers):
        return False
    if totals is None:
        raise ValueError(
            f"row {body.numbers[last]} is the sum of those above, and may be a total or a value; "
            "pass totals='drop' to leave it out, or totals='keep' to read it."
        )
    return totals == "drop"


def _excuse(
    body: Body, layout: Layout, data: Mask, i: int, below: bool, detached: bool, counts: bool
) -> str:
    """Return why a row is not data. One that may be data with a bad period is refused."""
    row = body.row(i)
    if any(names_total(text_of(row[j])) for j in where(row, TEXT)):
        return "total"
    if _repeats_header(body, row):
        return "repeated header"
    is_unit = counts and i > data.argmax()  # above the data, words are notes on the columns
    values = set(filled(row) if is_unit else where(row, NUMBER)) - set(layout.down)
    if not values or not layout.down:
        return "footer" if below else "note"
    label = text_of(row[layout.down[-1]])
    longer = _names_quarter(label) or YEAR.fullmatch(label)
    if longer and _is_subtotal(body, data, i, max(values)):
        return "total"
    if detached:
        return "unknown period" if re.search(r"\d", label) else "footer"
    if below and label and not re.search(r"\d", label) and body.usual_kind(layout.down[-1]) != TAG:
        return "footer"
    if below and not label and _is_sum(body, i, min(values)):
        return "total"
    raise ValueError(
        f"row {body.numbers[i]} has {'entries' if counts else 'numbers'}, but its period "
        f"{show(label)} in {body.names[layout.down[-1]]!r} cannot be read; correct the row, delete "
        f"it if it is a subtotal, or {IN_ORDER}."
    )


def _is_sum(body: Body, i: int, j: int) -> bool:
    """Tell whether the cell in row ``i`` and column ``j`` is the sum of those above."""
    for mark in ".,":
        values = parse_column(body.columns[j], mark)
        if values[i] and np.isclose(np.nansum(values[:i]), values[i], rtol=1e-4):
            return True
    return False


def _is_subtotal(body: Body, data: Mask, i: int, j: int) -> bool:
    """Tell whether a cell is the sum of the nearest few rows of data, above it or below."""
    near = slice(max(i - 400, 0), i + 400)  # a year of days, with its subtotals
    for mark in ".,":
        values, at = parse_column(body.columns[j].take(near), mark), i - near.start
        for side in values[:at][data[near][:at]][::-1], values[at:][data[near][at:]]:
            if np.isclose(np.nancumsum(side), values[at], rtol=1e-4).any():
                return True
    return False


def _refuse_long_rows(body: Body) -> Body:
    """Refuse a row that a stray separator has shifted, as an unquoted 1,234 does."""
    if body.fields is None:
        return body
    fields = body.fields
    width = len(body.header) or int(pd.Series(fields).mode()[0])
    spilt = (body.kinds[width:] != BLANK).any(axis=0) | (fields > max(width, fields.min()))
    if spilt.any():
        i = spilt.argmax()
        raise ValueError(
            f"row {body.numbers[i]} has {fields[i]} fields where the table has {width}; name "
            "every column, and put quotation marks around any value with the separator in it."
        )
    return body
