from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw

NORMAL = NormalDist()
Z = NORMAL.inv_cdf(0.95)
S = 19  # the first season's last period
FALLS, RISES = [0.8, 0.4, 0.05], [1.25, 2.5, 20]
SHAPES = [(1, 1), (2, 4), (5, 2), (3, 9)]  # cover D, risk period L


def two_seasons(r, risk, cover=None, cv=None):
    mean = np.repeat([100, 100 * r], S + 1)
    return bw.landslide(mean, (cv or cover / (Z * risk**0.5)) * mean, risk - 1, cover=cover)


def test_the_worked_example():
    slide = two_seasons(0.4, 4, cover=2, cv=0.607957)
    service = [0.95, 0.8752, 0.7447, 0.7704, 0.8062, 0.8603, 0.95]
    assert_allclose(slide.ratio[17:24], [1, 0.7, 0.4, 0.45, 0.5252, 0.6576, 1], atol=5e-5)
    assert_allclose(slide.forward.service_level[17:24], service, atol=5e-5)
    assert_allclose(slide.backward_ratio[17:24], [1, 1, 1, 0.9563, 0.9191, 0.9042, 1], atol=5e-5)
    assert (slide.worst_period, slide.excess_stock) == (19, 0)


@pytest.mark.parametrize("r", FALLS + RISES)
@pytest.mark.parametrize(("cover", "risk"), SHAPES)
def test_the_three_cases(r, cover, risk):
    ratio = two_seasons(r, risk, cover).ratio
    b, a = np.arange(cover), np.arange(risk)
    assert_allclose([*ratio[: S - cover + 1], *ratio[S + risk :]], 1, rtol=1e-13)
    assert_allclose(ratio[S - b], r + b * (1 - r) / cover, rtol=1e-13)
    assert_allclose(ratio[S + a], np.sqrt(risk * r**2 / (a * (r**2 - 1) + risk)), rtol=1e-13)


@pytest.mark.parametrize("r", FALLS + RISES)
@pytest.mark.parametrize(("cover", "risk"), SHAPES)
def test_propositions_1_and_2_the_error_is_one_sided_and_worst_as_the_season_ends(r, cover, risk):
    slide = two_seasons(r, risk, cover)
    (window,) = slide.windows.itertuples()
    assert (window.first, window.worst, window.last) == (S - cover + 1, S, S + risk - 1)
    assert window.kind == ("landslide" if r < 1 else "reverse")
    assert_array_equal(np.sign(slide.ratio[window.first : window.last + 1] - 1), np.sign(r - 1))
    assert window.ratio == pytest.approx(r)
    assert window.service_level == pytest.approx(NORMAL.cdf(r * Z))
    assert slide.worst_service_level == pytest.approx(min(NORMAL.cdf(r * Z), 0.95))
    assert slide.worst_period == (S if r < 1 else 0)


@pytest.mark.parametrize("ratios", [FALLS, RISES])
def test_proposition_3_errors_grow_with_seasonality_lead_time_and_variation(ratios):
    slides = [two_seasons(r, risk, cv=c) for r in ratios for risk in (1, 4, 9) for c in (0.2, 0.9)]
    for errors in [s.ratio - 1 for s in slides], [s.forward.service_level - 0.95 for s in slides]:
        errors = np.abs(errors).reshape(3, 3, 2, -1)
        for axis in range(3):
            steps = np.diff(errors, axis=axis)
            assert steps.min() > -1e-12
            assert steps.max() > 0.01
    stock_errors = np.abs([s.ratio - 1 for s in slides]).reshape(3, 6, -1)
    assert (np.diff(stock_errors, axis=0)[stock_errors[0][None].repeat(2, 0) > 1e-9] > 0).all()


@given(st.floats(-3, 3).filter(lambda x: abs(x) > 0.1), st.integers(0, 15), st.floats(0.01, 2))
def test_the_closed_forms_agree_with_the_plan_at_any_fraction_of_cover(log_r, lead_time, cv):
    slide = two_seasons(np.exp(log_r), lead_time + 1, cv=cv)
    point = bw.landslide_sweep(np.exp(log_r), lead_time, cv)
    periods, (window,) = S + point.period.values, slide.windows.itertuples()
    assert_allclose(point.cover, slide.cover)
    assert_allclose(point.ratio, slide.ratio[periods], rtol=1e-11)
    assert_allclose(point.service_level, slide.forward.service_level[periods], rtol=1e-11)
    assert_allclose(point.worst_service_level, slide.worst_service_level)
    assert_allclose(100 * point.shortfall, window.shortfall, atol=1e-9)
    assert_allclose(100 * point.excess, slide.excess_stock, atol=1e-9)
    assert point.window == window.last - window.first + 1


def test_the_sweep_is_labelled():
    grid = bw.landslide_sweep([0.4, 1, 2.5], range(4), pd.Series([0.2, 0.6]), service_level=0.9)
    assert grid.ratio.dims == ("seasonality", "lead_time", "cv", "period")
    point = grid.sel(seasonality=0.4, lead_time=3, cv=0.6)
    assert point.cover == pytest.approx(NORMAL.inv_cdf(0.9) * 0.6 * 2)
    assert point.worst_service_level == pytest.approx(NORMAL.cdf(0.4 * NORMAL.inv_cdf(0.9)))
    assert_array_equal(grid.window.sel(seasonality=1), 0)


def test_the_excess_of_a_rise():
    slide = two_seasons(2, risk=1, cover=2)  # exact is 200 to the end; forward is 300, then 400
    assert slide.excess_stock == pytest.approx(100 + 200)


def test_too_much_cover_does_not_move_the_window():
    windows = two_seasons(0.4, 4, cover=3, cv=0.1).windows
    assert windows[["kind", "first", "last"]].values.tolist() == [["landslide", 17, 22]]


def test_a_window_runs_round_the_end_of_a_cycle():
    mean = pd.Series([40] * 4 + [100] * 4, list("abcdefgh"))
    slide = bw.landslide(mean, mean / (Z * 3**0.5), lead_time=2, cyclic=True)
    assert slide.windows[["kind", "first", "worst", "last"]].values.tolist() == [
        ["reverse", "d", "d", "f"],
        ["landslide", "h", "h", "b"],
    ]
    assert slide.worst_period == "h"
    assert slide.to_frame().loc["h", "forward_target"] == pytest.approx(40)


def test_a_season_without_demand():
    mean = np.array([0, 0, 0, 10, 10, 0, 0, 0])
    slide = bw.landslide(mean, mean / Z, lead_time=0)
    assert_allclose(slide.ratio, [1, 1, np.inf, 1, 0, 1, 1, 1])
    assert (slide.worst_period, slide.worst_service_level) == (4, 0.5)
    assert slide.excess_stock == pytest.approx(10)


def test_steady_demand_has_no_window():
    slide = bw.landslide([0.1] * 9, 0.03, lead_time=6)
    assert slide.windows.empty
    assert_allclose(slide.ratio, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bw.landslide([1, 2], 1, 1, 0.5), "service_level=0.5 .* above 0.5"),
        (lambda: bw.landslide([1, 2], 1, 1, cover=0), "cover=0 .* above zero"),
        (lambda: bw.landslide([1, 2], 0, 1), "cover=None cannot be worked out"),
        (lambda: bw.landslide([0, 0], 1, 1), "cover=None cannot be worked out"),
        (lambda: bw.landslide_sweep([0.5, 0], 1, 0.3), "seasonality=0 "),
        (lambda: bw.landslide_sweep(0.5, [1, 1.5], 0.3), "lead_time=1.5 "),
        (lambda: bw.landslide_sweep(0.5, 1, []), r"cv=\[\] is empty"),
        (lambda: bw.landslide_sweep(0.5, 1, 0.3, 0.4), "service_level=0.4 "),
        (lambda: bw.landslide_sweep(0.5, 1, 1e9), "cv and lead_time .* limit of 5,000"),
        (lambda: bw.landslide_sweep(range(1, 10**10), 1, 1), "seasonality has .* past the limit"),
        (lambda: bw.landslide_sweep(*[range(1, 5000)] * 2, np.ones(5000)), "would need .* GB"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
