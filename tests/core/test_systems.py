import pickle

import control
import numpy as np
import pytest
import stepping
from hypothesis import given
from strategies import arima, echelons, loops

import bullwhip as bw

Z = control.tf([1, 0], [1], dt=1)
SIGNALS = ["orders", "net_stock", "wip", "forecast"]


def markov(system, periods=40):
    impulse = np.eye(1, periods)
    return np.asarray(control.forced_response(system, U=impulse, squeeze=False).outputs)


@given(echelons)
def test_interconnecting_the_blocks_gives_the_loop(loop):
    parts = [loop.forecaster.system_for(loop.lead_time), loop.policy.system, loop.plant.system]
    joined = control.interconnect(parts, inputs="demand", outputs=SIGNALS)
    assert all(isinstance(s, control.StateSpace) and s.dt == 1 for s in [*parts, loop.system])
    assert (loop.system.input_labels, loop.system.output_labels) == (["demand"], SIGNALS)
    np.testing.assert_allclose(markov(joined), markov(loop.system), atol=1e-9)


@given(loops)
def test_system_follows_the_equations_and_has_the_reported_poles(loop):
    system, poles = loop.system, bw.stability(loop).poles
    stepped = stepping.run(loop, np.eye(1, 40)[0]).reshape(-1, 40)
    np.testing.assert_allclose(markov(system), stepped, rtol=1e-9, atol=1e-9)
    assert len(poles) == system.nstates
    for z in (1.5, 1.2j):  # the characteristic polynomial, which repeated poles do not blur
        determinant = np.linalg.det(z * np.eye(len(poles)) - system.A)
        assert np.prod(z - poles) == pytest.approx(determinant, rel=1e-9)


@given(arima)
def test_demand_system(model):
    np.testing.assert_allclose(
        markov(model.system)[0], stepping.demand_impulse(model, 40), atol=1e-9
    )


@given(loops)
def test_repr_and_pickle_round_trip(loop):
    assert eval(repr(loop), {name: getattr(bw, name) for name in ("ARIMA", *BLOCKS)}) == loop
    assert pickle.loads(pickle.dumps(loop)) == loop


BLOCKS = """APVIOBPCS Chain Constant DampedTrend Echelon ExponentialSmoothing Holt HoltWinters MMSE
MovingAverage Naive OrderUpTo ProportionalOrderUpTo WeightedMovingAverage""".split()  # noqa: SIM905


def test_zeros_and_a_double_pole_are_exact():
    found = bw.stability(bw.Echelon(bw.Holt(0.75, 1 / 3), bw.ProportionalOrderUpTo(2), 1))
    np.testing.assert_allclose(found.poles[:3], 0.5, atol=1e-8)
    loop = bw.Echelon(bw.HoltWinters(0.2, 0.1, 0.3, 4), bw.APVIOBPCS(5, 3), 3)
    zeros = bw.stability(loop).zeros
    assert len(zeros) == loop.system.nstates
    assert abs(loop.system[0, 0](zeros[abs(zeros) > 0])).max() < 1e-9


def test_long_lead_time_poles():
    poles = bw.stability(bw.Echelon(bw.Constant(), bw.APVIOBPCS(300, 100), 365)).poles
    expected = np.roots([1, 1 / 100 - 1, *[0] * 364, 1 / 300 - 1 / 100])
    assert abs(poles[:, None] - expected).min(axis=0).max() < 1e-11


def test_no_pipeline_feedback_limit():
    def stable(ti):
        return bw.stability(bw.Echelon(bw.Constant(), bw.LinearPolicy(1 / ti, 0), 2)).stable

    golden = (1 + 5**0.5) / 2
    assert stable(golden + 1e-12)
    assert not stable(golden - 1e-12)


@pytest.mark.parametrize(
    "marginal",
    [
        bw.Echelon(bw.ExponentialSmoothing(2), bw.OrderUpTo(), 1),
        bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(0.5), 1),
        bw.Echelon(bw.Constant(), bw.LinearPolicy(0, 0.5), 1),
        bw.Echelon(bw.DampedTrend(-0.3, -1, 0.5), bw.OrderUpTo(), 1),
    ],
)
def test_a_pole_on_the_circle_is_unstable(marginal):
    found = bw.stability(marginal)
    assert not found.stable
    assert found.spectral_radius == pytest.approx(1)


class TestOwnSystems:
    def same(self, first, second):
        np.testing.assert_allclose(markov(first.system), markov(second.system), atol=1e-9)
        assert bw.variances(first).nsamp == pytest.approx(bw.variances(second).nsamp, rel=1e-8)

    @pytest.mark.parametrize("form", [control.tf, control.ss])
    def test_flat_forecast(self, form):
        own = bw.LinearForecaster(form(0.3 * Z / (Z - 0.7)))
        self.same(
            *(bw.Echelon(f, bw.APVIOBPCS(4, 2, 1), 3) for f in (own, bw.ExponentialSmoothing(0.3)))
        )
        assert eval(repr(own), {"control": control, "LinearForecaster": bw.LinearForecaster}) == own

    def test_one_output_per_horizon(self):
        own = bw.LinearForecaster(control.tf([[[0.6**k]] for k in (1, 2, 3)], [[[1]]] * 3, dt=1))
        self.same(*(bw.Echelon(f, bw.OrderUpTo(), 2) for f in (own, bw.MMSE(bw.ARIMA([0.6])))))
        with pytest.raises(
            ValueError, match="3 forecasts, but its lead_time and any preview need 4"
        ):
            bw.variances(bw.Echelon(own, bw.OrderUpTo(), 3))

    def test_transfer_functions_with_and_without_shared_poles(self):
        system = control.tf(
            [[[2, 0]], [[1]], [[1, 1]]], [[[4, -2]], [[1, 0.1, 0.2]], [[2, -1]]], dt=1
        )
        found = bw.LinearForecaster(system).system_for(2)
        first, second, third = system(1.3j)[:, 0]
        np.testing.assert_allclose(found(1.3j)[:, 0], [first, third, first + second])

    def test_dense_state_space(self):
        season = bw.HoltWinters(0.2, 0.1, 0.2, 12)
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=(13, 13)))[0]
        own = bw.LinearForecaster(control.similarity_transform(season.system, turn))
        self.same(*(bw.Echelon(f, bw.OrderUpTo(), 0) for f in (own, season)))

    def test_gains_are_apviobpcs(self):
        own = bw.LinearPolicy(control.tf(0.25, 1), 0.5, cover=1)
        self.same(*(bw.Echelon(bw.Naive(), p, 3) for p in (own, bw.APVIOBPCS(4, 2, 1))))

    def test_integral_action_removes_the_stock_offset(self):
        pi = 0.3 + 0.02 * Z / (Z - 1)
        loop = bw.Echelon(bw.Constant(), bw.LinearPolicy(pi, 0.2), 2)
        assert bw.step_response(loop, 500).net_stock[-1] == pytest.approx(0, abs=1e-9)
        z = np.exp(0.4j)
        stock = pi(z) / (1 - 1 / z)
        orders = stock / (1 + stock / z**3 + 0.2 * (1 / z + 1 / z**2))
        assert bw.frequency_response(loop, [0.4]).orders[0] == pytest.approx(orders)


@pytest.mark.parametrize(
    ("order", "options"),
    [((2, 0, 1), {}), ((1, 1, 1), {}), ((1, 0, 0), {"seasonal_order": (1, 0, 1, 4)})],
)
def test_arima_from_statsmodels_forecasts_alike(order, options):
    from statsmodels.tsa.arima.model import ARIMA

    series = bw.ARIMA([0.5], [0.3], order[1], sigma=2, mean=50).sample(400, seed=2)
    fitted = ARIMA(series, order=order, **options).fit()
    model = bw.ARIMA.from_statsmodels(fitted)
    assert model.sigma**2 == pytest.approx(fitted.params[-1])
    run = bw.simulate(bw.Echelon(bw.MMSE(model), bw.OrderUpTo(), 0), series)
    np.testing.assert_allclose(run.forecast[300:], fitted.predict(301, 400), rtol=1e-6)


def test_sarimax_intercepts():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    series = bw.ARIMA([0.5], mean=50).sample(300, seed=2)
    fitted = SARIMAX(series, order=(1, 0, 0), trend="c").fit(disp=False)
    assert bw.ARIMA.from_statsmodels(fitted).mean == pytest.approx(fitted.forecast(200)[-1])
    drifting = SARIMAX(series, order=(0, 1, 0), trend="c").fit(disp=False)
    assert bw.ARIMA.from_statsmodels(drifting).drift == pytest.approx(np.diff(drifting.forecast(2)))


@pytest.mark.parametrize(("count", "radius"), [(12, 0.9890846358441944), (20, 0.992530634496722)])
def test_zeros_of_a_long_shared_chain(count, radius):
    """The radii are from roots found in 150 digits."""
    stage = bw.Echelon(bw.ExponentialSmoothing(0.05), bw.ProportionalOrderUpTo(6), 2)
    chain = bw.Chain([stage] * count, share_demand=True)
    zeros, system = bw.stability(chain).zeros, chain.system[count - 1, 0]
    assert abs(zeros).max() == pytest.approx(radius, rel=1e-11)
    inverse = np.linalg.eigvals(system.A - system.B @ system.C / system.D)
    assert abs(zeros[abs(zeros) > 0.5, None] - inverse).min(axis=1).max() < 1e-5
