"""Which rule a planner seems to follow: the section of `bullwhip measure` that fits a loop."""

from __future__ import annotations

import contextlib
from typing import Any, cast

import numpy as np
import pandas as pd

import bullwhip as bw

from ..analysis.linear.stability import is_linear
from ..design.identify import Identification
from ..loops.loop import Loop
from ..measure.measured_response import MeasuredResponse
from .baselines import specs
from .charts import chart
from .page import Note, Part, Section, Table
from .script import call, literal
from .text import count

TITLE = "Which rule do the orders follow?"
POOR = 0.5  # the share of variance explained


def rule_section(
    pair: pd.DataFrame, loop: bw.Echelon, fit_lead_time: bool
) -> tuple[Section, list[str], list[str]]:
    """Return the section, its findings and its Python, given the columns demand and orders."""
    demand, orders = pair["demand"], pair["orders"]
    keys = [name for name, *_ in (*loop.forecaster.ranges, *loop.policy.ranges)]
    options: dict[str, Any] = {"parameters": keys + (["lead_time"] if fit_lead_time else [])}
    if orders.min() == 0:
        options["limits"] = bw.Limits(no_returns=True)
    try:
        found = bw.identify(loop, demand, orders, **options)
    except ValueError as error:
        return Section(TITLE, [Note(f"No rule could be fitted: {error}")]), [], []
    lines = [call("rule = bw.identify", literal(loop), "moving.demand", "moving.orders", **options)]
    response = None
    with contextlib.suppress(ValueError):  # too short, or with gaps
        response = bw.measured_response(demand, orders)
        lines.append("response = bw.measured_response(moving.demand, moving.orders)")

    frame = pd.DataFrame({"estimate": found.values, "stderr": found.stderr})
    parts: list[Part]
    if refusal := _why_no_rule(found, response):
        parts = [refusal, Table("rule", (frame * np.nan).reset_index(names="parameter"))]
    else:
        headings = {"parameter": "Parameter", "estimate": "Estimate", "stderr": "Standard error"}
        caption = "The orders, and those of the fitted loop on the same demand."
        parts = [
            Table("rule", frame.reset_index(names="parameter"), "The fitted loop.", headings),
            *map(Note, found.notes),
            chart("rule", caption, found.plot()),
        ]
    if response is not None:
        parts += _response(response, None if refusal else found.loop)
    return Section(TITLE, parts), [refusal or _describe(found)], lines


def _why_no_rule(found: Identification, response: MeasuredResponse | None) -> str | None:
    if found.fit < POOR:
        return (
            f"No rule is given: the nearest explains only {max(found.fit, 0):.0%} of the orders' "
            "variance."
        )
    if response is not None and (coherence := np.median(response.coherence)) < POOR / 2:
        return (
            f"No rule is given: at a typical frequency demand explains only {coherence:.0%} of "
            "the orders, so a rule could fit little but a shared trend."
        )
    return None


def _response(response: MeasuredResponse, loop: Loop | None) -> list[Part]:
    has_response = loop is not None and is_linear(loop) and bw.stability(loop).stable
    axes = response.plot(loop=loop if has_response else None)
    caption = (
        "The frequency response measured from the data, beside that of any stable rule found. "
        "Where coherence is low, something other than demand moves the orders."
    )
    return [Table("response", response.to_frame().reset_index()), chart("response", caption, axes)]


def _describe(found: Identification) -> str:
    loop = cast(bw.Echelon, found.loop)
    rule = f"{' with '.join(specs(loop, 3).values())} at a lead time of "
    rule += count(loop.lead_time, "period")
    text = f"The nearest rule is {rule}. It explains {found.fit:.0%} of the orders' variance."
    if is_linear(loop) and not bw.stability(loop).stable:
        text += " That loop is unstable."
    return text
