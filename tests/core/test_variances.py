import mpmath
import numpy as np
import pytest
import stepping
from hypothesis import given
from known_loops import CHAINS, STABLE, UNSTABLE
from scipy.stats import norm
from strategies import arma, brisk_loops

import bullwhip as bw

OUT = bw.OrderUpTo()


@pytest.mark.parametrize(("loop", "demand", "expected"), STABLE + CHAINS)
def test_known_variances(loop, demand, expected):
    found = bw.variances(loop, demand)
    assert bw.stability(loop).stable
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(found, name), value, rtol=1e-8 if demand.d else 1e-9)


@pytest.mark.parametrize("loop", UNSTABLE)
def test_unstable_loops_are_reported_with_their_pole(loop):
    found = bw.stability(loop)
    assert not found.stable
    assert found.spectral_radius > 1
    with pytest.raises(ValueError, match=f"pole at .* modulus {found.spectral_radius:.9g}"):
        bw.variances(loop)


@pytest.mark.parametrize("lead_time", [0, 1, 7, 365])
class TestClosedForms:
    @pytest.mark.parametrize("alpha", [0, 1e-12, 1e-6, 0.3, 1, 1.999])
    def test_exponential_smoothing(self, lead_time, alpha):
        found, n = (
            bw.variances(bw.Echelon(bw.ExponentialSmoothing(alpha), OUT, lead_time)),
            lead_time + 1,
        )
        assert found.bullwhip == pytest.approx(
            1 + 2 * n * alpha + 2 * (n * alpha) ** 2 / (2 - alpha), rel=1e-10
        )
        assert found.nsamp == pytest.approx(n + n * n * alpha / (2 - alpha), rel=1e-10)

    @pytest.mark.parametrize("rho", [-0.9, 0.5, 0.999])
    def test_moving_average_and_mmse(self, lead_time, rho):
        demand, n = bw.ARIMA(ar=[rho]), lead_time + 1
        average = bw.variances(bw.Echelon(bw.MovingAverage(13), OUT, lead_time), demand)
        assert average.bullwhip == pytest.approx(
            1 + (2 * n / 13 + 2 * (n / 13) ** 2) * (1 - rho**13), rel=1e-10
        )
        best = bw.variances(bw.Echelon(bw.MMSE(demand), OUT, lead_time), demand)
        assert best.bullwhip == pytest.approx(
            1 + 2 * rho * (1 - rho**n) * (1 - rho ** (n + 1)) / (1 - rho), rel=1e-10
        )

    @pytest.mark.parametrize("ti", [0.5001, 1.618, 1e9])
    def test_proportional_policy(self, lead_time, ti):
        for policy in (bw.ProportionalOrderUpTo(ti), bw.APVIOBPCS(ti, ti)):
            found = bw.variances(bw.Echelon(bw.Constant(), policy, lead_time))
            assert found.bullwhip == pytest.approx(1 / (2 * ti - 1), rel=1e-10)
            assert found.nsamp == pytest.approx(
                lead_time + 1 + (ti - 1) ** 2 / (2 * ti - 1), rel=1e-10
            )


@given(brisk_loops, arma)
def test_norm_impulse_sum_frequency_integral_and_simulation_agree(loop, demand):
    exact = bw.variances(loop, demand)
    summed = (stepping.run(loop, stepping.demand_impulse(demand, 1500))[:2] ** 2).sum(axis=-1)

    omega = (np.arange(2048) + 0.5) * np.pi / 2048  # the midpoint rule converges geometrically
    response, back = bw.frequency_response(loop, omega), np.exp(-1j * omega)
    shaping = np.polyval([*demand.ma[::-1], 1], back) / np.polyval(
        [*np.negative(demand.ar[::-1]), 1], back
    )
    run = bw.simulate(loop, demand.sample(400_000, seed=1), start=0)

    for name, total in zip(("orders", "net_stock"), summed * demand.sigma**2, strict=True):
        integral = (abs(getattr(response, name) * shaping * demand.sigma) ** 2).mean(axis=-1)
        np.testing.assert_allclose(getattr(exact, name), total.squeeze(), rtol=1e-9)
        np.testing.assert_allclose(getattr(exact, name), integral, rtol=1e-9)
        np.testing.assert_allclose(getattr(exact, name), getattr(run, name).var(axis=-1), rtol=0.06)


@given(brisk_loops, arma)
def test_integrated_demand(loop, demand):
    demand = bw.ARIMA(demand.ar, demand.ma, d=1)
    found, shock = bw.variances(loop, demand), np.array(stepping.demand_impulse(demand, 1800))
    orders, stock = stepping.run(loop, shock)[:2]
    excess = ((orders - shock) * (orders + shock)).sum(axis=-1)
    np.testing.assert_allclose(np.ravel(found.excess), excess, rtol=1e-7, atol=1e-6)
    expected = np.where(abs(stock[:, -1]) > 1e-6, np.inf, (stock**2).sum(axis=-1))
    np.testing.assert_allclose(np.ravel(found.net_stock), expected, rtol=1e-8)
    assert np.isinf([found.demand, found.orders]).all()
    assert np.isnan([found.bullwhip, found.nsamp]).all()


@pytest.mark.parametrize("share", [False, True])
def test_twelve_slow_echelons(share):
    stages = [
        bw.Echelon(
            bw.ExponentialSmoothing(0.045 + i / 1000), bw.ProportionalOrderUpTo(6), 1 + i % 4
        )
        for i in range(12)
    ]
    chain, demand = bw.Chain(stages, share), bw.ARIMA(ar=[0.8])
    summed = (stepping.run(chain, stepping.demand_impulse(demand, 2000))[:2] ** 2).sum(axis=-1)
    found = bw.variances(chain, demand)
    np.testing.assert_allclose([found.orders, found.net_stock], summed, rtol=1e-10)


@pytest.mark.parametrize(
    ("alpha", "beta"), [(1e-2, 1e-3), (1e-4, 1e-4), (1e-6, 1e-6), (1e-9, 1e-9)]
)
def test_poles_clustered_near_one(alpha, beta):
    """Against a Lyapunov equation in 100 digits, for Holt with AR(1) demand and no lead time."""
    with mpmath.workdps(100):
        a, b, rho = mpmath.mpf(alpha), mpmath.mpf(alpha) * beta, mpmath.mpf(0.999)
        m = mpmath.matrix([[1 - a, 1 - a, a], [-b, 1 - b, b], [0, 0, rho]])
        pairs = [(i, j) for i in range(3) for j in range(3)]
        system = mpmath.eye(9) - mpmath.matrix(
            [[m[i, k] * m[j, n] for k, n in pairs] for i, j in pairs]
        )
        covariance = mpmath.lu_solve(system, [0] * 8 + [1])
        error = [-1, -1, 1]
        expected = float(
            sum(error[i] * error[j] * p for (i, j), p in zip(pairs, covariance, strict=True))
        )
    found = bw.variances(bw.Echelon(bw.Holt(alpha, beta), OUT, 0), bw.ARIMA(ar=[0.999]))
    assert found.net_stock == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("frozen", "simpler"),
    [
        (bw.DampedTrend(0, 5, 1.5), bw.Constant()),
        (bw.DampedTrend(0.3, 0, 1.5), bw.ExponentialSmoothing(0.3)),
        (bw.HoltWinters(0.3, 0.1, 0, 12), bw.Holt(0.3, 0.1)),
        (bw.HoltWinters(0.3, 0, 0, 12), bw.ExponentialSmoothing(0.3)),
    ],
)
def test_a_zero_gain_gives_the_simpler_method(frozen, simpler):
    first, second = (bw.Echelon(f, bw.APVIOBPCS(4, 3), 2) for f in (frozen, simpler))
    assert bw.variances(first).bullwhip == pytest.approx(bw.variances(second).bullwhip)
    np.testing.assert_allclose(bw.stability(first).poles, bw.stability(second).poles, atol=1e-12)


def test_safety_stock_gives_its_availability():
    loop, demand = bw.Echelon(bw.Holt(0.3, 0.1), OUT, 2), bw.ARIMA(ar=[0.5], sigma=3, mean=100)
    found = bw.variances(loop, demand)
    stock = found.safety_stock(0.9)
    assert stock == pytest.approx(norm.ppf(0.9, scale=found.net_stock**0.5))
    run = bw.simulate(loop, demand.sample(300_000, seed=0), safety_stock=stock)
    assert run.availability == pytest.approx(0.9, abs=0.004)


@pytest.mark.parametrize("periods", [60, 61])
def test_periodogram_predicts_a_repeated_series(periods):
    loop = bw.Chain([bw.Echelon(bw.Holt(0.4, 0.2), bw.ProportionalOrderUpTo(2), 2)] * 2)
    series = bw.ARIMA(ar=[0.7], mean=50).sample(periods, seed=3)
    steady = stepping.run(loop, np.tile(series, 10))[:2, :, -periods:].var(axis=-1) / series.var()
    found = bw.periodogram_variances(loop, series)
    np.testing.assert_allclose([found.bullwhip, found.nsamp], steady, rtol=1e-9)
