"""What a report says of the advice for one series: its answer, findings, tables and script."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

import bullwhip as bw

from ..plots.canvas import legend
from .advice import Advice
from .baselines import DEFAULT, TUNED, in_prose, specs, start_in_prose
from .candidates import cause_of_offset, intermittence
from .charts import chart, overlay
from .evidence import CONFIDENCE, LEAST_GAIN, gain
from .goal import OBJECTIVES, WITH_OFFSET
from .page import Chart, Code, Note, Part, Section, Table
from .recipes import limits_for, starting_level
from .script import call, dictionary, literal
from .text import count, number
from .trial import Trial, scoring_line

CANDIDATE_HEADINGS = {
    "loop": "Loop",
    "role": "",
    "earlier_gain_share": "Gain earlier",
    "holdout_gain_share": "Gain held out",
    "holdout_orders_std": "Orders std.",
    "holdout_on_hand": "Stock needed",
    "holdout_safety_stock": "Safety stock in hindsight",
    "holdout_mean_stock": "Stock offset",
}
SCORE_HEADINGS = {
    "score": "Score in sample",
    "holdout_score": "Score held out",
    "holdout_with_offset": "With offset",
    "bullwhip": "Bullwhip in sample",
    "holdout_bullwhip": "Bullwhip held out",
    "holdout_nsamp": "NSAmp held out",
    "holdout_mean_stock": "Offset held out",
}
STOCK = (
    "That stock is the mean on hand, at the least safety stock with which that share of the "
    "held-out periods ended with no backlog."
)
OFFSET = "The offset is the mean net stock less its target."
METHOD = (
    "A loop is chosen on the periods before the held-out ones, after a warm-up. There the tuned "
    "loop is judged from two rolling origins, each time tuned on the past alone. The starting loop "
    f"stays unless another gains over {LEAST_GAIN:.0%} with {CONFIDENCE:.0%} confidence, by a "
    "block bootstrap. Where a test finds a season, a seasonal loop needs only that gain. The "
    "held-out periods then measure the gain, and a change that loses there is withdrawn."
)
CLEAR = "on public series, fewer than one such change in five lost later"
MOST_PERIODS = 150  # in a plot of several loops at work


def answer(trial: Trial, advice: Advice | None) -> list[str]:
    """Say which loop to use, what that changes in the user's units, and how sure that is."""
    if advice is None:
        return [
            "No loop is recommended: no periods were held out, so the tuned loop is untested.",
            f"Its in-sample score of {number(trial.scores.loc[TUNED, 'score'], 4)} flatters it. "
            "It is " + trial.goal.flags(trial.loops[TUNED]),
        ]
    chosen = trial.goal.flags(advice.loop, _digits(advice))
    if advice.is_change:
        opening = (
            f"Use {in_prose(advice.name)} in place of {start_in_prose(trial.start_name)}: {chosen}"
        )
    else:
        opening = f"Keep {start_in_prose(trial.start_name)}: {chosen}"
    return [opening, _in_units(advice), _how_sure(advice)]


def _digits(advice: Advice) -> int:
    """Return few digits, unless an optimum lies so near a boundary that they would cross it."""
    goal = advice.trial.goal
    is_delicate = (
        goal.region != "conventional"
        or goal.max_bullwhip
        or "stability" in advice.trial.tuning.boundary
    )
    return 4 if advice.name == TUNED and not is_delicate else 15


def _in_units(advice: Advice) -> str:
    trial = advice.trial

    def figure(column: str) -> str:
        values = trial.scores[column]
        if advice.is_change and trial.start_name in values:
            return f"{number(values[advice.name])} instead of {number(values[trial.start_name])}"
        return number(values[advice.name])

    return (
        f"Over the last {count(trial.goal.holdout, 'period')}, its orders had a standard deviation "
        f"of {figure('holdout_orders_std')}, and {trial.goal.availability} took a mean "
        f"stock of {figure('holdout_on_hand')}."
    )


def _how_sure(advice: Advice) -> str:
    trial = advice.trial
    rules = count(len(trial.candidates), "rule")
    if advice.withdrawn:
        return (
            f"Of {rules}, {in_prose(advice.withdrawn)} did best before those periods, but on them "
            f"it scored {abs(trial.held_out_gain(advice.withdrawn)):.0%} worse."
        )
    if not advice.is_change:
        text = f"Of {rules} tried on the earlier periods, none surely beat it by {LEAST_GAIN:.0%}."
        best = max(trial.candidates, key=trial.held_out_gain)
        if (late := trial.held_out_gain(best)) > LEAST_GAIN:
            text += f" The later gain of {late:.0%} by {in_prose(best)} could be chance."
        return text
    if advice.is_forced:
        fault = "breaks the cap" if trial.start_name in trial.loops else "is unstable"
        return f"A change is needed, as the starting loop {fault}. This was the best of {rules}."
    if advice.rests_on_holdout:
        return (
            f"It scored {advice.gain:.0%} better on those periods. That is not sure, and may be "
            "too high: its season first repeats in them, so they also served to choose it."
        )
    scored = f"It was chosen from {rules} before those periods, and it scored {advice.gain:.0%} "
    scored += "better on them"
    figures = trial.scores[["holdout_orders_std", "holdout_on_hand"]]
    is_no_better = (figures.loc[advice.name] >= figures.loc[trial.start_name]).all()
    if is_no_better and trial.goal.objective in WITH_OFFSET:
        scored += ", as its stock stayed nearer the target"
    if advice.verdict == "clear":
        return f"{scored}. That is clear: {CLEAR}."
    return f"{scored}. That is not sure: it could be chance."


def findings(trial: Trial, advice: Advice | None) -> list[str]:
    """Say whether tuning pays, and what a score hides."""
    if advice is None:
        return []
    found = [*_tuning(advice), *_offsets(advice), *intermittence(trial.demand)]
    if trial.start_name == DEFAULT:
        found.append("To start from the rule that you use now, give --forecaster and --policy.")
    return found


def _tuning(advice: Advice) -> list[str]:
    trial = advice.trial
    if pd.notna(twin := trial.scores.loc[TUNED, "same_as"]):
        return [f"Tuning finds no new rule: the tuned loop orders just as {in_prose(twin)} does."]
    if np.isnan(gained := trial.held_out_gain(TUNED)) or advice.name == TUNED:
        return []
    return [
        f"The tuned loop is not advised. On the held-out periods it scored {abs(gained):.0%} "
        f"{'better' if gained > 0 else 'worse'} than the starting loop."
    ]


def off_target(scored: pd.DataFrame) -> pd.Series:
    """Tell in which rows the held-out stock is further from its target than it varies."""
    spread = scored["holdout_stock_std"] + 1e-9 * scored["stock_std"]
    return scored["holdout_mean_stock"].abs() > spread


def _offsets(advice: Advice) -> list[str]:
    """Say so if the advised, the starting or the tuned loop leaves stock off target, and why."""
    trial = advice.trial
    rows = trial.scores[trial.scores.index.isin([advice.name, trial.start_name, TUNED])]
    offsets = rows["holdout_mean_stock"][off_target(rows)]
    if offsets.empty:
        return []
    listed = ", ".join(
        f"{number(abs(offset))} {'above' if offset > 0 else 'below'} for {in_prose(name)}"
        for name, offset in offsets.items()
    )
    cause = cause_of_offset(trial.loops[offsets.abs().idxmax()], trial.demand, trial.goal.holdout)
    return [f"Stock stayed off its target in the held-out periods: on average {listed}. {cause}"]


def sections(trial: Trial, advice: Advice | None, today: Sequence[Section]) -> list[Section]:
    """Return the advice with its evidence, then today's order, and then the tuning."""
    rejected = ", which is not the one advised" if advice and advice.name != TUNED else ""
    tuning = Section(
        "Tuning",
        [
            f"{trial.goal.describe()} It found this loop{rejected}:",
            Code(trial.goal.flags(trial.loops[TUNED])),
            _score_table(trial, advice),
            *map(Note, _cautions(trial)),
        ],
    )
    if advice is None:
        return [Section(tuning.title, [*tuning.parts, _at_work(trial, [TUNED])])]
    parts: list[Part] = [
        "The loop to use, as flags to paste:",
        Code(trial.goal.flags(advice.loop)),
        _candidate_table(advice),
        METHOD,
        _at_work(trial, [advice.name, trial.start_name]),
    ]
    return [Section("The advice", parts), *today, tuning]


def _candidate_table(advice: Advice) -> Table:
    trial = advice.trial
    names = list(dict.fromkeys([advice.name, trial.start_name, *trial.candidates]))
    frame = trial.scores.loc[[name for name in names if name in trial.loops]].copy()
    frame["role"] = frame.index.map({trial.start_name: "start", advice.name: "use"}).fillna("")
    for prefix, column in ("earlier", "earlier_score"), ("holdout", "holdout_with_offset"):
        start = trial.scores[column].get(trial.start_name)
        frame[f"{prefix}_gain_share"] = (
            np.nan if start is None else gain(frame[column].values, start)
        )
    frame.loc[frame.index.isin(trial.untested), "earlier_gain_share"] = np.nan
    offset = "" if trial.goal.objective in WITH_OFFSET else ", counting any offset of stock"
    caption = (
        f"A gain is a fall from the starting loop's score, which is "
        f"{OBJECTIVES[trial.goal.objective]}{offset}; the last {trial.goal.holdout:,} periods were "
        f"held out. The earlier gain is over the {count(len(trial.window), 'period')} before them. "
        "The other figures are over the held-out ones: the standard deviation of orders, and the "
        f"stock needed for {trial.goal.availability}. {STOCK} {OFFSET}"
    )
    brief = [name for name in CANDIDATE_HEADINGS if name != "holdout_safety_stock"]
    frame = frame.reset_index()[list(CANDIDATE_HEADINGS)]
    return Table("candidates", frame, caption, CANDIDATE_HEADINGS, brief)


def _score_table(trial: Trial, advice: Advice | None) -> Table:
    frame = trial.scores.reset_index()
    frame["recommended"] = frame["loop"] == (advice and advice.name)
    frame = frame.join(pd.DataFrame(map(specs, trial.loops.values())))
    headings = {"loop": "Loop"} | {k: v for k, v in SCORE_HEADINGS.items() if k in frame}
    if trial.goal.objective in WITH_OFFSET:
        headings.pop("holdout_with_offset", None)
    if frame["same_as"].notna().any():
        headings["same_as"] = "Same rule as"
    caption = f"Scores: {OBJECTIVES[trial.goal.objective]}."
    if advice:
        caption += f" {OFFSET}"
    return Table("scores", frame, caption, headings, () if advice else [*headings])


def _cautions(trial: Trial) -> list[str]:
    found, tuning, cap = [], trial.tuning, trial.goal.max_bullwhip
    tuned = trial.scores.loc[TUNED]
    if tuning.boundary:
        found.append(
            f"The tuned loop lies on a boundary ({', '.join(tuning.boundary)}), so that limit "
            "settled it as much as the data did."
        )
    is_tuned_from_start = trial.start.parameters.keys() == tuning.loop.parameters.keys()
    if (
        is_tuned_from_start
        and trial.goal.review_period == 1  # or else the search had a score of its own
        and trial.start_name in trial.candidates
        and trial.scores.loc[trial.start_name, "score"] < tuned["score"] * (1 - 1e-4)
    ):
        found.append(
            "The starting loop lies outside the region searched, and scores better in sample. The "
            "command tune searches more widely with --region stable."
        )
    if cap and tuned.get("holdout_bullwhip", 0) > cap:
        found.append(
            "On the held-out periods the tuned loop's bullwhip is "
            f"{number(tuned['holdout_bullwhip'], 4)}, which is over the cap of {cap:g}."
        )
    return found


def _at_work(trial: Trial, names: list[str]) -> Chart:
    """Draw some of the loops on the series itself."""
    demand, holdout = trial.demand, trial.goal.holdout
    level = starting_level(trial.start, demand, holdout)
    limits = limits_for(demand, trial.goal.review_period)
    runs = {
        name: bw.simulate(trial.loops[name], demand, level, limits=limits)
        for name in names
        if name in trial.loops
    }
    axes = overlay(runs, "simulation")
    if holdout:
        for ax in axes:
            ax.axvspan(demand.index[-holdout], demand.index[-1], color="0.92", zorder=0)
    if long := len(demand) > 2 * MOST_PERIODS:
        axes[0].set_xlim(demand.index[-MOST_PERIODS], demand.index[-1])
    legend(axes[0], 3)
    caption = (
        f"Orders and net stock{f' in the last {MOST_PERIODS} periods' if long else ''}, with no "
        f"safety stock.{' The shaded periods were held out.' if holdout else ''}"
    )
    return chart("simulation", caption, axes)


def script_lines(trial: Trial, advice: Advice | None, tunable: bw.Echelon) -> list[str]:
    """Return Python for the trial's scores, given ``demand``."""
    goal = trial.goal
    scoring = scoring_line(goal, "x", goal.holdout)
    limits = limits_for(trial.demand, goal.review_period)
    return [
        dictionary("loops", {name: x for name, x in trial.loops.items() if name != TUNED}),
        f"start = {literal(tunable)}",
        call("tuned = bw.tune", "start", "demand", **goal.keywords(limits)),
        f"loops[{TUNED!r}] = tuned.loop",
        *([f"advised = loops[{advice.name!r}]"] if advice else []),
        f"level = starting_level(start, demand, {goal.holdout})",
        f"trial = pd.DataFrame({{name: {scoring} for name, x in loops.items()}}).T",
        "print(tuned.loop, trial.to_string(), sep='\\n')",
    ]
