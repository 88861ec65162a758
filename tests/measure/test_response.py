"""The measured frequency response against SciPy's, and intervals for a step in demand."""

import numpy as np
import pytest
from scipy import signal

import bullwhip as bw

FILTER = [1.9, -1.6], [1, -0.7]


@pytest.mark.parametrize("periods", [40, 156, 1000])
def test_the_band_covers_a_known_filter(periods):
    rng, held, phases = np.random.default_rng(0), [], []
    for _ in range(25):
        demand = signal.lfilter([1], [1, -0.5], rng.normal(size=periods + 50))
        orders = signal.lfilter(*FILTER, demand) + rng.normal(0, 0.5, periods + 50)
        found = bw.measured_response(demand[50:], orders[50:] + 0.1 * np.arange(periods))
        exact = signal.freqz(*FILTER, found.omega)[1]
        held.append((found.lower <= abs(exact)) & (abs(exact) <= found.upper))
        phases.append(found.phase - np.angle(exact))
    print(f"coverage of the response, {periods}: {np.mean(held):.1%}")
    assert 0.92 <= np.mean(held) <= 0.98
    assert np.median(np.abs(phases)) < 0.1


def test_coherence_is_the_share_of_power_from_demand():
    demand, noise = np.random.default_rng(0).normal(size=(2, 5000))
    assert bw.measured_response(demand, demand + noise).coherence.mean() == pytest.approx(0.5, 0.06)


def test_a_frequency_without_demand_has_no_ratio():
    noise = np.random.default_rng(0).normal(size=240)
    found = bw.measured_response(np.sin(np.arange(240) * np.pi / 6), noise)
    assert np.isnan(found.amplitude_ratio[-1])
    assert (found.lower[-1], found.upper[-1]) == (0, np.inf)


def test_a_model_is_drawn_over_it():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
    demand = bw.ARIMA().sample(100, seed=0)
    found = bw.measured_response(demand, bw.simulate(loop, demand, start=0).orders)
    (line,) = (x for x in found.plot(loop=loop)[0].lines if x.get_label() == "Model")
    assert line.get_ydata() == pytest.approx(abs(signal.freqz(*FILTER, found.omega)[1]))


def test_a_step_in_demand_gives_a_usable_interval():
    rng, step = np.random.default_rng(0), np.repeat([4.0, 8.0], [4, 26])
    truth = np.sqrt(1 + 100 * (29 / 30) / step.var())
    runs = [bw.bullwhip_ratios(step, 50 + step + rng.normal(0, 10, 30)) for _ in range(100)]
    lower, upper = np.transpose([run.intervals["std_ratio"] for run in runs])
    assert np.mean((lower < truth) & (truth < upper)) >= 0.95
    assert lower.min() > 1
