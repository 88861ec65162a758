"""Demand models."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..algebra.polynomial import ONE, Polynomial
from ..algebra.root_moving import reflected
from ..algebra.statespace import matrices_of
from ..algebra.transfer import transfer
from ..parameters.paths import replaced
from ..recording.arguments import Array
from ..recording.equations import Equations
from ..recording.symbols import Trace, Value
from ..support import checks
from ..support.errors import UnstableError
from ..support.memory_limit import require_memory
from .block import Block, drive, numbers, require
from .inheritance import require_step_of
from .methods import Method, State, numbered

MAX_ORDER = 1000

Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class ARIMA(Block):
    """Demand with (1 - sum ar[i] B^i)(1 - B)^d (demand - mean) = (1 + sum ma[j] B^j) innovation.

    The signs are those of statsmodels. ``ARIMA()`` is i.i.d. demand.

    Parameters
    ----------
    ar, ma : sequence of float
        Coefficients from lag 1 on. The AR part must be stationary.
    d : int
        The order of differencing, 0 or 1.
    sigma : float
        The standard deviation of the innovation.
    mean : float
        The mean, or with ``d=1`` the level that demand starts from.

    Examples
    --------
    >>> bw.ARIMA(ar=[0.7], sigma=2)
    ARIMA(ar=(0.7,), ma=(), d=0, sigma=2.0, mean=0.0)
    """

    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    d: int = 0
    sigma: float = 1.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "ar", numbers("ar", self.ar, MAX_ORDER))
        object.__setattr__(self, "ma", numbers("ma", self.ma, MAX_ORDER))
        checks.whole("d", self.d, 0, 1)
        checks.positive("sigma", self.sigma)
        if root := outer_root([-a for a in self.ar]):
            raise UnstableError(
                f"ar={checks.show(self.ar)} is explosive, with a root of modulus {root:.6g}; pass "
                "the coefficients (not the orders) of a stationary AR part, and d=1 for a unit "
                "root."
            )

    @property
    def states(self) -> Sequence[str]:
        return numbered("arma", max(len(self.ar), len(self.ma))) + ["level"] * self.d

    def step(self, state: State, innovation: Value) -> tuple[State, Value]:
        """Return the next state and this period's demand, less the mean.

        Parameters
        ----------
        state : tuple
            What the past adds to each coming value of the ARMA part; then the level if ``d=1``.
        innovation
            This period's shock.
        """
        coming = [*state[: len(state) - self.d], 0]
        arma = coming.pop(0) + innovation
        for i, a in enumerate(self.ar):
            coming[i] = coming[i] + a * arma
        for j, m in enumerate(self.ma):
            coming[j] = coming[j] + m * innovation
        demand = state[-1] + arma if self.d else arma
        return coming + [demand] * self.d, demand

    def sample(self, periods: int, paths: int | None = None, seed: Seed = None) -> Array:
        """Draw demand with normal innovations. The ARMA part is stationary from period 0.

        Parameters
        ----------
        periods : int
        paths : int, optional
            If given, the result is shaped (paths, periods).
        seed : int or numpy.random.Generator, optional
        """
        shape = sample_shape(periods, paths)
        random = np.random.default_rng(seed)
        count = math.prod(shape[:-1])
        variances, axes = np.linalg.eigh(state_covariance(self))
        state = axes * np.sqrt(variances.clip(0)) @ random.standard_normal((len(axes), count))
        demand = drive(self, random.standard_normal((count, shape[-1])), state)
        return self.mean + self.sigma * demand.reshape(shape)

    @property
    def _means(self) -> Sequence[Value]:
        return [self.mean]

    def _factors(self) -> Sequence[ARIMA]:
        """Return the models whose filters, one after another, make up this one's."""
        return [self]

    def _poles(self) -> Array:
        """Return the poles of the ARMA part."""
        return np.concatenate(
            [[], *(np.roots([1, *np.negative(x.ar)]) for x in self._arma()._factors())]
        )

    def _from_normals(self) -> tuple[Array, ...]:
        """Return A, B, C and D from standard normal shocks, and the first state's covariance."""
        a, b, c, d = matrices_of(self)
        return a, self.sigma * b, c, self.sigma * d, self.sigma**2 * state_covariance(self)

    def _innovations(self, normals: Sequence[Value]) -> Sequence[Value]:
        """Return the innovations that standard normal draws stand for."""
        return [self.sigma * normals[0]]

    def _arma(self) -> ARIMA:
        """Return the stationary model of demand, or of its differences if ``d=1``."""
        return replaced(self, {"d": 0}, check=False)

    def _method(self) -> Method:
        def step(state: State, innovation: Value) -> tuple[State, list[Value]]:
            state, demand = self.step(state, innovation)
            return state, [demand]

        return Method(self, step, ["innovation"], ["demand"])

    def _equations(self, trace: Trace) -> Equations:
        return self._method().record(trace)

    @classmethod
    def from_statsmodels(cls, fitted: Any) -> ARIMA:
        """Return the model in a fitted statsmodels ``ARIMA`` or ``SARIMAX``.

        Seasonal AR and MA terms are multiplied out. Regressors, a drift and seasonal
        differencing have no counterpart here and are refused.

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
        model = fitted.model
        values = dict(zip(model.param_names, np.asarray(fitted.params), strict=True))
        d, ar = model.orig_k_diff, -fitted.polynomial_reduced_ar[1:]
        known = {"sigma2"} if d else {"sigma2", "const", "intercept"}
        extra = [name for name in values if name not in known and name[:3] not in ("ar.", "ma.")]
        if model.orig_k_seasonal_diff:
            extra.append("seasonal differencing")
        if model.state_regression:
            extra.append("regressors in its state")
        elif not extra and model.exog is not None and (model.exog != 1).any():
            extra.append("regressors")  # under a name such as "const"
        if extra:
            raise ValueError(
                f"fitted has {', '.join(extra)}, which an ARIMA block cannot hold; refit without."
            )
        mean = values.get("const", 0) + values.get("intercept", 0) / (1 - ar.sum())
        if d:
            observed = np.ravel(model.orig_endog)
            mean = observed[np.isfinite(observed)][-1]
        sigma = np.sqrt(values.get("sigma2", fitted.scale))
        return cls(ar, fitted.polynomial_reduced_ma[1:], d, sigma, mean)


@dataclass(frozen=True)
class FactoredARIMA(ARIMA):
    """An `ARIMA` model held as a product of factors, whose coefficients rounding cannot spoil.

    `order_process` returns one where roots cluster too closely for one pair of polynomials. Its
    ``ar`` and ``ma`` are those rounded polynomials, for reading only.

    Parameters
    ----------
    factors : sequence of ARIMA
        The innovation passes through each in turn. Only their ``ar`` and ``ma`` may be set.
    d, sigma, mean
        As in `ARIMA`.
    """

    ar: ClassVar[Sequence[float]] = property(lambda self: self._expanded("ar", -1))  # type: ignore[misc,assignment]
    ma: ClassVar[Sequence[float]] = property(lambda self: self._expanded("ma", 1))  # type: ignore[misc,assignment]
    factors: Sequence[ARIMA] = ()

    def __post_init__(self) -> None:
        Block.__post_init__(self)
        object.__setattr__(self, "factors", tuple(self.factors))
        checks.whole("d", self.d, 0, 1)
        checks.positive("sigma", self.sigma)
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
        return [*self.factors, *[_INTEGRATOR] * self.d]

    @property
    def states(self) -> Sequence[str]:
        return [f"factor{i}_{name}" for i, x in enumerate(self._factors()) for name in x.states]

    def step(self, state: State, innovation: Value) -> tuple[State, Value]:
        """Return the next state and this period's demand, less the mean.

        Parameters
        ----------
        state, innovation
            As in `ARIMA`.
        """
        updated: list[Value] = []
        for factor in self._factors():
            own = state[len(updated) : len(updated) + len(factor.states)]
            own, innovation = factor.step(own, innovation)
            updated += own
        return updated, innovation


def arma_factors(model: ARIMA) -> Sequence[ARIMA]:
    """Return the models whose filters, one after another, make up a model's ARMA part."""
    return model._arma()._factors() or [IID]


def invertible(demand: ARIMA) -> ARIMA:
    """Return the model of the same demand whose innovations can be recovered from it."""
    if type(demand) is FactoredARIMA:
        each = [invertible(factor) for factor in demand.factors]
        sigma = demand.sigma * math.prod(factor.sigma for factor in each)
        return replaced(demand, {"sigma": sigma, "factors": [ARIMA(x.ar, x.ma) for x in each]})
    require_step_of(ARIMA, demand, "its coefficients")
    if not outer_root(demand.ma):
        return demand
    ma = reflected(given := np.array([1, *demand.ma]), np.roots(given))
    return ARIMA(demand.ar, ma[1:] / ma[0], demand.d, demand.sigma * abs(ma[0]), demand.mean)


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
    return np.pad(stationary, (0, model.d))


def shaping_filter(trace: Trace, model: ARIMA) -> tuple[Polynomial, list[Polynomial]]:
    """Return the numerator and the denominator's factors of a model's ARMA part."""
    if type(model) is ARIMA and not (model.ar or model.ma):
        return ONE, []
    solved = transfer(model._arma()._equations(trace))
    return solved.numerators["demand"]["innovation"], solved.factors


IID, _INTEGRATOR = ARIMA(), ARIMA(d=1)


def demand_model(demand: ARIMA | None) -> ARIMA:
    """Return a ``demand`` argument as a model; None is i.i.d."""
    if demand is None:
        return IID
    require("demand", demand, ARIMA, "bw.ARIMA(ar=[0.5]); a series goes to bw.simulate")
    return demand
