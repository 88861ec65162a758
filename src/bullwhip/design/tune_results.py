"""The results of `tune`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.labels import Metric, label
from ..blocks.block import caption
from ..loops.loop import Loop
from ..support.caching import cached_property
from ..support.drawing import OnePanel
from ..support.results import Result
from .central import CentralBenchmark
from .optimal import Benchmark
from .setting_keys import named_settings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """The result of `tune` on a demand model or one series.

    Attributes
    ----------
    loop
        The best loop found. It is stable.
    value : float
        Its objective. With ``worst_over``, this and the metrics below are each at their worst.
    bullwhip, nsamp
        Its ratios, by echelon for a chain.
    boundary : tuple of str
        What holds the optimum back: parameters at an end of their range, a binding bound such as
        "bullwhip cap" or "phase_margin floor", and "stability" for a pole within 1e-4 of the unit
        circle. With ``worst_over``, "stability" also marks a case in which a change of 1% in one
        tuned parameter makes the loop unstable, and the next entry names that case.
    holdout_value, holdout_bullwhip, holdout_nsamp
        The same over the held-out tail, which the loop runs on into. None without one.
    bounded : dict
        Each metric that has a cap or a floor. An amplitude ratio is an array over ``omega``.
    worst_case : dict
        The point of ``worst_over`` with the worst objective.
    parameters : dict
        The value of each key that was tuned, a safety stock or a limit among them.
    """

    loop: Loop
    value: float
    bullwhip: Metric
    nsamp: Metric
    boundary: tuple[str, ...]
    holdout_value: float | None = None
    holdout_bullwhip: Metric | None = None
    holdout_nsamp: Metric | None = None
    bounded: dict[str, Metric] = field(default_factory=dict)
    worst_case: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, Metric] = field(default_factory=dict)
    _benchmark: Benchmark | CentralBenchmark | str = field(kw_only=True)  # or why there is none

    def __getstate__(self) -> dict[str, object]:
        # A caller's function may not pickle, so it stays behind.
        portable = isinstance(self._benchmark, str) or self._benchmark.objective.function is None
        return (
            vars(self)
            if portable
            else vars(self)
            | {"_benchmark": "once its objective, a function, is left out of a pickle"}
        )

    @cached_property
    def _optimum(self) -> tuple[Loop, float]:
        if isinstance(self._benchmark, str):
            raise ValueError(
                f"the optimum is not known {self._benchmark}; tune a chain, a network or one "
                "echelon on its default plant for the variances under a demand model, or see "
                "bw.pareto_frontier."
            )
        return self._benchmark.solve(self.loop)

    @property
    def optimum(self) -> Loop:
        """The best loop on the `optimal_frontier`, for the same objective and bounds on variances.

        For several nodes it is the best of `central_loop`, so `gap` is what decentralising costs.
        No linear rule beats it, if the objective rises with the variances of orders and stock.
        """
        return self._optimum[0]

    @property
    def gap(self) -> float:
        """The share by which ``value`` exceeds that of ``optimum``: 0 if no rule is better.

        It is infinite where ever slower rules bring the objective down to 0.
        """
        if not isinstance(self._benchmark, str) and self._benchmark.tends_to_zero:
            return math.inf
        least = self._optimum[1]
        gap = (self.value - least) / abs(least)
        return gap if abs(gap) > 1e-9 else 0.0

    @property
    def on_boundary(self) -> bool:
        """Whether anything in ``boundary`` holds the optimum back."""
        return bool(self.boundary)

    def _summary(self) -> dict[str, object]:
        rows = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)[:-4]}
        rows["loop"] = self.loop if len(self.loop.graph) <= 12 else caption(self.loop)
        rows["boundary"] = ", ".join(self.boundary[:12]) or "none"
        if len(self.boundary) > 12:
            rows["boundary"] = f"{rows['boundary']} and {len(self.boundary) - 12:,} more"
        rows = {name: value for name, value in rows.items() if value is not None}
        rows |= {name: value for name, value in self.parameters.items() if named_settings([name])}
        rows |= {name: float(np.max(x)) for name, x in self.bounded.items() if name not in rows}
        return rows | {f"worst {key}": value for key, value in self.worst_case.items()}

    def _row(self) -> dict[str, object]:
        row: dict[str, object] = {**self.loop.parameters}
        for name, value in list(self._summary().items())[1:]:
            if isinstance(value, np.ndarray):
                row |= {label(self.loop, name, i): each for i, each in enumerate(value)}
            else:
                row[name] = value
        return row

    def to_frame(self) -> pd.DataFrame:
        """Return one row of parameters and metrics."""
        import pandas as pd

        return pd.DataFrame([self._row()])


@dataclass(frozen=True, eq=False, repr=False)
class TuningTable(Result, OnePanel):
    """The result of `tune` on a table. Index it by a series' name for that series' `Tuning`.

    ``plot()`` draws each series' NSAmp against its bullwhip; for a chain, the last echelon's.

    Attributes
    ----------
    tunings : dict
        Each series' `Tuning`, or None where it failed.
    failures : dict
        Why each of those failed.
    """

    tunings: dict[Hashable, Tuning | None]
    failures: dict[Hashable, str]

    def __getitem__(self, name: Hashable) -> Tuning:
        if (tuning := self.tunings[name]) is None:
            raise ValueError(self.failures[name])
        return tuning

    def __len__(self) -> int:
        return len(self.tunings)

    @property
    def loop(self) -> pd.Series:
        """Each series' best loop."""
        import pandas as pd

        return pd.Series({name: t and t.loop for name, t in self.tunings.items()}, name="loop")

    @property
    def value(self) -> pd.Series:
        """Each series' objective."""
        return self.to_frame()["value"]

    def _summary(self) -> dict[str, object]:
        medians = self.to_frame().filter(regex="bullwhip|nsamp").median()
        return {
            "series": len(self),
            "failed": len(self.failures),
            "on a boundary": sum(t.on_boundary for t in self.tunings.values() if t),
            **{f"median {name}": value for name, value in medians.items()},
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the parameters and metrics, with a row for each series."""
        import pandas as pd

        rows = [tuning._row() if tuning else {} for tuning in self.tunings.values()]
        return pd.DataFrame(rows, pd.Index(self.tunings, name="series", tupleize_cols=False))
