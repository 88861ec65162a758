"""The data behind a report, and the account of how they were read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .page import Note, Part, Section
from .text import period_label


@dataclass(frozen=True, eq=False)
class Source:
    """A series or a table, the reader's ``facts`` about it, and the ``lines`` that read it."""

    name: str
    data: Any
    facts: Mapping[str, Any]
    lines: Sequence[str]
    imports: Sequence[str] = ()

    def label(self, period: Any) -> Any:
        return period_label(period, self.facts["frequency"])

    def by_period(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a table with its index as a first column of labels."""
        return frame.rename(index=self.label).rename_axis("period").reset_index()

    def section(self, *more: Part) -> Section:
        notes = map(Note, self.facts["notes"])
        return Section("What was read", [self.facts["summary"], *notes, *more])
