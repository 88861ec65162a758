"""Many series from a file."""

from __future__ import annotations

import os

import pandas as pd

from .options import Options
from .reader import read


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
) -> pd.DataFrame:
    """Read many series from a CSV, TSV or Excel file, with the periods down the rows.

    The file may have a column for each series, a column of SKUs (long), or a column for each
    period (wide).

    Parameters
    ----------
    path : str or path-like
        A text file or a workbook (xlsx, xls, xlsb, ods) of at most 500 MB.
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
        listed in ``column``. A blank or absent flag is 0, and merged repeats are 1 if any is.
    sku_column, period_column, header_row, decimal, dayfirst, separator, encoding : optional
        How the file is written, as for `read_series`.
    fill, repeats : str, optional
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
