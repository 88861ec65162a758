import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bullwhip as bw

SHARE = st.floats(0.001, 0.999)


def out(alpha, beta, phi, lead_time):
    return bw.Echelon(bw.DampedTrend(alpha, beta, phi), bw.OrderUpTo(), lead_time)


@st.composite
def avoiding(draw):
    phi, lead_time = draw(SHARE), draw(st.integers(0, 12))
    bounds = bw.DampedTrend.avoidance_bounds(phi, lead_time).values()
    return out(*(low + draw(SHARE) * (high - low) for low, high in bounds), phi, lead_time)


@pytest.mark.parametrize("phi", [-1.7, -0.6, 0, 0.3, 1, 2.5])
def test_analytic_conditions_match_the_general_verdict(phi):
    alphas, betas = np.random.default_rng(0).uniform([[-3], [-6]], [[4], [6]], (2, 70))
    swept = bw.sweep(out(0.5, 0.5, phi, 2), {"alpha": alphas, "beta": betas}).stable
    analytic = [[bw.DampedTrend(a, b, phi).is_invertible for b in betas] for a in alphas]
    np.testing.assert_array_equal(swept, analytic)
    assert 0 < swept.sum() < swept.size


@given(
    st.one_of(
        avoiding().map(lambda loop: loop.forecaster),
        st.builds(bw.DampedTrend, SHARE, SHARE, st.floats(-0.9, -0.1)),
    )
)
def test_the_forecast_is_optimal_for_its_arima(method):
    model = method.to_arima()
    back = bw.DampedTrend.from_arima(model)
    assert back.parameters == pytest.approx(method.parameters, rel=1e-6)
    ours, best = (
        bw.impulse_response(bw.Echelon(f, bw.OrderUpTo(), 3), 30).orders
        for f in (method, bw.MMSE(model))
    )
    np.testing.assert_allclose(ours, best, atol=1e-8)


def test_conversions_at_the_edges():
    assert bw.DampedTrend.from_arima(bw.ARIMA(ma=[-0.75], d=1)) == bw.DampedTrend(0.25, 0, 0)
    with pytest.raises(ValueError, match="no damped trend's model"):
        bw.DampedTrend.from_arima(bw.ARIMA(ar=[0.5]))
    with pytest.raises(ValueError, match="not invertible"):
        bw.MMSE(bw.DampedTrend(-0.5, 0.2, 0.5).to_arima())


@given(avoiding())
def test_what_holds_in_the_region(loop):
    assert loop.forecaster.in_avoidance_region(loop.lead_time)
    assert bw.stability(loop).stable
    response = bw.frequency_response(loop, [0, np.pi])
    assert response.amplitude_ratio[1] <= 1
    assert response.net_stock_amplitude_ratio[0] == pytest.approx(0, abs=1e-12)
    assert response.net_stock_amplitude_ratio[1] <= 1
    assert bw.variances(loop).nsamp >= loop.lead_time + 1
    assert response.peak > 1


def test_what_does_not_hold():
    assert bw.variances(out(-0.5, -1.2, 0.5, 1), bw.ARIMA([-0.7])).nsamp == pytest.approx(
        0.656, abs=5e-4
    )
    inside = out(-0.9, -1.9, 0.5, 1)
    assert inside.forecaster.in_avoidance_region(1)
    assert bw.variances(inside).bullwhip > 1


@pytest.mark.parametrize("phi", [0.05, 0.5, 0.95])
def test_the_least_beta_is_where_the_ratio_at_pi_is_one(phi):
    least = [bw.DampedTrend.avoidance_bounds(phi, n)["beta"][0] for n in range(9)]
    assert least[:2] == pytest.approx([-(1 + phi) / phi, -1 / phi])
    assert (np.diff(least) > 0).all()
    for lead_time, beta in enumerate(least):
        loop = out(0.4 * (phi - 1) / phi, beta, phi, lead_time)
        assert bw.frequency_response(loop, np.pi).amplitude_ratio[0] == pytest.approx(1)
        assert loop.forecaster.in_avoidance_region(lead_time)
        assert not loop.forecaster.replace(beta=beta - 1e-9).in_avoidance_region(lead_time)


@pytest.mark.parametrize("phi", [0.1, 0.5, 0.9])
def test_corner_limits(phi):
    edge = (phi - 1) / phi
    corner = bw.variances(out(edge * (1 - 1e-5), edge - 1e-12, phi, 0))
    assert corner.bullwhip == pytest.approx(phi**2, abs=1e-4)
    assert corner.nsamp > 100
    assert bw.variances(out(edge * (1 - 1e-7), edge - 1e-14, phi, 0)).nsamp > 50 * corner.nsamp
    for beta in (edge - 1e-12, -(1 + phi) / phi):
        assert bw.variances(out(-1e-9, beta, phi, 0)).bullwhip == pytest.approx(1)
    assert bw.variances(out(edge * (1 - 1e-7), -(1 + phi) / phi, phi, 0)).bullwhip > 1e4


@pytest.mark.parametrize(("ti", "lead_time"), [(1.618, 0), (5, 3)])
def test_small_phi_acts_as_the_proportional_policy(ti, lead_time):
    phi = 1e-5
    loop = out(-(1 - 1 / ti) / phi, (phi - 1) / phi - 1e-9, phi, lead_time)
    twin = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(ti), lead_time)
    np.testing.assert_allclose(
        *(bw.impulse_response(x, 30).orders for x in (loop, twin)), atol=1e-3
    )
