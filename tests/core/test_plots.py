"""Plots draw the results' own numbers, and results show themselves as text."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bullwhip as bw

LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(3, 2), 2)
ADAPTIVE = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), 1)
CHAIN = bw.Chain([LOOP, LOOP])
DEMAND = pd.Series(
    bw.ARIMA([0.5], mean=50).sample(60, seed=0), pd.date_range("2020-01", periods=60, freq="MS")
)
RESULTS = {
    "stability": lambda: bw.stability(CHAIN),
    "variances": lambda: bw.variances(CHAIN),
    "frequency": lambda: bw.frequency_response(CHAIN),
    "impulse": lambda: bw.impulse_response(CHAIN),
    "simulation": lambda: bw.simulate(bw.Chain([ADAPTIVE, LOOP]), DEMAND),
    "monte carlo": lambda: bw.monte_carlo(CHAIN, paths=4, limits=bw.Limits(no_returns=True)),
    "time varying": lambda: bw.time_varying(ADAPTIVE, DEMAND),
    "transient": lambda: bw.transient_variances(CHAIN),
    "tracking": lambda: bw.tracking_signal(DEMAND - 50),
    "scenario": lambda: bw.scenario(5, seed=0),
    "region": lambda: bw.stability_region(LOOP, {"ti": (0.2, 4), "lead_time": (0, 5)}),
    "tuning": lambda: bw.tune(LOOP, DEMAND, holdout=10),
    "table": lambda: bw.tune(LOOP, {"a": DEMAND, "b": 2 * DEMAND}, parameters=["ti"]),
    "frontier": lambda: bw.pareto_frontier(LOOP, parameters=["ti"], points=4),
}


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_data()


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_a_result_shows_itself_and_leaves_the_settings_alone(make):
    result, settings = make(), dict(plt.rcParams)
    title, *rows = repr(result).splitlines()
    assert title == type(result).__name__
    assert result._repr_html_().count("<tr>") == len(rows) > 0
    if hasattr(result, "to_frame"):
        assert len(result.to_frame())
    if hasattr(result, "plot"):
        axes = np.ravel(result.plot())
        axes[0].figure.canvas.draw()
        assert all(ax.has_data() and ax.get_ylabel() for ax in axes)
    assert dict(plt.rcParams) == settings


def test_the_amplitude_and_bode_plots_of_a_naive_forecast():
    loop = {"naive": bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)}
    orders, _ = bw.plot(loop)
    omega, ratio = drawn(orders, "naive")
    np.testing.assert_allclose(ratio, abs(3 - 2 * np.exp(-1j * omega)))
    assert any(list(line.get_ydata()) == [1, 1] for line in orders.lines)

    magnitude, phase = bw.plot(loop, "bode")
    omega, decibels = drawn(magnitude, "naive")
    response = 3 - 2 * np.exp(-1j * omega)
    np.testing.assert_allclose(decibels, 20 * np.log10(abs(response)))
    (curve,) = (line for line in phase.lines if len(line.get_xdata()) == len(omega))
    np.testing.assert_allclose(curve.get_ydata(), np.angle(response, deg=True), atol=1e-9)


@pytest.mark.parametrize(
    "kind", ["amplitude", "bode", "net_stock_bode", "impulse", "step", "poles", "simulation"]
)
def test_loops_overlay_on_one_figure(kind):
    axes = np.ravel(bw.plot({"first": LOOP, 2: LOOP.replace(ti=5)}, kind, demand=DEMAND))
    assert {"first", "2"} <= {text.get_text() for text in axes[0].get_legend().get_texts()}
    assert len(plt.get_fignums()) == 1


def test_a_simulation_is_drawn_on_its_dates_and_on_the_callers_axes():
    run, (_, given) = bw.simulate(LOOP, DEMAND), plt.subplots(2)
    assert list(run.plot(given, label="run")) == list(given)
    dates, orders = drawn(given[0], "run")
    assert list(dates) == list(DEMAND.index)
    np.testing.assert_array_equal(orders, run.orders)
    with pytest.raises(ValueError, match=r"ax=.*pass 2 matplotlib axes"):
        run.plot([*given, *given])


def test_large_units_leave_no_multiplier_under_the_legend():
    orders, _ = bw.simulate(LOOP, 1e9 + 1e5 * DEMAND).plot()
    orders.figure.canvas.draw()
    assert orders.yaxis.get_offset_text().get_text() == ""


def test_the_map_shows_the_boundary_and_the_loops_own_point():
    region = bw.stability_region(LOOP, {"ti": (0.2, 5), "tw": (0.2, 5)}, resolution=41)
    ax = region.plot()
    assert np.ravel(drawn(ax, "This loop")).tolist() == [3, 2]
    assert any(np.array_equal(line.get_xydata(), region.boundary[0]) for line in ax.lines)


def test_a_block_in_a_notebook_is_a_table_of_its_fields():
    html = LOOP._repr_html_()
    assert all(text in html for text in ("Echelon", "alpha=0.3", "lead_time"))
