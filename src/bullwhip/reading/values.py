"""From columns of cells to floats."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from ..support.checks import show
from ..support.series import Array, Mask
from . import numerals
from .body import Body
from .cells import BLANK, MISSING, NUMBER, TEXT, Column, kind_of, text_of
from .names import fold

_FLAGS = dict.fromkeys(["1", "yes", "y", "true", "t", "x", "ja", "oui", "si", "sim"], 1.0) | (
    dict.fromkeys(["0", "no", "n", "false", "f", "nein", "non", "nao"], 0.0)
)
_NO_FLAG = re.compile(r"[-\u2013\u2014]+|none", re.I)


def decimal_mark(body: Body, wanted: list[int], others: list[int], separator: str | None) -> str:
    """Return the mark that the wanted columns prove, or else that the table's others do."""
    if proved := _proofs(body, wanted):
        return max(proved, key=proved.__getitem__)  # a cell that disagrees is refused later
    doubts = [(i, _rows_where(body.columns[i], numerals.is_ambiguous)) for i in wanted]
    doubts = [(i, rows) for i, rows in doubts if rows.any()]
    if not doubts:
        return "."
    if len(proved := _proofs(body, others)) == 1:
        return next(iter(proved))
    i, rows = doubts[0]
    text = body.columns[i].text(int(rows.argmax()))
    # A file divided by commas has decimal points, unless its numbers suggest otherwise.
    if separator == "," and ("," in text) == _look_grouped([body.columns[i] for i in wanted]):
        return "."
    raise ValueError(
        f"{show(text)} in row {body.numbers[rows.argmax()]} of {body.names[i]!r} is ambiguous; "
        f"pass decimal='.' to read it as {numerals.parse(text, '.'):g}, or decimal=',' to read "
        f"it as {numerals.parse(text, ','):g}."
    )


def _rows_where(column: Column, test: Callable[[str], object]) -> Mask:
    return column.by_shape(lambda shape: isinstance(shape, str) and test(shape), bool)


def _proofs(body: Body, columns: list[int]) -> dict[str, int]:
    """Count the cells that are numbers under one decimal mark only."""
    counts: Counter[str] = Counter()
    for column in (body.columns[i] for i in columns):
        uses = np.bincount(column.shape_of[column.codes], minlength=len(column.shapes))
        for shape, count in zip(column.shapes, uses, strict=True):
            if count and isinstance(shape, str) and (mark := numerals.proves(shape)):
                counts[mark] += count
    return counts


def _look_grouped(columns: list[Column]) -> bool:
    """Tell whether 950 stands beside 1,230: whoever writes the one writes no idle last zero."""
    return all(
        any(_rows_where(column, re.compile(pattern).fullmatch).any() for column in columns)
        for pattern in (r"\s*-?1\d\d\s*", r"\s*-?\d+[.,]\d\d0\s*")
    )


def floats(body: Body, i: int, mark: str) -> Array:
    """Return a column's numbers, with NaN where a value is missing."""
    column = body.columns[i]
    values = parse_column(column, mark)
    bad = ~np.isfinite(values) & (body.kinds[i] != BLANK) & (body.kinds[i] != MISSING)
    if bad.any():
        row = int(bad.argmax())
        text = column.text(row)
        under = f" with decimal={mark!r}" if numerals.proves(text) else ""
        remedy = "leave the cell empty if the value is missing"
        if body.usual_kind(i) == TEXT:
            remedy = "if this column holds no values, choose one with column=NAME"
        raise ValueError(
            f"{show(text)} in row {body.numbers[row]} of {body.names[i]!r} is not a finite "
            f"number{under}; correct it, or {remedy}."
        )
    return values


def parse_column(column: Column, mark: str) -> Array:
    """Return the number in each row, or NaN. Python reads the plain ones itself."""
    if column.cells.dtype.kind == "f":
        return column.cells[column.codes]
    pattern = re.compile(r"-?\d+(\.\d+)?" if mark == "." else r"-?\d+")
    is_plain = [not isinstance(s, str) or bool(pattern.fullmatch(s)) for s in column.shapes]
    plain = np.array(is_plain)[column.shape_of]
    dressed = np.array([kind_of(s) == NUMBER for s in column.shapes])[column.shape_of] & ~plain
    values = np.full(len(column.cells), np.nan)
    values[plain] = column.cells[plain].astype(float)
    for shape in np.unique(column.shape_of[dressed]):
        alike = np.flatnonzero(column.shape_of == shape)
        values[alike] = numerals.parse_alike(list(column.cells[alike]), mark)
    return values[column.codes]


def flag_of(text: str) -> float | None:
    """Return 1 or 0 for a flag, NaN for an error or a missing one, or None for anything else.

    A blank, a dash and "none" are ways to write no.
    """
    if kind_of(text) == BLANK or _NO_FLAG.fullmatch(text):
        return 0.0
    if kind_of(text) == MISSING:
        return np.nan
    return _FLAGS.get(re.sub(r"[.,]0+$", "", text) if kind_of(text) == NUMBER else fold(text))


def flags(body: Body, i: int) -> Array:
    """Return a column of yes and no as 1 and 0, with NaN where it is not known."""
    codes, cells = body.columns[i].distinct()
    values = np.array([flag_of(text_of(cell)) for cell in cells], float)[codes]
    if (bad := np.isnan(values) & (body.kinds[i] != MISSING)).any():
        row = int(bad.argmax())
        raise ValueError(
            f"{show(body.columns[i].text(row))} in row {body.numbers[row]} of "
            f"flags={body.names[i]!r} is not a flag; write 1 or 0, yes or no, or true or false."
        )
    return values
