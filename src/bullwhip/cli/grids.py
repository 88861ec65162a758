"""A sweep's grid as a file, and as a few lines in the terminal."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence, Sized
from pathlib import Path

import pandas as pd
import xarray as xr

import bullwhip as bw

from ..report.baselines import on_plant, specs
from ..report.page import Table
from ..support.memory_limit import require_memory
from .files import FOLDER, Content, check_paths, differs, free_name, write_files
from .terminal import say, show_table

DEFAULT = FOLDER / "sweep.csv"
METHODS = {"exact": "exactly", "series": "by simulation", "monte_carlo": "by Monte Carlo"}


def check_destination(
    out: Path | None, grid: Mapping[str, Sized], metrics: int, file: Path | None
) -> None:
    out = out or free_name(DEFAULT, lambda path: not os.path.lexists(path))
    if out.suffix.lower() not in (".csv", ".nc"):
        raise ValueError(
            f"--out {str(out)!r} has no known format; end it in .csv, or .nc for netCDF."
        )
    check_paths([out], file)
    points = math.prod(map(len, grid.values()))
    size = 56 * points * (metrics + len(grid))  # the result, its table and that table's text
    require_memory(size, f"A grid of {points:,} points", "use fewer")


def _content(result: xr.Dataset, out: Path) -> Content:
    if out.suffix.lower() == ".nc":
        named = result.rename(
            {key: str(key).replace("*", "all_") for key in result.dims if "*" in str(key)}
        )
        return lambda path: named.to_netcdf(path, engine="scipy")
    return lambda path: result.to_dataframe().to_csv(path, lineterminator="\n")


def _write_by_default(result: xr.Dataset, file: Path | None) -> Path:
    """Write a CSV file under a name that no other result has, and return that."""
    text = result.to_dataframe().to_csv(lineterminator="\n").encode()
    out = free_name(DEFAULT, lambda path: not differs(path, text))
    write_files([(out, text)], file)
    return out


def publish(
    result: xr.Dataset,
    loop: bw.Echelon,
    remarks: Sequence[str],
    out: Path | None,
    file: Path | None,
) -> None:
    if out is None:
        out = _write_by_default(result, file)
    else:
        write_files([(out, _content(result, out))], file)
    sides = " x ".join(f"{size:,} {key}" for key, size in result.sizes.items())
    blocks = " with ".join(specs(loop, 4).values())
    say(f"Starting from {blocks} at lead time {loop.lead_time}{on_plant(loop)},")
    say(f"swept {sides}, {METHODS[result.attrs['method']]}.")
    if "stable" in result:
        say(f"{int(result['stable'].sum()):,} of {result['stable'].size:,} points are stable.")
    rows = [
        (name, int(values.count()), float(values.min()), float(values.max()))
        for name, values in result.drop_vars("stable", errors="ignore").items()
    ]
    if rows:
        headings = {"metric": "Metric", "points": "Points", "low": "Lowest", "high": "Highest"}
        frame = pd.DataFrame(rows, columns=list(headings))
        show_table(Table("ranges", frame, "Over the points that have a value.", headings))
    say()
    for remark in remarks:
        say(remark)
    say(f"Wrote {out}", "bold")
