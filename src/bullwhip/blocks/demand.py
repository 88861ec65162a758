"""Demand models."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, cast

import numpy as np

from ..algebra.polynomial import ONE, Polynomial
from ..algebra.root_moving import reflected
from ..algebra.statespace import matrices_of
from ..algebra.transfer import transfer
from ..arithmetic.symbols import Trace, Value, is_zero
from ..parameters.paths import replaced
from ..recording.arguments import Array
from ..recording.equations import Equations
from ..support import checks
from ..support.errors import UnstableError
from ..support.memory_limit import require_memory
from .arma_filters import ArmaFilter, lag_polynomial, spaced_filter, through
from .block import Block, drive, numbers, require
from .from_statsmodels import fitted_arima
from .inheritance import require_step_of
from .methods import Method, State
from .noise import Noise
from .on_symbols import record

MAX_ORDER = 1000

Seed = int | np.random.Generator | None


@dataclass(frozen=True, repr=False)
class ARIMA(Block):
    """Seasonal ARIMA demand, with the signs of statsmodels. ``ARIMA()`` is i.i.d. demand.

    ::

        (1 - sum ar[i] B^i)(1 - sum seasonal_ar[i] B^(m i))
            (1 - B)^d (1 - B^m)^seasonal_d (demand - mean)
            = drift + (1 + sum ma[j] B^j)(1 + sum seasonal_ma[j] B^(m j)) innovation

    Parameters
    ----------
    ar, ma : sequence of float
        Coefficients from lag 1 on. The AR part must be stationary.
    d : int
        The order of differencing, from 0 to 2.
    sigma : float
        The standard deviation of the innovation.
    mean : float
        The mean or, with any differencing, the level that demand starts from.
    seasonal_ar, seasonal_ma : sequence of float
        The same as ``ar`` and ``ma``, at lags m, 2 m, ...
    seasonal_d : int
        The order of seasonal differencing, 0 or 1.
    period : int, optional
        The length m of the season, which those three need.
    drift : float
        The constant of a differenced model. It moves means, and no variance.
    noise : SciPy distribution or array, optional
        The innovation's shape, or residuals to resample for it; by default normal. Variances do
        not depend on it. Samples, runs, service and safety stock do, and are refused where it is
        "unknown".

    Examples
    --------
    >>> bw.ARIMA(ar=[0.7], sigma=2)
    ARIMA(ar=(0.7,), ma=(), d=0, sigma=2.0, mean=0.0)
    >>> airline = bw.ARIMA(ma=[-0.4], d=1, seasonal_ma=[-0.6], seasonal_d=1, period=12)
    >>> loop = bw.Echelon(bw.MMSE(), bw.OrderUpTo(), lead_time=2)
    >>> round(bw.variances(loop, airline).net_stock, 6)
    8.4
    """

    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    d: int = 0
    sigma: float = 1.0
    mean: float = 0.0
    _: KW_ONLY
    seasonal_ar: Sequence[float] = ()
    seasonal_ma: Sequence[float] = ()
    seasonal_d: int = 0
    period: int | None = None
    drift: float = 0.0
    noise: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("ar", "ma", "seasonal_ar", "seasonal_ma"):
            if (given := getattr(self, name)) is not getattr(ARIMA, name):
                object.__setattr__(self, name, numbers(name, given, MAX_ORDER))
        self._check_differences_and_noise()
        for name in ("ar", "seasonal_ar"):
            if root := outer_root([-a for a in getattr(self, name)]):
                raise UnstableError(
                    f"{name}={checks.show(getattr(self, name))} is explosive, with a root of "
                    f"modulus {root:.6g}; pass the coefficients (not the orders) of a stationary "
                    f"AR part, and {name[:-2]}d=1 for a unit root."
                )

    def _check_differences_and_noise(self) -> None:
        checks.whole("d", self.d, 0, 2)
        checks.whole("seasonal_d", self.seasonal_d, 0, 1)
        checks.positive("sigma", self.sigma)
        if self.period is not None:
            longest = MAX_ORDER // max(len(self.seasonal_ar), len(self.seasonal_ma), 1)
            object.__setattr__(self, "period", checks.whole("period", self.period, 2, longest))
        elif self.seasonal_ar or self.seasonal_ma or self.seasonal_d:
            raise ValueError("period=None leaves the seasonal terms no lag; pass one, such as 12.")
        if self.drift:
            require_step_of(ARIMA, self, "a drift and its coefficients")
            if not self.is_integrated:
                raise ValueError(
                    f"drift={self.drift} needs a differenced model; pass d=1 too, or set mean."
                )
        if self.noise is not None and not isinstance(self.noise, Noise):
            object.__setattr__(self, "noise", Noise("noise", self.noise))

    def _shown(self) -> dict[str, object]:
        later = {field.name: field.default for field in fields(ARIMA) if field.kw_only}
        return {k: x for k, x in super()._shown().items() if k not in later or x != later[k]}

    @property
    def is_integrated(self) -> bool:
        """Whether it has any differencing, and so no finite variance."""
        return bool(self.d or self.seasonal_d)

    def _filters(self) -> list[ArmaFilter]:
        """Return the stationary filters, through which the innovation passes in turn."""
        filters = [spaced_filter("arma", self.ar, self.ma)]
        if self.period and (self.seasonal_ar or self.seasonal_ma):
            filters.append(
                spaced_filter("seasonal", self.seasonal_ar, self.seasonal_ma, self.period)
            )
        return filters

    def _integrators(self) -> list[ArmaFilter]:
        """Return the filters after those, which undo the differences."""
        sums = [ArmaFilter({1: 1}, {}, [name]) for name in ("slope", "level")[2 - self.d :]]
        return (
            [spaced_filter("season", [1], [], self.period or 1), *sums] if self.seasonal_d else sums
        )

    @property
    def states(self) -> Sequence[str]:
        return [name for part in self._filters() + self._integrators() for name in part.states]

    def step(self, state: State, innovation: Value) -> tuple[State, Value]:
        """Return the next state and this period's demand, less the mean and any drift.

        Parameters
        ----------
        state : tuple
            What the past adds to each coming value of each filter in turn.
        innovation
            This period's shock.
        """
        return through(self._filters() + self._integrators(), state, innovation)

    def _slope(self) -> float:
        """Return the mean of the differenced demand."""
        at_one = math.prod(1 - sum(part.ar.values()) for part in self._filters())
        return self.drift / cast(float, at_one)

    def _drifting_step(self, state: State, innovation: Value) -> tuple[State, Value]:
        """`step`, with the drift."""
        if is_zero(self.drift):
            return self.step(state, innovation)
        filters = self._filters()
        size = sum(len(part.states) for part in filters)
        first, difference = through(filters, state[:size], innovation)
        rest, demand = through(self._integrators(), state[size:], difference + self._slope())
        return [*first, *rest], demand

    def sample(self, periods: int, paths: int | None = None, seed: Seed = None) -> Array:
        """Draw demand. The ARMA part is stationary from period 0.

        Parameters
        ----------
        periods : int
        paths : int, optional
            If given, the result is shaped (paths, periods).
        seed : int or numpy.random.Generator, optional
        """
        shape = sample_shape(periods, paths)
        random = np.random.default_rng(seed)
        count, length = math.prod(shape[:-1]), shape[-1]
        model = self if self.noise is None else self._arma()
        variances, axes = np.linalg.eigh(state_covariance(model))
        state = axes * np.sqrt(variances.clip(0)) @ random.standard_normal((len(axes), count))
        sums = ARIMA(d=self.d, seasonal_d=self.seasonal_d, period=self.period)
        if self.noise is None:
            demand = drive(self, random.standard_normal((count, length)), state)[:, 0]
        else:  # the first state is normal, so it is left to fade
            radius = abs(self._poles()).max(initial=0.01)
            fading = len(axes) and len(axes) + int(min(-7 / math.log(radius), 10_000))
            shocks = self.noise.draw(random, (count, fading + length))
            demand = drive(sums, drive(model, shocks, state)[:, 0, fading:])[:, 0]
        demand = self.mean + self.sigma * demand
        if self.drift:
            demand += drive(sums, np.full((1, length), self._slope()))[0]
        if self.noise is not None:  # so that counts are whole
            demand = np.where(
                abs(demand - demand.round()) < 1e-12 * self.sigma, demand.round() + 0.0, demand
            )
        return demand.reshape(shape)

    @classmethod
    def from_distribution(cls, distribution: Any) -> ARIMA:
        """Return independent draws of a distribution, such as counts, with its mean and variance.

        Parameters
        ----------
        distribution
            Of SciPy, or an array of past demands to resample.

        Examples
        --------
        >>> import scipy.stats
        >>> bw.ARIMA.from_distribution(scipy.stats.poisson(4))
        ARIMA(ar=(), ma=(), d=0, sigma=2.0, mean=4.0, noise=scipy.stats.poisson(4))
        """
        noise = Noise("distribution", distribution)
        return cls(sigma=noise.std, mean=noise.mean, noise=noise)

    @property
    def _means(self) -> Sequence[Value]:
        return [self.mean]

    def _factors(self) -> Sequence[ARIMA]:
        """Return the models whose ARMA parts, one after another, make up this one's."""
        return [self]

    def _poles(self) -> Array:
        """Return the poles of the ARMA part."""
        each = (lag_polynomial(part.ar, -1) for part in self._filters())
        return np.concatenate([[], *map(np.roots, each)])

    def _from_normals(self) -> tuple[Array, ...]:
        """Return A, B, C and D from standard normal shocks, and the first state's covariance."""
        a, b, c, d = matrices_of(self)
        return a, self.sigma * b, c, self.sigma * d, self.sigma**2 * state_covariance(self)

    def _innovations(self, normals: Sequence[Value]) -> Sequence[Value]:
        """Return the innovations that standard normal draws stand for."""
        return [self.sigma * normals[0]]

    def _arma(self) -> ARIMA:
        """Return the stationary model of demand, or of its differences."""
        if not self.is_integrated:
            return self
        return replaced(self, {"d": 0, "seasonal_d": 0, "drift": 0.0}, check=False)

    def _method(self) -> Method:
        def step(state: State, innovation: Value) -> tuple[State, list[Value]]:
            state, demand = self._drifting_step(state, innovation)
            return state, [demand]

        return Method(self, step, ["innovation"], ["demand"])

    def _equations(self, trace: Trace) -> Equations:
        return record(without_drift(self)._method(), trace)

    @classmethod
    def from_statsmodels(cls, fitted: Any) -> ARIMA:
        """Return the model in a fitted statsmodels ``ARIMA`` or ``SARIMAX``.

        A differenced model starts level, at the mean of the last season. Regressors, and any
        trend that is not a drift, have no counterpart here and are refused.

        Parameters
        ----------
        fitted
            The result of the model's ``fit()``.
        """
        if not hasattr(fitted, "polynomial_reduced_ar"):
            raise TypeError(
                f"fitted={checks.show(fitted)} is not a fitted ARIMA; pass the result of "
                "statsmodels' ARIMA(...).fit() or SARIMAX(...).fit()."
            )
        return cls(**fitted_arima(fitted))


@dataclass(frozen=True, repr=False)
class FactoredARIMA(ARIMA):
    """An `ARIMA` model held as a product of factors, whose coefficients rounding cannot spoil.

    `order_process` returns one where roots cluster too closely for one pair of polynomials. Its
    ``ar`` and ``ma`` are those rounded polynomials, for reading only.

    Parameters
    ----------
    factors : sequence of ARIMA
        The innovation passes through each in turn. Only their ``ar`` and ``ma`` may be set.
    d, sigma, mean, seasonal_d, period, drift, noise
        As in `ARIMA`.
    """

    ar: ClassVar[Sequence[float]] = property(lambda self: self._expanded("ar", -1))  # type: ignore[misc,assignment]
    ma: ClassVar[Sequence[float]] = property(lambda self: self._expanded("ma", 1))  # type: ignore[misc,assignment]
    seasonal_ar: ClassVar[Sequence[float]] = ()  # type: ignore[misc]
    seasonal_ma: ClassVar[Sequence[float]] = ()  # type: ignore[misc]
    factors: Sequence[ARIMA] = ()

    def __post_init__(self) -> None:
        Block.__post_init__(self)
        object.__setattr__(
            self, "factors", tuple(checks.not_a_dict("factors", self.factors, "ARIMA"))
        )
        self._check_differences_and_noise()
        for i, factor in enumerate(self.factors):
            if type(factor) is not ARIMA or factor != ARIMA(factor.ar, factor.ma):
                raise ValueError(
                    f"factors[{i}]={checks.show(factor)} is not a plain filter; pass "
                    "bw.ARIMA(ar=..., ma=...), and set d, sigma and mean on the product."
                )

    def _expanded(self, name: str, sign: int) -> tuple[float, ...]:
        each = (np.append(1, np.multiply(sign, getattr(x, name))) for x in self.factors)
        return tuple((sign * functools.reduce(np.convolve, each, np.ones(1))[1:]).tolist())

    def _factors(self) -> Sequence[ARIMA]:
        return self.factors

    def _filters(self) -> list[ArmaFilter]:
        return [spaced_filter(f"factor{i}_arma", x.ar, x.ma) for i, x in enumerate(self.factors)]

    def _integrators(self) -> list[ArmaFilter]:
        prefix, sums = f"factor{len(self.factors)}_", super()._integrators()
        return [part._replace(states=[prefix + x for x in part.states]) for part in sums]


def arma_factors(model: ARIMA) -> Sequence[ARIMA]:
    """Return the models whose filters, one after another, make up a model's ARMA part."""
    return model._arma()._factors() or [IID]


def multiplied_out(model: ARIMA) -> tuple[list[float], list[float]]:
    """Return the ``ar`` and the ``ma`` of a model with its seasonal terms multiplied in."""
    bottom, top = np.ones(1), np.ones(1)
    for part in model._filters():
        bottom = np.convolve(bottom, lag_polynomial(part.ar, -1))
        top = np.convolve(top, lag_polynomial(part.ma))
    return (-bottom[1:]).tolist(), top[1:].tolist()


def without_drift(model: ARIMA) -> ARIMA:
    return model if is_zero(model.drift) else replaced(model, {"drift": 0.0}, check=False)


def stationary_part(model: ARIMA) -> ARIMA:
    """Return the model of a demand's differences, or of itself if it has none."""
    return model._arma()


def integrator_lags(model: ARIMA) -> list[int]:
    """Return the lag of each factor 1 - B^lag by which a model is differenced."""
    return [max(x.ar) for x in model._integrators()]


def unit_roots(model: ARIMA) -> Polynomial:
    """Return (1 - B)^d (1 - B^m)^D."""
    return Polynomial.product(Polynomial({0: 1, lag: -1}) for lag in integrator_lags(model))


def is_beyond_random_walk(model: object) -> bool:
    """Tell whether a model has other unit roots than one at z = 1."""
    return isinstance(model, ARIMA) and (model.d > 1 or bool(model.seasonal_d))


def require_at_most_random_walk(model: object, what: str) -> None:
    if is_beyond_random_walk(model):
        raise ValueError(
            f"demand={model} has d=2 or seasonal differencing, under which {what}; pass a model "
            "with at most d=1."
        )


def invertible(demand: ARIMA) -> ARIMA:
    """Return the model of the same demand whose innovations can be recovered from it."""
    if type(demand) is FactoredARIMA:
        each = [invertible(factor) for factor in demand.factors]
        sigma = demand.sigma * math.prod(factor.sigma for factor in each)
        return replaced(demand, {"sigma": sigma, "factors": [ARIMA(x.ar, x.ma) for x in each]})
    require_step_of(ARIMA, demand, "its coefficients")
    for name in ("ma", "seasonal_ma"):
        if outer_root(getattr(demand, name)):
            ma = reflected(given := np.array([1, *getattr(demand, name)]), np.roots(given))
            demand = replaced(demand, {name: ma[1:] / ma[0], "sigma": demand.sigma * abs(ma[0])})
    return demand


def sample_shape(periods: int, paths: int | None) -> tuple[int, ...]:
    """Check the size of a sample, and return its shape."""
    batch = [] if paths is None else [checks.whole("paths", paths, 1)]
    shape = (*batch, checks.whole("periods", periods, 1))
    require_memory(32 * math.prod(shape), f"a sample of shape {shape}", "draw it in parts")
    return shape


def outer_root(coefficients: Sequence[float]) -> float:
    """Return the largest root modulus of 1 + sum c[i] B^i if it reaches the unit circle, else 0."""
    limit = 1 - 1e-12  # so that decimals such as 0.7 and 0.3 count as the unit root they mean
    if sum(map(abs, coefficients)) < limit:
        return 0.0
    radius = float(np.abs(np.roots([1, *coefficients])).max())
    return radius if radius >= limit else 0.0


def state_covariance(model: ARIMA) -> Array:
    """Return the covariance of the state before period 0, per unit of innovation variance."""
    import scipy.linalg

    a, b, _, _ = matrices_of(model._arma())
    stationary = scipy.linalg.solve_discrete_lyapunov(a, b @ b.T) if len(a) else a
    return np.pad(stationary, (0, unit_roots(model).degree))


def shaping_filter(trace: Trace, model: ARIMA) -> tuple[Polynomial, list[Polynomial]]:
    """Return the numerator and the denominator's factors of a model's ARMA part."""
    if type(model) is ARIMA and not (model.ar or model.ma or model.period):
        return ONE, []
    solved = transfer(model._arma()._equations(trace))
    return solved.numerators["demand"]["innovation"], solved.factors


IID = ARIMA()


def demand_model(demand: ARIMA | None) -> ARIMA:
    """Return a ``demand`` argument as a model; None is i.i.d."""
    if demand is None:
        return IID
    require("demand", demand, ARIMA, "bw.ARIMA(ar=[0.5]); a series goes to bw.simulate")
    return demand
