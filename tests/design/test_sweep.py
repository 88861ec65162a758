import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import arima, loops

import bullwhip as bw

TREND = bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.OrderUpTo(), 2)


@settings(max_examples=60)
@given(loops, arima, st.data())
def test_a_sweep_is_its_points_one_by_one(loop, demand, data):
    free = [key for key in loop.parameters if "weights" not in key and "demand" not in key]
    free = [key for key in free if key not in ("d", "sigma", "mean", "seasonal_d", "drift")]
    keys = data.draw(st.lists(st.sampled_from(free), min_size=1, max_size=2, unique=True))
    grid = {k: [2, 5, 3] if isinstance(loop.parameters[k], int) else [1, 0.3, 0, 2.4] for k in keys}
    if "order_delay" in grid:  # it is a part of every lead time
        grid["order_delay"] = range(1 + min(2, *(node.lead_time for node in loop.graph)))
    metrics = ["stable", "spectral_radius", "nsamp", "net_stock", "excess", "peak_ratio"]
    swept = bw.sweep(loop, grid, demand, metrics)
    for index in np.ndindex(swept.stable.shape):
        point = swept.isel(dict(zip(keys, index, strict=True)))
        try:
            alone = loop.replace({key: point[key].item() for key in keys})
        except bw.UnstableError:  # ti = 0
            assert not point.stable
            continue
        verdict = bw.stability(alone)
        assert point.stable == verdict.stable
        assert point.spectral_radius == pytest.approx(verdict.spectral_radius, abs=1e-12)
        if not verdict.stable:
            assert point.net_stock.isnull().all()
            assert point.peak_ratio.isnull().all()
            continue
        for name in ("nsamp", "net_stock", "excess"):
            np.testing.assert_allclose(
                point[name], getattr(bw.variances(alone, demand), name), rtol=1e-9, atol=1e-12
            )
        np.testing.assert_allclose(point.peak_ratio, bw.frequency_response(alone, [0]).peak)


def test_a_large_grid_against_the_closed_form():
    alpha, lead_time = np.linspace(-0.5, 2.5, 150_001), np.array([0, 365, 3])
    loop = bw.Echelon(bw.ExponentialSmoothing(0.5), bw.OrderUpTo(), 1)
    grid = bw.sweep(loop, {"alpha": alpha, "lead_time": lead_time})
    assert grid.nsamp.dims == ("alpha", "lead_time")
    np.testing.assert_array_equal(
        grid.stable, ((grid.alpha >= 0) & (grid.alpha < 2)).broadcast_like(grid.stable)
    )
    risk = grid.lead_time + 1
    expected = (grid.alpha / (2 - grid.alpha) * risk**2 + risk).where(grid.stable)
    np.testing.assert_allclose(grid.nsamp, expected, rtol=1e-10)


def test_demand_parameters_and_tied_keys():
    rho = np.array([-0.8, 0, 0.5, 1, 1.2])
    demand = bw.ARIMA([0.1])
    grid = bw.sweep(
        bw.Echelon(bw.MovingAverage(2), bw.OrderUpTo(), 1),
        {"demand.ar.0": rho, "window": [4]},
        demand,
    )
    assert grid.stable[:, 0].values.tolist() == [True, True, True, False, False]
    np.testing.assert_allclose(grid.bullwhip[:3, 0], 1 + 1.5 * (1 - rho[:3] ** 4))
    tied = bw.sweep(
        bw.Echelon(bw.MMSE(demand), bw.OrderUpTo(), 0),
        {"*ar.0": rho[:3]},
        demand,
        ["bullwhip", "forecast_error"],
    )
    np.testing.assert_allclose(tied.bullwhip, 1 + 2 * rho[:3] * (1 - rho[:3] ** 2))
    np.testing.assert_allclose(tied.forecast_error, 1)


@pytest.mark.parametrize("share", [False, True])
def test_chain_on_a_series_and_its_forecast_errors(share):
    chain, model = bw.Chain([TREND] * 2, share), bw.ARIMA([0.5])
    series, keys = (
        model.sample(200_000, seed=0),
        {"echelons.1.lead_time": [0, 4], "0.alpha": [0.1, 2.9]},
    )
    metrics = ["stable", "nsamp", "forecast_error"]
    sampled, exact = (bw.sweep(chain, keys, demand, metrics) for demand in (series, model))
    assert sampled.nsamp.dims == (*keys, "echelon")
    np.testing.assert_array_equal(sampled.stable, [[True, False]] * 2)
    alone = bw.simulate(chain.replace({"1.lead_time": 4, "0.alpha": 0.1}), series)
    np.testing.assert_allclose(sampled.nsamp[1, 0], alone.nsamp)
    np.testing.assert_allclose(sampled.forecast_error, exact.forecast_error, rtol=0.02)


def test_amplitude_ratios():
    omega = np.linspace(0, np.pi, 7)
    grid = bw.sweep(
        TREND,
        {"alpha": [0.2, 3]},
        metrics=["amplitude_ratio", "net_stock_amplitude_ratio"],
        omega=omega,
    )
    expected = abs(TREND.replace(alpha=0.2).system(np.exp(1j * omega))[:2, 0])
    np.testing.assert_allclose(grid.sel(alpha=0.2).to_dataarray(), expected, atol=1e-12)
    assert grid.amplitude_ratio.sel(alpha=3).isnull().all()


def test_a_limit_can_be_swept():
    series, limits = bw.ARIMA(mean=10).sample(99, seed=0), bw.Limits(capacity=11)
    grid = bw.sweep(TREND, {"capacity": [11, 13]}, series, ["capacity", "cost"], limits=limits)
    alone = bw.simulate(TREND, series, limits=bw.Limits(capacity=13))
    assert (grid.capacity_hit[1], grid.cost[1]) == pytest.approx(
        (alone.hits["capacity"], alone.cost)
    )


def test_progress_is_drawn_on_request_and_not_for_short_work(capsys):
    bw.sweep(TREND, {"alpha": [0.1, 0.2]})
    assert "Sweeping" not in capsys.readouterr().err
    bw.sweep(TREND, {"alpha": [0.1, 0.2]}, progress=True)
    assert "Sweeping" in capsys.readouterr().err


@pytest.mark.parametrize("threads", ["1", "3"])
def test_a_grid_in_one_piece_is_its_lines_one_by_one(monkeypatch, threads):
    monkeypatch.setenv("BULLWHIP_THREADS", threads)
    loop = bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.OrderUpTo(), 2)
    grid = {"phi": [0.5, 1, 0.9], "alpha": np.linspace(0, 2.5, 331), "beta": np.linspace(0, 1, 307)}
    metrics = ["stable", "bullwhip", "orders", "demand"]
    found = bw.sweep(loop, grid, metrics=metrics)
    assert 0.5 < found.stable.mean() < 0.9
    for i in 0, 1, 165, 330:
        line = bw.sweep(loop, grid | {"alpha": grid["alpha"][[i]]}, metrics=metrics)
        assert line.equals(found.isel(alpha=[i]))
    found.orders.values[:] = -1  # it equals the bullwhip ratio, but is an array of its own
    assert found.bullwhip.min() >= 0


@pytest.mark.parametrize("limits", [None, bw.Limits(capacity=115)])
@pytest.mark.parametrize("grid", [{"lead_time": range(20)}, {"alpha": np.linspace(0, 1, 20)}])
def test_a_large_grid_on_a_series_matches_single_runs(grid, limits):
    loop = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2), 2)
    series = bw.ARIMA([0.5], mean=100, sigma=10).sample(60, seed=0)
    ((key, values),), times = grid.items(), np.linspace(1.1, 9, 300)
    found = bw.sweep(loop, grid | {"ti": times}, series, limits=limits)
    for i, j in (0, 0), (7, 150), (19, 299):
        one = bw.simulate(loop.replace(**{key: values[i], "ti": times[j]}), series, limits=limits)
        assert found.nsamp[i, j] == pytest.approx(one.net_stock.var() / series.var(), rel=1e-10)
