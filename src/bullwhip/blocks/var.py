"""Demand at several markets that move together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.statespace import matrices_of
from ..arithmetic.symbols import Trace, Value
from ..parameters.frozen import Fixed
from ..recording.arguments import Array
from ..recording.equations import Equations
from ..support import checks
from ..support.errors import UnstableError
from .block import Block, Name, dot
from .demand import Seed, sample_shape
from .methods import Method, State
from .on_symbols import record

if TYPE_CHECKING:
    import pandas as pd

MAX_SERIES, MAX_STATES = 100, 400
ROUNDING = 1e-12  # of a correlation

Matrix = Sequence[Sequence[float]]


@dataclass(frozen=True)
class VAR(Block):
    """A vector autoregression of a network's markets: d[t] = sum ar[i] @ d[t - 1 - i] + e[t].

    Here d is demand less its mean, and the innovations e have the covariance ``cov``. It can have
    100 series, and 400 series times lags.

    Parameters
    ----------
    ar : list of matrices
        From lag 1 on; empty for demand that is correlated only within a period. The process must
        be stationary.
    cov : matrix
        Symmetric and positive semidefinite.
    names : list
        The node that each series drains.
    mean : float or list of float
        For all series or for each.

    Examples
    --------
    >>> demand = bw.VAR([[[0.5, 0.2], [0, 0.3]]], [[1, -0.6], [-0.6, 4]], ["north", "south"], 100)
    >>> demand.sample(52, seed=1).columns.tolist()
    ['north', 'south']
    """

    ar: Sequence[Matrix]
    cov: Matrix
    names: Sequence[Name]
    mean: float | Sequence[float] = 0.0

    ranges = ()

    def __post_init__(self) -> None:
        names = _checked_names(checks.ordered("names", self.names, "markets"))
        size = len(names)
        cov = _array("cov", _in_order(self.cov, names), (size, size))
        lags = len(self.ar) if hasattr(self.ar, "__len__") else 0
        if size * lags > MAX_STATES:
            raise ValueError(
                f"ar has {lags} lags of {size} series, past the limit of {MAX_STATES} in all; "
                "pass fewer lags."
            )
        given = [_in_order(a, names) for a in self.ar] if isinstance(self.ar, list) else self.ar
        ar = _array(
            "ar", given if np.size(given) else np.empty((0, size, size)), (lags, size, size)
        )
        mean = _in_order(self.mean, names)
        mean = _array("mean", mean if np.ndim(mean) else [mean] * size, (size,))
        _require_covariance(cov, names)
        own = {"ar": ar, "cov": (cov + cov.T) / 2, "mean": mean}
        vars(self).update({name: _tuples(x.tolist()) for name, x in own.items()}, names=names)
        if (radius := abs(self._poles()).max(initial=0)) >= 1 - 1e-12:
            raise UnstableError(
                f"ar={checks.show(self.ar)} is explosive, with a root of modulus {radius:.6g}; "
                "pass the matrices of a stationary process."
            )

    @property
    def states(self) -> Sequence[str]:
        return [f"{name}[{lag}]" for lag in range(len(self.ar)) for name in self.names]

    def step(self, state: State, innovations: Sequence[Value]) -> tuple[State, list[Value]]:
        """Return the next state and this period's demands, less their means.

        Parameters
        ----------
        state : list
            The earlier demands, the latest first.
        innovations : list
            This period's shock to each series.
        """
        gains = ([g for matrix in self.ar for g in matrix[i]] for i in range(len(self.names)))
        demands = [dot(row, state) + shock for row, shock in zip(gains, innovations, strict=True)]
        return [*demands, *state][: len(state)], demands

    def _method(self) -> Method:
        inputs, outputs = (
            [f"{x}[{name}]" for name in self.names] for x in ("innovation", "demand")
        )
        return Method(self, lambda state, *given: self.step(state, given), inputs, outputs)

    def _equations(self, trace: Trace) -> Equations:
        return record(self._method(), trace)

    @property
    def _means(self) -> Sequence[Value]:
        return self.mean  # type: ignore[return-value]

    def _poles(self) -> Array:
        size = len(self.names)
        first_rows = np.reshape(self.ar, (-1, size, size)).transpose(1, 0, 2).reshape(size, -1)
        order = first_rows.shape[1]
        return np.linalg.eigvals(np.vstack([first_rows, np.eye(order)])[:order])

    def _from_normals(self) -> tuple[Array, ...]:
        """Return A, B, C and D from standard normal shocks, and the first state's covariance."""
        import scipy.linalg

        a, b, c, d = matrices_of(self)
        b, d = (x @ np.array(cholesky(self.cov), float) for x in (b, d))
        return a, b, c, d, scipy.linalg.solve_discrete_lyapunov(a, b @ b.T) if len(a) else a

    def _innovations(self, normals: Sequence[Value]) -> Sequence[Value]:
        return [dot(row, normals) for row in cholesky(self.cov)]

    def sample(self, periods: int, seed: Seed = None) -> pd.DataFrame:
        """Draw demand with normal innovations, stationary from period 0, with a column per market.

        Parameters
        ----------
        periods : int
        seed : int or numpy.random.Generator, optional
        """
        import pandas as pd

        a, b, c, d, covariance = self._from_normals()
        random = np.random.default_rng(seed)
        variances, axes = np.linalg.eigh(covariance)
        state = axes * np.sqrt(variances.clip(0)) @ random.standard_normal(len(a))
        shocks = random.standard_normal(sample_shape(periods, len(self.names))).T
        demand = shocks @ d.T + np.array(self._means)
        for t, shock in enumerate(shocks @ b.T if len(a) else ()):
            demand[t] += c @ state
            state = a @ state + shock
        return pd.DataFrame(demand, pd.RangeIndex(len(demand), name="period"), list(self.names))

    @classmethod
    def from_statsmodels(cls, fitted: Any) -> VAR:
        """Return the model in a fitted statsmodels ``VAR``. Its columns name the nodes.

        Parameters
        ----------
        fitted
            The result of ``VAR(table).fit(lags)``, with no trend or regressor but a constant.
        """
        if not (hasattr(fitted, "coefs") and hasattr(fitted, "sigma_u")):
            raise TypeError(
                f"fitted={checks.show(fitted)} is not a fitted VAR; pass the result of "
                "statsmodels' VAR(table).fit(lags)."
            )
        if fitted.trend not in ("c", "n") or fitted.k_exog_user:
            raise ValueError(
                f"fitted has trend={fitted.trend!r} and {fitted.k_exog_user} regressors, which a "
                "VAR block cannot hold; refit with a constant alone."
            )
        model = cls(fitted.coefs, np.asarray(fitted.sigma_u).tolist(), fitted.names)
        at_one = np.eye(len(model.names)) - np.sum(fitted.coefs, axis=0)
        mean = np.linalg.solve(at_one, fitted.intercept).tolist() if fitted.trend == "c" else 0
        return cls(model.ar, model.cov, model.names, mean)


def cholesky(cov: Sequence[Sequence[Value]]) -> list[list[Value]]:
    """Return L with L L' = cov, in plain arithmetic. A series that others explain has no shock."""
    rows: list[list[Value]] = [[] for _ in cov]
    for j, own in enumerate(rows):
        left = cov[j][j] - dot(own, own)
        is_new = left > ROUNDING / 100 * cov[j][j]
        scale = is_new / np.sqrt(abs(left) + (1 - is_new))
        column = [(cov[i][j] - dot(rows[i], own)) * scale if i >= j else 0 for i in range(len(cov))]
        for row, value in zip(rows, column, strict=True):
            row.append(value)
    return rows


def _checked_names(given: Any) -> Fixed[Name]:
    if isinstance(given, str) or not hasattr(given, "__len__") or not 0 < len(given) <= MAX_SERIES:
        raise ValueError(
            f"names={checks.show(given)} is not usable; pass a list of 1 to {MAX_SERIES} nodes."
        )
    names = [name.item() if isinstance(name, np.generic) else name for name in given]
    if repeated := [name for i, name in enumerate(names) if name in names[:i]]:
        raise ValueError(f"names repeats {checks.show(repeated)}; give each market one series.")
    return Fixed(names)


def _in_order(given: Any, names: Sequence[Name]) -> Any:
    """Put a pandas object that is labelled by the names in their order."""
    if hasattr(given, "axes") and all({*axis} == {*names} for axis in given.axes):
        return given.loc[(list(names),) * 2 if given.ndim == 2 else list(names)]
    return given


def _array(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    try:
        values = np.array(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != shape or not np.isfinite(values).all():
        size = shape[-1]
        wanted = ("one or {0}", "a {0} x {0} matrix of", "a list of {0} x {0} matrices of")
        raise ValueError(
            f"{name}={checks.show(given)} does not fit {size} names; pass "
            f"{wanted[len(shape) - 1].format(size)} finite numbers."
        )
    return values


def _tuples(nested: Any) -> Any:
    return tuple(map(_tuples, nested)) if isinstance(nested, list) else nested


def _require_covariance(cov: Array, names: Sequence[Name]) -> None:
    spread = np.sqrt(abs(np.diag(cov))).clip(1e-150)
    correlation = (cov / spread[:, None] / spread).clip(-1e9, 1e9)
    for i, j in np.argwhere(abs(correlation - correlation.T) > 1e-9)[:1]:
        raise ValueError(
            f"cov has {cov[i, j]} for {names[i]!r} with {names[j]!r}, but {cov[j, i]} the other "
            "way; pass a symmetric matrix."
        )
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -ROUNDING * len(cov):
        weights = abs(vectors[:, 0])
        blamed = [name for name, x in zip(names, weights, strict=True) if x > 0.1 * weights.max()]
        raise ValueError(
            f"cov is not positive semidefinite: a combination of {checks.show(blamed)} would have "
            "a negative variance; check their variances, and lower their correlations."
        )
