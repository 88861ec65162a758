"""What a report is made of. The HTML, the terminal and the data files all read these."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd

from .text import cell, period_label

T = TypeVar("T")

SHARES = ("service_level", "share")  # columns whose names end so are shown as percentages


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers under a ``key`` for JSON. Only the columns that have ``headings`` are shown.

    A table that the terminal may show names some of those as its columns ``in_terminal``.
    """

    key: str
    frame: pd.DataFrame
    caption: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)
    in_terminal: Sequence[str] = ()

    def rows(self, most: int) -> list[list[str]]:
        """Return the first rows as text."""
        shown = self.frame.head(most)
        columns = [[cell(v, name.endswith(SHARES)) for v in shown[name]] for name in self.headings]
        return [list(row) for row in zip(*columns, strict=True)]

    @property
    def numeric(self) -> list[bool]:
        """Whether each column shown holds numbers."""
        return [self.frame[name].dtype.kind in "iuf" for name in self.headings]


@dataclass(frozen=True)
class Chart:
    """A picture, with a ``key`` for the name of its file."""

    key: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Note:
    """A caution, which the terminal repeats."""

    text: str


@dataclass(frozen=True)
class Code:
    """Lines to copy."""

    text: str


Part = str | Table | Chart | Note | Code  # plain text is a paragraph


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True, eq=False)
class Page:
    """A report. It opens with its ``answer``: what to use, what that gains, and how sure that is.

    ``findings`` are its other plain sentences, and ``csv`` is its main table's key. ``today`` has
    the sentences on today's order, and its table, whose first column is that of the main table.
    """

    title: str
    source: Mapping[str, Any]
    settings: Mapping[str, object]
    answer: Sequence[str]
    findings: Sequence[str]
    sections: Sequence[Section]
    csv: str
    today: Sequence[str | Table] = ()

    def parts(self, kind: type[T]) -> list[T]:
        """Return every part of one kind, in order."""
        return [part for each in self.sections for part in each.parts if isinstance(part, kind)]

    def reworded(self, reword: Callable[[str], str]) -> Page:
        """Return the page with its notes, which come from the library, put in other words."""

        def change(part: Part) -> Part:
            if isinstance(part, Note):
                return Note(reword(part.text))
            if isinstance(part, Table) and "notes" in part.frame:
                return replace(part, frame=part.frame.assign(notes=part.frame["notes"].map(reword)))
            return part

        sections = [Section(each.title, [*map(change, each.parts)]) for each in self.sections]
        # A refusal may give the library's reason.
        answer = [reword(x) if x.startswith("No ") else x for x in self.answer]
        return replace(self, answer=answer, sections=sections)


@dataclass(frozen=True, eq=False)
class Source:
    """A series or a table, the reader's ``facts`` about it, and the ``lines`` that read it."""

    name: str
    data: pd.Series | pd.DataFrame
    facts: Mapping[str, Any]
    lines: Sequence[str]
    imports: Sequence[str] = ()

    def label(self, period: object) -> object:
        return period_label(period, self.facts["frequency"])

    def by_period(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a table with its index as a first column of labels."""
        return frame.rename(index=self.label).rename_axis("period").reset_index()

    def section(self, *more: Part) -> Section:
        notes = map(Note, self.facts["notes"])
        return Section("What was read", [self.facts["summary"], *notes, *more])
