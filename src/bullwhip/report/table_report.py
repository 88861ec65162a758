"""The report of `bullwhip tune` on a table of series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import pandas as pd

import bullwhip as bw

from ..design.tune_results import TuningTable
from ..plots.canvas import GUIDE, panel
from ..reading.names import some
from . import today_text
from .advice import Advice, advise
from .advice_text import CLEAR, METHOD, SCORE_HEADINGS, STOCK, off_target
from .baselines import TUNED, block_name, in_prose, loop_table, start_in_prose, tunable
from .candidates import is_intermittent, seasons_of
from .charts import chart
from .evidence import LEAST_GAIN
from .goal import Goal
from .page import Chart, Code, Note, Page, Part, Section, Source, Table
from .recipes import ORDERING, SCORING, limits_for
from .script import call, literal, reproduction
from .text import count, grouped, number
from .today import Positions
from .trial import Trial, scores_alone, scoring_line, try_table
from .tune_report import advice_row, settings_of

Trials = Mapping[Hashable, Trial]

ADVICE_HEADINGS = {
    "recommended": "Use",
    "verdict": "Verdict",
    "gain_share": "Gain held out",
    "orders_std_before": "Std before",
    "orders_std_after": "Std after",
    "on_hand_before": "Stock before",
    "on_hand_after": "Stock after",
}
POOLING = (
    "The loop that is best for the median series goes to all, except where a series plainly does "
    "better with another. So a series may get a loop that lost on its own few held-out periods."
)


class Tried(NamedTuple):
    """Every series' tuning, the trials of those with held-out periods, and the Python to tune."""

    tuned: TuningTable
    trials: dict[Hashable, Trial]
    lines: list[str]


def table_page(source: Source, loop: bw.Echelon, goal: Goal, positions: Positions | None) -> Page:
    tuned, trials, lines = try_all(source, loop, goal)
    frame = tuned.to_frame().rename(columns=lambda name: name.replace("value", "score"))
    if goal.review_period > 1:
        frame.update(_by_cycle(source, tuned, trials, goal))
    # Without its own name in each reason, series that fail alike can be listed together.
    failures = {k: why.replace(f"demand[{k!r}]", "demand") for k, why in tuned.failures.items()}
    frame["notes"] = [failures.get(name, "") for name in frame.index]
    findings = [
        f"{len(tuned) - len(failures):,} of {len(tuned):,} series were tuned, each apart. In "
        f"sample the median bullwhip is {number(frame['bullwhip'].median())} and the median NSAmp "
        f"{number(frame['nsamp'].median())}."
    ]
    answer = ["No loop is recommended: no periods were held out, so the tuned ones are untested."]
    tuning: list[Part] = [goal.describe(), _tuned_table(frame, loop), *map(Note, grouped(failures))]
    sections = [Section("Tuning", [*tuning, Table("series", frame.reset_index())])]
    if trials:
        advice = advise(trials)
        index = frame.index[[name in trials for name in frame.index]]
        rows = pd.DataFrame([advice_row(advice[name]) for name in index], index)
        own = pd.DataFrame([trials[name].scores.loc[TUNED] for name in index], index)
        frame = frame.join(own["holdout_mean_stock"]).join(rows)
        verdict, contest = _contest(trials)
        answer = _answer(advice, rows, goal)
        today = today_text.for_table(source, advice, positions)
        findings += [verdict, *_offsets(off_target(own)), *_intermittence(trials)]
        sections = [_advice_section(advice, frame, goal), *today.sections]
        sections += [Section("Tuning", tuning), contest]
        lines += [
            "# To score any loop on a series, with its holdout from the table of advice:",
            "# demand = table[name].dropna()",
            "# level = starting_level(loop, demand, holdout)",
            f"# {scoring_line(goal, 'loop', 'holdout')}",
            *today.lines,
        ]
        if untested := len(tuned) - len(failures) - len(trials):
            answer.append(f"{untested:,} of {len(tuned):,} series are too short to advise on.")
    else:
        today = today_text.without_advice(positions is not None)
    if failures:
        answer.append(
            f"{len(failures):,} of {len(tuned):,} series could not be tuned; the page says why."
        )
    about_data = []
    if source.facts["layout"] == "columns":
        about_data = [Note("Every column of numbers was taken as demand; --column picks one.")]
    sections = [
        source.section(*about_data),
        *sections,
        reproduction(source, lines, [*SCORING, *ORDERING] if trials else []),
    ]
    usual = int(source.data.count().median())
    settings = settings_of(loop, goal.sized(usual, loop.lead_time, seasons_of(source, usual)))
    title = f"Tuning for {source.name}"
    return Page(title, source.facts, settings, answer, findings, sections, "series", today.brief)


def _by_cycle(source: Source, tuned: TuningTable, trials: Trials, goal: Goal) -> pd.DataFrame:
    """Return the tuned loops' scores by review cycle, where `tune` gives them by period."""
    rows = {name: trial.scores.loc[TUNED].to_dict() for name, trial in trials.items()}
    for name, tuning in tuned.tunings.items():
        if tuning and name not in rows:
            loop, demand = cast(bw.Echelon, tuning.loop), source.data[name].dropna()
            rows[name] = scores_alone(loop, demand, replace(goal, holdout=0))
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), tupleize_cols=False))


def try_all(source: Source, loop: bw.Echelon, goal: Goal) -> Tried:
    """Tune and try each series as it would be alone, in batches that share their settings."""
    table = source.data
    batches: dict[tuple[Goal, bw.Limits, tuple[int, ...]], list[Hashable]] = {}
    for name, periods in table.count().items():
        seasons = seasons_of(source, periods)
        sized = goal.sized(periods, loop.lead_time, seasons)
        limits = limits_for(table[name], goal.review_period)
        batches.setdefault((sized, limits, seasons), []).append(name)
    tunings, lines = dict.fromkeys(table), [f"start = {literal(loop)}"]
    failures: dict[Hashable, str] = {}
    trials: dict[Hashable, Trial] = {}
    refusals = []
    for (sized, limits, seasons), names in batches.items():
        try:
            found = cast(TuningTable, bw.tune(loop, table[names], **sized.keywords(limits)))
        except ValueError as error:  # none of these could be tuned
            refusals.append(error)
            failures |= dict.fromkeys(names, str(error))
            continue
        tunings |= found.tunings
        failures |= found.failures
        if sized.holdout:
            succeeded = {name: x for name, x in found.tunings.items() if x is not None}
            series = {name: table[name].dropna() for name in succeeded}
            trials |= try_table(loop, loop, series, sized, seasons, succeeded)
        given = "table" if len(batches) == 1 else f"table[{names!r}]"
        lines += [call("tuned = bw.tune", "start", given, **sized.keywords(limits))]
        lines.append("print(tuned.to_frame())")
    if len(refusals) == len(batches):
        raise refusals[0]
    return Tried(TuningTable(tunings, failures), trials, lines)


def _answer(advice: Mapping[Hashable, Advice], rows: pd.DataFrame, goal: Goal) -> list[str]:
    trial = next(iter(advice.values())).trial
    start = start_in_prose(trial.start_name)
    changed = rows[rows["verdict"] != "keep"]
    if changed.empty:
        return [
            f"Keep {start} for all {len(rows):,} series: {goal.flags(trial.start)}",
            _in_units(rows, goal, "", ["after"]),
            f"No other rule showed a sure gain of {LEAST_GAIN:.0%} that lasted into those periods.",
        ]
    use = _what_to_use(changed, len(rows), start)
    if changed["gain_share"].isna().all():
        return [use, _in_units(changed, goal, "", ["after"]), "The starting loop is unstable."]
    clear = (changed["verdict"] == "clear").sum()
    sure = f"The median gain there was {changed['gain_share'].median():.0%}. "
    sure += f"It is clear for {clear:,} series: {CLEAR}." if clear else "It is clear for none."
    if late := sum(each.rests_on_holdout for each in advice.values()):
        sure += f" For {late:,} the season first repeats there, so their gain may be too high."
    return [use, _in_units(changed, goal, " that change", ["after", "before"]), sure]


def _what_to_use(changed: pd.DataFrame, series: int, start: str) -> str:
    counts, kept = changed["recommended"].value_counts(), series - len(changed)
    if not kept and changed["flags"].nunique() == 1:
        name, flags = changed[["recommended", "flags"]].iloc[0]
        return f"Use {in_prose(name)} in place of {start} for all {series:,} series: {flags}"
    listed = [f"{in_prose(name)} for {n:,}" for name, n in counts.head(3).items()]
    if others := counts.iloc[3:].sum():
        listed.append(f"others for {others:,}")
    keep = f" Keep {start} for the other {kept:,}." if kept else ""
    return f"Of {series:,} series, use {'; '.join(listed)}.{keep} --csv writes their flags."


def _in_units(rows: pd.DataFrame, goal: Goal, which: str, moments: list[str]) -> str:
    def total(figure: str) -> str:
        return " instead of ".join(number(rows[f"{figure}_{x}"].sum()) for x in moments)

    return (
        f"On the last periods, which were held out, the standard deviations of orders summed to "
        f"{total('orders_std')} over the series{which}, and {goal.availability} took a mean stock "
        f"of {total('on_hand')}."
    )


def _advice_section(advice: Mapping[Hashable, Advice], frame: pd.DataFrame, goal: Goal) -> Section:
    parts: list[Part] = []
    shared = {each.name: each.loop for each in advice.values() if each.name != TUNED}
    for name, series in frame["recommended"].value_counts().items():
        if name in shared:
            parts += [f"For {series:,} series, {in_prose(name)}:", Code(goal.flags(shared[name]))]
        else:
            parts.append(f"For {series:,} series, a tuned loop of its own, as under Tuning.")
    caption = (
        f"The standard deviation of orders (Std) and the stock for {goal.availability}, before "
        f"and after the advice. Before is the starting loop, and after is the one to use. {STOCK}"
    )
    headings = {"series": "Series"} | ADVICE_HEADINGS
    table = Table("series", frame.reset_index(), caption, headings, [*headings])
    return Section("The advice", [*parts, table, METHOD, POOLING])


def _tuned_table(frame: pd.DataFrame, loop: bw.Echelon) -> Table:
    hidden = ("holdout_nsamp", "holdout_mean_stock")  # too wide for a page
    figures = {k: v for k, v in SCORE_HEADINGS.items() if k in frame and k not in hidden}
    blocks = " with ".join(block_name(type(block)) for block in (loop.forecaster, loop.policy))
    caption = f"For each series, the tuned values of {blocks}. They are not always advised."
    headings = {"series": "Series"} | {name: name for name in tunable(loop)} | figures
    return Table("tuned", frame.reset_index()[list(headings)], caption, headings, [*headings])


def _offsets(astray: pd.Series) -> list[str]:
    """Say for which series stock stays off target."""
    names = some([str(name) for name in astray.index[astray]], 3)
    text = (
        f"For {astray.sum():,} of the {len(astray):,} series ({names}), the tuned loop's held-out "
        "stock is further from its target than it varies. The CSV and JSON give that as "
        "holdout_mean_stock."
    )
    return [text] if astray.any() else []


def _intermittence(trials: Trials) -> list[str]:
    names = [str(k) for k, trial in trials.items() if is_intermittent(trial.demand)]
    text = (
        f"Demand is often zero in {len(names):,} series ({some(names, 3)}), so Croston's "
        "forecaster was among their candidates. --every sums demand into longer periods."
    )
    return [text] if names else []


def _contest(trials: Trials) -> tuple[str, Section]:
    """Return the verdict on tuning across many series, and the section that backs it."""
    scores = pd.DataFrame(
        [
            trial.scores["holdout_with_offset"][trial.scores["allowed"]].to_dict()
            for trial in trials.values()
        ]
    )
    plain = {k: x for trial in trials.values() for k, x in trial.loops.items() if k != TUNED}
    others = scores[[name for name in plain if name in scores]]
    relative = others.rdiv(scores[TUNED], axis=0).dropna(axis=1, how="all")
    relative = relative.mask((relative - 1).abs() < 1e-9, 1.0)  # a tie is no win
    title = "Against untuned loops"
    if relative.empty:
        verdict = "No untuned loop can be compared: each is unstable, or breaks the cap."
        return verdict, Section(title, [verdict])
    summary = pd.DataFrame({"series": relative.count(), "median_ratio": relative.median()})
    summary["better_share"] = (relative < 1).sum() / summary["series"]
    is_common = summary["series"] >= summary["series"].max() / 2
    rival = summary["median_ratio"][is_common].idxmax()
    compared, median, share = summary.loc[rival]
    outcome = "pays" if median < 1 - LEAST_GAIN else "does not pay"
    verdict = (
        f"If one kind of loop must serve all, tuning {outcome}. Against {in_prose(rival)}, the "
        f"best untuned loop by the median, the tuned held-out score is lower in {share:.0%} of "
        f"{count(int(compared), 'comparison')}, and its median ratio is {number(median)}."
    )
    headings = {
        "loop": "Untuned loop",
        "series": "Series compared",
        "better_share": "Tuned does better",
        "median_ratio": "Median, tuned over untuned",
    }
    caption = (
        "Held-out scores, counting each loop's offset. A loop is left out for a series that does "
        "not call for it, or where it broke the cap."
    )
    table = Table("contest", summary.rename_axis("loop").reset_index(), caption, headings)
    return verdict, Section(title, [table, _histogram(relative[rival], rival), loop_table(plain)])


def _histogram(relative: pd.Series, rival: str) -> Chart:
    ax = panel(None, (7.0, 3.2))
    ax.hist(relative.dropna().clip(upper=2), bins=40, range=(0, 2), edgecolor="white")
    ax.axvline(1, **GUIDE)
    ax.locator_params("y", integer=True)
    ax.set(xlabel=f"Held-out score, tuned over {rival}", ylabel="Series")
    return chart("held-out", "Tuning won left of the line. The last bar holds all beyond it.", ax)
