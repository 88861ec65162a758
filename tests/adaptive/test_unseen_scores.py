"""No forecast is scored on periods that shaped its start."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw

CONSTANT, OPTIMAL = bw.Constant(), bw.ExponentialSmoothing(0.2)
WALKS = bw.ARIMA(ma=[-0.8], d=1, mean=100, sigma=10).sample(24, 1000, seed=0)


def test_no_forecaster_beats_the_optimal_one_or_the_noise():
    constant, optimal = (
        np.nanmean(bw.forecast_errors(x, WALKS) ** 2, axis=1) for x in (CONSTANT, OPTIMAL)
    )
    assert np.mean(constant < optimal) < 0.5
    assert constant.mean() > optimal.mean() > 100


@pytest.mark.parametrize(("periods", "unscored"), [(2, 1), (24, 6), (200, 12)])
@pytest.mark.parametrize("forecaster", [CONSTANT, OPTIMAL, bw.TriggLeach(), bw.Croston(0.1)])
def test_a_scored_forecast_depends_only_on_earlier_demand(forecaster, periods, unscored):
    demand = bw.ARIMA(mean=100, sigma=10).sample(periods, seed=0)
    errors = bw.forecast_errors(forecaster, demand)
    assert np.isnan(errors).tolist() == [t < unscored for t in range(periods)]
    for period in unscored, periods - 1:
        changed = demand + 5 * (np.arange(periods) >= period)
        forecasts = changed - bw.forecast_errors(forecaster, changed)
        assert_allclose(forecasts[: period + 1], (demand - errors)[: period + 1])


@pytest.mark.parametrize("forecaster", [CONSTANT, OPTIMAL])
def test_every_table_scores_the_same_errors(forecaster):
    loop, demand = bw.Echelon(forecaster, bw.OrderUpTo(), 1), WALKS[0]
    errors = bw.forecast_errors(forecaster, demand)
    expected = np.nanmean(errors), np.nanvar(errors)
    table = bw.compare_forecasters([forecaster], demand)
    assert_allclose(table[["bias", "error_variance"]].iloc[0], expected)
    assert_allclose(bw.compare([loop], demand, ["bias", "forecast_error"]).iloc[0], expected)
    swept = bw.sweep(loop, {"lead_time": [1]}, demand, ["bias", "forecast_error", "nsamp"])
    assert_allclose(swept.to_array()[:, 0], [*expected, bw.simulate(loop, demand).nsamp])


def test_a_warmup_gives_the_start():
    demand = np.array([9.0, 11, 10] + [13, 15] * 10)
    loop = bw.Echelon(CONSTANT, bw.OrderUpTo(), 1)
    start = bw.simulate(loop, demand[:3]).start
    assert bw.compare_forecasters([CONSTANT], demand, warmup=3).bias.item() == 14 - start
    assert bw.compare([loop], demand, "bias", warmup=3).bias.item() == 14 - start


def test_a_given_start_leaves_every_period_scored():
    assert bw.forecast_errors(CONSTANT, [5, 7, 6], 4).tolist() == [1, 3, 2]


def test_tracking_begins_after_the_unscored_periods():
    errors = bw.forecast_errors(OPTIMAL, pd.DataFrame(WALKS[:2].T))
    errors.iloc[:9, 1] = np.nan
    found = bw.tracking_signal(errors, threshold=0.3)
    for column, first in enumerate([6, 9]):
        alone = bw.tracking_signal(errors[column][first:], threshold=0.3)
        assert_array_equal(found.signal[column], [np.nan] * first + [*alone.signal])
        assert found.alarm[column].tolist() == [False] * first + [*alone.alarm]
    for unusable in [1, np.nan, 2], [np.nan] * 3:
        with pytest.raises(ValueError, match="errors has a gap"):
            bw.tracking_signal(unusable)
