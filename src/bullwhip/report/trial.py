"""A tuned loop and some plain ones, run on one series and scored on earlier and later periods."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd

import bullwhip as bw

from ..analysis.linear.stability import is_linear
from ..design.tune_results import Tuning, TuningTable
from ..support.caching import cached_property
from ..support.parallel import track
from .baselines import PASS_THROUGH, TUNED
from .candidates import can_test, has_season, rivals_for, season_by_name
from .evidence import Evidence, gain, resampled_mean
from .goal import Goal
from .recipes import is_stable, limits_for, objectives, scores, signals, starting_level, with_errors

NEGLIGIBLE = 0.01  # as a share of the standard deviation of demand


@dataclass(frozen=True, eq=False)
class Trial:
    """The stable loops on one series. ``start`` is among them as ``start_name``, if it is stable.

    A series has three stretches: a warm-up, the ``window`` on which a loop is chosen, and the
    held-out periods. ``earlier`` and ``later`` hold each loop's resampled scores on the last two.
    ``seasons`` has the length of each seasonal loop's season.
    """

    goal: Goal
    demand: pd.Series
    start: bw.Echelon
    start_name: str
    tuning: Tuning
    loops: Mapping[str, bw.Echelon]
    scores: pd.DataFrame
    window: range
    earlier: Mapping[str, np.ndarray]
    later: Mapping[str, np.ndarray]
    seasons: Mapping[str, int]

    @cached_property
    def candidates(self) -> list[str]:
        """The loops that may be advised: those that met the cap in sample, each rule once.

        Pass-through never revises its forecast, so it is only a benchmark unless it is the start.
        """
        rows = self.scores
        names = list(rows.index[rows["allowed"] & rows["same_as"].isna()])
        return [name for name in names if name != PASS_THROUGH or name == self.start_name] or names

    @cached_property
    def untested(self) -> list[str]:
        """The seasonal loops whose season does not repeat in full before the held-out periods."""
        return [name for name, x in self.seasons.items() if not can_test(x, self.window.stop)]

    def earlier_evidence(self) -> Evidence:
        names = [name for name in self.candidates if name not in self.untested] or self.candidates
        incumbent = self.start_name if self.start_name in names else None
        seasonal = self._in_season(self.demand.iloc[: self.window.stop])
        return Evidence({name: self.earlier[name] for name in names}, incumbent, [TUNED], seasonal)

    def seasonal_evidence(self, incumbent: str) -> Evidence:
        """Return what the held-out periods say of the seasons that no earlier ones could test."""
        seasonal = [name for name in self._in_season(self.demand) if name in self.untested]
        names = [incumbent, *(name for name in self.candidates if name in self.untested)]
        return Evidence({name: self.later[name] for name in names}, incumbent, (), seasonal)

    def _in_season(self, demand: pd.Series) -> list[str]:
        found = {season: has_season(demand, season) for season in {*self.seasons.values()}}
        return [name for name, season in self.seasons.items() if found[season]]

    def held_out_gain(self, name: str) -> float:
        """Return a loop's gain over the starting loop, or NaN if that is unstable."""
        if self.start_name not in self.loops:
            return np.nan
        held_out = self.scores["holdout_with_offset"]
        return float(gain(held_out[name], held_out[self.start_name]))


def try_series(
    start: bw.Echelon, tunable: bw.Echelon, demand: pd.Series, goal: Goal, seasons: Sequence[int]
) -> Trial:
    """Tune one loop on a series, and try it and its rivals against the starting loop."""
    limits = limits_for(demand, goal.review_period)
    tuning = cast(Tuning, bw.tune(tunable, demand, **goal.keywords(limits)))
    (trial,) = try_table(start, tunable, {0: demand}, goal, seasons, {0: tuning}).values()
    return trial


def try_table(
    start: bw.Echelon,
    tunable: bw.Echelon,
    table: Mapping[Hashable, pd.Series],
    goal: Goal,
    seasons: Sequence[int],
    tunings: Mapping[Hashable, Tuning],
) -> dict[Hashable, Trial]:
    """Try series that were tuned together, and so share their goal and their limits."""
    windows = {key: _window(len(demand) - goal.holdout, seasons) for key, demand in table.items()}
    retuned = _retuned(tunable, table, goal, windows) if goal.holdout else {}
    return {
        key: _trial(start, table[key], goal, seasons, tunings[key], retuned.get(key, []))
        for key in track(table, len(table), "Comparing")
    }


def _window(seen: int, seasons: Sequence[int]) -> range:
    """Return the periods to choose on: those before the holdout, less a third or a season."""
    return range(max([seen // 3, *(season for season in seasons if can_test(season, seen))]), seen)


def _origins(window: range) -> list[int]:
    return [window.start, (window.start + window.stop) // 2]


def _retuned(
    loop: bw.Echelon,
    table: Mapping[Hashable, pd.Series],
    goal: Goal,
    windows: Mapping[Hashable, range],
) -> dict[Hashable, list[bw.Echelon]]:
    """Tune on the periods before each origin. Where that fails, the loop stays as it is."""
    limits = limits_for(next(iter(table.values())), goal.review_period)
    keywords = replace(goal, holdout=0).keywords(limits)
    pasts: dict[Hashable, np.ndarray] = {
        (key, origin): demand.to_numpy()[:origin]
        for key, demand in table.items()
        for origin in _origins(windows[key])
    }
    found: Mapping[Hashable, Tuning | None] = {}
    with contextlib.suppress(ValueError):  # every past is too short, or constant
        found = cast(TuningTable, bw.tune(loop, pasts, **keywords)).tunings
    return {
        key: [
            cast(bw.Echelon, tuning.loop) if (tuning := found.get((key, origin))) else loop
            for origin in _origins(windows[key])
        ]
        for key in table
    }


def _trial(
    start: bw.Echelon,
    demand: pd.Series,
    goal: Goal,
    seasons: Sequence[int],
    tuning: Tuning,
    retuned: Sequence[bw.Echelon],
) -> Trial:
    seen = len(demand) - goal.holdout
    window, level = _window(seen, seasons), starting_level(start, demand, goal.holdout)
    rivals = rivals_for(start, demand.iloc[:seen], seasons)
    start_name = next(name for name, loop in rivals.items() if loop == start)
    loops = {name: loop for name, loop in rivals.items() if _is_stable(loop, demand, goal)}
    loops[TUNED] = cast(bw.Echelon, tuning.loop)
    run_of = functools.partial(_run, demand=demand, level=level, goal=goal)
    runs = {name: run_of(loop) for name, loop in loops.items()}
    rows = {name: _scores(run, goal) for name, run in runs.items()}

    earlier, later = {}, {}
    if goal.holdout:
        before = {name: run[:, window.start : seen] for name, run in runs.items()}
        # The tuned loop has seen the window, so it is judged there by its earlier versions.
        versions = [x if _is_stable(x, demand, goal) else loops[TUNED] for x in retuned]
        stretches = zip(versions, pairwise([*_origins(window), seen]), strict=True)
        before[TUNED] = np.hstack([run_of(x)[:, a:b] for x, (a, b) in stretches])
        floor = NEGLIGIBLE * runs[TUNED][0, :seen].std()
        memory = start.lead_time + goal.review_period
        scored = functools.partial(_scored, goal=goal, floor=floor, memory=memory)
        for name, row in rows.items():
            row["earlier_score"], earlier[name] = scored(before[name])
            row["holdout_with_offset"], later[name] = scored(runs[name][:, seen:])

    allowed = [name for name, row in rows.items() if name == TUNED or goal.allows(row["bullwhip"])]
    start_first = sorted(allowed, key=lambda name: name != start_name)
    twins = _twins({name: runs[name][:, :seen] for name in start_first})
    for name, row in rows.items():
        row |= {"allowed": name in allowed, "same_as": twins.get(name)}
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="loop"))
    seasonal = {name: x for name, x in season_by_name(seasons, seen).items() if name in loops}
    return Trial(
        goal, demand, start, start_name, tuning, loops, table, window, earlier, later, seasonal
    )


def scores_alone(loop: bw.Echelon, demand: pd.Series, goal: Goal) -> dict[str, float]:
    """Return a loop's scores, as a trial gives them."""
    return _scores(_run(loop, demand, starting_level(loop, demand, goal.holdout), goal), goal)


def _run(loop: bw.Echelon, demand: pd.Series, level: float, goal: Goal) -> np.ndarray:
    run = signals(loop, demand, level, goal.review_period)
    if goal.objective == "forecast_error":
        return with_errors(run, loop, demand, goal.holdout)
    return run


def _scores(run: np.ndarray, goal: Goal) -> dict:
    return scores(run, goal.objective, goal.holdout, goal.service_level)


def scoring_line(goal: Goal, loop: str, holdout: object) -> str:
    """Return Python for the scores of a ``loop``, given ``demand`` and ``level``."""
    run = f"signals({loop}, demand, level, {goal.review_period})"
    if goal.objective == "forecast_error":
        run = f"with_errors({run}, {loop}, demand, {holdout})"
    return f"scores({run}, {goal.objective!r}, {holdout}, {goal.service_level!r})"


def _scored(run: np.ndarray, goal: Goal, floor: float, memory: int) -> tuple[float, np.ndarray]:
    """Return the score of some periods, and its resamples. Scores under the floor are all alike."""
    score = goal.with_offset(objectives(run))
    resampled = goal.with_offset(objectives(run, lambda x: resampled_mean(x, memory)))
    return max(float(score), floor), np.maximum(resampled, floor).astype(np.float32)


def _is_stable(loop: bw.Echelon, demand: pd.Series, goal: Goal) -> bool:
    known = _linear_stability(loop) if goal.review_period == 1 else None
    return is_stable(loop, demand, goal.review_period) if known is None else known


@functools.lru_cache(maxsize=64)
def _linear_stability(loop: bw.Echelon) -> bool | None:
    """Return the answer that is the same on every series, or None for an adaptive loop."""
    return bool(bw.stability(loop).stable) if is_linear(loop) else None


def _twins(runs: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Return, for each loop that orders just as an earlier one does, the name of that one."""
    twins: dict[str, str] = {}
    names = list(runs)
    orders = np.array([run[1] for run in runs.values()])
    tolerance = NEGLIGIBLE * runs[names[0]][0].std()
    for i, name in enumerate(names):
        is_same = abs(orders[:i] - orders[i]).max(axis=1) <= tolerance
        if is_same.any():
            first = names[is_same.argmax()]
            twins[name] = twins.get(first, first)
    return twins
