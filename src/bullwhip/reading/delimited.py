"""The cells of a CSV or TSV file. pandas splits all but the first rows."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from . import numerals
from .cells import DATE, NUMBER, Column, Ints, Row, kind_of, where
from .decoding import to_utf8
from .limits import HEAD_ROWS, check_cells
from .options import Options

_NO_SEPARATOR = "\x1f"
_UNCLOSED = "a quotation mark is opened and not closed in its cell; close it or delete it."


class TextGrid:
    """A text file: its first rows as ``head``, and the rest on request."""

    sheet: str | None = None

    def __init__(self, raw: bytes, options: Options) -> None:
        self._data, encoding, guessed = to_utf8(raw, options.encoding)
        self._lines = [line.decode() for line in islice(io.BytesIO(self._data), 2 * HEAD_ROWS)]
        if re.match(r"\s*<(\?xml|!doctype|html|table)", "".join(self._lines[:3]), re.I):
            raise ValueError("it is HTML or XML; open it in a spreadsheet and save it as xlsx.")
        self.separator: str | None = options.separator or _sniff(self._lines, options.decimal)
        self.encoding: str | None = encoding
        self.head, self._ends = _split(self._lines, self.separator)
        self.notes = []
        if guessed:
            self.notes.append(
                f"The encoding is not declared; if names look wrong, change encoding={encoding!r}."
            )

    def body(self, start: int, keep_text: Collection[int]) -> tuple[list[Column], Ints | None]:
        """Return the columns from row ``start`` on, and each row's number of fields if known."""
        offset = len("".join(self._lines[: self._ends[start]]).encode())
        separator = self.separator or _NO_SEPARATOR
        fields = _count_fields(self._data, offset, separator)
        width = max(fields.max(), *map(len, self.head[start:]))
        check_cells(len(fields), width)
        stream = io.BytesIO(self._data)
        stream.seek(offset)
        frame = _parse(stream, separator, width, _types(self.head[start:], width, keep_text))
        columns = [Column.of(frame[i]) for i in range(width)]
        if len(frame) < self._data.count(b"\n", offset):
            _refuse_swallowed_rows(columns, separator, len(self.head[start]), start)
        return columns, fields if len(fields) == len(frame) else None


def _split(lines: list[str], separator: str | None) -> tuple[list[Row], list[int]]:
    """Return the first rows, and how many lines come before each."""
    plain = (line.replace("\0", "") for line in lines)
    reader = csv.reader(plain, delimiter=separator or _NO_SEPARATOR, skipinitialspace=True)
    rows: list[Row] = []
    ends = [0]
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append(list(row))
            ends.append(reader.line_num)
    except csv.Error:
        raise ValueError(f"row {len(rows) + 1} has a huge cell, or {_UNCLOSED}") from None
    return rows, ends


def _sniff(lines: list[str], decimal: str | None) -> str | None:
    """Return the separator that leaves the most numbers and dates whole; None for one column."""
    if lines and (declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', lines[0], re.I)):
        return declared[1]

    def score(separator: str) -> int:
        try:
            rows = _split(lines[:200], separator)[0]
        except ValueError:
            return 0
        return sum(len(where(row, NUMBER, DATE)) for row in rows if len(row) > 1)

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if not scores[best] or (best == "," and _is_one_column(lines, decimal)):
        return None
    return best


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Tell whether the commas belong to the numbers, as in a lone column of 12,5."""
    texts = [line.strip() for line in lines if line.strip()]
    numeric = [i for i, text in enumerate(texts) if kind_of(text) == NUMBER]
    if len(numeric) < sum(text[0].isdigit() for text in texts) or not numeric:
        return False
    if numeric[0] and len(_split([texts[numeric[0] - 1]], ",")[0][0]) > 1:
        return False
    if decimal == "," or any("," not in texts[i] for i in numeric):
        return True
    firsts = [texts[i].split(",")[0] for i in numeric]
    counts_up = all(map(str.isdecimal, firsts)) and (np.diff(list(map(int, firsts))) == 1).all()
    if not counts_up and not numeric[0]:
        raise ValueError(
            f"{texts[0]!r} in row 1 may be one number or two; pass decimal=',' for one, "
            "or separator=',' for two."
        )
    return not counts_up


def _count_fields(data: bytes, offset: int, separator: str) -> Ints:
    others = bytes(set(range(256)) - set(f'{separator}\n"'.encode()))
    skeleton = data.translate(None, others)[len(data[:offset].translate(None, others)) :]
    skeleton = re.sub(rb'"[^"]*"', b"", skeleton.replace(b'""', b""))
    if not data.endswith(b"\n"):
        skeleton += b"\n"
    ends = np.flatnonzero(np.frombuffer(skeleton, np.uint8) == ord("\n")).astype(np.int32)
    return np.diff(ends, prepend=np.int32(-1))


def _types(sample: list[Row], width: int, keep_text: Collection[int]) -> dict[str, Any]:
    """Return the arguments that tell pandas how to hold each column.

    A column stays text, because 1.250 and 007 lose their meaning as numbers, unless the file is
    long and the column's first rows prove its decimal mark. pandas is then far quicker.
    """
    dtype: dict[int, Any] = dict.fromkeys(range(width), "category")
    mark = None
    for i in range(width if len(sample) > HEAD_ROWS / 2 else 0):
        cells = {str(row[i]) for row in sample if i < len(row)}
        if len(cells) < len(sample) / 2:
            continue
        dtype[i] = object  # pandas sorts categories, which is slow when there are many
        proved = {numerals.proves(cell) for cell in islice(sorted(cells), 0, None, 10)} - {None}
        if len(proved) == 1 and mark in (None, *proved) and i not in keep_text:
            mark = proved.pop()
            del dtype[i]
    # In a lone column a blank line is nothing, whereas NA is a period.
    absent = ["", "NA", "NaN", ".", "-", "#N/A"] if width > 1 else [""]
    na_values = {i: absent for i in range(width) if i not in dtype}
    return {"dtype": dtype, "decimal": mark or ".", "na_values": na_values}


def _parse(stream: io.BytesIO, separator: str, width: int, types: dict[str, Any]) -> pd.DataFrame:
    def read(**more: Any) -> pd.DataFrame:
        stream.seek(offset)
        return pd.read_csv(
            stream,
            sep=separator,
            names=range(width),
            index_col=False,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            **types,
            **more,
        )

    offset = stream.tell()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # a Column may mix floats and text
        for low_memory in (True, False):  # a block of rows that are all short fails the first way
            try:
                return read(low_memory=low_memory)
            except (pd.errors.ParserError, TypeError):
                continue
    raise ValueError(_UNCLOSED)


def _refuse_swallowed_rows(columns: list[Column], separator: str, width: int, start: int) -> None:
    """Refuse a cell that holds whole rows, which two stray quotation marks make."""

    def swallows(shape: object) -> bool:
        return isinstance(shape, str) and "\n" in shape and shape.count(separator) >= width - 1

    for column in columns:
        if (rows := np.flatnonzero(column.by_shape(swallows, bool))).size:
            cell = column.cells[column.codes[rows[0]]]
            if where(list(re.split(f"[\n{separator}]", cell)), NUMBER, DATE):
                raise ValueError(f"in row {start + rows[0] + 1} {_UNCLOSED}")
