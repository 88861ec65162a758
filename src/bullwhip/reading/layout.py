"""Where a table keeps its periods: in columns, across the header, or nowhere."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from . import spellings
from .body import Body
from .cells import BLANK, DATE, NUMBER, TAG, TEXT, kind_of, text_of
from .header import YEAR, period_positions
from .headings import counts_back, numbered
from .names import fold, is_total, matches, names_sku, period_unit, some
from .options import Name, Options
from .periods import IN_ORDER

_ROW_NUMBERS = ("", "index", "id", "x", "1", "row", "unnamed 0")  # as R and pandas head them
_PARTS = [
    ("year", "month", "day"),
    ("year", "week"),
    ("year", "month"),
    ("year", "quarter"),
    ("year", "period"),
]


@dataclass(frozen=True)
class Layout:
    """Positions of the columns that hold periods, and of those whose names are periods.

    A table with years down the side and months along the top has both, as has its transpose.
    """

    down: list[int] = field(default_factory=list)
    across: list[int] = field(default_factory=list)
    years_across: bool = False


def find_layout(body: Body, options: Options) -> Layout:
    """Return the layout that the first rows of a table show."""
    if options.period_columns == ["none"]:
        return Layout()
    keys = [body.find("sku_column", name) for name in options.sku_columns if name != "none"]
    across = period_positions(body.header)
    heads = _headings(body, across)
    if options.period_columns == ["header"]:
        return Layout(across=heads or _number_columns(body, keys))
    down = [body.find("period_column", name) for name in options.period_columns]
    # In the corner, "Week" names the numbers beside it if the cells below it are words.
    titled = across[:1] == [1] and period_unit(body.names[0]) and body.usual_kind(0) == TEXT
    if not down and across and (titled or kind_of(body.header[across[0]]) == DATE):
        return Layout(across=heads)
    others = [i for i in range(len(body.names)) if i not in (*keys, *heads)]
    others = [i for i in others if body.usual_kind(i) != BLANK]
    down = down or _period_columns(body, others, options)
    asked = options.columns or ([] if options.sku is None else [options.sku])
    if heads and asked and all(_names_a_column(body, name, [*keys, *others]) for name in asked):
        return Layout(down)
    if len(down) == 1 and across and _is_year_by_season(body, down[0], across[0]):
        return Layout(down, across)
    if len(down) == 1 and not options.columns and _is_season_by_year(body, down[0], across):
        return Layout(down, across, years_across=True)
    is_sure = any(period_unit(body.names[i]) or body.usual_kind(i) == DATE for i in down)
    if options.period_columns or not heads or is_sure:
        return Layout(down)
    is_labelled = any(fold(body.names[i]) == "id" or not numbers_rows(body, i) for i in others)
    is_labelled |= bool(options.sku_columns)
    has_names = any(names_sku(body.names[i]) or body.usual_kind(i) != NUMBER for i in others)
    if has_names and counts_back(body.header, heads):
        return Layout(across=heads)
    if across and not down and (is_labelled or len(body) == 1):
        return Layout(across=heads)
    if options.columns and not has_names:  # a position, or a heading such as 3
        return Layout(down)
    raise _either_way(body, heads, down)


def _names_a_column(body: Body, name: Name, labels: list[int]) -> bool:
    """Tell whether a name is a heading, and cannot be the SKU of a row in a wide table."""
    if not isinstance(name, str) or kind_of(name) == NUMBER or not matches(name, body.names):
        return False
    worded = (i for i in labels if np.isin(body.kinds[i], (TAG, TEXT)).any())
    return not any(matches(name, body.columns[i].labels()[1]) for i in worded)


def _headings(body: Body, across: list[int]) -> list[int]:
    """Return the columns whose headings are periods, as ``across`` are, or may be."""
    if across and kind_of(body.header[across[0]]) == DATE:
        return across
    return max(across, numbered(body.header), key=len)


def _number_columns(body: Body, keys: list[int]) -> list[int]:
    found = [
        i
        for i, name in enumerate(body.names)
        if body.usual_kind(i) == NUMBER and i not in keys
        if not (names_sku(name) or is_total(name) or numbers_rows(body, i))
    ]
    if not found:
        raise ValueError("period_column='header' finds no column of numbers; leave it out.")
    return found


def _either_way(body: Body, heads: list[int], down: list[int]) -> ValueError:
    other = repr(body.names[down[0]]) if down else "'none'"
    return ValueError(
        f"its headings ({some([body.names[i] for i in heads], 3)}) may be periods or series; pass "
        f"period_column='header' for {len(heads):,} periods along the top, or "
        f"period_column={other} for {len(heads):,} series with the periods down the rows."
    )


def numbers_rows(body: Body, i: int) -> bool:
    """Tell whether a column is the row numbers that R and pandas save before the others."""
    name = text_of(body.header[i]) if i < len(body.header) else ""
    if i or not body.header or len(body.names) < 2 or fold(name) not in _ROW_NUMBERS:
        return False
    texts = [body.columns[i].text(row) for row in np.flatnonzero(body.kinds[i] == NUMBER)[:200]]
    if not texts or not all(text.isdecimal() and len(text) < 9 for text in texts):
        return False
    counts = [int(text) for text in texts]
    steps = set(np.diff(counts))
    if fold(name) not in ("", "unnamed 0"):  # also a name for periods, codes or values
        return counts[0] <= 1 and steps <= {1}
    return counts[0] < 1800 and len(set(counts)) == len(counts) and steps != {-1}


def _is_year_by_season(body: Body, down: int, across: int) -> bool:
    season = spellings.split(text_of(body.header[across]))
    if season is None or body.usual_kind(down) != NUMBER:
        return False
    first = body.columns[down].text(int((body.kinds[down] == NUMBER).argmax()))
    is_year = period_unit(body.names[down]) == "year"
    is_year |= not body.is_named(down) and bool(YEAR.fullmatch(first))
    is_first_season = season.n <= 1 and season.prefix in ("q", "m", "w", "")
    return is_year and (season.form == "name" or is_first_season)


def _is_season_by_year(body: Body, down: int, across: list[int]) -> bool:
    heads = [text_of(body.header[i]) for i in across]
    if not heads or not all(re.fullmatch(r"(19|20)\d\d", head) for head in heads):
        return False
    kind = body.usual_kind(down)
    season = spellings.split(body.columns[down].text(int((body.kinds[down] == kind).argmax())))
    if season is None or season.form not in ("name", "count") or season.n > 53:
        return False
    named = period_unit(body.names[down]) in ("month", "quarter", "week")
    return named or season.form == "name" or season.prefix in ("q", "m", "w")


def _period_columns(body: Body, columns: list[int], options: Options) -> list[int]:
    dates = [i for i in columns if body.usual_kind(i) == DATE and not names_sku(body.names[i])]
    # A date that never changes is that of the export.
    varying = [i for i in dates if np.ptp(body.columns[i].codes[body.kinds[i] == DATE])]
    if varying:
        return [_one_date_column(body, varying)]
    if sum(body.usual_kind(i) != BLANK for i in range(len(body.names))) < 2 and not dates:
        return []  # a lone column holds values, whatever its name
    units: dict[str | None, int] = {}
    for i in columns:
        if body.usual_kind(i) in (NUMBER, TAG) and body.names[i] not in options.columns:
            if numbers_rows(body, i):
                continue
            units.setdefault(period_unit(body.names[i]), i)
    for parts in _PARTS:
        if all(part in units for part in parts):
            return [units[part] for part in parts]
    for unit in ("date", "day", "week", "month", "quarter", "period", "year"):
        # "Data" is a date in Portuguese, and the values in English.
        if unit in units and not _is_english_data(body, units[unit]):
            return [units[unit]]
    columns = [i for i in columns if not numbers_rows(body, i)]
    if columns and _counts_periods(body, columns[0]):
        return columns[:1]
    for i in columns:
        if not dates and body.usual_kind(i) == TEXT and period_unit(body.names[i]):
            raise ValueError(
                f"the periods in {body.names[i]!r} cannot be read; write them like 2024-01-31, "
                f"or {IN_ORDER}."
            )
    if dates or period_positions(body.header):
        return dates[:1]
    return [i for i in columns[:1] if body.usual_kind(i) == DATE]  # under "Series ID", say


def _is_english_data(body: Body, i: int) -> bool:
    return fold(body.names[i]) == "data" and i > 0


def _one_date_column(body: Body, dates: list[int]) -> int:
    """Return the first column of dates, if those beside it follow from it as a week's end does."""
    if len(dates) == 1:
        return dates[0]
    dated = (body.kinds[dates] == DATE).all(axis=0)
    codes = pd.DataFrame({i: body.columns[i].codes[dated] for i in dates})
    kinds = [body.usual_kind(i) for i in range(len(body.names))]
    side_by_side = NUMBER in kinds[dates[0] : dates[-1]] and NUMBER in kinds[dates[-1] :]
    if side_by_side or len(codes.drop_duplicates()) > codes[dates[0]].nunique():
        names = [body.names[i] for i in dates]
        raise ValueError(
            f"it has several columns of dates ({some(names)}); choose one, as in "
            f"period_column={names[0]!r}."
        )
    return dates[0]


def _counts_periods(body: Body, i: int) -> bool:
    """Tell whether a first column with no telling name holds W1, W2, ... or 1, 2, ... or years."""
    kind = body.usual_kind(i)
    texts = [body.columns[i].text(row) for row in np.flatnonzero(body.kinds[i] == kind)[:200]]
    if names_sku(body.names[i]) or kind not in (TAG, NUMBER):
        return False
    if kind == TAG:
        return not texts[0].upper().startswith("P")  # P1 is as often a product
    if len(texts) < 3 or not all(text.isdecimal() and len(text) < 9 for text in texts):
        return False
    counts = [int(text) for text in texts]
    plausible = not body.is_named(i) or 1800 < counts[0] < 2100
    return plausible and set(np.diff(counts)) in ({1}, {-1})
