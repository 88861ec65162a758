"""A report's main figures in the terminal. Nothing here is read as markup."""

from __future__ import annotations

import dataclasses
import sys

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from ..report.page import Note, Page, Table
from ..report.text import count, printable

MOST_ROWS = 15
PIPE_WIDTH = 200


def say(line: str = "", style: str = "") -> None:
    _console().print(_text(line, style), soft_wrap=True)


def show_page(page: Page) -> None:
    """Show the answer, one table, today's order and what was done to the data."""
    say(page.title, "bold")
    for line in page.answer:
        say(line)
    for table in [table for table in page.parts(Table) if table.in_terminal][:1]:
        _show_in_brief(table)
    if page.today:
        say()
        say("Today's order", "bold")
    for part in page.today:
        if isinstance(part, str):
            say(part)
        elif part.in_terminal:
            _show_in_brief(part)
    say()
    say(page.source["summary"])
    about_data = [part for part in page.sections[0].parts if isinstance(part, Note)]
    for note in about_data:
        say(f"Note: {note.text}", "yellow")
    if more := len(page.parts(Note)) - len(about_data):
        say(f"The page has {count(more, 'note')} on the results.", "yellow")


def _show_in_brief(table: Table) -> None:
    columns = {name: x for name, x in table.headings.items() if name in table.in_terminal}
    show_table(dataclasses.replace(table, headings=columns))


def show_table(table: Table) -> None:
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for heading, numeric in zip(table.headings.values(), table.numeric, strict=True):
        # Folding keeps every digit where the terminal is narrow.
        two_lines = _text(heading.replace(" ", "\n", 1) if numeric else heading)
        drawn.add_column(two_lines, justify="right" if numeric else "left", overflow="fold")
    for row in table.rows(MOST_ROWS):
        drawn.add_row(*map(_text, row))
    say()
    say(table.caption.partition(". ")[0].removesuffix(".") + ".", "italic")
    _console().print(drawn)
    if len(table.frame) > MOST_ROWS:
        say(f"... and {len(table.frame) - MOST_ROWS:,} more rows.")


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else PIPE_WIDTH)


def _text(line: str, style: str = "") -> Text:
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(line).encode(encoding, "replace").decode(encoding), style)
