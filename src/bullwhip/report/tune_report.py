"""The report of `bullwhip tune` on one series."""

from __future__ import annotations

from dataclasses import asdict

import bullwhip as bw

from . import advice_text, today_text
from .advice import Advice, advise_one
from .baselines import TUNED, loop_table, plant_specs, specs
from .candidates import seasons_of
from .charts import chart, plot_demand
from .goal import Goal
from .page import Page, Section, Source
from .recipes import ORDERING, SCORING
from .script import reproduction
from .text import number
from .today import Position
from .trial import try_series


def series_page(source: Source, loop: bw.Echelon, goal: Goal, position: Position | None) -> Page:
    demand, seasons = source.data, seasons_of(source, len(source.data))
    goal = goal.sized(len(demand), loop.lead_time, seasons)
    trial = try_series(loop, loop, demand, goal, seasons)
    advice, tuned = advise_one(trial), trial.scores.loc[TUNED]
    today = today_text.for_series(source, advice, position)
    findings = [
        *advice_text.findings(trial, advice),
        f"The tuned loop is {' with '.join(specs(trial.loops[TUNED], 4).values())}. In sample its "
        f"bullwhip is {number(tuned['bullwhip'])} and its NSAmp {number(tuned['nsamp'])}.",
    ]
    lines = [*advice_text.script_lines(trial, advice, loop), *today.lines]
    sections = [
        source.section(chart("demand", "The demand.", plot_demand(demand, goal.holdout))),
        *advice_text.sections(trial, advice, today.sections),
        Section("The loops", [loop_table(trial.loops)]),
        reproduction(source, lines, [*SCORING, *ORDERING]),
    ]
    title, settings = f"Tuning for {source.name}", settings_of(loop, goal) | advised(advice)
    answer = advice_text.answer(trial, advice)
    return Page(title, source.facts, settings, answer, findings, sections, "scores", today.brief)


def settings_of(loop: bw.Echelon, goal: Goal) -> dict[str, object]:
    return {**specs(loop), "lead_time": loop.lead_time, **plant_specs(loop), **asdict(goal)}


def advised(advice: Advice | None) -> dict[str, object]:
    """Return the advice as a report's settings give it."""
    return {"advice": advice and advice_row(advice)}


def advice_row(advice: Advice) -> dict[str, object]:
    """Return the advice as data, with the held-out figures before and after it."""
    trial = advice.trial
    row: dict[str, object] = {
        "recommended": advice.name,
        "verdict": advice.verdict,
        "gain_share": advice.gain,
        "win_share": advice.win_share,
    }
    for figure in "orders_std", "on_hand", "safety_stock":
        values = trial.scores[f"holdout_{figure}"]
        row[f"{figure}_before"] = values.get(trial.start_name, float("nan"))
        row[f"{figure}_after"] = values[advice.name]
    return row | {"flags": trial.goal.flags(advice.loop), "holdout": trial.goal.holdout}
