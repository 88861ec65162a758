"""The report of `bullwhip tune` on a table. Each series has the trial that it would have alone."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import cast

import pandas as pd

import bullwhip as bw

from ..design.tune_results import TuningTable
from ..plots.canvas import GUIDE, panel
from ..reading.names import some
from ..support.parallel import track
from .baselines import TUNED, beside_plain, block_name, flags, in_prose, loop_table, tunable
from .candidates import INTERMITTENT, Traits, rivals_for
from .charts import chart
from .page import Chart, Note, Page, Part, Section, Source, Table
from .recipes import SCORING, limits_for
from .script import call, literal, reproduction
from .text import count, grouped, number
from .trial import CLEAR, HEADINGS, TIE, Goal, Trial, off_target
from .tune_report import settings_of

Trials = Mapping[Hashable, Trial]

ADVICE = {"recommended": "Use", "gain_share": "Gain held out", "win_share": "Wins resamples"}


def table_page(source: Source, loop: bw.Echelon, goal: Goal) -> Page:
    table = source.data
    goal = goal.sized(int(table.count().median()), loop.lead_time)
    tuned, lines = _tuned(loop, table, goal)
    frame = tuned.to_frame().rename(columns=lambda name: name.replace("value", "score"))
    # Without its own name in each reason, series that fail alike can be listed together.
    failures = {k: why.replace(f"demand[{k!r}]", "demand") for k, why in tuned.failures.items()}
    frame["notes"] = [failures.get(name, "") for name in frame.index]
    names = [name for name in table if name not in tuned.failures]
    findings = [
        f"{len(names):,} of {len(tuned):,} series were tuned, each apart. In sample the median "
        f"bullwhip is {number(frame['bullwhip'].median())} and the median NSAmp "
        f"{number(frame['nsamp'].median())}."
    ]
    answer = ["No loop is recommended: no periods were held out, so the tuned ones are untested."]
    against: list[Section] = []
    if goal.holdout:
        trials = {}
        for name in track(names, len(names), "Comparing"):
            demand = table[name].dropna()
            rivals = rivals_for(loop, source, demand, goal.holdout)
            trials[name] = Trial.of(loop, demand, goal, rivals, tuned[name])
        own = pd.DataFrame(
            [trial.scores.loc[TUNED] for trial in trials.values()],
            frame.index[frame["notes"] == ""],
        )
        advice = pd.DataFrame(map(_advice, trials.values()), own.index)
        frame = frame.join(own["holdout_mean_stock"]).join(advice)
        verdict, section = _contest(trials, beside_plain(loop))
        answer, against = _answer(advice, goal), [section]
        findings += [verdict, *_offsets(off_target(own)), *_intermittence(trials)]
        lines.append(
            "# To score any loop: "
            + f"scores(loop, table[name], {goal.objective!r}, {goal.holdout})"
        )
    if failures:
        answer.append(
            f"{len(failures):,} of {len(tuned):,} series could not be tuned; the page says why."
        )
    parts: list[Part] = [goal.describe(), _series_table(frame, loop), *map(Note, grouped(failures))]
    about_data = []
    if source.facts["layout"] == "columns":
        about_data = [Note("Every column of numbers was taken as demand; --column picks one.")]
    sections = [source.section(*about_data), Section("Tuning", parts), *against]
    sections.append(reproduction(source, lines, SCORING if goal.holdout else []))
    title, settings = f"Tuning for {source.name}", settings_of(loop, goal)
    return Page(title, source.facts, settings, answer, findings, sections, "series")


def _tuned(loop: bw.Echelon, table: pd.DataFrame, goal: Goal) -> tuple[TuningTable, list[str]]:
    """Tune the series with returns apart from those without. Return the Python for it too."""
    groups: dict[bw.Limits, list[Hashable]] = {}
    for name in table:
        groups.setdefault(limits_for(table[name]), []).append(name)
    tunings, lines = dict.fromkeys(table), [f"start = {literal(loop)}"]
    failures: dict[Hashable, str] = {}
    refusals = []
    for limits, names in groups.items():
        try:
            found = cast(TuningTable, bw.tune(loop, table[names], **goal.keywords(limits)))
        except ValueError as error:  # none of these could be tuned
            refusals.append(error)
            failures |= dict.fromkeys(names, str(error))
            continue
        tunings |= found.tunings
        failures |= found.failures
        given = "table" if len(groups) == 1 else f"table[{names!r}]"
        lines += [call("tuned = bw.tune", "start", given, **goal.keywords(limits))]
        lines.append("print(tuned.to_frame())")
    if len(refusals) == len(groups):
        raise refusals[0]
    return TuningTable(tunings, failures), lines


def _advice(trial: Trial) -> dict[str, object]:
    winner, row = str(trial.recommended), dict[str, object]()
    if baseline := trial.baseline:
        is_kept = trial.loops[winner] == trial.start
        row["gain_share"] = 0.0 if is_kept else trial.gain_over(baseline)
        row["win_share"] = trial.wins_over(baseline)
    return {"recommended": winner, **row, "flags": flags(trial.loops[winner])}


def _answer(advice: pd.DataFrame, goal: Goal) -> list[str]:
    counts = advice["recommended"].value_counts()
    listed = [f"{in_prose(name)} for {n:,}" for name, n in counts.head(4).items()]
    if others := counts.iloc[4:].sum():
        listed.append(f"others for {others:,}")
    use = f"Use each series' own best loop: {'; '.join(listed)}. --csv writes their flags."
    if "gain_share" not in advice:
        return [use, "No untuned loop could be compared: each is unstable, or breaks the cap."]
    return [
        use,
        f"On the {goal.holdout:,} held-out periods, the median gain over the starting loop is "
        f"{advice['gain_share'].median():.1%}.",
        f"That is clear for {(advice['win_share'] >= CLEAR).sum():,} of {len(advice):,} series, "
        f"where the choice wins in {CLEAR:.0%} of resamples. As the best of several, it may gain "
        "less later.",
    ]


def _series_table(frame: pd.DataFrame, loop: bw.Echelon) -> Table:
    hidden = ("holdout_nsamp", "holdout_mean_stock")  # too wide for a page
    figures = {k: v for k, v in HEADINGS.items() if k in frame and k not in hidden}
    advice = {k: v for k, v in ADVICE.items() if k in frame}
    parameters = {name: name for name in tunable(loop)}
    blocks = " with ".join(block_name(type(block)) for block in (loop.forecaster, loop.policy))
    caption = f"For each series, the loop to use and the tuned values of {blocks}."
    headings = {"series": "Series"} | advice | parameters | figures
    brief = ["series", *parameters, *(advice or figures)]
    return Table("series", frame.reset_index(), caption, headings, brief)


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
    names = [str(k) for k, trial in trials.items() if Traits.of(trial.demand).zeros >= INTERMITTENT]
    text = (
        f"Demand is often zero in {len(names):,} series ({some(names, 3)}), so Croston's "
        "forecaster was among their candidates. --every sums demand into longer periods."
    )
    return [text] if names else []


def _contest(trials: Trials, plain: Mapping[str, bw.Echelon]) -> tuple[str, Section]:
    """Return the verdict on tuning across many series, and the section that backs it."""
    scores = pd.DataFrame([trial.ranked for trial in trials.values()]).reset_index(drop=True)
    names = dict.fromkeys(name for trial in trials.values() for name in trial.loops)
    others = scores[[name for name in names if name != TUNED and name in scores]]
    # A plain score of zero, as on an idle tail, gives no ratio.
    relative = others.where(others > 0).rdiv(scores[TUNED], axis=0).dropna(axis=1, how="all")
    relative = relative.mask((relative - 1).abs() < 1e-9, 1.0)  # a tie is no win
    title = "Against untuned loops"
    if relative.empty:
        verdict = (
            "No untuned loop can be compared: each is unstable, breaks the cap or scores zero."
        )
        return verdict, Section(title, [verdict])
    summary = pd.DataFrame({"series": relative.count(), "median_ratio": relative.median()})
    summary["better_share"] = (relative < 1).sum() / summary["series"]
    is_common = summary["series"] >= summary["series"].max() / 2
    rival = summary["median_ratio"][is_common].idxmax()
    compared, median, share = summary.loc[rival]
    outcome = "pays" if median < 1 - TIE else "does not pay"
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
        "not call for it, or where it broke the cap or scored 0."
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
