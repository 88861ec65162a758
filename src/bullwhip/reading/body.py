"""The rows below a header."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .cells import BLANK, DATE, MISSING, NUMBER, TAG, TEXT, Column, Ints, Mask, Row, text_of
from .header import Start, column_names, period_positions, with_years
from .names import matches, names_sku
from .options import Options
from .source import Grid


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

    @classmethod
    def of(cls, grid: Grid, start: Start, options: Options) -> Body:
        header, used = ([], []) if start.header is None else with_years(grid.head, start.header)
        columns, fields = grid.body(start.body, _label_columns(header, options))
        count = len(columns[0].codes)
        if absent := max(len(header) - len(columns), 0):
            columns += [Column.of([""]).take(np.zeros(count, np.int8))] * absent
        numbers = np.arange(start.body + 1, start.body + 1 + count, dtype=np.int32)
        names = column_names(grid.head, start.header, len(columns))
        typical = None if start.end is None else start.end - start.body
        return cls(header, used, names, columns, numbers, fields, typical)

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
    if period_positions(header):
        found.add(0)
    for wanted in options.sku_columns:
        found.update(matches(wanted, names) if isinstance(wanted, str) else [wanted])
    return found
