import control
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import bullwhip as bw

SIGNALS = ("orders", "net_stock", "wip", "forecast")
DEMAND = bw.scenario(5, 200, seed=1).demand
POLICY = bw.APVIOBPCS(4, 3, cover=0.5)
CYCLE = bw.KalmanForecaster(
    [[1, 0, 0], [0, 0.8, 0.5], [0, -0.5, 0.8]],
    [1, 1, 0],
    np.diag([0.1, 0.3, 0.3]),
    2,
    5 * np.eye(3) + 1,
)
FORECASTERS = [
    bw.TriggLeach(),
    bw.TriggLeachHolt(),
    bw.TriggLeachHoltWinters(period=4),
    bw.TriggLeachSwitch(),
    bw.Gudehus(),
    bw.KalmanLevel(0.2),
    bw.KalmanTrend(0.1, 0.01),
    CYCLE,
    bw.HoltWinters(0.2, 0, 0.2, 4),
]
LOOPS = [bw.Echelon(f, POLICY, 2) for f in FORECASTERS]
LOOPS += [bw.Chain([LOOPS[0], LOOPS[-1], LOOPS[5]], share) for share in (False, True)]


@pytest.mark.parametrize("loop", LOOPS)
def test_matrices_nonlinear_system_and_simulation_agree(loop):
    run, rest = bw.simulate(loop, DEMAND, 100), bw.simulate(loop, [100])
    expected, offset = (np.vstack([getattr(r, name) for name in SIGNALS]) for r in (run, rest))
    varying = bw.time_varying(loop, DEMAND, 100)
    state, replayed = np.zeros(varying.A.shape[1]), []
    for t, u in enumerate(DEMAND[:, None] - 100):
        replayed.append(varying.C[t] @ state + varying.D[t] @ u)
        state = varying.A[t] @ state + varying.B[t] @ u
    np.testing.assert_allclose(offset + np.transpose(replayed), expected, rtol=0, atol=1e-10)

    system = bw.nonlinear_system(loop, 100)
    stepped = control.input_output_response(system, np.arange(200), DEMAND)
    np.testing.assert_allclose(stepped.outputs, expected, rtol=0, atol=1e-10)
    assert varying.stable


def test_frozen_figures_are_those_of_the_fixed_gain():
    varying = bw.time_varying(LOOPS[2], DEMAND)
    gains = {name: values[77] for name, values in varying.gains.items()}
    fixed, omega = bw.Echelon(bw.HoltWinters(**gains, period=4), POLICY, 2), np.array([0.3, 2])
    np.testing.assert_allclose(
        varying.frozen(77)(np.exp(1j * omega)), fixed.system(np.exp(1j * omega))
    )
    np.testing.assert_allclose(varying.poles[:, 77], bw.stability(fixed).poles)
    assert varying.spectral_radius[77] == pytest.approx(abs(varying.frozen(77).poles()).max())
    np.testing.assert_allclose(
        varying.amplitude_ratio(omega)[:, 77], bw.frequency_response(fixed, omega).amplitude_ratio
    )


def test_growth_rate_is_the_real_test_of_stability():
    assert bw.time_varying(LOOPS[8], DEMAND).growth_rate == pytest.approx(
        bw.stability(LOOPS[8]).spectral_radius
    )

    from dataclasses import dataclass

    @dataclass(frozen=True)
    class Alternating(bw.AdaptiveForecaster):
        block, varies, memory = bw.Holt(0.5, 0.5), ("alpha", "beta"), {"odd": 0}

        def rule(self, memory, error, forecast):
            return [1 - memory[0]], [np.where(memory[0], 0.2, 1), np.where(memory[0], 0.1, 1.9)]

    loop = bw.Echelon(Alternating(), bw.OrderUpTo(), 0)
    varying = bw.time_varying(loop, DEMAND)
    assert varying.spectral_radius.max() < 1
    assert not varying.stable
    orders = abs(varying.impulse_response(0).orders)
    assert varying.growth_rate == pytest.approx((orders[190] / orders[90]) ** 0.01, rel=1e-6)


def test_impulse_at_a_time_is_a_difference_of_runs():
    bumped = DEMAND + np.eye(1, 200, 3)[0]
    plain = bw.simulate(LOOPS[6], DEMAND)
    difference = bw.simulate(LOOPS[6], bumped, plain.start).net_stock - plain.net_stock
    found = bw.time_varying(LOOPS[6], DEMAND).impulse_response(3)
    np.testing.assert_allclose(found.net_stock, difference[3:], atol=1e-10)


@pytest.mark.parametrize(
    ("forecaster", "model"),
    [
        (bw.KalmanLevel(0.2), ([[1]], [1], [[0.2]], 1, [[1e6]])),
        (bw.KalmanLevel(0, 3), ([[1]], [1], [[0]], 1, [[3]])),
        (
            bw.KalmanTrend(0.1, 0.01),
            ([[1, 1], [0, 1]], [1, 0], np.diag([0.1, 0.01]), 1, 1e6 * np.eye(2)),
        ),
        (CYCLE, (CYCLE.transition, [1, 1, 0], np.diag([0.1, 0.3, 0.3]), 2, 5 * np.eye(3) + 1)),
    ],
)
def test_kalman_forecasts_match_statsmodels(forecaster, model):
    f, h, q, r, start = (np.atleast_2d(np.array(x, float)) for x in model)
    peer = KalmanFilter(
        1,
        len(f),
        design=h,
        obs_cov=r,
        transition=f,
        selection=np.eye(len(f)),
        state_cov=q,
        tolerance=0,
    )
    peer.bind(DEMAND - 100)
    peer.initialize_known(np.zeros(len(f)), start)
    found = bw.simulate(bw.Echelon(forecaster, POLICY, 2), DEMAND, 100).forecast
    np.testing.assert_allclose(found[:-1], 100 + peer.filter().forecasts[0, 1:], rtol=1e-10)


@pytest.mark.parametrize("loop", [*LOOPS[5:9], bw.Chain(LOOPS[5:7])])
@pytest.mark.parametrize("demand", [bw.ARIMA([0.7], [0.2], sigma=2), bw.ARIMA([0.5], d=1)])
def test_exact_variances_match_sampling_and_tend_to_the_steady_ones(loop, demand):
    exact = bw.transient_variances(loop, demand, 400)
    run = bw.simulate(loop, demand.sample(12, 60_000, seed=0), 0)
    for name in ("demand", "orders", "net_stock"):
        np.testing.assert_allclose(
            getattr(exact, name)[..., :12], getattr(run, name).var(axis=-2), rtol=0.03
        )
    steady = bw.variances(loop, demand)
    np.testing.assert_allclose(exact.orders[..., -1] - exact.demand[-1], steady.excess, rtol=1e-7)


def test_steady_gain_of_the_local_level():
    assert bw.KalmanLevel(0.3).steady_state.alpha == pytest.approx(((0.09 + 1.2) ** 0.5 - 0.3) / 2)
    grid = bw.sweep(
        bw.Echelon(bw.KalmanTrend(1, 1), POLICY, 2), {"q_level": [0, 0.3], "q_trend": [0, 0.2]}
    )
    for (i, j), twin in {(0, 0): bw.Constant(), (1, 0): bw.KalmanLevel(0.3)}.items():
        assert grid.nsamp[i, j] == pytest.approx(bw.variances(bw.Echelon(twin, POLICY, 2)).nsamp)


class TestMonteCarlo:
    LOOP, DEMAND = bw.Echelon(bw.Holt(0.2, 0.1), POLICY, 2), bw.ARIMA([0.8], mean=100)

    def test_intervals_cover_the_exact_values(self):
        exact, covered = bw.variances(self.LOOP, self.DEMAND), []
        for seed in range(300):
            runs = bw.monte_carlo(
                self.LOOP, self.DEMAND, paths=40, periods=60, warmup=150, seed=seed
            )
            for name in ("bullwhip", "nsamp", "orders"):
                low, high = runs.interval(name)
                covered.append(low < getattr(exact, name) < high)
        assert 0.92 < np.mean(covered) < 0.975

    def test_common_random_numbers_resolve_a_small_difference(self):
        loops = [self.LOOP, self.LOOP.replace(alpha=0.2005)]
        first, second = (bw.monte_carlo(loop, self.DEMAND) for loop in loops)
        true = np.diff([bw.variances(loop, self.DEMAND).bullwhip for loop in loops])[0]
        low, high = second.interval(confidence=0.999, minus=first)
        assert 0 < low < true < high < np.diff(first.interval())[0]
        with pytest.raises(ValueError, match="same seed"):
            first.interval(minus=bw.monte_carlo(self.LOOP, seed=1))

    def test_adaptive_chain_against_one_long_run(self):
        runs = bw.monte_carlo(LOOPS[-2], self.DEMAND)
        long = bw.simulate(LOOPS[-2], self.DEMAND.sample(500_000, seed=0), warmup=500)
        np.testing.assert_allclose(
            [runs.bullwhip, runs.nsamp], [long.bullwhip, long.nsamp], rtol=0.03
        )
        assert len(runs.to_frame()) == 27

    def test_sweep_and_tune_take_the_same_route(self):
        options = {"paths": 70, "periods": 200, "seed": 4}
        grid = bw.sweep(
            LOOPS[0], {"smoothing": [0.05, 0.2], "ti": [0.3, 4]}, self.DEMAND, **options
        )
        assert grid.attrs["method"] == "monte_carlo"
        assert grid.stable.values.tolist() == [[False, True]] * 2
        alone = bw.monte_carlo(LOOPS[0].replace(smoothing=0.2), self.DEMAND, **options)
        assert grid.bullwhip[1, 1] == alone.bullwhip
        best = bw.tune(LOOPS[0], self.DEMAND, "orders", parameters=["smoothing"], **options)
        assert best.value**2 == pytest.approx(
            bw.monte_carlo(best.loop, self.DEMAND, **options).orders
        )
        assert best.bullwhip <= grid.bullwhip.min()

    def test_a_diverging_forecaster_is_refused(self):
        with pytest.raises(ValueError, match="diverges"):
            bw.monte_carlo(bw.Echelon(bw.TriggLeach(min_alpha=2.5, max_alpha=3), POLICY, 2))


@pytest.mark.parametrize("lead_time", range(6))
def test_a_pole_on_the_circle_is_not_stable(lead_time):
    for blocks in (
        (bw.ExponentialSmoothing(2), bw.OrderUpTo()),
        (bw.TriggLeach(), bw.ProportionalOrderUpTo(0.5)),
    ):
        assert not bw.time_varying(bw.Echelon(*blocks, lead_time), DEMAND).stable


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_the_steady_kalman_gain_has_no_units(unit):
    noise = unit * np.eye(2)
    own = bw.KalmanForecaster([[1, 1], [0, 1]], [1, 0], 0.1 * noise, unit, noise)
    found, expected = (
        bw.variances(bw.Echelon(forecaster, bw.OrderUpTo(), 2)).bullwhip
        for forecaster in (own, bw.KalmanTrend(0.1, 0.1))
    )
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_start_too_vague_for_the_arithmetic_is_refused():
    with pytest.raises(ValueError, match=r"initial_variance=1e\+16 .* pass about 1e\+06"):
        bw.KalmanTrend(0.1, 0.1, 1e16)
    with pytest.raises(ValueError, match="initial_covariance="):
        bw.KalmanForecaster([[1]], [1], [[0]], 1e-12, [[1e6]])
