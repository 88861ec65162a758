import control
import numpy as np
import pandas as pd
import pytest

import bullwhip as bw

ES, OUT = bw.ExponentialSmoothing(0.3), bw.OrderUpTo()
LOOP = bw.Echelon(ES, OUT, 2)
CHAIN = bw.Chain([LOOP, LOOP])
TREND = bw.Echelon(bw.DampedTrend(0.5, 0.5, 0.5), OUT, 1)
ADAPTIVE = bw.Echelon(bw.TriggLeach(), OUT, 1)
WAVE = 10 + np.sin(np.arange(40))


class Undecorated(bw.Forecaster):
    alpha: float = 0.2


CASES = {
    "alpha=nan is not finite": lambda: bw.ExponentialSmoothing(np.nan),
    "tw=-inf is not finite": lambda: bw.APVIOBPCS(2, -np.inf),
    "alpha='0.3' is not a real number": lambda: bw.Holt("0.3", 0.1),
    "ti=0 is an infinite gain": lambda: bw.ProportionalOrderUpTo(0),
    "lead_time=-1 is too small": lambda: bw.Echelon(ES, OUT, -1),
    "lead_time=1.5 is not a whole number": lambda: bw.Echelon(ES, OUT, 1.5),
    "lead_time=1000000 is past the limit": lambda: bw.Echelon(ES, OUT, 10**6),
    "window=0 is too small": lambda: bw.MovingAverage(0),
    "sum to 0.9, not 1": lambda: bw.WeightedMovingAverage([0.5, 0.4]),
    r"weights\[1\]=nan": lambda: bw.WeightedMovingAverage([1, np.nan]),
    "explosive, with a root of modulus 1.1": lambda: bw.ARIMA(ar=[1.1]),
    "d=1 for a unit root": lambda: bw.ARIMA(ar=[0.7, 0.3]),
    "d=3 is past the limit": lambda: bw.ARIMA(d=3),
    "ar=0.5 is not a flat list": lambda: bw.ARIMA(ar=0.5),
    "not invertible": lambda: bw.MMSE(bw.ARIMA(ma=[1.5])),
    "forecaster=OrderUpTo.. is not a Forecaster": lambda: bw.Echelon(OUT, ES, 1),
    r"@dataclass\(frozen=True\)": lambda: bw.Echelon(Undecorated(), OUT, 1),
    "system is continuous-time.*c2d": lambda: bw.LinearForecaster(control.tf(1, [1, 1])),
    "stock is continuous-time": lambda: bw.LinearPolicy(control.tf([1, 1], [1, 0]), 0),
    r"one period \(dt=0.1\)": lambda: bw.LinearForecaster(control.tf(1, [1, 0], 0.1)),
    "read the future": lambda: bw.LinearForecaster(control.tf([1, 0], 1, 1)),
    "echelons has 0 entries": lambda: bw.Chain([]),
    r"echelons\[1\]=.* is not an Echelon": lambda: bw.Chain([LOOP, ES]),
    "loop=.* is not a Loop": lambda: bw.variances(ES),
    "a series goes to bw.simulate": lambda: bw.variances(LOOP, WAVE),
    "availability=95 is out of range": lambda: bw.variances(LOOP).safety_stock(95),
    r"omega=\[12\] is not a list of frequencies": lambda: bw.frequency_response(LOOP, [12]),
    "no frequency response.*pole at -1.5": lambda: bw.frequency_response(LOOP.replace(alpha=2.5)),
    "periods=0 is too small": lambda: bw.impulse_response(LOOP, 0),
    r"gap \(NaN\) at period b": lambda: bw.simulate(LOOP, pd.Series([1, None], ["a", "b"])),
    "demand is inf at period 1 of series 0": lambda: bw.simulate(LOOP, [[1, np.inf]]),
    "demand has 0 periods": lambda: bw.simulate(LOOP, []),
    "safety_stock has 3 periods but demand has 40": lambda: bw.simulate(LOOP, WAVE, None, WAVE[:3]),
    "40 entries for a chain of 2": lambda: bw.simulate(CHAIN, WAVE, safety_stock=WAVE),
    "capacity=-1 is out of range": lambda: bw.Limits(capacity=-1),
    "needs a supplier": lambda: bw.simulate(LOOP, WAVE, limits=bw.Limits(short_supply=True)),
    "'alpah' is not a parameter; did you mean 'alpha'": lambda: bw.sweep(LOOP, {"alpah": [1]}),
    r"ambiguous.*'\*alpha'": lambda: bw.sweep(CHAIN, {"alpha": [0.1]}),
    "both set forecaster.alpha": lambda: bw.sweep(LOOP, {"alpha": [1], "forecaster.alpha": [1]}),
    r"grid\['alpha'\] holds nan": lambda: bw.sweep(LOOP, {"alpha": [0.1, np.nan]}),
    "holds 0.5, which is not a whole number": lambda: bw.sweep(LOOP, {"lead_time": [0, 0.5, 1]}),
    "lead_time=-2 is too small": lambda: bw.sweep(LOOP, {"lead_time": [-2, 1]}),
    "sigma=-1.0 is out of range": lambda: bw.sweep(LOOP, {"sigma": [-1, 1]}),
    "too large for memory.*lazy=True": lambda: bw.sweep(
        TREND, dict.fromkeys(["alpha", "beta", "phi"], range(10**5))
    ),
    "metrics='peak' is unknown": lambda: bw.sweep(LOOP, {"alpha": [0.1]}, metrics=["peak"]),
    "executor=4 has no submit": lambda: bw.sweep(LOOP, {"alpha": [0.1]}, executor=4),
    "did you mean 'paths'": lambda: bw.sweep(LOOP, {"alpha": [0.1]}, path=10),
    "bw.monte_carlo": lambda: bw.variances(ADAPTIVE),
    "bw.time_varying": lambda: bw.frequency_response(ADAPTIVE),
    "follows the data, so it has no exact": lambda: bw.transient_variances(ADAPTIVE),
    "smoothing=0.0 is out of range": lambda: bw.TriggLeach(0),
    "leave no gain": lambda: bw.Gudehus(min_alpha=0.5),
    "q=-1.0 is out of range": lambda: bw.KalmanLevel(-1),
    "is no covariance": lambda: bw.KalmanForecaster([[1]], [1], [[-1]], 1, [[1]]),
    "unstable, so it has no variances": lambda: bw.monte_carlo(
        bw.Echelon(bw.Gudehus(), bw.ProportionalOrderUpTo(0.499), 1)
    ),
    "demand is constant at 5": lambda: bw.tune(LOOP, [5] * 40),
    "too short for lead_time=2": lambda: bw.tune(LOOP, WAVE[:5]),
    "with holdout=36 is too short": lambda: bw.tune(LOOP, WAVE, holdout=36),
    r"bounds\['alpha'\]=\(1, 0\) is an empty region": lambda: bw.tune(
        LOOP, bounds={"alpha": (1, 0)}
    ),
    "region is empty.*widen": lambda: bw.tune(LOOP, bounds={"alpha": (2.5, 3)}),
    "region is empty.*mend": lambda: bw.tune(
        LOOP, None, "sum", "conventional", bounds={"alpha": (1.2, 1.5)}
    ),
    "region is empty.*do not move": lambda: bw.tune(
        TREND, None, "sum", "bullwhip_avoidance", parameters=["beta"]
    ),
    "leaves the region empty": lambda: bw.tune(LOOP, at_most={"bullwhip": 0.5}),
    "belongs to the damped trend": lambda: bw.tune(LOOP, region="bullwhip_avoidance"),
    "since d=1": lambda: bw.tune(LOOP, bw.ARIMA(d=1)),
    "no parameter to move": lambda: bw.tune(bw.Echelon(bw.Naive(), OUT, 1)),
    "'lead_time', which has no usual range": lambda: bw.tune(LOOP, parameters=["lead_time"]),
    "plane has 1 keys": lambda: bw.stability_region(LOOP, {"alpha": (0, 1)}),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_is_explained(message):
    with pytest.raises((TypeError, ValueError), match=message):
        CASES[message]()


def test_unconventional_values_are_accepted():
    loop = bw.Echelon(bw.DampedTrend(np.float32(-0.5), -2, 0.5), OUT, np.float64(2))
    assert repr(loop.forecaster) == "DampedTrend(alpha=-0.5, beta=-2.0, phi=0.5)"
    assert bw.stability(loop).stable
    assert bw.variances(LOOP, bw.ARIMA(ma=[1.5])).demand == pytest.approx(3.25)


def test_a_column_vector_is_not_a_batch():
    loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)
    with pytest.raises(ValueError, match=r"demand has shape \(30, 1\).*flatten"):
        bw.simulate(loop, np.ones((30, 1)))


def test_single_precision_weights_are_accepted_and_made_exact():
    weights = bw.WeightedMovingAverage(np.float32([1, 1, 1]) / 3).weights
    assert weights == pytest.approx([1 / 3] * 3, rel=1e-15)


def test_a_run_that_overflows_has_no_service():
    loop = bw.Echelon(bw.ExponentialSmoothing(2.5), bw.OrderUpTo(), 2)
    run = bw.simulate(loop, bw.ARIMA(mean=100).sample(6000, seed=0))
    assert np.isnan([run.availability, run.fill_rate, run.cost]).all()
