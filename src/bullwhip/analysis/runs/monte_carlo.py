"""Variances of any loop by simulation on random demand, with confidence intervals."""

from __future__ import annotations

import contextlib
import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...loops.conditions import Costs, Limits
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.markets import Demand
from ...loops.setting import Setting
from ...recording.arguments import Array
from ...support import checks
from ...support.caching import cached_property
from ...support.errors import UnstableError
from ...support.parallel import Executor, run_chunks
from ...support.results import Result
from ..labels import Metric, beside_linear, by_node, label
from ..linear.h2_norms import METRICS
from ..model import Model, Models, require_mean_demand
from ..schedules import ByNode, safety_stocks
from .long_run import LongRun
from .sample_metrics import SERVICE, USUAL_SERVICE
from .sampling import LONGEST_WARMUP, Sampling, pooled

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Result):
    """The result of `monte_carlo`. For a chain, each metric is an array by echelon.

    Attributes
    ----------
    bullwhip, nsamp, demand, orders, net_stock, excess
        As in `variances`. With ``d=1`` demand, of these only ``net_stock`` is estimated, and it
        is infinite unless the loop holds its stock as the level moves.
    cycle_bullwhip, availability, fill_rate, cost, hits
        As in `simulate`.
    linear : MonteCarlo or None
        With limits, the same runs without them, unless those are unstable.
    loop
        The loop simulated.
    """

    bullwhip: Metric
    nsamp: Metric
    demand: Metric
    orders: Metric
    net_stock: Metric
    excess: Metric
    availability: Metric
    fill_rate: Metric
    cost: Metric
    cycle_bullwhip: Metric
    hits: dict[str, Metric]
    linear: MonteCarlo | None
    loop: Loop
    _replicates: dict[str, Array]  # each metric with one path left out: [path, echelon]
    _sampling: Sampling
    _model: Model

    @cached_property
    def _order_counts(self) -> list[dict[str, Array]]:
        """The same runs again, since counting orders would slow those of every other caller."""
        sampling = self._sampling
        return [sampling.run(self._model, ["order_frequency"], group) for group in sampling.groups]

    @property
    def order_frequency(self) -> Metric:
        """The share of periods with an order or a return. Reading it first repeats the runs."""
        return by_node(self.loop, pooled(self._order_counts)["order_frequency"][0])

    def _replicates_of(self, name: str) -> Array:
        if name in self._replicates:
            return self._replicates[name]
        return pooled(self._order_counts, jackknife=True)[name][:, 0]

    def interval(
        self, name: str = "bullwhip", confidence: float = 0.95, *, minus: MonteCarlo | None = None
    ) -> tuple[Metric, Metric]:
        """Return a confidence interval, by the jackknife over paths.

        Parameters
        ----------
        name : str
            A metric, or a limit in ``hits``.
        confidence : float
        minus : MonteCarlo, optional
            Another loop's runs with the same seed, paths and periods. The interval is then for
            the difference, which the common random numbers make much narrower.
        """
        from scipy.special import stdtrit

        def estimate(runs: MonteCarlo) -> Metric:
            checks.choice("name", name, [*METRICS, *SERVICE, "cycle_bullwhip", *runs.hits])
            return runs.hits[name] if name in runs.hits else getattr(runs, name)

        value, replicates = estimate(self), self._replicates_of(name)
        if minus is not None:
            ours, theirs = (dataclasses.replace(r._sampling, warmup=0) for r in (self, minus))
            if ours != theirs:
                raise ValueError(
                    f"minus used {minus._sampling}, not {self._sampling}; run both with the same "
                    "seed, paths and periods."
                )
            value, replicates = value - estimate(minus), replicates - minus._replicates_of(name)
        freedom = len(replicates) - 1
        with np.errstate(invalid="ignore"):
            error = by_node(self.loop, np.sqrt(freedom * replicates.var(axis=0)))
        reach = error * float(
            stdtrit(freedom, (1 + checks.probability("confidence", confidence)) / 2)
        )
        return value - reach, value + reach

    def _summary(self) -> dict[str, object]:
        rows = beside_linear(self, ("bullwhip", "nsamp", "net_stock", *USUAL_SERVICE))
        return rows | {f"{name}, 95%": np.array(self.interval(name)).T for name in METRICS[:2]}

    def to_frame(self) -> pd.DataFrame:
        """Return each metric with its 95% interval, and with limits its linear value."""
        import pandas as pd

        rows = {}
        shown = [*METRICS, *USUAL_SERVICE]
        if self.cycle_bullwhip is not self.bullwhip:
            shown.append("cycle_bullwhip")
        for name, value in ({n: getattr(self, n) for n in shown} | self.hits).items():
            columns = [value, *self.interval(name)]
            if self.linear:
                columns.append(getattr(self.linear, name, value * np.nan))
            for i, row in enumerate(np.array(columns).reshape(len(columns), -1).T):
                rows[label(self.loop, name, i)] = row
        names = ["estimate", "lower", "upper"]
        if self.linear:
            names.append("linear")
        return pd.DataFrame.from_dict(rows, "index", columns=names)


def monte_carlo(
    loop: Loop,
    demand: Demand | None = None,
    *,
    paths: int = 256,
    periods: int = 2000,
    warmup: int | None = None,
    seed: int = 0,
    safety_stock: ByNode = 0,
    limits: Limits | None = None,
    costs: Costs | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    disturbances: Models | None = None,
) -> MonteCarlo:
    """Estimate variances and service by simulation: for adaptive loops, and under limits.

    Calls with the same seed, paths and periods see the same shocks. Random lead times and yield
    are drawn from the seed too.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA, optional
        With normal innovations. Give it a realistic ``mean`` wherever the level matters: for
        `Gudehus`, limits and the fill rate.
    paths, periods : int
        The number of independent runs, and the periods counted in each.
    warmup : int, optional
        The periods run first and not counted. The default is 500, doubled until the loop's poles
        and the runs themselves show that it has settled.
    seed : int
    safety_stock : float
        For a chain, a number or one for each echelon.
    limits : Limits, optional
    costs : Costs, optional
    executor : optional
        A ``concurrent.futures`` executor or a Dask client. It does not change the result.
    progress : bool, optional
        Whether to show a progress bar. By default, only if the work is long.
    disturbances : dict, optional
        As in `variances`.

    Returns
    -------
    MonteCarlo

    Raises
    ------
    UnstableError
        If the loop has no steady state: it is unstable and no limit bounds it, or its limits
        cannot pass the mean flow of orders. A mean flow exactly on a limit gives a warning, and
        an infinite ``net_stock``.

    Examples
    --------
    >>> loop = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), lead_time=1)
    >>> runs = bw.monte_carlo(loop, bw.ARIMA(mean=100, sigma=4))
    >>> np.round(runs.interval("bullwhip"), 1)
    array([2.2, 2.2])
    """
    loop = as_loop(loop)
    setting = Setting.of(loop, safety_stocks(loop, safety_stock), limits, costs)
    model = Model(loop, demand, disturbances, setting).require_fit_to_run()
    require_mean_demand(loop, demand)
    sampling = Sampling.of(model, paths, periods, warmup, seed)

    def estimate(model: Model) -> MonteCarlo:
        long_run = LongRun(model)
        long_run.require_possible()
        groups: list[dict[str, Array]] = []

        def run(warmed: Sampling, _: Array) -> dict[str, Array]:
            work = partial(warmed.run, model, (*USUAL_SERVICE, *model.run_metrics))
            groups[:] = run_chunks(
                work, warmed.groups, executor=executor, label="Sampling", progress=progress
            )
            return pooled(groups)

        found = sampling.until_settled(long_run, {}, 1, LONGEST_WARMUP, run)
        warmed = dataclasses.replace(sampling, warmup=int(found.pop("warmup")[0]))
        if not found.pop("is_settled")[0]:
            raise ValueError(
                f"loop={loop} needs a warm-up of over {LONGEST_WARMUP:,} periods to settle; raise "
                "its smallest gain or its capacity, or pass the warmup that you want."
            )
        found = long_run.required(found, sampling.periods)
        linear = None
        with contextlib.suppress(UnstableError):
            linear = estimate(model.without_limits()) if model.limits else None
        replicates = {name: x[:, 0] for name, x in pooled(groups, jackknife=True).items()}
        replicates.setdefault("cycle_bullwhip", replicates["bullwhip"])
        names = *METRICS, *USUAL_SERVICE, "cycle_bullwhip"
        estimates = {name: by_node(loop, found[name][0]) for name in names if name in found}
        estimates.setdefault("cycle_bullwhip", estimates["bullwhip"])
        return MonteCarlo(
            **estimates,
            hits={name: by_node(loop, found[name][0]) for name in model.limits},
            linear=linear,
            loop=loop,
            _replicates=replicates,
            _sampling=warmed,
            _model=model,
        )

    return estimate(model)
