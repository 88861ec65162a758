"""The default moving ratio, which treats both series alike: one baseline, and one smoother.

A mean fitted to each series at its own pace follows autocorrelated demand more closely than it
follows orders, and the ratio swells. Here slow swings stay in both variances, as in a model's.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..kernels.local_level import ROUNDING
from ..support.series import Array, Mask
from .baseline import Baseline, find_baseline
from .bootstrap import Sampling, ratio_limits
from .estimates import INVENTORY, RATIO, Estimate, LogRatio, with_limits
from .observations import SHORTEST
from .smoothing import FEWEST_PROMOTED, deviation_flags, fit, positive_part

MEAN_ABSOLUTE = math.sqrt(2 / math.pi)  # of a normal sigma; the scale of the paper's deviations
IDLE = 10  # a value held this many times longer than the average one has stopped varying
SAMPLING = Sampling(resamples=399)
SMALLEST_BLOCK, FASTEST_BLOCK_Q = 3, 0.5


class Means(NamedTuple):
    """A pair's levels without their seasons, and its noise, rescaled for what the fit absorbed."""

    level: Array
    noise: Array
    leverage: Array
    jump: Array


def common_paths(series: Mapping[str, Array], flags: Array, max_q: float | None) -> Estimate:
    """Estimate every path from demand, orders and perhaps inventory."""
    found = Estimate({}, {}, {}, [])
    cap = math.inf if max_q is None else max_q
    for name in ("inventory", "orders"):  # orders last, so that demand's paths are that pair's
        if name in series:
            _compare(name, np.array([series["demand"], series[name]]), flags, cap, found)
    return found._replace(problems=list(dict.fromkeys(found.problems)))


def _compare(other: str, pair: Array, flags: Array, cap: float, found: Estimate) -> None:
    """Add to ``found`` the paths of demand and of one other series, and their ratio."""
    names = ("demand", other)
    idle = _idle(names[0], pair[0], found.problems) | _idle(other, pair[1], found.problems)
    if (~idle & ~np.isnan(pair).any(axis=0)).sum() >= SHORTEST:
        pair = np.where(idle, np.nan, pair)
    promoted = bool(np.ptp(flags[~np.isnan(pair).any(axis=0)]))
    baseline = find_baseline(pair, flags if promoted else None)
    means = _fit_means(pair, baseline, promoted)
    persistence = _persistence(means.noise)
    jumps = deviation_flags(flags, means.noise[0])
    q = min(_pace(means.noise**2, jumps, persistence), cap)

    std = np.full(pair.shape, np.nan)
    for row, name in enumerate(names):
        noise, deviation, jump = means.noise[row], std[row].copy(), math.nan
        if np.nanmax(np.abs(noise)) > 1e3 * ROUNDING * np.nanmax(np.abs(pair[row])):
            deviation, jump = _moving_std(noise, jumps, q)
            std[row] = positive_part(f"deviation of {name}", deviation, noise, found.problems)
        else:
            found.problems.append(
                f"The deviation of {name} is zero, trend and promotions apart; pass a series "
                "that varies."
            )
        found.paths[f"{name}_mean"] = means.level[row]
        found.paths[f"{name}_deviation"] = MEAN_ABSOLUTE * deviation
        found.q.update({f"{name}_mean": 0.0, f"{name}_deviation": q})
        found.jumps[f"{name}_mean"] = float(means.jump[row])
        found.jumps[f"{name}_deviation"] = MEAN_ABSOLUTE * jump
    std[:, idle | _too_rare(flags, jumps, found.problems)] = np.nan

    sides, extra = np.log(std), np.zeros(len(flags))
    if q:  # where a quicker smoother disagrees, this one is rounding off a change
        quick = np.array([_moving_std(noise, jumps, 4 * q)[0] for noise in means.noise])
        extra += np.diff(np.log(np.maximum(quick / std, 0.1)), axis=0)[0] ** 2
    if other == "orders":
        for row, name in enumerate(names):
            mean = positive_part(f"mean of {name}", means.level[row], pair[row], found.problems)
            sides[row] -= np.log(mean)
        extra += means.leverage * np.exp(2 * sides).sum(axis=0)  # the doubt in the two means
    seen = sides + ((means.noise / std) ** 2 - 1) / 2
    ratio = LogRatio(sides[1] - sides[0], seen[1] - seen[0], extra, persistence)
    if np.isfinite(ratio.estimate).any():
        below, above = ratio_limits(pair, baseline, SAMPLING, None).offsets[0]
        ratio = ratio._replace(whole_sample=(below, above))
    keys, power = (RATIO, 1) if other == "orders" else (INVENTORY, 2)
    found.paths.update(zip(keys, with_limits(ratio, power, flags, found.problems), strict=True))


def _idle(name: str, values: Array, problems: list[str]) -> Mask:
    """Return the stretches in which a series stands still, as before a launch."""
    runs = np.cumsum(np.diff(values, prepend=np.nan) != 0) - 1
    lengths = np.bincount(runs)
    idle = lengths[runs] > IDLE * lengths.mean()
    if idle.any():
        problems.append(
            f"The deviation of {name} is not positive in {idle.sum()} of {len(idle)} periods, "
            "where it stands still, so they get no ratio; pass a stretch in which it varies."
        )
    return idle


def _too_rare(flags: Array, jumps: Array, problems: list[str]) -> Mask:
    """Return the promoted periods, or the ordinary ones, if too few to have their own deviation."""
    promoted = flags > 0
    if jumps.any() or not np.ptp(flags):
        return np.zeros_like(promoted)
    problems.append(
        f"Under {FEWEST_PROMOTED} promoted or ordinary periods are observed, too few for a ratio "
        "of their own; pass data with more of both."
    )
    return promoted if 2 * promoted.sum() < len(flags) else ~promoted


def _fit_means(pair: Array, baseline: Baseline, promoted: bool) -> Means:
    """Regress both series on their baseline, whose second column is the flags if ``promoted``."""
    columns, terms, used, *_ = baseline
    solver = np.linalg.pinv(columns[used], rcond=1e-10)
    weights = pair[:, used] @ solver.T
    level = weights[:, :terms] @ columns[:, :terms].T
    leverage = np.vecdot(columns @ (solver @ solver.T), columns)
    # A lone promoted period is fitted exactly, and says nothing about the deviation.
    free = np.where(used & (leverage < 1 - 1e-8), 1 - leverage, np.nan)
    jump = weights[:, 1] if promoted else np.zeros(2)
    return Means(level, (pair - weights @ columns.T) / np.sqrt(free), leverage, jump)


def _persistence(noise: Array) -> float:
    """Return how many times autocorrelation raises the variance of an average square."""
    filled = np.nan_to_num(noise)
    power = np.vecdot(filled, filled)
    rho = np.vecdot(filled[:, 1:], filled[:, :-1]) / np.where(power > 0, power, 1)
    squared = np.minimum(rho**2, 0.9)
    return float(np.mean((1 + squared) / (1 - squared)))


def _pace(squares: Array, flags: Array, persistence: float) -> float:
    """Return the q of the quickest of the two variances and their ratio.

    It is fitted to the logarithms of averages over blocks that outlast the autocorrelation.
    Period by period, every slow swing of the noise would pass for a change of variance.
    """
    seen = ~np.isnan(squares[0])
    squares, promoted = squares[:, seen], flags[seen] > 0
    size = round(SMALLEST_BLOCK * persistence)
    count = squares.shape[1] // size
    if count < SHORTEST // 2 or not squares.any(axis=1).all():
        return 0.0
    scaled = np.empty_like(squares)
    for part in (promoted, ~promoted):
        if part.any():
            usual = squares[:, part].mean(axis=1, keepdims=True)
            scaled[:, part] = squares[:, part] / np.where(usual > 0, usual, 1)
    logs = np.log(scaled[:, -count * size :].reshape(2, count, size).mean(axis=-1) + 1e-4)
    rows = np.array([*logs, logs[1] - logs[0]]).round(10)  # so that a fixed ratio has q = 0
    return float(fit(rows, max_q=FASTEST_BLOCK_Q).q.max()) / size**2


def _moving_std(noise: Array, flags: Array, q: float) -> tuple[Array, float]:
    """Return the root of the moving mean square, and its average jump in a promotion.

    Smoothing the squares alone would spill a loud stretch far into a quiet one. So their
    logarithms give the shape, and the squares over that shape give the size.
    """
    squares = noise**2
    shape = fit(np.log(squares + 1e-4 * np.nanmean(squares)), flags, q)
    size = fit(squares / np.exp(shape.level), flags, q)
    std = np.sqrt(np.exp(shape.level) * np.maximum(size.level, 0))
    plain = np.exp(shape.level - shape.jump * flags) * (size.level - size.jump * flags)
    lift = (std - np.sqrt(np.maximum(plain, 0)))[flags > 0] / flags[flags > 0]
    return std, float(lift.mean()) if lift.size else 0.0
