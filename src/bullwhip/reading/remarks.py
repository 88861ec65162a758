"""What the reader passed over or decided, gathered as it goes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Remarks:
    """Sentences for the user, and the rows that were not read."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    passed_over: list[dict[str, Any]] = field(default_factory=list)

    def warn(self, sentence: str) -> None:
        """Add a note that matters to someone who never looks at the description."""
        self.notes.append(sentence)
        self.warnings.append(sentence)

    def pass_over(self, first: int, last: int, why: str) -> None:
        """Record rows, numbered from 1, joining them to the run before if it is alike."""
        run = self.passed_over[-1] if self.passed_over else None
        if run and run["why"] == why and run["last"] == first - 1:
            run["last"] = int(last)
        else:
            self.passed_over.append({"first": int(first), "last": int(last), "why": why})
