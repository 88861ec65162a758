"""The time-varying bullwhip ratio, and its course around promotions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import flag, positive, whole
from ..support.drawing import OnePanel, Panels, draw
from ..support.results import Result, numbered, warn
from ..support.series import Array, Series, SeriesLike, Signal
from .common_ratio import common_paths
from .constant import cv_ratio, sample_of
from .estimates import INVENTORY, RATIO
from .observations import as_aligned, as_flags, is_paper, regressor
from .paper_ratio import paper_paths
from .real_time import real_time_paths
from .smoothing import LARGEST_Q

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# The power of each part in the ratio.
PARTS = {"demand_mean": 1, "demand_deviation": -1, "orders_mean": -1, "orders_deviation": 1}


@dataclass(frozen=True, eq=False, repr=False)
class TimeVaryingBullwhip(Result, OnePanel):
    """Bullwhip period by period. Each path is an array, or a Series on the data's index.

    ``plot()`` draws the ratio with its band, the constant ratio and the promotions.

    Attributes
    ----------
    ratio, lower, upper : array or pandas.Series
        The coefficient of variation of orders over that of demand, and a pointwise 95% band.
        NaN where it cannot be measured; ``notes`` says why.
    constant : float
        The whole sample's ``cv_ratio``, as `bullwhip_ratios` gives it by the same method.
    demand_mean, demand_deviation, orders_mean, orders_deviation : array or pandas.Series
        The ratio's four parts. A deviation is 0.8 of a standard deviation, which for normal
        noise is the paper's mean absolute deviation. By default both leave out any season.
    inventory_ratio, inventory_lower, inventory_upper : array or pandas.Series or None
        The variance of inventory over that of demand, and its band.
    inventory_mean, inventory_deviation : array or pandas.Series or None
        The mean and the deviation of inventory.
    q, jumps : dict
        Each mean's and deviation's q, and its jump in a promotion, under the names above.
    real_time : bool
        Whether each period used only the data up to it.
    notes : tuple of str
        Why a ratio is withheld, with the remedy.
    demand, orders, promotions, inventory : array or pandas.Series or None
        The data.
    """

    ratio: Signal
    lower: Signal
    upper: Signal
    constant: float
    demand_mean: Signal
    demand_deviation: Signal
    orders_mean: Signal
    orders_deviation: Signal
    q: dict[str, float]
    jumps: dict[str, float]
    real_time: bool
    notes: tuple[str, ...]
    demand: Signal
    orders: Signal
    promotions: Signal | None = None
    inventory: Signal | None = None
    inventory_ratio: Signal | None = None
    inventory_lower: Signal | None = None
    inventory_upper: Signal | None = None
    inventory_mean: Signal | None = None
    inventory_deviation: Signal | None = None

    def _summary(self) -> Mapping[str, object]:
        ratio, lower, upper = (np.asarray(getattr(self, name)) for name in RATIO)
        rows: dict[str, object] = {"constant": f"{self.constant:.4g}", "ratio": _range(ratio)}
        if not np.isnan(ratio[-1]):
            rows["latest"] = f"{ratio[-1]:.4g} (95%: {lower[-1]:.4g} to {upper[-1]:.4g})"
        if self.inventory is not None:
            rows["inventory_ratio"] = _range(np.asarray(self.inventory_ratio))
        rows["periods"] = f"{len(ratio)}, {'real time' if self.real_time else 'smoothed'}"
        return rows | numbered(self.notes)

    def to_frame(self) -> pd.DataFrame:
        """Return the ratios, their parts and the data, a row a period."""
        import pandas as pd

        stock = (*INVENTORY, "inventory_mean", "inventory_deviation")
        names = (*RATIO, *PARTS, *stock, "demand", "orders", "promotions", "inventory")
        return pd.DataFrame({n: getattr(self, n) for n in names if getattr(self, n) is not None})

    def decomposition(self) -> pd.DataFrame:
        """Split the change in the log ratio, since its first period, into its four parts.

        The parts' columns sum to ``total``. For the change between any two periods, subtract
        their rows.
        """
        frame = self.to_frame()
        parts = frame[list(PARTS)].where(frame["ratio"].notna(), axis=0)
        logs = np.log(parts) * list(PARTS.values())
        changes = logs - logs.bfill().iloc[0]
        return changes.assign(total=changes.sum(axis=1, skipna=False))

    def promotion_summary(self, window: int = 4) -> pd.DataFrame:
        """Return the average ratio ``before``, ``during`` and ``after`` each promotion.

        Parameters
        ----------
        window : int, default 4
            The most periods to average on each side. It stops at a neighbouring promotion.
        """
        if self.promotions is None:
            raise ValueError(
                "promotions=None, so there are none to summarise; pass the flags to "
                "time_varying_bullwhip."
            )
        import pandas as pd

        window, ratio = whole("window", window, 1), self.to_frame()["ratio"]
        found = spans(self.promotions)
        earliest = [0, *(stop for _, stop in found[:-1])]
        latest = [*(start for start, _ in found[1:]), len(ratio)]
        rows = [
            {
                "start": ratio.index[start],
                "end": ratio.index[stop - 1],
                "periods": stop - start,
                "before": of_known(np.mean, ratio.iloc[max(start - window, floor) : start]),
                "during": of_known(np.mean, ratio.iloc[start:stop]),
                "after": of_known(np.mean, ratio.iloc[stop : min(stop + window, ceiling)]),
            }
            for (start, stop), floor, ceiling in zip(found, earliest, latest, strict=True)
        ]
        return pd.DataFrame(rows).rename_axis("promotion")

    def plot_series(self, ax: Panels | None = None, **style: Any) -> list[Axes]:
        """Plot each series with its mean and its deviation.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, optional
            Two axes, or three with inventory.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, view="series", style=style)


def time_varying_bullwhip(
    demand: SeriesLike,
    orders: SeriesLike,
    promotions: SeriesLike | None = None,
    *,
    inventory: SeriesLike | None = None,
    max_q: float | None = None,
    real_time: bool = False,
    promotion_input: str = "change",
    method: str = "common",
) -> TimeVaryingBullwhip:
    """Measure bullwhip in each period, as a ratio of moving coefficients of variation.

    Both series are measured about the same kind of mean, which holds any trend and season, and
    their variances are smoothed at one pace. Where the data cannot support a ratio it is NaN, and
    a warning and the result's ``notes`` give the reason and the remedy.

    Parameters
    ----------
    demand, orders : array_like or pandas.Series
        Sales, and orders or shipments, over the same 8 to 100,000 evenly spaced periods.
        NaN, or a date that the index skips, is a gap. Their units need not agree.
    promotions : array_like or pandas.Series, optional
        1 in each promoted period, else 0. The means and the deviations jump with it.
    inventory : array_like or pandas.Series, optional
        Stock in the units of demand, for the inventory variance ratio. It may be negative.
    max_q : float, optional
        A cap, from 0 to 10, on the q of every local level. At 0 the deviations do not move.
    real_time : bool, default False
        Estimate each period from the data up to it alone, q included. The first 7 periods are
        NaN, and the limit is 3,000.
    promotion_input : {"change", "flag"}
        What drives the level. With "change" it jumps up for a promotion and back after it. With
        "flag", as the paper's equation reads, it gains ``jump`` after each promoted period, and
        keeps that.
    method : {"common", "paper"}
        "paper" is Trapero and Pedregal's estimator: a local level for each series' mean, and
        another for its distance from that mean, each with its own q. It supposes independent
        noise about the level.

    Returns
    -------
    TimeVaryingBullwhip
        ``ratio``, its band from ``lower`` to ``upper``, the ``constant`` ratio, and the four
        means and deviations.

    References
    ----------
    Trapero, J. R. and Pedregal, D. J. (2016). A novel time-varying bullwhip effect metric: an
    application to promotional sales. International Journal of Production Economics, 182, 465-471.

    Examples
    --------
    >>> import numpy as np, bullwhip as bw
    >>> rng = np.random.default_rng(0)
    >>> demand = rng.normal(100, 5, 400)
    >>> orders = rng.normal(100, np.repeat([5, 15], 200))
    >>> bw.time_varying_bullwhip(demand, orders).ratio[[100, 300]].round()
    array([1., 3.])
    """
    series = check_pair(demand, orders, inventory)
    flags = None if promotions is None else check_flags(promotions, series)
    options = check_cap(max_q), flag("real_time", real_time), is_paper(method), promotion_input
    result = measure_pair(series, flags, *options)
    warn(result.notes)
    return result


def check_pair(
    demand: SeriesLike, orders: SeriesLike, inventory: SeriesLike | None
) -> dict[str, Series]:
    stock = {} if inventory is None else {"inventory": inventory}
    return as_aligned(demand=demand, orders=orders, **stock)


def check_flags(promotions: SeriesLike, series: Mapping[str, Series]) -> Array:
    """Check the flags against every series, since each has gaps of its own."""
    return [as_flags(promotions, name, each) for name, each in series.items()][-1]


def check_cap(max_q: object) -> float | None:
    if max_q is None:
        return None
    if (cap := positive("max_q", max_q, or_zero=True)) > LARGEST_Q:
        raise ValueError(
            f"max_q={cap:g} lets a mean follow every observation; pass at most {LARGEST_Q:g}, "
            "such as 0.1, or None for no cap."
        )
    return cap


def measure_pair(
    series: Mapping[str, Series],
    flags: Array | None,
    max_q: float | None,
    real_time: bool,
    paper: bool,
    promotion_input: str = "change",
    constant: float | None = None,
) -> TimeVaryingBullwhip:
    """Measure checked series on their full calendar, and report on the rows that they have.

    ``constant`` is the whole sample's CV ratio, if it is known already.
    """
    labels = series["demand"]
    values = {name: each.with_gaps() for name, each in series.items()}
    periods = len(values["demand"])
    last_row = np.searchsorted(labels.places, np.arange(periods), side="right") - 1
    filled = None if flags is None else flags[last_row]  # a skipped date does not end a promotion
    x = regressor(filled, promotion_input)
    jumps = np.zeros(periods) if x is None else x
    estimator = paper_paths if paper else common_paths
    if real_time:
        index = None if labels.index is None else labels.index[last_row]
        found = real_time_paths(estimator, values, jumps, max_q, index)
    else:
        found = estimator(values, jumps, max_q)

    if constant is None:
        pair = np.array([values["demand"], values["orders"]])
        sample = sample_of(pair, pair, paper)
        constant = cv_ratio(sample.values, sample.levels)
    if np.isnan(constant):
        found.problems.append(
            "There is no constant ratio; pass series that vary and have positive means."
        )
    paths = found.paths | values | ({} if filled is None else {"promotions": filled == 1})
    return TimeVaryingBullwhip(
        constant=constant,
        q=found.q,
        jumps={} if flags is None else found.jumps,
        real_time=real_time,
        notes=tuple(found.problems),
        **{name: labels.like(path[labels.places], name) for name, path in paths.items()},
    )


def _range(path: Array) -> str:
    known = path[~np.isnan(path)]
    if not known.size:
        return "withheld"
    return f"median {np.median(known):.4g}, from {known.min():.4g} to {known.max():.4g}"


def spans(flags: ArrayLike) -> list[tuple[int, int]]:
    """Return each promotion's first period, and the period after its last."""
    edges = np.flatnonzero(np.diff(np.asarray(flags, dtype=float), prepend=0, append=0)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def of_known(statistic: Callable[[Array], np.floating], path: ArrayLike) -> float:
    """Return a mean or a median of the values that are not NaN, or NaN if there are none."""
    values = np.asarray(path, float)
    known = values[~np.isnan(values)]
    return float(statistic(known)) if known.size else np.nan
