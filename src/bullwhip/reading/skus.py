"""Which series each row of a long or wide table belongs to."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .body import Body
from .cells import BLANK, DATE, NUMBER, Ints
from .names import find, names_sku, period_unit
from .options import Options
from .remarks import Remarks
from .values import flag_of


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
        i = find("sku_column", name, body.names)
        skus = skus.split(i, *_labels(body, i, places, remarks))
    if options.sku_columns:
        return skus
    repeats = 0 if places is None else skus.repeats(places)
    wide = places is not None and not places.any()
    for i in _candidates(body, columns, wide):
        named, first = names_sku(body.names[i]), not skus.columns
        if not (named or repeats or (wide and first)):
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
        if needed or (wide and first):
            skus, repeats = finer, left
            remarks.notes += said.notes
    return skus


def _candidates(body: Body, columns: list[int], wide: bool) -> list[int]:
    """Return the columns that may tell series apart, those named like it first."""
    named, unnamed = [], []
    for i in columns:
        kind, name = body.usual_kind(i), body.names[i]
        if kind != BLANK and names_sku(name):
            named.append(i)
        elif kind == NUMBER and wide and i == 0:
            unnamed.append(i)
        elif kind not in (BLANK, NUMBER, DATE) and not period_unit(name):
            texts = body.columns[i].take(slice(1000)).labels()[1]
            if len(texts) == 1 or None in map(flag_of, texts) or wide:
                unnamed.append(i)
    return named + unnamed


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
