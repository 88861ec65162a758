"""Which rule a planner seems to follow: the section of `bullwhip measure` that fits a loop."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

import bullwhip as bw

from ..analysis.linear.stability import is_linear
from ..design.identify import Identification
from ..loops.loop import Loop
from ..measure.measured_response import MeasuredResponse
from ..support.parallel import run_chunks
from .baselines import flags, specs
from .charts import chart
from .page import Note, Part, Section, Table
from .script import call, literal
from .text import count

TITLE = "Which rule do the orders follow?"
POOR = 0.5  # the share of variance explained


def _known_stretch(pair: pd.DataFrame) -> slice:
    """Return the rows from the first in which both series are known to the last."""
    (known,) = pair[["demand", "orders"]].notna().all(axis=1).to_numpy().nonzero()
    return slice(int(known[0]), int(known[-1]) + 1) if len(known) else slice(0, len(pair))


def _fit(
    pair: pd.DataFrame, loop: bw.Echelon, fit_lead_time: bool
) -> tuple[Identification, dict[str, Any]]:
    """Return the fitted rule, and the options of `identify` that gave it."""
    demand, orders = (pair[name].iloc[_known_stretch(pair)] for name in ("demand", "orders"))
    keys = [name for name, *_ in (*loop.forecaster.ranges, *loop.policy.ranges)]
    options: dict[str, Any] = {"parameters": keys + (["lead_time"] if fit_lead_time else [])}
    if orders.min() == 0:
        options["limits"] = bw.Limits(no_returns=True)
    return bw.identify(loop, demand, orders, **options), options


def _measured(pair: pd.DataFrame) -> MeasuredResponse | None:
    known = pair.iloc[_known_stretch(pair)]
    with contextlib.suppress(ValueError):  # too short, or with gaps
        return bw.measured_response(known["demand"], known["orders"])
    return None


def rules(
    pairs: Mapping[Hashable, pd.DataFrame], loop: bw.Echelon, fit_lead_time: bool
) -> pd.DataFrame:
    """Return each SKU's rule where one explains its orders, the share explained, and doubts."""

    def fitted(pair: pd.DataFrame) -> dict[str, object]:
        with contextlib.suppress(ValueError):
            # Fitting takes a second or so, which is wasted where demand explains little.
            if _why_incoherent(_measured(pair)) is None:
                found, _ = _fit(pair, loop, fit_lead_time)
                rule = flags(cast(bw.Echelon, found.loop), 3) if found.fit >= POOR else None
                doubts = " ".join(_lead_time_doubts(found)) if rule else None
                return {"rule": rule, "rule_fit_share": found.fit, "doubts": doubts}
        return {}

    each = run_chunks(fitted, list(pairs.values()), label="Fitting rules")
    rows = dict(zip(pairs, each, strict=True))
    index = pd.Index(rows, tupleize_cols=False)
    frame = pd.DataFrame(list(rows.values()), index, ["rule", "rule_fit_share", "doubts"])
    return frame.astype({"rule": object, "doubts": object})


def _lead_time_doubts(found: Identification) -> list[str]:
    return [note for note in found.notes if "lead_time" in note]


def rule_section(
    pair: pd.DataFrame, loop: bw.Echelon, fit_lead_time: bool
) -> tuple[Section, list[str], list[str]]:
    """Return the section, its findings and its Python, given the columns demand and orders."""
    try:
        found, options = _fit(pair, loop, fit_lead_time)
    except ValueError as error:
        refused = "No rule could be fitted; the page says why."
        return Section(TITLE, [Note(f"No rule could be fitted: {error}")]), [refused], []
    rows, response = _known_stretch(pair), _measured(pair)
    lines = [
        f"known = moving.to_frame().iloc[{rows.start}:{rows.stop}]",
        call("rule = bw.identify", literal(loop), "known.demand", "known.orders", **options),
    ]
    if response is not None:
        lines.append("response = bw.measured_response(known.demand, known.orders)")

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
    return _why_incoherent(response)


def _why_incoherent(response: MeasuredResponse | None) -> str | None:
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
    return " ".join([text, *_lead_time_doubts(found)])
