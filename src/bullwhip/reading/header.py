"""Finding the header, and the first table, among the first rows of a file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from . import numerals, spellings
from .cells import DATE, MISSING, NUMBER, TAG, TEXT, Row, filled, kind_of, text_of, where
from .names import names_sku, period_unit

_CELLS_STUDIED = 20_000
YEAR = re.compile(r"(FY ?)?(19|20)\d\d")
_UNIT = re.compile(r"[(\[].*[)\]]|kg|pcs|ea|%")


@dataclass
class Start:
    """A table's header row, if it has one, and its first rows of data, counted from 0."""

    header: int | None
    rows: list[int] = field(default_factory=list)
    dated: bool = False
    after_table: bool = False
    end: int | None = None  # where the next table starts, if one does among the first rows

    @property
    def body(self) -> int:
        return self.rows[0] if self.header is None else self.header + 1

    @property
    def substantial(self) -> bool:
        return self.dated or len(self.rows) >= 8


def locate(head: list[Row], header_row: int | None, counts: bool) -> Start | None:
    """Return the first table that has periods, or else the longest.

    A table needs numbers, unless its rows are to be counted.
    """
    kinds = (NUMBER, DATE, TAG) if counts else (NUMBER,)
    if header_row is not None:
        rows = [i for i in range(header_row, len(head)) if where(head[i], DATE, *kinds)]
        return Start(header_row - 1 if header_row else None, rows) if rows else None
    within_budget = np.searchsorted(np.cumsum([len(row) for row in head]), _CELLS_STUDIED)
    head = head[: max(30, int(within_budget))]
    tables = [t for t in _tables(head) if any(where(head[i], *kinds) for i in t.rows)]
    tables = [t for t in tables if not any(_is_part_of_header(head, t, other) for other in tables)]
    for table in tables:
        table.dated = _is_dated(head, table, kinds)
    best = max(tables, key=lambda t: (t.dated, 0 if t.dated else len(t.rows)), default=None)
    if best is not None:
        earlier = tables[: tables.index(best)]
        best.after_table = any(t.header is not None and len(t.rows) > 2 for t in earlier)
    return best


def _is_part_of_header(head: list[Row], table: Start, other: Start) -> bool:
    """Tell whether labelled rows, such as "Length, 6, 6", run on into a dated table's header."""
    between = head[table.rows[0] : other.body]
    labelled = table.rows[0] < other.body and all(where(row[:1], TEXT) for row in between)
    return labelled and bool(where(head[other.rows[0]][:1], DATE))


def _tables(head: list[Row]) -> list[Start]:
    """Split the rows into runs of data, each under the heading that fits it."""
    tables: list[Start] = []
    headings: list[int] = []
    used = [i for i, row in enumerate(head) if filled(row)]
    for i, following in zip_longest(used, used[1:]):
        row, below = head[i], head[following] if following else []
        above = [*headings, *(t.header for t in tables[-1:] if t.header is not None)]
        if is_heading(row, below, headed=any(covers(head[h], row) for h in above)):
            headings.append(i)
            continue
        header = _choose_header(head, headings, row)
        if not tables or (header is not None and _breaks(head, tables[-1], header)):
            if tables:
                tables[-1].end = header
            tables.append(Start(header))
        tables[-1].rows.append(i)
        headings = []
    return tables


def _breaks(head: list[Row], table: Start, header: int) -> bool:
    """Tell whether a heading starts a new table. A lone word among numbers is a bad value."""
    last = table.rows[-1]
    return header > last + 1 or len(filled(head[header])) > 1 or bool(where(head[last], TEXT))


def is_wordy(row: Row) -> bool:
    return bool(where(row, TEXT, TAG)) and not where(row, NUMBER, DATE)


def is_heading(row: Row, below: Row, headed: bool) -> bool:
    """Tell whether a row is a title, a note or the names of the columns of the row below.

    Where the row has a header of its own (``headed``), only strong signs count.
    """
    if is_wordy(row):  # unless it is a period with a bad value, as "W1,n/a" is above "W2,5"
        return not (where(below, NUMBER) and where(row, TAG)[:1] == where(below, TAG)[:1] == [0])
    if not where(below, NUMBER, DATE, MISSING):
        return False
    periods, dates = period_positions(row), where(below, DATE)
    if periods and kind_of(row[periods[0]]) == DATE:
        return not set(periods) & set(dates)
    if any(period_unit(text_of(row[i])) for i in where(below, NUMBER, DATE) if i < len(row)):
        return True
    if headed or where(row, DATE):
        return bool(periods) and names_sku(text_of(row[0]))
    corner = min(filled(row) + filled(below))
    if re.search(r"\d", text_of(row[corner])):
        return len(periods) == len(filled(row)) > 3
    return bool(periods) or corner in dates or not text_of(row[corner])


def covers(heading: Row, row: Row) -> bool:
    """Tell whether a heading has names above enough of a row to be its header."""
    cells = filled(row)
    named = set(filled(heading)) & set(cells)
    return 2 * len(named) >= len(cells) and (len(cells) == 1 or named != {cells[0]})


def _names_periods(row: Row) -> bool:
    return bool(period_positions(row)) or any(period_unit(text_of(cell)) for cell in row)


def _choose_header(head: list[Row], headings: list[int], row: Row) -> int | None:
    """Return the heading that holds the names, as against a title, groups or units."""
    fits = [
        i
        for i in headings
        if covers(head[i], row) and (_names_periods(head[i]) or not where(head[i], MISSING))
    ]
    if not fits:
        return None
    near = [i for i in fits if all(map(filled, head[i : fits[-1]]))]
    widest = max(len(filled(head[i])) for i in near)

    def rank(i: int) -> tuple[bool, bool, int, int]:
        texts = [text_of(head[i][j]) for j in filled(head[i])]
        unlike_names = all(_UNIT.fullmatch(t) or numerals.is_nearly_number(t) for t in texts)
        dated = _names_periods(head[i]) and len(texts) >= max(widest - 1, min(widest, 2))
        return dated, not unlike_names, len(texts), i

    return max(near, key=rank)


def _is_dated(head: list[Row], table: Start, kinds: tuple[int, ...]) -> bool:
    header = [] if table.header is None else head[table.header]
    rows = [head[i] for i in table.rows if where(head[i], *kinds)]
    if period_positions(header):
        return True
    named = {i for i, cell in enumerate(header) if period_unit(text_of(cell))}
    return sum(bool(where(row, DATE) or named & set(where(row, NUMBER, TAG))) for row in rows) > 1


def period_positions(header: Row) -> list[int]:
    """Return the positions of a header's periods, if it has a period per column."""
    families: dict[tuple[str, str], list[int]] = {}
    for i in where(header, DATE, TAG):
        if spelling := spellings.split(text_of(header[i])):
            form = "day" if spelling.form == "month" else spelling.form  # spreadsheets mix them
            families.setdefault((form, spelling.prefix), []).append(i)
    largest = max(families.values(), key=len, default=[])
    numbers = where(header, NUMBER)
    if len(largest) > max(1, len(numbers)):
        return largest
    return numbers if _count_on([text_of(header[i]) for i in numbers]) else []


def _count_on(texts: list[str]) -> bool:
    """Tell whether numbers run like periods: 1 2 3, years, 202312 202401, or date serials."""
    if len(texts) < 2 or not all(text.isdecimal() and len(text) < 9 for text in texts):
        return False
    steps = np.diff([int(text) for text in texts])
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    if all(re.fullmatch(r"(19|20)\d\d([0-5]\d|[01]\d[0-3]\d)?", text) for text in texts):
        return bool(abs(steps).min() <= (1 if len(texts[0]) < 8 else 100))
    usual = (1, 7, 28, 29, 30, 31) if all(len(text) == 5 for text in texts) else (1,)
    return len(texts) > 2 and bool(np.isin(abs(steps), usual).mean() > 0.7)


def with_years(head: list[Row], header: int) -> tuple[Row, list[int]]:
    """Join a header's months, quarters or weeks to any years above. Also return the rows used."""
    upper = next((i for i in reversed(range(header)) if filled(head[i])), None)
    row = head[header]
    if upper is None:
        return row, [header]
    above = head[upper]
    joined, year = list(row), ""
    seasons = [i for i in period_positions(row) if kind_of(row[i]) == TAG]
    for i in seasons:
        year = (text_of(above[i]) if i < len(above) else "") or year  # as in merged cells
        joined[i] = f"{year} {text_of(row[i])}"
        if not YEAR.fullmatch(year) or kind_of(joined[i]) != DATE:
            return row, [header]
    return joined, [upper, header] if seasons else [header]


def spanning(labels: Iterable[str]) -> list[str]:
    """Give each blank the label to its left, as under merged cells."""
    found = list(labels)
    for i in range(1, len(found)):
        found[i] = found[i] or found[i - 1]
    return found


def column_names(head: list[Row], header: int | None, width: int) -> list[str]:
    """Return a distinct name for each column. One without a name goes by its letter."""

    def texts(i: int) -> list[str]:
        cells = [text_of(cell) for cell in head[i][:width]]
        return cells + [""] * (width - len(cells))

    names = [""] * width if header is None else texts(header)
    counts = Counter(names)
    if header and is_wordy(head[header - 1]):  # a row of groups tells repeated names apart
        groups = spanning(texts(header - 1))
        names = [
            f"{group} {name}".strip() if name and counts[name] > 1 else name
            for group, name in zip(groups, names, strict=True)
        ]
        counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} column {_letter(i)}".strip()
        for i, name in enumerate(names)
    ]


def _letter(position: int) -> str:
    return (_letter(position // 26 - 1) if position >= 26 else "") + chr(65 + position % 26)
