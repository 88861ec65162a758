import numpy as np
import pytest

import bullwhip as bw

TREND = bw.Echelon(bw.DampedTrend(-0.5, -1.2, 0.5), bw.OrderUpTo(), 1)
NO_PIPELINE = bw.Echelon(bw.Constant(), bw.APVIOBPCS(3, 1e12), 2)


@pytest.mark.parametrize("phi", [-0.6, 0.5, 1.5])
def test_boundary_against_the_analytic_conditions(phi):
    region = bw.stability_region(
        TREND.replace(phi=phi), {"alpha": (-2, 4), "beta": (-5, 5)}, resolution=61
    )

    def distance(points):
        """To the nearest curve on which a condition changes sign, to first order."""
        margins, along_a, along_b = (
            np.array([bw.DampedTrend(*(p + step), phi).stability_conditions for p in points])
            for step in ([0, 0], [1e-7, 0], [0, 1e-7])
        )
        return (1e-7 * abs(margins) / (np.hypot(along_a - margins, along_b - margins) + 1e-20)).min(
            axis=1
        )

    assert sum(map(len, region.boundary)) > 60
    for curve in region.boundary:
        assert distance(curve).max() < 1e-9
        assert np.quantile(distance((curve[1:] + curve[:-1]) / 2), 0.95) < 2e-4  # the step is 0.1


def test_the_map_marks_the_avoidance_region_and_the_point():
    values = np.linspace(-2.47, 0.53, 21)
    region = bw.stability_region(TREND, {"beta": values, "alpha": values})
    expected = [[bw.DampedTrend(a, b, 0.5).in_avoidance_region(1) for a in values] for b in values]
    np.testing.assert_array_equal(region.grid.bullwhip_avoidance, expected)
    assert np.any(expected)
    assert region.point == (-1.2, -0.5)
    assert list(region.to_frame()) == ["beta", "alpha"]


def test_an_integer_axis():
    region = bw.stability_region(NO_PIPELINE, {"lead_time": (0, 6), "ti": (0.2, 6)}, resolution=30)
    lead_time, ti = np.vstack(region.boundary).T
    whole = lead_time == lead_time.round()
    assert len(set(lead_time[whole])) == 7
    np.testing.assert_allclose(
        ti[whole], 0.5 / np.sin(np.pi / (4 * lead_time[whole] + 2)), rtol=1e-9
    )


def test_stable_intervals():
    assert bw.stable_intervals(TREND, "alpha") == [(-1, 0)]
    assert bw.stable_intervals(TREND.replace(beta=0.5), "alpha") == [pytest.approx((0, 3 / 1.75))]
    assert bw.stable_intervals(NO_PIPELINE, "ti", (0.1, 9)) == [pytest.approx((1.6180339887, 9))]
    assert bw.stable_intervals(NO_PIPELINE, "lead_time") == [(0, 4)]
    assert bw.stable_intervals(TREND.replace(alpha=5), "beta") == []
    assert bw.stable_intervals(bw.Echelon(bw.KalmanLevel(1), bw.OrderUpTo(), 0), "q") == [(0, 1000)]


def test_between_two_integers_the_boundary_lies_halfway():
    # Without pipeline feedback, ti = 1.7 is stable up to a lead time of 2, whatever the window.
    loop = bw.Echelon(bw.MovingAverage(2), bw.LinearPolicy(1 / 1.7, 0), 1)
    (curve,) = bw.stability_region(loop, {"window": (1, 4), "lead_time": (0, 5)}).boundary
    assert sorted(curve.tolist()) == [[window, 2.5] for window in (1, 2, 3, 4)]
