"""The report of `bullwhip safety-stock`: a seasonal plan, its targets and the landslide."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

import bullwhip as bw

from ..seasonal.backtest import Backtest
from ..seasonal.landslide import Landslide
from ..seasonal.seasonal_plan import SeasonalPlan
from .charts import chart
from .page import Note, Page, Part, Section, Source, Table
from .script import call, reproduction
from .text import count, number

HEADINGS = {
    "period": "Period",
    "mean": "Mean demand",
    "std": "Std. dev.",
    "exact_target": "Exact target",
    "forward_target": "Forward target",
    "backward_target": "Backward target",
    "forward_service_level": "Forward service",
    "backward_service_level": "Backward service",
}
WINDOW_HEADINGS = {
    "kind": "Kind",
    "first": "From",
    "last": "To",
    "worst": "Worst",
    "ratio": "Forward over exact",
    "service_level": "Service",
    "shortfall": "Shortfall",
    "excess": "Excess",
}
COMPARISON_HEADINGS = {
    "rule": "Rule",
    "service_level": "Service",
    "stock": "Average stock",
    "loss": "Quantile loss",
}
RULES = (
    "The exact target covers the variation of demand since the order that arrives in the period "
    "was placed. Forward cover holds a fixed number of periods of the demand to come, and backward "
    "cover of the demand just past. All suppose order-up-to. The deviations are those of earlier "
    "plans' errors, scaled to allow for skew and for errors that persist over the lead time."
)
UNTESTED = "The history is too short to test earlier targets on it."


def safety_stock_page(source: Source, period: int | None, options: Mapping[str, Any]) -> Page:
    """Plan the next cycle. ``options`` are the arguments of the plan's ``landslide``."""
    plan = bw.seasonal_plan(source.data, period)
    rule = {name: options[name] for name in ("lead_time", "service_level")}
    test = plan.backtest(**rule)
    slide = plan.landslide(**options)
    lines = [
        call("plan = bw.seasonal_plan", "demand", period=period),
        call("test = plan.backtest", **rule),
        call("stock = plan.safety_stock", **rule),
        call("slide = plan.landslide", **options),
        "print(slide.to_frame().to_string(), slide.windows.to_string(), sep='\\n')",
    ]
    caption = (
        "Safety stock for the end of each period. The services are the chances of no backlog then, "
        "under fixed cover."
    )
    table = Table("targets", source.by_period(slide.to_frame()), caption, HEADINGS, [*HEADINGS][:4])
    sections = [
        source.section(*_plan_parts(plan)),
        Section("Targets", [RULES, table]),
        Section("Earlier targets", _backtest_parts(test)),
        Section("The landslide", _landslide_parts(source, slide)),
        reproduction(source, lines),
    ]
    settings = {**options, "period": plan.period, "cover": slide.cover}
    answer, findings = _answer(source, slide, test, options), _findings(source, slide, test)
    title = f"Seasonal safety stock for {source.name}"
    return Page(title, source.facts, settings, answer, findings, sections, "targets")


def _plan_parts(plan: SeasonalPlan) -> list[Part]:
    caption = (
        f"The recent history, and the plan for the next {plan.period} periods. It carries a damped "
        "trend on, and its deviations are those of the errors that earlier plans made."
    )
    return [chart("plan", caption, plan.plot()), *map(Note, plan.notes)]


def _backtest_parts(test: Backtest) -> list[Part]:
    record = Table("backtest", pd.DataFrame([vars(test)]))
    if not test.periods:
        return [UNTESTED, record]
    rows = [
        ("Exact target", test.service, test.stock, test.loss),
        ("Textbook rule", test.baseline_service, test.baseline_stock, test.baseline_loss),
    ]
    caption = (
        "Each rule was set from earlier periods, and tested on those that followed. The textbook "
        "rule takes the mean and standard deviation of recent sales, with no season or trend. "
        "Quantile loss weighs stock against shortage at the wanted service, and lower is better."
    )
    comparison = pd.DataFrame(rows, columns=[*COMPARISON_HEADINGS])
    return [Table("comparison", comparison, caption, COMPARISON_HEADINGS), record]


def _landslide_parts(source: Source, slide: Landslide) -> list[Part]:
    windows, ends = slide.windows.copy(), ["first", "last", "worst"]
    windows[ends] = windows[ends].map(source.label)
    caption = (
        "In a landslide, demand is about to fall, and forward cover cuts the stock early. In the "
        "reverse it builds stock early. Shortfall and excess are in units times periods."
    )
    return [
        chart("landslide", "The plan, the three targets and the service they give.", slide.plot()),
        Table("windows", windows, caption, WINDOW_HEADINGS if len(windows) else {}),
    ]


def _answer(
    source: Source, slide: Landslide, test: Backtest, options: Mapping[str, Any]
) -> list[str]:
    table, worst, wanted = slide.to_frame(), slide.worst_period, options["service_level"]
    target, level = table["exact_target"], table["exact_service_level"].min()
    expected = f"{100 * wanted:g}%"
    caution = []
    if level < wanted - 1e-9:
        caution = [f"The history is too short to vouch for the {expected} that was asked for."]
        expected = f"{math.floor(1000 * level) / 10:g}%"  # never rounded up to what was asked for
    return [
        f"Hold the exact target, from {number(target.min())} (period "
        f"{source.label(target.idxmin())}) to {number(target.max())} (period "
        f"{source.label(target.idxmax())}), and expect {expected} service at a lead time of "
        f"{count(options['lead_time'], 'period')}.",
        *caution,
        f"A fixed {number(slide.cover)} periods of forward cover would hold "
        f"{number(table['forward_target'][worst])} in period {source.label(worst)}, when "
        f"{number(target[worst])} is needed.",
        _backtest_verdict(test) if test.periods else UNTESTED,
    ]


def _backtest_verdict(test: Backtest) -> str:
    verdict = "no better" if test.baseline_loss >= test.loss else "better"
    return (
        f"Over {count(test.periods, 'held-out period')}, earlier targets served {test.service:.1%} "
        f"with an average stock of {number(test.stock)}. The textbook rule served "
        f"{test.baseline_service:.1%} with {number(test.baseline_stock)}, and did {verdict} on "
        f"quantile loss: {number(test.baseline_loss)} against {number(test.loss)}."
    )


def _findings(source: Source, slide: Landslide, test: Backtest) -> list[str]:
    backward = slide.to_frame()["backward_service_level"]
    return [
        f"Forward cover gives {slide.worst_service_level:.1%} at its worst, in period "
        f"{source.label(slide.worst_period)}. The same cover, backward, gives {backward.min():.1%} "
        "at its worst.",
        f"The targets take {number(test.scale)} times the plan's standard deviations, which allows "
        "for the errors of earlier targets.",
    ]
