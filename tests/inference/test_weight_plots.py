import matplotlib.pyplot as plt
import numpy as np
import pytest
from inference.oracles import FIGURE_1, PAPER_COSTS, weighted
from numpy.testing import assert_array_equal

import bullwhip as bw

WALK = bw.ARIMA(ma=[-0.4], d=1)


def test_weights_are_bars_on_the_callers_axes():
    best, (_, ax) = bw.optimal_weights(FIGURE_1, 6, 2), plt.subplots()
    assert best.plot(ax) is ax
    assert_array_equal([bar.get_height() for bar in ax.patches], best.to_frame()["weight"])


def test_the_best_window_is_marked():
    ax = bw.window_savings(FIGURE_1, [12, 8, 10], 5, costs=PAPER_COSTS).plot()
    assert "7.44% at 10" in [text.get_text() for text in ax.texts]
    assert_array_equal(ax.lines[0].get_xdata(), [8, 10, 12])


@pytest.mark.parametrize(("demand", "height"), [(FIGURE_1, "bullwhip"), (WALK, "excess")])
def test_the_tradeoff_shows_a_figure_that_is_defined(demand, height):
    curve = bw.weight_tradeoff(demand, 4, 2, blends=[0, 0.5, 1])
    assert_array_equal(curve.plot().lines[0].get_xydata().T, [curve.mse, getattr(curve, height)])


@pytest.mark.parametrize(("demand", "height"), [(FIGURE_1, "orders"), (WALK, "excess")])
def test_sharing_leaves_a_gap_for_impossible_inference(demand, height):
    found = bw.compare_sharing(weighted([0, 1], 1), weighted([1], 1), demand)
    ax, table = found.plot(), found.to_frame()
    bars = np.reshape([bar.get_height() for bar in ax.patches], (2, 3))
    assert_array_equal(bars.T, table[["net_stock", height]].fillna(0))
    assert ax.get_xticklabels()[1].get_text() == "Inference (impossible)"
