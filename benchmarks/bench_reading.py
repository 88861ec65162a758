"""Million-row files: time and peak memory against pandas, which is told what each file holds."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, best_time

import bullwhip as bw

ROWS = 1_000_000


def long_table(path, rng):
    days = pd.date_range("2020-01-01", periods=1000).strftime("%Y-%m-%d")
    skus = [f"SKU{i:04}" for i in range(ROWS // len(days))]
    index = pd.MultiIndex.from_product([skus, days], names=["sku", "date"])
    pd.DataFrame({"units": rng.poisson(200, ROWS)}, index).to_csv(path)


def one_series(path, rng):
    index = pd.date_range("1910-01-01", periods=ROWS, freq="h", name="time")
    pd.DataFrame({"units": rng.gamma(9, 500, ROWS).round(3)}, index).to_csv(path)


def pandas_table(path):
    table = pd.read_csv(path, parse_dates=["date"])
    return table.pivot(index="date", columns="sku", values="units")


def pandas_series(path):
    return pd.read_csv(path, index_col="time", parse_dates=True)["units"]


CASES = {
    "1,000 SKUs by 1,000 days": (long_table, bw.read_table, pandas_table),
    "one hourly series": (one_series, bw.read_series, pandas_series),
}


def status(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1000


def peak_memory(case, side, path):
    """Return the megabytes that one read adds to a fresh process."""
    command = [sys.executable, __file__, case, str(side), path]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def run():
    for case, (write, ours, theirs) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "demand.csv")
            write(path, np.random.default_rng(0))
            found, expected = ours(path), theirs(path)
            np.testing.assert_array_equal(found, expected)
            np.testing.assert_array_equal(found.index, expected.index)
            work = f"Read a million rows: {case}"
            times = [
                best_time(lambda read=read, path=path: read(path), 3) for read in (ours, theirs)
            ]
            yield Row(work, "pandas", *times)
            if sys.platform == "linux":
                peaks = [peak_memory(case, side, path) for side in (1, 2)]
                yield Row(f"{work}, peak memory", "pandas", *peaks, unit="MB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        before = status("VmRSS")
        CASES[sys.argv[1]][int(sys.argv[2])](sys.argv[3])
        print(status("VmHWM") - before)
    else:
        print(*run(), sep="\n")
