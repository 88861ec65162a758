"""One series from a file."""

from __future__ import annotations

import os

import pandas as pd

from .options import Options, one_name
from .reader import read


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
) -> pd.Series:
    """Read one series from a CSV, TSV or Excel file, as people save them.

    Whatever is left as None is worked out from the file. Where the file does not settle it, the
    error names the argument that does.

    Parameters
    ----------
    path : str or path-like
        A text file or a workbook (xlsx, xls, xlsb, ods) of at most 500 MB.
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
        The column of periods; or a list such as ``["Year", "Month"]``; or ``"none"`` to take the
        rows in order.
    header_row : int, optional
        The row of column names, numbered from 1 as in a spreadsheet; 0 if there is none.
    decimal : {".", ","}, optional
        The decimal mark. The other mark then groups thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    separator : {",", ";", "\\t", "|"}, optional
        What divides the fields of a text file.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``.
    fill : {"zero", "interpolate", "previous", "drop"}, optional
        What to do about missing values, which otherwise stay NaN. All but ``"zero"`` leave out
        the periods before the first value and after the last.
    repeats : {"sum", "mean", "first", "last"}, optional
        How to merge the values of a period that is repeated, which otherwise is an error.

    Returns
    -------
    pandas.Series
        Floats, oldest first, with NaN for a missing value or an absent period. The index holds
        dates, or whole numbers for years and numbered periods. ``attrs`` describes what was
        read: see ``attrs["summary"]`` and ``attrs["notes"]``.

    Warns
    -----
    UserWarning
        If another table or sheet was left unread, or the periods are unevenly spaced.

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
