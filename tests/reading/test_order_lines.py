"""Order lines, tall headers, footnote marks, unfinished periods and packed files."""

import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bullwhip as bw

CASES = Path(__file__).parents[3] / "shared/cases/files"
LINES = """Product name,Product code,Qty,Date
Pen,P1,2,2024-03-04 10:00
Pen,P2,50,2024-03-05 10:00
Pen (red),P1,3,2024-03-10 09:30
Pen,P1,4,2024-03-18 17:00
Ink,P3,9,2024-03-31 12:00
"""


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bw.read_series(path, *arguments, **options)

    return read


@pytest.mark.skipif(not CASES.is_dir(), reason="the sample files are not at ../shared/cases")
def test_the_sample_files():
    for name, case in json.loads((CASES / "expected.json").read_text()).items():
        if name == "part_month.csv":
            with pytest.warns(UserWarning, match="only begun"):
                found = bw.read_series(CASES / name)
        else:
            found = bw.read_series(CASES / name, **case["call"])
        if "sum" in case:
            assert found.sum() == case["sum"]
        else:
            np.testing.assert_array_equal(found, np.array(case["values"], float))


def test_lines_are_summed_by_code(read):
    weeks = read(LINES, sku="P1", every="week")
    assert weeks.tolist() == [5, 0, 4, 0]
    assert weeks.index[0] == pd.Timestamp("2024-03-04")
    assert read(LINES, sku_column="none", every="month").tolist() == [68]
    with pytest.raises(ValueError, match="fill no whole quarter"):
        read(LINES, sku_column="none", every="quarter")
    with pytest.raises(ValueError, match="it has 3 series"):
        read(LINES, every="month")
    with pytest.raises(ValueError, match="differ in 'Thing', 'Other' would be merged"):
        read(LINES.replace("Product name,Product code", "Thing,Other"), every="month")
    described = LINES.replace("Product name,Product code", "Description,Customer ID")
    with pytest.raises(ValueError, match="sku_column='Description' for 3"):
        read(described, sku="Ink", every="month")
    assert read(described, sku="Ink", sku_column="Description", every="month").tolist() == [9]
    assert read(LINES + "Ink,P3,1,2024-04-02 12:00", sku="P3", every="month").tolist() == [9]


@pytest.mark.parametrize("text", ["Month,n\n2024-01,1\n2024-02,2\n2024-03,4", "Week,n\n1,5\n2,6"])
def test_periods_that_cannot_be_divided(read, text):
    with pytest.raises(ValueError, match="every='day' cannot sum"):
        read(text, every="day")


def test_marks_and_labels(read):
    text = ",Tea,Jam\nQuarter,T1,J1\n2023 Q3*,5 (p),1\n2023 Q4 [r],[x],2\n2024 Q1,7†,3\n"
    for name in "Tea", "T1":
        np.testing.assert_array_equal(read(text, name), [5, np.nan, 7])
    with pytest.raises(ValueError, match="fits 'South Units', 'South Value'"):
        read(
            ",North,,South,\nMonth,Units,Value,Units,Value\n2024-01,1,2,3,4\n2024-02,1,2,3,5",
            "South",
        )
    with pytest.raises(ValueError, match="not a finite number"):
        read(text.replace("7†", "7(K)"), "Tea")


def test_a_tall_header_of_one_series(read):
    head = ",Cement\nFrequency,Quarter\nDecimals,0\nFrom,2020-01-01\nLength,3\nCode,X9\n"
    assert read(head + "2020 Q1,5\n2020 Q2,6\n2020 Q3,8\n", "Cement").tolist() == [5, 6, 8]


def test_a_fill_that_invents_demand_and_an_empty_end(read):
    sparse = "Date,n\n2024-01-01,9\n2024-01-02,9\n2024-01-20,9\n"
    with pytest.warns(UserWarning, match="takes the total from 27 to 180"):
        read(sparse, fill="interpolate")
    with pytest.warns(UserWarning, match="last period is empty"):
        read("Week,n\n" + "".join(f"{i},{20 + i}\n" for i in range(1, 9)) + "9,0\n")


def test_packed_files(read, tmp_path, monkeypatch):
    frame = pd.DataFrame({"n": [1.234, 150, 2.5]}, pd.date_range("2024", periods=3, name="day"))
    frame.to_parquet(tmp_path / "a")
    frame.reset_index().to_feather(tmp_path / "b")
    frame.to_csv(tmp_path / "c.zip")
    frame.to_csv(tmp_path / "d.gz")
    for name in "a", "b", "c.zip", "d.gz":
        raw = (tmp_path / name).read_bytes()
        assert read(raw).to_dict() == frame["n"].to_dict()
        with pytest.raises(ValueError, match="damaged"):
            read(raw[:-12])
    with zipfile.ZipFile(tmp_path / "c.zip", "a") as archive:
        archive.writestr("other.csv", "1")
    with pytest.raises(ValueError, match="holds 2 files"):
        bw.read_series(tmp_path / "c.zip")
    monkeypatch.setattr("bullwhip.reading.limits.MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="past the limit"):
        read(gzip.compress(b"1\n" * 1000))
