"""Which rows belong to which series, and the doubts that stop the reader from mixing them."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..support.calendars import IRREGULAR, Ints
from .body import Body
from .cells import BLANK, DATE, NUMBER
from .description import Remarks
from .header import period_positions
from .headings import numbered
from .layout import numbers_rows
from .names import describes, names_place, names_sku, period_unit, some
from .options import Options
from .periods import IN_ORDER, Periods
from .values import flag_of, parse_column


@dataclass(frozen=True, eq=False)
class Skus:
    """A code for each row, the label of each code, and the columns that they come from."""

    codes: Ints
    labels: list[str] = field(default_factory=lambda: [""])
    columns: list[int] = field(default_factory=list)

    def split(self, column: int, codes: Ints, texts: list[str]) -> Skus:
        """Return the series divided further by one more column."""
        if not self.columns:
            return Skus(codes, texts, [column])
        joint, pairs = pd.factorize(self.codes.astype(np.int64) * len(texts) + codes)
        labels = [f"{self.labels[p // len(texts)]} / {texts[p % len(texts)]}" for p in pairs]
        return Skus(joint, labels, [*self.columns, column])

    def repeats(self, places: Ints) -> int:
        """Count the rows whose series and period an earlier row has too."""
        size = (int(places.max()) + 1) * len(self.labels)
        slots: Ints = np.array(places, np.int64 if size >= 2**31 else np.int32)
        slots *= len(self.labels)
        slots += self.codes
        slots.sort()
        return int(np.count_nonzero(slots[1:] == slots[:-1]))


def find_skus(
    body: Body, columns: list[int], places: Ints | None, options: Options, remarks: Remarks
) -> Skus:
    """Return the series that the columns asked for mark out, or those that the table needs.

    ``places`` are the rows' periods: all alike in a wide table, and None in an undated one.
    """
    skus = Skus(np.zeros(len(body), np.int8))
    if options.sku_columns == ["none"]:
        return skus
    for name in options.sku_columns:
        i = body.find("sku_column", name)
        skus = skus.split(i, *_labels(body, i, places, remarks))
    if options.sku_columns:
        return skus
    repeats = 0 if places is None else skus.repeats(places)
    wide = places is not None and not places.any()
    for i in label_columns(body, columns, wide):
        named, first = names_sku(body.names[i]), not skus.columns
        if not (named or repeats or options.every or (wide and first)):
            continue
        said = Remarks()
        finer = skus.split(i, *_labels(body, i, places, said))
        left = 0 if places is None else finer.repeats(places)
        recurs = wide or len(finer.labels) <= len(body) / 2
        if named:
            # Numbers under "Store" may be sales, so they must recur, and be needed or constant.
            is_code = body.usual_kind(i) != NUMBER or len(finer.labels) == 1
            needed = left < repeats and (recurs or is_code)
            needed |= first and is_code and (recurs or places is not None)
        else:
            needed = recurs and left <= repeats / 2
        if options.every and not wide:  # order lines repeat anyway, so the names decide
            has_code = not all(names_place(body.names[j]) for j in skus.columns)
            needed = not has_code if describes(body.names[i]) else named
            needed &= first or len(finer.labels) > len(skus.labels)
            needed &= recurs or body.usual_kind(i) != NUMBER
        if needed or (wide and first):
            skus, repeats = finer, left
            remarks.notes += said.notes
    return skus


def label_columns(body: Body, columns: list[int], wide: bool) -> list[int]:
    """Return the columns that may tell series apart, codes first and descriptions last."""
    named, unnamed = [], []
    for i in columns:
        kind, name = body.usual_kind(i), body.names[i]
        if kind != BLANK and names_sku(name):
            named.append(i)
        elif kind == NUMBER and wide and i == 0:
            unnamed.append(i)
        elif kind not in (BLANK, NUMBER, DATE) and (not period_unit(name) or (wide and i == 0)):
            texts = body.columns[i].take(slice(1000)).labels()[1]
            if len(texts) == 1 or None in map(flag_of, texts) or wide:
                unnamed.append(i)
    unnamed.sort(key=lambda i: numbers_rows(body, i))
    return sorted(named, key=lambda i: describes(body.names[i])) + unnamed


def _labels(body: Body, i: int, places: Ints | None, remarks: Remarks) -> tuple[Ints, list[str]]:
    column = body.columns[i]
    if body.kinds[i, 0] != BLANK and (body.kinds[i] == BLANK).mean() >= 0.5:
        column = column.filled_down()  # a pivot table names each SKU once
    codes, texts = column.labels()
    texts = [text or "(blank)" for text in texts]
    # Spellings that differ in case are one SKU, unless they meet in a period.
    loose = [unicodedata.normalize("NFKC", text).casefold().rstrip(".") for text in texts]
    merged = pd.factorize(np.array(loose, object))[0]
    if merged.max() + 1 == len(texts) or places is None:
        return codes, texts
    counts = np.bincount(codes)
    usual = pd.Series(counts).groupby(merged).idxmax()
    together = Skus(merged[codes], [texts[j] for j in usual])
    if together.repeats(places) > Skus(codes, texts).repeats(places):
        return codes, texts
    odd = min(set(range(len(texts))) - set(usual))
    remarks.notes.append(f"{texts[odd]!r} was taken to be {together.labels[merged[odd]]!r}.")
    return together.codes, together.labels


def refuse_mixing(
    body: Body, skus: Skus, periods: Periods, free: list[int], options: Options
) -> None:
    """Stop where one of the ``free`` columns may tell apart rows that are taken as one series."""
    is_dated = periods.frequency != "undated"
    if is_dated and (options.sku_columns or not options.merges):
        return
    free = [i for i in free if i not in skus.columns and not numbers_rows(body, i)]
    words = [i for i in label_columns(body, free, False) if body.usual_kind(i) != NUMBER]
    if is_dated:
        is_wide = not np.ptp(periods.places)
        _refuse_merging(body, skus, periods, words + _codes(body, free, is_wide), options)
    else:
        _refuse_stringing(body, skus, free, words, options)


def _codes(body: Body, columns: list[int], is_wide: bool) -> list[int]:
    """Return the columns of whole numbers that may be codes. In a long table, codes recur."""
    found = []
    for i in columns:
        if body.usual_kind(i) == NUMBER and not period_unit(body.names[i]):
            numbers = parse_column(body.columns[i], ".")[body.kinds[i] == NUMBER]
            may_be = is_wide or len(pd.unique(numbers)) < len(numbers)
            if names_sku(body.names[i]) or (may_be and (np.floor(numbers) == numbers).all()):
                found.append(i)
    return found


def _refuse_merging(
    body: Body, skus: Skus, periods: Periods, columns: list[int], options: Options
) -> None:
    slots = skus.codes.astype(np.int64) * len(periods.every) + periods.places
    rows = np.unique(slots, return_counts=True)[1]
    if rows.max() == 1:
        is_full = len(rows) >= 0.8 * len(periods.every) * len(skus.labels)
        if not options.every or (is_full and periods.frequency != IRREGULAR):
            return
    # Order lines with a product's code are summed over their customers and invoices. A table with
    # the same few rows in each period is no list of orders.
    names = [body.names[i] for i in skus.columns]
    is_grid = rows.min() > 1 and len(rows) > 2 and np.bincount(rows).max() >= 0.8 * len(rows)
    if not is_grid and any(names_sku(x) and not (names_place(x) or describes(x)) for x in names):
        return
    counts = {i: len(skus.split(i, *body.columns[i].labels()).labels) for i in columns}
    if apart := [i for i in columns if counts[i] > len(skus.labels)]:
        raise ValueError(
            f"rows that differ in {some([body.names[i] for i in apart])} would be merged; "
            f"{_both(body, skus, apart[0], counts[apart[0]])}."
        )


def _refuse_stringing(
    body: Body, skus: Skus, free: list[int], words: list[int], options: Options
) -> None:
    """Stop where rows without periods may be several series, or may not be in order."""
    series = {*numbered(body.header), *period_positions(body.header)}  # "Depot 1", "Depot 2"
    for i in words + _codes(body, [i for i in free if i not in series], is_wide=False):
        name, is_blank = body.names[i], body.kinds[i] == BLANK
        sizes = np.bincount(skus.split(i, *body.columns[i].filled_down().labels()).codes)
        if len(sizes) == len(skus.labels) or (is_blank[0] and is_blank.mean() > 0.5):
            continue
        is_label = i in words or names_sku(name)
        if len(sizes) <= len(body) / 2:
            if not options.sku_columns and (is_label or sizes.min() == sizes.max() > 2):
                raise ValueError(
                    f"it has no periods, and {name!r} may tell series apart; "
                    f"{_both(body, skus, i, len(sizes))}."
                )
        elif not options.period_columns and is_label and (i in words or not names_place(name)):
            raise ValueError(
                f"no periods can be read in {name!r}; pass period_column='header' if each row is "
                f"a series, or {IN_ORDER}."
            )


def _both(body: Body, skus: Skus, i: int, count: int) -> str:
    """Return the options that split the series by one more column, and that do not."""

    def option(columns: list[int]) -> str:
        names = [body.names[j] for j in columns] or ["none"]
        return f"sku_column={names[0] if len(names) == 1 else names!r}"

    return (
        f"pass {option([*skus.columns, i])} for {count:,} series, or {option(skus.columns)} for "
        f"{len(skus.labels):,}"
    )
