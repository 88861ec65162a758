"""Kalman forecasters: the rule for their gains is the Riccati recursion, which sees no data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arithmetic.symbols import Value, is_zero
from ..support import checks
from ..support.errors import NonlinearError
from .adaptive import AdaptiveForecaster, Gains
from .block import numbers
from .forecaster import Forecaster
from .forecasters import ExponentialSmoothing
from .inheritance import defined_in, overrides
from .methods import Forecasts, State, numbered
from .trend import Holt

Matrix = Sequence[Sequence[float]]

DIFFUSE, VAGUEST = 1e6, 1e10  # starting variances, over that of the noise
MAX_STATES = 60


def _dot(row: Sequence[Value], column: Sequence[Value]) -> Value:
    return sum(a * b for a, b in zip(row, column, strict=True) if not is_zero(a))


@dataclass(frozen=True)
class Observer(Forecaster):
    """A state estimate that moves by ``gain`` times each forecast error."""

    transition: Matrix
    observation: Sequence[float]
    gain: Sequence[float]

    iterated_forecasts = True

    @property
    def states(self) -> Sequence[str]:
        return numbered("estimate", len(self.gain))

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        expected = [_dot(row, state) for row in self.transition]
        error = demand - _dot(self.observation, expected)
        ahead = state = [x + k * error for x, k in zip(expected, self.gain, strict=True)]
        forecasts = []
        for _ in range(horizon):
            ahead = [_dot(row, ahead) for row in self.transition]
            forecasts.append(_dot(self.observation, ahead))
        return state, forecasts


class _Kalman(AdaptiveForecaster):
    """The filter for x[t + 1] = F x[t] + w and demand[t] = H x[t] + v."""

    def _model(self) -> tuple[Matrix, Sequence[float], Matrix, float, Matrix]:
        """Return F, H, Var(w), Var(v) and the covariance of x[0] before any demand is seen."""
        raise NotImplementedError

    def _check_start(self, name: str) -> None:
        """Refuse a start so vague that the first updates would cancel every digit."""
        f, h, q, r, p = (np.array(x, float) for x in self._model())
        noise = h @ q @ h + r
        if (ratio := max(h @ p @ h, h @ f @ p @ f.T @ h) / noise) > VAGUEST:
            raise ValueError(
                f"{name}={checks.show(getattr(self, name))} gives demand {ratio:.3g} times the "
                f"variance of its noise, so rounding would spoil the gains; pass about {DIFFUSE:g} "
                "times, which is as good as diffuse."
            )

    @property
    def steady_state(self) -> Forecaster:
        """The linear forecaster that this one tends to. Exact analyses of a loop use it."""
        raise NotImplementedError

    def time_invariant_form(self) -> Forecaster:
        """Return ``steady_state``."""
        owner = defined_in(type(self), "steady_state")
        for name in ("step", "rule", "block", "varies"):
            if overrides(self, name, owner):
                raise NonlinearError(
                    f"{type(self).__name__} overrides {name}, so it need not tend to the steady "
                    f"state of {owner.__name__}; give it a steady_state of its own, or use "
                    "bw.simulate or bw.monte_carlo."
                )
        return self.steady_state

    @property
    def block(self) -> Forecaster:
        transition, observation, *_ = self._model()
        return Observer(transition, observation, (0.5,) * len(observation))

    @property
    def varies(self) -> Sequence[str]:
        return [f"gain.{i}" for i in range(len(self._model()[1]))]

    @property
    def memory(self) -> Mapping[str, Value]:
        start = self._model()[-1]
        return {f"covariance_{i}_{j}": start[i][j] for i, j in _triangle(len(start))}

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Gains]:
        f, h, q, r, _ = self._model()
        upper = dict(zip(_triangle(len(h)), memory, strict=True))
        p = _symmetric(upper, len(h))
        ph = [_dot(h, row) for row in p]
        variance = _dot(h, ph) + r
        gain = [x / variance for x in ph]  # K = P H' / (H P H' + R)
        upper = {(i, j): p[i][j] - gain[i] * ph[j] for i, j in upper}  # P - K H P
        observed = [i for i, x in enumerate(h) if not is_zero(x)]
        if len(observed) == 1:  # its covariances are then R K / H, in which nothing cancels
            (i,) = observed
            upper |= {(min(i, j), max(i, j)): r * k / h[i] for j, k in enumerate(gain)}
        p = _symmetric(upper, len(h))
        fp = [[_dot(row, column) for column in p] for row in f]
        return [_dot(f[j], fp[i]) + q[i][j] for i, j in upper], gain  # F P F' + Q


def _symmetric(upper: Mapping[tuple[int, int], Value], size: int) -> list[list[Value]]:
    return [[upper[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]


def _triangle(size: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(size) for j in range(i, size)]


def _check_variances(block: Forecaster, *names: str) -> None:
    for name in names:
        checks.positive(name, getattr(block, name), or_zero=True)


@dataclass(frozen=True)
class KalmanLevel(_Kalman):
    """The Kalman filter for a level that walks at random under noise.

    Parameters
    ----------
    q : float
        The variance of the level's steps over that of the noise.
    initial_variance : float
        The variance of the first level about the starting demand, over that of the noise. The
        default is nearly diffuse.
    """

    q: float
    initial_variance: float = DIFFUSE

    ranges = (("q", 0, 100),)
    block = ExponentialSmoothing(0.5)
    varies = ("alpha",)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_variances(self, "q", "initial_variance")
        self._check_start("initial_variance")

    def _model(self) -> tuple[Matrix, Sequence[float], Matrix, float, Matrix]:
        return [[1]], [1], [[self.q]], 1, [[self.initial_variance]]

    @property
    def steady_state(self) -> ExponentialSmoothing:
        root = np.sqrt(self.q)
        return ExponentialSmoothing(2 * root / (root + np.sqrt(self.q + 4)))


@dataclass(frozen=True)
class KalmanTrend(_Kalman):
    """The Kalman filter for a local linear trend.

    Parameters
    ----------
    q_level, q_trend : float
        The variances of the level's and the trend's steps, over that of the noise.
    initial_variance : float
        The variance of the first level about the starting demand, and of the first trend about
        0, over that of the noise. The default is nearly diffuse.
    """

    q_level: float
    q_trend: float
    initial_variance: float = DIFFUSE

    ranges = (("q_level", 0, 100), ("q_trend", 0, 1))

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_variances(self, "q_level", "q_trend", "initial_variance")
        self._check_start("initial_variance")

    def _model(self) -> tuple[Matrix, Sequence[float], Matrix, float, Matrix]:
        noise, start = [[self.q_level, 0], [0, self.q_trend]], self.initial_variance
        return [[1, 1], [0, 1]], [1, 0], noise, 1, [[start, 0], [0, start]]

    @property
    def steady_state(self) -> Holt:
        # Matching the spectrum of second differences at 0 and pi gives a quadratic in r.
        at_zero, at_pi = np.sqrt(self.q_trend), np.sqrt(16 + 4 * self.q_level + self.q_trend)
        gap = np.sqrt(4 * self.q_level + 2 * self.q_trend + 2 * at_zero * at_pi)
        r = 4 / (at_zero + at_pi + gap)  # the square root of 1 - alpha
        alpha = r * gap / 2
        return Holt(alpha, at_zero * r / (alpha + (alpha == 0)))


@dataclass(frozen=True)
class KalmanForecaster(_Kalman):
    """The Kalman filter for your own model of demand's deviation from its starting value.

    The model is ``x[t + 1] = transition @ x[t] + w`` and ``demand[t] = observation @ x[t] + v``,
    with independent noises. The estimate of ``x[0]`` starts at 0.

    Parameters
    ----------
    transition : (n, n) array
    observation : (n,) array
    state_covariance : (n, n) array
        The covariance of ``w``.
    noise_variance : float
        The variance of ``v``.
    initial_covariance : (n, n) array
        The covariance of ``x[0]`` before any demand is seen.
    """

    transition: Matrix
    observation: Sequence[float]
    state_covariance: Matrix
    noise_variance: float
    initial_covariance: Matrix

    ranges = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_variances(self, "noise_variance")
        h = numbers("observation", np.ravel(self.observation), MAX_STATES)
        object.__setattr__(self, "observation", h)
        for name in ("transition", "state_covariance", "initial_covariance"):
            matrix = _square(name, getattr(self, name), len(h))
            object.__setattr__(self, name, matrix)
            if name != "transition" and np.dot(h, np.dot(matrix, h)) + self.noise_variance <= 0:
                raise ValueError(
                    f"noise_variance={self.noise_variance} with this {name} leaves demand no "
                    "uncertainty; pass a noise_variance above zero."
                )
        self._check_start("initial_covariance")

    def _model(self) -> tuple[Matrix, Sequence[float], Matrix, float, Matrix]:
        noises = self.state_covariance, self.noise_variance
        return self.transition, self.observation, *noises, self.initial_covariance

    @property
    def steady_state(self) -> Forecaster:
        import scipy.linalg

        f, h, q, r = (np.array(x, float) for x in self._model()[:4])
        unit = h @ q @ h + r  # the solver's tolerances are absolute
        q, r = q / unit, np.array(r / unit)
        try:
            p = scipy.linalg.solve_discrete_are(f.T, h[:, None], q, r.reshape(1, 1))
        except np.linalg.LinAlgError as error:
            raise NonlinearError(
                f"transition={checks.show(self.transition)} has no steady Kalman gain; give each "
                "lasting state some noise and a path to demand, or use bw.transient_variances."
            ) from error
        gain = p @ h / (h @ p @ h + r)
        return Observer(tuple(map(tuple, f.tolist())), tuple(h.tolist()), tuple(gain.tolist()))


def _square(name: str, values: Any, size: int) -> Matrix:
    if not size or np.shape(values) != (size, size):
        raise ValueError(
            f"{name} has shape {np.shape(values)}; pass {size} by {size}, to match observation."
        )
    matrix = np.array([numbers(name, row) for row in values])
    if name != "transition":
        slack = 1e-10 * abs(matrix).max()
        if abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
            raise ValueError(
                f"{name}={checks.show(matrix.tolist())} is no covariance; pass a symmetric "
                "matrix with no negative eigenvalue."
            )
        matrix = (matrix + matrix.T) / 2
    return tuple(map(tuple, matrix.tolist()))
