"""Which loop to use on each series, and what that gained on the held-out periods."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

import bullwhip as bw

from .evidence import CONFIDENCE, LEAST_GAIN, choose, gain
from .trial import Trial

# With less data than this, too many changes that look sure lose later: see docs/studies/advice.py.
FEWEST_EARLIER = 12  # reviews to choose on
FEWEST_RISK_PERIODS = 3  # held out, each a lead time plus a review period


@dataclass(frozen=True, eq=False)
class Advice:
    """The loop to use on one series, by its ``name`` in the ``trial``.

    ``withdrawn`` names a loop that won on the earlier periods, and then lost on the held-out ones.
    """

    trial: Trial
    name: str
    withdrawn: str | None = None

    @property
    def loop(self) -> bw.Echelon:
        return self.trial.loops[self.name]

    @property
    def is_change(self) -> bool:
        return self.name != self.trial.start_name

    @property
    def is_forced(self) -> bool:
        """Whether the starting loop cannot stay, as it is unstable or breaks the cap."""
        return self.trial.start_name not in self.trial.candidates

    @property
    def rests_on_holdout(self) -> bool:
        """Whether it was chosen on the held-out periods, where alone its season repeats."""
        return self.name in self.trial.untested

    @property
    def gain(self) -> float:
        """The share by which its held-out score is below the starting loop's."""
        return self.trial.held_out_gain(self.name)

    @property
    def win_share(self) -> float:
        """The share of resamples in which a change gains enough, on earlier and later periods.

        It is NaN where either are too few, or the later ones helped to choose the loop.
        """
        trial = self.trial
        cycle = trial.goal.review_period
        is_short = trial.goal.holdout < FEWEST_RISK_PERIODS * (trial.start.lead_time + cycle)
        is_short |= len(trial.window) < FEWEST_EARLIER * cycle
        is_comparable = self.is_change and trial.start_name in trial.loops
        if is_short or self.rests_on_holdout or not is_comparable:
            return np.nan
        gains = [gain(x[self.name], x[trial.start_name]) for x in (trial.earlier, trial.later)]
        return float(np.mean(np.min(gains, axis=0) > LEAST_GAIN))

    @property
    def verdict(self) -> str:
        if not self.is_change:
            return "keep"
        if self.win_share >= CONFIDENCE:
            return "clear"
        return "needed" if self.is_forced else "not sure"


def advise(trials: Mapping[Hashable, Trial]) -> dict[Hashable, Advice]:
    """Choose on the earlier periods. The held-out ones can only withdraw a change that loses there.

    The exception is a season that first repeats in the held-out periods, which alone can test it.
    """
    earlier = {key: trial.earlier_evidence() for key, trial in trials.items()}
    advice: dict[Hashable, Advice] = {}
    for name, keys in choose(earlier):
        advice |= {key: Advice(trials[key], name or trials[key].start_name) for key in keys}
        gains = {key: advice[key].gain for key in keys if not advice[key].is_forced}
        if name and gains and np.median([*gains.values()]) <= 0:
            for key, own_gain in gains.items():
                # A series with plain evidence of its own does not fall with its group.
                if not (own_gain > 0 and earlier[key].prefers(name, None, len(trials))):
                    advice[key] = Advice(trials[key], trials[key].start_name, withdrawn=name)
    seasonal = {
        key: trial.seasonal_evidence(advice[key].name)
        for key, trial in trials.items()
        if trial.untested
    }
    for name, keys in choose(seasonal):
        if name:
            advice |= {key: Advice(trials[key], name) for key in keys}
    return {key: advice[key] for key in trials}


def advise_one(trial: Trial) -> Advice | None:
    """Return the advice for a lone series, or None if no periods were held out to test it."""
    return advise({0: trial})[0] if trial.goal.holdout else None
