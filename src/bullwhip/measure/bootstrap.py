"""Limits for the logarithms of the ratios of two series' standard deviations and CVs.

They come from a parametric bootstrap: the parameters of a fitted autoregression are drawn, with
the covariance that blocks of its rows show, so that the noise need not be normal or steady.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, stdtrit

from ..support.series import Array
from .autoregression import (
    Autoregression,
    Equation,
    fit_autoregression,
    own_share,
    squared_norms,
    transfer_functions,
)
from .baseline import Baseline, is_stepped
from .seasons import fixed_cycle
from .selection import residual

FEWEST_DEPARTURES = 3  # periods in which a series leaves its usual value


class Sampling(NamedTuple):
    """The options of `bullwhip_ratios` that set its intervals."""

    confidence: float = 0.95
    resamples: int = 1999
    seed: int = 0


class Limits(NamedTuple):
    """How far the true log ratios may lie from the sample's, shaped ((std, CV), (lower, upper))."""

    offsets: Array
    block_length: int


def ratio_limits(
    pair: Array, baseline: Baseline, sampling: Sampling, levels: Array | None, absorbed: int = 0
) -> Limits:
    """Return the limits for a pair that varies about its baseline. NaN is a gap.

    The means of ``levels`` divide the CVs; without them both rows are for standard deviations.
    ``absorbed`` counts the terms that were taken out beforehand. Where the baseline may be no more
    than slow noise, the limits span both explanations.
    """
    found, estimate = _limits_about(pair, baseline, sampling, levels, absorbed)
    offsets = found.offsets
    if baseline.simpler is not None:
        other, moved = _limits_about(pair, baseline.simpler, sampling, levels, absorbed)
        offsets = np.hstack([offsets, other.offsets + moved - estimate])
    lower, upper = offsets.min(axis=1, initial=0), offsets.max(axis=1, initial=0)
    return Limits(np.column_stack([lower, upper]), found.block_length)


def _limits_about(
    pair: Array, baseline: Baseline, sampling: Sampling, levels: Array | None, absorbed: int
) -> tuple[Limits, float]:
    """Return the limits about one baseline, and the log ratio of standard deviations about it."""
    used, columns = baseline.used, baseline.columns
    observed = pair[:, used]
    left = residual(observed.T, columns[used]).T
    std = left.std(axis=1)
    scores, estimate = left / std[:, None], math.log(std[1] / std[0])
    departures = (observed != np.median(observed, axis=1, keepdims=True)).sum(axis=1)
    stepped = is_stepped(observed[0])
    if not stepped and departures.min() < FEWEST_DEPARTURES:
        return Limits(np.array([[-np.inf, np.inf]] * 2), 1), estimate

    shares = np.zeros(used.sum())
    if levels is not None:
        shares = [-1, 1] / levels[:, used].mean(axis=1) @ levels[:, used]
    plain = _block_limits(scores, shares, columns.shape[1] + absorbed, sampling.confidence)
    if stepped or not (found := _model_limits(scores, shares, baseline, absorbed, sampling)):
        return plain, estimate
    # The model shifts the limits towards more persistence. Where each series has noise of its own,
    # that may be the wrong way, so they reach at least as far as the blocks' limits for that share.
    limits, own = found
    return limits._replace(offsets=np.hstack([limits.offsets, own * plain.offsets])), estimate


def _model_limits(
    scores: Array, shares: Array, baseline: Baseline, absorbed: int, sampling: Sampling
) -> tuple[Limits, float] | None:
    """Return limits from a model of the standardised pair, and its `own_share`, if it has one.

    ``shares`` is each period's orders over their mean, less the same for demand.
    """
    # An autoregression would take a fixed cycle, such as ordering weekly, for a near unit root.
    used = baseline.used
    columns = np.hstack([baseline.columns, fixed_cycle(scores[1], used)])[used]
    noise = residual(scores.T, columns).T
    cycle, shares = scores - noise, residual(shares, columns)
    if (model := fit_autoregression(noise, columns, np.flatnonzero(used), absorbed)) is None:
        return None

    rows = int(model.rows.sum())
    length = max(1, round(math.sqrt(rows) / 4))
    # The model's short blocks give the means' correlations, and longer ones their error's size.
    size = _standard_error(shares, _block_length(scores))
    on_means = shares * size / max(_standard_error(shares[model.rows], length), 1e-300)
    others = np.vstack([2 * cycle * noise, on_means])[:, model.rows].T / rows
    errors, on_others = _parameter_errors(model, others, length, sampling)

    coefficients = errors[..., :-1] + [model.demand.coefficients, model.orders.coefficients]
    for series, equation in enumerate([model.demand, model.orders]):
        _average_models(equation, series, coefficients[:, series])
    top, bottom = transfer_functions(np.moveaxis(coefficients, 0, -1).copy(), rows)
    sizes = np.exp(errors[..., -1].clip(-30, 30)) * [model.demand.noise, model.orders.noise]
    variances = (squared_norms(top, bottom) * sizes.T**2).sum(axis=1)
    variances += np.maximum(cycle.var(axis=1) + on_others[:, :2], 0).T
    log_std = [-0.5, 0.5] @ np.log(np.maximum(variances, 1e-300))
    tail = (1 - sampling.confidence) / 2
    ratios = [log_std, log_std - on_others[:, 2]]
    offsets = np.quantile(ratios, [tail, 1 - tail], axis=1, method="weibull").T
    return Limits(offsets, length), own_share(model.demand, model.orders)


def _parameter_errors(
    model: Autoregression, others: Array, length: int, sampling: Sampling
) -> tuple[Array, Array]:
    """Draw errors from Student's t, for the model and for ``others``, each row's further influence.

    The model's are shaped (draws, equation, parameter), and the last is of the log of the noise.
    """
    demand, orders, _ = model
    count, rng = sampling.resamples, np.random.default_rng(sampling.seed)
    blocks = _block_sums(np.hstack([demand.influence, orders.influence, others]), length)
    normal = _normal_draws(blocks, count, rng)

    # Bartlett's window leaves this many degrees of freedom, and heavy tails leave the noise fewer.
    freedom = min(demand.freedom, orders.freedom) * 3 * length / (2 * length**2 + 1)
    own = own_share(demand, orders)
    squares = (demand.influence[:, -1] - own * orders.influence[:, -1]) ** 2
    satterthwaite = 2 * squares.sum() ** 2 / max(len(squares) * squares.var(), 1e-300)
    errors = normal * _student_scale(freedom, count, rng)
    width = demand.influence.shape[1]
    noises = [width - 1, 2 * width - 1]
    scale = _student_scale(float(np.clip(satterthwaite, 1, freedom)), count, rng)
    errors[:, noises] = normal[:, noises] * scale
    return errors[:, : 2 * width].reshape(count, 2, width), errors[:, 2 * width :]


def _normal_draws(blocks: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw rows whose covariance is ``blocks.T @ blocks``.

    The other columns' draws do not depend on the last, so the means affect the CV ratio alone.
    """
    first, last = blocks[:, :-1], blocks[:, -1]
    _, sizes, axes = np.linalg.svd(first, full_matrices=False)
    root = axes.T * sizes @ axes  # the symmetric one, which rounding errors cannot rotate
    normal = rng.standard_normal((count, blocks.shape[1]))
    drawn, weights = normal[:, :-1] @ root, np.linalg.lstsq(first, last, rcond=1e-8)[0]
    own = np.linalg.norm(last - first @ weights) * normal[:, -1]
    return np.column_stack([drawn, drawn @ weights + own])


def _student_scale(freedom: float, count: int, rng: np.random.Generator) -> Array:
    return np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))


def _average_models(equation: Equation, series: int, draws: Array) -> None:
    """Refit some ``draws`` of an equation's coefficients, in place, without the other series' lags.

    Past orders, for one, hold the planner's forecast, and so reveal a wandering level of demand.
    Where there is none they only add doubt, so both models share the draws by their Akaike weights.
    """
    inverse, fitted = equation.inverse, equation.coefficients
    lags = [i for i in range(3 - series, len(fitted), 2) if inverse[i, i]]
    precision = np.linalg.pinv(inverse[np.ix_(lags, lags)], hermitian=True)
    wald = fitted[lags] @ precision @ fitted[lags] / equation.noise**2
    simple = draws[: int(len(draws) * expit(len(lags) - wald / 2))]
    simple -= simple[:, lags] @ precision @ inverse[lags]


def _block_limits(scores: Array, shares: Array, terms: int, confidence: float) -> Limits:
    """Return Student's t limits from blocks of periods, for a pair that has no model."""
    periods, length = len(shares), _block_length(scores)
    on_std = (scores[1] ** 2 - scores[0] ** 2) / 2
    errors = np.array([_standard_error(each, length) for each in (on_std, on_std - shares)])
    reach = stdtrit(round(periods / length) - 1, (1 + confidence) / 2) * errors
    return Limits(np.outer(reach * math.sqrt(periods / max(periods - terms, 1)), [-1, 1]), length)


def _block_length(series: Array) -> int:
    """Return Andrews' AR(1) plug-in length for the more persistent row."""
    periods = series.shape[1]
    rho = np.abs(np.vecdot(series[:, 1:], series[:, :-1]) / np.vecdot(series, series)).max()
    length = (6 * periods * (rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return max(1, min(round(max(length, periods ** (1 / 3))), periods // 6))


def _standard_error(values: Array, length: int) -> float:
    """Return that of the mean of autocorrelated values."""
    return float(np.linalg.norm(_block_sums(values, length))) / len(values)


def _block_sums(influence: Array, length: int) -> Array:
    """Return circular sums of rows, whose cross products give the covariance of the total."""
    centred = influence - influence.mean(axis=0)
    totals = np.cumsum(np.concatenate([centred, centred[:length]]), axis=0)
    return (totals[length:] - totals[:-length]) / math.sqrt(length * (1 - length / len(centred)))
