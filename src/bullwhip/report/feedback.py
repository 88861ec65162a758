"""The parts of a report on how robust each loop is, and how far from the best possible."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import bullwhip as bw

from ..analysis.linear.stability import is_linear
from ..design.optimal import least_nsamp
from ..plots.canvas import legend
from .baselines import in_prose, spec
from .candidates import has_season, has_trend, is_intermittent
from .charts import chart, colours
from .page import Note, Part, Section, Table
from .recipes import autoregression, robustness
from .text import count, number

Loops = Mapping[str, bw.Echelon]

HEADINGS = {
    "loop": "Loop",
    "gain_margin": "Gain margin",
    "phase_margin": "Phase margin, degrees",
    "delay_margin": "Delay margin, periods",
    "peak_sensitivity": "Peak sensitivity",
    "measured": "True lead times, measured WIP",
    "own_orders": "True lead times, own orders",
}
WIP = {"measured": "it measures its pipeline", "own_orders": "it counts its own orders"}


class Study(NamedTuple):
    """A section, its finding, and the Python that gives it."""

    section: Section
    findings: list[str]
    lines: list[str]


def margins(loops: Loops, subject: str) -> Study:
    """Give each loop's margins. Loops that differ only in their forecasters share them."""
    by_policy = {loop.policy: loop for loop in loops.values()}
    rows = {policy: robustness(loop) for policy, loop in by_policy.items()}
    frame = pd.DataFrame(
        [rows[loop.policy] for loop in loops.values()], pd.Index(loops, name="loop")
    )
    for wip in WIP:
        frame[wip] = [_lead_times(row, wip) for _, row in frame.iterrows()]
    own, name = frame.loc[subject], in_prose(subject)
    finding = f"The feedback of {name} is unstable, so it has no margin."
    if own["stable"]:
        ranges = (f"{own[wip]} if {words}" for wip, words in WIP.items())
        finding = (
            f"The feedback of {name} has a gain margin of {number(own['gain_margin'])} and a phase "
            f"margin of {own['phase_margin']:.0f} degrees. The true lead times at which it is "
            f"stable are {', and '.join(ranges)}."
        )
    caption = (
        "Margins of the feedback loop, broken at the order. The forecaster lies outside it, so "
        "loops with one policy share them. A margin with no crossover is infinite. True lead times "
        "were tried up to 12 periods either side of the plant's. With measured WIP, a wrong lead "
        "time also holds stock off its target. A negative phase margin is the lead, and not the "
        "lag, that would undo the loop."
    )
    curves = {spec(policy, 3): bw.open_loop(loop) for policy, loop in by_policy.items()}
    drawn = chart(
        "nyquist",
        "Each policy's loop gain. The further it passes from the cross at -1, the more error the "
        "loop can stand. A square marks the gain margin, and a dot the phase margin.",
        bw.plot(curves),
    )
    table = Table("margins", frame.reset_index(), caption, HEADINGS)
    line = "margins = pd.DataFrame({name: robustness(x) for name, x in loops.items()}).T"
    return Study(Section("Margins", [finding, table, drawn]), [finding], [line])


def _lead_times(row: pd.Series, wip: str) -> str:
    low, high = row[f"shortest_{wip}"], row[f"longest_{wip}"]
    if np.isnan(low):
        return "none near the plant's"
    if high == row["longest_tried"]:
        return f"{low:.0f} to at least {high:.0f}"
    return f"only {low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"


def optimality(loops: Loops, demand: pd.Series, seasons: Sequence[int]) -> Study:
    """Place each stable linear loop against the optimal frontier of a fitted model."""
    title, first = "Distance from the optimum", next(iter(loops.values()))
    lead_time = first.lead_time
    loops = {name: x for name, x in loops.items() if is_linear(x) and bw.stability(x).stable}
    if first.plant != bw.Inventory(lead_time) or not loops:
        return Study(
            Section(title, [Note("The optimum is known only on the default plant.")]), [], []
        )
    features = {
        "a trend": has_trend(demand),
        "a season": any(has_season(demand, season) for season in seasons),
        "many zeros": is_intermittent(demand),
    }
    if found_in_it := " and ".join(name for name, is_there in features.items() if is_there):
        text = (
            f"This demand has {found_in_it}, which a stationary autoregression would miss, so the "
            "loops are not placed against such a model's optimum."
        )
        return Study(Section(title, [text, Table("optimality", pd.DataFrame())]), [], [])
    model, rows = autoregression(demand), {}
    for name, loop in loops.items():
        found = bw.variances(loop, model)
        least = least_nsamp(model, lead_time, float(found.bullwhip))
        gap = max(found.nsamp / least - 1, 0.0)
        rows[name] = {
            "bullwhip": found.bullwhip,
            "nsamp": found.nsamp,
            "least_nsamp": least,
            "gap_share": gap,
        }
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("loop")
    gaps, order = frame["gap_share"], len(model.ar)
    fitted = f"an autoregression of order {order}" if order else "uncorrelated noise"
    finding = (
        f"With demand modelled as {fitted}, {in_prose(gaps.idxmin())} comes nearest to the best "
        f"linear rule: its stock varies {gaps.min():.0%} more than it must at its bullwhip. The "
        f"furthest is {in_prose(gaps.idxmax())}, at {gaps.max():.0%}. A loop can be near the line "
        "and still a poor choice: the line does not say where on it to be, nor count an offset."
    )
    spread = float(np.clip(1.3 * frame["nsamp"].max() / frame["least_nsamp"].min(), 2, 50))
    ax = bw.optimal_frontier(model, lead_time, spread=spread).plot(label="Optimal frontier")
    ax.lines[-1].set(color="k", marker="")
    for name, row in frame.iterrows():
        ax.plot(row["bullwhip"], row["nsamp"], "o", color=colours()[name], label=name)
    legend(ax, 3)
    headings = {"loop": "Loop", "bullwhip": "Bullwhip", "nsamp": "NSAmp"}
    headings |= {"least_nsamp": "Least NSAmp at that bullwhip", "gap_share": "Above it by"}
    caption = (
        f"Exact ratios for the model, which was fitted to all {count(len(demand), 'period')}. The "
        "optimum knows the model exactly, so a real rule will gain less, and a trend or a shift "
        "is not in it."
    )
    parts: list[Part] = [
        finding,
        Table("optimality", frame.reset_index(), caption, headings),
        chart(
            "frontier", "No linear rule lies below the line; bw.optimal_loop gives those on it.", ax
        ),
    ]
    line = f"frontier = bw.optimal_frontier(autoregression(demand), {lead_time}, spread={spread!r})"
    return Study(Section(title, parts), [], [line])
