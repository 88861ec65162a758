from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import bullwhip as bw

DEMAND = bw.scenario(5, 400, seed=1).demand
RULES = [
    bw.TriggLeach(),
    bw.TriggLeach(0.3, lagged=False),
    bw.TriggLeachHolt(),
    bw.TriggLeachHoltWinters(period=4),
    bw.TriggLeachSwitch(),
    bw.Gudehus(),
    bw.Gudehus(max_alpha=1),
    bw.KalmanLevel(0.1),
    bw.KalmanTrend(0.1, 0.01),
]


def run(forecaster, demand=DEMAND, start=None):
    start = demand[0] if start is None else start
    return bw.simulate(bw.Echelon(forecaster, bw.OrderUpTo(), 1), demand, start)


class Signal:
    def __init__(self):
        self.signed, self.absolute, self.has_unit = 0.05, 0.1, False

    def update(self, error):
        if error and not self.has_unit:  # the start is in units of half the first error
            self.signed, self.absolute, self.has_unit = abs(error) / 40, abs(error) / 20, True
        self.signed += 0.1 * (error - self.signed)
        self.absolute += 0.1 * (abs(error) - self.absolute)

    @property
    def size(self):
        return abs(self.signed / self.absolute)


@pytest.mark.parametrize("lagged", [True, False])
def test_trigg_leach(lagged):
    level, signal, rows = DEMAND[0], Signal(), []
    for d in DEMAND:
        before = signal.size
        signal.update(d - level)
        gain = min(max(before if lagged else signal.size, 0.05), 0.6)
        level += gain * (d - level)
        rows.append((level, gain))
    found = run(bw.TriggLeach(min_alpha=0.05, max_alpha=0.6, lagged=lagged))
    np.testing.assert_allclose([found.forecast, found.gain], np.transpose(rows), rtol=1e-9)


@pytest.mark.parametrize("seasonal", [False, True])
def test_trigg_leach_in_winters_own_form(seasonal):
    demand = DEMAND[:150]
    level, trend, season, main, own, expected = demand[0], 0, [0] * 4, Signal(), Signal(), []
    for t, d in enumerate(demand):
        alpha, gamma, s = main.size, own.size * seasonal, season[t % 4]
        main.update(d - level - trend - s)
        new = alpha * (d - s) + (1 - alpha) * (level + trend)
        level, trend = new, 0.1 * alpha * (new - level) + (1 - 0.1 * alpha) * trend
        own.update(d - level - s)
        season[t % 4] = gamma * (d - level) + (1 - gamma) * s
        expected.append(level + trend + season[(t + 1) % 4])
    method = bw.TriggLeachHoltWinters(period=4) if seasonal else bw.TriggLeachHolt()
    np.testing.assert_allclose(run(method, demand).forecast, expected, rtol=1e-9)


def test_gudehus():
    level, variance, gains = DEMAND[0], 0, []
    for d in DEMAND:
        v = variance**0.5 / level
        w = min(v, 0.03)
        gains.append(min(max(2 * w * w / (v * v + w * w) if v else 1, 0.1), 0.8))
        variance += gains[-1] * ((d - level) ** 2 - variance)
        level += gains[-1] * (d - level)
    np.testing.assert_allclose(run(bw.Gudehus(0.03, 0.1, 0.8)).gain, gains, rtol=1e-8)


def test_the_switch_adapts_from_an_alarm_until_the_level_is_found():
    demand = bw.scenario(2, 400, seed=3).demand
    found = run(bw.TriggLeachSwitch(), demand, 100)
    tracking = bw.tracking_signal(bw.forecast_errors(bw.TriggLeachSwitch(), demand, 100))
    alarm = 200 + tracking.alarm[200:].argmax()
    release = alarm + (tracking.signal[alarm:] < 0.2).argmax()
    assert alarm < 205 < release < 260
    assert (found.gain[[alarm, release + 1]] == 0.05).all()
    np.testing.assert_allclose(found.gain[alarm + 1 : release + 1], tracking.signal[alarm:release])
    assert found.forecast[release] == pytest.approx(140.3, abs=4)


def test_the_published_figures():
    demand = bw.ARIMA(mean=100, sigma=4.03).sample(2_000_000, seed=0)

    def error_variance(forecaster):
        return bw.forecast_errors(forecaster, demand, 100).var()

    adaptive, fixed, ideal = map(
        error_variance, [bw.TriggLeach(), *map(bw.ExponentialSmoothing, (0.1, 0))]
    )
    assert [1 - fixed / adaptive, 1 - ideal / adaptive] == pytest.approx([0.097, 0.142], abs=0.0015)
    gain = run(bw.TriggLeach(), demand).gain
    assert [gain.mean(), gain.std()] == pytest.approx([0.217, 0.131], abs=0.001)
    assert (gain > 0.1).mean() == pytest.approx(0.77, abs=0.006)
    free = bw.Gudehus(0.0403, max_alpha=1)
    assert (run(free, demand).gain == 1).mean() == pytest.approx(0.318, abs=0.002)
    assert error_variance(free) / ideal - 1 == pytest.approx(0.77, abs=0.007)


@pytest.mark.parametrize(
    "held", [bw.TriggLeach(min_alpha=0.3, max_alpha=0.3), bw.Gudehus(0.05, 0.3, 0.3)]
)
def test_a_gain_held_fixed_is_exponential_smoothing(held):
    np.testing.assert_allclose(
        run(held).orders, run(bw.ExponentialSmoothing(0.3)).orders, rtol=1e-13
    )


@pytest.mark.parametrize("forecaster", RULES)
@pytest.mark.parametrize(
    "demand",
    [
        np.full(20_000, 7.0),
        np.zeros(20_000),
        np.repeat([5.0, 0, 3, 0], [3, 20_000, 1, 50]),
        DEMAND - 100,
    ],
    ids=["constant", "zero", "runs of zeros", "zero mean"],
)
def test_awkward_demand_gives_finite_gains(forecaster, demand):
    found = run(forecaster, demand)
    assert np.isfinite([found.orders, *found.gains.values()]).all()
    assert ((found.gain >= 0) & (found.gain <= 1)).all()


def test_documented_gains_on_constant_demand():
    np.testing.assert_allclose(run(bw.TriggLeach(), np.full(20_000, 7.0)).gain, 0.5)
    assert (run(bw.Gudehus(), np.zeros(9)).gain == 0.33).all()
    assert run(bw.Gudehus(0.05, 0.01, 1), [4, 0, 0], start=4).gain.tolist() == [1, 1, 0.01]


def test_a_users_rule_with_memory():
    @dataclass(frozen=True)
    class RunningMean(bw.AdaptiveForecaster):
        memory = {"count": 0}  # noqa: RUF012

        def rule(self, memory, error, forecast):
            return [memory[0] + 1], 1 / (memory[0] + 1)

    np.testing.assert_allclose(run(RunningMean()).forecast, DEMAND.cumsum() / np.arange(1, 401))
    exact = bw.transient_variances(bw.Echelon(RunningMean(), bw.OrderUpTo(), 0), periods=9)
    np.testing.assert_allclose(exact.forecast, 1 / np.arange(1, 10))


def test_tracking_signal_and_comparison():
    sample = bw.scenario(2, 600, 3, seed=0)
    smooth = bw.ExponentialSmoothing(0.1)
    table = bw.compare_forecasters(
        {"fixed": smooth}, sample.demand, start=100, warmup=50, shifts=sample.shifts
    )
    for i, demand in enumerate(sample.demand):
        found = bw.simulate(bw.Echelon(smooth, bw.OrderUpTo(), 1), demand, 100, warmup=50)
        errors, signal, streak, onsets = (
            demand - np.append(100, found.forecast[:-1]),
            Signal(),
            0,
            [],
        )
        for t, error in enumerate(errors):
            signal.update(error)
            streak = streak + 1 if signal.size > 0.5 else 0
            onsets += [t] * (streak == 3 and t >= 50)
        detecting = [t - 300 for t in onsets if 300 <= t < 350]
        false = 1000 * (len(onsets) - len(detecting)) / 500
        expected = [
            errors[50:].mean(),
            errors[50:].var(),
            false,
            1,
            detecting[0],
            found.bullwhip,
            found.nsamp,
        ]
        np.testing.assert_allclose(table.loc[("fixed", i)], expected)


@pytest.mark.parametrize(("name", "correlation"), [(1, 0), (4, 0.9), ("4'", 0.3)])
def test_stationary_scenarios(name, correlation):
    demand = bw.scenario(name, 40, 4000, seed=0).demand
    for t in (0, 39):
        assert stats.kstest(demand[:, t], stats.norm(100, 4.03).cdf).pvalue > 0.001
    ranks = stats.spearmanr(demand[:, 1:].ravel(), demand[:, :-1].ravel()).statistic
    assert ranks == pytest.approx(correlation, abs=0.01)


def test_other_scenarios():
    for name, jump in ((2, 40.3), (3, 4.03)):
        sample = bw.scenario(name, 20_000, seed=0)
        assert sample.demand[10_000:].mean() - sample.demand[:10_000].mean() == pytest.approx(
            jump, abs=0.2
        )
    shifting = bw.scenario(5, 1000, seed=0)
    assert (
        (np.diff(shifting.mean).nonzero()[0] + 1).tolist()
        == list(shifting.shifts)
        == [*range(100, 1000, 100)]
    )
    wave = bw.scenario("sinusoid", 520, seed=0).demand
    assert abs(np.fft.rfft(wave - 100)).argmax() == 10
    skewed = bw.scenario("gamma", 5000, seed=0, mean=10, std=5).demand
    assert stats.kstest(skewed, stats.gamma(4, scale=2.5).cdf).pvalue > 0.001


def test_arima_samples_are_stationary_from_the_start():
    from statsmodels.tsa.arima_process import arma_acovf

    sample = bw.ARIMA([0.9, -0.2], [0.5], sigma=2, mean=7).sample(3, 200_000, seed=0)
    np.testing.assert_allclose(
        np.cov(sample.T)[0], arma_acovf([1, -0.9, 0.2], [1, 0.5], 3, 4), rtol=0.015
    )
    assert sample.mean() == pytest.approx(7, abs=0.05)
    np.testing.assert_allclose(
        bw.ARIMA(d=1).sample(4, 200_000, seed=0).var(axis=0), [1, 2, 3, 4], rtol=0.015
    )
