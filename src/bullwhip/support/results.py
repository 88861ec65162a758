"""How a result shows itself, in a terminal and in a notebook."""

from __future__ import annotations

import html
import inspect
import traceback
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np


class Result:
    """Base of the result types, each a ``dataclass(frozen=True, eq=False, repr=False)``."""

    def _summary(self) -> Mapping[str, object]:
        """Return the few labelled figures that stand for this result."""
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._summary()
        width = max(map(len, rows))
        lines = (f"  {label:<{width}}  {figure(value)}" for label, value in rows.items())
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._summary())


def figure(value: object) -> str:
    """Format a number, or the first few of many, for reading."""
    if isinstance(value, float | complex | np.inexact):
        return f"{value:.6g}"
    if isinstance(value, list | tuple) or np.ndim(value) > 0:  # type: ignore[arg-type]
        items = list(value)  # type: ignore[call-overload]
        more = ", ..." if len(items) > 6 else ""
        return f"[{', '.join(map(figure, items[:6]))}{more}]"
    return str(value)


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """Return labelled figures as a two-column table."""
    cell = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(figure(value))}</td></tr>"
        for label, value in rows.items()
    )
    return f"<table><caption {cell}><b>{html.escape(title)}</b></caption>{body}</table>"


def numbered(notes: Sequence[str]) -> dict[str, object]:
    """Return notes as rows of a result's summary."""
    return {f"note {number}": note for number, note in enumerate(notes, 1)}


def warn_the_caller(problem: str) -> None:
    """Warn the nearest caller outside the package."""
    folder = str(Path(__file__).parents[1])
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe())]
    level = next((i for i, file in enumerate(files, 1) if not file.startswith(folder)), 1)
    warnings.warn(problem, UserWarning, stacklevel=level)


def warn(problems: Sequence[str], depth: int = 0) -> None:
    """Warn the caller of a public function, which lies ``depth`` calls above this one's caller."""
    if problems:
        warnings.warn(" ".join(problems), UserWarning, stacklevel=3 + depth)
