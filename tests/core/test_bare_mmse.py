"""Wherever a demand model is given, ``MMSE()`` is the forecaster of that model."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bullwhip as bw

MODEL = bw.ARIMA(ar=[0.7], mean=100, sigma=10)
BARE = bw.Echelon(bw.MMSE(), bw.ProportionalOrderUpTo(2), 2)
FIXED = BARE.replace(forecaster=bw.MMSE(MODEL))
SERIES = MODEL.sample(40, seed=0)
LIMITS = bw.Limits(no_returns=True)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def curve(axes):
    return max((line.get_ydata() for line in np.ravel(axes)[0].lines), key=len)


def closed_form(loop):
    pytest.importorskip("sympy")
    ratio = bw.symbolic(loop, ["ti"], MODEL).bullwhip
    return float(ratio.subs(dict.fromkeys(ratio.free_symbols, 3)))


WITH_A_MODEL = {
    "attractor": lambda x: bw.attractor(x, MODEL, LIMITS).lyapunov,
    "bifurcation": lambda x: bw.bifurcation(x, "ti", [2, 3], MODEL, LIMITS).lyapunov,
    "central_loop": lambda x: bw.variances(bw.central_loop(x, MODEL), MODEL).bullwhip,
    "compare": lambda x: bw.compare([x], MODEL, ["bullwhip", "peak_ratio", "itae"]),
    "describing_function": lambda x: (
        bw.describing_function(x, MODEL, [9], [1], LIMITS).to_frame().select_dtypes("number")
    ),
    "equilibrium": lambda x: bw.equilibrium(x, MODEL).wip,
    "explore": lambda x: bw.explore(x, MODEL).metrics["peak_ratio"],
    "linearize": lambda x: bw.frequency_response(bw.linearize(x, MODEL)).peak,
    "monte_carlo": lambda x: bw.monte_carlo(x, MODEL, paths=4, periods=50).bullwhip,
    "nonlinear_system": lambda x: bw.nonlinear_system(x, MODEL).nstates,
    "order_process": lambda x: bw.order_process(x, MODEL).sigma,
    "pareto_frontier": lambda x: bw.pareto_frontier(x, MODEL, points=2).nsamp,
    "plot": lambda x: np.hstack(
        [curve(bw.plot([x], kind, demand=MODEL)) for kind in ("amplitude", "bode")]
    ),
    "sensitivities": lambda x: bw.sensitivities(x, MODEL, ["ti"]).to_frame(),
    "service": lambda x: bw.service(x, MODEL).cost,
    "stability_region": lambda x: (
        bw.stability_region(x, {"ti": [1, 2, 3], "lead_time": (1, 2)}, MODEL).grid.bullwhip
    ),
    "sweep": lambda x: bw.sweep(x, {"ti": [2, 3]}, MODEL, ["nsamp", "peak_ratio"]).to_array(),
    "symbolic": closed_form,
    "transient_variances": lambda x: bw.transient_variances(x, MODEL, 5).orders,
    "tune": lambda x: bw.tune(x, MODEL).value,
    "variance_breakdown": lambda x: bw.variance_breakdown(x, MODEL).to_frame(),
    "variances": lambda x: bw.variances(x, MODEL).bullwhip,
}
WITH_A_SERIES = {
    "identify": lambda: bw.identify(BARE, SERIES, SERIES[::-1]),
    "periodogram_variances": lambda: bw.periodogram_variances(BARE, SERIES),
    "plot": lambda: bw.plot([BARE], demand=SERIES),
    "simulate": lambda: bw.simulate(BARE, SERIES),
    "sweep": lambda: bw.sweep(BARE, {"ti": [2]}, SERIES),
    "time_varying": lambda: bw.time_varying(BARE, SERIES),
}


def test_every_function_of_a_loop_and_a_demand_is_listed():
    functions = {n: x for n in bw.__all__ if inspect.isfunction(x := getattr(bw, n))}
    arguments = {name: {*inspect.signature(x).parameters} for name, x in functions.items()}
    both = {name for name, own in arguments.items() if own & {"loop", "loops"} and "demand" in own}
    assert both <= {*WITH_A_MODEL, *WITH_A_SERIES}


@pytest.mark.parametrize("name", WITH_A_MODEL)
def test_it_takes_the_model_that_is_given(name):
    assert_allclose(WITH_A_MODEL[name](BARE), WITH_A_MODEL[name](FIXED), 1e-6, 1e-9)


@pytest.mark.parametrize("name", WITH_A_SERIES)
def test_a_series_is_refused(name):
    with pytest.raises(ValueError, match="needs a demand model"):
        WITH_A_SERIES[name]()


@pytest.mark.parametrize("kind", ["step", "impulse", "poles"])
def test_a_plot_that_draws_no_demand_takes_the_model_too(kind):
    drawn, expected = bw.plot([BARE], kind, demand=MODEL), bw.plot([FIXED], kind)
    for ours, theirs in zip(np.ravel(drawn)[0].lines, np.ravel(expected)[0].lines, strict=True):
        assert_allclose(ours.get_xydata(), theirs.get_xydata())


def test_a_suppliers_forecast_is_not_left_behind_by_a_key():
    with pytest.raises(ValueError, match="cannot follow the keys"):
        bw.sweep(bw.Chain([BARE] * 2), {"*ti": [2, 3]}, MODEL, "kind")
