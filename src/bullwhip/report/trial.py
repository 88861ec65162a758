"""A tuned loop on trial against plain ones, over periods that the search never saw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import pandas as pd

import bullwhip as bw

from ..design.tune_results import Tuning
from ..loops.echelon import Echelon
from .baselines import TUNED, in_prose, plant_specs, specs
from .candidates import cause_of_offset, intermittence
from .page import Code, Note, Part, Table
from .recipes import is_stable, scores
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
WITH_OFFSET = ("sum_rms", "stock_rms")
TIE = 0.02  # a smaller gain on one short tail is no reason to change a loop
SHORTEST_HOLDOUT = 4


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

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments of `tune`."""
        cap = None if self.max_bullwhip is None else {"bullwhip": self.max_bullwhip}
        shared = {name: getattr(self, name) for name in ("objective", "region", "holdout")}
        return shared | {"at_most": cap}

    def allows(self, bullwhip: pd.Series) -> pd.Series:
        """Tell where ratios meet the cap, up to rounding."""
        cap = float("inf") if self.max_bullwhip is None else self.max_bullwhip
        return bullwhip <= cap * (1 + 1e-9)

    def describe(self) -> str:
        cap = "" if self.max_bullwhip is None else f", with bullwhip at most {self.max_bullwhip:g}"
        tail = f" It never saw the last {self.holdout:,} periods." if self.holdout else ""
        return (
            f"The score is {OBJECTIVES[self.objective]}, so lower is better. The search covered "
            f"{REGIONS[self.region]}{cap}.{tail}"
        )

    def score(self, loops: Mapping[str, bw.Echelon], demand: pd.Series) -> pd.DataFrame:
        rows = [scores(loop, demand, self.objective, self.holdout) for loop in loops.values()]
        return pd.DataFrame(rows, pd.Index(loops, name="loop"))

    def with_offset(self, scored: pd.DataFrame, prefix: str = "holdout_") -> pd.Series:
        """Return the score with stock's root mean square about its target for its deviation."""
        if self.objective in WITH_OFFSET:
            return scored[prefix + "score"]
        return scored[prefix + "score"] + _added_by_offset(scored, prefix)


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
    demand: pd.Series | None = None

    @classmethod
    def run(
        cls, start: bw.Echelon, demand: pd.Series, goal: Goal, rivals: Mapping[str, bw.Echelon]
    ) -> Trial:
        tuning = cast(Tuning, bw.tune(start, demand, **goal.keywords))
        loops = {name: loop for name, loop in rivals.items() if is_stable(loop, demand)}
        loops[TUNED] = cast(Echelon, tuning.loop)
        return cls(goal, start, tuning, loops, goal.score(loops, demand), demand)

    @property
    def allowed(self) -> pd.DataFrame:
        """The scores of the loops that met the cap in sample."""
        return self.scores[self.goal.allows(self.scores["bullwhip"]) | (self.scores.index == TUNED)]

    @property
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

    def verdicts(self) -> list[str]:
        """Say which loop to use, and what its score hides."""
        if not self.goal.holdout:
            return [
                "No periods were held out, so the tuned loop is untested and no loop is "
                "recommended. Its in-sample score flatters it."
            ]
        sparse = [] if self.demand is None else intermittence(self.demand)
        return [self._contest(), *self._offsets(), *sparse]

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
        advice: list[Part] = []
        if self.recommended not in (None, TUNED):
            advice = ["The recommended loop is:", self._flags(str(self.recommended))]
        return [
            f"{self.goal.describe()} It found:",
            self._flags(TUNED),
            *advice,
            Table("scores", frame, caption, headings, in_terminal=True),
            *map(Note, self._cautions()),
        ]

    def _flags(self, name: str) -> Code:
        # Every digit is given, since an optimum can lie a hair inside the stability boundary.
        chosen = specs(self.loops[name]) | {"lead-time": self.start.lead_time}
        chosen |= plant_specs(self.start)
        return Code(" ".join(f"--{flag} {value}" for flag, value in chosen.items()))

    def lines(self) -> list[str]:
        """Return Python for the trial, given ``demand`` and the rival ``loops``."""
        scoring = f"scores(x, demand, {self.goal.objective!r}, {self.goal.holdout})"
        return [
            f"start = {literal(self.start)}",
            call("tuned = bw.tune", "start", "demand", **self.goal.keywords),
            f"loops[{TUNED!r}] = tuned.loop",
            "stable = {name: x for name, x in loops.items() if is_stable(x, demand)}",
            f"trial = pd.DataFrame({{name: {scoring} for name, x in stable.items()}}).T",
            "print(tuned.loop, trial.to_string(), sep='\\n')",
        ]

    def _contest(self) -> str:
        scores, rival, own = self.ranked, self.rival, in_prose(TUNED)
        tuned = scores[TUNED]
        tail = f"On the {self.goal.holdout:,} held-out periods, counting its offset,"
        if rival is None:
            fault = "meets the cap" if len(self.scores) > len(scores) else "is stable"
            return f"Use {own}. {tail} it scores {number(tuned, 4)}, and no untuned one {fault}."
        plain, name = scores[rival], in_prose(rival)
        against = f"{tail} {own} scores {number(tuned, 4)}, against {number(plain, 4)} for {name}"
        if self.recommended == rival:
            return f"Use {name}. {against}, so tuning does not gain even {TIE:.0%}."
        return f"Use {own}. {against}, which is a gain of {1 - tuned / plain:.1%}."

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
        if self.demand is not None:
            worst = self.loops[shown["holdout_mean_stock"].abs().idxmax()]
            text += f" {cause_of_offset(worst, self.demand, self.goal.holdout)}"
        return [text]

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
