"""A result finds its drawing without importing it."""

import subprocess
import sys
from dataclasses import fields

import pytest

import bullwhip as bw
from bullwhip.support.drawing import draw


def test_the_first_plot_loads_matplotlib_and_only_its_own_drawings():
    code = """
import sys, bullwhip as bw
result = bw.optimal_weights(None, 3, 1)
print("matplotlib" in sys.modules, end=" ")
print(len(result.plot().patches), {"bullwhip.plots.measure_plots", "pandas"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "False 3 set()\n"


def test_a_subclass_is_drawn_as_its_base():
    best = bw.optimal_weights(None, 4, 1)
    own = type("Own", (type(best),), {})(*(getattr(best, field.name) for field in fields(best)))
    assert [bar.get_height() for bar in own.plot().patches] == pytest.approx([0.25] * 4)


def test_a_result_without_a_drawing_is_named():
    with pytest.raises(TypeError, match="Equilibrium has no drawing"):
        draw(bw.equilibrium(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1), 0))
