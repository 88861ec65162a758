"""A tuned loop on trial against plain ones, over periods that the search never saw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

import bullwhip as bw

from ..design.tune_results import Tuning
from ..loops.echelon import Echelon
from ..support.caching import cached_property
from .baselines import TUNED, flags, in_prose, specs
from .candidates import cause_of_offset, intermittence
from .page import Code, Note, Part, Table
from .recipes import is_stable, limits_for, objectives, scores, signals
from .script import call, literal
from .text import number

OBJECTIVES = {
    "sum": "the standard deviation of orders plus that of net stock",
    "orders": "the standard deviation of orders",
    "net_stock": "the standard deviation of net stock",
    "stock_rms": "the root mean square of net stock about its target",
    "sum_rms": "the standard deviation of orders plus the root mean square stock error",
    "forecast_error": "the root mean squared one-step forecast error",
}
REGIONS = {
    "conventional": "the parameters' usual ranges",
    "bullwhip_avoidance": "the damped trend's bullwhip-avoidance region",
    "stable": "all stable values",
}
HEADINGS = {
    "score": "Score in sample",
    "holdout_score": "Score held out",
    "holdout_with_offset": "With offset",
    "bullwhip": "Bullwhip in sample",
    "holdout_bullwhip": "Bullwhip held out",
    "holdout_nsamp": "NSAmp held out",
    "holdout_mean_stock": "Offset held out",
}
BRIEF = ("loop", "score", "holdout_score", "holdout_bullwhip", "holdout_mean_stock")
WITH_OFFSET = ("sum_rms", "stock_rms")
TIE = 0.02  # a smaller gain on one short tail is no reason to change a loop
SHORTEST_HOLDOUT = 4
RESAMPLES, RUNS = 400, 4
CLEAR, LIKELY = 0.95, 0.8  # shares of the resamples


@dataclass(frozen=True)
class Goal:
    """What to tune for. A ``holdout`` of None is settled by `sized`."""

    objective: str = "sum_rms"
    region: str = "conventional"
    holdout: Any = None
    max_bullwhip: float | None = None

    def sized(self, periods: int, lead_time: int) -> Goal:
        """Hold out the last fifth, if that and the rest are long enough to mean anything."""
        if self.holdout is not None:
            return self
        fifth = periods // 5
        fits = fifth >= SHORTEST_HOLDOUT and periods - fifth >= 2 * lead_time + 4
        return replace(self, holdout=fifth if fits else 0)

    def keywords(self, limits: bw.Limits) -> dict[str, Any]:
        """Return the arguments of `tune`."""
        cap = None if self.max_bullwhip is None else {"bullwhip": self.max_bullwhip}
        shared = {name: getattr(self, name) for name in ("objective", "region", "holdout")}
        return shared | {"at_most": cap, "limits": limits if limits.active else None}

    def allows(self, bullwhip: pd.Series) -> pd.Series:
        """Tell where ratios meet the cap, up to rounding."""
        cap = float("inf") if self.max_bullwhip is None else self.max_bullwhip
        return bullwhip <= cap * (1 + 1e-9)

    def describe(self) -> str:
        cap = "" if self.max_bullwhip is None else f", with bullwhip at most {self.max_bullwhip:g}"
        tail = f" It never saw the last {self.holdout:,} periods." if self.holdout else ""
        return (
            f"The score is {OBJECTIVES[self.objective]}, so lower is better. The search covered "
            f"{REGIONS[self.region]}{cap}.{tail} Where demand is never negative, no order may be."
        )

    def score(self, loops: Mapping[str, bw.Echelon], demand: pd.Series) -> pd.DataFrame:
        rows = [scores(loop, demand, self.objective, self.holdout) for loop in loops.values()]
        return pd.DataFrame(rows, pd.Index(loops, name="loop"))

    def with_offset(self, scored: pd.DataFrame, prefix: str = "holdout_") -> pd.Series:
        """Return the score with stock's root mean square about its target for its deviation."""
        if self.objective in WITH_OFFSET:
            return scored[prefix + "score"]
        return scored[prefix + "score"] + _added_by_offset(scored, prefix)

    def resampled(self, loop: bw.Echelon, demand: pd.Series) -> np.ndarray:
        """Return the score with its offset on resamples of the held-out periods.

        They are drawn in long runs, since stock has a long memory, and alike for every loop.
        """
        length = -(-self.holdout // RUNS)
        firsts = np.random.default_rng(0).integers(self.holdout, size=(RESAMPLES, RUNS, 1))
        periods = (firsts + np.arange(length)).reshape(RESAMPLES, -1) % self.holdout
        values = objectives(signals(loop, demand, self.holdout)[:, -self.holdout :][:, periods])
        offset = 0 if self.objective in WITH_OFFSET else values["stock_rms"] - values["net_stock"]
        return np.asarray(values[self.objective] + offset)


def _added_by_offset(scored: pd.DataFrame, prefix: str) -> pd.Series:
    """Return how far stock's root mean square about its target exceeds its deviation."""
    spread, offset = scored[prefix + "stock_std"], scored[prefix + "mean_stock"]
    return (spread**2 + offset**2) ** 0.5 - spread


def off_target(scored: pd.DataFrame) -> pd.Series:
    """Tell in which rows the held-out stock is further from its target than it varies."""
    spread = scored["holdout_stock_std"] + 1e-9 * scored["stock_std"]
    return scored["holdout_mean_stock"].abs() > spread


@dataclass(frozen=True, eq=False)
class Trial:
    """A loop tuned on one series, and the ``scores`` of it and of its stable rivals."""

    goal: Goal
    start: bw.Echelon
    tuning: Tuning
    loops: Mapping[str, bw.Echelon]
    scores: pd.DataFrame
    demand: pd.Series

    @classmethod
    def run(
        cls, start: bw.Echelon, demand: pd.Series, goal: Goal, rivals: Mapping[str, bw.Echelon]
    ) -> Trial:
        tuning = cast(Tuning, bw.tune(start, demand, **goal.keywords(limits_for(demand))))
        return cls.of(start, demand, goal, rivals, tuning)

    @classmethod
    def of(
        cls,
        start: bw.Echelon,
        demand: pd.Series,
        goal: Goal,
        rivals: Mapping[str, bw.Echelon],
        tuning: Tuning,
    ) -> Trial:
        loops = {name: loop for name, loop in rivals.items() if is_stable(loop, demand)}
        loops[TUNED] = cast(Echelon, tuning.loop)
        return cls(goal, start, tuning, loops, goal.score(loops, demand), demand)

    @cached_property
    def allowed(self) -> pd.DataFrame:
        """The scores of the loops that met the cap in sample."""
        return self.scores[self.goal.allows(self.scores["bullwhip"]) | (self.scores.index == TUNED)]

    @cached_property
    def ranked(self) -> pd.Series:
        """The allowed loops' held-out scores with their offsets, the best first."""
        return self.goal.with_offset(self.allowed).sort_values(kind="stable")

    @property
    def rival(self) -> str | None:
        """The best loop that is not tuned."""
        names = self.ranked.index if self.goal.holdout else []
        return next((name for name in names if name != TUNED), None)

    @property
    def recommended(self) -> str | None:
        if not self.goal.holdout:
            return None
        scores, rival = self.ranked, self.rival
        wins = rival is None or scores[TUNED] < (1 - TIE) * scores[rival]
        return TUNED if wins else rival

    @property
    def baseline(self) -> str | None:
        """What the recommended loop gains against: the loop as given, or the next untuned one."""
        others = [name for name in self.ranked.index if name not in (self.recommended, TUNED)]
        given = (name for name in others if self.loops[name] == self.start)
        return next(given, others[0] if others else None)

    def gain_over(self, other: str) -> float:
        theirs = self.ranked[other]
        return float(1 - self.ranked[self.recommended] / theirs) if theirs else 0.0

    def wins_over(self, other: str) -> float:
        """Return the share of resamples in which the recommended loop beats another."""
        own, theirs = (
            self.goal.resampled(self.loops[name], self.demand)
            for name in (str(self.recommended), other)
        )
        return float(np.mean(own < (1 - 1e-9) * theirs))

    def answer(self) -> list[str]:
        """Say which loop to use, what that gains, and how sure that is."""
        if not (winner := self.recommended):
            return [
                "No loop is recommended: no periods were held out, so the tuned loop is untested.",
                f"Its in-sample score of {number(self.tuning.value, 4)} flatters it. It is "
                + flags(self.loops[TUNED]),
            ]
        kept = ", the starting loop" if self.loops[winner] == self.start else ""
        use = f"Use {in_prose(winner)}{kept}: {flags(self.loops[winner], self._digits(winner))}"
        rule = ", with no returns," if limits_for(self.demand).active else ""
        scored = (
            f"On the {self.goal.holdout:,} held-out periods{rule} it scores "
            f"{number(self.ranked[winner], 4)}"
        )
        if not (baseline := self.baseline):
            fault = "meets the cap" if len(self.scores) > len(self.ranked) else "is stable"
            return [use, f"{scored}, and no other untuned loop {fault}."]
        gain, share = self.gain_over(baseline), self.wins_over(baseline)
        name = "the starting loop" if self.loops[baseline] == self.start else in_prose(baseline)
        verdict = "clear" if share >= CLEAR else "likely" if share >= LIKELY else "not sure"
        sure = f"That is {verdict}: it wins in {share:.0%} of resamples of those periods"
        second = next(x for x in self.ranked.index if x != winner)
        if second == TUNED:
            sure += f", and tuning does not gain even {TIE:.0%}"
        elif second != baseline:
            sure += (
                f", and in {self.wins_over(second):.0%} against the runner-up, {in_prose(second)}"
            )
        theirs = number(self.ranked[baseline], 4)
        return [
            use,
            f"{scored}, against {theirs} for {name}: a gain of {gain:.1%}.",
            f"{sure}. As the best of {len(self.ranked)}, it may gain less later.",
        ]

    def _digits(self, name: str) -> int:
        """Return few digits, unless an optimum lies so near a boundary that they would cross it."""
        edges = self.tuning.boundary if name == TUNED else ()
        is_delicate = (
            self.goal.region != "conventional" or self.goal.max_bullwhip or "stability" in edges
        )
        return 15 if name == TUNED and is_delicate else 4 if name == TUNED else 6

    def verdicts(self) -> list[str]:
        """Say whether tuning pays, and what a score hides."""
        if not self.goal.holdout:
            return []
        return [*self._contest(), *self._offsets(), *intermittence(self.demand)]

    def parts(self) -> list[Part]:
        """Return the tuned loop, its scores beside the others', and what to beware of."""
        frame = self.scores.reset_index()
        if self.goal.holdout:
            frame["holdout_with_offset"] = self.goal.with_offset(frame)
        headings = {"loop": "Loop"} | {k: v for k, v in HEADINGS.items() if k in frame}
        frame["recommended"] = frame["loop"] == self.recommended
        frame = frame.join(pd.DataFrame(map(specs, self.loops.values())))
        caption = f"Scores: {OBJECTIVES[self.goal.objective]}."
        if self.goal.holdout:
            caption += (
                " The offset is the mean net stock less its target. The recommendation goes by the "
                "held-out score with it, which counts stock's root mean square about its target."
            )
        brief = BRIEF if self.goal.objective in WITH_OFFSET else (*BRIEF, "holdout_with_offset")
        advice: list[Part] = []
        if self.recommended not in (None, TUNED):
            advice = ["The recommended loop is:", Code(flags(self.loops[str(self.recommended)]))]
        return [
            f"{self.goal.describe()} It found:",
            Code(flags(self.loops[TUNED])),
            *advice,
            Table("scores", frame, caption, headings, brief if self.goal.holdout else [*headings]),
            *map(Note, self._cautions()),
        ]

    def lines(self) -> list[str]:
        """Return Python for the trial, given ``demand`` and the rival ``loops``."""
        scoring = f"scores(x, demand, {self.goal.objective!r}, {self.goal.holdout})"
        return [
            f"start = {literal(self.start)}",
            call(
                "tuned = bw.tune", "start", "demand", **self.goal.keywords(limits_for(self.demand))
            ),
            f"loops[{TUNED!r}] = tuned.loop",
            "stable = {name: x for name, x in loops.items() if is_stable(x, demand)}",
            f"trial = pd.DataFrame({{name: {scoring} for name, x in stable.items()}}).T",
            "print(tuned.loop, trial.to_string(), sep='\\n')",
        ]

    def _contest(self) -> list[str]:
        if (rival := self.rival) is None:
            return []
        tuned, plain = self.ranked[TUNED], self.ranked[rival]
        against = (
            f"Counting its offset, the tuned loop scores {number(tuned, 4)}, against "
            f"{number(plain, 4)} for {in_prose(rival)}, the best untuned one"
        )
        if self.recommended == rival:
            return [f"{against}, so tuning does not gain even {TIE:.0%}."]
        return [f"{against}, so tuning gains {1 - tuned / plain:.1%}."]

    def _offsets(self) -> list[str]:
        """Say that the winner is off target, or why a steadier loop was passed over."""
        rows, winner = self.allowed, str(self.recommended)
        astray = off_target(rows)
        if astray[winner]:
            shown, opening = rows.loc[[winner]], "Even the best loop leaves stock off target"
            opening = "No loop keeps stock near its target" if astray.all() else opening
        else:
            variation = self.goal.with_offset(rows) - _added_by_offset(rows, "holdout_")
            steadier = variation < variation[winner]
            shown = rows[astray & (steadier | (rows.index == TUNED))]
            opening = "Some loops vary little, but leave stock off target"
        offsets = [
            f"{number(abs(offset), 4)} {'above' if offset > 0 else 'below'} for {in_prose(name)}"
            for name, offset in shown["holdout_mean_stock"].items()
        ]
        if not offsets:
            return []
        text = f"{opening}: on average {', '.join(offsets)}."
        worst = self.loops[shown["holdout_mean_stock"].abs().idxmax()]
        return [f"{text} {cause_of_offset(worst, self.demand, self.goal.holdout)}"]

    def _cautions(self) -> list[str]:
        found, later = [], self.tuning.holdout_bullwhip
        if self.tuning.boundary:
            found.append(
                f"The tuned loop lies on a boundary ({', '.join(self.tuning.boundary)}), so that "
                "limit settled it as much as the data did."
            )
        own = next((name for name, loop in self.loops.items() if loop == self.start), TUNED)
        if own in self.allowed.index[self.allowed["score"] < self.tuning.value * (1 - 1e-4)]:
            found.append(
                "The starting loop lies outside the region searched, and scores better in sample; "
                "widen the search with: bullwhip tune --region stable"
            )
        if later and self.goal.max_bullwhip and later > self.goal.max_bullwhip:
            found.append(
                f"On the held-out periods the tuned loop's bullwhip is {number(float(later), 4)}, "
                f"which is over the cap of {self.goal.max_bullwhip:g}."
            )
        return found
