"""A table of any layout as records: a period, a SKU and the values asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..support.calendars import Ints
from ..support.checks import show
from ..support.series import Array, Mask
from . import numerals, values
from .body import Body
from .cells import BLANK, MISSING, NUMBER, TEXT, Column, text_of
from .description import Remarks
from .headings import order_of
from .identifiers import identifiers
from .layout import Layout, numbers_rows
from .names import find, is_total, matches, names_sku, period_unit, some
from .options import Name, Options
from .periods import IN_ORDER, Periods, read_periods
from .skus import Skus, find_skus, refuse_mixing

_ALSO_VALUES = ("data", "index", "time")  # names of periods that a column of values may have too
_COUNT = "if each row is one unit, pass repeats='count'"


@dataclass(frozen=True, eq=False)
class Records:
    """One entry for each value in the file, in arrays of equal length."""

    periods: Periods
    skus: Skus
    rows: Ints
    values: dict[str, Array]  # by the column's name in the file
    flags: dict[str, Array]
    decimal: str

    def take(self, rows: Mask) -> Records:
        return replace(
            self,
            periods=replace(self.periods, places=self.periods.places[rows]),
            skus=replace(self.skus, codes=self.skus.codes[rows]),
            rows=self.rows[rows],
            values={name: column[rows] for name, column in self.values.items()},
            flags={name: column[rows] for name, column in self.flags.items()},
        )

    def with_skus(self, chosen: list[int]) -> Records:
        """Return the records of the SKUs with these codes, in this order."""
        rank = np.full(len(self.skus.labels), -1, np.int32)
        rank[chosen] = range(len(chosen))
        codes = rank[self.skus.codes]
        skus = Skus(codes, [self.skus.labels[i] for i in chosen], self.skus.columns)
        return replace(self, skus=skus).take(codes >= 0)

    def pick(self, argument: str, wanted: list[Name]) -> Records:
        """Return the records of the SKUs with these names."""
        codes = (_find_sku(argument, str(name), self.skus.labels) for name in wanted)
        return self.with_skus(list(dict.fromkeys(codes)))


def _find_sku(argument: str, wanted: str, labels: list[str]) -> int:
    """Return the series with this label or, failing that, the one with it as a part."""
    if not matches(wanted, labels):
        found = [i for i, label in enumerate(labels) if matches(wanted, label.split(" / "))]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{argument}={show(wanted)} fits {len(found)} series; name one in full, as in "
                f"{argument}={labels[found[0]]!r}, or add them up with sku_column=NAME and "
                "repeats='sum'."
            )
    return find(argument, wanted, labels)


def from_rows(
    body: Body, layout: Layout, options: Options, separator: str | None, one: bool, remarks: Remarks
) -> Records:
    """Return the records of a table with a period in each row. ``one`` asks for one series."""
    wanted = [body.find("column", name) for name in options.columns]
    flags = [body.find("flags", name) for name in options.flags]
    if clash := set(wanted) & set(layout.down):
        raise ValueError(
            f"column={body.names[min(clash)]!r} holds the periods; choose another, or {IN_ORDER}."
        )
    if clash := set(wanted) & set(flags):
        raise ValueError(
            f"flags={body.names[min(clash)]!r} is asked for as values too; name it only once."
        )
    rest = [i for i in range(len(body.names)) if i not in layout.down + flags]
    free = [i for i in rest if i not in wanted]
    if layout.down:
        _refuse_order(options)
        periods = read_periods(
            [body.columns[i] for i in layout.down],
            [body.names[i] for i in layout.down],
            options.dayfirst,
            lambda row: f"row {body.numbers[row]}",
        )
        skus = find_skus(body, free, periods.places, options, remarks)
    else:
        skus = find_skus(body, free, None, options, remarks)
        periods = _in_order(skus, bool(options.newest_first))
    numeric = [i for i in rest if _holds_values(body, i) and not _is_code(body, i, skus)]
    if options.sku is not None and not skus.columns:  # a column for each SKU
        if wanted or options.counts:
            raise ValueError(
                f"sku={show(options.sku)} needs a column of SKUs; name it with sku_column=NAME."
            )
        wanted = [numeric[find("sku", str(options.sku), [body.names[i] for i in numeric])]]
    flagged = {body.names[i]: values.flags(body, i) for i in flags}
    if options.counts:
        refuse_mixing(body, skus, periods, free, options)
        units = _units(body, wanted)
        return Records(periods, skus, body.numbers, units, flagged, options.decimal or ".")
    are_lines = bool(layout.down) and bool(options.every or skus.repeats(periods.places))
    order = periods.places if layout.down else body.numbers
    serial = identifiers(body, wanted or numeric, order, are_lines)
    for i in serial if wanted else ():
        remarks.warn(f"{_not_quantities(body.names[i])}; {_COUNT}.")
    one = one or (len(skus.labels) > 1 and options.sku is None)
    wanted = wanted or _default_columns(body, numeric, serial, one, remarks)
    refuse_mixing(body, skus, periods, [i for i in free if [i] != wanted], options)
    mark = options.decimal or values.decimal_mark(body, wanted, numeric, separator)
    numbers = {body.names[i]: values.floats(body, i, mark) for i in wanted}
    return Records(periods, skus, body.numbers, numbers, flagged, mark)


def _units(body: Body, wanted: list[int]) -> dict[str, Array]:
    """Return 1 for each row; or for each column that is asked for, 1 where it has a value."""
    if not wanted:
        return {"count": np.ones(len(body))}
    return {
        body.names[i]: (~np.isin(body.kinds[i], (BLANK, MISSING))).astype(float) for i in wanted
    }


def _not_quantities(name: str) -> str:
    return f"{name!r} seems to hold identifiers, such as receipt numbers, and not quantities"


def _refuse_order(options: Options) -> None:
    if options.newest_first is not None:
        raise ValueError(
            f"newest_first={options.newest_first} is not needed, as the periods give the order; "
            "leave it out, or pass period_column='none' too."
        )


def _in_order(skus: Skus, newest_first: bool) -> Periods:
    """Count each series' rows from 0."""
    order = np.argsort(skus.codes, kind="stable")
    sizes = np.bincount(skus.codes)
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    if newest_first:
        places = sizes.max() - 1 - places
    return Periods(np.arange(sizes.max()), places, "undated", {})


def _holds_values(body: Body, i: int) -> bool:
    kind, name, column = body.usual_kind(i), body.names[i], body.columns[i]
    if kind == TEXT:  # so that a column of "12 pcs" is refused, and not overlooked
        return bool(column.take(slice(100)).holds(numerals.is_nearly_number).mean() > 0.5)
    if kind != NUMBER:
        return False
    if period_unit(name) and len(body.names) > 1 and name.casefold() not in _ALSO_VALUES:
        return False
    if names_sku(name) and not np.ptp(column.codes):
        return False
    return not numbers_rows(body, i)


def _is_code(body: Body, i: int, skus: Skus) -> bool:
    """Tell whether a column names the SKUs, or repeats them in codes of which some are words."""
    if i in skus.columns or not skus.columns or not (body.kinds[i] == TEXT).any():
        return i in skus.columns
    return len(skus.split(i, *body.columns[i].labels()).labels) == len(skus.labels)


def _default_columns(
    body: Body, numeric: list[int], serial: list[int], one: bool, remarks: Remarks
) -> list[int]:
    """Return the columns to read where none is named. Those in ``serial`` hold identifiers."""
    if not numeric:
        names = [name for i, name in enumerate(body.names) if body.usual_kind(i) != BLANK]
        raise ValueError(
            f"none of its columns ({some(names)}) holds values; name one with column=NAME or, "
            f"{_COUNT}."
        )
    left_out = [body.names[i] for i in serial]
    numeric = [i for i in numeric if i not in serial]
    names = [body.names[i] for i in numeric]
    if not numeric:
        raise ValueError(
            f"{_not_quantities(left_out[0])}; {_COUNT}, or to read it all the same, "
            f"column={left_out[0]!r}."
        )
    # A lone column beside receipt numbers may be a price, so it too must be chosen.
    if one and len(names) + len(left_out) > 1:
        raise ValueError(
            f"it has {len(names) + len(left_out)} columns of numbers ({some(names + left_out)}); "
            f"choose one, as in column={names[0]!r}{f' or, {_COUNT}' if serial else ''}."
        )
    if left_out:
        remarks.notes.append(f"The identifiers in {some(left_out)} were not read.")
    totals = [i for i in numeric if is_total(body.names[i])]
    if not totals or len(numeric) - len(totals) < 2:  # a total needs two parts
        return numeric
    remarks.notes.append(f"The totals in {some([body.names[i] for i in totals])} were not read.")
    return [i for i in numeric if i not in totals]


def from_columns(
    body: Body, layout: Layout, options: Options, separator: str | None, remarks: Remarks
) -> Records:
    """Return the records of a table with a period in each column."""
    across = layout.across
    if options.flags:
        raise ValueError(
            f"flags={show(options.flags[0])} needs a column, but each column here is a period; "
            "leave it out, or save the table with a row for each period."
        )
    rows = np.tile(np.arange(len(body), dtype=np.int32), len(across))
    spans = np.repeat(np.arange(len(across), dtype=np.int32), len(body))
    if not layout.down and (order := order_of(body.header, across, options.newest_first)):
        written = {place: body.names[i] for place, i in zip(order, across, strict=True)}
        periods = Periods(np.arange(max(order) + 1), np.array(order)[spans], "numbered", written)
    else:
        _refuse_order(options)
        periods = _periods_across(body, layout, rows, spans, options.dayfirst)
    rest = [i for i in range(len(body.names)) if i not in layout.down + across]
    firsts = periods.places[: len(body)]
    skus = find_skus(body, rest, firsts - firsts[0], options, remarks)
    if not (skus.columns or layout.down or options.sku_columns) and len(body) > 1:
        skus = Skus(np.arange(len(body)), [f"row {number}" for number in body.numbers])
    if skus.repeats(firsts):
        refuse_mixing(body, skus, replace(periods, places=firsts), rest, options)
    if unread := [i for i in rest if i not in skus.columns and body.usual_kind(i) != BLANK]:
        listed = some([body.names[i] for i in unread], 4)
        remarks.notes.append(f"Columns that are not periods ({listed}) were not read.")
    mark = options.decimal or values.decimal_mark(body, across, unread, separator)
    numbers = np.concatenate([values.floats(body, i, mark) for i in across])
    skus = replace(skus, codes=skus.codes[rows])
    if options.sku is not None and options.columns:
        raise ValueError(
            f"column={show(options.columns[0])} is not needed, as each column here is a period; "
            "leave it out."
        )
    return Records(periods, skus, body.numbers[rows], {"value": numbers}, {}, mark)


def _periods_across(
    body: Body, layout: Layout, rows: Ints, spans: Ints, dayfirst: bool | None
) -> Periods:
    heads = Column.of(text_of(body.header[i]) for i in layout.across).take(spans)
    parts = [*(body.columns[i].filled_down().take(rows) for i in layout.down), heads]
    names = ["year", ""] if layout.down else [""]
    if layout.years_across:
        parts, names = parts[::-1], ["year", body.names[layout.down[0]]]
    return read_periods(
        parts,
        names,
        dayfirst,
        lambda row: f"row {body.numbers[rows[row]]}" if layout.down else "the header",
    )
