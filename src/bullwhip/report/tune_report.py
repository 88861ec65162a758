"""The report of `bullwhip tune`, on one series or on a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import cast

import pandas as pd

import bullwhip as bw

from ..design.tune_results import TuningTable
from ..plots.canvas import GUIDE, legend, panel
from ..reading.names import some
from .baselines import (
    TUNED,
    beside_plain,
    block_name,
    in_prose,
    loop_table,
    plant_specs,
    specs,
    tunable,
)
from .candidates import rivals_for
from .charts import chart, overlay, plot_demand
from .page import Chart, Note, Page, Part, Section, Source, Table
from .recipes import is_stable, scores
from .script import call, dictionary, literal, reproduction
from .text import count, grouped, number
from .trial import HEADINGS, TIE, Goal, Trial, off_target

MOST_PERIODS = 150  # in a plot of several loops at work


def series_page(source: Source, loop: bw.Echelon, goal: Goal) -> Page:
    demand, goal = source.data, goal.sized(len(source.data), loop.lead_time)
    rivals = rivals_for(loop, source, goal.holdout)
    trial = Trial.run(loop, demand, goal, rivals)
    tuned = trial.tuning
    finding = (
        f"The tuned loop is {' with '.join(specs(trial.loops[TUNED], 4).values())}. In sample its "
        f"bullwhip is {number(float(tuned.bullwhip))} and its NSAmp {number(float(tuned.nsamp))}."
    )
    lines = [dictionary("loops", rivals), *trial.lines()]
    sections = [
        source.section(chart("demand", "The demand.", plot_demand(demand, goal.holdout))),
        Section("Tuning", [*trial.parts(), at_work(trial, demand), loop_table(trial.loops)]),
        reproduction(source, lines, [is_stable, scores]),
    ]
    findings, settings = [finding, *trial.verdicts()], _settings(loop, goal)
    return Page(f"Tuning for {source.name}", source.facts, settings, findings, sections, "scores")


def at_work(trial: Trial, demand: pd.Series) -> Chart:
    """Draw the tuned loop and its best rival on the series itself."""
    shown = {name: trial.loops[name] for name in (TUNED, trial.rival) if name}
    axes = overlay(shown, "simulation", demand=demand)
    if holdout := trial.goal.holdout:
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


def table_page(source: Source, loop: bw.Echelon, goal: Goal) -> Page:
    table = source.data
    goal = goal.sized(int(table.count().median()), loop.lead_time)
    tuned = cast(TuningTable, bw.tune(loop, table, **goal.keywords))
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
    lines = [
        f"start = {literal(loop)}",
        call("tuned = bw.tune", "start", "table", **goal.keywords),
        "print(tuned.to_frame())",
    ]
    if goal.holdout:
        best = {name: cast(bw.Echelon, tuned[name].loop) for name in names}
        own = pd.concat([goal.score({name: best[name]}, table[name]) for name in names])
        frame["holdout_mean_stock"] = own["holdout_mean_stock"]
    parts: list[Part] = [goal.describe(), _series_table(frame, loop)]
    parts += map(Note, grouped(failures))
    if source.facts["layout"] == "columns":
        parts.append(Note("Every column of numbers was taken as demand; --column picks one."))
    sections = [source.section(), Section("Tuning", parts)]
    if goal.holdout:
        rivals = {
            k: v for k, v in beside_plain(loop).items() if is_stable(v, table[names[0]].dropna())
        }
        plain = _plain_scores(table[names], rivals, goal)
        verdict, section = _contest(goal.with_offset(own), plain, rivals)
        findings += [verdict, *_offsets(off_target(own))]
        sections.append(section)
        scoring = f"scores(loops[k], table[s], {goal.objective!r}, {goal.holdout})"
        lines += [
            dictionary("loops", rivals),
            "names = [s for s in table if s not in tuned.failures]",
            f"plain = {{(s, k): {scoring} for s in names for k in loops}}",
            "print(pd.DataFrame(plain).T)",
        ]
    else:
        findings.append("No periods were held out, so these loops are untested.")
    sections.append(reproduction(source, lines, [scores] if goal.holdout else []))
    settings = _settings(loop, goal)
    return Page(f"Tuning for {source.name}", source.facts, settings, findings, sections, "series")


def _settings(loop: bw.Echelon, goal: Goal) -> dict[str, object]:
    return {**specs(loop), "lead_time": loop.lead_time, **plant_specs(loop), **asdict(goal)}


def _series_table(frame: pd.DataFrame, loop: bw.Echelon) -> Table:
    hidden = ("holdout_nsamp", "holdout_mean_stock")  # too wide for a terminal
    figures = {k: v for k, v in HEADINGS.items() if k in frame and k not in hidden}
    headings = {"series": "Series"} | {name: name for name in tunable(loop)} | figures
    blocks = [block_name(type(block)) for block in (loop.forecaster, loop.policy)]
    caption = f"The best parameters of {' with '.join(blocks)}, for each series."
    return Table("series", frame.reset_index(), caption, headings, in_terminal=True)


def _offsets(astray: pd.Series) -> list[str]:
    """Say for which series stock stays off target."""
    names = some([str(name) for name in astray.index[astray]], 3)
    text = (
        f"For {astray.sum():,} of the {len(astray):,} series ({names}), the tuned loop's held-out "
        "stock is further from its target than it varies. The CSV and JSON give that as "
        "holdout_mean_stock."
    )
    return [text] if astray.any() else []


def _plain_scores(
    table: pd.DataFrame, rivals: Mapping[str, bw.Echelon], goal: Goal
) -> pd.DataFrame:
    """Return held-out scores by series and rival, with NaN where the rival broke the cap."""
    if not rivals:
        return pd.DataFrame(index=table.columns)
    found = pd.concat({name: goal.score(rivals, table[name]) for name in table})
    allowed = goal.with_offset(found).where(goal.allows(found["bullwhip"]))
    return allowed.unstack().loc[table.columns, list(rivals)]


def _contest(
    tuned: pd.Series, plain: pd.DataFrame, rivals: Mapping[str, bw.Echelon]
) -> tuple[str, Section]:
    """Return the verdict on tuning across many series, and the section that backs it."""
    # A plain score of zero, as on an idle tail, gives no ratio.
    relative = plain.where(plain > 0).rdiv(tuned, axis=0).dropna(axis=1, how="all")
    relative = relative.mask((relative - 1).abs() < 1e-9, 1.0)  # a tie is no win
    title = "Against untuned loops"
    if relative.empty:
        verdict = (
            "No untuned loop can be compared: each is unstable, breaks the cap or scores zero."
        )
        return verdict, Section(title, [verdict])
    summary = pd.DataFrame({"series": relative.count(), "median_ratio": relative.median()})
    summary["better_share"] = (relative < 1).sum() / summary["series"]
    rival = summary["median_ratio"].idxmax()
    compared, median, share = summary.loc[rival]
    outcome = "pays" if median < 1 - TIE else "does not pay"
    verdict = (
        f"Tuning {outcome} here. Against {in_prose(rival)}, the best untuned loop by the median, "
        f"the tuned held-out score is lower in {share:.0%} of "
        f"{count(int(compared), 'comparison')}, and its median ratio is {number(median)}."
    )
    headings = {
        "loop": "Untuned loop",
        "series": "Series compared",
        "better_share": "Tuned does better",
        "median_ratio": "Median, tuned over untuned",
    }
    caption = (
        "Held-out scores, counting each loop's offset. A loop is left out for a series where it "
        "broke the cap or scored 0."
    )
    table = Table("contest", summary.reset_index(), caption, headings, in_terminal=True)
    return verdict, Section(title, [table, _histogram(relative[rival], rival), loop_table(rivals)])


def _histogram(relative: pd.Series, rival: str) -> Chart:
    ax = panel(None, (7.0, 3.2))
    ax.hist(relative.dropna().clip(upper=2), bins=40, range=(0, 2), edgecolor="white")
    ax.axvline(1, **GUIDE)
    ax.locator_params("y", integer=True)
    ax.set(xlabel=f"Held-out score, tuned over {rival}", ylabel="Series")
    return chart("held-out", "Tuning won left of the line. The last bar holds all beyond it.", ax)
