"""A vector autoregression of demand and orders, and the variances that its likely values imply.

Demand is regressed on the past of both series, and orders on that and on the period's demand. The
parameters are then drawn from their sampling distribution, and each draw's stationary variances are
found exactly. Unlike a resample of the data, a draw can hold slower swings than the record shows.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.schur_cohn import reduce
from ..support.series import Array, Mask
from .selection import orthonormal

HIGHEST_ORDER, ROWS_PER_LAG = 4, 10
LONGEST_MEMORY = 512  # lags that count towards the bias
FEWEST_ROWS = 6  # beyond the baseline's terms
EXACT = 1e-9  # the residual variance of a standardised series that counts as none


class Equation(NamedTuple):
    """One regression on the columns (demand, orders, demand at lag 1, orders at lag 1, ...).

    ``influence`` has each row's effect on the coefficients, and then on the logarithm of
    ``noise``. ``inverse`` is that of the regressors' cross products.
    """

    coefficients: Array
    noise: float
    influence: Array
    inverse: Array
    freedom: float


class Autoregression(NamedTuple):
    """The two equations, and the periods whose rows they were fitted to."""

    demand: Equation
    orders: Equation
    rows: Mask


def fit_autoregression(
    pair: Array, columns: Array, times: NDArray[np.intp], absorbed: int
) -> Autoregression | None:
    """Fit a standardised pair, observed at ``times``, about the regressors ``columns``.

    ``absorbed`` counts the terms that were taken out beforehand. There is no model if too few
    periods are left, or if demand is deterministic.
    """
    if np.mean(np.diff(times) == 1) < 0.5:  # too few periods have a neighbour, so close the gaps
        times = np.arange(len(times))
    terms, lags = columns.shape[1] + absorbed, range(2, HIGHEST_ORDER + 1)
    highest = 1 + sum(_complete(times, lag).sum() - terms >= ROWS_PER_LAG * lag for lag in lags)
    if (rows := _complete(times, highest)).sum() - terms < FEWEST_ROWS:
        return None
    table, basis = _lag_table(pair, columns, rows, highest)
    orders = [_best_order(table, series) for series in (0, 1)]
    if max(orders) < highest:
        rows = _complete(times, max(orders))
        table, basis = _lag_table(pair, columns, rows, max(orders))
    leverage = np.vecdot(basis, basis) + absorbed / len(table)
    equations = [_regress(table, series, orders[series], leverage) for series in (0, 1)]
    if equations[0].noise ** 2 < EXACT:
        return None
    demand, placed = _without_bias(equations, basis)
    return Autoregression(demand, placed, rows)


def _complete(times: NDArray[np.intp], order: int) -> Mask:
    """Return which periods follow ``order`` others without a gap."""
    return np.r_[np.zeros(order, bool), times[order:] - times[:-order] == order]


def _lag_table(pair: Array, columns: Array, rows: Mask, order: int) -> tuple[Array, Array]:
    """Return the pair and its lags in ``rows``, net of ``columns``, and a basis of those."""
    table = pair.T[np.flatnonzero(rows)[:, None] - np.arange(order + 1)].reshape(rows.sum(), -1)
    basis = orthonormal(columns[rows])
    return table - basis @ (basis.T @ table), basis


def _regressors(series: int, order: int) -> list[int]:
    return [0] * series + list(range(2, 2 * order + 2))


def _best_order(table: Array, series: int) -> int:
    """Return the number of lags of least BIC in one series' equation."""
    rows, scores = len(table), []
    for order in range(1, table.shape[1] // 2):
        terms = table[:, _regressors(series, order)]
        weights, _, rank, _ = np.linalg.lstsq(terms, table[:, series], rcond=1e-6)
        variance = float(np.mean((table[:, series] - terms @ weights) ** 2))
        scores.append(rows * math.log(max(variance, EXACT)) + rank * math.log(rows))
    return 1 + int(np.argmin(scores))


def _regress(table: Array, series: int, order: int, leverage: Array) -> Equation:
    rows, width = table.shape
    chosen = _regressors(series, order)
    solver = np.zeros((width, rows))
    solver[chosen] = np.linalg.pinv(table[:, chosen], rcond=1e-6)  # exact rules make lags collinear
    coefficients = solver @ table[:, series]
    errors = table[:, series] - table @ coefficients
    leverage = leverage + np.vecdot(table, solver.T)
    freedom, total = rows - leverage.sum(), max(float(errors @ errors), 1e-30)
    restored = errors / np.maximum(1 - leverage, 0.05)  # as if the row had been left out
    # The jackknife, unlike a derivative, gives an outlier its full effect on the noise.
    on_noise = -0.5 * np.log(np.maximum(1 - errors**2 / total, 1e-6)) * math.sqrt(rows / freedom)
    influence = np.column_stack([(solver * restored).T, on_noise])
    return Equation(coefficients, math.sqrt(total / freedom), influence, solver @ solver.T, freedom)


def _without_bias(equations: list[Equation], basis: Array) -> list[Equation]:
    """Restore the persistence that least squares loses in a short sample.

    Taking out a mean, a trend and seasons correlates each error with earlier values of the series.
    That correlation is the model's impulse response, weighted by the autocorrelation of their
    ``basis``. Even without them, an autoregression's coefficient is too small by 2 parts in n.
    """
    rows, order = len(basis), len(equations[0].coefficients) // 2 - 1
    power = (np.abs(np.fft.rfft(basis, 2 * rows, axis=0)) ** 2).sum(axis=1)
    weights = np.fft.irfft(power)[1 : min(rows, LONGEST_MEMORY)]
    points, corrected = 8 * 2 ** len(weights).bit_length(), equations
    for _ in range(2):  # the bias depends on the coefficients that it corrects
        coefficients = np.array([each.coefficients for each in corrected])[..., None]
        top, bottom = transfer_functions(coefficients, len(weights))
        spectra = np.fft.rfft(top[..., 0], points) / np.fft.rfft(bottom[:, 0], points)
        response = np.fft.irfft(spectra)[..., : len(weights)]
        lost = [response[..., : len(weights) - lag] @ weights[lag:] for lag in range(order)]
        corrected = [
            each._replace(
                coefficients=each.coefficients + each.noise**2 * each.inverse[:, 2:] @ shift
            )
            for each, shift in zip(equations, np.concatenate(lost).T, strict=True)
        ]
    demand, orders = (each.coefficients for each in corrected)
    demand *= 1 + 2 / rows
    orders[3::2] *= 1 + 2 / rows * own_share(*corrected)
    return corrected


def own_share(demand: Equation, orders: Equation) -> float:
    """Return the share of the surprise in orders that is no answer to the surprise in demand."""
    return orders.noise**2 / (orders.noise**2 + (orders.coefficients[0] * demand.noise) ** 2)


def transfer_functions(coefficients: Array, periods: int) -> tuple[Array, Array]:
    """Return the responses of demand and orders to the errors of the two equations.

    ``coefficients`` is shaped (equation, column, draw). The numerators are shaped (series, error,
    power of 1/z, draw), and their denominator (power, draw). Poles that would not settle within
    about twice ``periods`` are pulled in until they do.
    """
    draws = coefficients.shape[-1]
    matrix = -coefficients.reshape(2, -1, 2, draws).transpose(0, 2, 1, 3)
    matrix[[0, 1], [0, 1], 0] = 1
    (a, b), (c, d) = matrix
    top, bottom = np.array([[d, -b], [-c, a]]), np.zeros((2 * len(a) - 1, draws))
    for power in range(len(a)):
        bottom[power : power + len(a)] += a[power] * d - b[power] * c

    powers, radius = np.arange(len(bottom))[:, None], 1 - 0.5 / periods
    unsettled, step = np.arange(draws), 0.5 / periods
    while len(unsettled := unsettled[~_is_stable(bottom[:, unsettled] / radius**powers)]):
        step = min(max(1.3 * step, 0.005), 0.5)
        top[..., unsettled] *= (1 - step) ** powers[: len(a)]
        bottom[:, unsettled] *= (1 - step) ** powers
    return top, bottom


def _is_stable(denominator: Array) -> Mask:
    registers: list[Any] = list(denominator)
    with np.errstate(all="ignore"):
        reduce(registers, 0, [0, len(denominator)], len(denominator) - 1, 0)
    return np.all(np.array(registers) > 0, axis=0)  # these are now the pivots


def squared_norms(top: Array, bottom: Array) -> Array:
    """Return the variances that errors of variance 1 give, shaped (series, error, draw)."""
    registers: list[Any] = [*bottom, *np.moveaxis(top, 2, 0), 0.0]
    edges = [0, len(bottom), len(registers) - 1]
    reduce(registers, 0, edges, len(bottom) - 1, edges[-1])
    return registers[-1]
