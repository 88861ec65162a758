"""Opening a file, choosing its sheet, and taking the rows below the header."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..support.caching import cached_property
from ..support.calendars import Ints
from ..support.checks import show
from ..support.series import Mask
from .cells import BLANK, DATE, MISSING, NUMBER, TAG, TEXT, Column, Row, filled, text_of
from .containers import contents
from .delimited import TextGrid
from .description import Remarks
from .header import Start, column_names, locate, period_positions, spanning, with_years
from .limits import HEAD_ROWS
from .names import find, matches, names_sku, some
from .options import Name, Options
from .workbook import SIGNATURES, SheetGrid, sheets

Grid = TextGrid | SheetGrid


class MissingFileError(FileNotFoundError, ValueError):
    """Caught both by those who expect bad input and by those who expect a missing file."""


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={show(path)} is not a path; pass the name of a file.")
    file = Path(os.path.expanduser(path))
    if not os.path.exists(file):
        raise MissingFileError(f"path={str(path)!r} does not exist; check the name and folder.")
    return file


def grids_of(
    path: Path, options: Options, remarks: Remarks
) -> tuple[Sequence[Grid], dict[str, str]]:
    """Return the cells of a file, sheet by sheet, and why any sheet is too large to read."""
    raw = contents(path)
    grids: Sequence[Grid]
    too_large: dict[str, str] = {}
    if raw.startswith(SIGNATURES):
        grids, too_large = sheets(raw, options.sheet)
        for name in ("separator", "encoding"):
            if (value := getattr(options, name)) is not None:
                remarks.warn(f"{name}={value!r} has no effect on a workbook; leave it out.")
    elif options.sheet is None:
        grids = [TextGrid(raw, options)]
    else:
        raise ValueError(f"sheet={show(options.sheet)} is for workbooks; leave it out for text.")
    return grids, too_large


def open_table(path: Path, options: Options, remarks: Remarks) -> tuple[Grid, Start]:
    """Return the cells of a file and the place where its table starts."""
    grids, too_large = grids_of(path, options, remarks)
    starts = (locate(grid.head, options.header_row, options.counts) for grid in grids)
    found = [(grid, start) for grid, start in zip(grids, starts, strict=True) if start]
    for name, reason in too_large.items():
        if not any(any(_promise(*pair, options)) for pair in found):
            other = " Or choose another with sheet=NAME." if grids else ""
            raise ValueError(f"sheet {name!r} is too large: {reason}{other}")
        remarks.warn(f"Sheet {name!r} was not read: {reason}")
    if not found:
        place = f"below header_row={options.header_row}" if options.header_row else "in it"
        raise ValueError(
            f"there is no table of numbers {place}; save a file whose numbers start within "
            f"{HEAD_ROWS:,} rows, in columns divided by commas, semicolons or tabs. If each "
            "dated row is one unit, pass repeats='count'."
        )
    grid, start = max(found, key=lambda pair: _promise(pair[0], pair[1], options))
    if others := [str(g.sheet) for g, s in found if g is not grid and s.substantial]:
        remarks.warn(
            f"Sheet {grid.sheet!r} was read, and not {some(others)}; choose with "
            f"sheet={others[0]!r}."
        )
    if grid.encoding == "cp1252" and options.encoding is None:
        remarks.notes.append("The text was read as cp1252; for another, pass encoding=NAME.")
    return grid, start


def _promise(grid: Grid, start: Start, options: Options) -> tuple[bool, bool]:
    """Rank a sheet: one with the column asked for, then one that is more than a cover page."""
    header = [] if start.header is None else [text_of(cell) for cell in grid.head[start.header]]
    return any(matches(str(name), header) for name in options.columns), start.substantial


@dataclass(frozen=True, eq=False)
class Body:
    """Named columns, and each row's number as a spreadsheet shows it."""

    header: Row
    header_rows: list[int]  # those that it was read from, counted from 0
    names: list[str]
    columns: list[Column]
    numbers: Ints
    fields: Ints | None  # how many each row has, in a text file
    typical: int | None  # how many rows come before anything that looks like another table
    above: list[Row]  # the rows of a tall header

    @classmethod
    def of(cls, grid: Grid, start: Start, options: Options, texts: Sequence[int] = ()) -> Body:
        header, used = ([], []) if start.header is None else with_years(grid.head, start.header)
        columns, fields = grid.body(start.body, {*texts, *_label_columns(header, options)})
        count = len(columns[0].codes)
        if absent := max(len(header) - len(columns), 0):
            columns += [Column.of([""]).take(np.zeros(count, np.int8))] * absent
        numbers = np.arange(start.body + 1, start.body + 1 + count, dtype=np.int32)
        names = column_names(grid.head, start.header, len(columns))
        typical = None if start.end is None else start.end - start.body
        above = [*takewhile(filled, reversed(grid.head[: start.body]))]
        return cls(header, used, names, columns, numbers, fields, typical, above)

    def find(self, argument: str, wanted: Name) -> int:
        """Return the column with a name, or else the only one with that label above it."""
        if isinstance(wanted, str) and not matches(wanted, self.names):
            rows = (spanning(map(text_of, row)) for row in self.above)
            found = {i for row in rows for i in matches(wanted, row)}
            found &= {*range(len(self.names))}
            if len(found) == 1:
                return min(found)
            if names := [self.names[i] for i in sorted(found)]:
                raise ValueError(f"{argument}={wanted!r} fits {some(names)}; choose one.")
        return find(argument, wanted, self.names)

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def kinds(self) -> Ints:
        """The kind of every cell, shaped (columns, rows)."""
        return np.array([column.kinds() for column in self.columns])

    def row(self, i: int) -> Row:
        return [column.cells[column.codes[i]] for column in self.columns]

    def take(self, rows: Mask) -> Body:
        if rows.all() and self.typical is None:
            return self
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            numbers=self.numbers[rows],
            fields=None if self.fields is None else self.fields[rows],
            typical=None,
        )

    def is_named(self, i: int) -> bool:
        return i < len(self.header) and bool(text_of(self.header[i]))

    def usual_kind(self, i: int) -> int:
        """Return the commonest kind of cell in a column. Dates weigh more than a long footer."""
        kinds = self.kinds[i, : self.typical]
        weights = {NUMBER: 1, DATE: 4, TAG: 1, TEXT: 1}
        votes = {kind: np.count_nonzero(kinds == kind) * n for kind, n in weights.items()}
        return max(votes, key=lambda kind: int(votes[kind])) if any(votes.values()) else BLANK

    def has_values(self, columns: list[int]) -> Mask:
        """Return the rows that have a number or a missing-value marker in these columns."""
        kinds = self.kinds[columns]
        return ((kinds == NUMBER) | (kinds == MISSING)).any(axis=0)


def _label_columns(header: Row, options: Options) -> set[int]:
    """Return the columns that may hold SKUs, whose spelling matters."""
    names = [text_of(cell) for cell in header]
    found = {i for i, name in enumerate(names) if names_sku(name)}
    if period_positions(header) or options.period_columns == ["header"]:
        found.add(0)
    for wanted in options.sku_columns:
        found.update(matches(wanted, names) if isinstance(wanted, str) else [wanted])
    return found
