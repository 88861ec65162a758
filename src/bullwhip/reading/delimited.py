"""The cells of a CSV or TSV file, in any encoding. pandas splits all but the first rows."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import re
import warnings
from collections.abc import Collection
from itertools import islice

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from ..support.calendars import Ints
from ..support.checks import show
from . import numerals
from .cells import DATE, NUMBER, Column, Row, kind_of, where
from .limits import HEAD_ROWS, check_cells
from .options import Options

_NO_SEPARATOR = "\x1f"
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d\.\d\d?|\d\d?\.(19|20)\d\d")
_UNCLOSED = "a quotation mark is opened and not closed in its cell; close it or delete it."
# Given every encoding, charset_normalizer garbles short headers. Without "ascii" in the list, it
# may take valid UTF-8 for cp1252.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


class TextGrid:
    """A text file: its first rows as ``head``, and the rest on request."""

    sheet: str | None = None

    def __init__(self, raw: bytes, options: Options) -> None:
        self._data, encoding = to_utf8(raw, options.encoding)
        self._lines = [line.decode() for line in islice(io.BytesIO(self._data), 2 * HEAD_ROWS)]
        if re.match(r"\s*<(\?xml|!doctype|html|table)", "".join(self._lines[:3]), re.I):
            raise ValueError("it is HTML or XML; open it in a spreadsheet and save it as xlsx.")
        self.separator: str | None = options.separator or _sniff(self._lines, options.decimal)
        self._decimal = options.decimal
        self.encoding: str | None = encoding
        self.head, self._ends = _split(self._lines, self.separator)

    def body(self, start: int, keep_text: Collection[int]) -> tuple[list[Column], Ints | None]:
        """Return the columns from row ``start`` on, and each row's number of fields if known."""
        offset = len("".join(self._lines[: self._ends[start]]).encode())
        separator = self.separator or _NO_SEPARATOR
        fields = _count_fields(self._data, offset, separator)
        width = max(fields.max(), *map(len, self.head[start:]))
        check_cells(len(fields), width)
        plan, mark = _plan(self.head[start:], width, keep_text, self._decimal)
        frame = _parse(self._data, offset, separator, plan, mark)
        if any(held == "int" and frame[i].dtype.kind != "i" for i, held in enumerate(plan)):
            plan = ["object" if held == "int" else held for held in plan]  # 1.250 may follow 950
            frame = _parse(self._data, offset, separator, plan, mark)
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
        return sum(len(where(row[:30], NUMBER, DATE)) for row in rows if len(row) > 1)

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
    skeleton = re.sub(rb'"[^"]*"', b"", skeleton.replace(b'""', b"")).replace(b'"', b"")
    if not data.endswith(b"\n"):
        skeleton += b"\n"
    ends = np.flatnonzero(np.frombuffer(skeleton, np.uint8) == ord("\n")).astype(np.int32)
    return np.diff(ends, prepend=np.int32(-1))


def _plan(
    sample: list[Row], width: int, keep_text: Collection[int], mark: str | None
) -> tuple[list[str], str]:
    """Return how pandas is to hold each column, and the decimal mark of any that are floats.

    A column stays text, because 1.250 and 007 lose their meaning as numbers. Only in a long file,
    and where its first rows leave no doubt, does pandas read the numbers, which is far quicker.
    """
    plan = ["category"] * width
    for i in range(width if len(sample) > HEAD_ROWS / 2 else 0):
        cells = sorted({str(row[i]) for row in sample if i < len(row)})
        if len(cells) < len(sample) / 2:
            continue
        plan[i] = "object"  # pandas sorts categories, which is slow when there are many
        if i in keep_text or all(map(_YEAR_AND_MONTH.fullmatch, cells)):
            continue
        proved = set(map(numerals.proves, cells[::10])) - {None}
        if all(map(str.isdecimal, cells)):
            plan[i] = "int"
        elif len(proved) == 1 and mark in (None, *proved):
            plan[i], mark = "float", proved.pop()
    return plan, mark or "."


def _parse(data: bytes, offset: int, separator: str, plan: list[str], mark: str) -> pd.DataFrame:
    # In a lone column a blank line is nothing, whereas NA is a period.
    absent = ["", "NA", "NaN", ".", "-", "#N/A"] if len(plan) > 1 else [""]
    # Some versions of pandas turn categories into numbers unless there is a word among them.
    guard = separator.join("0" if held in ("int", "float") else "text" for held in plan)
    data = f"{guard}\n".encode() + memoryview(data)[offset:]
    # Reading in blocks is slow for many columns, and fails on a block whose rows are all short.
    for low_memory in (len(plan) < 50, False):
        with warnings.catch_warnings(), contextlib.suppress(pd.errors.ParserError, TypeError):
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # floats may mix with text
            return pd.read_csv(
                io.BytesIO(data),
                sep=separator,
                names=range(len(plan)),
                dtype={i: held for i, held in enumerate(plan) if held not in ("int", "float")},
                decimal=mark,
                na_values={i: absent for i, held in enumerate(plan) if held == "float"},
                keep_default_na=False,
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=low_memory,
            ).iloc[1:]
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


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Return the text as UTF-8 with plain line ends, and the encoding that it had."""
    if encoding is not None:
        raw = _decode(raw, encoding).encode()
    elif (found := from_bytes(raw, cp_isolation=_ENCODINGS).best()) is not None:
        raw = str(found).encode()
        encoding = "utf-8" if found.encoding == "ascii" else codecs.lookup(found.encoding).name
    else:
        raise ValueError(
            "it is not text in UTF-8, UTF-16 or cp1252, nor a workbook; name its encoding, as in "
            "encoding='cp1251', or save it as CSV or xlsx."
        )
    raw = raw.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b"")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, encoding


def _decode(raw: bytes, name: str) -> str:
    try:
        return raw.decode(name)
    except LookupError:
        raise ValueError(
            f"encoding={show(name)} is unknown; pass a name such as encoding='cp1252'."
        ) from None
    except UnicodeError:
        raise ValueError(
            f"it cannot be read with encoding={show(name)}; pass the encoding it was saved in."
        ) from None
