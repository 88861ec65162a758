"""Controllers from python-control, and the PID, against python-control's own loop."""

import pickle

import control
import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import bullwhip as bw

z = control.tf([1, 0], [1], dt=1)
STOCK = z**-2 / (z - 1)  # from orders, at a lead time of 2
OMEGA = np.linspace(0.02, np.pi, 40)


def pi(kp, ki):
    return kp + ki * z / (z - 1)


def lead_lag(gain, zero, pole):
    return gain * (z - zero) / (z - pole)


def smith(gain, delay):
    return control.feedback(gain, (1 - z**-delay) / (z - 1))


def imc(pole):
    smoothing = (1 - pole) * z / (z - pole)
    return control.feedback((1 - 1 / z) * smoothing, STOCK, sign=1)


def loop_of(make, **gains):
    return bw.Echelon(bw.Constant(), bw.LinearPolicy.from_function(make, **gains), 2)


def by_impulse(controller):
    """Return bullwhip and NSAmp, from the impulse response of python-control's loop."""
    stock = control.feedback(1, control.ss(controller) * control.ss(STOCK))
    step = np.ones(4000)
    net_stock = -control.forced_response(stock, inputs=step).outputs
    orders = control.forced_response(control.ss(controller), inputs=-net_stock).outputs
    return float(orders @ orders), float(net_stock @ net_stock)


DESIGNS = [
    (pi, {"kp": 0.2, "ki": 0.01}, "ki", [0, 0.005, 0.02]),
    (lead_lag, {"gain": 0.3, "zero": 0.5, "pole": 0.2}, "zero", [0.2, 0.5, 0.7]),
    (smith, {"gain": 0.5, "delay": 2}, "gain", [0.2, 0.5, 1]),
    (smith, {"gain": 0.3, "delay": 2}, "delay", [1, 2, 3]),
    (imc, {"pole": 0.5}, "pole", [0, 0.5, 0.8]),
]


@pytest.mark.parametrize(("make", "gains", "key", "values"), DESIGNS)
def test_a_design_sweeps_as_python_control_has_it(make, gains, key, values):
    found = bw.sweep(loop_of(make, **gains), {key: values})
    expected = [by_impulse(make(**gains | {key: x})) for x in values]
    np.testing.assert_allclose(np.transpose([found.bullwhip, found.nsamp]), expected, 1e-7)


@pytest.mark.parametrize(
    ("make", "gains", "pole"),
    [(imc, {"pole": 0.5}, "pole"), (smith, {"gain": 0.5, "delay": 2}, "gain")],
)
def test_a_predictor_tunes_to_the_golden_ratio(make, gains, pole):
    best = bw.tune(loop_of(make, **gains), objective={"bullwhip": 1, "nsamp": 1})
    golden = (5**0.5 - 1) / 2
    assert best.parameters == {pole: pytest.approx(1 - golden if make is imc else golden, 1e-4)}


def test_gains_reach_every_analysis():
    loop, same = loop_of(pi, kp=0.2, ki=0.01), bw.Echelon(bw.Constant(), bw.PID(0.2, 0.01), 2)
    grid, series = {"kp": [0.1, 0.3, 0.9], "lead_time": [1, 2]}, bw.ARIMA(mean=9).sample(60, seed=0)
    metrics = ["nsamp", "spectral_radius", "phase_margin", "peak_ratio", "itae", "fill_rate"]
    for demand, options in (
        (bw.ARIMA(mean=9), {}),
        (series, {"limits": bw.Limits(lost_sales=True)}),
        (bw.ARIMA(mean=9), {"paths": 4, "periods": 50, "warmup": 10}),
    ):
        ours, theirs = (bw.sweep(x, grid, demand, metrics, **options) for x in (loop, same))
        np.testing.assert_allclose(ours.to_dataarray(), theirs.to_dataarray(), 1e-6)
    ours, theirs = (bw.sweep(bw.Chain([x] * 5), {"*kp": [0.1, 0.2]}) for x in (loop, same))
    np.testing.assert_allclose(ours.bullwhip, theirs.bullwhip, 1e-8)
    np.testing.assert_allclose(
        *(bw.stable_intervals(x, "kp", (0.01, 1)) for x in (loop, same)), 1e-6
    )
    ours, theirs = (bw.root_locus(x, "kp", [0.1, 0.3]) for x in (loop, same))
    np.testing.assert_allclose(abs(ours.poles).max(axis=-1), abs(theirs.poles).max(axis=-1), 1e-8)
    ours, theirs = (bw.sensitivities(x, parameters=["kp", "ki"]) for x in (loop, same))
    np.testing.assert_allclose(ours.nsamp, theirs.nsamp, 1e-7)
    ours, theirs = (bw.tune(x, series, parameters=["kp", "ki"]) for x in (loop, same))
    assert ours.value == pytest.approx(theirs.value, 1e-3)


def test_a_forecaster_and_a_pair_of_controllers():
    forecaster = bw.LinearForecaster.from_function(lambda a: a * z / (z - 1 + a), a=0.3)
    policy = bw.LinearPolicy.from_function(lambda k, w: (k, w), k=1, w=0.25)
    ours = bw.sweep(bw.Echelon(forecaster, policy, 2), {"a": [0.1, 0.4], "k": [0.25, 0.5]})
    same = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(1, 4), 2)
    np.testing.assert_allclose(
        ours.nsamp, bw.sweep(same, {"alpha": [0.1, 0.4], "ti": [4, 2]}).nsamp
    )


def test_it_is_a_block_like_any_other():
    loop = loop_of(smith, gain=1, delay=2)
    assert loop.parameters == {"cover": 0, "gain": 1, "delay": 2, "lead_time": 2}
    assert type(loop.parameters["gain"]) is float
    assert repr(loop.policy) == "LinearPolicy.from_function(smith, gain=1.0, delay=2)"
    assert pickle.loads(pickle.dumps(loop)) == loop == loop.replace(gain=0.5).replace(gain=1)
    assert bw.variances(loop.replace(gain=0.5)).bullwhip == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: loop_of(pi(1, 1), kp=1), "is not a function"),
        (lambda: loop_of(pi, kp=1), "missing a required argument: 'ki'"),
        (lambda: loop_of(pi, kp=1, ki="a"), "ki='a' is not a real number"),
        (lambda: loop_of(lambda k: (k, k, k), k=1), "make returned 3 controllers"),
        (lambda: loop_of(lambda k: k * z, k=1), "would read the future"),
        (lambda: loop_of(lambda k: control.tf([k], [1, 1]), k=1), "continuous-time"),
        (lambda: bw.symbolic(loop_of(pi, kp=0.2, ki=0.01), symbols=["kp"]), "takes numbers only"),
        (lambda: bw.tune(loop_of(imc, pole=0.5), omega=OMEGA), "would have no effect"),
        (lambda: bw.tune(loop_of(imc, pole=0.5), at_most={"amplitude_ratio": 1}), "omega=None"),
        (
            lambda: bw.tune(loop_of(imc, pole=0.5), at_most={"amplitude_ratio": [1]}, omega=OMEGA),
            "does not fit the 40 frequencies",
        ),
        (lambda: bw.APVIOBPCS(np.inf, 2), "ti=inf is not finite"),
        (lambda: bw.sweep(loop_of(imc, pole=0.5), {"pole": [np.inf]}), "not finite"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_pid_is_its_transfer_function():
    found = bw.variances(bw.Echelon(bw.Constant(), bw.PID(0.2, 0.01, 0.15), 2))
    expected = by_impulse(pi(0.2, 0.01) + 0.15 * (1 - 1 / z))
    assert (found.bullwhip, found.nsamp) == pytest.approx(expected, 1e-9)
    plain = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(4, 2), 3)
    same = plain.replace(policy=bw.PID(0.25, pipeline=0.5))
    assert bw.variances(same).nsamp == pytest.approx(bw.variances(plain).nsamp, 1e-12)


@pytest.mark.parametrize("limits", [bw.Limits(capacity=105), bw.Limits(True, 105), bw.Limits()])
def test_the_pid_does_not_wind_up(limits):
    demand = np.r_[[100] * 5, [140] * 10, [100] * 200]
    loop = bw.Echelon(bw.Constant(), bw.PID(0.2, 0.01, 0.1), 2)
    run = bw.simulate(loop, demand, start=100, limits=limits)
    top, pipeline, stock, integral, last, expected = (
        limits.capacity or np.inf,
        [100] * 3,
        0,
        0,
        0,
        [],
    )
    for sales in demand:
        stock += pipeline.pop(0) - sales
        without = 100 - 0.2 * stock + integral - 0.1 * (stock - last)
        wanted, last = without - 0.01 * stock, stock
        integral += min(wanted, max(top, without)) - without
        pipeline.append(min(wanted, top))
        expected.append(pipeline[-1])
    np.testing.assert_allclose(run.orders, expected, 1e-10)
    if limits.capacity:
        naive = loop.replace(policy=bw.LinearPolicy(pi(0.2, 0.01) + 0.1 * (1 - 1 / z), 0))
        wound = bw.simulate(naive, demand, start=100, limits=limits)
        assert run.net_stock.max() < wound.net_stock.max() / 10


@pytest.mark.parametrize(
    "policy",
    [
        bw.PID(0.2, pipeline=0.2),
        bw.LinearPolicy.from_function(lambda kp, pipeline: (kp, pipeline), kp=0.2, pipeline=0.2),
    ],
)
def test_loop_shaping(policy):
    loop, cap = bw.Echelon(bw.Constant(), policy, 2), np.where(OMEGA < 0.5, np.inf, 0.5)
    keys = ["kp", "pipeline"]
    best = bw.tune(
        loop, None, "net_stock", parameters=keys, omega=OMEGA, at_most={"amplitude_ratio": cap}
    )
    ratio = bw.frequency_response(best.loop, OMEGA).amplitude_ratio
    assert (ratio <= cap).all()
    np.testing.assert_allclose(best.bounded["amplitude_ratio"], ratio)
    assert "amplitude_ratio cap" in best.boundary
    grid = dict.fromkeys(keys, np.linspace(0.01, 1, 150))
    dense = bw.sweep(loop.replace(policy=bw.PID(0.2)), grid, metrics=["nsamp"], omega=OMEGA)
    assert best.nsamp <= dense.nsamp.where((dense.amplitude_ratio <= cap).all("omega")).min()


def test_no_pipeline_feedback():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(4, np.inf), 2)
    expected = bw.variances(loop.replace(policy=bw.LinearPolicy(0.25, 0))).nsamp
    assert bw.variances(loop).nsamp == pytest.approx(expected, 1e-12)
    assert eval(repr(loop), vars(bw) | {x: getattr(bw, x) for x in bw.__all__}) == loop
    metrics = ["nsamp", "phase_margin", "peak_ratio"]
    for whole in loop.replace(tw=3), bw.Chain([loop] * 5):
        found = bw.sweep(whole, {"*tw": [3, 1e13, np.inf]}, metrics=metrics).to_dataarray().values
        np.testing.assert_allclose(found[:, 2], found[:, 1], 1e-8)
    best = bw.tune(loop)
    assert (best.loop.policy.tw, list(best.parameters)) == (np.inf, ["alpha", "ti"])
    assert np.isfinite(bw.simulate(loop, [3, 5, 4]).orders).all()
    assert "tw" not in bw.sensitivities(loop).nsamp


@pytest.mark.parametrize("options", [{}, {"lazy": True}])
def test_a_table_of_points(options, tmp_path):
    loop = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(4, 4), 2)
    unit = qmc.LatinHypercube(3, seed=0).random(12)
    table = pd.DataFrame(
        {"alpha": unit[:, 0], "ti+tw": 1 + 5 * unit[:, 1], "demand.ar.0": unit[:, 2]}
    )
    table = table.assign(lead_time=np.arange(12) % 5).set_axis(list("abcdefghijkl"))
    found = bw.sweep(loop, table, bw.ARIMA(ar=[0.5]), **options).compute()
    assert found.nsamp.dims == ("point",)
    for name, (alpha, ti, ar, lead_time) in table.iterrows():
        own = loop.replace(alpha=alpha, ti=ti, tw=ti, lead_time=lead_time)
        expected = bw.variances(own, bw.ARIMA(ar=[ar])).nsamp
        assert found.nsamp.sel(point=name) == pytest.approx(expected, 1e-10)
    pd.testing.assert_frame_equal(
        found.to_dataframe()[table.columns], table, check_names=False, check_index_type=False
    )
    found.to_netcdf(tmp_path / "points.nc")


def test_bad_tables_are_refused():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), 2)
    for table, message in (
        (pd.DataFrame({"alpha": [0.1, np.nan]}), "holds nan"),
        (pd.DataFrame({"alpha": []}), "a value or more"),
        (pd.DataFrame({"alpha": ["a"]}), "not a list of numbers"),
        (pd.DataFrame([[1, 2]], columns=["alpha"] * 2), "one for each key"),
        (pd.DataFrame([[0.1]]), "key 0 is not a parameter"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            bw.sweep(loop, table)


def test_compare_names_the_kinds_of_attractor():
    loop = bw.Echelon(bw.Constant(), bw.APVIOBPCS(3, 3), 2)
    loops = [loop, loop.replace(ti=0.8, tw=0.4), loop.replace(ti=0.3, tw=0.6)]
    found = bw.compare(loops, 100, ["kind"], limits=bw.Limits(no_returns=True))
    assert found["kind"].tolist() == ["equilibrium", "cycle", "chaotic"]


def test_compare():
    loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(3), 2)
    found = bw.compare({"calm": loop, "wild": loop.replace(ti=0.4)})
    assert found.stable.tolist() == [True, False]
    np.testing.assert_allclose(found[["bullwhip", "nsamp"]], [[0.2, 3.8], [np.nan] * 2])
    series = bw.ARIMA(mean=9).sample(50, seed=0)
    found = bw.compare([bw.Chain([loop] * 2)], series, ["bullwhip"], limits=bw.Limits(True))
    expected = bw.simulate(bw.Chain([loop] * 2), series, limits=bw.Limits(True)).bullwhip
    np.testing.assert_allclose(found[["bullwhip[0]", "bullwhip[1]"]].iloc[0], expected)
