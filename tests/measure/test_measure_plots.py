import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw

FLAGS = np.arange(60) % 20 >= 15
RNG = np.random.default_rng(0)
DEMAND, ORDERS = RNG.normal(100 + 30 * FLAGS, 5), RNG.normal(100 + 30 * FLAGS, 12)


def drawn(ax):
    ax.figure.canvas.draw()
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.date_range("2024", periods=60, freq="W", tz="UTC"),
        pd.period_range("2020-01", periods=60, freq="M"),
        pd.Index([f"week {number}" for number in range(60)]),
    ],
)
def test_the_ratio_is_drawn_with_its_band_constant_and_promotions(index):
    demand = DEMAND if index is None else pd.Series(DEMAND, index)
    found = bw.time_varying_bullwhip(demand, ORDERS, FLAGS)
    ax = found.plot()
    assert_array_equal(drawn(ax)["Smoothed"].get_ydata(), found.ratio)
    assert drawn(ax)["Constant"].get_ydata()[0] == found.constant
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (found.lower.min(), found.upper.max())
    assert len(ax.patches) == 3
    if index is None:
        assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (14.5, 5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_second_ratio_fits_on_the_same_axes():
    ax = bw.time_varying_bullwhip(DEMAND, ORDERS, FLAGS).plot()
    live = bw.time_varying_bullwhip(DEMAND, ORDERS, FLAGS, real_time=True)
    assert live.plot(ax) is ax
    assert ax.get_ylim()[0] < np.nanmin(live.ratio) < np.nanmax(live.ratio) < ax.get_ylim()[1]
    assert len(ax.patches) == 3


def test_a_withheld_ratio_shows_its_reason():
    with pytest.warns(UserWarning, match="infinity"):
        found = bw.time_varying_bullwhip(np.arange(60.0) ** 2, ORDERS, method="paper")
    ax = found.plot()
    assert "Smoothed" not in drawn(ax)
    assert "max_q" in ax.texts[0].get_text()


def test_each_series_has_a_panel():
    found = bw.time_varying_bullwhip(DEMAND, ORDERS, FLAGS, inventory=RNG.normal(size=60))
    for ax, name in zip(found.plot_series(), ["demand", "orders", "inventory"], strict=True):
        assert_array_equal(drawn(ax)["Mean"].get_ydata(), getattr(found, f"{name}_mean"))
    with pytest.raises(ValueError, match="pass 3 matplotlib axes"):
        found.plot_series(plt.gca())


def test_levels_are_drawn_and_names_stay_text():
    fit = bw.local_level(DEMAND, FLAGS)
    assert_array_equal(fit.plot().lines[1].get_ydata(), fit.level)
    batch = bw.local_level(pd.DataFrame({r"$\oops$": DEMAND, "_hidden": ORDERS}))
    ax = batch.plot()
    assert len(drawn(ax)) == len(ax.get_legend().get_texts()) == 2


def test_intervals_and_the_histogram():
    ratios = bw.bullwhip_ratios(DEMAND, ORDERS)
    assert_allclose(drawn(ratios.plot())["Estimate"].get_xdata(), ratios.to_frame()["estimate"])
    demand, orders = (pd.DataFrame(RNG.normal(100, size, (60, 20))) for size in (5, 10))
    ax = bw.measure_table(demand=demand, orders=orders).plot()
    assert sum(bar.get_height() for bar in ax.patches) == 20
    with pytest.warns(UserWarning, match="20 of 20"):
        failed = bw.measure_table(demand=demand, orders=0 * orders)
    assert "No SKU" in failed.plot().texts[0].get_text()
    assert "0 of 20" in repr(failed)
