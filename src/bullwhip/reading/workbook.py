"""The cells of an xlsx, xls, xlsb or ods workbook, through calamine."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .cells import Cell, Column, Ints, Row
from .limits import HEAD_ROWS, check_bytes, check_cells
from .names import find
from .options import Name

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class SheetGrid:
    """A sheet: its first rows as ``head``, and the rest on request."""

    separator: str | None = None
    encoding: str | None = None
    guessed = False

    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self.sheet: str | None = sheet.name
        first = sheet.to_python(skip_empty_area=False, nrows=HEAD_ROWS)
        self.head: list[Row] = [[_cell(value) for value in row] for row in first]

    def body(self, start: int, keep_text: Collection[int]) -> tuple[list[Column], Ints | None]:
        """Return the columns from row ``start`` on. A sheet's rows are all of one length."""
        rows = self._sheet.to_python(skip_empty_area=False)[start:]
        return [Column.of(map(_cell, values)) for values in zip(*rows, strict=True)], None


def sheets(raw: bytes, wanted: Name | None) -> Iterator[SheetGrid]:
    """Yield the sheet that is asked for, or else every visible one."""
    try:
        if raw.startswith(b"PK"):
            _check_unpacked_size(raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is not None:
            yield SheetGrid(book.get_sheet_by_index(find("sheet", wanted, book.sheet_names)))
            return
        for sheet in book.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                yield SheetGrid(book.get_sheet_by_name(sheet.name))
    except (CalamineError, zipfile.BadZipFile):
        raise ValueError(
            "it is damaged, locked with a password or not a workbook; save it again as xlsx or CSV."
        ) from None


def _check_unpacked_size(raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()))
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            # calamine holds every cell of a sheet's rectangle, however few are filled.
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            if corner:
                width = sum((letter - 64) * 26**i for i, letter in enumerate(corner[1][::-1]))
                check_cells(int(corner[2]), width)


def _cell(value: object) -> Cell:
    """Return a number as a float and all else as text, which for a date is ISO."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).replace("\0", "")
