"""Plots follow the user's size, style and keywords, and stay legible with many nodes."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bullwhip as bw

LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)
SALES = bw.ARIMA(mean=50).sample(40, seed=0)
NO_RETURNS = bw.Limits(no_returns=True)
RESULTS = {
    "frequency": bw.frequency_response,
    "step": bw.step_response,
    "simulation": lambda loop: bw.simulate(loop, SALES),
    "open loop": bw.open_loop,
    "step info": bw.step_info,
    "frontier": lambda loop: bw.pareto_frontier(loop, points=4),
    "describing": lambda loop: bw.describing_function(loop, 100, 80, [0.5, 1], NO_RETURNS),
    "bifurcation": lambda loop: bw.bifurcation(loop, "alpha", [0.1, 0.2], 100, NO_RETURNS),
    "attractor": lambda loop: bw.attractor(loop, 100, NO_RETURNS),
}
BLACK_AND_WHITE = plt.cycler(color="kkk") + plt.cycler(linestyle=["-", "--", ":"])


def own_lines(axes):
    lines = (line for ax in np.ravel(axes) for line in ax.lines)
    return [line for line in lines if line.get_gid() not in ("guide", "key")]


@pytest.mark.parametrize("name", RESULTS)
def test_size_style_and_keywords(name):
    result = RESULTS[name](LOOP)
    with plt.rc_context({"figure.figsize": (3.5, 3), "axes.facecolor": "ivory"}):
        axes = result.plot(label="mine", c="m", lw=3)
    first = np.ravel(axes)[0]
    assert tuple(first.figure.get_size_inches()) == (3.5, 3)
    assert first.spines["top"].get_visible()
    assert {(x.get_color(), x.get_linewidth()) for x in own_lines(axes)} == {("m", 3)}
    assert "m" in [x.get_color() for x in first.get_legend().get_lines()]
    with pytest.raises(TypeError, match="colour='m' is no argument"):
        result.plot(colour="m")


@pytest.mark.parametrize("name", ["frequency", "step", "simulation"])
def test_one_signal_on_one_axes(name):
    result, ax = RESULTS[name](LOOP), plt.subplots()[1]
    assert result.plot(ax, signal="net_stock") is ax
    expected = result.net_stock_amplitude_ratio if name == "frequency" else result.net_stock
    (line,) = own_lines(ax)
    np.testing.assert_array_equal(line.get_ydata(), expected)


@pytest.mark.parametrize("kind", ["amplitude", "bode", "step", "simulation"])
@pytest.mark.parametrize("is_chain", [False, True])
def test_dashes_agree_with_the_legend_in_every_panel(kind, is_chain):
    loops = [bw.Chain([LOOP] * 3)] if is_chain else [LOOP.replace(ti=x) for x in (1, 2, 3)]
    with plt.rc_context({"axes.prop_cycle": BLACK_AND_WHITE}):
        axes = bw.plot(loops, kind, demand=SALES if kind == "simulation" else None)
    shown = [x.get_linestyle() for x in axes[0].get_legend().get_lines()][-3:]
    assert shown == ["-", "--", ":"]
    for ax in axes:
        assert [line.get_linestyle() for line in own_lines(ax)] == shown


@pytest.mark.parametrize("size", [(6.4, 4.8), (3.5, 3)])
def test_a_long_chain_has_a_colour_bar_and_room_for_its_labels(size):
    with plt.rc_context({"figure.figsize": size}):
        axes = bw.frequency_response(bw.Chain([LOOP] * 10)).plot()
    figure = axes[0].figure
    figure.canvas.draw()
    assert axes[0].get_legend() is None
    assert figure.axes[-1].get_ylabel() == "Echelon"
    assert len({line.get_color() for line in own_lines(axes[0])}) == 10
    for a, b in itertools.combinations(axes, 2):
        assert not a.yaxis.label.get_window_extent().overlaps(b.yaxis.label.get_window_extent())
