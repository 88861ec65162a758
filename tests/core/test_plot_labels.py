"""A label that the caller types follows Matplotlib, a name stays text, and both show on black."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import cbook
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import bullwhip as bw
from bullwhip.plots.canvas import plain

LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), 2)
SHOP, DEPOT = r"_$5 \shop $9", r"$1 \depot $2"  # as formulas, neither could be drawn
NET = bw.Network({SHOP: LOOP, DEPOT: LOOP}, [(DEPOT, SHOP)])
SALES = bw.ARIMA(mean=50).sample(40, seed=0)
WEEKS = pd.RangeIndex(40, name=SHOP)
NAMED = {
    "network": lambda: bw.variances(NET).plot(),
    "diagram": NET.diagram,
    "frequency": lambda: bw.frequency_response(NET, input=f"demand[{SHOP}]").plot(),
    "step": lambda: bw.step_response(NET, input=f"stock[{SHOP}]").plot(),
    "simulation": lambda: bw.simulate(NET, {SHOP: SALES}).plot(),
    "open loop": lambda: bw.open_loop(NET).plot(),
    "breakdown": lambda: bw.variance_breakdown(NET).plot(),
    "sensitivities": lambda: bw.sensitivities(NET).plot(),
    "root locus": lambda: bw.root_locus(NET, f"nodes.{SHOP}.policy.ti", (0.3, 3)).plot(),
    "level": lambda: bw.local_level(pd.DataFrame({SHOP: SALES, DEPOT: SALES}, WEEKS)).plot(),
}


def texts_of(axes):
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    return [text for text in figure.findobj(Text) if text.get_text() and text.get_visible()]


def legend_of(axes):
    return [text.get_text() for text in np.ravel(axes)[0].get_legend().get_texts()]


@pytest.mark.parametrize(
    "kind", ["amplitude", "bode", "impulse", "step", "poles", "simulation", "nyquist", "nichols"]
)
def test_a_typed_label_follows_matplotlib(kind):
    loops = {"$T_i=2$": LOOP, "_hidden": LOOP.replace(ti=4)}
    shown = legend_of(bw.plot(loops, kind, demand=SALES if kind == "simulation" else None))
    assert sum(text.startswith("$T_i=2$") for text in shown) == 1
    assert not any("hidden" in text for text in shown)


def test_a_typed_label_and_a_name_share_an_entry():
    axes = bw.step_response(NET).plot(label=r"$\alpha$")
    texts_of(axes)
    assert r"$\alpha$, \$1 \depot \$2" in legend_of(axes)


@pytest.mark.parametrize("name", NAMED)
def test_names_stay_text_and_show_on_a_dark_style(name):
    with plt.style.context("dark_background"):
        texts = texts_of(NAMED[name]())
    names = [x.get_text() for x in texts if r"\shop" in x.get_text() or r"\depot" in x.get_text()]
    assert names
    assert not any(map(cbook.is_math_text, names))
    for text in texts:
        behind = [text.get_bbox_patch()] if text.get_bbox_patch() else []
        if name == "diagram" and text.axes:
            place = text.get_transform().transform(text.get_position())
            behind += [box for box in text.axes.patches if box.contains_point(place)]
        background = behind[0].get_facecolor() if behind else "black"
        assert abs(np.mean(to_rgb(text.get_color())) - np.mean(to_rgb(background))) > 0.5, text


@pytest.mark.parametrize(
    ("setting", "expected"),
    [({"text.usetex": True}, r"A\_1 \& 5\% \$2"), ({"text.parse_math": False}, "A_1 & 5% $2")],
)
def test_a_name_is_escaped_for_whatever_sets_the_text(setting, expected):
    with plt.rc_context(setting):
        assert plain("A_1 & 5% $2") == expected
