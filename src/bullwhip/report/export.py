"""A report as one HTML page that needs no other file, or as JSON or CSV at full precision."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Mapping

import jinja2
import numpy as np
import pandas as pd

from .. import __version__
from .page import Note, Page, Table
from .text import printable

MOST_ROWS = 1000
_FORMULA = re.compile(r"\s*[=+\-@]")
_FLAGS = re.compile(r"--forecaster [\w .,:=+-]+", re.ASCII)
_NEGATIVE = re.compile(r"-\d+(\.\d+)?")


def to_html(page: Page) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["kind"] = lambda part: type(part).__name__
    template = environment.get_template("page.html")
    text = template.render(page=page, version=__version__, most_rows=MOST_ROWS)
    return printable(text)


def to_json(page: Page) -> str:
    """Return strict JSON, with null for a figure that is missing or infinite."""
    content = {
        "version": __version__,
        "source": {key: value for key, value in page.source.items() if key != "notes"},
        "settings": page.settings,
        "answer": page.answer,
        "today": [part for part in page.today if isinstance(part, str)],
        "findings": [*page.answer, *page.findings],
        "notes": [note.text for note in page.parts(Note)],
        "tables": {table.key: table.frame.to_dict("records") for table in page.parts(Table)},
    }
    return json.dumps(_strict(content), allow_nan=False, indent=1) + "\n"


def to_csv(page: Page) -> str:
    """Return the page's main table, and after its columns those of today's order."""
    (frame,) = (table.frame for table in page.parts(Table) if table.key == page.csv)
    for today in (part.frame for part in page.today if isinstance(part, Table)):
        key = today.columns[0]
        frame = frame.join(today.set_index(key).add_prefix("today_"), on=key)
    texts = {name: frame[name].map(_inert) for name in frame if frame[name].dtype.kind == "O"}
    return frame.assign(**texts).to_csv(index=False, lineterminator="\n")


def _strict(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    missing = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def _inert(value: object) -> object:
    """Mark as text whatever a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    if _FLAGS.fullmatch(value):
        return f" {value}"  # a shell ignores a space, but would take a quote as opening a string
    live = _FORMULA.match(value) and not _NEGATIVE.fullmatch(value)
    return ("'" if live else "") + printable(value)
