"""Open loops, margins, root loci and step metrics, and their use in sweeps, maps and tuning."""

import json
from dataclasses import dataclass
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from strategies import brisk_loops, number

import bullwhip as bw

KNOWN = json.loads(Path(__file__).with_name("known_designs.json").read_text())
ES = bw.ExponentialSmoothing(0.2)
LOOP = bw.Echelon(ES, bw.APVIOBPCS(3, 6), 3)
DEMAND = bw.ARIMA([0.5], mean=100, sigma=10)
MARGINS = ["gain_margin", "phase_margin", "delay_margin", "disk_margin", "peak_sensitivity"]
Z = control.tf([1, 0], [1], 1)


@pytest.mark.parametrize("case", KNOWN["margins"])
def test_known_margins(case):
    loop = bw.Echelon(ES, bw.APVIOBPCS(case["ti"], case["tw"]), case["lead_time"])
    swept = bw.sweep(loop, {"ti": [case["ti"], 9]}, metrics=MARGINS, at=case["at"]).isel(ti=0)
    for found in (bw.open_loop(loop, case["at"]), swept):
        for name, value in case["expect"].items():
            assert float(getattr(found, name)) == pytest.approx(value, rel=1e-8)


def loop_gain(loop, at, omega):
    """The block diagram's algebra, for APVIOBPCS on an inventory."""
    b, plant, policy = np.exp(-1j * omega), loop.plant, loop.policy
    stock = plant.yield_rate * b ** (plant.lead_time + 1) / (1 - (1 - plant.decay) * b) / policy.ti
    counted = plant.lead_time if loop.wip == "measured" else loop.lead_time
    wip = sum(b**k for k in range(1, counted + 1)) / policy.tw + 0 * b
    return {"order": stock + wip, "net_stock": stock / (1 + wip), "wip": wip / (1 + stock)}[at]


@settings(max_examples=150)
@given(
    st.builds(
        bw.Echelon,
        st.sampled_from([ES, bw.TriggLeach()]),
        st.builds(bw.APVIOBPCS, number(0.6, 12), number(1.1, 12)),
        st.integers(1, 9),
        st.builds(bw.Inventory, st.integers(1, 9), st.sampled_from([0, 0.1]), number(0.7, 1)),
        st.sampled_from(["measured", "own_orders"]),
    ),
    st.sampled_from(["order", "net_stock", "wip"]),
)
def test_margins_against_a_dense_scan(loop, at):
    omega, found = np.linspace(1e-6, np.pi, 200_001), bw.open_loop(loop, at)
    gain, z = loop_gain(loop, at, omega), np.exp(1j * omega[5::9999])
    assert_allclose(found.system(z), gain[5::9999], rtol=1e-6, atol=1e-9)
    assert_allclose(found.sensitivity(z), 1 / (1 + gain[5::9999]), rtol=1e-6, atol=1e-9)
    assert_allclose(found.complementary(z) + found.sensitivity(z), 1)
    assert found.stable == bw.stability(loop.replace(forecaster=ES)).stable

    def where(values):
        (i,) = np.diff(values > 0).nonzero()
        return omega[i] - values[i] * (omega[i + 1] - omega[i]) / (values[i + 1] - values[i])

    s = 1 / (1 + gain)
    real = loop_gain(loop, at, np.append(where(s.imag[:-1]), [np.pi, 1e-9]))
    gains = (
        -1 / real.real[(abs(real.imag) < 1e-3 * abs(real)) & (abs(np.log(abs(real) + 1e-99)) < 9)]
    )
    nearest = min(abs(np.log(gains[gains > 0])), default=np.inf)
    assert abs(np.log(found.gain_margin)) == pytest.approx(nearest, abs=1e-4)
    crossovers = where(abs(gain) - 1)
    phases = np.angle(-loop_gain(loop, at, crossovers))
    assert abs(found.phase_margin) == pytest.approx(
        min(abs(np.degrees(phases)), default=np.inf), abs=1e-3
    )
    phases[abs(phases) < 1e-8] = 0  # the curve passes through -1
    delay = min(phases % (2 * np.pi) / crossovers, default=np.inf)
    assert found.delay_margin == pytest.approx(delay, rel=1e-3)
    around = omega[abs(s).argmax()] + np.linspace(-2, 2, 401) * (omega[1] - omega[0])
    s = np.append(s, 1 / (1 + loop_gain(loop, at, around[around > 1e-6])))  # a peak may be sharp
    peaks = [abs(s).max(), abs(s - 0.5).max()] if found.stable else [np.inf] * 2
    assert [found.peak_sensitivity, found.disk_margin] == pytest.approx(
        [peaks[0], 1 / peaks[1]], 1e-4
    )


def test_a_pole_on_the_unit_circle_leaves_no_delay_margin():
    """At a period of 6 the pipeline's terms cancel, and the stock's is -1."""
    loop = bw.Echelon(ES, bw.APVIOBPCS(0.7, 1.1), 6, bw.Inventory(1, 0, 0.7), "own_orders")
    assert loop_gain(loop, "order", np.pi / 3) == pytest.approx(-1)
    assert bw.open_loop(loop, "order").delay_margin == 0


def test_against_python_control_with_an_integrator_in_the_policy():
    loop = LOOP.replace(policy=bw.LinearPolicy(0.3 + 0.02 * Z / (Z - 1), 0.3))
    found, omega = bw.open_loop(loop, "net_stock"), np.geomspace(1e-3, np.pi, 50_000)
    assert found.disk_margin == pytest.approx(control.disk_margins(found.system, omega)[0], 1e-5)
    assert_allclose(
        np.sort_complex(found.sensitivity.poles()),
        np.sort_complex(control.feedback(1, found.system).poles()),
    )
    for factor, stable in ((0.999, True), (1.001, False)):
        scaled = bw.LinearPolicy(factor * found.gain_margin * (0.3 + 0.02 * Z / (Z - 1)), 0.3)
        assert bw.stability(loop.replace(policy=scaled)).stable == stable


def test_systems_are_minimal_and_a_chain_has_one_for_each_echelon():
    pout = LOOP.replace(tw=3)
    assert_allclose(bw.open_loop(pout).system.den[0][0], [1, -1])
    assert_allclose(bw.open_loop(pout).sensitivity.den[0][0], [1, -2 / 3])
    chain = bw.Chain([pout, LOOP.replace(ti=1)])
    whole, one = bw.open_loop(chain), bw.open_loop(chain, echelon=1)
    assert whole.stable.tolist() == [True, False]
    assert whole.gain_margin[1] == one.gain_margin < 1
    assert whole.system[1](2.0) == one.system(2.0)
    assert "promise nothing" in repr(one)
    none = bw.open_loop(LOOP.replace(lead_time=0), "wip")
    assert none.gain_margin == none.phase_margin == none.delay_margin == np.inf
    assert np.isnan(none.gain_crossover)
    assert "never crosses" in repr(none)


@pytest.mark.parametrize("kind", ["nyquist", "nichols", "bode", "gang_of_four"])
@pytest.mark.parametrize("at", ["order", "net_stock", "wip"])
def test_plots_draw_for_any_loop(kind, at):
    loops = [
        LOOP,
        LOOP.replace(ti=1),
        LOOP.replace(lead_time=0),
        bw.Chain([LOOP.replace(tw=1)] * 2),
    ]
    axes = np.ravel(bw.plot([bw.open_loop(loop, at) for loop in loops], kind))
    axes[0].figure.canvas.draw()
    assert len(axes[0].get_legend().get_texts()) == 5 + (kind == "nyquist")


def test_margins_are_marked_where_they_are_read():
    found = bw.open_loop(LOOP, "net_stock")
    marks = {line.get_marker(): line.get_xydata()[0] @ [1, 1j] for line in found.plot().lines}
    assert marks["s"] == pytest.approx(found.system(np.exp(1j * found.phase_crossover)))
    assert marks["o"] == pytest.approx(found.system(np.exp(1j * found.gain_crossover)))
    marks = {line.get_marker(): line.get_xydata()[0] for line in found.plot(kind="nichols").lines}
    assert_allclose(marks["s"], [-180, -20 * np.log10(found.gain_margin)])
    assert_allclose(marks["o"], [found.phase_margin - 180, 0], atol=0.01)


def test_a_root_locus_follows_its_branches_and_finds_its_crossings():
    values = [8, 1, 1.2, 2.5, 5]
    found = bw.root_locus(LOOP, "ti", values)
    assert found.values.tolist() == values
    for ti, row in zip(values, found.poles, strict=True):
        assert_allclose(
            np.poly(row), np.convolve([1, -0.8], [1, 1 / 6 - 1, 0, 0, 1 / ti - 1 / 6]), atol=1e-12
        )
    assert np.isclose(found.poles, 0.8).all(axis=0).sum() == 1
    ((value, pole),) = found.crossings
    assert value == pytest.approx(3 / 2.04302033)
    assert abs(pole) == pytest.approx(1)
    assert "ti = 1.468" in [text.get_text() for text in found.plot().texts]
    assert abs(np.diff(bw.root_locus(LOOP, "ti").poles, axis=0)).max() < 0.1

    # The forecaster's pole passes through the policy's, and is hidden at alpha = 0.
    alphas = np.linspace(-0.5, 2.5, 7)
    found = bw.root_locus(LOOP.replace(tw=3), "alpha", alphas)
    (moving,) = found.poles.T[np.nanstd(found.poles, axis=0) > 1e-9]
    assert_allclose(moving, np.where(alphas, 1 - alphas, np.nan), atol=1e-12)
    assert_allclose(found.crossings, [(0, 1), (2, -1)], atol=1e-9)
    through_infinity = bw.root_locus(LOOP, ("ti", "tw"), [-1, 0, 0.3, 1])
    assert_allclose(through_infinity.crossings, [(0.5, -1)])


def test_a_whole_number_gives_points():
    found = bw.root_locus(LOOP, "plant.lead_time", [0, 5])
    assert np.isfinite(found.poles).sum(axis=1).tolist() == [2, 7]
    assert_allclose(found.poles[1], bw.stability(LOOP.replace(plant=bw.Inventory(5))).poles)
    assert len(found.plot().collections[0].get_offsets()) == 14
    assert bw.root_locus(LOOP.replace(forecaster=bw.MovingAverage(3)), "window").values[0] == 1


@given(brisk_loops)
def test_step_metrics_against_python_control(loop):
    info, step = bw.step_info(loop), bw.step_response(loop, 4000)
    time = np.arange(4000)
    for i, (orders, stock) in enumerate(
        zip(*np.atleast_2d(step.orders, step.net_stock), strict=True)
    ):
        row, expected = info.to_frame().iloc[i], control.step_info(orders, time, 1.0)
        if abs(abs(orders - 1)[:, None] - [0.02, 0.1, 0.9]).min() > 1e-6:  # no tie to round
            assert [row.rise_time, row.settling_time] == [
                expected["RiseTime"],
                expected["SettlingTime"],
            ]
        assert row.overshoot == pytest.approx(expected["Overshoot"], abs=1e-6)
        assert row.shortfall == pytest.approx(max(-stock.min(), 0))
        for itae, signal in ((row.itae, orders), (row.net_stock_itae, stock)):
            error = abs(signal - signal[-1])
            assert itae == pytest.approx(time @ (error * (error > 1e-12)), rel=1e-6, abs=1e-5)


def test_stock_is_measured_on_its_way_back():
    # With no lead time, naive forecasts leave a gap of 1 that shrinks by 1 - 1 / ti each period.
    loop = bw.Echelon(bw.Naive(), bw.ProportionalOrderUpTo(2), 0)
    info = bw.step_info(loop)
    found = info.net_stock_rise_time, info.net_stock_settling_time, info.net_stock_overshoot
    assert (*found, info.net_stock_itae) == pytest.approx((3, 6, 0, 2))
    assert bw.step_info(loop.replace(ti=1 / 1.4)).net_stock_overshoot == pytest.approx(40)
    target = bw.step_info(loop, "target")
    assert (target.final_orders, target.final_net_stock, target.shortfall) == pytest.approx(
        (0, 1, 0)
    )
    assert np.isnan(bw.step_info(bw.Chain([loop] * 2), "stock[1]").rise_time[0])
    with pytest.raises(bw.UnstableError):
        bw.step_info(loop.replace(ti=0.4))
    with pytest.raises(ValueError, match="outlasts the limit"):
        bw.step_info(loop.replace(ti=1e8))


def test_a_sweep_of_any_metric_is_its_points_one_by_one():
    chain = bw.Chain([LOOP, LOOP.replace(lead_time=1)])
    steps = ["settling_time", "overshoot", "net_stock_itae", "shortfall"]
    grid = {("0.ti", "1.tw"): [0.4, 2, 7], "0.plant.lead_time": [2, 4]}
    found = bw.sweep(chain, grid, DEMAND, [*MARGINS, *steps, "fill_rate"], at="net_stock")
    assert found.attrs["method"] == "exact"
    assert found.sel({"0.ti+1.tw": 0.4}).to_dataarray().isnull().all()
    for value in (2, 7):
        loop = chain.replace({"0.ti+1.tw": value, "0.plant.lead_time": 4})
        point = found.sel({"0.ti+1.tw": value, "0.plant.lead_time": 4})
        results = bw.open_loop(loop, "net_stock"), bw.step_info(loop), bw.service(loop, DEMAND)
        for result, names in zip(results, (MARGINS, steps, ["fill_rate"]), strict=True):
            for name in names:
                assert_allclose(point[name], getattr(result, name), rtol=1e-9)
    adaptive = bw.sweep(LOOP.replace(forecaster=bw.TriggLeach()), {"ti": [3]}, DEMAND, MARGINS)
    assert adaptive.gain_margin.item() == pytest.approx(6)


def test_a_map_takes_any_metric():
    region = bw.stability_region(
        LOOP, {"ti": (1, 5), "tw": (1, 7)}, resolution=13, metrics=["phase_margin"], at="net_stock"
    )
    assert region.grid.phase_margin.sel(ti=3, tw=6, method="nearest") == pytest.approx(52.6013619)
    assert "Settling time" in region.plot(contours="settling_time").figure.axes[1].get_ylabel()
    tied = bw.stability_region(LOOP, {("ti", "tw"): (0.1, 3), "alpha": (0.1, 1)}, resolution=13)
    assert_allclose(tied.boundary[0][:, 0], 0.5)


TI = np.geomspace(1, 100, 4000)


@pytest.mark.parametrize(
    ("objective", "sign"),
    [("peak_ratio", 1), ("net_stock_itae", 1), ("peak_sensitivity", 1), ("disk_margin", -1)],
)
def test_any_metric_is_an_objective(objective, sign):
    dense = bw.sweep(LOOP, {"ti": TI}, DEMAND, [objective, "nsamp"])
    best = bw.tune(LOOP, DEMAND, objective, parameters=["ti"], at_most={"nsamp": 15})
    reached = float((sign * dense[objective]).where(dense.nsamp <= 15).min())
    assert reached - 2e-3 * abs(reached) <= sign * best.value <= reached + 1e-9
    own = bw.tune(
        LOOP,
        DEMAND,
        lambda v: sign * getattr(v, objective),
        parameters=["ti"],
        at_most={"nsamp": 15},
    )
    assert own.value == pytest.approx(sign * best.value, rel=1e-6)


@pytest.mark.parametrize("wip", ["measured", "own_orders"])
@pytest.mark.parametrize("demand", [DEMAND, DEMAND.sample(150, seed=0)], ids=["model", "series"])
def test_robust_tuning_against_a_dense_search(wip, demand):
    loop, lead_times = LOOP.replace(wip=wip), {"plant.lead_time": [2, 3, 4]}
    grid = {"ti": TI[::-20], "tw": TI[::-20], **lead_times}
    dense = bw.sweep(loop, grid, demand, ["net_stock", "phase_margin"])
    allowed = (dense.phase_margin >= 65).all("plant.lead_time")
    reached = float((dense.net_stock.max("plant.lead_time") ** 0.5).where(allowed).min())
    best = bw.tune(
        loop,
        demand,
        "net_stock",
        parameters=["ti", "tw"],
        at_least={"phase_margin": 65},
        worst_over=lead_times,
    )
    assert 0.99 * reached < best.value <= reached * (1 + 1e-5)
    check = bw.sweep(best.loop, lead_times, demand, ["net_stock", "phase_margin"])
    assert float(check.phase_margin.min()) == pytest.approx(best.bounded["phase_margin"])
    assert best.bounded["phase_margin"] >= 65
    assert best.value == pytest.approx(float(check.net_stock.max() ** 0.5))
    assert best.worst_case == {"plant.lead_time": 4}
    assert "phase_margin floor" in best.boundary
    assert "plant" not in repr(best.loop)


def test_tied_keys_tune_as_one():
    best = bw.tune(LOOP, DEMAND, parameters=[("ti", "tw")]).loop.policy
    pout = bw.tune(LOOP.replace(policy=bw.ProportionalOrderUpTo(2)), DEMAND, parameters=["ti"])
    assert best.ti == best.tw == pytest.approx(pout.loop.policy.ti, rel=1e-4)


@dataclass(frozen=True)
class Lagged(bw.Policy):
    share: float
    states = ("last",)

    def __post_init__(self):
        if self.share > 2:
            raise ValueError("share is too large")

    def step(self, state, arrival_forecast, lead_time_forecast, net_stock, wip):
        order = state[0] + self.share * (
            arrival_forecast + lead_time_forecast - net_stock - wip - state[0]
        )
        return [order], order


@pytest.mark.parametrize("loop", [LOOP, LOOP.replace(policy=Lagged(0.5)), bw.Chain([LOOP] * 2)])
def test_sliders_move_the_figure_through_unstable_values(loop):
    figure, unstable = bw.explore(loop, DEMAND), 0
    assert list(figure.sliders) == list(loop.parameters)
    for key, slider in figure.sliders.items():
        for value in np.linspace(slider.valmin, slider.valmax, 7):
            slider.set_val(round(value) if slider.valstep else value)
            shown, ratio = figure.metrics, figure.axes[1].lines[-1].get_ydata()
            if np.isnan(shown["bullwhip"]):
                unstable += 1
                assert not len(ratio)
                continue
            now = loop.replace({key: slider.val})
            assert figure.loop == now
            assert shown["nsamp"] == pytest.approx(np.ravel(bw.variances(now, DEMAND).nsamp)[-1])
            assert max(ratio) <= shown["peak_ratio"] * (1 + 1e-9)
        figure.canvas.draw()
        slider.reset()
    assert unstable
    assert list(bw.explore(LOOP, bounds={"plant.lead_time": (0, 9)}).sliders) == ["plant.lead_time"]


REFUSALS = {
    "at='stock' is unknown": lambda: bw.open_loop(LOOP, "stock"),
    "echelon=2 is past the limit": lambda: bw.open_loop(bw.Chain([LOOP] * 2), echelon=2),
    "kind='polar' is unknown": lambda: bw.open_loop(LOOP).plot(kind="polar"),
    "at='wip' applies to margins": lambda: bw.sweep(LOOP, {"ti": [2]}, at="wip"),
    "'tii' is not a parameter": lambda: bw.root_locus(LOOP, ("tii", "tw")),
    "both set policy.ti": lambda: bw.sweep(LOOP, {"ti": [2], ("ti", "tw"): [2]}),
    "which is also tuned": lambda: bw.tune(LOOP, worst_over={"alpha": [0.1]}),
    "at_least key='phase' is unknown": lambda: bw.tune(LOOP, at_least={"phase": 4}),
    "at_least=.* leaves the region empty": lambda: bw.tune(LOOP, at_least={"disk_margin": 3}),
    "does not depend on forecaster.alpha": lambda: bw.tune(
        LOOP, None, "gain_margin", parameters=["alpha"]
    ),
    "follows the data": lambda: bw.explore(LOOP.replace(forecaster=bw.TriggLeach())),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_explained(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSALS[message]()
