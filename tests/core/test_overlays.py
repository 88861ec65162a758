"""Every result that has a plot can be overlaid, and a map shows any metric at a steady size."""

import dataclasses
import importlib
import inspect
import pkgutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import bullwhip as bw
from bullwhip.support.results import Result

NO_RETURNS = bw.Limits(no_returns=True)
PLANE = {"ti": (0.2, 5), "tw": (0.2, 5)}
SEASON = np.array([100.0, 110, 120, 100, 60, 40, 40, 70])


def loop(n):
    return bw.Echelon(bw.ExponentialSmoothing(0.2 * n), bw.APVIOBPCS(1 + n, 2), 2 * n - 1)


def model(n):
    return bw.ARIMA([0.3 * n], mean=50)


def sample(n, seed=0):
    weeks = pd.date_range("2024", periods=80, freq="W")
    return pd.Series(model(n).sample(80, seed=10 * seed + n), weeks)


def table(n):
    return pd.DataFrame({seed: sample(n, seed) for seed in range(6)})


def region(n=1, plane=PLANE):
    return bw.stability_region(loop(n), plane, resolution=41)


def average(n):
    return bw.Echelon(bw.MovingAverage(2 + n), bw.OrderUpTo(), 1)


EXAMPLES = {
    "Attractor": lambda n: bw.attractor(loop(n).replace(ti=0.4), 100, NO_RETURNS),
    "Bifurcation": lambda n: bw.bifurcation(loop(n), "ti", [0.4, 0.5], 100, NO_RETURNS),
    "DescribingFunction": lambda n: bw.describing_function(loop(n), 100, 90, [1, 2], NO_RETURNS),
    "Sensitivities": lambda n: bw.sensitivities(loop(n)),
    "BullwhipRatios": lambda n: bw.bullwhip_ratios(sample(1), n * sample(2)),
    "BullwhipTable": lambda n: bw.measure_table(demand=table(1), orders=table(n + 1)),
    "FrequencyResponse": lambda n: bw.frequency_response(loop(n)),
    "Frontier": lambda n: bw.pareto_frontier(loop(n), parameters=["ti"], points=4),
    "Identification": lambda n: bw.identify(
        loop(n),
        sample(n),
        bw.simulate(loop(n), sample(n)).orders + sample(2, 1) / 9 - 5.5,
        ["alpha"],
    ),
    "MeasuredResponse": lambda n: bw.measured_response(sample(1), sample(1) + sample(n + 1)),
    "Landslide": lambda n: bw.landslide(n * SEASON, 0.3 * SEASON, lead_time=n),
    "LocalLevel": lambda n: bw.local_level(sample(n) + n),
    "OpenLoop": lambda n: bw.open_loop(loop(n)),
    "OptimalWeights": lambda n: bw.optimal_weights(model(n), 3 + n, 2),
    "Response": lambda n: bw.step_response(loop(n), 30),
    "RootLocus": lambda n: bw.root_locus(loop(n), "ti"),
    "SafetyStock": lambda n: bw.safety_stock(n * SEASON, 0.2 * SEASON, n),
    "SeasonalPlan": lambda n: bw.seasonal_plan(n * np.tile(SEASON, 10) + 5 * sample(n), 8),
    "SharingComparison": lambda n: bw.compare_sharing(average(n), average(1), model(n)),
    "Simulation": lambda n: bw.simulate(loop(n), sample(1)),
    "Stability": lambda n: bw.stability(loop(n)),
    "StabilityRegion": region,
    "StepInfo": lambda n: bw.step_info(loop(n)),
    "TimeVarying": lambda n: bw.time_varying(
        bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), n), sample(n)
    ),
    "TimeVaryingBullwhip": lambda n: bw.time_varying_bullwhip(sample(1), sample(n + 1)),
    "Tracking": lambda n: bw.tracking_signal(sample(n) - 50),
    "TuningTable": lambda n: bw.tune(loop(n), table(n), parameters=["ti"]),
    "VarianceBreakdown": lambda n: bw.variance_breakdown(loop(n)),
    "WeightTradeoff": lambda n: bw.weight_tradeoff(model(n), 4, 2),
    "WindowSavings": lambda n: bw.window_savings(model(n), range(2, 9), 2),
}


def with_a_plot(kind=Result):
    for child in kind.__subclasses__():
        if child.__module__.startswith("bullwhip.") and hasattr(child, "plot"):
            yield child.__name__
        yield from with_a_plot(child)


def entries(ax):
    key = ax.get_legend()
    return list(zip((t.get_text() for t in key.get_texts()), key.legend_handles, strict=True))


def test_every_result_with_a_plot_has_an_example():
    for module in pkgutil.walk_packages(bw.__path__, "bullwhip."):
        if module.name.split(".")[1] not in ("__main__", "cli", "report"):
            importlib.import_module(module.name)
    assert set(with_a_plot()) == {*EXAMPLES, "Variances"}  # a drawing of a network stands alone


@pytest.mark.parametrize("name", EXAMPLES)
def test_results_overlay_each_in_its_own_colour(name):
    results = {"$T_i$": EXAMPLES[name](1), "second": EXAMPLES[name](2)}
    assert type(results["second"]).__name__ == name
    assert inspect.signature(results["second"].plot).parameters["label"].default is None
    axes = np.ravel(bw.plot(results))
    axes[0].figure.canvas.draw()
    assert len(plt.get_fignums()) == 1
    assert axes[0].figure.axes == list(axes)  # no colour bar, so no picture
    shown = entries(axes[0])
    assert len(dict(shown)) == len(shown)
    colours = [to_hex(line.get_color()) for text, line in shown if text.startswith((*results,))]
    assert len(set(colours)) == 2
    for ax in axes:
        assert {to_hex(line.get_color()) for line in ax.lines if len(line.get_xdata())} >= {
            *colours
        }


def test_kind_reaches_any_plot_that_takes_one():
    calls = []

    class Own(Result):
        gain = 2.0

        def plot(self, ax=None, *, kind="nyquist", label=None):
            calls.append((ax, kind, label))
            return "axes"

    assert bw.plot({"a": Own(), "b": Own()}, "nichols") == bw.plot({"c": Own()}) == "axes"
    assert calls == [(None, "nichols", "a"), ("axes", "nichols", "b"), (None, "nyquist", "c")]
    with pytest.raises(ValueError, match="kind='nichols' cannot be drawn"):
        bw.plot([region()], "nichols")


def test_overlaid_maps_share_one_plane_and_widen_it():
    ax = bw.plot([region(1, {"ti": (0.1, 8), "tw": (1, 2)}), region(2)])
    assert (ax.get_xlim(), ax.get_ylim()) == ((0.1, 8), (0.2, 5))
    with pytest.raises(ValueError, match=r"label='b'.*same axes"):
        bw.plot({"a": region(), "b": region(1, {"alpha": (0.1, 1), "ti": (0.2, 5)})})


def test_a_table_of_tunings_has_a_point_for_each_series():
    found = EXAMPLES["TuningTable"](1)
    points = found.plot().lines[-1].get_xydata()
    np.testing.assert_array_equal(points, found.to_frame()[["bullwhip", "nsamp"]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [(6.4, 4.8), (10, 3.5), (14, 4)])
def test_maps_side_by_side_keep_their_size(size):
    figure, axes = plt.subplots(1, 3, figsize=size, layout="constrained")
    for ax in axes:
        region().plot(ax)
    for _ in range(4):
        figure.canvas.draw()
        assert min(ax.bbox.width for ax in axes) / figure.dpi > size[0] / 3 - 1.6


@pytest.mark.parametrize("clear", [False, True])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_redrawn_map_keeps_its_size_and_one_colour_bar(clear, layout):
    (figure, ax), found, sizes = plt.subplots(layout=layout), region(), []
    for _ in range(4):
        if clear:
            ax.clear()
        found.plot(ax).figure.canvas.draw()
        sizes.append([each.bbox.size for each in figure.axes])
    np.testing.assert_allclose(sizes[-1], sizes[0], rtol=0.03)
    assert len(dict(entries(ax))) == len(entries(ax))


METRICS = {
    "phase_margin": ("Phase margin (degrees)", lambda g: 20 * g.ti - 10 * g.tw),
    "gain_margin": ("Gain margin", lambda g: (g.ti * g.tw).where(g.ti < 4, np.inf)),
    "delay_margin": ("Delay margin (periods)", lambda g: g.ti * g.tw * np.inf),
    "itae": ("ITAE", lambda g: 10 ** (g.ti + 0 * g.tw)),
    "fill_rate": ("Fill rate", lambda g: 1 - 1e-4 * g.ti * g.tw),
    "overshoot": ("Overshoot", lambda g: 0 * g.ti * g.tw),
    "cost": ("Cost", lambda g: (0 * g.ti * g.tw - 3).where(g.tw < 3, -np.inf)),
}


def with_metric(name):
    found = region()
    return dataclasses.replace(found, grid=found.grid.assign({name: METRICS[name][1]}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", METRICS)
def test_a_map_is_coloured_by_any_metric(name):
    found = with_metric(name)
    ax = found.plot(contours=name)
    ax.figure.canvas.draw()
    assert ax.figure.axes[1].get_ylabel() == METRICS[name][0]
    assert not any("region" in text for text, _ in entries(ax))
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for point, coloured in {(4.5, 4.4): True, (1.5, 1.4): True, (3, 0.3): False}.items():
        x, y = ax.transData.transform(point).astype(int)
        assert (np.ptp(pixels[y, x, :3]) > 20) == coloured
    assert len(found.plot(contours=name, label="outline").figure.axes) == 1
    with pytest.raises(ValueError, match=f"contours='stable'.*{name}"):
        found.plot(contours="stable")
