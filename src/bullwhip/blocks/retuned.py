"""Exponential smoothing whose constant is chosen again at intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..arithmetic.functions import minimum, where
from ..arithmetic.symbols import Value
from ..support import checks
from .adaptive import AdaptiveForecaster
from .methods import State, numbered

CANDIDATES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True)
class RetunedSmoothing(AdaptiveForecaster):
    """Exponential smoothing that is tuned again every so many periods.

    A smoother runs for each constant of 0.02, 0.05, 0.1, 0.2, ..., 0.9. At the end of an interval,
    the one with the least squared error in it gives the constant for the next.

    Parameters
    ----------
    every : int
        The periods in an interval.
    alpha : float
        The constant in the first.

    References
    ----------
    Herrmann, F. Simulation of the control of exponential smoothing by methods used in industrial
    practice. Hochschule Regensburg.

    Examples
    --------
    >>> loop = bw.Echelon(bw.RetunedSmoothing(every=3), bw.OrderUpTo(), lead_time=0)
    >>> bw.simulate(loop, [10, 12, 14, 16, 18]).gain
    array([0.1, 0.1, 0.1, 0.9, 0.9])
    """

    every: int = 300
    alpha: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("every", self.every, 1)

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        return (("alpha", 0, 1),)

    @property
    def memory(self) -> Mapping[str, Value]:
        names = (*numbered("lead", len(CANDIDATES)), *numbered("squares", len(CANDIDATES)))
        return {"count": 0, "chosen": self.alpha} | dict.fromkeys(names, 0)

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Value]:
        count, gain, *rest = memory
        best, least, goes_on = gain, None, count + 1 < self.every
        leads, totals = [], []  # a lead is a candidate's forecast less the one in use
        for alpha, lead, squares in zip(CANDIDATES, rest, rest[len(CANDIDATES) :], strict=False):
            own = error - lead
            total = squares + own * own
            best = alpha if least is None else where(total < least, alpha, best)
            least = total if least is None else minimum(least, total)
            leads.append(lead + alpha * own - gain * error)
            totals.append(goes_on * total)
        return [goes_on * (count + 1), where(goes_on, gain, best), *leads, *totals], gain
