"""The cells of an xlsx, xls, xlsb or ods workbook, through calamine."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from xml.etree import ElementTree

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    CellError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from ..support.calendars import Ints
from .cells import Cell, Column, Row
from .limits import HEAD_ROWS, TooLargeError, check_bytes, check_cells, refusing_damage
from .names import find
from .numerals import is_error
from .options import Name

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
BLOCK = 2**22  # bytes unpacked at once
# Sheets, pictures and pivot caches, none of which is unpacked to read another sheet.
_APART = re.compile(r"xl/(?!_rels/)[^/]+/|Pictures/")
# Only a cell past column BZ, or past row 999,999, can put a sheet over the limit.
_FAR = re.compile(rb"""r=["'](?:[C-Z][A-Z]|[A-Z]{3}|[A-Z]+\d{7})""")
_FILLED = re.compile(rb"""r=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>\s*<[^/]""")


class SheetGrid:
    """A sheet: its first rows as ``head``, and the rest on request."""

    separator: str | None = None
    encoding: str | None = None

    def __init__(self, sheet: CalamineSheet) -> None:
        last_row, last_column = sheet.end or (0, 0)
        check_cells(last_row + 1, last_column + 1)
        self._sheet = sheet
        self.sheet: str | None = sheet.name
        first = sheet.to_python(skip_empty_area=False, nrows=HEAD_ROWS, preserve_errors=True)
        self.head: list[Row] = [[_cell(value) for value in row] for row in first]

    def body(self, start: int, keep_text: Collection[int]) -> tuple[list[Column], Ints | None]:
        """Return the columns from row ``start`` on. A sheet's rows are all of one length."""
        with refusing_damage():
            rows = self._sheet.to_python(skip_empty_area=False, preserve_errors=True)[start:]
        return [Column.of(map(_cell, values)) for values in zip(*rows, strict=True)], None


def sheets(raw: bytes, wanted: Name | None) -> tuple[list[SheetGrid], dict[str, str]]:
    """Return the sheet asked for, or else every visible one; and why any is too large to read."""
    with refusing_damage():
        archive = Archive(raw) if raw.startswith(b"PK") else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if wanted is None:
        shown = SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible
        names = [
            sheet.name for sheet in book.sheets_metadata if (sheet.typ, sheet.visible) == shown
        ]
    else:
        names = [book.sheet_names[find("sheet", wanted, book.sheet_names)]]
    grids, too_large = [], {}
    for name in names:
        try:
            with refusing_damage():
                if archive:
                    archive.check_sheet(name)
                sheet = book.get_sheet_by_name(name, load_merged_cells=False)
                grids.append(SheetGrid(sheet))
        except TooLargeError as error:
            too_large[name] = str(error)
    return grids, too_large


def _cell(value: object) -> Cell:
    """Return a number as a float and all else as text, which for a date is ISO."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, CellError):
        return value.value if is_error(value.value) else "#ERROR!"
    return str(value).replace("\0", "")


class Archive:
    """The parts of an xlsx, xlsb or ods file. Unpacking one also tests its checksum."""

    def __init__(self, raw: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(raw))
        parts = self._zip.infolist()
        shared = [part for part in parts if not _APART.match(part.filename)]
        self._shared_size = sum(part.file_size for part in shared)
        check_bytes(self._shared_size)
        self._sheets = self._sheet_parts()
        if not self._sheets:  # no telling which part is which sheet
            shared = parts
            check_bytes(sum(part.file_size for part in parts))
        for part in shared:
            for _ in self._blocks(part):
                pass

    def check_sheet(self, name: str) -> None:
        """Refuse a sheet that is too large. A cell that is only formatted does not count."""
        if (part := self._sheets.get(name)) is None:
            return
        check_bytes(self._shared_size + part.file_size)
        if not any(map(_FAR.search, self._blocks(part))):
            return
        rows = columns = 0
        for block in self._blocks(part):
            # calamine holds every cell from A1 to the last filled row and column.
            if cells := _FILLED.findall(block):
                letters, numbers = map(set, zip(*cells, strict=True))
                rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column, letters))
                check_cells(rows, columns)

    def _sheet_parts(self) -> dict[str, zipfile.ZipInfo]:
        """Return each sheet's part by the sheet's name, if this is an xlsx file."""
        parts = {part.filename.lower(): part for part in self._zip.infolist()}
        lists = [parts.get(name) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")]
        try:
            book, links = (ElementTree.fromstring(self._zip.read(part)) for part in lists if part)
        except (ValueError, ElementTree.ParseError):  # absent, or XML that only calamine accepts
            return {}
        paths = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))
            for link in links
        }
        return {
            sheet.get("name", ""): part
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and (part := parts.get(paths.get(link, "")[1:].lower()))
        }

    def _blocks(self, part: zipfile.ZipInfo) -> Iterator[bytes]:
        """Yield a part in blocks that overlap, so that a cell cut by one is whole in the next."""
        with self._zip.open(part) as file:
            tail = b""
            while block := file.read(BLOCK):
                yield tail + block
                tail = block[-512:]


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
