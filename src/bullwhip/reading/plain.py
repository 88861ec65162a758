"""A table of names and numbers under a row of headings, such as a network's nodes or links."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .body import Body, Grid, as_path, grids_of
from .cells import BLANK, MISSING, kind_of, text_of
from .description import Remarks
from .header import Start
from .names import fold, some
from .numerals import is_error
from .options import Options
from .values import decimal_mark, floats

NOTHING = re.compile(r"n\.?/?a\.?|nan|null|none|<na>|\\n|[-\u2013\u2014]+", re.I)


def read_plain(
    path: object,
    required: Sequence[Collection[str]],
    numeric: Collection[str],
    vital: Collection[str],
    options: Options,
    notes: list[str],
) -> pd.DataFrame:
    """Return the first table that has a heading from each ``required`` set, by row number.

    Headings come back in lower case, with "_" between words. Columns that are not ``numeric`` are
    text, with None for a blank. A blank will get a default, so no error may pass for one, nor in
    a ``vital`` column may "NA" or a dash. A sheet that is left unread is added to ``notes``.
    """
    file = as_path(path)
    try:
        return _read(file, required, numeric, vital, options, notes)
    except ValueError as error:
        raise ValueError(f"Cannot read {file.name}: {error}") from None


def _read(
    file: Path,
    required: Sequence[Collection[str]],
    numeric: Collection[str],
    vital: Collection[str],
    options: Options,
    notes: list[str],
) -> pd.DataFrame:
    # With no number in sight, the separator cannot be told but by the headings.
    for separator in (None, ",", ";", "\t", "|"):
        grids, too_large = grids_of(file, replace(options, separator=separator), Remarks())
        if found := [(grid, *header) for grid in grids if (header := _header(grid, required))]:
            break
    else:
        wanted = " and ".join(" or ".join(map(repr, names)) for names in required)
        raise ValueError(f"no row has the headings {wanted}; add them.")
    grid, row, names = found[0]
    if repeated := [name for i, name in enumerate(names) if name and name in names[:i]]:
        raise ValueError(f"it has two columns called {repeated[0]!r}; drop one.")
    if row + 1 == len(grid.head):
        table = pd.DataFrame(columns=[name for name in names if name])
    else:
        # All is kept as text, since pandas would turn an error among numbers into a blank.
        body = Body.of(grid, Start(row), options, range(len(names)))
        _refuse_false_blanks(body, names, numeric, vital)
        body = body.take((body.kinds != BLANK).any(axis=0))
        table = _columns(body, names, numeric, options.decimal, grid.separator)
    if unread := [*(str(other.sheet) for other, *_ in found[1:]), *too_large]:
        notes.append(f"Sheet {grid.sheet!r} of {file.name} was read, and not {some(unread)}.")
    return table


def _header(grid: Grid, required: Sequence[Collection[str]]) -> tuple[int, list[str]] | None:
    """Return the first row that has the required headings, and all of its headings."""
    for row, cells in enumerate(grid.head):
        names = [fold(text_of(cell)).replace(" ", "_") for cell in cells]
        if all({*names} & {*wanted} for wanted in required):
            return row, names
    return None


def _refuse_false_blanks(
    body: Body, names: list[str], numeric: Collection[str], vital: Collection[str]
) -> None:
    for i, name in enumerate(names):
        codes, texts = body.columns[i].labels()
        for code, text in enumerate(texts if name else []):
            is_blank = name not in vital and NOTHING.fullmatch(text)
            is_unknown = name in numeric and kind_of(text) == MISSING and not is_blank
            if is_unknown or is_error(text) or text.startswith("##"):  # a column too narrow
                raise ValueError(
                    f"{text!r} in row {body.numbers[(codes == code).argmax()]} of {name!r} is not "
                    "a value; correct it, or leave the cell empty for the default."
                )


def _columns(
    body: Body, names: list[str], numeric: Collection[str], mark: str | None, separator: str | None
) -> pd.DataFrame:
    named = [i for i, name in enumerate(names) if name]
    if (stray := np.delete(body.kinds != BLANK, named, axis=0).any(axis=0)).any():
        row = int(stray.argmax())
        raise ValueError(
            f"row {body.numbers[row]} has a cell under no heading: "
            f"{some([text_of(cell) for cell in body.row(row)])}; name its column, or put quotation "
            "marks round a cell that holds the separator."
        )
    numbers = [i for i in named if names[i] in numeric]
    mark = mark or decimal_mark(body, numbers, [], separator)
    table = {}
    for i in named:
        codes, texts = body.columns[i].labels()
        words = pd.Series([text or None for text in texts], dtype=object).to_numpy()[codes]
        table[names[i]] = pd.Series(
            floats(body, i, mark) if i in numbers else words,
            body.numbers,
            float if i in numbers else object,
        )
    return pd.DataFrame(table)
