"""The report of `bullwhip measure`, on one pair of series or on many SKUs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import bullwhip as bw

from ..measure.by_sku import BullwhipTable
from ..measure.constant import BullwhipRatios
from ..measure.varying import TimeVaryingBullwhip
from ..measure.verdict import BULLWHIP, SMOOTHING, UNCLEAR, is_above_one, verdict
from .charts import chart
from .page import Note, Page, Part, Section, Source, Table
from .planner import rule_section, rules
from .script import call, reproduction
from .text import grouped, number

MEASURES = {
    "cv_ratio": "Coefficient of variation",
    "std_ratio": "Standard deviation",
    "variance_ratio": "Variance",
}
MEANINGS = {
    BULLWHIP: "That is bullwhip.",
    SMOOTHING: "Orders are smoother than demand.",
    UNCLEAR: "The data cannot tell that from no bullwhip.",
}
SKU_HEADINGS = {
    "sku": "SKU",
    "periods": "Periods",
    "cv_ratio": "CV ratio",
    "cv_lower": "95% from",
    "cv_upper": "95% to",
    "variance_ratio": "Variance ratio",
    "median": "Moving, median",
    "latest": "Moving, latest",
    "inventory_ratio": "Stock ratio",
    "verdict": "Verdict",
    "rule": "Nearest rule",
    "lead_time_doubted": "Lead time in doubt",
}
BRIEF = (
    "sku",
    "periods",
    "cv_ratio",
    "cv_lower",
    "cv_upper",
    "verdict",
    "rule",
    "lead_time_doubted",
)
CONSTANT = (
    "Each ratio is of orders over demand, so above 1 there is bullwhip. The ratio of coefficients "
    "of variation (CV) is free of units; the others need both series in the same units. The "
    "intervals allow for autocorrelation."
)
MOVING = "The moving ratio is the CV ratio in each period, from moving means and deviations."


def measurement_page(
    source: Source, options: Mapping[str, Any], loop: bw.Echelon, fit_lead_time: bool
) -> Page:
    """Measure a table, and fit a loop to each SKU. ``options`` are those of `measure_table`."""
    result = bw.measure_table(source.data, **options)
    if not result.ratios:
        raise ValueError(next(iter(result.failures.values())))
    lines = [call("result = bw.measure_table", "table", **options)]
    if len(result.skus) == 1:
        (sku,) = result.skus
        findings, sections = _pair(source, result.ratios[sku], result.varying[sku], options)
        lines += [
            f"ratios, moving = result.ratios[{sku!r}], result.varying[{sku!r}]",
            "print(ratios.to_frame(), moving.to_frame(), sep='\\n')",
        ]
        section, found, more = rule_section(result.varying[sku].to_frame(), loop, fit_lead_time)
        sections, lines = [*sections, section], lines + more
        answer, findings = [findings[0], *found], findings[1:]
    else:
        pairs = {sku: moving.to_frame() for sku, moving in result.varying.items()}
        findings, sections = _skus(source, result, options, rules(pairs, loop, fit_lead_time))
        answer, findings = findings[:3], findings[3:]
        lines.append("print(result.to_frame())")
    sections.append(reproduction(source, lines))
    main = "periods" if len(result.skus) == 1 else "skus"
    return Page(
        f"Measured bullwhip in {source.name}",
        source.facts,
        options,
        answer,
        findings,
        sections,
        main,
    )


def _sample(options: Mapping[str, Any], removed: Sequence[str] = ()) -> str:
    steps = {"deseasonalised": options["period"], "differenced": options["difference"]}
    adjusted = [step for step, taken in steps.items() if taken]
    if removed:
        adjusted.append(f"net of {' and '.join(removed)}")
    return "Over the whole sample" + (f", {' and '.join(adjusted)}" if adjusted else "")


def _pair(
    source: Source, ratios: BullwhipRatios, moving: TimeVaryingBullwhip, options: Mapping[str, Any]
) -> tuple[list[str], list[Section]]:
    frame = ratios.to_frame().rename_axis("measure").reset_index()
    frame["name"] = frame["measure"].map(MEASURES)
    headings = {"name": "Ratio of", "estimate": "Estimate", "lower": "95% from", "upper": "95% to"}
    caption = f"{_sample(options, ratios.removed)}: {ratios.periods:,} periods."
    table = Table("ratios", frame, caption, headings, [*headings])
    series = chart(
        "series", "Each series, with its moving mean and deviation.", moving.plot_series()
    )
    sections = [
        source.section(series),
        Section("Whole sample", [CONSTANT, table, *map(Note, ratios.notes)]),
        Section("Period by period", _moving_parts(source, moving)),
    ]
    return [
        _describe_constant(ratios, moving, options),
        *_describe_moving(source, moving),
    ], sections


def _moving_parts(source: Source, moving: TimeVaryingBullwhip) -> list[Part]:
    parts: list[Part] = [MOVING, *map(Note, moving.notes)]
    parts.append(Table("periods", source.by_period(moving.to_frame())))
    if np.isnan(moving.ratio).all():
        return parts
    caption = "The moving ratio and its band, beside the constant CV ratio."
    parts.append(chart("ratio", caption, moving.plot()))
    if moving.promotions is not None:
        frame = moving.promotion_summary().reset_index(drop=True)
        frame[["start", "end"]] = frame[["start", "end"]].map(source.label)
        headings = {name: name.capitalize() for name in frame}
        caption = "The average ratio in each promotion, and in up to 4 periods on either side."
        parts.append(Table("promotions", frame, caption, headings))
    return parts


def _describe_constant(
    ratios: BullwhipRatios, moving: TimeVaryingBullwhip, options: Mapping[str, Any]
) -> str:
    found = verdict(ratios, moving.demand, moving.orders)
    sample, has_cv = _sample(options, ratios.removed), pd.notna(ratios.cv_ratio)
    by_cv, by_variance = (_comparison(ratios, name) for name in ("cv_ratio", "variance_ratio"))
    if is_above_one(ratios, "cv_ratio"):
        return f"{sample}, {by_cv}. {MEANINGS[found]}"
    if found == BULLWHIP:
        text = f"{sample}, {by_variance}. {MEANINGS[found]}"
        if has_cv:
            text += (
                f" Orders also average {number(ratios.std_ratio / ratios.cv_ratio)} times demand, "
                f"which holds the CV ratio down to {number(ratios.cv_ratio)}. Go by that ratio "
                "only if the two are in different units."
            )
        return text
    text = "There is no whole-sample CV ratio; the notes say why."
    if has_cv:
        text = f"{sample}, {by_cv}. {MEANINGS[found]}"
    if is_above_one(ratios, "variance_ratio"):
        text += f" But if both series are in the same units, there is bullwhip: {by_variance}."
    return text


def _comparison(ratios: BullwhipRatios, name: str) -> str:
    low, high = ratios.intervals[name]
    return (
        f"the {MEASURES[name].lower()} of orders is {number(getattr(ratios, name))} times that of "
        f"demand (95% interval {number(low)} to {number(high)})"
    )


def _describe_moving(source: Source, moving: TimeVaryingBullwhip) -> list[str]:
    table = moving.to_frame()
    known = table["ratio"].dropna()
    found = ["The moving ratio is withheld; the notes say why, and what to try."]
    if len(known):
        last = known.index[-1]
        found = [
            f"The moving ratio runs from {number(known.min())} to "
            f"{number(known.max())}, with a median of {number(known.median())}. Its latest value, "
            f"for period {source.label(last)}, is {number(known[last])} (95% band "
            f"{number(moving.lower[last])} to {number(moving.upper[last])})."
        ]
    if moving.promotions is not None:
        during, outside = (moving.ratio[moving.promotions == flag].mean() for flag in (True, False))
        if pd.notna(during) and pd.notna(outside):
            found.append(
                f"It averages {number(during)} in promotions, and {number(outside)} outside."
            )
    if "inventory_ratio" in table and table["inventory_ratio"].notna().any():
        median = number(table["inventory_ratio"].median())
        found.append(f"The moving variance of stock is a median {median} times that of demand.")
    return found


def _skus(
    source: Source, result: BullwhipTable, options: Mapping[str, Any], fitted: pd.DataFrame
) -> tuple[list[str], list[Section]]:
    frame = result.to_frame().join(fitted).sort_values("cv_ratio", ascending=False, kind="stable")
    doubts = frame.pop("doubts").fillna("")
    frame["notes"] = (frame["notes"] + " " + doubts).str.strip()
    frame["lead_time_doubted"] = (doubts != "").map({True: "yes", False: ""})
    frame["verdict"] = frame.pop("verdict")  # stored tables gain columns only at the end
    above, below = ((frame["verdict"] == each).sum() for each in (BULLWHIP, SMOOTHING))
    doubted = (doubts != "").sum()
    findings = [
        f"{len(result.ratios):,} of {len(frame):,} SKUs could be measured. {_sample(options)}, "
        f"their median CV ratio of orders to demand is {number(frame['cv_ratio'].median())}.",
        f"At 95% confidence, orders vary more than demand in {above:,}, and less in {below:,}.",
        f"A rule explains the orders of {fitted['rule'].count():,}"
        + (f", but its lead time is in doubt for {doubted:,}" if doubted else "")
        + ". For one SKU's rule in full, with its errors and its response, pass --sku.",
    ]
    if adjusted := sum(bool(ratios.removed) for ratios in result.ratios.values()):
        findings.append(f"A trend, a shift of level or a season is taken out of {adjusted:,}.")
    if withheld := len(result.ratios) - frame["median"].count():
        findings.append(f"The moving ratio is withheld for {withheld:,}; the notes say why.")
    headings = {name: heading for name, heading in SKU_HEADINGS.items() if name in {"sku", *frame}}
    parts: list[Part] = [
        f"{CONSTANT} {MOVING}",
        chart("skus", "The whole-sample ratio across SKUs.", result.plot()),
        Table("skus", frame.reset_index(), "The highest first.", headings, BRIEF),
        *map(Note, grouped(frame["notes"][frame["notes"] != ""].to_dict())),
    ]
    return findings, [source.section(), Section("SKUs", parts)]
