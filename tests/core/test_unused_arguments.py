"""An argument without effect is refused or, if the result is right anyway, pointed out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bullwhip as bw

LOOP = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), 2)
DEMAND, ORDERS = np.random.default_rng(0).normal(100, 10, (2, 40))
TABLE = pd.DataFrame({"demand": DEMAND, "orders": ORDERS})
OVERTIME = bw.Costs(regular=1, overtime=2)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def curve(*arguments, **options):
    return np.ravel(bw.plot(*arguments, **options))[0].lines[-1].get_ydata()


@pytest.mark.parametrize(
    ("call", "unused"),
    [
        (lambda **x: bw.evaluate_weights(None, [1], 1, **x).inventory, {"costs": OVERTIME}),
        (lambda **x: bw.window_savings(None, [2], 1, **x).inventory, {"costs": OVERTIME}),
        (lambda **x: curve(LOOP, **x), {"periods": 9}),
        (lambda **x: curve(LOOP, "step", **x), {"omega": [0.1, 1]}),
        (lambda **x: curve(LOOP, "poles", **x), {"demand": DEMAND}),
        (lambda **x: curve(LOOP, "simulation", demand=DEMAND, **x), {"periods": 9}),
        (lambda **x: curve(bw.stability(LOOP), **x), {"omega": [1]}),
    ],
)
def test_the_result_stands_and_the_callers_line_gets_a_warning(call, unused):
    with pytest.warns(UserWarning, match=f"^{next(iter(unused))}.* no effect") as caught:
        found = call(**unused)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(found, call())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bw.plot(bw.simulate(LOOP, DEMAND), "bode"), "kind='bode' cannot be drawn"),
        (lambda: bw.plot(bw.step_response(LOOP), "impulse"), "kind='impulse' cannot be drawn"),
        (lambda: bw.plot(bw.step_response(LOOP, 20), periods=9), "periods=9 is not what"),
        (lambda: bw.plot(bw.frequency_response(LOOP), omega=[1]), r"omega=\[1\] is not what"),
        (lambda: bw.plot(bw.simulate(LOOP, DEMAND), demand=ORDERS), "demand=.* is not what"),
        (lambda: bw.plot(bw.variances(LOOP)), "Variances, which cannot be overlaid"),
        (lambda: bw.time_varying_bullwhip(DEMAND, ORDERS, real_time="no"), "real_time='no'"),
        (lambda: bw.measure_table(TABLE, real_time="no"), "real_time='no'"),
        (lambda: bw.measure_table(TABLE, progress="no"), "progress='no'"),
    ],
)
def test_what_would_mislead_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_arguments_that_agree_with_a_result_pass():
    step, run = bw.step_response(LOOP, 20), bw.simulate(LOOP, DEMAND)
    assert_array_equal(curve(step, "step", periods=20), step.orders)
    assert_array_equal(curve(run, "simulation", demand=DEMAND), run.orders)


def test_a_column_is_values_or_flags_but_not_both(tmp_path):
    (tmp_path / "a.csv").write_text("week,units,deal\n1,5,1\n2,6,\n3,7,0\n")
    with pytest.raises(ValueError, match="flags='deal' is asked for as values too"):
        bw.read_table(tmp_path / "a.csv", ["units", "deal"], flags="deal")
