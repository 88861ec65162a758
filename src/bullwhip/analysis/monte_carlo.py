"""Variances of any loop by simulation on random demand, with confidence intervals."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.program import Array
from ..blocks.demand import ARIMA, demand_model
from ..loops.base import Loop, require_loop
from ..loops.conditions import Costs, Limits
from ..loops.operation import Setting
from ..support import checks
from ..support.errors import UnstableError
from ..support.parallel import run_chunks
from ..support.results import Result
from .model import Model
from .runs import SERVICE, linear_part
from .sampling import Sampling, pooled
from .schedules import safety_stocks
from .stability import require_stable
from .tables import beside_linear
from .variance import FIGURES

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Result):
    """The result of `monte_carlo`. For a chain, each figure is an array by echelon.

    Attributes
    ----------
    bullwhip, nsamp, demand, orders, net_stock, excess
        As in `variances`. With ``d=1`` demand, of these only ``net_stock`` is estimated.
    availability, fill_rate, cost, hits
        As in `simulate`.
    linear : MonteCarlo or None
        With limits, the same runs without them.
    loop
        The loop simulated.
    """

    bullwhip: Any
    nsamp: Any
    demand: Any
    orders: Any
    net_stock: Any
    excess: Any
    availability: Any
    fill_rate: Any
    cost: Any
    hits: dict[str, Any]
    linear: MonteCarlo | None
    loop: Loop
    _replicates: dict[str, Array]  # each figure with one path left out: [path, echelon]
    _sampling: Sampling

    def interval(
        self, name: str = "bullwhip", confidence: float = 0.95, *, minus: MonteCarlo | None = None
    ) -> tuple[Any, Any]:
        """Return a confidence interval, by the jackknife over paths.

        Parameters
        ----------
        name : str
            A figure, or a limit in ``hits``.
        confidence : float
        minus : MonteCarlo, optional
            Another loop's runs with the same seed, paths and periods. The interval is then for
            the difference, which the common random numbers make much narrower.
        """
        from scipy.special import stdtrit

        def estimate(runs: MonteCarlo) -> Any:
            checks.choice("name", name, [*FIGURES, *SERVICE, *runs.hits])
            return runs.hits[name] if name in runs.hits else getattr(runs, name)

        value, replicates = estimate(self), self._replicates[name]
        if minus is not None:
            ours, theirs = (dataclasses.replace(r._sampling, warmup=0) for r in (self, minus))
            if ours != theirs:
                raise ValueError(
                    f"minus used {minus._sampling}, not {self._sampling}; run both with the same "
                    "seed, paths and periods."
                )
            value, replicates = value - estimate(minus), replicates - minus._replicates[name]
        freedom = len(replicates) - 1
        with np.errstate(invalid="ignore"):
            error = self.loop._by_echelon(np.sqrt(freedom * replicates.var(axis=0)))
        reach = error * float(
            stdtrit(freedom, (1 + checks.probability("confidence", confidence)) / 2)
        )
        return value - reach, value + reach

    def _summary(self) -> dict[str, object]:
        rows = beside_linear(self, ("bullwhip", "nsamp", "net_stock", *SERVICE))
        return rows | {f"{name}, 95%": np.transpose(self.interval(name)) for name in FIGURES[:2]}

    def to_frame(self) -> pd.DataFrame:
        """Return each figure with its 95% interval, and with limits its linear value."""
        import pandas as pd

        rows = {}
        for name, value in (
            {n: getattr(self, n) for n in (*FIGURES, *SERVICE)} | self.hits
        ).items():
            columns = [value, *self.interval(name)]
            if self.linear:
                columns.append(getattr(self.linear, name, value * np.nan))
            for i, row in enumerate(np.reshape(columns, (len(columns), -1)).T):
                rows[self.loop._label(name, i)] = row
        names = ["estimate", "lower", "upper", *["linear"] * bool(self.linear)]
        return pd.DataFrame.from_dict(rows, "index", columns=names)


def monte_carlo(
    loop: Loop,
    demand: ARIMA | None = None,
    *,
    paths: int = 256,
    periods: int = 2000,
    warmup: int | None = None,
    seed: int = 0,
    safety_stock: Any = 0,
    limits: Limits | None = None,
    costs: Costs | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Estimate variances and service by simulation: for adaptive loops, and under limits.

    Calls with the same seed, paths and periods see the same shocks.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA, optional
        With normal innovations. Give it a realistic ``mean`` wherever the level matters: for
        `Gudehus`, limits and the fill rate.
    paths, periods : int
        The number of independent runs, and the periods counted in each.
    warmup : int, optional
        The periods run first and not counted. The default is 500, or more for a slow loop.
    seed : int
    safety_stock : float
        For a chain, a number or one for each echelon.
    limits : Limits, optional
    costs : Costs, optional
    executor : optional
        A ``concurrent.futures`` executor or a Dask client. It does not change the result.
    progress : bool, optional
        Whether to show a progress bar. By default, only if the work is long.

    Returns
    -------
    MonteCarlo

    Examples
    --------
    >>> loop = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), lead_time=1)
    >>> runs = bw.monte_carlo(loop, bw.ARIMA(mean=100, sigma=4))
    >>> np.round(runs.interval("bullwhip"), 1)
    array([2.2, 2.2])
    """
    require_loop(loop)
    demand = demand_model(demand)
    setting = Setting.of(loop, safety_stocks(loop, safety_stock), limits, costs)
    if known := linear_part(loop):
        require_stable(known, "variances")
    sampling = Sampling.of(loop, demand, paths, periods, warmup, seed)

    def estimate(setting: Setting) -> MonteCarlo:
        active = setting.limits._active
        work = partial(sampling.run, Model(loop, demand, setting=setting), (*SERVICE, *active))
        groups = list(
            run_chunks(
                work, sampling.groups, executor=executor, label="Sampling", progress=progress
            )
        )
        found = pooled(groups, demand)
        if found["diverged"].any():
            raise UnstableError(f"loop={loop} diverges, so it has no variances; limit its gains.")
        return MonteCarlo(
            **{name: loop._by_echelon(found[name][0]) for name in (*FIGURES, *SERVICE)},
            hits={name: loop._by_echelon(found[name][0]) for name in active},
            linear=estimate(dataclasses.replace(setting, limits=Limits())) if active else None,
            loop=loop,
            _replicates={k: v[:, 0] for k, v in pooled(groups, demand, jackknife=True).items()},
            _sampling=sampling,
        )

    return estimate(setting)
