"""The report of `bullwhip analyze`: several loops on one demand series, and a sweep of one."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

import bullwhip as bw

from ..analysis.linear.stability import is_linear
from ..analysis.steady_state.spectrum import periodogram
from ..plots.canvas import GUIDE, legend, panels
from ..support.drawing import Panels
from . import advice_text, today_text
from .advice import advise_one
from .baselines import (
    DEFAULT,
    TUNED,
    YOURS,
    beside_plain,
    loop_table,
    on_plant,
    plant_specs,
    specs,
    tunable,
)
from .candidates import seasons_of
from .charts import chart, overlay, plot_demand, plot_spectrum
from .feedback import margins, optimality
from .goal import Goal
from .page import Note, Page, Part, Section, Source, Table
from .recipes import ORDERING, SCORING, autoregression, is_stable, ratios, robustness
from .script import dictionary, literal, reproduction
from .text import count, number
from .today import Position
from .trial import try_series
from .tune_report import advised

HEADINGS = {  # short enough for a terminal of 80 columns
    "loop": "Loop",
    "stable": "Stable",
    "spectral_radius": "Max pole",
    "bullwhip_iid": "Bullwhip i.i.d.",
    "bullwhip_spectrum": "Bullwhip spectrum",
    "bullwhip_simulated": "Bullwhip sim.",
    "nsamp_iid": "NSAmp i.i.d.",
    "nsamp_spectrum": "NSAmp spectrum",
    "nsamp_simulated": "NSAmp sim.",
}
DEFINITIONS = (
    "The i.i.d. ratios are exact for uncorrelated demand. The spectrum ratios weigh each loop's "
    "amplitude ratio by this series' periodogram, as if the series repeated for ever. The "
    "simulated ones run the loop once through it, from equilibrium at its starting level. A trend "
    "or a short series sets those last two apart. All three allow returns, cover every period and "
    "ignore how far stock lies from its target, so they can rank loops otherwise than the advice "
    "does."
)
Loops = Mapping[str, bw.Echelon]
# Wide enough to show where stability ends. Other parameters keep their usual range.
SPANS = {"ti": (0.1, 8), "tw": (0.1, 8), "alpha": (-1.5, 3.5), "beta": (-3, 5), "q": (0, 2)}
POINTS = 501


def analysis_page(source: Source, loop: bw.Echelon, goal: Goal, position: Position | None) -> Page:
    demand, seasons = source.data, seasons_of(source, len(source.data))
    goal, loops = goal.sized(len(demand), loop.lead_time, seasons), beside_plain(loop)
    spectrum = _describe_spectrum(demand)  # first, as it refuses a series that does not vary
    start = next(name for name, rival in loops.items() if rival == loop)
    studied = loop if tunable(loop) else loops[DEFAULT]
    advice = None
    try:
        trial = try_series(loop, studied, demand, goal, seasons)
    except ValueError as error:  # the rest of the report still stands
        answer = [f"No loop is recommended, as none could be tuned: {error}"]
        advised_sections = [Section("Tuning", [Note(f"No loop could be tuned: {error}")])]
        findings, lines, tried = [], [], loops
        today = today_text.without_advice(position is not None)
    else:
        advice = advise_one(trial)
        answer, findings = advice_text.answer(trial, advice), advice_text.findings(trial, advice)
        today = today_text.for_series(source, advice, position)
        advised_sections = advice_text.sections(trial, advice, today.sections)
        lines = [*advice_text.script_lines(trial, advice, studied), *today.lines]
        loops |= {advice.name: advice.loop} if advice else {}
        loops[TUNED] = trial.loops[TUNED]
        tried = loops | dict(trial.loops)
    if studied is not loop:
        findings.append("The starting loop has nothing to tune, so the damped trend was tuned.")
    subject = advice.name if advice else start
    frame = _compare(loops, demand)
    sweep, sweep_lines, swept = parameter_sweep(studied, demand)
    region, region_lines = stability_map(studied)
    robust = margins(loops, subject)
    optimal = optimality(loops, demand, seasons)
    lines += [
        dictionary("loops", loops),
        "compared = pd.DataFrame({name: ratios(x, demand) for name, x in loops.items()}).T",
        "print(compared.to_string())",
        *robust.lines,
        *optimal.lines,
        *sweep_lines,
        *region_lines,
    ]
    recipes: list[Callable[..., object]] = [is_stable, ratios, robustness, autoregression]
    recipes += [*SCORING, *ORDERING]
    sections = [
        source.section(
            chart("demand", "The demand.", plot_demand(demand, goal.holdout if advice else 0)),
            chart("spectrum", f"Its periodogram. {spectrum}", plot_spectrum(demand)),
        ),
        *advised_sections,
        _comparison(tried, frame, subject, advice is not None, goal.review_period),
        _responses({name: loops[name] for name in frame["bullwhip_iid"].dropna().index}, demand),
        robust.section,
        optimal.section,
        region,
        sweep,
        reproduction(source, lines, recipes),
    ]
    findings.append(spectrum)
    if goal.review_period == 1:  # these suppose an order in every period
        findings += [*_describe_loops(frame), *robust.findings, swept]
    settings = {**specs(loop), "lead_time": loop.lead_time, "holdout": goal.holdout}
    settings |= {"service_level": goal.service_level, "review_period": goal.review_period}
    settings |= plant_specs(loop) | advised(advice)
    title = f"Bullwhip analysis of {source.name}"
    return Page(
        title, source.facts, settings, answer, findings, sections, "comparison", today.brief
    )


def _compare(loops: Loops, demand: pd.Series) -> pd.DataFrame:
    rows = [ratios(loop, demand) for loop in loops.values()]
    return pd.DataFrame(rows, pd.Index(loops, name="loop"), list(HEADINGS)[1:])


def _comparison(
    loops: Loops, frame: pd.DataFrame, subject: str, is_advised: bool, review_period: int
) -> Section:
    loop = loops[subject]
    caption = (
        f"Stability, bullwhip and NSAmp at a lead time of {count(loop.lead_time, 'period')}"
        f"{on_plant(loop)}: in theory, for i.i.d. demand and for this series' spectrum, and "
        "simulated (sim.) on the series. "
        "Bullwhip is the variance of orders over that of demand; NSAmp is the same for net stock."
    )
    table = Table("comparison", frame.reset_index(), caption, HEADINGS, [*HEADINGS])
    drawn = chart(
        "diagram",
        f"The {'advised' if is_advised else 'starting'} loop. The others differ in forecaster and "
        "policy.",
        loop.diagram(),
    )
    parts: list[Part] = [drawn, DEFINITIONS, loop_table(loops), table]
    if review_period > 1:
        text = (
            "From here on, the page shows the loops with an order in every period. Only the "
            f"advice, today's order and the tuning are for a review every {review_period:,}."
        )
        parts.insert(0, Note(text))
    if frame["spectral_radius"].isna().any():
        parts.append(
            Note(
                "An adaptive forecaster has no transfer function, so it has only simulated "
                "ratios, and stable means that its simulation did not diverge."
            )
        )
    if TUNED in loops:
        parts.append("The tuned loop was fitted to this series; judge it by its held-out score.")
    return Section("Loops compared", parts)


def _responses(loops: Loops, demand: pd.Series) -> Section:
    """Draw the loops that are linear and stable."""
    if not loops:
        return Section("Responses", [Note("No linear loop is stable on this plant.")])
    amplitude = overlay(loops, "amplitude", demand=demand)
    lead_time = next(iter(loops.values())).lead_time
    impulse = overlay(loops, "impulse", periods=lead_time + 20)
    for axes in amplitude, impulse:
        legend(axes[0], 3)
    charts = [
        chart(
            "amplitude-ratios",
            "How much each loop amplifies a cycle in demand. Bullwhip comes from the frequencies "
            "where a curve of orders is above 1 and the shaded spectrum is high.",
            amplitude,
        ),
        chart("impulse-responses", "The response to one extra unit of demand at 0.", impulse),
    ]
    return Section("Responses", charts)


def _describe_spectrum(demand: pd.Series) -> str:
    omega, power = periodogram(demand)
    share, top = power / power.sum(), power.argmax()
    cycle = "a trend, or one swing over the whole series"
    if top or len(demand) < 4:
        cycle = f"a cycle of {number(2 * np.pi / omega[top])} periods"
    slow = share[omega < np.pi / 2 * (1 - 1e-12)].sum()
    return (
        f"Cycles longer than 4 periods carry {slow:.0%} of the demand's variance, against about "
        f"half for uncorrelated demand. The largest part, {share[top]:.0%}, is {cycle}."
    )


def _describe_loops(frame: pd.DataFrame) -> list[str]:
    plain = frame.drop(TUNED, errors="ignore")
    bullwhip, nsamp = plain["bullwhip_simulated"], plain["nsamp_simulated"]
    if bullwhip.isna().all():
        return ["No untuned loop is stable on this plant."]
    found = [
        f"Simulated on this demand, the untuned loops' orders have from {number(bullwhip.min())} "
        f"({bullwhip.idxmin()}) to {number(bullwhip.max())} ({bullwhip.idxmax()}) times its "
        "variance."
    ]
    if YOURS in frame.index and frame.loc[YOURS, "stable"]:
        figures = f"{number(bullwhip[YOURS])} and an NSAmp of {number(nsamp[YOURS])}"
        found.append(f"Your loop has a simulated bullwhip of {figures}.")
    elif YOURS in frame.index:
        found.append("Your loop is unstable: a disturbance never dies away, so it has no ratios.")
    return found


def stability_map(loop: bw.Echelon) -> tuple[Section, list[str]]:
    """Return the section, and the Python that gives it."""
    title = "Stability map"
    if not is_linear(loop):
        return Section(title, [Note("An adaptive forecaster has no stability map.")]), []
    plane = dict(list(_spans(loop).items())[:2])
    region = bw.stability_region(loop, plane)
    caption = (
        f"Where {_name(loop)} is stable as {' and '.join(plane)} move, coloured by its bullwhip "
        "under i.i.d. demand."
    )
    if "bullwhip_avoidance" in region.grid:
        caption += " In the avoidance region a bullwhip below 1 is possible, not certain."
    lines = [f"bw.stability_region(studied, {plane!r}).plot()"]
    return Section(title, [chart("stability-map", caption, region.plot())]), lines


def parameter_sweep(loop: bw.Echelon, demand: pd.Series) -> tuple[Section, list[str], str]:
    """Return the section, the Python that gives it, and what it found."""
    key, (low, high) = next(iter(_spans(loop).items()))
    points = int(high - low + 1) if isinstance(loop.parameters[key], int) else POINTS
    lead_times = [loop.lead_time + more for more in (0, 2, 6)]
    grid = bw.sweep(loop, {key: np.linspace(low, high, points), "lead_time": lead_times}, demand)
    frame = grid.to_dataframe().reset_index()
    text = (
        f"A sweep of {_name(loop)} ran this demand at {len(frame):,} points: {key} from {low:g} to "
        f"{high:g}, at three lead times. Of those, {frame['stable'].sum():,} are stable, and "
        f"{(frame['bullwhip'] < 1 - 1e-9).sum():,} have a bullwhip below 1."
    )
    parts: list[Part] = [text, Table("sweep", frame)]
    if frame["stable"].any():
        caption = f"Simulated ratios at the stable values of {key}."
        parts.append(chart("sweep", caption, _plot_sweep(grid, key)))
    axes = f"{{{key!r}: np.linspace({low!r}, {high!r}, {points}), 'lead_time': {lead_times}}}"
    lines = [f"studied = {literal(loop)}", f"grid = bw.sweep(studied, {axes}, demand)"]
    return Section("Sweep", parts), lines, text


def _name(loop: bw.Echelon) -> str:
    return " with ".join(specs(loop, 4).values())


def _spans(loop: bw.Echelon) -> dict[str, tuple[float, float]]:
    """Return a range for each parameter, which takes in the loop's own value."""
    spans = {}
    for key, usual in (tunable(loop) | {"lead_time": (0, 6)}).items():
        # An adaptive forecaster refuses unusual values.
        low, high = SPANS.get(key, usual) if is_linear(loop) or key in ("ti", "tw") else usual
        own = loop.parameters[key]
        spans[key] = min(low, own), max(high, own)
    return spans


def _plot_sweep(grid: xr.Dataset, key: str) -> Panels:
    axes = panels(None, 2)
    for ax, (metric, title) in zip(
        axes, [("bullwhip", "Bullwhip"), ("nsamp", "NSAmp")], strict=True
    ):
        for lead_time in grid["lead_time"].values:
            ratio = grid[metric].sel(lead_time=lead_time)
            ax.plot(grid[key], ratio, label=f"Lead time {lead_time}", linewidth=1.4)
        top = min(grid[metric].max(), 3 * grid[metric].median())  # ratios soar near instability
        ax.set(ylabel=title, ylim=(0, 1.05 * max(float(top), 1)))
    axes[0].axhline(1, **GUIDE)
    axes[1].set_xlabel(key)
    legend(axes[0], 3)
    return axes
