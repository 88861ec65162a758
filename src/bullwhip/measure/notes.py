"""How a measurement tells its reader what it could not measure."""

from __future__ import annotations

import warnings
from collections.abc import Sequence


def numbered(notes: Sequence[str]) -> dict[str, object]:
    """Return notes as rows of a result's summary."""
    return {f"note {number}": note for number, note in enumerate(notes, 1)}


def warn(problems: Sequence[str]) -> None:
    """Warn a public function's caller, whose script may never print the result."""
    if problems:
        warnings.warn(" ".join(problems), UserWarning, stacklevel=3)
