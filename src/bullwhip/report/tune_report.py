"""The report of `bullwhip tune` on one series."""

from __future__ import annotations

from dataclasses import asdict

import pandas as pd

import bullwhip as bw

from ..plots.canvas import legend
from .baselines import (
    TUNED,
    loop_table,
    plant_specs,
    specs,
)
from .candidates import rivals_for
from .charts import chart, overlay, plot_demand
from .page import Chart, Page, Section, Source
from .recipes import SCORING, is_stable, limits_for
from .script import dictionary, reproduction
from .text import number
from .trial import Goal, Trial

MOST_PERIODS = 150  # in a plot of several loops at work


def series_page(source: Source, loop: bw.Echelon, goal: Goal) -> Page:
    demand, goal = source.data, goal.sized(len(source.data), loop.lead_time)
    rivals = rivals_for(loop, source, demand, goal.holdout)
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
        reproduction(source, lines, [is_stable, *SCORING]),
    ]
    findings, settings = [*trial.verdicts(), finding], settings_of(loop, goal)
    return Page(
        f"Tuning for {source.name}",
        source.facts,
        settings,
        trial.answer(),
        findings,
        sections,
        "scores",
    )


def at_work(trial: Trial, demand: pd.Series) -> Chart:
    """Draw the tuned loop and its best rival on the series itself."""
    shown = {name: trial.loops[name] for name in (TUNED, trial.rival) if name}
    seen, limits = demand.iloc[: len(demand) - trial.goal.holdout], limits_for(demand)
    start = bw.simulate(trial.start, seen).start
    axes = overlay(
        {k: bw.simulate(x, demand, start, limits=limits) for k, x in shown.items()}, "simulation"
    )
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


def settings_of(loop: bw.Echelon, goal: Goal) -> dict[str, object]:
    return {**specs(loop), "lead_time": loop.lead_time, **plant_specs(loop), **asdict(goal)}
