"""`read_series` and `read_table`, and the steps that they share."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..support.series import Array
from .arrange import count_values, doubt_totals, fill_gaps, in_calendar_years, spread
from .body import Body, as_path, open_table
from .cells import filled
from .description import Facts, Remarks, finish
from .layout import Layout, find_layout
from .names import some
from .options import Options, one_name
from .records import Records, from_columns, from_rows
from .rows import data_rows
from .skus import label_columns
from .spans import summed
from .totals import without_totals


def read_series(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    sheet: str | int | None = None,
    *,
    sku: str | int | None = None,
    sku_column: str | int | list[str] | None = None,
    period_column: str | int | list[str] | None = None,
    header_row: int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    fill: str | None = None,
    repeats: str | None = None,
    every: str | None = None,
    newest_first: bool | None = None,
    totals: str | None = None,
    financial_year: str | None = None,
) -> pd.Series:
    """Read one series from a text, Excel or Parquet file, as people save them.

    Whatever is left as None is worked out from the file. Where the file does not settle it, the
    error names the argument that does.

    Parameters
    ----------
    path : str or path-like
        Text, a workbook (xlsx, xls, xlsb, ods), Parquet or Feather, perhaps in a gzip or zip
        file, of at most 500 MB.
    column : str or int, optional
        The column of values: its name in any case, or its position from 0. Needed only where
        several columns hold numbers.
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default, the first that holds a table.
    sku : str or int, optional
        The series to take from a table of many. Where several columns tell series apart, join
        their labels as in ``"54 / Juice"``.
    sku_column : str, int or list of str, optional
        The columns that tell series apart, or ``"none"``.
    period_column : str, int or list of str, optional
        The column of periods; or a list such as ``["Year", "Month"]``; or ``"header"`` if each
        column is a period; or ``"none"`` to take the rows in order.
    header_row : int, optional
        The row of column names, numbered from 1 as in a spreadsheet; 0 if there is none.
    decimal : {".", ","}, optional
        The decimal mark. The other mark then groups thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    separator : {",", ";", "\\t", "|"}, optional
        What divides the fields of a text file.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``, unless it is Unicode or cp1252.
    fill : {"zero", "interpolate", "previous", "drop"}, optional
        What to do about missing values, which otherwise stay NaN. All but ``"zero"`` leave out
        the periods before the first value and after the last.
    repeats : {"sum", "mean", "first", "last", "count"}, optional
        How to merge the values of a period that is repeated, which otherwise is an error. With
        ``"count"``, each row is one unit; if ``column`` is given, each row that has a value there.
    every : {"day", "week", "month", "quarter"}, optional
        Sum dated rows, such as order lines, into these periods. A first or last one that is only
        partly there is left out. Among order lines, a period with no rows is 0; in a full
        calendar, one with rows missing is NaN.
    newest_first : bool, optional
        Whether rows or columns that have no dates run from the newest to the oldest.
    totals : {"drop", "keep"}, optional
        What to do with a row that may be a total or a value.
    financial_year : {"start", "end"}, optional
        Whether a financial year is named for the calendar year in which it starts or ends.

    Returns
    -------
    pandas.Series
        Floats, oldest first, with NaN for a missing value or an absent period. The index holds
        dates, or whole numbers for years and numbered periods. ``attrs`` describes what was
        read: see ``attrs["summary"]`` and ``attrs["notes"]``.

    Warns
    -----
    UserWarning
        If another table or sheet was left unread, the last value is far below the others, or a
        fill adds over half to the total; or if ``column`` holds identifiers, such as receipt
        numbers, which are refused unless they are named.

    See Also
    --------
    read_table : Many series at once.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "sales.csv")
    >>> _ = path.write_text("Month;Units\\nJan 2024;1.200,5\\nFeb 2024;980\\nApr 2024;1.020\\n")
    >>> sales = read_series(path)
    >>> sales.tolist()
    [1200.5, 980.0, nan, 1020.0]
    >>> sales.attrs["summary"]
    "Read 'Units' from sales.csv: 3 values, monthly, 2024-01 to 2024-04."
    >>> read_series(path, fill="interpolate").tolist()
    [1200.5, 980.0, 1000.0, 1020.0]
    >>> folder.cleanup()
    """
    if column is not None:
        one_name("column", column)
    table = read(path, Options.of(locals()), one=True)
    series = table.iloc[:, 0]
    series.attrs = table.attrs
    return series


def read_table(
    path: str | os.PathLike[str],
    column: str | int | list[str] | None = None,
    sheet: str | int | None = None,
    *,
    sku: str | int | None = None,
    flags: str | list[str] | None = None,
    sku_column: str | int | list[str] | None = None,
    period_column: str | int | list[str] | None = None,
    header_row: int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    fill: str | None = None,
    repeats: str | None = None,
    every: str | None = None,
    newest_first: bool | None = None,
    totals: str | None = None,
    financial_year: str | None = None,
) -> pd.DataFrame:
    """Read many series from a text, Excel or Parquet file, with the periods down the rows.

    The file may have a column for each series, a column of SKUs (long), or a column for each
    period (wide).

    Parameters
    ----------
    path : str or path-like
        Text, a workbook (xlsx, xls, xlsb, ods), Parquet or Feather, perhaps in a gzip or zip
        file, of at most 500 MB.
    column : str, int or list of str, optional
        The columns of values. By default, all that hold numbers; a long table that has several
        needs a choice. A list gives a long table two levels of columns, so that
        ``table["orders"]`` has a column for each SKU. In a wide table it names SKUs.
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default, the first that holds a table.
    sku : str or int, optional
        The one SKU to read. The result then has a column for each column of values.
    flags : str or list of str, optional
        Columns of yes and no, true and false, or 1 and 0, to add to the result as 1 and 0, as if
        listed in ``column``. A blank or absent flag is 0, and an error or a missing value, such as
        #N/A or NA, is NaN. Merged repeats are 1 if any is.
    sku_column, period_column, header_row, decimal, dayfirst, separator, encoding : optional
        How the file is written, as for `read_series`.
    newest_first, totals, financial_year : optional
        What its rows and periods mean, as for `read_series`.
    fill, repeats, every : str, optional
        What to do about gaps and repeated periods, as for `read_series`. A series that starts
        late or ends early keeps its NaN there unless ``fill`` is ``"zero"`` or ``"drop"``.

    Returns
    -------
    pandas.DataFrame
        Floats, with the index and the ``attrs`` that `read_series` gives.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "sales.csv")
    >>> _ = path.write_text(
    ...     "week,sku,units,orders,deal\\n"
    ...     "1,tea,5,6,no\\n2,tea,9,12,yes\\n1,jam,3,3,no\\n2,jam,4,2,no\\n"
    ... )
    >>> read_table(path, "units")
    sku   tea  jam
    week
    1     5.0  3.0
    2     9.0  4.0
    >>> table = read_table(path, ["units", "orders"], flags="deal")
    >>> table["deal"]["tea"].tolist()
    [0.0, 1.0]
    >>> folder.cleanup()
    """
    options = Options.of(locals())
    nested = isinstance(column, list | tuple) or bool(options.flags)
    return read(path, options, one=False, nested=nested)


def read(path: object, options: Options, *, one: bool, nested: bool = False) -> pd.DataFrame:
    """Return a table with its description in ``attrs``.

    ``one`` asks for a single series, and ``nested`` for a level of columns above the SKUs.
    """
    file, remarks = as_path(path), Remarks()
    try:
        table = _read(file, options, one, nested, remarks)
    except ValueError as error:
        raise ValueError(f"Cannot read {file.name}: {error}") from None
    for sentence in remarks.warnings:
        warnings.warn(f"{file.name}: {sentence}", stacklevel=3)
    return table


def _read(file: Path, options: Options, one: bool, nested: bool, remarks: Remarks) -> pd.DataFrame:
    everything, facts = _gather(file, options, one, remarks)
    records = _chosen(everything, facts["layout"], options)
    labels = records.skus.labels
    facts["sku"] = labels[0] if len(labels) == 1 and labels[0] else None
    if one and len(labels) > 1:
        raise ValueError(
            f"it has {len(labels):,} series ({some(labels, 5)}); choose one, as in "
            f"sku={labels[0]!r}."
        )
    lacking = None
    if options.every:
        records, lacking = summed(records, everything, options.every, options.counts, remarks)
    elif options.counts:  # a series with no row sold nothing, unless the whole file has none
        listed = everything.periods
        lacking = np.bincount(listed.places, minlength=len(listed.every)) == 0
    elif records is not everything:
        records = replace(records, periods=records.periods.trimmed())
    tables, merged = spread(records, options, lacking)
    facts |= count_values(records, [tables[name] for name in records.values])
    for name in records.flags:
        if unknown := int(np.isnan(tables[name]).sum()):
            remarks.notes.append(f"Flags in {name!r} that are errors or missing: {unknown:,}.")
    table, changes = _frame(records, tables, options.fill, remarks)
    table.index.name = " ".join(facts["period_columns"]) or "period"
    table.columns = _headings(records, options, facts, nested)
    table.attrs = finish(facts | changes | {"merged": merged}, remarks)
    return table


def _gather(file: Path, options: Options, one: bool, remarks: Remarks) -> tuple[Records, Facts]:
    """Return the records of a file, and the facts of how it is written."""
    body, facts = _open(file, options, remarks)
    layout = find_layout(body, options)
    if options.counts and (layout.across or not layout.down):
        raise ValueError(
            "repeats='count' needs a column of periods; name it with period_column=NAME, or leave "
            "repeats out."
        )
    body = data_rows(body, layout, options, remarks)
    if layout.across:
        records = from_columns(body, layout, options, facts["separator"], remarks)
    else:
        records = from_rows(body, layout, options, facts["separator"], one, remarks)
    records = in_calendar_years(records, options.financial_year)
    skus = records.skus
    rest = [i for i in range(len(body.names)) if i not in (*layout.down, *layout.across)]
    labelled = label_columns(body, [i for i in rest if i not in skus.columns], False)
    labelled = labelled if options.merges else []
    if options.sku is None and not (layout.across and options.columns):  # a total may be asked for
        labelled += skus.columns
    records = without_totals(records, body, labelled, options, remarks)
    return records, facts | {
        "decimal": records.decimal,
        "layout": _layout_name(layout, records),
        "columns": [*records.values, *records.flags],
        "period_columns": [body.names[i] for i in layout.down],
        "sku_columns": [body.names[i] for i in skus.columns],
    }


def _chosen(records: Records, layout: str, options: Options) -> Records:
    if options.sku is not None and layout != "columns":
        return records.pick("sku", [options.sku])
    if options.columns and layout == "wide":
        return records.pick("column", options.columns)
    return records


def _open(file: Path, options: Options, remarks: Remarks) -> tuple[Body, Facts]:
    grid, start = open_table(file, options, remarks)
    body = Body.of(grid, start, options)
    for i, row in enumerate(grid.head[: start.body]):
        if i not in body.header_rows and filled(row):
            remarks.pass_over(i + 1, i + 1, "above the table")
    if start.after_table:
        remarks.warn(
            f"A table above row {start.body} was not read; to read it, pass header_row=NUMBER."
        )
    return body, {
        "file": file.name,
        "sheet": grid.sheet,
        "encoding": grid.encoding,
        "separator": grid.separator,
        "header_row": 0 if start.header is None else start.header + 1,
    }


def _layout_name(layout: Layout, records: Records) -> str:
    if layout.across:
        return "wide"
    return "long" if records.skus.columns else "columns"


def _frame(
    records: Records, tables: dict[str, Array], fill: str | None, remarks: Remarks
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return the values, filled, with the flags beside them; and counts of what filling did."""
    raw = pd.DataFrame(np.hstack([tables[name] for name in records.values]), copy=False)
    table = fill_gaps(raw, fill)
    if table.empty:
        raise ValueError("fill='drop' leaves no period with every value; try fill='interpolate'.")
    doubt_totals(raw, table, fill, remarks)
    kept = table.index.to_numpy()
    added = int((raw.isna().to_numpy()[kept] & table.notna().to_numpy()).sum()) if fill else 0
    flags = [pd.DataFrame(tables[name][kept], kept) for name in records.flags]
    table = pd.concat([table, *flags], axis=1) if flags else table
    table.index = pd.Index(records.periods.every[kept])
    return table, {"filled": added, "dropped_periods": len(raw) - len(kept)}


def _headings(records: Records, options: Options, facts: Facts, nested: bool) -> pd.Index:
    """Name the columns. Those asked for in a list keep the caller's spelling, to look them up."""
    names = facts["columns"]
    skus = pd.Index(records.skus.labels, name=" / ".join(facts["sku_columns"]))
    if facts["layout"] == "wide":
        return skus if any(skus) else pd.Index(names)
    if nested:
        asked = [*(options.columns or records.values), *options.flags]
        if len(asked) != len(names):
            raise ValueError(f"a column is named twice in {asked}; name each once.")
        names = [a if isinstance(a, str) else name for a, name in zip(asked, names, strict=True)]
    if facts["layout"] == "columns" or options.sku is not None:
        return pd.Index(names)
    if nested:
        return pd.MultiIndex.from_product([names, skus], names=["column", skus.name])
    return skus if len(names) == 1 else pd.Index(names)
