import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bullwhip as bw

MEAN = np.array([100.0, 100, 100, 40, 40, 40])
MONTHS = pd.period_range("2024-01", periods=6, freq="M")


@pytest.mark.parametrize("index", [range(6), MONTHS, MONTHS.to_timestamp(), [*"abcd", "$^$", "_"]])
def test_the_landslide_shows_demand_three_targets_and_their_service(index):
    mean = pd.Series(MEAN, index)
    slide = bw.landslide(mean, 0.3 * mean, lead_time=1)
    demand, targets, service = slide.plot()
    demand.figure.canvas.draw()
    assert_array_equal(demand.lines[0].get_ydata(), MEAN)
    for i, rule in enumerate([slide.exact, slide.forward, slide.backward]):
        assert targets.lines[i].get_label().lower().startswith(rule.rule)
        assert_array_equal(targets.lines[i].get_ydata(), rule.target)
        assert_array_equal(service.lines[i].get_ydata(), rule.service_level)
    assert service.lines[-1].get_ydata() == [slide.worst_service_level]


def test_rules_can_share_the_callers_axes():
    _, axes = plt.subplots(3)
    for rule, cover in ("exact", None), ("forward", 1):
        assert bw.safety_stock(MEAN, 9, 1, rule=rule, cover=cover).plot(axes) == list(axes)
    assert axes[1].get_legend_handles_labels()[1] == ["Exact", "Forward, cover 1"]


@pytest.mark.parametrize(
    "index", [None, range(1, 19), np.arange(18) / 2, pd.period_range("2020", periods=18, freq="M")]
)
def test_a_plan_follows_its_history(index):
    history = np.tile(MEAN, 3)
    plan = bw.seasonal_plan(history if index is None else pd.Series(history, index), 6)
    past, future = (line.get_xydata() for line in plan.plot().lines)
    assert future[0, 0] - past[-1, 0] == pytest.approx(past[1, 0] - past[0, 0], rel=0.1)
    assert_array_equal(future[:, 1], plan.mean)
