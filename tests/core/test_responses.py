import control
import numpy as np
import pandas as pd
import pytest
import stepping
from hypothesis import given
from scipy.optimize import minimize_scalar
from strategies import brisk_loops, echelons, loops

import bullwhip as bw

SIGNALS = ("orders", "net_stock", "wip", "forecast")
LOOP = bw.Echelon(bw.Holt(0.3, 0.1), bw.APVIOBPCS(4, 3, cover=1.5), 2)


def signals(result):
    return np.array([np.atleast_2d(getattr(result, name)) for name in SIGNALS])


@given(loops)
def test_time_responses_follow_the_equations(loop):
    demand = np.random.default_rng(0).normal(size=50)
    for result, given_demand in [
        (bw.impulse_response(loop, 50), np.eye(1, 50)[0]),
        (bw.step_response(loop, 50), np.ones(50)),
        (bw.simulate(loop, demand, start=0), demand),
    ]:
        np.testing.assert_allclose(
            signals(result), stepping.run(loop, given_demand), rtol=1e-9, atol=1e-9
        )


@given(brisk_loops)
def test_default_horizon_holds_the_whole_response(loop):
    energy = (bw.impulse_response(loop).net_stock ** 2).sum(axis=-1)
    np.testing.assert_allclose(energy, bw.variances(loop).nsamp, rtol=1e-6)
    orders = np.atleast_2d(bw.step_response(loop).orders)
    assert (abs(orders[:, -1] - 1) <= 1e-4 * np.maximum(abs(orders - 1).max(axis=1), 1)).all()


def test_horizon_outlasts_a_long_delay_and_stops_a_divergence():
    stock = bw.impulse_response(bw.Echelon(bw.Constant(), bw.OrderUpTo(), 365)).net_stock
    assert 367 <= len(stock) < 400
    assert stock[365:367].tolist() == [-1, 0]
    wild = bw.impulse_response(bw.Echelon(bw.ExponentialSmoothing(2.5), bw.OrderUpTo(), 1))
    assert 50 < abs(wild.orders[-1] / wild.orders[0]) < 1e6


@given(brisk_loops)
def test_peak_and_bands_against_a_fine_grid(loop):
    omega = np.linspace(0, np.pi, 20_001)
    found = bw.frequency_response(loop, omega)
    np.testing.assert_allclose(
        np.vstack([found.orders, found.net_stock])[:, ::2000],
        loop.system(np.exp(1j * omega[::2000]))[: 2 * found.orders.size // len(omega), 0],
        rtol=1e-8,
        atol=1e-8,
    )
    for prefix in ("", "net_stock_"):
        ratio = np.atleast_2d(getattr(found, prefix + "amplitude_ratio"))[-1]
        peak, where = (
            np.ravel(getattr(found, prefix + name))[-1] for name in ("peak", "peak_frequency")
        )
        assert ratio.max() * (1 - 1e-12) <= peak <= ratio.max() * (1 + 1e-4)
        there = getattr(bw.frequency_response(loop, where), prefix + "amplitude_ratio")
        assert np.ravel(there)[-1] == pytest.approx(peak, rel=1e-12)
        bands = getattr(found, prefix + "bands")
        inside = np.zeros(len(omega), bool)
        for low, high in bands[-1] if isinstance(loop, bw.Chain) else bands:
            inside |= (low <= omega) & (omega <= high)
        clear = abs(ratio - 1) > 1e-9
        assert (inside == (ratio > 1))[clear].all()


@pytest.mark.parametrize(("window", "lead_time"), [(4, 4), (6, 6), (7, 12), (12, 10)])
def test_a_shallow_gap_between_bands_is_found(window, lead_time):
    """At a moving average's zeros, the stock's ratio can pass 1 and come straight back."""
    omega = np.linspace(0, np.pi, 100_001)[1:-1]
    powers = np.exp(-1j * omega[:, None] * np.arange(max(window, lead_time + 1)))
    average, exposure = powers[:, :window].mean(axis=1), powers[:, : lead_time + 1].sum(axis=1)
    ratio = abs((lead_time + 1) * average * np.exp(-1j * omega * (lead_time + 1)) - exposure)
    loop = bw.Echelon(bw.MovingAverage(window), bw.OrderUpTo(), lead_time)
    inside = np.searchsorted(np.ravel(bw.frequency_response(loop).net_stock_bands), omega) % 2
    assert (inside == (ratio > 1))[abs(ratio - 1) > 1e-9].all()


def test_a_peak_too_narrow_for_any_grid():
    loop = bw.Echelon(bw.Holt(1e-7, 1000), bw.OrderUpTo(), 0)
    angle = np.angle(bw.stability(loop).poles[0])

    def ratio(offset):  # net stock is minus the forecast error
        back = np.exp(-1j * (angle + offset * 1e-7))
        return abs((1 - back) ** 2 / ((1 - back) ** 2 + 1e-7 * back * (1 - back) + 1e-4 * back))

    best = minimize_scalar(
        lambda x: -ratio(x), bounds=(-5, 5), method="bounded", options={"xatol": 1e-6}
    )
    assert bw.frequency_response(loop, [0, 1]).net_stock_peak == pytest.approx(-best.fun, rel=1e-6)


def test_closed_forms_of_smoothing():
    found = bw.frequency_response(bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2))
    assert (found.peak, found.peak_frequency) == (pytest.approx(1 + 2 * 3 * 0.3 / 1.7), np.pi)
    assert (found.omega[0], found.omega[-1]) == (0, np.pi)
    assert found.noise_bandwidth == pytest.approx(
        np.trapezoid(found.amplitude_ratio**2, found.omega), rel=1e-5
    )
    assert (found.gain_margin, found.phase_margin) == pytest.approx((2, 60))
    flat = bw.frequency_response(bw.Echelon(bw.Constant(), bw.OrderUpTo(), 2))
    assert (flat.peak, flat.bands) == (pytest.approx(1), [])


@pytest.mark.parametrize(
    ("ti", "tw", "lead_time"), [(3, 3, 4), (4, 8, 3), (8, 2, 2), (2, 1e9, 2), (9, 30, 8)]
)
def test_margins(ti, tw, lead_time):
    found = bw.frequency_response(bw.Echelon(bw.Naive(), bw.APVIOBPCS(ti, tw), lead_time))
    for factor in (0.999, 1.001):
        gain = found.gain_margin * factor
        scaled = bw.Echelon(bw.Naive(), bw.APVIOBPCS(ti / gain, tw / gain), lead_time)
        assert bw.stability(scaled).stable == (factor < 1)
    z = control.tf([1, 0], [1], dt=1)
    open_loop = z**-lead_time / (z - 1) / ti + sum(z**-k for k in range(1, lead_time + 1)) / tw
    value = open_loop(np.exp(1j * found.gain_crossover))
    assert (abs(value), np.degrees(np.angle(-value))) == pytest.approx((1, found.phase_margin))


class TestSimulate:
    @given(echelons)
    def test_a_loop_rests_in_real_units(self, loop):
        run = bw.simulate(loop, [80] * 5, safety_stock=7)
        rest = [80, 7 + 80 * getattr(loop.policy, "cover", 0), 80 * loop.lead_time, 80]
        np.testing.assert_allclose(signals(run)[:, 0].T, [rest] * 5, atol=1e-9)
        assert np.isnan(run.bullwhip)
        assert run.gain is None

    def test_mmse_reverts_to_its_mean(self):
        loop = bw.Echelon(bw.MMSE(bw.ARIMA([0.5], mean=100)), bw.OrderUpTo(), 1)
        run = bw.simulate(loop, [120, 120, 90])
        np.testing.assert_allclose(run.forecast, [110, 110, 95])
        np.testing.assert_allclose(run.net_stock + run.wip + run.orders, [215, 215, 192.5])

    def test_a_batch_is_its_series_side_by_side(self):
        batch = bw.ARIMA(mean=1e6).sample(900, 300, seed=0)
        run = bw.simulate(LOOP, batch, start=0, warmup=400)
        for i in (0, 64, 299):
            alone = bw.simulate(LOOP, batch[i], start=0, warmup=400)
            np.testing.assert_array_equal(run.orders[i], alone.orders)
            assert run.nsamp[i] == alone.nsamp
        np.testing.assert_allclose(
            run.bullwhip, run.orders[:, 400:].var(axis=1) / batch[:, 400:].var(axis=1)
        )

    def test_pandas_keeps_its_labels(self):
        frame = pd.DataFrame({"a": [5.0, 7, 6], "b": [1, 4, 2]}, pd.date_range("2020", periods=3))
        one, both = bw.simulate(LOOP, frame["b"]), bw.simulate(LOOP, frame)
        pd.testing.assert_series_equal(both.orders["b"], one.orders, check_names=False)
        assert both.bullwhip["b"] == one.bullwhip
        pd.testing.assert_frame_equal(both.to_frame().loc["b"], one.to_frame(), check_freq=False)
        chain = bw.simulate(bw.Chain([LOOP] * 2), frame)
        pd.testing.assert_frame_equal(chain.net_stock[0], both.net_stock)
        assert chain.nsamp.loc[0, "b"] == one.nsamp
        assert chain.to_frame().loc["b", "wip[0]"].tolist() == one.wip.tolist()

    def test_service_figures(self):
        demand = bw.ARIMA(mean=20, sigma=6).sample(500, seed=1).clip(0.1)
        costs = bw.Costs(2, 7, regular=1, overtime=3, regular_capacity=22)
        run = bw.simulate(
            bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1), demand, safety_stock=4, costs=costs
        )
        backlog = (-run.net_stock).clip(0)
        assert run.availability == pytest.approx((backlog == 0).mean())
        assert run.fill_rate == pytest.approx(1 - np.minimum(backlog, demand).sum() / demand.sum())
        each = 2 * run.net_stock.clip(0) + 7 * backlog + 22 + 3 * (run.orders - 22).clip(0)
        assert run.cost == pytest.approx(each.mean())

    def test_a_known_plan_and_target_are_met_exactly(self):
        plan = np.array([10.0] * 6 + [30, 25, 5, 8, 8, 8])
        target = np.array([2.0] * 5 + [9, 4, 4, 7, 7, 7, 7])
        loop = bw.Echelon(bw.Holt(0.5, 0.5), bw.OrderUpTo(), 2)
        run = bw.simulate(loop, plan, plan=plan, safety_stock=target)
        np.testing.assert_allclose(run.net_stock, target, atol=1e-12)
        np.testing.assert_allclose(run.orders[:-3], plan[3:] + np.diff(target)[2:])
