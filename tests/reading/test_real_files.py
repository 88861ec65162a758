import json

import numpy as np
import pandas as pd
import pytest

import bullwhip as bw

AS_SAVED = {
    "perrin-freres-monthly-champagne-.csv": ({}, "1964-01", "1972-09"),
    "SeriesReport-202201271325.csv": ({}, "1992-01", "2021-11"),
    "Consumo_cerveja.csv": ({"column": 6}, "2015-01-01", "2015-12-31"),
    "sales-of-shampoo-over-a-three-ye.csv": ({}, "1-01", "3-12"),
    "Sales_Transactions_Dataset_Weekly.csv": ({"sku": "P1"}, "W0", "W51"),
    "MRTSSM4453USN.csv": ({}, "1992-01", "2026-01"),
    "consumo_ee.xlsx": ({"sheet": "Séries"}, "1952", "2012"),
    "DTB3.csv": ({}, "2000-06-01", "2019-11-26"),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_files_as_people_saved_them(data, name):
    expected = json.loads((data / "as_saved" / "expected.json").read_bytes())[name]
    options, first, last = AS_SAVED[name]
    read = bw.read_series(data / "as_saved" / name, **options)
    values = read.dropna()
    assert (len(values), read.isna().sum()) == (expected["n"], expected.get("missing", 0))
    assert (values.iloc[0], values.iloc[-1]) == (expected["first"], expected["last"])
    assert values.sum() == pytest.approx(expected["sum"])
    assert [read.attrs[key] for key in ("count", "first", "last")] == [len(values), first, last]
    assert read.attrs["frequency"] in (expected["frequency"], "numbered")


def test_a_wide_file_gives_every_product_and_no_derived_column(data):
    read = bw.read_table(data / "as_saved" / "Sales_Transactions_Dataset_Weekly.csv")
    assert (read.shape, read.to_numpy().sum()) == ((52, 811), 375287)


def test_a_workbook_is_read_from_its_first_sheet(data):
    with pytest.warns(UserWarning, match="sheet='Séries'"):
        read = bw.read_series(data / "as_saved" / "consumo_ee.xlsx")
    assert (read.name, len(read)) == ("consumo_ee", 61)
    assert read.sum() == pytest.approx(9614131.1)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("census_retail_sales_inventories", ["sector"]),
        ("dominicks_oj_weekly", ["store", "product"]),
        ("guatemala_fuel_consumption_imports", ["product"]),
        ("supplygraph_daily", ["sku"]),
    ],
)
def test_long_files_agree_with_pandas(data, name, keys):
    plain = pd.read_csv(data / f"{name}.csv")
    columns = [c for c in plain.select_dtypes("number") if c not in (*keys, "week")]
    read = bw.read_table(data / f"{name}.csv", columns)
    plain["key"] = plain[keys].astype(str).agg(" / ".join, axis=1)
    expected = plain.pivot(index=plain.columns[0], columns="key", values=columns)
    assert read.shape == expected.shape
    np.testing.assert_allclose(read, expected[read.columns].astype(float), rtol=1e-15)


@pytest.mark.parametrize(
    "name", ["census_three_tiers", "us_gasoline_weekly", "us_hardware_store_sales_monthly"]
)
def test_plain_files_agree_with_pandas(data, name):
    expected = pd.read_csv(data / f"{name}.csv", index_col=0, parse_dates=True).astype(float)
    read = bw.read_table(data / f"{name}.csv")
    pd.testing.assert_frame_equal(read, expected, check_index_type=False, check_column_type=False)
