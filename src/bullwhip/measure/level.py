"""The local level model of one series or a batch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..support.checks import positive
from ..support.drawing import OnePanel
from ..support.parallel import run_chunks
from ..support.results import Result, numbered
from ..support.series import Array, PerSeries, Series, SeriesLike, Signal, as_series
from .observations import as_flags, describe, regressor, require_variation
from .smoothing import Fit, fit

if TYPE_CHECKING:
    import pandas as pd

FEWEST = 4  # one observation each for the start, the jump and the two variances
CHUNK = 20_000  # observations, about 10 ms of work


@dataclass(frozen=True, eq=False, repr=False)
class LocalLevel(Result, OnePanel):
    """A fitted local level. Paths are labelled as ``y``; the rest has a value for each series.

    ``plot()`` draws the series and its level, or the levels of a batch.

    Attributes
    ----------
    level, level_error : array or pandas object
        The smoothed level, promotion jumps included, and its standard error at this q.
    filtered : array or pandas object
        The level given the data up to each period, with q and the jump taken from the whole
        sample. NaN before the first observation.
    q : float
        The variance of the level's steps over that of the noise, from 0 to inf.
    jump, jump_error : float or None
        How far a promotion lifts the level, and the standard error. None without promotions.
    noise_variance, log_likelihood : float
        The variance of ``y`` about its level, and the exact diffuse log-likelihood.
    y, promotions : array or pandas object
        The data.
    notes : tuple of str
        What to know before using the fit, with the remedy.
    """

    level: Signal
    level_error: Signal
    filtered: Signal
    q: PerSeries
    jump: PerSeries | None
    jump_error: PerSeries | None
    noise_variance: PerSeries
    log_likelihood: PerSeries
    y: Signal
    promotions: Signal | None
    notes: tuple[str, ...]

    def _summary(self) -> Mapping[str, object]:
        names = ("q", "noise_variance", "jump", "jump_error", "log_likelihood")
        rows = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return rows | numbered(self.notes)

    def to_frame(self) -> pd.DataFrame:
        """Return the paths, a row a period. A batch's columns are (path, series)."""
        import pandas as pd

        paths = {name: getattr(self, name) for name in ("y", "level", "level_error", "filtered")}
        if self.y.ndim == 1:
            return pd.DataFrame(paths)
        if isinstance(self.y, np.ndarray):
            paths = {name: pd.DataFrame(path.T) for name, path in paths.items()}
        return pd.concat(paths, axis=1)


def local_level(
    y: SeriesLike,
    promotions: SeriesLike | None = None,
    q: float | None = None,
    *,
    max_q: float | None = None,
    promotion_input: str = "change",
) -> LocalLevel:
    """Fit a level that moves as a random walk and is seen through noise.

    The model is ``y[t] = level[t] + noise[t]`` and ``level[t+1] = level[t] + jump * (p[t+1] -
    p[t]) + step[t]``, for promotion flags p, from an exact diffuse start.

    Parameters
    ----------
    y : array_like or pandas object
        One series or a batch, each with at least 4 observations. NaN marks a missing one.
        Time runs along an array's last axis, and down a pandas object's rows.
    promotions : array_like or pandas object, optional
        1 in each promoted period, else 0: one series for all, or shaped as ``y``.
    q : float, optional
        ``Var(step) / Var(noise)``. Left out, it is the global maximum of each series'
        likelihood, from 0 to inf with both ends included.
    max_q : float, optional
        A cap on the estimate of q.
    promotion_input : {"change", "flag"}
        What drives the level. With "change" it jumps up for a promotion and back after it. With
        "flag", as the paper's equation reads, it gains ``jump`` after each promoted period, and
        keeps that.

    Returns
    -------
    LocalLevel
        The smoothed ``level``, the ``filtered`` one, ``q`` and the promotion's ``jump``.

    References
    ----------
    Trapero, J. R. and Pedregal, D. J. (2016). A novel time-varying bullwhip effect metric: an
    application to promotional sales. International Journal of Production Economics, 182, 465-471.

    Examples
    --------
    >>> import bullwhip as bw
    >>> fit = bw.local_level([9, 11, 10, 21, 19, 10], promotions=[0, 0, 0, 1, 1, 0])
    >>> fit.q, round(fit.jump, 6)
    (0.0, 10.0)
    >>> fit.level.round(6)
    array([10., 10., 10., 20., 20., 10.])
    """
    if q is not None and max_q is not None:
        raise ValueError(f"q={q} leaves nothing for max_q={max_q} to cap; pass only one of them.")
    fixed = math.nan if q is None else _variance_ratio("q", q)
    cap = math.inf if max_q is None else _variance_ratio("max_q", max_q)
    series = _as_observed(y)
    flags = None if promotions is None else as_flags(promotions, "y", series)
    each_flags = np.broadcast_to(0.0 if flags is None else flags, series.rows.shape)
    x = regressor(None if flags is None else each_flags, promotion_input)
    found = _fit_in_chunks(series.rows, each_flags if x is None else x, fixed, cap)
    if (exact := np.isinf(found.log_likelihood)).any():
        raise ValueError(
            f"{describe('y', series, exact)} is constant but for its promotions, so it has no "
            "noise to measure; pass a series that varies."
        )
    promoted = flags is not None
    return LocalLevel(
        level=series.like(found.level, "level"),
        level_error=series.like(np.sqrt(found.variance), "level_error"),
        filtered=series.like(found.filtered, "filtered"),
        q=series.each(found.q, "q"),
        jump=series.each(found.jump, "jump") if promoted else None,
        jump_error=series.each(found.jump_error, "jump_error") if promoted else None,
        noise_variance=series.each(found.noise_variance, "noise_variance"),
        log_likelihood=series.each(found.log_likelihood, "log_likelihood"),
        y=series.like(series.values.copy(), "y"),
        promotions=series.like(each_flags == 1, "promotions") if promoted else None,
        notes=_notes(series, found) if q is None else (),
    )


def _variance_ratio(name: str, value: object) -> float:
    if isinstance(value, float) and value == math.inf:
        return math.inf
    return positive(name, value, or_zero=True)


def _as_observed(y: SeriesLike) -> Series:
    series = as_series("y", y, gaps=True, shortest=FEWEST)
    counts = np.isfinite(series.rows).sum(axis=1)
    if (short := counts < FEWEST).any():
        raise ValueError(
            f"{describe('y', series, short)} has {counts[short][0]} observations, which is too "
            f"few; pass at least {FEWEST} that are not NaN."
        )
    require_variation("y", series)
    return series


def _fit_in_chunks(rows: Array, flags: Array, q: float, max_q: float) -> Fit:
    size = max(1, CHUNK // rows.shape[1])
    chunks = [slice(start, start + size) for start in range(0, len(rows), size)]
    fits = run_chunks(lambda part: fit(rows[part], flags[part], q, max_q), chunks, label="Fitting")
    return Fit(*map(np.concatenate, zip(*fits, strict=True)))


def _notes(series: Series, found: Fit) -> tuple[str, ...]:
    if not (infinite := np.isinf(found.q)).any():
        return ()
    return (
        f"q runs to infinity for {describe('y', series, infinite)}, so the level is the series "
        "itself; for a smoother one pass a cap, such as max_q=0.1.",
    )
